"""The rows of a regression on the scale of log time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censoro.data import SurvivalData

# Residuals that agree to this share of the numbers they were computed from are tied.
_ROUNDING = 256 * np.finfo(float).eps


class LogTimeRows(NamedTuple):
    """Distinct rows in a fixed order, so that a seed gives one answer however they were listed."""

    low: np.ndarray  # (row,): the log of the left end, or -inf
    high: np.ndarray  # the log of the right end, or inf
    closed: np.ndarray  # whether the event can be at `low` itself
    matrix: np.ndarray  # (row, term), centred and scaled
    weights: np.ndarray  # (row,), positive

    @classmethod
    def of(cls, data: SurvivalData, matrix: np.ndarray) -> LogTimeRows:
        """The rows that say anything about a time."""
        telling = (data.weights > 0) & ((data.left > 0) | np.isfinite(data.right))
        columns = np.c_[data.left, data.right, matrix][telling]
        distinct, row = np.unique(columns, axis=0, return_inverse=True)
        with np.errstate(divide="ignore"):
            low, high = np.log(distinct[:, :2].T)
        closed = (low == high) | (np.isfinite(low) & (data.closed == "both"))
        weights = np.bincount(row.ravel(), data.weights[telling])
        return cls(low, high, closed, distinct[:, 2:], weights)

    def reweighted(self, weights: np.ndarray) -> LogTimeRows:
        """The rows that have any of these weights."""
        kept = weights > 0
        return LogTimeRows(*(column[kept] for column in self._replace(weights=weights)))

    def along(self, term: int, coefficients: np.ndarray) -> LogTimeRows:
        """The rows with one term, and the effects of the others taken off the log times."""
        held = np.delete(self.matrix, term, axis=1) @ np.delete(coefficients, term)
        matrix = self.matrix[:, [term]]
        return self._replace(low=self.low - held, high=self.high - held, matrix=matrix)

    @property
    def exact(self) -> np.ndarray:
        return self.low == self.high

    @property
    def right_censored(self) -> bool:
        """Whether every row is exact or right-censored."""
        return bool((self.exact | np.isinf(self.high)).all())

    @property
    def middle(self) -> np.ndarray:
        """The middle of each interval, or its finite end."""
        low = np.where(np.isfinite(self.low), self.low, self.high)
        return (low + np.where(np.isfinite(self.high), self.high, low)) / 2

    @property
    def design(self) -> np.ndarray:
        """The matrix with a last column of ones."""
        return np.c_[self.matrix, np.ones(len(self.matrix))]

    def slack(self, coefficients: np.ndarray) -> np.ndarray:
        """A bound (trial,) on the rounding error of residuals, for coefficients (trial, term)."""
        ends = np.abs(np.r_[self.low, self.high])
        size = 1 + ends[np.isfinite(ends)].max()
        return _ROUNDING * (size + np.abs(coefficients) @ np.abs(self.matrix).max(0))

    def projection(self, weights: np.ndarray) -> np.ndarray:
        """The matrix (term, row) that gives the slopes of weighted least squares."""
        root = np.sqrt(weights)
        return (np.linalg.pinv(self.design * root[:, None]) * root)[:-1]

    def sd(self, values: np.ndarray) -> float:
        """The standard deviation over the subjects of a value for each row."""
        centred = values - np.average(values, weights=self.weights)
        return float(np.sqrt(np.average(centred**2, weights=self.weights)))
