"""The log likelihood of all the data, in the coefficients and the family's coordinates.

A position is the coefficients b followed by the coordinates c. A row's log likelihood l(e, c)
depends on b only through its effect e = x'b. So by the chain rule, with sums weighted over rows,

    gradient = (sum x l_e, sum l_c),
    information = -[[sum x x' l_ee, sum x l_ec'], [sum l_ec x', sum l_cc]].
"""

from dataclasses import dataclass

import numpy as np

from censoro.classical.parametric.derivatives import DIFFERENCED, Derivatives, row_derivatives
from censoro.classical.parametric.specification import Specification
from censoro.data import SurvivalData
from censoro.numerics.newton import Iterate

# How far a coordinate may move from its start: a shape by a factor of a million, and the log of a
# time until floats run out.
_SHAPE_REACH, _TIME_REACH = 14.0, 600.0


@dataclass(frozen=True, eq=False)
class ParametricLikelihood:
    """A specification, and the rows that have subjects and say something."""

    spec: Specification
    rows: SurvivalData
    matrix: np.ndarray  # (row, term)

    @property
    def terms(self) -> int:
        """The number of coefficients."""
        return self.matrix.shape[1]

    @property
    def bounded(self) -> np.ndarray:
        """Which entries of a position may be 0 but no less."""
        return np.r_[np.zeros(self.terms, bool), self.spec.bounded]

    @property
    def reach(self) -> np.ndarray:
        """How far each entry of a position may move before it counts as running away."""
        timed = self.spec.family._time_powers
        own = [_TIME_REACH if name in timed else _SHAPE_REACH for name in self.spec.names]
        return np.r_[np.full(self.terms, np.inf), np.where(self.spec.bounded, np.inf, own)]

    @property
    def resolution(self) -> np.ndarray:
        """The least share of each entry's information that can be told from rounding error."""
        own = 1e-8 if self.spec.family in DIFFERENCED else 1e-12
        return np.r_[np.full(self.terms, 1e-12), np.full(len(self.spec.names), own)]

    def at(self, position: np.ndarray) -> Iterate:
        """The log likelihood, score and observed information."""
        matrix, weights = self.matrix, self.rows.weights
        with np.errstate(all="ignore"):
            values, gradients, hessians = self._derivatives(position)
            score = weights @ self._row_scores(gradients)
            second = -weights[:, None, None] * hessians
            cross = matrix.T @ second[:, 0, 1:]
            effects, own = matrix.T * second[:, 0, 0] @ matrix, second[:, 1:, 1:].sum(0)
            information = np.block([[effects, cross], [cross.T, own]])
            value, noise = weights @ values, 1e-13 * float(weights @ (1 + np.abs(values)))
            sound = np.isfinite(value + score @ score + np.sum(information**2))
        return Iterate(position, float(value) if sound else -np.inf, score, information, noise)

    def squared_scores(self, position: np.ndarray) -> np.ndarray:
        """The information as the sum over subjects of the outer product of their scores."""
        rows, subject = self._row_scores(self._derivatives(position)[1]), self.rows._subject_numbers
        scores = np.transpose([np.bincount(subject, column) for column in rows.T])
        return scores.T * np.bincount(subject, self.rows._counts) @ scores

    def _derivatives(self, position: np.ndarray) -> Derivatives:
        coefficients, coordinates = np.split(position, [self.terms])
        return row_derivatives(self.spec, coordinates, self.matrix @ coefficients, self.rows)

    def _row_scores(self, gradients: np.ndarray) -> np.ndarray:
        return np.c_[self.matrix * gradients[:, :1], gradients[:, 1:]]
