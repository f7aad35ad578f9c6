"""Intervals, bands and quantile limits from events and numbers at risk.

The hazard increments are taken as independent, so the variance v(t) of log S(t) is the sum of their
`variances`. Wald's limits for log S reach z sqrt(v) either way, and `transformed` carries them to
another scale (Borgan and Liestol, 1990). A band for n `subjects` reaches

    equal precision (Nair, 1984):   c sqrt(v),
    Hall and Wellner (1980):        c (1 + n v) / sqrt(n),

where c is a critical value of the Brownian bridge over the range of n v / (1 + n v).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import betaincinv

from censoro.arguments import check_method
from censoro.classical.inference import TRANSFORMS, Inference, Limits, transformed
from censoro.classical.product_limit import critical, thomas_grunkemeier
from censoro.data import SurvivalData
from censoro.errors import ApproximationWarning, warn
from censoro.summaries.query import Query

# With an effective sample this share of the whole, Hutson's 95% interval covers about 0.9.
_LEAST_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class ProductLimit(Inference):
    """The sampling error of a Kaplan-Meier or a Nelson-Aalen curve."""

    data: SurvivalData
    events: np.ndarray  # (interval,)
    at_risk: np.ndarray
    variances: np.ndarray  # 0 for an infinite increment
    aalen: bool  # whether the increments are those of Nelson-Aalen
    bands: ClassVar = ("equal-precision", "hall-wellner", "bonferroni")

    @property
    def methods(self) -> tuple[str, ...]:
        return (*TRANSFORMS, "strawderman-parzen-wells" if self.aalen else "thomas-grunkemeier")

    @property
    def quantile_methods(self) -> tuple[str, ...]:
        return (*TRANSFORMS, "thomas-grunkemeier", "strawderman-parzen-wells", "hutson")

    def variance(self, gradients: np.ndarray) -> np.ndarray:
        return self.variances @ gradients**2

    def log_variance(self, after: np.ndarray, since: np.ndarray) -> np.ndarray:
        return self._summed[after] - self._summed[since]

    def max_plot_times(self, method: str) -> int:
        return 300 if method == "thomas-grunkemeier" else super().max_plot_times(method)

    def limits(self, times: np.ndarray, query: Query) -> Limits:
        if query.method in TRANSFORMS:
            return super().limits(times, query)
        sd = self.wald(times, query.start, query.z, "plain").sd
        after, since = self.steps.extremes(times, query.start)
        if query.method == "strawderman-parzen-wells":
            lower, upper = self._skew_corrected(after[1], since[1], query.z)
        else:
            tables = (self.events_between(since[1, 0], stop) for stop in after[1])
            pairs = [thomas_grunkemeier.limits(*table, query.z) for table in tables]
            lower, upper = np.reshape(pairs, (-1, 2)).T
        return Limits(sd, np.where(self.steps.beyond(times), 0.0, lower), upper)

    def events_between(self, since: int, after: int) -> tuple[np.ndarray, np.ndarray]:
        """The events and the numbers at risk, at the event times between two nodes."""
        events, at_risk = self.events[since:after], self.at_risk[since:after]
        return events[events > 0], at_risk[events > 0]

    def band(self, times: np.ndarray, query: Query, transform: str | None) -> Limits:
        """The band of Nair (1984) or of Hall and Wellner (1980), over the span of the times."""
        if query.method == "bonferroni":
            return super().band(times, query, transform)
        check_method(transform or TRANSFORMS[0], TRANSFORMS, "interval")
        after, since = self.steps.extremes(times, query.start)
        ratio, variance = self.steps.ratio(after, since), self.log_variance(after, since)
        subjects = self._subjects(query.start)
        scaled = subjects * variance[(ratio > 0) & (ratio < 1)]
        reach = np.sqrt(variance)
        if scaled.size:
            low, high = (value / (1 + value) for value in (scaled.min(), scaled.max()))
            if query.method == "equal-precision":
                reach = critical.equal_precision(low, high, query.level) * reach
            else:
                bound = critical.hall_wellner(low, high, query.level)
                reach = bound * (1 + subjects * variance) / np.sqrt(subjects)
        limits = transformed(ratio, reach, transform or TRANSFORMS[0])
        return Limits(self.wald(times, query.start, 0, "plain").sd, limits[0, 0], limits[1, 1])

    def quantile_limits(self, probabilities: np.ndarray, query: Query) -> np.ndarray:
        if query.method not in self.methods:
            self._check(probabilities, query)
        if query.method != "hutson":
            return super().quantile_limits(probabilities, query)
        # F at the p quantile of n subjects is about Beta((n + 1) p, (n + 1) (1 - p)). The limits
        # are where the estimate of F passes the quantiles of that (Hutson, 2001).
        size, since = self._subjects(query.start) + 1, self.steps.since(query.start)[0]
        tails = np.array([[1 - query.level], [1 + query.level]]) / 2
        levels = betaincinv(size * probabilities, size * (1 - probabilities), tails)
        cdf = 1 - self.steps.ratio(np.arange(since, len(self.events)) + 1, since)
        lower, upper = since + np.searchsorted(cdf[:-1], levels, "right")
        return np.stack([np.maximum(self.steps.left[lower], query.start), self.steps.right[upper]])

    def _check(self, probabilities: np.ndarray, query: Query) -> None:
        """Warn where a quantile method that comes from another estimator does not suit this one."""
        since = self.steps.since(query.start)[0]
        events, at_risk = self.events[since:], self.at_risk[since:]
        curve = self.steps.ratio(np.arange(since, len(self.events)) + 1, since)
        node = np.searchsorted(-curve, probabilities - 1)
        variance = self._summed[since + 1 + node] - self._summed[since]
        with np.errstate(divide="ignore", invalid="ignore"):
            if query.method == "hutson":
                size = (1 / curve[node] - 1) / variance
                poor = (size < _LEAST_SHARE * self._subjects(query.start)) & (curve[node] > 0)
                fault = "takes no account of censoring or late entry, so here it is far too short"
            else:
                gap = (-np.log1p(-events / at_risk) - events / at_risk).cumsum()[node]
                poor = (gap > np.sqrt(variance) / 2) & np.isfinite(gap)
                fault = "is off centre, since ties put Kaplan-Meier and Nelson-Aalen far apart"
        if poor.any():
            warn(
                f"The {query.method} interval of the {probabilities[poor][0]:g} quantile {fault}. "
                "Leave method at its default.",
                ApproximationWarning,
            )

    @cached_property
    def _summed(self) -> np.ndarray:
        return np.r_[0.0, self.variances].cumsum()

    def _subjects(self, start: float) -> float:
        """How many are followed after `start`."""
        return float(self.data._counts[self.data._start > start].sum())

    def _skew_corrected(self, after: np.ndarray, since: np.ndarray, z: float) -> np.ndarray:
        """Nelson-Aalen's limits corrected for skew (Strawderman, Parzen and Wells, 1997).

        The sums of d / n, d / n^2 and d / n^3 are the cumulative hazard H, its variance and its
        third cumulant. The limits of H are, at z and at -z,
        H + sd (z + (skew / 3 - sd / 4) z^2 + sd / 4 + skew / 6).
        """
        terms = self.events / self.at_risk ** np.arange(1, 4)[:, None]
        sums = np.c_[np.zeros(3), terms].cumsum(1)
        hazard, variance, third = sums[:, after] - sums[:, since]
        sd = np.sqrt(np.where(variance > 0, variance, np.nan))
        skew = third / sd**3
        # The correction is a parabola in z, which would turn back at an extreme level.
        quadratic = skew / 3 - sd / 4
        sides = np.array([[z], [-z]])
        sides = sides / np.maximum(-2 * quadratic * sides, 1.0)
        limits = hazard + sd * (sides + quadratic * sides**2 + sd / 4 + skew / 6)
        lower, upper = np.exp(-np.maximum(limits, 0.0))
        return np.stack([lower, np.where(variance > 0, upper, 1.0)])
