"""Columns that say whether the event was seen. Codes are never guessed."""

import re

import numpy as np

from censoro.errors import DataError
from censoro.reading.cells import clean, code_of, is_missing, quoted
from censoro.reading.options import Options
from censoro.reading.table import Column

_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
# Under these names 1 means an event to some, and censoring to others.
_CENSORING = re.compile(r"censor|censur|zensi|(?<![a-z])(?:cens|cnsr|alive)", re.IGNORECASE)
_CODES_SHOWN = 8


def read_status(column: Column, options: Options) -> np.ndarray:
    """1 for an event, 0 for none and NaN for a missing cell; shape (row,)."""
    codes = list(map(code_of, column.values))
    events, censored = (
        {code_of(clean(value)) for value in values}
        for values in (options.event_values, options.censored_values)
    )
    if events & censored:
        raise DataError(
            f"{min(events & censored)!r} is in both event_values= and censored_values=."
        )
    listed = events | censored
    # Beside "+", a "-" is a result and not a blank.
    present = {
        code: value
        for code, value in zip(codes, column.values, strict=True)
        if not is_missing(value) or (code == "-" and "+" in codes)
    }
    rest = [code for code in present if code not in listed]
    found = ", ".join(map(quoted, list(present.values())[:_CODES_SHOWN]))
    found = f"The column holds {found}{' and more' * (len(present) > _CODES_SHOWN)}."

    if not listed:
        events, censored = (set(), set()) if _CENSORING.search(column.name) else (_YES, _NO)
        cause = "could mean an event or none"
        remedy = f"{found} Say which mean an event with event_values=."
    else:
        # One code that is left over must be the opposite. Of several, one may be a slip.
        if len(rest) == 1 and listed & set(codes):
            events, censored = events or set(rest), censored or set(rest)
        cause = "is in neither event_values= nor censored_values="
        remedy = f"{found} List each under one of the two, or under missing= if it is neither."
    values = np.array([1 if c in events else 0 if c in censored else np.nan for c in codes])
    unknown = np.isnan(values) & np.array([code in present for code in codes])
    if listed and unknown.any():  # the rarest is the likeliest slip
        counts = np.bincount(column.codes)
        unknown = np.array(codes) == codes[np.where(unknown, counts, np.inf).argmin()]
    column.refuse(unknown, cause, remedy)
    return values.astype(np.float64)[column.codes]
