"""The log likelihood of the masses of some cells, under any truncation and with any causes.

A row adds log P(its event) - log P(its window) (Turnbull, 1976). Each is a term: the log of the
`sums` of masses in a run of cells, with a positive weight or a negative one. So

    value = sum_terms weights * log(sums),
    gradient_j = sum_{terms that hold cell j} weights / sums,
    information_jk = sum_{terms that hold j and k} weights / sums^2.

The value does not change with the total mass. The rows whose window holds every cell may therefore
subtract that total in place of its log, and are left out of the information.

Where there is no maximum, some masses tend to 0 but keep their ratios. So no sum here is found by
a subtraction, and a mass is measured in a `unit` that is one expected event of its cell.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censoro.classical.masses.cells import Runs
from censoro.classical.runs import Spans
from censoro.data.labels import UNKNOWN

Solver = Callable[[np.ndarray], np.ndarray]
_DENSE, _MOST_ITERATIONS = 600, 5000


class MassLikelihood:
    """An `Objective` of the active-set method.

    The cells are listed in order of time, and then again cause by cause. A term of any cause, or of
    none, is then one run of that list.
    """

    subjects = 1.0  # the size of a cost, which the units make about 1

    def __init__(self, terms: Runs, weights: np.ndarray, cells: Runs, unit: np.ndarray) -> None:
        self.cells, self.unit, self.size = cells, unit, len(unit)
        ranks, known = terms.stop.max() + 1, np.flatnonzero(cells.cause != UNKNOWN)
        known = known[np.argsort(cells.cause[known], kind="stable")]
        self.listed = np.r_[np.arange(self.size), known]
        keys = np.r_[cells.low, (cells.cause[known] + 1) * ranks + cells.low[known]]
        first, stop = (np.searchsorted(keys, (terms.cause + 1) * ranks + end) for end in terms[:2])
        codes = (first * (len(keys) + 1) + stop) * 2 + (weights > 0)
        _, kept, same = np.unique(codes, return_index=True, return_inverse=True)
        self.terms, self.weights = terms.chosen(kept), np.bincount(same, weights)
        self.first, self.stop = first[kept], stop[kept]
        self.spans = Spans(self.first, self.stop, len(keys))

    def in_events(self, masses: np.ndarray) -> "MassLikelihood":
        """The same likelihood, in the units that make each cell's cost 1 at these masses."""
        other = copy(self)
        other.unit = self.unit / self.cost(self.sums(masses / self.unit))
        return other

    def sums(self, position: np.ndarray) -> np.ndarray:
        """The mass of each term."""
        return self.spans.totals((self.unit * position)[self.listed])

    def cover(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `sums`: for each cell, from the values of the terms that hold it."""
        return self.unit * np.bincount(self.listed, self.spans.cover(values), self.size)

    def value(self, position: np.ndarray) -> float:
        return float(self.weights @ np.log(self.sums(position)))

    def gradient(self, sums: np.ndarray) -> np.ndarray:
        return self.cover(self.weights / sums)

    def cost(self, sums: np.ndarray) -> np.ndarray:
        return self.cover(np.maximum(-self.weights, 0.0) / sums)

    def information(self, sums: np.ndarray) -> "MassInformation":
        total = (self.weights < 0) & (self.stop - self.first == self.size)
        curvature = Curvature(self, np.where(total, 0.0, self.weights / sums**2))
        return MassInformation(curvature, np.zeros(self.size))

    def gain(self, sums: np.ndarray, step: np.ndarray) -> float:
        change = self.sums(step) / sums
        return float(self.weights @ np.log1p(change)) if change.min() > -0.9 else -np.inf

    def allows(self, position: np.ndarray) -> bool:
        return bool(self.sums(position).all())

    def feasible(self, position: np.ndarray) -> np.ndarray:
        return position

    def floor(self, position: np.ndarray) -> np.ndarray:
        return np.zeros(self.size)

    def restricted(self, kept: np.ndarray) -> "MassLikelihood":
        if kept.all():
            return self
        return MassLikelihood(self.terms, self.weights, self.cells.chosen(kept), self.unit[kept])


class Curvature:
    """The quadratic form sum(edges * (the step within a term)^2)."""

    def __init__(self, likelihood: MassLikelihood, edges: np.ndarray) -> None:
        self.likelihood, self.edges = likelihood, edges

    def times(self, step: np.ndarray) -> np.ndarray:
        """The matrix times a vector (cell,)."""
        return self.likelihood.cover(self.edges * self.likelihood.sums(step))

    @cached_property
    def matrix(self) -> np.ndarray:
        """The matrix itself. Two cells share the terms that start by one and reach the other."""
        of = self.likelihood
        count, size, known = len(of.listed), of.size, of.listed[of.size :]
        by_ends = np.bincount(of.first * count + of.stop - 1, self.edges, count**2)
        shared = by_ends.reshape(count, count).cumsum(0)[:, ::-1].cumsum(1)[:, ::-1]
        upper = shared[:size, :size].copy()
        upper[np.ix_(known, known)] += np.triu(shared[size:, size:])
        return (np.triu(upper) + np.triu(upper, 1).T) * of.unit * of.unit[:, None]


class MassInformation(NamedTuple):
    """The observed information, with a `ridge` added to its diagonal."""

    curvature: Curvature
    ridge: np.ndarray

    def damped(self, ridge: np.ndarray) -> "MassInformation":
        return self._replace(ridge=ridge)

    def best_step(self, gradient: np.ndarray, free: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Newton's step, with a further ridge that vanishes at the maximum.

        Where only the ratios of some masses x matter, information @ x = gradient, so the plain step
        would only rescale them. The Hessian in log x adds -gradient / x to the diagonal, which
        prevents that. This ridge is as large for a mass of one event, yet lets a small one reach 0.
        """
        step, ridge = np.where(free, 0.0, fixed), self.ridge + 2 * np.abs(gradient) / (1 - fixed)
        rest = gradient - self.curvature.times(step) if step.any() else gradient
        if free.any():
            step[free] = self.damped(ridge).solver(free, 1e-4)(rest[free])
        return step

    def solver(self, free: np.ndarray, accuracy: float) -> Solver:
        """What multiplies (free cell, k) by the inverse; NaN if it is not positive definite.

        Few cells take Cholesky's method. Many take conjugate gradients, which may leave the share
        `accuracy` of the residual. The ridge is their preconditioner.
        """
        from scipy.linalg import lapack

        ridge = self.ridge[free]
        if len(free) <= _DENSE:
            factor, failed = lapack.dpotrf(
                self.curvature.matrix[np.ix_(free, free)] + np.diag(ridge)
            )
            return lambda right: right * np.nan if failed else lapack.dpotrs(factor, right)[0]

        def solve(right: np.ndarray) -> np.ndarray:
            found, direction, whole = (
                np.zeros(len(right)),
                np.zeros(len(right)),
                np.zeros(len(free)),
            )
            residual, previous, goal = right, np.inf, accuracy**2 * (right @ (right / ridge))
            for _ in range(_MOST_ITERATIONS):
                if (left := residual @ (residual / ridge)) <= goal:
                    return found
                whole[free] = direction = residual / ridge + left / previous * direction
                image = self.curvature.times(whole)[free] + ridge * direction
                if not (along := direction @ image) > 0:
                    break
                length, previous = left / along, left
                found, residual = found + length * direction, residual - length * image
            return right * np.nan

        return lambda right: np.apply_along_axis(solve, 0, right)
