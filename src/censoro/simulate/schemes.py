"""The observation schemes."""

import numbers
from typing import Any

import numpy as np

from censoro.arguments import checked_count, checked_times
from censoro.data import CensoredOriginData, SurvivalData
from censoro.errors import ModelError
from censoro.lifetimes import Lifetime
from censoro.simulate.draws import durations, event_times


def _cohort(
    lifetime: Lifetime, n: int, entry: Any, seed: Any
) -> tuple[np.random.Generator, np.ndarray, np.ndarray]:
    """The generator, and each subject's entry and event time."""
    rng = np.random.default_rng(seed)
    entry = durations(rng, entry, "entry", checked_count(n, "n", 1))
    return rng, entry, event_times(rng, lifetime, entry)


def right_censored(
    lifetime: Lifetime, n: int, censoring: Any, *, entry: Any = 0.0, seed: Any = None
) -> SurvivalData:
    """Follow each subject for the duration `censoring`: type I if fixed, else random censoring."""
    rng, entry, event = _cohort(lifetime, n, entry, seed)
    end = entry + durations(rng, censoring, "censoring", n)
    return SurvivalData.from_events(np.minimum(event, end), event <= end, entry=entry)


def until_events(
    lifetime: Lifetime, n: int, events: int, *, entry: Any = 0.0, seed: Any = None
) -> SurvivalData:
    """Type II censoring: follow all subjects together until `events` of them have had the event."""
    _, entry, event = _cohort(lifetime, n, entry, seed)
    if checked_count(events, "events", 1) > np.isfinite(event).sum():
        raise ModelError(
            f"Only {np.isfinite(event).sum()} of the {n} subjects ever have the event, so the "
            f"study would never see {events}. Ask for fewer events, or more subjects."
        )
    followed = np.sort(event - entry)[events - 1]
    seen = event - entry <= followed
    return SurvivalData.from_events(np.where(seen, event, entry + followed), seen, entry=entry)


def current_status(
    lifetime: Lifetime, n: int, inspection: Any, *, entry: Any = 0.0, seed: Any = None
) -> SurvivalData:
    """Inspect each subject once, after the duration `inspection`."""
    rng, entry, event = _cohort(lifetime, n, entry, seed)
    time = entry + durations(rng, inspection, "inspection", n)
    return SurvivalData.from_current_status(time, event <= time, entry=entry)


def doubly_censored(
    lifetime: Lifetime, n: int, start: Any, length: Any, *, entry: Any = 0.0, seed: Any = None
) -> SurvivalData:
    """See the event exactly within a window, which opens after `start` and lasts for `length`."""
    rng, entry, event = _cohort(lifetime, n, entry, seed)
    opens = entry + durations(rng, start, "start", n)
    closes = opens + durations(rng, length, "length", n)
    return SurvivalData.from_doubly_censored(
        np.clip(event, opens, closes),
        left_censored=event <= opens,
        right_censored=event > closes,
        entry=entry,
    )


def interval_censored(
    lifetime: Lifetime,
    n: int,
    *,
    gap: Any = None,
    visits: Any = None,
    schedule: Any = None,
    missed: float = 0.0,
    exact: float = 0.0,
    entry: Any = 0.0,
    seed: Any = None,
) -> SurvivalData:
    """Bracket each event by the visits on either side of it.

    Args:
        gap: The duration from each visit to the next, drawn afresh each time.
        visits: With `gap`, the number of visits: fixed for case k, random for the mixed case.
        schedule: Instead of those two, the times since entry at which all subjects are due.
        missed: The probability of missing each visit.
        exact: The probability that an event before the last visit is seen exactly, which gives
            partly interval-censored data.
    """
    rng, entry, event = _cohort(lifetime, n, entry, seed)
    if not (gap is None) == (visits is None) == (schedule is not None):
        raise ModelError("Give either both gap and visits, or else a schedule.")
    if schedule is None:
        count = durations(rng, visits, "visits", n)
        if not np.isfinite(count).all() or (count % 1).any():
            raise ModelError(f"visits must be whole numbers, but came from {visits!r}.")
        most = int(count.max())
        due = entry + durations(rng, gap, "gap", most, n).cumsum(0)
        kept = np.arange(most)[:, None] < count
    else:
        due = entry + checked_times(schedule, "schedule")[:, None]
        kept = np.ones(due.shape, bool)
    kept &= np.isfinite(due) & (rng.random(due.shape) >= _probability(missed, "missed"))

    left = due.max(0, where=kept & (due < event), initial=0.0)
    right = due.min(0, where=kept & (due >= event), initial=np.inf)
    left = np.where(np.isinf(right), np.maximum(left, entry), left)
    seen = np.isfinite(right) & (rng.random(n) < _probability(exact, "exact"))
    return SurvivalData(np.where(seen, event, left), np.where(seen, event, right), entry=entry)


def censored_origin(
    origin: Any,
    duration: Any,
    n: int,
    *,
    censored: float = 0.0,
    widths: Any = (0.3, 0.3, 0.2, 0.1, 0.1),
    seed: Any = None,
) -> CensoredOriginData:
    """Bracket each origin by visits at whole times, some of them missed, and see the end exactly.

    Args:
        origin: The calendar time of the origin, given as a duration is.
        duration: The time from there to the end.
        censored: The share of ends that are right-censored, by closing the study at the last other.
        widths: The probabilities that an origin's window is 1, 2, ... units wide.
    """
    rng, n = np.random.default_rng(seed), checked_count(n, "n", 1)
    start = durations(rng, origin, "origin", n)
    end = start + durations(rng, duration, "duration", n)
    chances = np.asarray(widths, float)
    if chances.ndim != 1 or not ((chances >= 0).all() and abs(chances.sum() - 1) < 1e-8):
        raise ModelError(f"widths must be a list of probabilities that sum to 1, not {widths!r}.")
    seen = n - round(n * _probability(censored, "censored"))
    if not (np.isfinite(start).all() and 0 < seen <= np.isfinite(end).sum()):
        raise ModelError(
            "Every subject needs an origin, and the study must close at some subject's end. Use "
            "other laws, or another censored share."
        )
    width = 1 + rng.choice(len(chances), n, p=chances)
    right, closing = np.ceil(start) + rng.integers(width), np.sort(end)[seen - 1]
    windows = np.maximum(right - width, 0), right
    return CensoredOriginData.from_events(*windows, np.minimum(end, closing), end <= closing)


def _probability(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise ModelError(f"{name} must be a probability from 0 to 1, not {value!r}.")
    return float(value)
