"""Sums over runs of times without a subtraction, since relative risks can differ vastly."""

import numpy as np


class Spans:
    """Runs first, ..., stop - 1 of `size` times.

    A run is split where it crosses the boundary between two blocks whose length is a power of 2.
    It is then the end of one block and the start of the next, and both are cumulative sums.
    """

    def __init__(self, first: np.ndarray, stop: np.ndarray, size: int) -> None:
        self.size, self.count = size, len(first)
        last, whole = stop - 1, int(size).bit_length()
        level = np.frexp(first ^ last)[1] - 1  # -1 for a run of one time
        level = np.where(stop > first, np.where(first == 0, whole, level), -2)
        self.parts = []
        for k in np.unique(level[level > -2]).tolist():
            rows = np.flatnonzero(level == k)
            crossing = first[rows] if 0 <= k < whole else None
            self.parts.append((min(2 ** max(k, 0), size), rows, crossing, last[rows]))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each run's sum of values (time,)."""
        found = np.zeros(self.count)
        for block, rows, first, last in self.parts:
            found[rows] = _within(values, block, 1)[last]
            if first is not None:
                found[rows] += _within(values, block, -1)[first]
        return found

    def cover(self, values: np.ndarray) -> np.ndarray:
        """Each time's sum of the values (run,) of the runs that hold it."""
        found = np.zeros(self.size)
        for block, rows, first, last in self.parts:
            found += _within(np.bincount(last, values[rows], self.size), block, -1)
            if first is not None:
                found += _within(np.bincount(first, values[rows], self.size), block, 1)
        return found


def _within(values: np.ndarray, block: int, way: int) -> np.ndarray:
    """Cumulative sums within each block: forwards if `way` is 1, and backwards if it is -1."""
    blocks = np.concatenate([values, np.zeros(-len(values) % block)]).reshape(-1, block)
    return blocks[:, ::way].cumsum(1)[:, ::way].ravel()[: len(values)]
