"""The information about a baseline's increments, when ratios change inside events' intervals.

An event's term then depends on u = sum over its pieces of ratio * (the increments in the piece's
run), which is A h for a matrix A of events by cells. The information is A' diag(curvature) A.

As in `turnbull.information`, h = D H for the cumulative hazard H at the nodes between cells. A D is
sparse: a piece puts its ratio at the node where it stops, and minus that where it starts.
"""

from typing import NamedTuple

import numpy as np

from censoro.classical.runs import cell_totals, run_sums
from censoro.classical.turnbull.information import InformationMatrix, Solver

_DENSE, _MOST_ITERATIONS = 400, 5000


class PiecewiseInformation(NamedTuple):
    """The quadratic form sum(curvature * (A step)^2) + sum(ridge * step^2)."""

    first: np.ndarray  # (piece,)
    stop: np.ndarray
    ratios: np.ndarray
    event: np.ndarray  # (piece,): whose interval it is part of
    curvature: np.ndarray  # (event,)
    ridge: np.ndarray  # (cell,)

    def times(self, step: np.ndarray) -> np.ndarray:
        """The matrix times a vector (cell,)."""
        pieces = self.ratios * run_sums(step, self.first, self.stop)
        weighted = (self.curvature * np.bincount(self.event, pieces))[self.event] * self.ratios
        return cell_totals(weighted, self.first, self.stop, len(step)) + self.ridge * step

    def damped(self, ridge: np.ndarray) -> "PiecewiseInformation":
        return self._replace(ridge=ridge)

    def best_step(self, gradient: np.ndarray, free: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The step that maximises the quadratic model and is `fixed` where not `free`."""
        step = np.where(free, 0.0, fixed)
        step[free] = self.restricted(free).solver(_DENSE, 1e-4)((gradient - self.times(step))[free])
        return step

    def restricted(self, kept: np.ndarray) -> "PiecewiseInformation":
        """The rows and columns of the `kept` cells."""
        before = np.r_[0, kept.cumsum()]
        first, stop = before[self.first], before[self.stop]
        return self._replace(first=first, stop=stop, ridge=self.ridge[kept])

    def solver(self, dense: int, accuracy: float) -> Solver:
        """As `InformationMatrix.solver`."""
        from scipy import sparse
        from scipy.linalg import lapack

        size, length = len(self.ridge), self.stop - self.first
        if not size:
            return np.copy
        # Events that hold one cell, as exact times do, are on the diagonal in h.
        values = self.ratios * np.sqrt(self.curvature)[self.event]
        cells = np.bincount(self.event, length)[self.event]
        near, far = (length > 0) & (cells == 1), (length > 0) & (cells > 1)
        chain = self.ridge + np.bincount(self.first[near], values[near] ** 2, size)
        places = np.tile(self.event[far], 2), np.r_[self.stop[far], self.first[far]]
        shape = len(self.curvature), size + 1
        root = sparse.csc_array((np.r_[values[far], -values[far]], places), shape=shape)[:, 1:]
        if size > dense:
            none, diagonal = self.first[:0], root.multiply(root).sum(0)
            bands = InformationMatrix(none, none, np.zeros(0), chain).solver(0, accuracy, diagonal)
            return lambda right: np.apply_along_axis(self._iterated, 0, right, bands, accuracy)

        lower = (root.T @ root).toarray()
        lower += np.diag(chain + np.r_[chain[1:], 0.0]) - np.diag(chain[1:], -1)
        factor, failed = lapack.dpotrf(lower, lower=1)

        def solve(right: np.ndarray) -> np.ndarray:
            nodes = lapack.dpotrs(factor, -np.diff(right, axis=0, append=0.0), lower=1)[0]
            return np.full(right.shape, np.nan) if failed else np.diff(nodes, axis=0, prepend=0.0)

        return solve

    def _iterated(self, right: np.ndarray, bands: Solver, accuracy: float) -> np.ndarray:
        """Conjugate gradients, preconditioned by the part that is tridiagonal in H."""
        from scipy.sparse.linalg import LinearOperator, cg

        matrix, inverse = (
            LinearOperator((len(right),) * 2, f, dtype=float) for f in (self.times, bands)
        )
        found, failed = cg(matrix, right, rtol=accuracy, maxiter=_MOST_ITERATIONS, M=inverse)
        return np.full(len(right), np.nan) if failed else found
