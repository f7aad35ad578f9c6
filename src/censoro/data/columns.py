"""Read the user's columns as float64 vectors of one length, with NaN for a missing cell.

No data frame library is imported here, narwhals included. Columns of pandas and Polars convert
through NumPy's array protocol, and those of Arrow through a list.
"""

from __future__ import annotations

import datetime
import decimal
import enum
import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from censoro.data.indexes import shared_index
from censoro.data.messages import counted, refuse_rows
from censoro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]
_Cell = enum.Enum("_Cell", "NUMBER MISSING BOOLEAN DATE DURATION NESTED TRACED OTHER")
# What a cell of each refused kind is, and what to do about it.
_REFUSED = {
    _Cell.DATE: (
        "a date",
        "Times are numbers counted from an origin. Subtract the origin and divide by a unit: "
        "(date - origin) / np.timedelta64(1, 'D'), or in Polars (date - origin).dt.total_days().",
    ),
    _Cell.DURATION: (
        "a timedelta",
        "Choose a unit and divide by it: duration / np.timedelta64(1, 'D'), or in Polars "
        "duration.dt.total_days().",
    ),
    _Cell.NESTED: ("a sequence", "A column must be one-dimensional, with one number per row."),
    _Cell.OTHER: (
        "a value that is not a number",
        "Convert the column to numbers, with None or NaN where a value is missing.",
    ),
    _Cell.BOOLEAN: (
        "a boolean",
        "This column holds times. For times with an event indicator, use "
        "SurvivalData.from_events(time, event).",
    ),
}


def read_columns(
    times: Mapping[str, Any],
    codes: Mapping[str, Any],
    entry: Any = None,
    weights: Any = None,
    cutoff: Any = None,
) -> tuple[Columns, pd.Index | None]:
    """Fresh vectors (rows,) by name, including "entry" and "weights"; and their pandas index.

    `codes` and `weights` may hold booleans, and the others may not. There is a "cutoff" only if one
    is given.
    """
    optional = {"entry": entry, "weights": weights, "cutoff": cutoff}
    given = {**times, **codes} | {name: one for name, one in optional.items() if one is not None}
    columns = {
        name: _read(name, from_arrow(values), booleans=name in codes or name == "weights")
        for name, values in given.items()
    }
    size = _common_length({name: column for name, column in columns.items() if column.ndim})
    columns["entry"] = np.broadcast_to(columns.get("entry", 0.0), size).copy()
    if cutoff is not None:
        columns["cutoff"] = np.broadcast_to(columns["cutoff"], size).copy()
    columns.setdefault("weights", np.ones(size))
    return columns, shared_index(given)


def from_arrow(values: Any) -> Any:
    """An Arrow column as a list, since with nulls or text it may refuse NumPy; else the values."""
    is_arrow = hasattr(values, "to_pylist") and hasattr(values, "null_count")
    return values.to_pylist() if is_arrow else values


def _read(name: str, values: Any, *, booleans: bool) -> np.ndarray:
    if isinstance(values, jax.core.Tracer):
        raise _traced(name)
    # NumPy would turn [1, True] into integers and [1, "a"] into text, hiding the cell at fault.
    if isinstance(values, list | tuple):
        return _read_cells(name, values, booleans=booleans)

    polars = sys.modules.get("polars")
    if polars is not None and isinstance(values, polars.Series) and values.dtype.is_integer():
        values = values.cast(polars.Float64)  # NumPy has no type for its 128-bit integers.
    array = np.asanyarray(values)
    if array.ndim == 0 and name in ("entry", "cutoff") and _kind(array[()]) is not _Cell.OTHER:
        return _read(name, array.reshape(1), booleans=booleans).reshape(())
    if array.ndim != 1:
        raise DataError(
            f"{name} must be a one-dimensional column, but {_what(values, array)}. Pass a list, "
            f"an array or one column of a table, such as table[{name!r}]."
        )
    if np.can_cast(array.dtype, np.float64) and (booleans or array.dtype != bool):
        # Adding zero makes a copy, and turns -0.0 into 0.0.
        return np.asarray(np.ma.filled(array.astype(np.float64), np.nan)) + 0.0
    return _read_cells(name, list(array), booleans=booleans)


def _read_cells(name: str, cells: Sequence[Any], *, booleans: bool) -> np.ndarray:
    if set(map(type, cells)) <= {int, float, np.float64, type(None)}:
        return np.array(cells, dtype=np.float64) + 0.0

    kinds = [_kind(cell) for cell in cells]
    present = set(kinds)
    if _Cell.TRACED in present:
        raise _traced(name)
    for refused, (what, remedy) in _REFUSED.items():
        if refused in present and not (booleans and refused is _Cell.BOOLEAN):
            bad = np.array([kind is refused for kind in kinds])
            refuse_rows(bad, f"has {what} in {name}", {name: cells}, remedy)
    values = [
        np.nan if kind is _Cell.MISSING else float(cell)
        for kind, cell in zip(kinds, cells, strict=True)
    ]
    return np.array(values) + 0.0


def is_missing(cell: Any) -> bool:
    """Whether a cell is None, NaN, masked or pandas' NA."""
    return _kind(cell) is _Cell.MISSING or (isinstance(cell, float | np.floating) and cell != cell)


def _kind(cell: Any) -> _Cell:
    pandas = sys.modules.get("pandas")
    if cell is None or cell is np.ma.masked or (pandas is not None and cell is pandas.NA):
        return _Cell.MISSING
    if isinstance(cell, jax.core.Tracer):
        return _Cell.TRACED
    if isinstance(cell, np.ndarray | jax.Array):
        return _Cell.NESTED if cell.ndim else _kind(np.asarray(cell)[()])
    if isinstance(cell, list | tuple):
        return _Cell.NESTED
    # Booleans and NumPy's timedeltas pass for integers, so they come before numbers.
    if isinstance(cell, bool | np.bool_):
        return _Cell.BOOLEAN
    if isinstance(cell, datetime.date | np.datetime64):
        return _Cell.DATE
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return _Cell.DURATION
    if isinstance(cell, numbers.Real | decimal.Decimal):
        return _Cell.NUMBER
    return _Cell.OTHER


def _what(values: Any, array: np.ndarray) -> str:
    if array.ndim:
        return f"it has shape {array.shape}"
    if isinstance(values, str):
        return f"it is the text {values!r}"
    return "it is None" if values is None else f"it is a single {type(values).__name__}"


def _traced(name: str) -> DataError:
    return DataError(
        f"{name} is a traced JAX value, which cannot be checked. Build the SurvivalData outside "
        "jit, grad, vmap and the model, and pass it in as an argument."
    )


def _common_length(columns: Columns) -> int:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        sizes = (f"{name} has {counted(len(column), 'row')}" for name, column in columns.items())
        listing = ", ".join(sizes)
        raise DataError(f"The columns differ in length: {listing}. Give each one value per row.")
    if lengths == {0}:
        raise DataError("The data have no rows. Give at least one; a filter may have removed all.")
    return lengths.pop()
