"""Split rows by a column of labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from censoro.data.messages import refuse_rows
from censoro.data.origin_data import CensoredOriginData
from censoro.data.survival_data import SurvivalData
from censoro.errors import DataError


def code_rows(
    data: SurvivalData | CensoredOriginData, by: Any, name: str = "by"
) -> tuple[list[Hashable], np.ndarray]:
    """The labels in order, and each row's place among them. A categorical keeps its own order."""
    import pandas as pd

    # pandas keeps dates and tuples whole, where NumPy would turn them into numbers and rows.
    whole = isinstance(by, list) or (isinstance(by, np.ndarray) and by.ndim == 1)
    labels = np.asarray(pd.Series(by).astype(object) if whole else by, object)
    if labels.shape != (len(data),):
        given = f"shape {labels.shape}" if labels.ndim else repr(by)
        raise DataError(
            f"{name} must be a column with one label for each of the {len(data):,} rows, such as "
            f"table['treatment'], not {given}."
        )
    remedy = "Give each a label, such as 'unknown', or leave those rows out of the data."
    refuse_rows(pd.isna(labels), "has no group", "have no group", {name: labels}, remedy)
    ordered = isinstance(getattr(by, "dtype", None), pd.CategoricalDtype)
    column = pd.Categorical(by if ordered else labels).remove_unused_categories()
    for code, label in enumerate(column.categories.tolist()):
        rows = column.codes == code
        if not data.weights[rows].any():
            raise DataError(
                f"Group {label!r} has no subjects: its rows, from row {rows.argmax()}, all have "
                "weight 0. Leave them out of the data."
            )
    return column.categories.tolist(), np.asarray(column.codes, np.int64)
