"""The default prior of a curve that only NUTS can move.

That is so where a row's likelihood is more than an interval of one curve: under competing risks
with censored events, where covariates change within an event's interval, and under most cutoffs.
NUTS needs each cell to hold some events or some prior mass. So a curve with k events, whose
intervals tell K times apart (`default_mass.py`), gets about

    min(sqrt(k), max(2 K, k^(1/3)), 30)

cells, with equal shares of those events. The cube root is the rate at which even current-status
data resolve a curve (Groeneboom and Wellner 1992). Where intervals span several cells, the mass is
raised until each has half an event of its own or of the prior's.

The base is fixed at a fitted Weibull wherever one is to be had, which makes the posterior nearly
normal. With a base that is learnt, NUTS takes some ten times as many steps.
"""

import numpy as np

from censoro.data import SurvivalData
from censoro.data.coverage import end_of_follow_up, last_cutoff
from censoro.data.labels import UNKNOWN
from censoro.priors.default_base import WeibullFit, chance_by, fit_weibull
from censoro.priors.default_mass import count_events, distinct_times
from censoro.priors.dirichlet import DirichletPrior
from censoro.priors.filling import cell_events, prior_masses

# The numbers of cells that share the events. They are few, so that similar data share a program.
CELLS = np.array([2, 3, 4, 6, 8, 12, 16, 22, 29])
FEWEST_CELLS, LEAST_MASS_PER_CELL = 4, 0.5


def with_default_grid(
    prior: DirichletPrior,
    data: SurvivalData,
    cause: int | None,
    weibull: WeibullFit | None,
    curves: int = 1,
) -> DirichletPrior:
    """The prior, filled in for one of `curves` that share the events, or those of one `cause`.

    Without a fitted `weibull`, the default base is learnt.
    """
    own = data if cause is None else data._for_cause(cause)
    grid = prior.grid
    if grid is None:
        events = count_events(own) / curves
        wanted = min(events**0.5, max(2 * distinct_times(own, curves), events ** (1 / 3)))
        cells = CELLS[max(CELLS.searchsorted(wanted, "right") - 1, 0)]
        grid = _edges(own if count_events(own) else data, cells, end_of_follow_up(data))
        grid = _subdivided(grid, data._distinct_ends())
    filled = DirichletPrior(prior.base, prior.mass, grid)
    filled = filled._fitted_to(own, weibull)[0] if weibull else filled._with_defaults(own, curves)
    if prior.mass is not None or prior.grid is not None:
        return DirichletPrior(filled.base, filled.mass, filled._edges(data))
    return DirichletPrior(filled.base, max(filled.mass, _least_mass(filled, own, curves)), grid)


def _least_mass(prior: DirichletPrior, data: SurvivalData, curves: int) -> float:
    """The mass that fills each cell that events share, but is worth few events in all."""
    stops = np.array([*prior.grid, np.inf])
    if prior._random_base:
        return LEAST_MASS_PER_CELL * len(stops)
    certain, shared = cell_events(data._replaced(_cutoff=None), stops)
    chance = np.maximum(prior_masses(prior.base, 1.0, stops), 1e-300)
    needed = (LEAST_MASS_PER_CELL - certain / curves) / chance
    # The chance of an event, by the base or else by the data, which other causes may deplete.
    risk = min(chance.sum(), max(count_events(data), 1) / data._counts.sum())
    worth = min(len(chance), 1 + count_events(data) ** 0.5)
    return float(min(needed.max(where=shared, initial=0.0), worth / risk))


def working_weibull(
    data: SurvivalData,
    cause: int | None = None,
    matrix: np.ndarray | None = None,
    changes: np.ndarray | None = None,
) -> WeibullFit | None:
    """The Weibull baseline of a proportional hazards model that is near enough to centre a prior.

    An event of another `cause` is censored in the middle of its interval, and one of unknown cause
    is shared out as the known ones are. If the `matrix` is (row, spell, term), with the times
    (row, spell - 1) of its `changes`, then an event's interval takes its mean covariates.

    A row with a cutoff stands also for the subjects like it who were never seen (Turnbull 1976).
    They are counted by a fit to events of any cause. That would need any covariates' effects, which
    such rows hardly tell, so with those the result is None.
    """
    if cause is None and changes is None:
        return fit_weibull(data, matrix)
    truncated = np.isfinite(data.cutoff)
    if truncated.any() and matrix is not None:
        return None
    size, event = len(data), np.isfinite(data.right)
    matrix = np.zeros((size, 0)) if matrix is None else matrix
    if changes is None:
        matrix, changes = matrix[:, None], np.zeros((size, 0))
    own = event.astype(float)
    if cause is not None:
        known = np.bincount(data._cause + 1, data.weights, len(data.causes) + 1)[1:] + 1
        own *= np.where(data._cause == UNKNOWN, known[cause] / known.sum(), data._cause == cause)

    start = np.maximum(data.left, data.entry)
    stop, edges = np.where(event, data.right, start), np.c_[np.zeros(size), changes, start + np.inf]
    before = edges.clip(data.entry[:, None], start[:, None])
    length = np.diff(edges.clip(start[:, None], stop[:, None]))
    at_stop = (edges[:, :-1] < stop[:, None]) & (stop[:, None] <= edges[:, 1:])
    length = np.where(length.any(1, keepdims=True), length, at_stop)
    mean = np.einsum("rs,rst->rt", length / length.sum(1, keepdims=True).clip(1e-300), matrix)

    never = np.full(size, np.inf)
    spells = zip(before.T[:-1], before.T[1:], matrix.swapaxes(0, 1), strict=True)
    # Each has the rows' entry, left, right, share of their weight, and covariates.
    parts = [(low, high, never, low < high, terms) for low, high, terms in spells]
    parts += [(start, start, data.right, own, mean)]
    parts += [(start, (start + stop) / 2, never, event - own, mean)]
    if truncated.any():
        any_cause = fit_weibull(data).within_sight(last_cutoff(data))[0].fitted
        at_entry, at_cutoff = (chance_by(any_cause, t) for t in (data.entry, data.cutoff))
        unseen = np.divide(
            1 - at_cutoff, at_cutoff - at_entry, np.zeros(size), where=at_cutoff > at_entry
        )
        parts += [(data.entry, np.where(truncated, data.cutoff, stop), never, unseen, mean)]
    entry, left, right, share, terms = map(np.concatenate, zip(*parts, strict=True))
    rows = (
        data._replaced(_cause=None, _cutoff=None)
        ._without_subjects()
        ._rows(np.arange(len(left)) % size)
    )
    rows = rows._replaced(weights=rows.weights * share)._with_times(left, right, entry)
    return fit_weibull(rows, terms)


def _edges(data: SurvivalData, cells: int, ends: np.ndarray) -> np.ndarray:
    """Ends of the events that cut them into about so many `cells`, and the last of the `ends`.

    An edge that is no end, or two with few events between them, would divide what the data do not.
    """
    last = ends[data.weights > 0].max()
    events = data._rows((data.weights > 0) & np.isfinite(data.right))
    if not len(events):
        return np.array([last or 1.0])
    times = np.unique(np.r_[np.maximum(events.left, events.entry), events.right])
    share = _events_until(events, times) / events.weights.sum()
    nearest = np.searchsorted(share[:-1] + np.diff(share) / 2, np.arange(1, cells) / cells)
    edges, passed = [], 0.0
    for index in nearest:
        if min(share[index] - passed, 1 - share[index]) > 0.4 / cells:
            edges.append(times[index])
            passed = share[index]
    # Follow-up that runs on well beyond the last event is a cell of its own.
    plateau = last - times[-1] > (times[-1] - max(edges, default=0.0)) / 2
    return np.array([*edges, times[-1], last] if plateau else [*edges, last])


def _subdivided(edges: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The edges, with the cells that hold most of the data's `ends` halved until there are enough.

    Within a cell the curve follows the base, so with fewer a few events would seem to fix its
    shape.
    """
    while len(edges) < FEWEST_CELLS:
        inside = np.setdiff1d(ends[ends < edges[-1]], edges)
        if not len(inside):
            break
        cell = edges.searchsorted(inside)
        fullest = inside[cell == np.bincount(cell).argmax()]
        edges = np.sort(np.append(edges, fullest[len(fullest) // 2]))
    return edges


def _events_until(events: SurvivalData, times: np.ndarray) -> np.ndarray:
    """The events up to each of their sorted ends, if each is spread evenly over its interval."""
    stop = times.searchsorted(events.right)
    start = times.searchsorted(np.maximum(events.left, events.entry))
    # Those that span no other end need no spreading, and may be too narrow to divide by.
    wide, size = stop > start + 1, len(times)
    rate = np.where(wide, events.weights / np.where(wide, events._width, 1.0), 0.0)
    density = (np.bincount(start, rate, size) - np.bincount(stop, rate, size)).cumsum()
    spread = np.r_[0.0, np.maximum(density[:-1], 0.0) * np.diff(times)]
    return (spread + np.bincount(stop, events.weights * ~wide, size)).cumsum()
