"""The schemes by which a study observes a time from a known origin."""

from typing import Any

import numpy as np

from censoro.arguments import checked_count, checked_times
from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.lifetimes import Lifetime
from censoro.simulate.cohort import draw_cohort
from censoro.simulate.draws import durations, probability


def right_censored(
    lifetime: Lifetime,
    n: int,
    censoring: Any,
    *,
    entry: Any = 0.0,
    cutoff: Any = np.inf,
    unknown_cause: float = 0.0,
    seed: Any = None,
) -> SurvivalData:
    """Follow each subject for a time: type I censoring if it is fixed, else random censoring.

    A duration is a number, one number per subject, a lifetime, or a NumPyro or SciPy distribution.

    Args:
        lifetime: The distribution of the event times.
        n: The number of subjects.
        censoring: The duration from entry to the end of follow-up.
        entry: Each subject's time of entry, given as a duration is. Its event comes after that.
        cutoff: Given as `entry` is. Only subjects whose event comes by then are kept, up to `n`.
        unknown_cause: With `CompetingRisks`, the probability that an event's cause is not known.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        `SurvivalData` with a row for each subject.

    Example:
        >>> truth = cs.Weibull(scale=1.0, shape=2.0)
        >>> cs.simulate.right_censored(truth, 50, censoring=1.0, seed=0)
        SurvivalData(50 rows: 28 exact, 0 left-censored, 22 right-censored, 0 interval-censored; 0
        entering late)
    """
    cohort = draw_cohort(lifetime, n, entry, cutoff, unknown_cause, seed)
    end = cohort.entry + durations(cohort.rng, censoring, "censoring", n)
    return cohort.followed_until(end, cohort.event <= end)


def until_events(
    lifetime: Lifetime,
    n: int,
    events: int,
    *,
    entry: Any = 0.0,
    cutoff: Any = np.inf,
    unknown_cause: float = 0.0,
    seed: Any = None,
) -> SurvivalData:
    """Type II censoring: follow all subjects together until enough have had the event.

    A duration is a number, one number per subject, a lifetime, or a NumPyro or SciPy distribution.

    Args:
        lifetime: The distribution of the event times.
        n: The number of subjects.
        events: The number of events at which the study stops.
        entry: Each subject's time of entry, given as a duration is. Its event comes after that.
        cutoff: Given as `entry` is. Only subjects whose event comes by then are kept, up to `n`.
        unknown_cause: With `CompetingRisks`, the probability that an event's cause is not known.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        `SurvivalData` with a row for each subject.

    Example:
        >>> truth = cs.Weibull(scale=1.0, shape=2.0)
        >>> cs.simulate.until_events(truth, 50, events=20, seed=0)
        SurvivalData(50 rows: 20 exact, 0 left-censored, 30 right-censored, 0 interval-censored; 0
        entering late)
    """
    cohort = draw_cohort(lifetime, n, entry, cutoff, unknown_cause, seed)
    entry, event = cohort.entry, cohort.event
    if checked_count(events, "events", 1) > np.isfinite(event).sum():
        raise ModelError(
            f"Only {np.isfinite(event).sum()} of the {n} subjects ever have the event, so the "
            f"study would never see {events}. Ask for fewer events, or more subjects."
        )
    followed = np.sort(event - entry)[events - 1]
    return cohort.followed_until(entry + followed, event - entry <= followed)


def current_status(
    lifetime: Lifetime,
    n: int,
    inspection: Any,
    *,
    entry: Any = 0.0,
    cutoff: Any = np.inf,
    unknown_cause: float = 0.0,
    seed: Any = None,
) -> SurvivalData:
    """Inspect each subject once, and see whether the event has happened.

    A duration is a number, one number per subject, a lifetime, or a NumPyro or SciPy distribution.

    Args:
        lifetime: The distribution of the event times.
        n: The number of subjects.
        inspection: The duration from entry to the inspection.
        entry: Each subject's time of entry, given as a duration is. Its event comes after that.
        cutoff: Given as `entry` is. Only subjects whose event comes by then are kept, up to `n`.
        unknown_cause: With `CompetingRisks`, the probability that an event's cause is not known.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        `SurvivalData` with a row for each subject.

    Example:
        >>> truth = cs.Weibull(scale=1.0, shape=2.0)
        >>> cs.simulate.current_status(truth, 50, inspection=cs.Exponential(1.0), seed=0)
        SurvivalData(50 rows: 0 exact, 29 left-censored, 21 right-censored, 0 interval-censored; 0
        entering late)
    """
    cohort = draw_cohort(lifetime, n, entry, cutoff, unknown_cause, seed)
    time = cohort.entry + durations(cohort.rng, inspection, "inspection", n)
    ends = SurvivalData.from_current_status(time, cohort.event <= time)
    return cohort.recorded(ends.left, ends.right)


def doubly_censored(
    lifetime: Lifetime,
    n: int,
    start: Any,
    length: Any,
    *,
    entry: Any = 0.0,
    cutoff: Any = np.inf,
    unknown_cause: float = 0.0,
    seed: Any = None,
) -> SurvivalData:
    """See the event exactly within a window, and otherwise only whether it is before or after.

    A duration is a number, one number per subject, a lifetime, or a NumPyro or SciPy distribution.

    Args:
        lifetime: The distribution of the event times.
        n: The number of subjects.
        start: The duration from entry until the window opens.
        length: The duration for which it stays open.
        entry: Each subject's time of entry, given as a duration is. Its event comes after that.
        cutoff: Given as `entry` is. Only subjects whose event comes by then are kept, up to `n`.
        unknown_cause: With `CompetingRisks`, the probability that an event's cause is not known.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        `SurvivalData` with a row for each subject.

    Example:
        >>> truth = cs.Weibull(scale=1.0, shape=2.0)
        >>> cs.simulate.doubly_censored(truth, 50, start=0.5, length=1.0, seed=0)
        SurvivalData(50 rows: 34 exact, 9 left-censored, 7 right-censored, 0 interval-censored; 0
        entering late)
    """
    cohort = draw_cohort(lifetime, n, entry, cutoff, unknown_cause, seed)
    opens = cohort.entry + durations(cohort.rng, start, "start", n)
    closes = opens + durations(cohort.rng, length, "length", n)
    ends = SurvivalData.from_doubly_censored(
        np.clip(cohort.event, opens, closes),
        left_censored=cohort.event <= opens,
        right_censored=cohort.event > closes,
    )
    return cohort.recorded(ends.left, ends.right)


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
    cutoff: Any = np.inf,
    unknown_cause: float = 0.0,
    seed: Any = None,
) -> SurvivalData:
    """See only between which two visits each event lies.

    A duration is a number, one number per subject, a lifetime, or a NumPyro or SciPy distribution.

    Args:
        lifetime: The distribution of the event times.
        n: The number of subjects.
        gap: The duration from each visit to the next, drawn afresh each time.
        visits: With `gap`, the number of visits: fixed for case k, random for the mixed case.
        schedule: Instead of those two, the times since entry at which all subjects are due.
        missed: The probability of missing each visit.
        exact: The probability that an event before the last visit is seen exactly, which gives
            partly interval-censored data.
        entry: Each subject's time of entry, given as a duration is. Its event comes after that.
        cutoff: Given as `entry` is. Only subjects whose event comes by then are kept, up to `n`.
        unknown_cause: With `CompetingRisks`, the probability that an event's cause is not known.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        `SurvivalData` with a row for each subject.

    Example:
        >>> truth = cs.Weibull(scale=1.0, shape=2.0)
        >>> cs.simulate.interval_censored(truth, 50, schedule=[0.5, 1.0, 1.5], seed=0)
        SurvivalData(50 rows: 0 exact, 9 left-censored, 7 right-censored, 34 interval-censored; 0
        entering late)
    """
    cohort = draw_cohort(lifetime, n, entry, cutoff, unknown_cause, seed)
    rng, entry, event = cohort.rng, cohort.entry, cohort.event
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
    kept &= np.isfinite(due) & (rng.random(due.shape) >= probability(missed, "missed"))

    left = due.max(0, where=kept & (due < event), initial=0.0)
    right = due.min(0, where=kept & (due >= event), initial=np.inf)
    left = np.where(np.isinf(right), np.maximum(left, entry), left)
    seen = np.isfinite(right) & (rng.random(n) < probability(exact, "exact"))
    return cohort.recorded(np.where(seen, event, left), np.where(seen, event, right))
