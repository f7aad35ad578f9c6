"""A step curve given start < T <= stop, and the cumulative incidence of one cause.

Both are ratios of masses. Of the mass in (start, stop], let `failed` be that which has come by the
time t, of the cause if one is named, and `rest` all the other. Then

    R(t) = rest / (failed + rest)

is S(t | start < T <= stop) if no cause is named, and otherwise 1 less that cause's incidence. Its
derivative in a mass is -R / (failed + rest) for one that has failed, and (1 - R) / (failed + rest)
for one of the rest. The delta method gives its variance from those.

The data do not say where in its interval a mass lies, nor always what its cause is. R is least if
each mass fails as soon as it can, and is outside (start, stop] until then if it can be; and it is
most the other way round.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censoro.classical.bootstrap import Bootstrap
from censoro.classical.inference import BATCH, TRANSFORMS, Inference, Limits, spanning, transformed
from censoro.classical.steps import REACHED, Masses, Steps, rounding
from censoro.data.labels import UNKNOWN
from censoro.summaries.query import Query

# The methods that need no more than a variance or resamples, and so hold for any ratio of masses.
METHODS = (*TRANSFORMS, "wald-2", "percentile")
_ROUNDING = 1e-12  # of a sum of masses that is taken in another order


class Placement(NamedTuple):
    """Where the masses lie, so that R is at one of its bounds. Each array is (mass,)."""

    end: np.ndarray  # the end of its interval at which a mass fails; inf if it never does
    time: np.ndarray  # the first time at which it has
    waits: np.ndarray  # whether it is among the rest until then, and not outside (start, stop]
    fails: np.ndarray  # whether it is among the failed from then on
    if_empty: float  # R where no mass is either

    def sums(self, mass: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mass that has failed by each time, and the rest."""
        order = np.argsort(self.time, kind="stable")
        passed = np.searchsorted(self.time[order], times, "right")
        failed = np.r_[0.0, (mass * self.fails)[order].cumsum()]
        rest = np.r_[(mass * self.waits)[order][::-1].cumsum()[::-1], 0.0]
        return failed[passed], rest[passed]

    def ratio(self, mass: np.ndarray, times: np.ndarray) -> np.ndarray:
        """R at each time."""
        failed, rest = self.sums(mass, times)
        return np.divide(
            rest, failed + rest, np.full(len(times), self.if_empty), where=failed + rest > 0
        )

    def slopes(self, mass: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of R (time,) in a mass that has failed, and in one of the rest."""
        failed, rest = self.sums(mass, times)
        total = np.where(failed + rest > 0, failed + rest, 1.0)
        return -rest / total / total, failed / total / total

    def gradients(self, mass: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The derivatives (mass, time) of R."""
        of_failed, of_rest = self.slopes(mass, times)
        passed = self.time[:, None] <= times
        return np.where(passed, self.fails[:, None] * of_failed, self.waits[:, None] * of_rest)

    def area(self, mass: np.ndarray, start: float, time: float) -> tuple[float, np.ndarray]:
        """The area under R from `start` to `time`, and its derivatives (mass,)."""
        knots = np.unique(np.r_[start, self.time[(self.time > start) & (self.time < time)]])
        edges = np.r_[start, np.sort(np.minimum(self.end, self.time))]
        edges = np.maximum(edges[np.searchsorted(np.sort(self.time), knots, "right")], start)
        widths = np.diff(edges, append=max(time, start))
        of_failed, of_rest = self.slopes(mass, knots)
        knot = np.searchsorted(knots, self.time)
        waiting = np.r_[0.0, (widths * of_rest).cumsum()][knot]
        failed = np.r_[(widths * of_failed)[::-1].cumsum()[::-1], 0.0][knot]
        return float(widths @ self.ratio(mass, knots)), self.waits * waiting + self.fails * failed


def placements(
    steps: Steps, masses: Masses, start: float, stop: float, cause: int | None
) -> tuple[Placement, Placement]:
    """Those of the least R and of the most, for intervals that are read as those of `steps`."""
    left, right = masses.left, masses.right
    first, last = left, right  # the earliest and the latest time that each mass can have
    if steps.offset is not None:
        way = -1 if steps.closed == "both" else 1
        first = left + way * rounding(left, steps.offset)
        last = right - rounding(np.where(np.isinf(right), 0.0, right), steps.offset)
    first = np.minimum(first if steps.closed == "both" else np.nextafter(first, np.inf), last)
    possible, sure = (last > start) & (first <= stop), (first > start) & (last <= stop)
    own = np.full(len(left), True) if cause is None else masses.cause == cause
    early = [np.maximum(left, start), np.maximum(first, np.nextafter(start, np.inf))]
    soonest = np.where(own | (masses.cause == UNKNOWN), early, np.inf)
    latest = np.where(own, np.minimum([right, last], stop), np.inf)
    return (
        Placement(soonest[0], soonest[1], sure, possible, 1.0),
        Placement(latest[0], latest[1], possible, sure, 0.0),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditional(Steps):
    """The curve R, for one `start`. The fields of `Steps` are those of the whole curve."""

    start: float
    stop: float
    cause: int | None

    @classmethod
    def asked(cls, steps: Steps, query: Query, cause: int | None) -> "Conditional":
        whole = steps.left, steps.right, steps.increments, steps.closed, steps.offset, steps.split
        return cls(*whole, start=query.start, stop=query.stop, cause=cause)

    @cached_property
    def mass(self) -> np.ndarray:
        return self.masses(self.start)

    @cached_property
    def sides(self) -> tuple[Placement, Placement]:
        return placements(self, self.parts, self.start, self.stop, self.cause)

    @property
    def ends(self) -> np.ndarray:
        return np.minimum(np.r_[self.parts.left, self.parts.right], self.stop)

    def outlasts(self, start: float) -> bool:
        return bool(self.mass[self.sides[0].fails].any())

    def bounds(self, times: np.ndarray, start: float) -> np.ndarray:
        least, most = (side.ratio(self.mass, times) for side in self.sides)
        return np.stack([least, np.where(most - least <= _ROUNDING * least, least, most)])

    def beyond(self, times: np.ndarray) -> np.ndarray:
        return super().beyond(times if self.stop == np.inf else np.full(len(times), self.stop))

    def pieces(self, time: float, start: float) -> np.ndarray:
        least, most = (side.area(self.mass, start, time)[0] for side in self.sides)
        return np.array([[least], [least if most - least <= _ROUNDING * least else most]])

    def quantiles(self, probabilities: np.ndarray, start: float) -> np.ndarray:
        found = []
        for side in self.sides:
            order = np.argsort(side.time)
            curve = side.ratio(self.mass, side.time[order])
            found.append(side.end[order][np.searchsorted(-curve, probabilities - 1 - REACHED)])
        return np.array(found)


@dataclass(frozen=True, eq=False)
class ConditionalIntervals(Inference):
    """Wald's limits for R, by the delta method from the error of the `whole` curve."""

    steps: Conditional
    whole: Inference
    others: tuple[Inference, ...] = ()  # those of R under the whole curve's `alternatives`

    def flat(self, times: np.ndarray, start: float) -> np.ndarray:
        return self.whole.flat_within(times, start, self.steps.stop, self.steps.cause)

    def max_plot_times(self, method: str) -> int:
        return 300 if len(self.steps.mass) > 500 else super().max_plot_times(method)

    def wald(self, times: np.ndarray, start: float, z: float, transform: str) -> Limits:
        steps, ratio = self.steps, self.steps.bounds(times, start)
        vague, sd = ratio[0] < ratio[1], self._sd(steps.sides[0], times) * np.ones((2, 1))
        sd[1, vague] = self._sd(steps.sides[1], times[vague])
        sd[:, self.flat(times, start)] = np.nan
        reach = z * sd / np.where(ratio > 0, ratio, 1.0)
        limits = transformed(ratio, reach, "plain" if transform == "wald-2" else transform)
        own = np.where(vague | (ratio[0] == 0), np.nan, sd[0]), limits[0, 0], limits[1, 1]
        return Limits(*spanning(own, *(x.wald(times, start, z, transform) for x in self.others)))

    def area(self, time: float, query: Query) -> tuple[float, float, float]:
        steps, start = self.steps, query.start
        (least, one), (most, other) = (side.area(steps.mass, start, time) for side in steps.sides)
        gradient = (one + other)[:, None] / 2 / (time or 1)
        sd = float(time * np.sqrt(self.whole.mass_variance(gradient, start)[0]))
        sd = np.nan if self.flat(steps.spanned(np.array([start, time]), start), start).any() else sd
        longest = max(time - start, 0.0)
        own = sd, np.maximum(least - query.z * sd, 0.0), np.minimum(most + query.z * sd, longest)
        return spanning(own, *(x.area(time, query) for x in self.others))

    def _sd(self, side: Placement, times: np.ndarray) -> np.ndarray:
        if not len(times):
            return times
        mass, start = self.steps.mass, self.steps.start
        batches = np.array_split(times, min(1 + len(times) * len(mass) // BATCH, len(times)))
        found = [self.whole.mass_variance(side.gradients(mass, some), start) for some in batches]
        return np.sqrt(np.concatenate(found))


def conditioned(inference: Inference, query: Query, cause: int | None = None) -> Inference:
    """The inference that answers a query: that of R, unless the whole curve's own serves."""
    split = inference.steps.split
    if query.stop == np.inf and cause is None and (split is None or split.events is not None):
        return inference
    steps = Conditional.asked(inference.steps, query, cause)
    if not isinstance(inference, Bootstrap):
        others = tuple(conditioned(one, query, cause) for one in inference.alternatives())
        return ConditionalIntervals(steps, inference, others)
    resamples: list[Steps] = [Conditional.asked(one, query, cause) for one in inference.resamples]
    return Bootstrap(steps, conditioned(inference.original, query, cause), resamples)
