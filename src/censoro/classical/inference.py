"""The sampling error of a step curve: what every estimator offers, and Wald's limits.

An estimator supplies `variance`: that of any linear function of its hazard increments h. The rest
is the delta method.

- -log S(t | T > start) is the sum of h between two nodes, so its gradient is 1 there and else 0.
- The gradient of a restricted mean in an increment is, but for the sign, the area after it.
- The limits of a quantile are where those of S first reach 1 - p (Brookmeyer and Crowley, 1982).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from censoro.arguments import checked_level
from censoro.classical.steps import REACHED, Steps
from censoro.summaries.query import Query

TRANSFORMS = ("log-log", "log", "plain", "arcsine")
BATCH = 2_000_000  # entries of the gradients that are solved for at once


class Limits(NamedTuple):
    """The sd of S and its confidence limits. Each is (time,)."""

    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def bonferroni_level(level: float, times: np.ndarray) -> float:
    """The level at each time that gives at least `level` at all of them."""
    return 1 - (1 - checked_level(level)) / max(len(np.unique(times)), 1)


def spanning(*limits: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    """The first sd, the least lower and the greatest upper limit of some (sd, lower, upper)."""
    sd, lower, upper = zip(*limits, strict=True)
    return sd[0], np.min(lower, 0), np.max(upper, 0)


def transformed(survival: np.ndarray, reach: np.ndarray, transform: str) -> np.ndarray:
    """Wald's limits (2, ...) on a scale g, where `reach` is z times the sd of log S.

    They are the inverse of g at g(S) -+ g'(S) S reach, for g = log(-log S), log S, S or
    arcsin(sqrt(S)). An estimate of 0 or 1 is its own limit on one side, and has none on the other.
    """
    inside = np.where((survival > 0) & (survival < 1), survival, np.nan)
    reach = np.stack([-reach, reach])
    with np.errstate(over="ignore"):
        if transform == "log-log":
            limits = inside ** np.exp(reach / np.log(inside))
        elif transform == "arcsine":
            angle = np.arcsin(np.sqrt(inside)) + reach / 2 * np.sqrt(inside / (1 - inside))
            limits = np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
        else:
            limits = np.clip(inside * (np.exp(reach) if transform == "log" else 1 + reach), 0, 1)
    limits[0][survival == 0], limits[1][survival == 1] = 0.0, 1.0
    return limits


@dataclass(frozen=True, eq=False)
class Inference:
    """An estimator's intervals. The first of each list of methods is its default."""

    steps: Steps
    bands: ClassVar[tuple[str, ...]] = ("bonferroni",)

    @property
    def methods(self) -> tuple[str, ...]:
        return TRANSFORMS

    @property
    def quantile_methods(self) -> tuple[str, ...]:
        return self.methods

    def variance(self, gradients: np.ndarray) -> np.ndarray:
        """The variances (k,) of functions of increments, from gradients (interval, k).

        They are NaN for a curve that has no formula, and so only a bootstrap's limits.
        """
        return np.full(gradients.shape[1], np.nan)

    def log_variance(self, after: np.ndarray, since: np.ndarray) -> np.ndarray:
        """The variance of log S between nodes."""
        nodes, interval = np.stack([after, since]), np.arange(len(self.steps.increments))[:, None]
        pairs, back = np.unique(nodes.reshape(2, -1), axis=1, return_inverse=True)
        batches = np.array_split(pairs, 1 + pairs.shape[1] * len(interval) // BATCH, axis=1)
        found = [self.variance(1.0 * ((interval >= b) & (interval < a))) for a, b in batches]
        return np.concatenate(found)[back.reshape(after.shape)]

    def mass_variance(self, gradients: np.ndarray, start: float) -> np.ndarray:
        """The variances (k,) of ratios of `steps.masses(start)`, from gradients (mass, k).

        With g the mean gradient of an interval and m its mass, the derivative in the increment j is
        g_j S_j less the sum of g m over the later intervals, where S_j is what is left after j.
        The causes' shares of an interval are multinomial, and independent of the increments.
        """
        steps, parts, mass = self.steps, self.steps.parts, self.steps.masses(start)
        firsts = np.flatnonzero(np.diff(parts.interval, prepend=-1))
        mean = np.add.reduceat(gradients * parts.share[:, None], firsts)
        totals = np.bincount(parts.interval, mass)[:, None]
        left, later = (x[::-1].cumsum(0)[::-1][1:] for x in (totals, mean * totals))
        by_increment = np.r_[mean[:-1] * left - later, 0 * mean[:1]]
        by_increment[: steps.since(start)[0]] = 0.0
        variance = self.variance(by_increment)
        if parts.events is None:
            return variance
        return variance + mass**2 / parts.events @ (gradients - mean[parts.interval]) ** 2

    def alternatives(self) -> list["Inference"]:
        """Curves with other increments that fit as well, which a ratio's limits must span."""
        return []

    def flat_within(
        self, times: np.ndarray, start: float, stop: float, cause: int | None
    ) -> np.ndarray:
        """As `flat`, for the curve given T <= stop or for the incidence of a cause."""
        at_stop = stop < np.inf and self.flat(np.array([stop]), start).any()
        return (self.flat(times, start) | at_stop) & (times > start)

    def flat(self, times: np.ndarray, start: float) -> np.ndarray:
        """Whether the likelihood has other maxima, which differ at each time."""
        return np.zeros(len(times), bool)

    def warn_if_unsuited(self, times: np.ndarray, query: Query) -> None:
        """Warn if the query's method is known to cover too little at some of these times."""

    def max_plot_times(self, method: str) -> int:
        """At how many times limits are cheap enough for a plot."""
        return 2**62

    def limits(self, times: np.ndarray, query: Query) -> Limits:
        """The sd and limits of S. Where S is only bounded, the limits span both bounds."""
        return self.wald(times, query.start, query.z, query.method)

    def limit(self, times: np.ndarray, query: Query, upper: bool) -> np.ndarray:
        """One side of `limits`."""
        return self.limits(times, query)[1 + upper]

    def wald(self, times: np.ndarray, start: float, z: float, transform: str) -> Limits:
        """Limits at z standard deviations, on the scale of the `transform`."""
        after, since = self.steps.extremes(times, start)
        ratio = self.steps.ratio(after, since)
        spread = np.sqrt(self.log_variance(after, since))
        limits = transformed(ratio, z * spread, transform)
        known = (ratio[0] == ratio[1]) & (ratio[0] > 0)
        return Limits(np.where(known, ratio[0] * spread[0], np.nan), limits[0, 0], limits[1, 1])

    def band(self, times: np.ndarray, query: Query, transform: str | None) -> Limits:
        """Limits that hold at all the times at once. Bonferroni's share out the error rate."""
        level = bonferroni_level(query.level, times)
        return self.limits(times, Query(query.start, level, transform or self.methods[0]))

    def area(self, time: float, query: Query) -> tuple[float, float, float]:
        """The sd and limits of the area under S from the start to `time`."""
        pieces = self.steps.pieces(time, query.start)
        later = pieces[:, ::-1].cumsum(1)[:, -2::-1]
        nodes = np.arange(later.shape[1])
        later[nodes < np.array(self.steps.since(query.start))[:, None]] = 0.0
        sd = float(time * np.sqrt(self.variance(later.mean(0)[:, None] / (time or 1))[0]))
        least, most = pieces.sum(1)
        longest = max(time - query.start, 0.0)
        return sd, np.maximum(least - query.z * sd, 0.0), np.minimum(most + query.z * sd, longest)

    def search(self, method: str) -> tuple[np.ndarray, int]:
        """The times at or just after which a limit can change, and how many to try at once.

        Limits that may rise again must be tried at all of them.
        """
        return self.steps.ends, self.max_plot_times(method) // 10

    def quantile_limits(self, probabilities: np.ndarray, query: Query) -> np.ndarray:
        """The times (2, probability) at which the lower and the upper limit first reach 1 - p."""
        ends, width = self.search(query.method)
        ends = np.unique(np.r_[query.start, ends])
        ends = ends[(ends >= query.start) & np.isfinite(ends)]
        times = np.c_[ends, self.steps.beside(ends, 1)].ravel()
        least, most = self.steps.bounds(times, query.start)

        def first(upper: bool, level: float) -> float:
            # A lower limit that does not exist has passed wherever the estimate has.
            def reached(positions: np.ndarray) -> np.ndarray:
                limit = self.limit(times[positions], query, upper)
                return (limit if upper else np.fmin(limit, least[positions])) <= level + REACHED

            # Where S is 0 an upper limit may not exist, which would mislead the search.
            count = int(np.count_nonzero(most)) if upper else len(times)
            position = first_true(reached, count, width)
            if position == count:
                later = np.arange(count, len(times))
                position += first_true(lambda index: reached(later[index]), len(later), width)
            return float(np.append(ends, np.inf)[position // 2])

        return np.array([[first(upper, 1 - p) for p in probabilities] for upper in (False, True)])


def on_ridges(stretches: np.ndarray, times: np.ndarray, start: float) -> np.ndarray:
    """Whether each time, or the start, lies inside one of the sorted stretches (stretch, 2)."""
    both, (lows, highs) = np.append(times, start), stretches.T
    within = np.searchsorted(lows, both) > np.searchsorted(highs, both, "right")
    return (within[:-1] | within[-1]) & (times > start)


def first_true(test: Callable[[np.ndarray], np.ndarray], count: int, width: int) -> int:
    """The first of `count` positions that passes, or `count`; trying `width` of them at a time."""
    low, high = 0, count
    while low < high:
        tried = min(width, high - low)
        positions = low + (np.arange(1, tried + 1) * (high - low + 1)) // (tried + 1) - 1
        found = int(np.append(test(positions), True).argmax())
        low = positions[found - 1] + 1 if found else low
        high = positions[found] if found < tried else high
    return int(low)
