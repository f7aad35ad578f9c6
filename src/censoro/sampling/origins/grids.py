"""The default grids of an origin and a duration under cutoffs.

Each has an edge at the last cutoff, so that no cell is only partly observable.

The origin's grid is the finer. Its shape within cells enters every row's chance of being seen, so
a base that is too flat for a growing outbreak would pass for an excess of short durations. The
origins that were seen are a poor guide to its edges, since most of the latest are not seen yet. The
ends are a better one: in exponential growth they are distributed as all origins are.
"""

import numpy as np

from censoro.data import CensoredOriginData
from censoro.priors import DirichletPrior

# Where the data have few distinct times, the origin's closed cells number a multiple of this,
# so that similar data share compiled code.
MULTIPLE = 8


def grids_under_cutoffs(data: CensoredOriginData, cells: int) -> list[np.ndarray]:
    """The edges for the origin, of up to twice so many `cells`, and those for the duration."""
    data = data._rows(data.weights > 0)
    [last] = data._on_lattice(data.cutoff[data.cutoff < np.inf].max() - (data.lattice or 0.0))
    durations = DirichletPrior(grid=cells)._edges(data._without_cutoffs().duration)[1:-1]
    return [_origin_edges(data, last, 2 * cells), np.union1d(durations, last)]


def _origin_edges(data: CensoredOriginData, last: float, most: int) -> np.ndarray:
    """Some of the data's own times, at quantiles of an equal mixture of two distributions.

    One is that of the subjects' ends. The other is uniform on the distinct times, and serves the
    early origins, which alone can have long durations.
    """
    limits = np.r_[data.origin_left, data._latest, data.end_left, data.end_right, last]
    reach = max(last, data._origin_bound.max())
    times = np.unique(limits[(limits > 0) & (limits <= reach)])
    count = min(most, len(times) // MULTIPLE * MULTIPLE or len(times))
    ends = np.bincount(times.searchsorted(data._last_end).clip(max=len(times) - 1), data.weights)
    share = (np.pad(ends / ends.sum(), (0, len(times) - len(ends))) + 1 / len(times)).cumsum() / 2
    rank = np.arange(count)
    chosen = share[:-1].searchsorted((rank + 1) / count)
    # Where quantiles coincide, the earlier ones move back to the times before.
    passed = np.minimum.accumulate((chosen - rank)[::-1])[::-1].clip(0)
    return np.union1d(times[passed + rank], times[-1])
