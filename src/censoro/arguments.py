"""Checks on the small arguments that many functions share."""

import numbers
from typing import Any

import numpy as np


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


def checked_time(time: Any, name: str) -> float:
    """One time."""
    if np.ndim(time) != 0:
        raise ValueError(f"{name} must be one number, not {time!r}.")
    return float(checked_times(time, name)[0])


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
