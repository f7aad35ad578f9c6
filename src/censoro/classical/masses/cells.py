"""The intervals and causes on which the NPMLE can put mass, under any truncation.

Times are replaced by ranks, as in `turnbull.cells`. A row's event is in one run of ranks, and the
row is seen only because that event is in another, its window (entry, cutoff]. A mass gains by
moving into an event's run or out of a window. So it belongs between a left end or a cutoff and the
next right end or entry (Frydman, 1994; Alioum and Commenges, 1996).

Each cause has such cells of its own, from the rows that can be of that cause (Hudgens, Satten and
Longini, 2001), so those of two causes may overlap. A cell that meets no row of known cause serves
every cause equally, and its cause is unknown.
"""

from typing import NamedTuple

import numpy as np

from censoro.classical.runs import innermost_runs
from censoro.data import SurvivalData, coverage
from censoro.data.labels import UNKNOWN
from censoro.errors import DataError


class Runs(NamedTuple):
    """Runs of ranks low, ..., stop - 1, each with a cause or `UNKNOWN`."""

    low: np.ndarray
    stop: np.ndarray
    cause: np.ndarray

    def chosen(self, which: np.ndarray) -> "Runs":
        """Those at a mask or at positions."""
        return Runs(*(column[which] for column in self))

    def meet(self, others: "Runs") -> np.ndarray:
        """Whether each shares a rank with one of the `others`."""
        begun = np.searchsorted(np.sort(others.low), self.stop)
        return begun > np.searchsorted(np.sort(others.stop), self.low, "right")


class Rows(NamedTuple):
    """The rows of a data set, in ranks."""

    times: np.ndarray  # (time,), from 0 to inf
    events: Runs
    windows: Runs

    @classmethod
    def of(cls, data: SurvivalData) -> "Rows":
        columns = data._start, data.right, data.entry, data.cutoff
        times = np.unique(np.r_[0.0, np.inf, np.concatenate(columns)])
        start, right, entry, cutoff = (2 * np.searchsorted(times, ends) + 1 for ends in columns)
        unknown = np.full(len(data), UNKNOWN)
        events = Runs(start - data._exact, right, unknown if data._cause is None else data._cause)
        return cls(times, events, Runs(entry, cutoff, unknown))

    @property
    def informative(self) -> np.ndarray:
        """Which rows say more than that the event is in their window."""
        return (np.array(self.events) != np.array(self.windows)).any(0)

    def ends(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        """The intervals (left, right] that the runs make up."""
        return self.times[runs.low // 2], self.times[runs.stop // 2]


def telling_rows(data: SurvivalData) -> np.ndarray:
    """Which rows have a subject, and say more than that it was seen. Under cutoffs some must."""
    truncated = (data.weights > 0) & np.isfinite(data.cutoff)
    if not truncated.any():
        return coverage.informative(data)
    if not (telling := (data.weights > 0) & Rows.of(data).informative).any():
        raise DataError(
            "Every row's interval runs from its entry to its cutoff, so it says only that the row "
            "was seen. Check that cutoff is the last time at which an event could have been seen."
        )
    return telling


def candidate_cells(events: Runs, windows: Runs) -> Runs:
    """The cells, in order of their first ranks."""
    unknown, parts = events.cause == UNKNOWN, []
    for cause in np.unique(events.cause).tolist():
        own = events.cause == cause
        rows = events.chosen(own | unknown)
        beyond = windows.stop.max() + 1
        low, stop = innermost_runs(
            np.r_[rows.low, windows.stop], np.r_[rows.stop, windows.low, beyond]
        )
        cells = Runs(low, stop, np.full(len(low), cause))
        kept = cells.meet(events.chosen(own))
        if cause == UNKNOWN:
            kept &= ~cells.meet(events.chosen(~unknown))
        parts.append(cells.chosen(kept))
    cells = Runs(*np.concatenate(parts, axis=1))
    return cells.chosen(np.argsort(cells.low, kind="stable"))
