"""A column of causes: beside a status or two ends, or as the status itself."""

from __future__ import annotations

import difflib
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from censoro.data.messages import counted
from censoro.errors import DataError, warn
from censoro.io.reading.cells import code_of, is_missing, quoted, text_of
from censoro.io.reading.covariates import is_categorical, read_labels, with_whole_numbers
from censoro.io.reading.options import Options
from censoro.io.reading.statuses import codes_in, holdings, may_mark_censoring, read_status
from censoro.io.reading.table import Column
from censoro.io.reading.visits import Subjects

if TYPE_CHECKING:
    import pandas as pd

# Codes that are unlikely to be causes.
_NO_EVENT = re.compile(
    r"0|no|nil|false|cens|.*(?:censor|censur|zensi).*|(?:still )?(?:alive|living)\b.*"
    r"|lost(?: to .*)?|ltfu|no[ _-]?(?:event|failure)|.*[ _-]free|suspen(?:ded|sion)"
    r"|survived|ongoing|not applicable"
)
_UNKNOWN = re.compile(r"unk|unknown\b.*|.* unknown|not known|missing|masked|\?+|-\d+|9{2,}")
# The similarity from which a word may be a slip for another.
_NEARLY = 0.8


def status_from_causes(column: Column, options: Options, *, visits: bool) -> np.ndarray:
    """As `read_status`, where every code that does not mean censoring is a cause."""
    codes = list(map(code_of, column.values))
    cells = column.table.unchecked_column(column.position).values
    # A cell that `missing` has emptied gives no status, even where a blank one is censored.
    emptied = np.array(
        [cell != value == "" for cell, value in zip(cells, column.values, strict=True)]
    )
    blank = np.array(list(map(is_missing, column.values)))
    unknown = codes_in(options.unknown_cause) & set(codes)
    if both := unknown & codes_in(options.censored_values):
        raise DataError(f"{min(both)!r} is in both unknown_cause= and censored_values=.")
    if options.event_values:
        listed = replace(options, event_values=(*options.event_values, *unknown))
        return np.where(emptied[column.codes], np.nan, read_status(column, listed))

    given = {code for code, empty in zip(codes, blank, strict=True) if not empty} - unknown
    blanks = {code for code, own in zip(codes, blank & ~emptied, strict=True) if own} - unknown
    censored = codes_in(options.censored_values) & set(codes)
    # A label that is not known to mean censoring may mean it all the same.
    unclear = may_mark_censoring(column) or (column.labelled and 0 in column.variable.labels)
    if not (options.censored_values or unclear):
        if "0" in given:
            censored = {"0"}
        # Under a cutoff, or as NA beside empty cells, a blank may as well be an unknown cause.
        elif not (visits or options.has_cutoff):
            censored = blanks if len(blanks) == 1 else blanks & {""}
    remedy = (
        f"{holdings(column.values)} List all that mean censoring in censored_values=, or all the "
        "causes in event_values=."
    )
    causes = given - censored
    words = [code for code in codes_in(options.censored_values) if not code.isdigit()]
    doubtful = {
        code
        for code in causes
        if _NO_EVENT.fullmatch(code) or difflib.get_close_matches(code, words, 1, _NEARLY)
    }
    if not (doubtful or censored) and (options.censored_values or not options.has_cutoff):
        doubtful = causes
    column.refuse([code in doubtful for code in codes], "could be a cause or censoring", remedy)

    meaning = [repr(code) if code else "a blank" for code in sorted(censored)]
    column.table.notes += [f"Censoring is written as {' or '.join(meaning)}"] * bool(meaning)
    status = [0 if c in censored else 1 if c in causes | unknown else np.nan for c in codes]
    return np.where(emptied, np.nan, status)[column.codes]


def read_causes(
    columns: dict[str, Column], status: np.ndarray, subjects: Subjects | None, options: Options
) -> pd.Categorical:
    """The cause (row,) of each event. `status` is 1 at an event, 0 at none, and else NaN."""
    column = columns["cause"]
    codes = list(map(code_of, column.values))
    unknown = codes_in(options.unknown_cause)
    empty = np.array([is_missing(value) for value in column.values]) | np.isin(codes, [*unknown])
    without_event = np.bincount(column.codes, status != 1) > 0
    if is_also_status(columns):
        empty |= without_event
    else:
        # Beside a status, `censored_values` are the codes of that column.
        listed = set() if "time" in columns else codes_in(options.censored_values)
        usual = np.array([bool(_NO_EVENT.fullmatch(code)) for code in codes]) & without_event
        censoring = ~empty & (usual | np.isin(codes, [*listed]))
        wrong = censoring[column.codes] & (status == 1)
        cell = text_of(column.values[column.codes[wrong.argmax()]])
        remedy = f"Correct the row, or give unknown_cause={cell!r} if that is what it means there."
        column.refuse_rows(wrong, "stands for no event, but the row has one", remedy)
        empty |= censoring

    named = replace(
        column, values=["" if e else v for e, v in zip(empty, column.values, strict=True)]
    )
    if not column.labelled:
        _refuse_text_among_numbers(named, options)
    labels = with_whole_numbers(read_labels(named, options), column, options)
    _refuse_without_event(column, ~labels.isna(), status, subjects)
    _warn_of_false_causes(named, (status == 0).any(), options)
    if subjects:  # any of a subject's rows may give its cause
        labels = labels[subjects.shared_rows(column, labels)[subjects.codes]]
    labels[status != 1] = None
    if len(rows := np.flatnonzero(labels.isna() & (status == 1))):
        where = f"{counted(len(rows), 'event')} ({column.table.listing(rows)})"
        column.table.notes.append(f"The cause is unknown for {where}")
    return labels


def is_also_status(columns: dict[str, Column]) -> bool:
    """Whether the column of causes is also what tells events from censored times."""
    if "cause" not in columns or "time" not in columns:
        return False
    statuses = (columns[role] for role in ("event", "occurred", "result") if role in columns)
    return all(column.position == columns["cause"].position for column in statuses)


def distinct_causes(column: Column, rows: np.ndarray) -> set[str]:
    """The codes on these rows of the table that could be causes."""
    cells = (column.values[at] for at in np.unique(column.codes[rows]))
    codes = {code_of(cell) for cell in cells if not is_missing(cell)}
    return {code for code in codes if not _NO_EVENT.fullmatch(code)}


def _refuse_text_among_numbers(column: Column, options: Options) -> None:
    codes, listed = list(map(code_of, column.values)), codes_in(options.event_values)
    whole = np.array([code.removeprefix("-").isdigit() for code in codes])
    text = ~whole & ~np.isin(codes, ["", *listed])
    if whole[column.codes].sum() > text[column.codes].sum() and not is_categorical(
        column.name, options
    ):
        remedy = (
            f"Correct it, or give unknown_cause={column.first_cell(text)!r} if it means that the "
            f"cause is not known, or categorical={column.name!r} if it is a cause."
        )
        column.refuse(text, "is not a whole number, as other causes are", remedy)


def _refuse_without_event(
    column: Column, named: np.ndarray, status: np.ndarray, subjects: Subjects | None
) -> None:
    censored = status == 0
    if subjects:
        censored &= np.bincount(subjects.codes, status == 1)[subjects.codes] == 0
    if (wrong := named & censored).any():
        setting = {column.name: text_of(column.values[column.codes[wrong.argmax()]])}
        remedy = f"Correct it, or give missing={setting!r} if it stands for no cause."
        whose = "subject" if subjects else "row"
        column.refuse_rows(wrong, f"is a cause, but the {whose} has no event", remedy)


def _warn_of_false_causes(column: Column, some_censored: bool, options: Options) -> None:
    """Warn of a label that more often stands for an unknown cause, or for no event."""
    if is_categorical(column.name, options):
        return
    meant = codes_in(options.event_values)
    for value in column.values:
        code = code_of(value)
        no_event = bool(_NO_EVENT.fullmatch(code)) and not some_censored
        unknown = _UNKNOWN.fullmatch(code) or (code and code in codes_in(options.missing))
        if code not in meant and (no_event or unknown):
            remedy = (
                f"If it means that the cause is not known, give unknown_cause={text_of(value)!r}."
            )
            if no_event:
                remedy = "If it means no event, the row's times or status must say so too."
            warn(
                f"{column.table.source}: {quoted(value)} in column {quoted(column.name)} is taken "
                f"for a cause of its own. {remedy} If it is one, give categorical={column.name!r}.",
                UserWarning,
            )
