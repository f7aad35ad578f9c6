"""The covariates of a classical regression: those that were fitted, and those of new rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from censoro.classical.groups import GroupEstimates
from censoro.data import SurvivalData
from censoro.data.covariates import (
    Labels,
    Terms,
    check_events,
    frame_to_predict,
    labelled_rows,
    matched_frame,
)

if TYPE_CHECKING:
    import pandas as pd

Prediction = TypeVar("Prediction")
_ROUNDING = 1e-9  # on terms with a standard deviation of 1


def null_space(design: np.ndarray) -> np.ndarray:
    """An orthonormal basis (column, k), whose row is exactly 0 for a column that takes no part."""
    # The triangle has the same null space, at a size that does not grow with the rows.
    padded = np.r_[design, np.zeros((1, design.shape[1]))]
    _, sizes, axes = np.linalg.svd(np.linalg.qr(padded, "r"))
    basis = axes[(sizes > _ROUNDING).sum() :].T
    return basis * (np.linalg.norm(basis, axis=1) > _ROUNDING)[:, None]


@dataclass(frozen=True, eq=False)
class Covariates:
    """A formula applied to a table.

    Each column of the matrix has mean 0 and standard deviation 1 over the subjects, so that a fit
    does not depend on the covariates' units. Divide its coefficients by `terms.scale` to report.
    """

    terms: Terms
    matrix: np.ndarray  # (row, term)
    strata: Labels | None
    stratum: np.ndarray  # (row,) each row's position among the strata; 0 if there are none

    @classmethod
    def learn(cls, data: SurvivalData, table: Any, formula: str, strata: Any = None) -> Covariates:
        """Check the table against the data, and build its matrix. `strata` names a column."""
        return cls.of_frame(data, matched_frame(data, table), data._shares, formula, strata)

    @classmethod
    def of_frame(
        cls, data: SurvivalData, frame: pd.DataFrame, shares: np.ndarray, formula: str, strata: Any
    ) -> Covariates:
        """From a frame that matches the data. Each subject's `shares` sum to its weight."""
        check_events(data)
        labels, stratum = labelled_rows(data, frame, strata, "strata")
        terms, matrix = Terms.learn(shares, frame, formula, stratum)
        return cls(terms, matrix, labels, np.zeros(len(data), int) if stratum is None else stratum)

    def rows(self, chosen: np.ndarray) -> Self:
        """Those of some of the rows."""
        return replace(self, matrix=self.matrix[chosen], stratum=self.stratum[chosen])

    def rows_by_stratum(self) -> list[np.ndarray]:
        """The rows of each stratum."""
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.bincount(self.stratum).cumsum()[:-1])

    def predict(
        self, table: Any, curve: Callable[[np.ndarray, int], Prediction]
    ) -> Prediction | GroupEstimates:
        """`curve(row, stratum)` for a dict of single values, or for each row of a table.

        The row (term,) is centred and scaled as `matrix` is.
        """
        frame, single = frame_to_predict(table)
        matrix, stratum = self.coded(frame)
        curves = list(map(curve, matrix, stratum.tolist()))
        return curves[0] if single else GroupEstimates(dict(zip(frame.index, curves, strict=True)))

    def coded(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The centred and scaled matrix (row, term) of other rows, and their strata."""
        stratum = self.strata.codes(frame, "strata") if self.strata else np.zeros(len(frame), int)
        return self.terms.matrix(frame), stratum
