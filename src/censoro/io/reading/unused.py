"""Columns that were not asked for, but show that the rows mean something else than was read."""

import re
from collections.abc import Sequence

import numpy as np

from censoro.data import SurvivalData
from censoro.data.messages import counted
from censoro.errors import warn
from censoro.io.reading.causes import distinct_causes
from censoro.io.reading.cells import code_of, is_missing, quoted
from censoro.io.reading.header import words_of
from censoro.io.reading.numbers import readings
from censoro.io.reading.options import STATUSES, Options
from censoro.io.reading.statuses import NO, YES
from censoro.io.reading.table import Column, Table
from censoro.io.reading.times import kind_of

_PERSONS = "subj|subject|patient|pat|pt|participant|person|individual|animal|case|record"
_STATUS = r"(?:event |cens\w* )?(?:status|indicator)|event|occurred|(?:is )?cens\w*|cnsr|delta"
_COUNT = (
    r"counts?|freqs?|frequenc(?:y|ies)|fweights?|(?:freq|frequency|case) weights?|cases|qty"
    r"|quantity|anzahl|häufigkeit|effectif|frecuencia"
    rf"|(?:n|num|no|number) ?(?:of )?(?:(?:{_PERSONS}|unit)s|people|obs)"
)
# These are as often a running number, or a body's weight.
_NUMBER, _WEIGHT = r"n|num|number", r"w|wt|weight"
_LEAST_BODY_WEIGHT = 10
# From the surest name of a subject to the least sure: `id` may number the rows.
_IDENTIFIERS = (
    "usubjid",
    rf"(?:{_PERSONS}) ?(?:id|no|nr|num|number)|subject|patient|participant|person|pid|mrn",
    "id",
)
_MOST_ENDPOINTS = 100
_CUTOFF = (
    r"(?:(?:date|time) (?:of )?)?(?:cut ?off|(?:r|right|upper)? ?trunc(?:ation|ated)?)"
    r"(?: ?(?:time|date|days?|weeks?|months?|years?|limit))?"
)
_EVENT = "event|death|failure|fail|exit"
_CAUSE = (
    rf"(?:(?:{_EVENT}|underlying|primary|competing) ?)?(?:cause|reason)(?: ?(?:code|group))?"
    rf"|(?:cause|reason|type|mode) (?:of |for )?(?:{_EVENT})|(?:{_EVENT}) ?(?:type|mode)"
    r"|competing (?:risk|event)|etype|failcode|cod|dthcaus|(?:todes|ausfall)?ursache|causa"
)
_START = r"t? ?(?:start|begin)(?: ?(?:time|date|days?))?|(?:time|t) ?0|from"


class Unused:
    """The table's other columns, beside the data that were read from its `rows`."""

    def __init__(
        self, data: SurvivalData, table: Table, rows: np.ndarray, used: Sequence[Column]
    ) -> None:
        taken = {column.position for column in used}
        self.data, self.table, self.rows = data, table, rows
        self.positions = [at for at, name in enumerate(table.names) if name and at not in taken]

    def called(self, pattern: str) -> list[int]:
        """The positions of the columns whose name is the `pattern`."""
        names = self.table.names
        return [at for at in self.positions if re.fullmatch(pattern, words_of(names[at]))]

    def labels(self, column: Column) -> np.ndarray:
        """A number for each of the data's rows, shared by equal cells; -1 for a missing one."""
        seen: dict[object, int] = {}
        numbers = [-1 if is_missing(v) else seen.setdefault(v, len(seen)) for v in column.values]
        return np.array(numbers)[column.codes[self.rows]]


def check_unused(
    unused: Unused, columns: dict[str, Column], named: Sequence[Column], options: Options
) -> None:
    """Look for a column of each role that has none. `named` are covariates asked for."""
    windows = "origin_left" in columns  # and then `unused.data` are the windows of the ends
    # Beside a column of times, a status belongs to those and not to the ends.
    if not columns.keys() & {"time", "end"} and options.event is None and not unused.called("time"):
        for at in unused.called(_STATUS):
            _check_status(unused, unused.table.unchecked_column(at), columns, options)
    timed = columns.keys() & {"time", "end"}
    if timed and options.event is None and not columns.keys() & set(STATUSES):
        for at in unused.called(f"{_STATUS}|result|outcome|dead|died|failed"):
            _check_status_of_times(unused, unused.table.unchecked_column(at))
    if options.cutoff is None:
        for at in unused.called(_CUTOFF):
            _check_cutoffs(unused, unused.table.unchecked_column(at))
    if options.cause is None and not windows:
        for at in unused.called(_CAUSE):
            _check_causes(unused, unused.table.unchecked_column(at), visits="result" in columns)
    if "weights" not in columns and options.weights is None:
        _check_frequencies(unused)
    asked_for = any(re.fullmatch("|".join(_IDENTIFIERS), words_of(one.name)) for one in named)
    if "subject" not in columns and options.subject is None and not asked_for:
        found = [at for pattern in _IDENTIFIERS for at in unused.called(pattern)]
        if found and len(set(unused.table.cells[unused.rows, found[0]])) < len(unused.rows):
            _check_subjects(unused, unused.table.unchecked_column(found[0]), named, not windows)


def _check_status(
    unused: Unused, column: Column, columns: dict[str, Column], options: Options
) -> None:
    """Refuse a yes or no that contradicts the ends. Other codes can only raise a doubt."""
    data, table, labels = unused.data, unused.table, unused.labels(column)
    given, seen, exact = labels >= 0, np.isfinite(data.right), data.left == data.right
    codes = np.array([code_of(value) for value in column.values])[column.codes[unused.rows]]
    remedy = "A row without an event has a blank right end."
    if "interval" in columns:
        remedy = "A row without an event is written as 12+."
    elif "left" in columns:
        start, stop = columns["left"].name, columns["right"].name
        remedy += (
            f" If the two times are those of entry and exit, name them as entry={start!r}, "
            f"time={stop!r} and event={column.name!r} instead."
        )
    remedy += " If the column means something else, give event=False."

    if words_of(column.name) in ("event", "occurred") and set(codes[given]) <= YES | NO:
        # A yes marks any event, or, as in lifelines, only one whose time is exact.
        yes = np.isin(codes, list(YES))
        if (wrong := min(given & (yes != seen), given & (yes != exact), key=np.sum)).any():
            first = wrong.argmax()
            kind = "an exact time" if exact[first] else "an event" if seen[first] else "no event"
            fault = f"{column.quote(unused.rows[first])} contradicts the ends, which give {kind}"
            table.refuse(unused.rows[wrong], fault, remedy)
        return
    # Where right-censored rows have codes of their own, the others may be causes.
    apart = not seen.all() and not set(labels[given & seen]) & set(labels[given & ~seen])
    from_start, causes = data.left == 0, options.cause is None and "origin_left" not in columns
    for kind, alike in (
        ("an exact time", exact),
        ("no event", ~seen),
        ("a left-censored time", seen & ~exact & from_start),
        ("an interval", seen & ~exact & ~from_start),
    ):
        rows = unused.rows[given & alike]
        _, firsts, counts = np.unique(labels[given & alike], return_index=True, return_counts=True)
        if apart and len(counts) > 1 and kind != "no event" and causes:
            return _warn_of_causes(column)
        if not apart and len(counts) > 1:
            rare, *_, usual = rows[firsts[np.argsort(counts, kind="stable")]]
            return warn(
                f"{table.source}, {table.place(rare)}: {column.quote(rare)} is not used, and may "
                f"contradict the ends. They give {kind}, as they do on {table.place(usual)}, which "
                f"has {quoted(table.cells[usual, column.position])}. {remedy}",
                UserWarning,
            )


def _check_status_of_times(unused: Unused, column: Column) -> None:
    """Refuse a status that may say more of who is censored than the cause or the cutoff did."""
    labels, seen = unused.labels(column), np.isfinite(unused.data.right)
    doubtful = labels != labels[0] if seen.all() else ~seen & np.isin(labels, labels[seen])
    column.refuse_rows(
        np.isin(np.arange(len(column.codes)), unused.rows[doubtful]),
        "is not used, and may say otherwise whether the row has an event",
        f"Give event={column.name!r} if it does, or event=False if it means something else.",
    )


def _check_cutoffs(unused: Unused, column: Column) -> None:
    kind = kind_of(column)
    if kind == "number":
        values = np.fmax(*np.array(list(map(readings, column.values)), np.float64).T)
        if (values[column.codes[unused.rows]] < unused.data.left).mean() > 0.5:
            return  # the times pass it, so it is a threshold of something else
    if kind:
        warn(
            f"{unused.table.source}: column {quoted(column.name)} looks like cutoffs, but no row "
            f"is taken to be right-truncated. Give cutoff={column.name!r} if a row is in the file "
            "only because its event came by then, or cutoff=False if not.",
            UserWarning,
        )


def _check_causes(unused: Unused, column: Column, *, visits: bool) -> None:
    # Any of a subject's visits may give its cause.
    rows = np.arange(len(column.codes)) if visits else unused.rows[np.isfinite(unused.data.right)]
    if len(distinct_causes(column, rows)) > 1:
        _warn_of_causes(column)


def _warn_of_causes(column: Column) -> None:
    warn(
        f"{column.table.source}: column {quoted(column.name)} looks like causes, but all events "
        f"are taken alike. Give cause={column.name!r} to keep competing causes apart, or "
        "cause=False for the time to any event.",
        UserWarning,
    )


def _check_frequencies(unused: Unused) -> None:
    for at in unused.called(f"{_COUNT}|{_NUMBER}|{_WEIGHT}"):
        column = unused.table.unchecked_column(at)
        both = np.array(list(map(readings, column.values)), np.float64)
        # Of 1.234 under the two decimal marks, only the larger reading can be a count.
        counts = np.fmax(*both.T)[column.codes[unused.rows]][unused.labels(column) >= 0]
        whole = np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))
        if not whole.all() or (counts == 1).all():
            continue
        name = words_of(column.name)
        if re.fullmatch(_NUMBER, name) and (np.diff(counts) == 1).all():
            continue
        if re.fullmatch(_WEIGHT, name) and counts.min() >= _LEAST_BODY_WEIGHT:
            continue
        return warn(
            f"{unused.table.source}: column {quoted(column.name)} looks like frequencies, but each "
            f"row is counted once. Give weights={column.name!r} if it says how many subjects a row "
            "stands for, or weights=False if not.",
            UserWarning,
        )


def _check_subjects(unused: Unused, column: Column, named: Sequence[Column], spells: bool) -> None:
    """Warn of a subject who is at risk on two rows at once, within one set of named covariates."""
    subjects = unused.labels(column)
    keys = [subjects, *map(unused.labels, named)]
    earlier, later = _overlapping(unused.data, keys)
    if not len(later):
        return _check_spells(unused, column) if spells else None
    table, pair = unused.table, unused.rows[[earlier[0], later[0]]]
    others = [at for at in unused.positions if len(set(table.cells[pair, at])) > 1]
    separating = {}
    for other in map(table.unchecked_column, others):
        few = len(other.values) <= _MOST_ENDPOINTS
        if few and not len(_overlapping(unused.data, [*keys, unused.labels(other)])[0]):
            separating[other.name] = len(other.values)
    remedy = "Keep one row for each subject."
    if separating:
        name = min(separating, key=separating.__getitem__)
        remedy = f"Column {quoted(name)} tells them apart: give covariates={name!r}, to analyse "
        remedy += "each of its values on its own, or choose one with where=."
    if spells:
        remedy += (
            f" If the rows are spells of one follow-up, give subject={column.name!r}, and name "
            "their starts with entry=."
        )
    count = counted(len(np.unique(subjects[later])), "subject")
    warn(
        f"{table.source}: several rows are given for {count}, such as {column.quote(pair[0])} on "
        f"{table.listing(np.sort(pair))}, but each row is taken for another subject. {remedy} If "
        "they are meant to be pooled, give subject=False.",
        UserWarning,
    )


def _check_spells(unused: Unused, column: Column) -> None:
    """Warn of a subject whose rows follow one another, or would if their starts were read."""
    data, table = unused.data, unused.table
    earlier, later, spells = _pairs(data, [unused.labels(column)])
    remedy = f"subject={column.name!r}"
    if not data.entry.any():
        for at in unused.called(_START):
            starts = unused.labels(table.unchecked_column(at))
            if (found := np.isinf(data.right[earlier]) & (starts[earlier] != starts[later])).any():
                spells, remedy = found, f"subject={column.name!r} and entry={table.names[at]!r}"
    if spells.any():
        pair = unused.rows[[earlier[spells][0], later[spells][0]]]
        warn(
            f"{table.source}: {column.quote(pair[0])} seems to have several spells of follow-up "
            f"({table.listing(np.sort(pair))}), but each row is taken for another subject. Give "
            f"{remedy} if they are one subject's, or subject=False if not.",
            UserWarning,
        )


def _overlapping(data: SurvivalData, keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows with the same keys, unless they are consecutive spells."""
    earlier, later, consecutive = _pairs(data, keys)
    return earlier[~consecutive], later[~consecutive]


def _pairs(data: SurvivalData, keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of rows with the same keys, and whether one enters after the other is censored."""
    order = np.lexsort([data.left, data.entry, *keys])
    earlier, later = order[:-1], order[1:]
    same = np.all([key[earlier] == key[later] for key in keys], axis=0) & (keys[0][later] >= 0)
    continued = np.isinf(data.right[earlier]) & (data.left[earlier] <= data.entry[later])
    return earlier[same], later[same], (continued & (data.entry[later] > 0))[same]
