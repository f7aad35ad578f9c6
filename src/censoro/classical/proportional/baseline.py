"""A stratum's baseline, and the curve that it gives at some covariates.

With ratio = exp(row'b) and B(t) the sum of the baseline's increments h up to t, the curve is
S = exp(-ratio * B) for hazards, and S = 1 / (1 + ratio * B) for odds. If a function of the curve
has the gradient g in h, its variance by the delta method is

    g' Var(h | b) g + moved' Cov(b) moved,    moved = (h row' + drift)' g.

Along a history of covariates, each increment has the row and the ratio that hold at its time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from censoro.classical.inference import Inference, Limits, on_ridges, spanning
from censoro.classical.runs import innermost_runs
from censoro.classical.steps import Steps
from censoro.classical.turnbull.cells import Ranks, TurnbullCells, cells_of, ranks_of
from censoro.data import SurvivalData
from censoro.summaries.query import Query


class Baseline(NamedTuple):
    """The increments of the cumulative hazard, or the odds, at its subjects' mean of each term."""

    data: SurvivalData  # the stratum's rows
    steps: Steps
    # From weights (interval, k) to the variances of sums of increments, at known coefficients.
    variance: Callable[[np.ndarray], np.ndarray]
    drift: np.ndarray  # (interval, term): the derivative of each increment in the coefficients
    ridges: np.ndarray  # (stretch, 2): the times between which the likelihood is flat
    # For clusters: from such weights and from `moved` (term, k) to the whole variances.
    robust: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    def at(self, ratio: float | np.ndarray, odds: bool) -> Steps:
        """The curve under a ratio of hazards, or of `odds`."""
        increments = ratio * self.steps.increments
        if odds:
            increments = np.log1p(increments / (1 + ratio * self.steps.hazard[:-1]))
        return replace(self.steps, increments=increments)


@dataclass(frozen=True, eq=False)
class Predicted(Inference):
    """Wald's limits by the delta method, with the error of the coefficients."""

    baseline: Baseline
    row: np.ndarray  # (term,), or (interval, term)
    ratio: float | np.ndarray  # one, or (interval,)
    covariance: np.ndarray
    odds: bool
    # If a history changes inside support intervals: the lowest and the highest possible curve.
    extremes: tuple["Predicted", ...] = ()

    def variance(self, gradients: np.ndarray) -> np.ndarray:
        base = self.baseline.steps
        gradients = gradients * (self.ratio * np.isfinite(base.increments))[:, None]
        if self.odds:
            survival = 1 / (1 + self.ratio * base.hazard[1:, None])
            nodes = -np.diff(gradients, axis=0, append=0.0) * survival
            gradients = nodes[::-1].cumsum(0)[::-1] * np.isfinite(base.increments)[:, None]
        moved = (np.diff(base.hazard)[:, None] * self.row + self.baseline.drift).T @ gradients
        if self.baseline.robust is not None:
            return self.baseline.robust(gradients, moved)
        return self.baseline.variance(gradients) + (moved * (self.covariance @ moved)).sum(0)

    def wald(self, times: np.ndarray, start: float, z: float, transform: str) -> Limits:
        found = super().wald(times, start, z, transform)
        return Limits(
            *spanning(found, *(x.wald(times, start, z, transform) for x in self.extremes))
        )

    def area(self, time: float, query: Query) -> tuple[float, float, float]:
        return spanning(super().area(time, query), *(x.area(time, query) for x in self.extremes))

    def alternatives(self) -> list[Inference]:
        """The curves that follow one of the `extremes` up to some interval, and then the other.

        Given T <= before, S(t) falls with the increments up to t and rises with the later ones. So
        its extremes are among these, and so are those of its area.
        """
        if not self.extremes:
            return []
        found: list[Inference] = []
        for one, other in permutations(self.extremes):
            for k in np.flatnonzero(one.ratio != other.ratio):
                early = np.arange(len(self.steps.increments)) <= k
                ratio = np.where(early, one.ratio, other.ratio)
                row = np.where(early[:, None], one.row, other.row)
                found.append(
                    replace(one, steps=one.baseline.at(ratio, False), row=row, ratio=ratio)
                )
        return found

    def flat(self, times: np.ndarray, start: float) -> np.ndarray:
        return on_ridges(self.baseline.ridges, times, start)

    def max_plot_times(self, method: str) -> int:
        return 300 if len(self.steps.increments) > 1000 else super().max_plot_times(method)


class BaselineCells(NamedTuple):
    """One stratum's cells."""

    ranks: Ranks
    cells: TurnbullCells  # their `likelihood` is not used
    exposure: np.ndarray  # (cell,)

    def runs(self) -> list[np.ndarray]:
        """How many cells come before each row's entry, left end and right end."""
        return [np.searchsorted(self.cells.low, column) for column in self.ranks[1:]]

    def cells_before(self, times: np.ndarray) -> np.ndarray:
        """How many cells end by each of these times, which the ranks must have."""
        return np.searchsorted(self.cells.low, 2 * np.searchsorted(self.ranks.times, times) + 1)

    def steps(self, increments: np.ndarray, data: SurvivalData) -> Steps:
        """The baseline with these increments (cell,)."""
        _, low, high, increments = self.cells.support(increments)
        return Steps.of(data, data.weights, *self.ranks.ends(low, high), increments)


def baseline_cells(data: SurvivalData, row: np.ndarray, change: np.ndarray) -> BaselineCells:
    """Frydman's (1994) cells: from a left end to the next right end or entry.

    The NPMLE drops more of them by comparing exposures, but here those depend on the coefficients.
    Under proportional odds an increment before an entry can help that row, so the first entry opens
    a cell too, and no cell is left out for lying in no row's interval.

    A `change` of covariates inside the interval of its `row` ends one cell and opens the next.
    """
    ranks, counted = _with_times(ranks_of(data), change), data.weights > 0
    exposure = ranks.exposure(data.weights)
    turnbull, entries = cells_of(ranks, data.weights, exposure), ranks.entry[counted]
    cuts = 2 * np.searchsorted(ranks.times, change[turnbull.live[row]]) + 1
    stops = np.r_[ranks.stop[turnbull.live], entries, cuts, len(exposure) + 1]
    low, stop = innermost_runs(np.r_[entries.min(), ranks.low[counted], cuts], stops)
    kept = (stop <= len(exposure)) & (exposure[low] > 0)
    cells = turnbull._replace(low=low[kept], high=stop[kept] - 1)
    return BaselineCells(ranks, cells, exposure[cells.low])


def _with_times(ranks: Ranks, more: np.ndarray) -> Ranks:
    """The same rows, ranked among `more` times as well."""
    if not len(more):
        return ranks
    times = np.union1d(ranks.times, more)
    moved = np.append((2 * np.searchsorted(times, ranks.times))[:, None] + [0, 1], -1)
    return Ranks(times, *(moved[ends] for ends in ranks[1:]))
