"""Sums over runs of consecutive cells."""

import numpy as np


def run_sums(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The total of the cells first, ..., stop - 1."""
    # The extra digits keep a small value from being lost in the difference of two large sums.
    exact = np.concatenate([[0.0], values]).cumsum(dtype=np.longdouble)
    coarse = exact.astype(float)
    fine = (exact - coarse).astype(float)
    return (coarse[stop] - coarse[first]) + (fine[stop] - fine[first])


def cover_sums(values: np.ndarray, first: np.ndarray, stop: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` cells, the total value of the runs that hold it."""
    opened, closed = (np.bincount(end, values, size + 1) for end in (first, stop))
    # Summing inwards from both ends keeps the rounding of large totals out of the small ones.
    sizes, change = (np.abs(opened) + np.abs(closed)).cumsum(), opened - closed
    middle = int(np.searchsorted(sizes, sizes[-1] / 2)) if np.isfinite(sizes[-1]) else 0
    halves = (
        change[:middle].cumsum(dtype=np.longdouble),
        change[:middle:-1].cumsum(dtype=np.longdouble),
    )
    return np.concatenate([halves[0], -halves[1][::-1]]).astype(float)
