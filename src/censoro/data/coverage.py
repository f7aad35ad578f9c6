"""The times that the data speak to."""

import numpy as np

from censoro.data.messages import exactly
from censoro.data.survival_data import SurvivalData


def unobserved_intervals(data: SurvivalData) -> np.ndarray:
    """The intervals (start, stop) in which nobody is under observation. The last runs to inf.

    Up to a finite cutoff, the absence of events is an observation too.
    """
    return _gaps(data, end_of_follow_up(data))


def end_of_follow_up(data: SurvivalData) -> np.ndarray:
    """The last time at which the hazard enters each row's likelihood."""
    last = np.where(np.isinf(data.right), data.left, data.right)
    return np.where(np.isinf(data.cutoff), last, data.cutoff)


def intervals_without_survivors(data: SurvivalData) -> np.ndarray:
    """The intervals (start, stop] that nobody is seen to live through, though some enter later."""
    if not data.entry.any():
        return np.zeros((0, 2))
    gaps = _gaps(data, np.where(data._exact, np.nextafter(data._start, 0), data._start))
    gaps[-1, 1] = data.entry[informative(data)].max(initial=0.0)
    return gaps[gaps[:, 0] < gaps[:, 1]]


def first_entry(data: SurvivalData) -> float:
    """When the first subject who says anything comes under observation."""
    return float(data.entry[informative(data)].min(initial=np.inf))


def last_cutoff(data: SurvivalData) -> float:
    """The latest event that could have been seen; inf unless every row is right-truncated."""
    counted = informative(data)
    return float(data.cutoff[counted].max()) if counted.any() else np.inf


def informative(data: SurvivalData) -> np.ndarray:
    """Which rows have a subject, and an event or some time at risk.

    An event that may lie anywhere between its entry and its cutoff says nothing of time.
    """
    return (data.weights > 0) & (data._exact | (data.right < data.cutoff) | (data._followed > 0))


def _gaps(data: SurvivalData, last: np.ndarray) -> np.ndarray:
    """The intervals that lie in no row's (entry, last]."""
    observed = informative(data) & (last > data.entry)
    order = np.argsort(data.entry[observed])
    start = np.maximum.accumulate(np.append(0.0, last[observed][order]))
    stop = np.append(data.entry[observed][order], np.inf)
    return np.c_[start, stop][start < stop]


def last_time(data: SurvivalData) -> float:
    """The largest finite end, or 0."""
    return float(data._distinct_ends().max(initial=0.0))


def typical_times(data: SurvivalData) -> np.ndarray:
    """The deciles of the subjects' finite, positive ends, without repeats; 1 if there are none."""
    ends = np.stack([data.left, data.right])
    weights = ((ends > 0) & (ends < np.inf)) * data._counts
    if not weights.any():
        return np.ones(1)
    ends, weights, deciles = ends[weights > 0], weights[weights > 0], np.arange(1, 10) / 10
    return np.unique(np.quantile(ends, deciles, method="inverted_cdf", weights=weights))


def later_times(data: SurvivalData, start: float) -> np.ndarray:
    """The typical times after `start`, or else the last that there is."""
    times = typical_times(data)
    return times[times > start] if times[-1] > start else np.array([max(start, last_time(data))])


def conditional_times(data: SurvivalData) -> dict[float, np.ndarray]:
    """Under late entry, the typical times grouped by a start from which they are well observed."""
    times = typical_times(data)
    if not data.entry.any():
        return {}
    starts = np.unique(np.r_[0.0, times[0], unobserved_intervals(data)[:, 1]])
    start = starts[np.searchsorted(starts, times) - 1]
    return {float(value): times[start == value] for value in np.unique(start[start > 0])}


def between(intervals: np.ndarray, start: float, times: np.ndarray) -> np.ndarray:
    """Those of the intervals (interval, 2) that lie partly between `start` and the last time."""
    low, high = intervals.T
    return intervals[np.maximum(low, start) < np.minimum(high, times.max(initial=0.0))]


def extrapolation(
    data: SurvivalData,
    times: np.ndarray,
    given: float,
    basis: str = "prior",
    before: float = np.inf,
) -> str | None:
    """Why S(times | given < T <= before) rests on the `basis`; None if the data speak to it all."""
    if (cutoff := last_cutoff(data)) < before:
        return (
            f"No event after {cutoff:g} could have been seen, so the chance of one, and with it "
            f"the whole curve, rests on the {basis}. For S(t | T <= {cutoff:g}), which does not, "
            f"pass before={exactly(cutoff)}."
        )
    if before < np.inf:  # the chance of an event by then is the divisor at every time
        times = np.array([before])
    crossed, latest = between(unobserved_intervals(data), given, times), times.max(initial=0.0)
    notes = []
    gaps = crossed[np.isfinite(crossed[:, 1])]
    if len(gaps):
        start, stop = gaps[-1].tolist()
        others = f", nor in {len(gaps) - 1} earlier gap(s)" if len(gaps) > 1 else ""
        notes.append(
            f"Nobody is under observation between {start:g} and {stop:g}{others}, so the chance "
            f"of surviving that time rests on the {basis}. For S(t | T > {stop:g}), which does "
            f"not, pass given={exactly(stop)}."
        )
    if len(gaps) < len(crossed):
        notes.append(
            f"The data end at {crossed[-1, 0]:g}, so the curve from there to {latest:g} rests on "
            f"the {basis}. Report earlier times, or compare {basis}s."
        )
    return " ".join(notes) or None
