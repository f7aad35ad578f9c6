"""Checks on the small arguments that many functions share."""

import numbers
import secrets
from collections.abc import Collection
from typing import Any

import numpy as np

from censoro.errors import DataError


def checked_times(times: Any, name: str = "times") -> np.ndarray:
    """One time or several, as a float array (time,)."""
    array = np.atleast_1d(np.asarray(times))
    if array.dtype.kind not in "iuf" or array.ndim != 1:
        raise ValueError(f"{name} must be a number or a list of numbers, not {times!r}.")
    wrong = ~((array >= 0) & np.isfinite(array))
    if wrong.any():
        raise ValueError(
            f"{name} must be finite and not negative, but holds {array[wrong][0]:g} at position "
            f"{wrong.argmax()}."
        )
    return array.astype(np.float64)


def checked_given(given: Any) -> float:
    """The time that a curve is conditioned on surviving; 0 for None."""
    if np.ndim(given) != 0:
        raise ValueError(f"given must be one number, not {given!r}.")
    return 0.0 if given is None else float(checked_times(given, "given")[0])


def checked_before(before: Any, start: float) -> float:
    """The time by which a curve is conditioned on having its event; inf for None."""
    if np.ndim(before) != 0:
        raise ValueError(f"before must be one number, not {before!r}.")
    if before is None or before == np.inf:
        return np.inf
    if (stop := float(checked_times(before, "before")[0])) <= max(start, 0.0):
        raise ValueError(f"before must be later than {max(start, 0.0):g}, but is {stop:g}.")
    return stop


def checked_level(level: Any) -> float:
    """The probability that an interval is to hold."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95 for 95%, not {level!r}.")
    return float(level)


def checked_count(count: Any, name: str, least: int) -> int:
    """A whole number of at least `least`."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or int(count) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}.")
    return int(count)


def checked_probabilities(probabilities: Any) -> np.ndarray:
    """One probability or several, as a float array."""
    array = np.atleast_1d(np.asarray(probabilities))
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not ((array > 0) & (array < 1)).all():
        raise ValueError(
            "Quantiles are asked for by P(T <= t), strictly between 0 and 1, such as 0.5 for the "
            f"median, not {probabilities!r}."
        )
    return array.astype(np.float64)


def checked_lattice(step: Any) -> float | None:
    """A step of time, or None."""
    if step is None:
        return None
    if isinstance(step, bool) or not isinstance(step, numbers.Real) or not 0 < float(step) < np.inf:
        raise DataError(f"lattice must be a positive step of time, such as 1, not {step!r}.")
    return float(step)


def checked_seed(seed: Any) -> int:
    """The seed, or a random one for None."""
    seed = secrets.randbits(32) if seed is None else checked_count(seed, "seed", 0)
    if seed >= 2**63:
        raise ValueError(f"seed must be below 2**63, not {seed}.")
    return int(seed)


def check_method(method: Any, methods: Collection[str], name: str = "method") -> None:
    """Refuse an unknown method."""
    if not isinstance(method, str) or method not in methods:
        raise ValueError(f"{name} must be one of {list(methods)}, not {method!r}.")
