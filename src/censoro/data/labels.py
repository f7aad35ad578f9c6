"""The columns that hold labels and not numbers: the cause of a row's event, and its subject."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from censoro.data.columns import from_arrow
from censoro.data.frames import as_frame
from censoro.data.messages import counted, refuse_rows
from censoro.errors import DataError

# The code of a row that has no label.
UNKNOWN = -1


def read_labels(name: str, column: Any, size: int) -> tuple[list[Hashable], np.ndarray]:
    """The labels that occur, in order, and each row's position among them or else `UNKNOWN`.

    A categorical keeps its own order. Blank text is missing, as an empty cell of a file is.
    """
    import pandas as pd

    column = from_arrow(column)
    no_column = f"{name} must be a one-dimensional column of labels, such as table[{name!r}]."
    if not isinstance(column, list | tuple) and np.ndim(column) != 1:
        raise DataError(no_column)
    if len(column) != size:
        raise DataError(
            f"The columns differ in length: {name} has {counted(len(column), 'row')}, and the "
            f"times have {size:,}. Give each one value per row."
        )
    if isinstance(column, np.ma.MaskedArray):
        column = column.tolist()
    known = isinstance(column, pd.Series | pd.Index | pd.Categorical | list | tuple)
    if not known and hasattr(column, "to_frame"):  # Polars, whose labels must be those of a table
        column, known = as_frame(column.to_frame()).iloc[:, 0], True
    try:
        factor = pd.Categorical(column if known else np.asarray(column))
    except TypeError:  # a cell is a list
        raise DataError(no_column) from None
    if factor.categories.dtype.kind not in "iufb":
        blank = [x for x in factor.categories if isinstance(x, str) and not x.strip()]
        factor = factor.remove_categories(blank) if blank else factor
    factor = factor.remove_unused_categories()
    # A column of whole numbers becomes one of floats as soon as a cell is missing.
    labels = [
        int(label) if isinstance(label, float) and label.is_integer() else label
        for label in factor.categories.tolist()
    ]
    return labels, np.asarray(factor.codes, np.int32)


def label_array(labels: Any) -> np.ndarray:
    """The labels and then None, so that indexing by codes gives None for `UNKNOWN`."""
    return np.fromiter([*labels, None], object)


def read_causes(column: Any, right: np.ndarray) -> tuple[tuple[Hashable, ...], np.ndarray]:
    """The causes, and each row's position among them. `right` is inf on a censored row."""
    causes, code = read_labels("cause", column, len(right))
    refuse_rows(
        (code != UNKNOWN) & np.isinf(right),
        "has a cause but no event",
        {"cause": label_array(causes)[code]},
        "A right-censored row has no cause, so make that cell None or NaN. If a code such as 0 "
        "stands for censoring, pass status.where(status != 0) as the cause.",
    )
    if not causes:
        raise DataError("No row has a cause. Give the events their labels, or leave cause out.")
    return tuple(causes), code


def position_of_cause(causes: tuple[Hashable, ...], cause: Any) -> int:
    """Where a label that the user asked for lies among the causes."""
    if not causes:
        raise ValueError(
            f"The data have no causes, so none is {cause!r}. Pass cause= to SurvivalData, or ask "
            "for any event by leaving the cause out."
        )
    if not isinstance(cause, Hashable) or cause not in causes:
        raise ValueError(f"There is no cause {cause!r}. The causes are {list(causes)}.")
    return causes.index(cause)
