"""Coordinate ascent over several coefficients, for a likelihood that is a step function of them.

The order of n residuals splits the space of p coefficients into some n^(2p) pieces, too many to
try. So each step maximises over every coefficient in turn, exactly and with the others held, and
makes the one change that gains most. The likelihood rises at each step and has finitely many
values, so the ascent ends. It ends where no change in one coefficient, of any size, raises the
likelihood. That need not be the global maximum.

It starts from the best of the Buckley-James estimate and many elemental fits, which are planes
through p + 1 events. If the errors have an atom, the likelihood has a spike where its residuals all
tie. Changes in one coefficient would miss it, but a plane through p + 1 of those events is on it.
"""

from collections.abc import Callable

import numpy as np

from censoro.classical.linear import buckley_james
from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.linear.search import lowest_tie
from censoro.classical.linear.solution import Settings, Solution, check_work
from censoro.errors import ModelError

# The elemental fits to draw, where each needs a product limit and where it needs an NPMLE.
_STARTS, _INTERVAL_STARTS = 2000, 100


def ascend(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    maximise: Callable[[LogTimeRows], tuple[Solution, float]],
    rows: LogTimeRows,
    settings: Settings,
) -> Solution:
    """`log_likelihood` takes (trial, term). `maximise` gives one term's fit and its work."""
    centre, terms = buckley_james.preliminary(rows, settings), range(rows.matrix.shape[1])

    def best(points: np.ndarray, values: np.ndarray) -> int:
        distance = np.linalg.norm(points - centre, axis=1)
        return int(np.where(values >= lowest_tie(values.max()), distance, np.inf).argmin())

    points = np.r_[centre[None], _elemental_fits(rows)]
    values = log_likelihood(points)
    start = best(points, values)
    point, value, moved, work = points[start], float(values[start]), None, 0.0
    for _ in range(settings.max_iterations):
        points, values = np.tile(point, (len(terms), 1)), np.full(len(terms), value)
        for term in terms:
            if term != moved:
                found, cost = maximise(rows.along(term, point))
                points[term, term], values[term] = found.coefficients[0], found.log_likelihood
                check_work(work := work + cost, rows, 0, 1)
        if np.isnan(points[values >= lowest_tie(values.max())]).any():
            raise ModelError(
                "The search found the likelihood highest where a coefficient grows without bound, "
                "so there is no estimate. Use method='buckley-james'."
            )
        if value >= lowest_tie(values.max()):
            check_work(work, rows, settings.num_resamples, 3 if rows.right_censored else 1)
            return Solution(point[None], "converged", log_likelihood=value)
        moved = best(points, values)
        point, value = points[moved], float(values[moved])
    return Solution(point[None], "unfinished", log_likelihood=value)


def _elemental_fits(rows: LogTimeRows) -> np.ndarray:
    """The slopes (fit, term) of planes through events, or the middles of their intervals.

    The draws are always the same, so that the estimate depends on the data alone.
    """
    count = _STARTS if rows.right_censored else _INTERVAL_STARTS
    events, design = np.flatnonzero(np.isfinite(rows.high)), rows.design
    chosen = np.random.default_rng(0).choice(events, (count, design.shape[1]))
    chosen = np.unique(np.sort(chosen), axis=0)
    chosen = chosen[np.abs(np.linalg.det(design[chosen])) > 1e-8]
    return np.linalg.solve(design[chosen], rows.middle[chosen, None])[:, :-1, 0]
