"""An offset: a part of each row's log ratio that is known, and has no coefficient.

It is carried as one more column of the covariates, the last, so that it is centred, cut at changes
and followed in a prediction as the terms are. Without an offset that column is 0.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from censoro.classical.covariates import Covariates
from censoro.data.frames import column_of, plain
from censoro.data.messages import refuse_rows
from censoro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

# Beyond this the square of a ratio overflows.
LARGEST_LOG_RATIO = 300.0


@dataclass(frozen=True, eq=False)
class CovariatesWithOffset(Covariates):
    """Its matrices are (row, term + 1)."""

    offset: Hashable | None  # the name of its column in the table

    @classmethod
    def of(
        cls, covariates: Covariates, frame: pd.DataFrame, name: Hashable | None
    ) -> CovariatesWithOffset:
        """Add the column `name` of the frame that the covariates were learnt from."""
        values = _read(frame, name)
        refuse_rows(
            np.abs(values - np.median(values)) > LARGEST_LOG_RATIO / 2,
            "has an offset that is too far from the others for a log ratio",
            {str(name): values},
            "An offset is added to the log ratio. For a factor of the hazard, pass its log.",
        )
        matrix = np.c_[covariates.matrix, values]
        return cls(covariates.terms, matrix, covariates.strata, covariates.stratum, name)

    def coded(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        matrix, stratum = super().coded(frame)
        return np.c_[matrix, _read(frame, self.offset)], stratum


def split_offset(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms (..., term) and the offset (...)."""
    return matrix[..., :-1].copy(), matrix[..., -1].copy()


def _read(frame: pd.DataFrame, name: Hashable | None) -> np.ndarray:
    if name is None:
        return np.zeros(len(frame))
    column = plain(column_of(frame, name, "offset"))
    if column.dtype.kind not in "ifb":
        raise DataError(f"The offset {name!r} is not a number. Give each row a log ratio.")
    values = column.to_numpy(np.float64)
    remedy = "Correct the value, or leave those rows out of both the data and the table."
    refuse_rows(~np.isfinite(values), "has no finite offset", {str(name): values}, remedy)
    return values
