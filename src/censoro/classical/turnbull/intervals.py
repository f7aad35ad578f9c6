"""The confidence intervals of the NPMLE.

A function of the hazard increments with gradient g has the variance g' information^-1 g, by the
delta method. Goodall, Dunn and Babiker (2004) compare three intervals: Wald-1 takes the information
of every innermost interval, Wald-2 that of those with mass, and the third inverts the likelihood
ratio (`profile`). "log-log" is Wald-2 on the scale of log(-log S).
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from censoro.classical.inference import Inference, Limits, on_ridges
from censoro.classical.steps import Steps
from censoro.classical.turnbull.cube_root import cube_root_limits, warn_near_the_ends
from censoro.classical.turnbull.fit import Fit
from censoro.classical.turnbull.information import Solver
from censoro.classical.turnbull.profile import ratio_limit
from censoro.classical.turnbull.ridges import components, ridges
from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.summaries.query import Query

_DENSE, _ACCURACY = 1500, 1e-8
# Wald's limits cover far too little in small samples, and the likelihood ratio is slow in large.
_SMALL_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class WaldIntervals(Inference):
    """Wald's limits from the observed information, with the support held fixed."""

    data: SurvivalData
    fit: Fit

    def variance(self, gradients: np.ndarray) -> np.ndarray:
        kept, solve, loose = self._support
        finite = self.fit.cell >= 0
        pooled = np.zeros((kept.sum(), gradients.shape[1]))
        index = (kept.cumsum() - 1)[self.fit.cell[finite]]
        np.add.at(pooled, index, gradients[finite] * self.fit.share[finite, None])
        undetermined = np.diff(pooled, axis=0, append=0.0)[loose].any(0)
        # Shen's estimate also splits a cell's increment among its middles, by chance.
        split = self.fit.variances[finite] @ (gradients[finite] - pooled[index]) ** 2
        split += self.fit.variances[~finite] @ gradients[~finite] ** 2
        return np.where(undetermined, np.nan, (pooled * solve(pooled)).sum(0) + split)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def flat(self, times: np.ndarray, start: float) -> np.ndarray:
        if not self.data.entry.any():
            return super().flat(times, start)
        cells, gradient = self.fit.cells, self.fit.optimum.scaled_gradient
        ends = self.fit.ranks.ends(cells.low, cells.high)
        runs = cells.likelihood.first, cells.likelihood.stop
        return on_ridges(ridges(*runs, gradient, *ends), times, start)

    def max_plot_times(self, method: str) -> int:
        large = np.count_nonzero(self.fit.optimum.position) > _DENSE
        return 300 if large else super().max_plot_times(method)

    @cached_property
    def _support(self) -> tuple[np.ndarray, Solver, np.ndarray]:
        """The cells with mass, the inverse of their information, and the undetermined nodes."""
        kept = self.fit.optimum.position > 0
        small = self.fit.cells.likelihood.restricted(kept)
        information = small.information(small.sums(self.fit.optimum.position[kept]))
        # Tying down one node of each loose component gives the information an inverse.
        labels, anchors = components(small.first, small.stop, small.size), np.zeros(small.size + 1)
        anchors[np.unique(labels, return_index=True)[1]] = 1.0
        return kept, information.solver(_DENSE, _ACCURACY, anchors[1:]), labels[1:] != labels[0]


@dataclass(frozen=True, eq=False)
class Turnbull(WaldIntervals):
    """With the methods of Goodall, Dunn and Babiker (2004), and the cube-root limit."""

    @property
    def methods(self) -> tuple[str, ...]:
        best = "likelihood-ratio", "log-log"
        small = self.data._counts.sum() <= _SMALL_SAMPLE
        return (*(best if small else best[::-1]), "wald-1", "wald-2", "cube-root")

    def max_plot_times(self, method: str) -> int:
        costly = {"likelihood-ratio": 90, "wald-1": 100, "cube-root": 300}
        return costly.get(method, super().max_plot_times(method))

    def search(self, method: str) -> tuple[np.ndarray, int]:
        ends, width = super().search(method)
        if method == "likelihood-ratio":
            return self.fit.ranks.times, 1
        return ends, width if method in ("log-log", "wald-2") else 2 * len(ends) + 2

    def limits(self, times: np.ndarray, query: Query) -> Limits:
        if query.method == "cube-root":
            return cube_root_limits(self.data, self.steps, times, query)
        if query.method == "wald-1":
            return self._every_cell.wald(times, query.start, query.z, "plain")
        if query.method != "likelihood-ratio":
            transform = "plain" if query.method == "wald-2" else query.method
            return self.wald(times, query.start, query.z, transform)
        sd = self.wald(times, query.start, query.z, "plain").sd
        return Limits(sd, self.limit(times, query, False), self.limit(times, query, True))

    def warn_if_unsuited(self, times: np.ndarray, query: Query) -> None:
        if query.method == "cube-root":
            warn_near_the_ends(self.data, self.steps, times, query.start)

    def limit(self, times: np.ndarray, query: Query, upper: bool) -> np.ndarray:
        if query.method != "likelihood-ratio":
            return super().limit(times, query, upper)
        after, since = self.steps.extremes(times, query.start)
        spread = np.sqrt(self.log_variance(after[int(upper)], since[int(upper)]))
        limit = partial(ratio_limit, self.fit, self.data.weights, query.start)
        return np.array([limit(t, query.z, sd, upper) for t, sd in zip(times, spread, strict=True)])

    @cached_property
    def _every_cell(self) -> Inference:
        """Wald-1, whose information is that of the masses of all the cells, empty ones too."""
        if self.data.entry[self.data.weights > 0].any():
            raise ModelError(
                "Under late entry the information of Wald-1 need not have an inverse. Use "
                "method='wald-2' or 'likelihood-ratio'."
            )
        cells, increments = self.fit.cells, self.fit.optimum.position
        sums, final = cells.likelihood.sums(increments), np.full(len(cells.final_low), np.inf)
        # Where the gradient is not 0, the change from masses to increments adds to the Hessian.
        extra = np.diff(cells.likelihood.gradient(sums), append=0.0)
        solve = cells.likelihood.information(sums).solver(_DENSE, _ACCURACY, extra)
        low, high = np.r_[cells.low, cells.final_low], np.r_[cells.high, cells.final_high]
        ends = self.fit.ranks.ends(low, high)
        steps = Steps.of(self.data, self.data.weights, *ends, np.r_[increments, final])
        return _EveryCell(steps, solve)


@dataclass(frozen=True, eq=False)
class _EveryCell(Inference):
    solve: Solver

    def variance(self, gradients: np.ndarray) -> np.ndarray:
        return (gradients[:-1] * self.solve(gradients[:-1])).sum(0)
