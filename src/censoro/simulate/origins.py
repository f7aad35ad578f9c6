"""The schemes in which the origin is censored too."""

import numbers
from typing import Any

import numpy as np

from censoro.arguments import checked_count
from censoro.data import CensoredOriginData
from censoro.errors import ModelError
from censoro.simulate.cohort import first_seen
from censoro.simulate.draws import durations, probability


def censored_origin(
    origin: Any,
    duration: Any,
    n: int,
    *,
    censored: float = 0.0,
    widths: Any = (0.3, 0.3, 0.2, 0.1, 0.1),
    seed: Any = None,
) -> CensoredOriginData:
    """Interval-censor each origin by visits at whole times, and see the end exactly.

    A duration is a number, one number per subject, a lifetime, or a NumPyro or SciPy distribution.

    Args:
        origin: The calendar time of the origin, given as a duration is.
        duration: The duration from there to the end.
        n: The number of subjects.
        censored: The share of ends that are right-censored. The study closes at the last end seen.
        widths: The probabilities that an origin's window is 1, 2, ... units wide.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        `CensoredOriginData` with a row for each subject.

    Example:
        >>> origin, duration = cs.Weibull(8.0, 3.0), cs.Exponential(0.2)
        >>> cs.simulate.censored_origin(origin, duration, 50, censored=0.2, seed=0)
        CensoredOriginData(50 rows: 50 origins and 40 ends seen; continuous time)
    """
    rng, n = np.random.default_rng(seed), checked_count(n, "n", 1)
    start = durations(rng, origin, "origin", n)
    end = start + durations(rng, duration, "duration", n)
    chances = np.asarray(widths, float)
    if chances.ndim != 1 or not ((chances >= 0).all() and abs(chances.sum() - 1) < 1e-8):
        raise ModelError(f"widths must be a list of probabilities that sum to 1, not {widths!r}.")
    seen = n - round(n * probability(censored, "censored"))
    if not (np.isfinite(start).all() and 0 < seen <= np.isfinite(end).sum()):
        raise ModelError(
            "Every subject needs an origin, and the study must close at some subject's end. Use "
            "other distributions, or another censored share."
        )
    width = 1 + rng.choice(len(chances), n, p=chances)
    right, closing = np.ceil(start) + rng.integers(width), np.sort(end)[seen - 1]
    windows = np.maximum(right - width, 0), right
    return CensoredOriginData.from_events(*windows, np.minimum(end, closing), end <= closing)


def outbreak(
    origin: Any, duration: Any, n: int, cutoff: Any, *, width: float = 1.0, seed: Any = None
) -> CensoredOriginData:
    """Record the day of each origin and of each end, and see only cases that end by the cutoff.

    A duration is a number, one number per subject, a lifetime, or a NumPyro or SciPy distribution.

    Args:
        origin: The calendar time of the origin, such as infection, given as a duration is. It
            describes all cases, seen or not.
        duration: The duration from there to the end, such as the onset of symptoms.
        n: The number of cases that are seen.
        cutoff: The calendar time by which an end must come, given as a duration is.
        width: Both times are recorded in the windows (0, width], (width, 2 width] and so on.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        `CensoredOriginData` with a row for each case that is seen.

    Example:
        >>> infection, incubation = cs.Weibull(30.0, 4.0), cs.Weibull(6.0, 2.0)
        >>> cs.simulate.outbreak(infection, incubation, 50, cutoff=28, seed=0)
        CensoredOriginData(50 rows: 50 origins and 50 ends seen; 50 with a cutoff; continuous time)
    """
    rng, n = np.random.default_rng(seed), checked_count(n, "n", 1)
    if not isinstance(width, numbers.Real) or not 0 < float(width) < np.inf:
        raise ModelError(f"width must be a positive number, such as 1 for days, not {width!r}.")

    def candidates(*shape: int) -> tuple[np.ndarray, list[np.ndarray]]:
        start = durations(rng, origin, "origin", *shape)
        end = start + durations(rng, duration, "duration", *shape)
        limit = durations(rng, cutoff, "cutoff", *shape)
        return (end <= limit) & (end < np.inf), [start, end, limit]

    start, end, limit = first_seen(candidates, n)
    first, last = (np.maximum(np.ceil(time / width), 1) for time in (start, end))
    windows = (width * edge for edge in (first - 1, first, last - 1, last))
    return CensoredOriginData(*windows, cutoff=limit)
