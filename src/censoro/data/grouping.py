"""Split rows by a column of labels, or by several."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from censoro.data.columns import from_arrow
from censoro.data.indexes import index_of, warn_if_misaligned
from censoro.data.labels import label_array
from censoro.data.messages import refuse_rows
from censoro.data.origin_data import CensoredOriginData
from censoro.data.survival_data import SurvivalData
from censoro.errors import DataError


def code_rows(
    data: SurvivalData | CensoredOriginData, by: Any, name: str = "by"
) -> tuple[list[Hashable], np.ndarray]:
    """`code_columns` for a column or a pandas data frame that the user gave beside the data."""
    several = index_of(by) is not None and by.ndim == 2 and by.shape[1] > 1
    coded = code_columns(data.weights, dict(by.items()) if several else {name: by})
    warn_if_misaligned(data._index, index_of(by), name)
    if isinstance(data, SurvivalData) and data._subject is not None:
        subject, (labels, code) = data._subject_numbers, coded
        first = np.unique(subject, return_index=True)[1][subject]
        refuse_rows(
            code != code[first],
            "has another group than an earlier spell of its subject",
            {"subject": data.subject, name: label_array(labels)[code]},
            "A subject belongs to one group. For a label that changes, use cs.regress or cs.cox.",
        )
    return coded


def code_columns(
    weights: np.ndarray, columns: Mapping[Any, Any]
) -> tuple[list[Hashable], np.ndarray]:
    """The labels of the groups that have subjects, in order, and each row's position among them.

    A categorical keeps its own order. Several columns give a group for each combination that
    occurs, labelled by a tuple. A group whose weights are all 0 has no subjects, and no label. Its
    rows are given to the first group, where they count for nothing, so that each row has a code.
    """
    factors = [_factor(column, str(name), len(weights)) for name, column in columns.items()]
    combined = np.zeros(len(weights), np.int64)
    for levels, codes in factors:
        combined = combined * len(levels) + codes
        _, first_row, combined = np.unique(combined, return_index=True, return_inverse=True)
    has_subjects = np.bincount(combined, weights) > 0
    code = np.where(has_subjects, has_subjects.cumsum() - 1, 0)
    parts = [[levels[i] for i in codes[first_row[has_subjects]]] for levels, codes in factors]
    labels = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    return labels, code[combined]


def _factor(column: Any, name: str, size: int) -> tuple[list[Any], np.ndarray]:
    """The levels of one column, and each row's position among them."""
    import pandas as pd

    column = from_arrow(column)
    # pandas keeps dates and tuples whole, where NumPy would turn them into numbers and rows.
    whole = isinstance(column, list) or (isinstance(column, np.ndarray) and column.ndim == 1)
    labels = np.asarray(pd.Series(column).astype(object) if whole else column, object)
    if labels.shape != (size,):
        given = f"shape {labels.shape}" if labels.ndim else repr(column)
        raise DataError(
            f"{name} must be a column with one label for each of the {size:,} rows, such as "
            f"table['treatment'], not {given}."
        )
    remedy = "Give each a label, such as 'unknown', or leave those rows out of the data."
    refuse_rows(pd.isna(labels), "has no group", {name: labels}, remedy)
    ordered = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    factor = pd.Categorical(column if ordered else labels)
    return factor.categories.tolist(), np.asarray(factor.codes, np.int64)
