"""Errors that name the rows at fault, their values and the remedy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from censoro.errors import DataError, RowFault

_ROWS_SHOWN = 3
_LONGEST_CELL = 60


def refuse_rows(
    bad: np.ndarray, singular: str, plural: str, shown: Mapping[str, Any], remedy: str
) -> None:
    """Raise a `DataError` if any row is `bad`.

    `singular` and `plural` give the cause, to follow "1 row" and "2 rows". `shown` holds the
    columns to quote, under the names the user knows them by.
    """
    rows = np.flatnonzero(bad)
    if rows.size == 0:
        return
    examples = [
        f"row {row}: " + ", ".join(f"{name} {_cell(column[row])}" for name, column in shown.items())
        for row in rows[:_ROWS_SHOWN]
    ]
    if rows.size > _ROWS_SHOWN:
        examples.append(f"and {rows.size - _ROWS_SHOWN:,} more")
    cause = singular if rows.size == 1 else plural
    error = DataError(f"{counted(rows.size, 'row')} {cause} ({'; '.join(examples)}). {remedy}")
    error._fault = RowFault(rows, singular, tuple(shown), remedy)
    raise error


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def exactly(number: float) -> str:
    """A number with every digit, to be typed back in."""
    return repr(float(number)).removesuffix(".0")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        # Every digit is kept: two ends may be out of order by a rounding error alone.
        return "missing" if np.isnan(value) else exactly(value)
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."
