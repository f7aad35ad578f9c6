"""A survival curve whose mass lies within disjoint intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from censoro.data import SurvivalData
from censoro.data.labels import UNKNOWN

# How far S may be above 1 - p and still count as having reached it: the solvers' accuracy.
REACHED = 1e-8


def rounding(times: np.ndarray, offset: float) -> np.ndarray:
    """The rounding error of times that are differences from other times of up to `offset`."""
    return 8 * np.finfo(float).eps * (times + offset)


class Masses(NamedTuple):
    """The parts of a curve's intervals, each with one cause. Those of two causes may overlap."""

    left: np.ndarray  # (mass,), in order
    right: np.ndarray
    cause: np.ndarray  # its position among the causes, or `UNKNOWN`
    interval: np.ndarray  # the curve's interval that holds it
    share: np.ndarray  # of that interval's mass
    events: np.ndarray | None = None  # if the shares are the proportions of these counts


@dataclass(frozen=True, eq=False)
class Steps:
    """The intervals in order, and the hazard increment of each: how much -log S grows in it.

    Node k is the time between the intervals k - 1 and k. The last increment that is not 0 is
    infinite. Under late entry an earlier one may be too, and the curve given survival past it still
    exists.
    """

    left: np.ndarray  # (interval,); equal to `right` for a point
    right: np.ndarray
    increments: np.ndarray
    closed: Literal["right", "both"] = "right"
    offset: float | None = None  # if the ends are rounded differences, from times up to this size
    split: Masses | None = None  # unless each interval is one mass of no known cause

    @classmethod
    def completed(
        cls, left: np.ndarray, right: np.ndarray, increments: np.ndarray, last: float, closed: str
    ) -> "Steps":
        """From intervals (left, right], with what is left over placed after the time `last`."""
        if not (len(increments) and np.isinf(increments[-1]) and right[-1] >= last):
            left, right = np.r_[left, last], np.r_[right, np.inf]
            increments = np.r_[increments, np.inf]
        if closed == "right":
            return cls(left, right, increments)
        return cls(np.minimum(np.nextafter(left, np.inf), right), right, increments, "both")

    @classmethod
    def of(cls, data: SurvivalData, weights: np.ndarray, *intervals: np.ndarray) -> "Steps":
        """From (left, right, increments), completed after the last time anybody is seen alive."""
        left, right, increments = intervals
        last = data._start[(weights > 0) & (data._followed > 0)].max(initial=0.0)
        return cls.completed(left, right, increments, last, data.closed)

    @cached_property
    def hazard(self) -> np.ndarray:
        """The sum of the finite increments before each node."""
        finite = np.where(np.isinf(self.increments), 0.0, self.increments)
        return np.r_[0.0, finite].cumsum(dtype=np.longdouble).astype(float)

    @cached_property
    def ended(self) -> np.ndarray:
        """The number of infinite increments before each node."""
        return np.r_[0, np.isinf(self.increments).cumsum()]

    def ratio(self, after: np.ndarray, since: np.ndarray | int) -> np.ndarray:
        """The chance of reaching the nodes `after` from the nodes `since`."""
        whole = self.ended[after] == self.ended[since]
        return np.where(whole, np.exp(self.hazard[since] - self.hazard[after]), 0.0)

    @cached_property
    def parts(self) -> Masses:
        """The masses that make up the intervals."""
        if self.split is not None:
            return self.split
        size = len(self.left)
        return Masses(self.left, self.right, np.full(size, UNKNOWN), np.arange(size), np.ones(size))

    def masses(self, start: float) -> np.ndarray:
        """The probability of each of the `parts`, given the intervals that are over by `start`."""
        since, nodes = self.since(start)[0], np.arange(len(self.increments))
        reached = self.ratio(np.maximum(nodes, since), since) * (nodes >= since)
        return (reached * -np.expm1(-self.increments))[self.parts.interval] * self.parts.share

    @property
    def ends(self) -> np.ndarray:
        """The times at or just after which a bound of the curve can change."""
        return np.r_[self.left, self.right]

    @property
    def origin(self) -> float:
        """The `start` that conditions on nothing: 0, or just before it if there is mass at 0."""
        return -float(np.finfo(float).tiny) if self.right[0] == 0 else 0.0

    def outlasts(self, start: float) -> bool:
        """Whether there is mass after `start`."""
        return bool(self.ended[self.counts(np.array(start))[0]] < self.ended[-1])

    def counts(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many intervals lie wholly at or before each time, and how many do in part."""
        slack = 0.0 if self.offset is None else rounding(times, self.offset)
        passed = np.searchsorted(self.right, times + slack, "right")
        if self.closed == "both":
            return passed, np.searchsorted(self.left, times + slack, "right")
        return passed, np.maximum(passed, np.searchsorted(self.left, times - slack))

    def since(self, start: float) -> tuple[int, int]:
        """The fewest and the most intervals that can be over by `start`, with mass left."""
        passed, reached = map(int, self.counts(np.array(start)))
        return passed, reached if self.ended[reached] == self.ended[passed] else passed

    def extremes(self, times: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray]:
        """The nodes `after` and `since`, each (2, time), of the least S and of the most."""
        (passed, reached), (fewest, most) = self.counts(times), self.since(start)
        after = np.stack([np.where(times > start, reached, fewest), np.maximum(passed, most)])
        return after, np.broadcast_to([[fewest], [most]], after.shape)

    def bounds(self, times: np.ndarray, start: float) -> np.ndarray:
        """The least and the most (2, time) that S(times | T > start) can be."""
        return self.ratio(*self.extremes(times, start))

    def beyond(self, times: np.ndarray) -> np.ndarray:
        """Whether each time lies in an interval that has no end."""
        passed, reached = self.counts(times)
        return (passed < reached) & np.isinf(self.right[reached - 1])

    def pieces(self, time: float, start: float) -> np.ndarray:
        """The area (2, node) under the least and the most curve, from `start` to `time`."""
        nodes, areas = np.arange(len(self.increments) + 1), []
        for ends, since in zip((self.left, self.right), self.since(start), strict=True):
            edges = np.clip(np.r_[start, ends, np.inf], start, max(start, time))
            areas.append(np.diff(edges) * self.ratio(np.maximum(nodes, since), since))
        return np.array(areas)

    def means(self, times: np.ndarray, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """The finite time at which each restricted mean ends, and its bounds (2, time).

        The most that the mean of T can be is inf, unless the curve reaches 0.
        """
        ends, horizons = np.r_[start, self.ends], np.minimum(times, stop)
        horizons = np.where(np.isinf(horizons), ends[np.isfinite(ends)].max(), horizons)
        areas = [self.pieces(time, start).sum(1) for time in horizons]
        bounds = np.minimum(horizons, start) + np.reshape(areas, (-1, 2)).T
        bounds[1, np.isinf(times) & (self.bounds(horizons, start)[1] > 0)] = np.inf
        return horizons, bounds

    def quantiles(self, probabilities: np.ndarray, start: float) -> np.ndarray:
        """The times (2, probability) at which the least and the most curve reach 1 - p."""
        nodes, found = np.arange(1, len(self.increments) + 1), []
        for ends, since in zip((self.left, self.right), self.since(start), strict=True):
            curve = self.ratio(np.maximum(nodes, since), since)
            index = np.maximum(np.searchsorted(-curve, probabilities - 1 - REACHED), since)
            found.append(np.maximum(ends[index], start))
        return np.array(found)

    def spanned(self, times: np.ndarray | None, start: float) -> np.ndarray:
        """The times, and both sides of each end among them. By default they span all the ends."""
        ends = np.unique(np.r_[start, self.ends])
        ends = ends[(ends >= start) & np.isfinite(ends)]
        if times is None:
            times = np.array([start, 1.05 * ends[-1] or 1.0])
        ends = np.unique(np.r_[times, ends, self.beside(ends[1:], -1), self.beside(ends, 1)])
        return ends[(ends >= times.min(initial=np.inf)) & (ends <= times.max(initial=0.0))]

    def beside(self, ends: np.ndarray, side: int) -> np.ndarray:
        """The times just after `ends` if `side` is 1, or just before if it is -1."""
        if self.offset is None:
            return np.nextafter(ends, side * np.inf)
        return ends + side * 4 * rounding(ends, self.offset) + side * np.finfo(float).tiny
