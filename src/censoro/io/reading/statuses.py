"""Columns that say whether the event was seen. Codes are never guessed."""

import difflib
import re

import numpy as np

from censoro.errors import DataError, warn
from censoro.io.reading.cells import Cell, clean, code_of, is_missing, quoted, text_of
from censoro.io.reading.header import folded, words_of
from censoro.io.reading.options import Options
from censoro.io.reading.table import Column

YES, NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
# Under these names 1 means an event to some, and its absence to others. A word such as "free"
# counts only at the end, since "disease-free survival status" is 1 at an event.
_NO_EVENT = re.compile(
    r"censor|censur|zensi|(?<![a-z])(?:cens|cnsr|alive)"
    r"|(?<!non)(?<!non )(?<!not )surviv(?:ed|es?|ing|ors?)\b|^survival$|[üu]e?berlebt"
    r"|(?:free|negative|\b(?:living|lived|lebt|lebend|vivant|vivo|suspended|suspension))$"
    r"|^(?:is |still )?(?:active|ongoing|running|working|retained|healthy)$"
    r"|\b(?:no|not|non|never) ?(?:event|dead|died|death|fail|relaps|recurr|progress)[a-z]*$"
)
_NEGATED = re.compile(r"\b(?:un|non?|not)[ -]?(?:cens|zens|alive|living|\w* ?free)", re.IGNORECASE)
_CODES_SHOWN = 8


def read_status(column: Column, options: Options) -> np.ndarray:
    """1 for an event, 0 for none and NaN for a missing cell; shape (row,)."""
    codes = list(map(code_of, column.values))
    events, censored = map(codes_in, (options.event_values, options.censored_values))
    if both := events & censored:
        raise DataError(f"{min(both)!r} is in both event_values= and censored_values=.")
    listed = events | censored
    # Beside "+", a "-" is a result and not a blank.
    present = {
        code: value
        for code, value in zip(codes, column.values, strict=True)
        if not is_missing(value) or (code == "-" and "+" in codes)
    }
    rest = [code for code in present if code not in listed]
    found = holdings(list(present.values()))
    absent = _absent(options, set(codes), {code: present[code] for code in rest})

    if not listed:
        events, censored = (set(), set()) if may_mark_censoring(column) else (YES, NO)
    # One code that is left over must be the opposite. Of several, one may be a slip.
    elif len(rest) == 1 and listed & set(codes) and not (events and censored):
        if absent:
            keyword, meaning = ("censored", "no event") if events else ("event", "an event")
            cell = text_of(present[rest[0]])
            warn(
                f"{column.table.source}: {cell!r} in column {quoted(column.name)} is taken for "
                f"{meaning}.{absent} If the reading is right, give {keyword}_values={cell!r}.",
                UserWarning,
            )
        events, censored = events or set(rest), censored or set(rest)
    values = np.array([1 if c in events else 0 if c in censored else np.nan for c in codes])
    unknown = np.isnan(values) & np.array([code in present for code in codes])

    if not listed:
        remedy = f"{found} Say which mean an event with event_values="
        remedy += ", and which mean none with censored_values=." if len(present) > 2 else "."
        if len(present) > 2 and options.cause is None:
            remedy += f" To keep competing causes apart, give cause={column.name!r}."
        column.refuse(unknown, "could mean an event or none", remedy)
    elif unknown.any():
        # The rarest is the likeliest slip.
        code = codes[np.where(unknown, np.bincount(column.codes), np.inf).argmin()]
        unknown = np.array(codes) == code
        remedy = f"{found}{absent} List each under one of the two"
        remedy += f"{column.or_missing(unknown, 'an unknown status')}."
        if code in codes_in(options.missing):
            remedy += " Take the plain code out of missing=, where it applies to the times instead."
        column.refuse(unknown, "is in neither event_values= nor censored_values=", remedy)
    return values.astype(np.float64)[column.codes]


def suggests_no_event(name: str) -> bool:
    """Whether 1 may mean no event in a column of this name."""
    return any(_NO_EVENT.search(spell(name)) for spell in (words_of, folded))


def means_no_event(label: str) -> bool:
    """Whether a value label says that there was no event: "Censored", but not "Uncensored"."""
    return suggests_no_event(label) and not _NEGATED.search(label)


def may_mark_censoring(column: Column) -> bool:
    """Whether the column's name, or its description in the file, leaves the meaning of 1 open."""
    return suggests_no_event(column.name) or suggests_no_event(column.variable.description)


def holdings(cells: list[Cell]) -> str:
    """A sentence that lists a column's distinct cells."""
    found = ", ".join(map(quoted, cells[:_CODES_SHOWN]))
    return f"The column holds {found}{' and more' * (len(cells) > _CODES_SHOWN)}."


def codes_in(values: tuple[object, ...]) -> set[str]:
    """The codes that an option lists."""
    return {code_of(clean(value)) for value in values}


def _absent(options: Options, codes: set[str], rest: dict[str, Cell]) -> str:
    """A sentence on each listed code that no cell has, with the likeliest of the `rest`."""
    sentences = ""
    for keyword in ("event_values", "censored_values"):
        for value in getattr(options, keyword):
            if (code := code_of(clean(value))) not in codes:
                sentences += f" The code {quoted(value)} in {keyword}= occurs nowhere."
                for close in difflib.get_close_matches(code, rest, 1):
                    sentences += f" Did you mean {quoted(rest[close])}?"
    return sentences
