"""Whether a grid is too coarse for the precision of its data.

Within a cell a curve follows its base, so the ratio r of its density to the base's is constant. If
the true ratio rises steadily, by d across a cell that has the probability g under the base, then S
in the middle of that cell is off by g d / 8. Under a censored origin such errors reach the edges
too, since no duration is known to lie on one side of an edge. d is estimated from the ratios of the
two neighbouring cells, and is at most 2 r, or the density would be negative.

Under cutoffs the curve and the base are both taken given T <= some edge. Otherwise the sd would be
mostly that of the chance of an event too late to be seen.
"""

import numpy as np

from censoro.results.curves import GridDraws, base_log_survival

# The draws over which the base is averaged.
BASE_DRAWS = 50


def largest_error(curves: GridDraws, before: float = np.inf) -> float:
    """The largest such error, in posterior sds of S there. It is rough, and tends to be low.

    A finite `before` conditions on an event by the first edge that is no earlier.
    """
    logs = np.pad(-curves.increments.reshape(-1, len(curves.times)).cumsum(1), ((0, 0), (1, 0)))
    few = curves.thinned(np.linspace(0, len(logs) - 1, BASE_DRAWS).astype(int))
    of_base = base_log_survival(few.base, np.append(0.0, curves.times[:-1]))
    survival, at_edges = np.exp(logs), np.exp(of_base).mean(0)
    if (cells := curves.times.searchsorted(before) + 1) < len(curves.times):
        survival = np.pad(_given_last(logs[:, : cells + 1]), ((0, 0), (0, 1)))
        at_edges = _given_last(of_base[:, : cells + 1]).mean(0)
    own, base = -np.diff(survival.mean(0))[:-1], -np.diff(at_edges)
    kept = base > 0
    if kept.sum() < 3:
        return 0.0
    middles, sd = at_edges[1:] + base / 2, (survival[:, :-2] + survival[:, 1:-1]).std(0) / 2
    own, base, middles, sd = own[kept], base[kept], middles[kept], sd[kept]
    ratio = own / base
    rise = np.abs(ratio[2:] - ratio[:-2]) * base[1:-1] / (middles[:-2] - middles[2:])
    error = base[1:-1] * np.minimum(rise, 2 * ratio[1:-1]) / 8
    return float(np.divide(error, sd[1:-1], np.zeros(len(error)), where=sd[1:-1] > 0).max())


def _given_last(log_survival: np.ndarray) -> np.ndarray:
    """S (draw, edge) given an event by the last edge, in the draws where that can happen."""
    risk = -np.expm1(log_survival[log_survival[:, -1] < 0])
    return 1 - risk / risk[:, -1:]
