"""What every regression does to its table: match it to the data, and put its terms on one scale."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censoro.data.columns import from_arrow
from censoro.data.design import Design
from censoro.data.frames import as_frame, column_of, table_index
from censoro.data.grouping import code_columns
from censoro.data.indexes import warn_if_misaligned
from censoro.data.messages import refuse_rows
from censoro.data.survival_data import SurvivalData
from censoro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


class Labels(NamedTuple):
    """The groups in a column. For several columns, `column` and each value are tuples."""

    column: Hashable
    values: list[Hashable]

    def codes(self, frame: pd.DataFrame, role: str) -> np.ndarray:
        """The position of each row's label among those that were fitted."""
        names = self.column if isinstance(self.column, tuple) else (self.column,)
        columns = [column_of(frame, name, role) for name in names]
        given = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
        known = {label: i for i, label in enumerate(self.values)}
        codes = np.array([known.get(label, -1) for label in given])
        shown = {str(column.name): column.to_numpy() for column in columns}
        remedy = f"Use one of {self.values}."
        refuse_rows(codes < 0, "has a label that was not fitted", shown, remedy)
        return codes


class Terms(NamedTuple):
    """A formula's terms, with their means and standard deviations over the fitted subjects."""

    design: Design
    centre: np.ndarray  # (term,)
    scale: np.ndarray  # (term,)

    @classmethod
    def learn(
        cls, weights: np.ndarray, frame: pd.DataFrame, formula: str, stratum: np.ndarray | None
    ) -> tuple[Terms, np.ndarray]:
        """The terms, and the table's centred and scaled matrix (row, term).

        The rows' `weights` give each subject one in all, however many spells it has.
        """
        counted = weights > 0
        design, matrix = Design.learn(formula, frame, counted)
        design.check_rank(matrix[counted], (counted * 0 if stratum is None else stratum)[counted])
        centre = weights @ matrix / weights.sum()
        scale = np.sqrt(weights @ (matrix - centre) ** 2 / weights.sum())
        return cls(design, centre, scale), (matrix - centre) / scale

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the matrix's columns."""
        return self.design.terms

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The centred and scaled matrix (row, term) of other rows."""
        return (self.design.matrix(frame) - self.centre) / self.scale


def matched_frame(data: SurvivalData, table: Any) -> pd.DataFrame:
    """The table as a data frame, which must have a row for each of the data's."""
    import pandas as pd

    frame = pd.DataFrame(index=range(len(data))) if table is None else as_frame(table)
    if len(frame) != len(data):
        raise DataError(
            f"The table has {len(frame):,} rows and the data {len(data):,}. Build both from the "
            "same rows, in the same order."
        )
    warn_if_misaligned(data._index, table_index(table), "the table")
    return frame


def check_events(data: SurvivalData) -> None:
    """Refuse data that cannot tell any effect."""
    if not data.weights[np.isfinite(data.right)].any():
        raise DataError("No subject has had the event, so the data cannot tell any effect.")


def labelled_rows(
    data: SurvivalData, frame: pd.DataFrame, name: Any, role: str
) -> tuple[Labels | None, np.ndarray | None]:
    """The groups in the column `name`, and each row's position among them; None without a name.

    Strata may be named by a list of columns, and are then the combinations that occur.
    """
    several = role == "strata" and isinstance(name, list | tuple)
    if name is None or (several and not name):
        return None, None
    chosen = [column_of(frame, one, role) for one in (name if several else [name])]
    columns = {column.name: column for column in chosen}
    labels, codes = code_columns(data.weights, columns)
    return Labels(tuple(columns) if len(columns) > 1 else next(iter(columns)), labels), codes


def frame_to_predict(table: Any, history: Any = None) -> tuple[pd.DataFrame, bool]:
    """The rows that `predict` was given, and whether they are one dict of single values.

    None is such a dict, with no values. Beside a `history` that names its subjects, single values
    hold for each of those, and they label the rows.
    """
    table = {} if table is None else table
    single = isinstance(table, Mapping) and not any(np.ndim(from_arrow(v)) for v in table.values())
    frame = as_frame({k: [v] for k, v in table.items()} if single else table)
    frame = frame.reindex([0]) if single else frame
    if single and history is not None and "subject" in (history := as_frame(history)):
        labels = column_of(history, "subject", "The history's subject").dropna().unique().tolist()
        frame, single = frame.iloc[[0] * len(labels)].set_axis(labels), len(labels) == 1
    if len(frame) == 0 or not frame.index.is_unique:
        raise DataError("predict needs at least one row, and no label twice in the index.")
    return frame, single
