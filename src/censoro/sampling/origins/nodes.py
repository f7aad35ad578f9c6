"""The nodes at which each row's origin is summed or integrated out, in NumPy.

A row's likelihood is the integral of `lifetimes/censored_origin.py`, or on a lattice a sum:

    the sum over its nodes x of weight * f_origin(x) * P(the duration takes x to the end).

In continuous time a window is cut into panels wherever the origin or a limit of the duration
crosses an edge of its grid. The integrand is then smooth on each panel, except that a density may
be singular at time 0. So each panel gets the Gauss-Legendre rule in the fourth root of the distance
to the nearest origin at which either time is 0.
"""

from typing import NamedTuple

import numpy as np

from censoro.data import CensoredOriginData
from censoro.lifetimes.censored_origin import duration_limits

POWER = 4
# Next to a singular point, panels also end at these shares of the first cell or of the window.
NEAR = np.array([1 / 4, 1 / 16])
# A panel whose middle is within so many of its lengths of such a point gets twice the nodes.
# So do those of a row with this many subjects, whose errors add up.
CLOSE, HEAVY = 4.0, 8


class TooManyTerms(Exception):
    """The sums would take too long, or too much memory."""


class Nodes(NamedTuple):
    """Each limit is (2, node). Equal limits stand for the density there."""

    row: np.ndarray
    weight: np.ndarray
    origin: np.ndarray  # its limits
    duration: np.ndarray  # its limits
    strip: np.ndarray  # the limits of the origins that the node stands for


def ranges(first: np.ndarray, stop: np.ndarray, most: float) -> tuple[np.ndarray, np.ndarray]:
    """All the whole numbers from each `first` up to its `stop`, after the index of their range."""
    lengths = np.maximum(stop - first, 0).astype(np.int64)
    if lengths.sum() > most:
        raise TooManyTerms
    owner = np.repeat(np.arange(len(first)), lengths)
    return owner, np.arange(len(owner)) + (first - lengths.cumsum() + lengths)[owner].astype(int)


def place_nodes(
    data: CensoredOriginData, edges: list[np.ndarray], order: int, most: float
) -> Nodes:
    """The nodes for grids with these `edges`, with `order` to a panel."""
    low, high = data.origin_left, data._origin_bound

    def at(row: np.ndarray, start: np.ndarray, x: np.ndarray) -> Nodes:
        duration = np.stack(duration_limits(data._rows(row), x))
        return Nodes(row, np.ones(len(row)), np.stack([start, x]), duration, np.stack([x, x]))

    # An origin after the last look makes the censored end certain.
    unseen = np.flatnonzero(np.isinf(data._latest))
    parts = [at(unseen, high[unseen], np.full(len(unseen), np.inf))]
    if step := data.lattice:
        row, point = ranges(np.round(low / step), np.round(high / step), most)
        parts.append(at(row, point * step, (point + 1) * step))
    else:
        exact = np.flatnonzero(low == data.origin_right)
        parts.append(at(exact, low[exact], low[exact]))
        row, start, stop = _panels(data, edges, most / order)
        middle = (start + stop) / 2
        end = np.where(middle < data.end_left[row], data.end_left[row], data.end_right[row])
        singular = np.where(end - middle < middle, end, 0.0)
        heavy = np.abs(data.weights[row]) >= HEAVY
        finer = (np.abs(middle - singular) < CLOSE * (stop - start)) | heavy
        for chosen, count in ((finer, 2 * order), (~finer, order)):
            panels = row[chosen], start[chosen], stop[chosen], singular[chosen]
            parts.append(_gauss(data, *panels, count))
    return Nodes(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def _panels(
    data: CensoredOriginData, edges: list[np.ndarray], most: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the start and the stop of each panel."""
    low, high, every = data.origin_left, data._origin_bound, np.arange(len(data))

    def between(edges: np.ndarray, start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
        row, index = ranges(edges.searchsorted(start), edges.searchsorted(stop), most)
        return [row, edges[index]]

    def near(edges: np.ndarray) -> np.ndarray:
        return NEAR[:, None] * np.minimum(edges[1], high - low)

    cuts = [between(edges[0], low, high), *([every, x] for x in (low, high, *near(edges[0])))]
    for end in (data.end_left, data.end_right):
        row, edge = between(edges[1], end - high, end - low)
        cuts += [[row, end[row] - edge], *([every, end - t] for t in near(edges[1]))]
        cuts.append([every, np.where(2 * low < high, end / 2, low)])  # between singular points
    row, cut = (np.concatenate(column) for column in zip(*cuts, strict=True))
    cut = cut.clip(low[row], high[row])
    order = np.lexsort((cut, row))
    row, cut = row[order], cut[order]
    kept = np.flatnonzero((row[1:] == row[:-1]) & (cut[1:] > cut[:-1]))
    if len(kept) > most:
        raise TooManyTerms
    return row[kept], cut[kept], cut[kept + 1]


def _gauss(
    data: CensoredOriginData,
    row: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    singular: np.ndarray,
    order: int,
) -> Nodes:
    """The nodes of panels, each beside its `singular` point. Their weights sum to its length."""
    rows, sign = data._rows(row), np.where(singular > 0, -1.0, 1.0)
    first, last = (np.abs(x - singular) ** (1 / POWER) for x in (start, stop))

    def distance(share: np.ndarray) -> np.ndarray:
        return (first + (last - first) * share[:, None]) ** POWER

    points, weights = np.polynomial.legendre.leggauss(order)
    away = distance((points + 1) / 2)  # (order, panel)
    weight = weights[:, None] * away ** (1 - 1 / POWER)
    weight *= (stop - start) / weight.sum(0)
    x = singular + sign * away
    # Durations are counted from the singular point, so that short ones keep their digits.
    duration = np.stack(duration_limits(rows, singular, -sign * away))
    bounds = (singular + sign * distance(np.append(0.0, weights.cumsum()) / 2)).clip(start, stop)
    strip = np.stack([bounds[:-1], bounds[1:]])
    columns = np.broadcast_to(row, x.shape), weight, np.stack([x, x]), duration, strip
    return Nodes(*(one.swapaxes(-1, -2).reshape(*one.shape[:-2], x.size) for one in columns))
