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
    return (opened - closed)[:-1].cumsum(dtype=np.longdouble).astype(float)
