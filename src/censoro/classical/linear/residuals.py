"""The nonparametric estimate of the errors' distribution, for given coefficients.

A mean needs a position for every mass. What is left beyond the largest residual is put on it, and
the mass of an interval is put at its middle, or at its finite end.
"""

from functools import cached_property

import numpy as np

from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.steps import Steps
from censoro.classical.turnbull.cells import Ranks, cells_of
from censoro.errors import ConvergenceWarning, warn

_ITERATIONS = 2000


def ranks(values: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Each value's rank (trial, value) among the distinct ones of its trial."""
    order = np.argsort(values, axis=1) + _offsets(values)
    ordered, found = values.take(order), np.empty(values.size, np.intp)
    found[order] = (np.diff(ordered, prepend=ordered[:, :1]) > slack[:, None]).cumsum(1)
    return found.reshape(values.shape)


def _offsets(values: np.ndarray) -> np.ndarray:
    return np.arange(0, values.size, values.shape[1])[:, None]


class ResidualKaplanMeier:
    """Kaplan-Meier curves of the residuals, for many coefficients (trial, term) at once.

    Public arrays are (trial, row). Private ones hold each trial's distinct residuals in order.
    """

    def __init__(self, rows: LogTimeRows, coefficients: np.ndarray) -> None:
        self.rows, self.observed = rows, rows.low - coefficients @ rows.matrix.T
        self._position = ranks(self.observed, rows.slack(coefficients)) + _offsets(self.observed)
        self._leaving = self._totals(rows.weights)
        self._at_risk = self._leaving[:, ::-1].cumsum(1)[:, ::-1]
        if (early := rows.closed & ~rows.exact).any():
            self._at_risk = self._at_risk - self._totals(rows.weights * early)
        self._hazard = self._totals(rows.weights * rows.exact) / np.maximum(self._at_risk, 1)
        self._after = (1 - self._hazard).cumprod(1)
        self._before = np.c_[np.ones(len(self._after)), self._after[:, :-1]]

    def _totals(self, values: np.ndarray) -> np.ndarray:
        position = self._position
        values = np.broadcast_to(values, position.shape).ravel()
        return np.bincount(position.ravel(), values, position.size).reshape(position.shape)

    @cached_property
    def probability(self) -> np.ndarray:
        """The curve's mass at an event's residual, or its height at a censored one."""
        closed, exact = self.rows.closed, self.rows.exact
        reached = self._before.take(self._position)
        hazard = self._hazard.take(self._position)
        return reached * np.where(exact, hazard, 1 - hazard * ~closed)

    @property
    def survival(self) -> np.ndarray:
        """The curve's height just after each row's residual."""
        return self._after.take(self._position)

    @property
    def jumps(self) -> np.ndarray:
        """Each event's share of the curve's fall at its residual, and 0 for a censored row."""
        each = self._before / np.maximum(self._at_risk, 1)
        return each.take(self._position) * self.rows.weights * self.rows.exact

    @cached_property
    def _last(self) -> np.ndarray:
        return self._position == self._position.max(1, keepdims=True)

    @cached_property
    def mass(self) -> np.ndarray:
        """Each row's share of the distribution. The largest residual counts as an event."""
        leaving, at_risk = self._leaving.take(self._position), self._at_risk.take(self._position)
        sharing = np.where(self._last, leaving, at_risk)
        weights = self.rows.weights * (self.rows.exact | self._last)
        return self._before.take(self._position) * weights / np.maximum(sharing, 1)

    def expected(self, values: np.ndarray) -> np.ndarray:
        """An event's own value, or for a censored row the mean of those of the events beyond it."""
        known = self.rows.exact | self._last
        beyond = self._totals(self.mass * values)[:, ::-1].cumsum(1)[:, ::-1]
        first = self._position + ~(known | self.rows.closed)
        return np.where(known, values, beyond.take(first) / self._before.take(first))

    @property
    def imputed(self) -> np.ndarray:
        """The mean of each row's error, given what was seen."""
        return self.expected(self.observed)

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the sizes (atom,) of the masses, for one trial."""
        return self.observed[self.mass > 0], self.mass[self.mass > 0]

    def mean_over_atoms(self, values: np.ndarray) -> np.ndarray:
        """The mean (row,) of a value for each of the `atoms`, given what was seen."""
        by_row = np.zeros(self.mass.shape)
        by_row[self.mass > 0] = values
        return self.expected(by_row)[0]


class ResidualNpmle:
    """The NPMLE of the residuals of any rows, for coefficients (1, term).

    With two sets of coefficients of one term, each residual's interval is widened to hold those of
    every coefficient between them.
    """

    def __init__(self, rows: LogTimeRows, coefficients: np.ndarray) -> None:
        shift, count = coefficients @ rows.matrix.T, len(rows.low)
        ends = np.r_[rows.low - shift.max(0), rows.high - shift.min(0)]
        finite, rank = np.isfinite(ends), np.zeros(2 * count, np.intp)
        rank[finite] = 1 + ranks(ends[finite][None], rows.slack(coefficients).max(keepdims=True))[0]
        source = np.zeros(rank.max() + 1, np.intp)
        source[rank] = np.arange(2 * count)
        self._row, times = source % count, np.r_[-np.inf, ends[source[1:]]]

        low, stop = 2 * rank[:count] + 1, np.where(finite[count:], 2 * rank[count:] + 1, -1)
        ranked = Ranks(times, np.ones(count, np.intp), low - (rows.closed | (low == stop)), stop)
        self._ranks, self._weights = ranked, rows.weights
        self._cells = cells_of(ranked, rows.weights, ranked.exposure(rows.weights))
        optimum = self._cells.likelihood.maximise(_ITERATIONS)
        if not optimum.converged:
            warn(
                "The NPMLE of the residuals has not converged, so the coefficients may be wrong. "
                "Compare them with those of cs.mle.",
                ConvergenceWarning,
            )
        self._increments = optimum.position

    @property
    def log_likelihood(self) -> float:
        return self._cells.likelihood.value(self._increments)

    def steps(self) -> Steps:
        """The survival curve of the exponentials of the residuals."""
        ranks = self._ranks._replace(times=np.exp(self._ranks.times))
        _, low, high, increments = self._cells.support(self._increments)
        last = ranks.times[ranks.low[self._weights > 0].max(initial=0) // 2]
        return Steps.completed(*ranks.ends(low, high), increments, last, "right")

    def expected(self, values: np.ndarray) -> np.ndarray:
        """The mean (1, row), within each row's interval, of the values of the masses' own rows."""
        return self._means(self._middles(values[self._row]))[None]

    @property
    def imputed(self) -> np.ndarray:
        """The mean (1, row) of each row's error, given what was seen."""
        return self._means(self._middles(self._ranks.times))[None]

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the sizes (atom,) of the masses."""
        mass = -np.diff(self._survival)
        return self._middles(self._ranks.times)[mass > 0], mass[mass > 0]

    def mean_over_atoms(self, values: np.ndarray) -> np.ndarray:
        """The mean (row,) of a value for each of the `atoms`, given what was seen."""
        by_cell = np.zeros(len(self._survival) - 1)
        by_cell[np.diff(self._survival) < 0] = values
        return self._means(by_cell)

    @cached_property
    def _survival(self) -> np.ndarray:
        """The curve before each cell, and then 0. The last cell takes all the mass that is left."""
        return np.exp(-np.r_[0.0, self._increments, np.inf].cumsum())

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.r_[self._cells.low, self._ranks.low.max()]

    def _middles(self, at_ends: np.ndarray) -> np.ndarray:
        """The mean (cell,) of the values at each cell's finite ends."""
        stop, last = self._ranks.stop, self._starts[-1]
        end = stop[stop > last].min() if (stop > last).any() else last
        right = np.r_[self._cells.high + 1, end] // 2
        left = np.where(self._starts > 1, self._starts // 2, right)
        return (at_ends[left] + at_ends[right]) / 2

    def _means(self, by_cell: np.ndarray) -> np.ndarray:
        low, stop, survival = self._ranks.low, self._ranks.stop, self._survival
        moments = np.r_[0.0, (np.diff(survival) * by_cell).cumsum()]
        first = np.searchsorted(self._starts, low)
        after = np.where(stop < 0, len(by_cell), np.searchsorted(self._starts, stop))
        return (moments[after] - moments[first]) / (survival[after] - survival[first])


def distribution(rows: LogTimeRows, trials: np.ndarray) -> ResidualKaplanMeier | ResidualNpmle:
    """The estimate that suits the rows. Only a product limit takes more than one trial."""
    return (ResidualKaplanMeier if rows.right_censored else ResidualNpmle)(rows, trials)


def error_sd(errors: ResidualKaplanMeier | ResidualNpmle) -> float:
    """The standard deviation of the estimated distribution."""
    atoms, mass = errors.atoms
    return float(np.sqrt(mass @ (atoms - mass @ atoms) ** 2))


def imputed(rows: LogTimeRows, coefficients: np.ndarray) -> np.ndarray:
    """The mean (row,) of each row's error, given what was seen and the coefficients (term,)."""
    return distribution(rows, coefficients[None]).imputed[0]
