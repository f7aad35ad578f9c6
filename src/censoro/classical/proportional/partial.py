"""Cox's (1972) partial likelihood, with ties after Efron (1977) or Breslow (1974).

A subject's risk is exp(x'b + offset). At a time with d events, let `ending` be the total risk of
those who have them, and `rest` that of the others at risk. The log likelihood is

    sum_events x'b - sum_times sum_{k = 1..d} log(rest + share_k * ending),

where share_k is k / d for Efron and 1 for Breslow. `exact` has the third rule for ties.

The gradient is sum (observed - expected) * x, where a row's `expected` is its risk times the sum of
1 / denominator while it survives, plus that of share / denominator at its own event. The
information is sum expected * x x', less m m' for each denominator, with m its risk-weighted mean
of x. The baseline's hazard increment at a time is the sum of 1 / denominator there.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from censoro.classical.product_limit.risk import risk_sets
from censoro.classical.proportional.baseline import Baseline
from censoro.classical.proportional.exact import check_cost, tied_terms
from censoro.classical.proportional.follow_up import FollowUp
from censoro.classical.proportional.offset import split_offset
from censoro.classical.proportional.search import CoxOptimum
from censoro.classical.runs import Spans
from censoro.classical.steps import Steps
from censoro.errors import ModelError
from censoro.numerics.newton import Iterate

_MOST_EVENTS = 20_000_000


class Sums(NamedTuple):
    """Each is by event time. A denominator is `rest` plus a share of `ending`."""

    logs: np.ndarray  # the sum over the time's events of log(denominator)
    inverse: np.ndarray  # (2, time): of share^k / denominator
    squares: np.ndarray  # (3, time): of share^k / denominator^2, times the whole risk squared
    risk: np.ndarray  # the whole risk
    rest: np.ndarray  # (time, term): the survivors' risks times covariates, over the whole risk
    ending: np.ndarray  # (time, term): the same for those who have the event


class PartialLikelihood:
    """The strata's event times lie end to end, so that each row is at risk at one run of them."""

    def __init__(self, follow_up: FollowUp, ties: str) -> None:
        data, covariates = follow_up.data, follow_up.covariates
        self.data, self.ties = data, ties
        self.matrix, self.offset = split_offset(covariates.matrix)
        self.kinked = np.zeros(self.matrix.shape[1], bool)
        # A spell that ends at time 0 leaves its subject's place in that risk set to the next one.
        self.weights = np.where(data.left == 0, data._counts, data.weights)
        strata = covariates.rows_by_stratum()
        self.parts = [data._rows(rows) for rows in strata]
        sets = [risk_sets(part) for part in self.parts]
        self.times = [one.times for one in sets]
        self.edges = np.cumsum([0, *map(len, self.times)])
        self.first, self.stop = np.zeros((2, len(data)), np.intp)
        for rows, one, offset in zip(strata, sets, self.edges, strict=False):
            self.first[rows], self.stop[rows] = one.first + offset, one.stop + offset
        self.event = data._exact & (data.weights > 0)
        self.event_time = self.stop[self.event] - 1  # (event,): its position among the times
        self.survived = Spans(self.first, self.stop - self.event, self.edges[-1])
        self.events = self._at_events(self.weights)
        self.tied = (self.events > 1) & (ties == "exact")  # the times that take `tied_terms`
        if ties == "exact":
            check_cost(self.events, self.survived.cover(self.weights), self.matrix.shape[1])
        self.time, self.share, self.count = self._denominators()

    def evaluate(self, position: np.ndarray) -> Iterate:
        with np.errstate(all="ignore"):
            logs, (risks, sums) = self.matrix @ position + self.offset, self.sums(position)
            gradient, information = self.derivatives(risks, sums, ~self.tied)
            gradient += self.observed(self.tied) @ self.matrix
            value = self.observed(1.0) @ logs - sums.logs[~self.tied].sum()
            for time in np.flatnonzero(self.tied):
                rows = np.flatnonzero((self.first <= time) & (time < self.stop))
                rows = np.repeat(rows, self.weights[rows].astype(int))
                events = int(self.events[time])
                log, mean, spread = tied_terms(logs[rows], self.matrix[rows], events)
                value, gradient, information = value - log, gradient - mean, information + spread
        value = float(value) if np.isfinite(value + information.sum()) else -np.inf
        return Iterate(position, value, gradient, information, 1e-13 * abs(value))

    def sums(self, position: np.ndarray) -> tuple[np.ndarray, Sums]:
        """Each row's weight times its risk, and the sums over the risk sets."""
        logs = self.matrix @ position + self.offset
        risks = self.weights * np.exp(np.where(self.weights > 0, logs, 0.0))
        columns = risks * np.r_[np.ones((1, len(risks))), self.matrix.T]
        rest = np.array([self.survived.cover(column) for column in columns])
        ending = np.array([self._at_events(column) for column in columns])
        risk = rest[0] + ending[0]
        denominator = rest[0][self.time] + self.share * ending[0][self.time]

        def summed(values: np.ndarray, powers: int) -> np.ndarray:
            terms = (self.count * values * self.share**k for k in range(powers))
            return np.array([np.bincount(self.time, term) for term in terms])

        log_sums, inverse = summed(np.log(denominator), 1)[0], summed(1 / denominator, 2)
        squares = summed((risk[self.time] / denominator) ** 2, 3)
        means = (rest[1:] / risk).T, (ending[1:] / risk).T
        return risks, Sums(log_sums, inverse, squares, risk, *means)

    def derivatives(
        self, risks: np.ndarray, sums: Sums, factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the information, with each time's part multiplied by its `factor`."""
        expected, squares = risks * self.while_at_risk(sums.inverse * factor), sums.squares * factor
        information = (self.matrix.T * expected) @ self.matrix
        rest, ending = sums.rest, sums.ending
        mixed = (rest.T * squares[1]) @ ending
        information -= (rest.T * squares[0]) @ rest
        information -= mixed + mixed.T
        information -= (ending.T * squares[2]) @ ending
        return (self.observed(factor) - expected) @ self.matrix, information

    def observed(self, values: np.ndarray | float) -> np.ndarray:
        """Each row's weight times the value (time,) at its event; 0 if it has none."""
        found = np.zeros(len(self.weights))
        found[self.event] = np.broadcast_to(values, len(self.events))[self.event_time]
        return found * self.weights

    def while_at_risk(self, values: np.ndarray) -> np.ndarray:
        """Each row's sum of values[0] at the times it survives, and of values[1] at its event."""
        found = self.survived.totals(values[0])
        found[self.event] += values[1][self.event_time]
        return found

    def maxima(self, search: Callable[..., CoxOptimum], free: np.ndarray) -> list[CoxOptimum]:
        """The likelihood is concave, so one search is enough."""
        return [search()]

    def covariance(self, best: Iterate, axes: np.ndarray) -> np.ndarray:
        """The inverse of the information within the span of the `axes` (term, k)."""
        return axes @ np.linalg.solve(axes.T @ best.information @ axes, axes.T)

    def baselines(self, position: np.ndarray) -> list[Baseline]:
        """Breslow's estimate, or under Efron's ties its counterpart."""
        _, sums = self.sums(position)
        drift = -(sums.squares[0] * sums.rest.T + sums.squares[1] * sums.ending.T) / sums.risk
        columns = sums.inverse[0], sums.squares[0] / sums.risk**2, drift.T
        found = []
        for data, times, first in zip(self.parts, self.times, self.edges, strict=False):
            increments, variances, drift = (one[first : first + len(times)] for one in columns)
            steps = Steps.of(data, data.weights, times, times, increments)
            variance = partial(_independent, np.append(variances, 0.0))
            drift = np.pad(drift, ((0, 1), (0, 0)))
            found.append(Baseline(data, steps, variance, drift, np.zeros((0, 2))))
        return found

    def _at_events(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.event_time, values[self.event], self.edges[-1])

    def _denominators(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's time, its share of the risk of those who end then, and how often it counts."""
        times = np.arange(len(self.events))
        if self.ties != "efron":
            return times, np.ones(len(times)), self.events
        if self.events.sum() > _MOST_EVENTS:
            raise ModelError(
                f"Efron's ties take a term for each of the {self.events.sum():,.0f} events. With "
                "so many, use method='full', which treats ties exactly, or ties='breslow'."
            )
        time = np.repeat(times, self.events.astype(int))
        share = (self.events.cumsum()[time] - np.arange(len(time))) / self.events[time]
        return time, share, np.ones(len(time))


def _independent(variances: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    return variances @ gradients**2
