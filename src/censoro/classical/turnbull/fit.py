"""From rows to the curve of greatest likelihood."""

from typing import NamedTuple

import numpy as np

from censoro.classical.steps import Steps
from censoro.classical.turnbull.cells import Cells, Places, cells_of, places_of
from censoro.classical.turnbull.climb import Summit, climb
from censoro.data import SurvivalData


class Fit(NamedTuple):
    places: Places
    cells: Cells
    summit: Summit
    steps: Steps
    cell: np.ndarray  # (interval,): the cell that each finite fall of the steps is in; else -1
    share: np.ndarray  # (interval,): its share of that cell's fall

    @property
    def log_likelihood(self) -> float:
        return self.cells.likelihood.value(self.summit.falls)


def maximum(data: SurvivalData, places: Places, max_iterations: int, weights: np.ndarray) -> Fit:
    """The NPMLE of the data's rows under these `weights`."""
    cells = cells_of(places, weights, places.exposure(weights))
    summit = climb(cells.likelihood, max_iterations)
    cell, low, high, falls = _fallen(cells, summit.falls)
    steps = Steps.completed(*places.ends(low, high), falls, places.last(weights), data.closed)
    cell = np.pad(cell, (0, len(steps.falls) - len(cell)), constant_values=-1)
    return Fit(places, cells, summit, steps, cell, np.ones(len(cell)))


def with_middles(data: SurvivalData) -> tuple[Places, np.ndarray]:
    """The places, cut also at the middle of each row's interval; and the place of each middle."""
    middle = np.where(np.isfinite(data.right), data._start + data._width / 2, 0.0)
    middle = np.where(middle > data._start, middle, np.where(middle > 0, data.right, 0.0))
    places = places_of(data)
    times = np.union1d(places.times, middle)
    moved = 2 * np.searchsorted(times, places.times)
    entry, low, stop = (moved[ends // 2] + ends % 2 for ends in places[1:])
    return (
        Places(times, entry, low, np.where(places.stop < 0, -1, stop)),
        2 * np.searchsorted(times, middle),
    )


def self_consistent(
    data: SurvivalData, places: Places, middle: np.ndarray, max_iterations: int, weights: np.ndarray
) -> Fit:
    """Shen's estimator: the limit of his iteration from the product limit of the rows' middles.

    That iteration is EM, so it leaves the mass on the middles and climbs to the greatest likelihood
    among such curves. Middles that no row tells apart keep the proportions they start in.
    """
    exposure = places.exposure(weights)
    subjects = np.bincount(middle, weights * (places.stop > 0), len(exposure))
    cells = cells_of(places, weights, exposure, allowed=subjects > 0)
    summit = climb(cells.likelihood, max_iterations)
    cell, low, high, falls = _fallen(cells, summit.falls)

    points = np.flatnonzero(subjects)
    owner = np.searchsorted(low, points, "right") - 1
    inside = (owner >= 0) & (points <= np.append(high, -1)[owner])
    points, owner = points[inside], owner[inside]
    tied = exposure[points] == exposure[low[owner]]
    points, owner = points[tied], owner[tied]
    counts = subjects[points]
    later = np.bincount(owner, counts).cumsum()[owner] - counts.cumsum()
    with np.errstate(divide="ignore"):
        survivors = np.bincount(owner, counts)[owner] / np.expm1(falls[owner])
        parts = np.log1p(counts / (later + survivors))
    times = places.times[points // 2]
    steps = Steps.completed(times, times, parts, places.last(weights), data.closed)
    spare = 0, len(steps.falls) - len(parts)
    share = np.where(cell[owner] < 0, 0.0, parts) / falls[owner]
    return Fit(
        places,
        cells,
        summit,
        steps,
        np.pad(cell[owner], spare, constant_values=-1),
        np.pad(share, spare),
    )


def _fallen(cells: Cells, falls: np.ndarray) -> tuple[np.ndarray, ...]:
    """In order of time, each cell that falls (-1 for a final one), its places, and its fall."""
    kept, count = np.flatnonzero(falls), len(cells.final_low)
    columns = (
        np.r_[kept, np.full(count, -1)],
        np.r_[cells.low[kept], cells.final_low],
        np.r_[cells.high[kept], cells.final_high],
        np.r_[falls[kept], np.full(count, np.inf)],
    )
    order = np.argsort(columns[1], kind="stable")
    return tuple(column[order] for column in columns)
