"""Maximising a mixture's likelihood by damped Newton steps on a support that grows and shrinks."""

from typing import NamedTuple

import numpy as np

from censoro.classical.origin.matrices import Matrix, plus_bands, pooled, solver
from censoro.classical.origin.mixture import Mixture

# How far the gradient may be from its optimality conditions. It also bounds what the log
# likelihood per subject lacks of its maximum.
TOLERANCE = 1e-9
FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-9, 1e9
_WARM_UP = 10


class Maximum(NamedTuple):
    masses: np.ndarray
    violation: float  # of the optimality conditions


def violation(masses: np.ndarray, gradient: np.ndarray) -> float:
    """How far the gradient is above 1 anywhere, or below 1 where there is mass."""
    return float(max(gradient.max() - 1, 1 - gradient[masses > 0].min()))


def maximise(mixture: Mixture, max_iterations: int, start: np.ndarray | None = None) -> Maximum:
    """The masses of greatest likelihood. A `start` must give every row some probability."""
    masses, damping = sparse_start(mixture) if start is None else start, FIRST_DAMPING
    gradient = mixture.gradient(masses)
    for _ in range(max_iterations):
        if violation(masses, gradient) <= TOLERANCE:
            return without_dust(mixture, Maximum(masses, violation(masses, gradient)))
        previous, (masses, damping) = masses, newton_step(mixture, masses, gradient, damping)
        if masses is previous:
            break
        gradient = mixture.gradient(masses)
    return Maximum(masses, violation(masses, gradient))


def without_dust(mixture: Mixture, found: Maximum) -> Maximum:
    """Empty the cells whose mass was on its way to 0, if the optimality conditions still hold."""
    dust = (found.masses > 0) & (found.masses * mixture.weights.sum() < 1e-5)
    if not dust.any():
        return found
    masses = np.where(dust, 0.0, found.masses) / found.masses[~dust].sum()
    masses, _ = newton_step(mixture, masses, np.zeros(mixture.size), _LEAST_DAMPING)
    cleaned = Maximum(masses, violation(masses, mixture.gradient(masses)))
    return cleaned if cleaned.violation <= TOLERANCE else found


def sparse_start(mixture: Mixture) -> np.ndarray:
    """Masses on few cells, which reach the piece that each row favours after some EM steps."""
    masses = np.full(mixture.size, 1 / mixture.size)
    for _ in range(_WARM_UP):
        masses = masses * mixture.gradient(masses)
    order = np.lexsort((mixture.terms(masses), mixture.row))
    best = order[np.r_[np.diff(mixture.row) > 0, True]]
    best = best[np.argsort(mixture.stop[best])]
    masses, reached = np.zeros(mixture.size), 0
    for first, stop in zip(mixture.first[best].tolist(), mixture.stop[best].tolist(), strict=True):
        if first >= reached:
            masses[stop - 1], reached = 1.0, stop
    for _ in range(_WARM_UP):
        masses = masses * mixture.gradient(masses)
    return masses


def newton_step(
    mixture: Mixture, masses: np.ndarray, gradient: np.ndarray, damping: float
) -> tuple[np.ndarray, float]:
    """Masses of greater likelihood, or else `masses` itself; and the damping to try next.

    The steepest cell between each two that have mass joins the support. Heavy damping
    turns the step into a projected gradient step, which always climbs.
    """
    kept = _with_steepest(masses > 0, gradient)
    small, current = mixture.restricted(kept), masses[kept]
    scores, probabilities = small.scores(current), small.probabilities(current)
    information, slope = scores.T @ scores, scores.T @ np.sqrt(small.weights)
    metric = small.weights.sum() / (current + 1 / small.size)
    metric_diagonal = np.r_[metric, 0.0] + np.r_[0.0, metric]
    while damping <= _MOST_DAMPING:
        curvature = plus_bands(information, damping * metric_diagonal, -damping * metric)
        step = _constrained_step(curvature, slope, current)
        change = small.probabilities(step) / probabilities
        promised = small.weights @ change
        for length in (1.0, 0.5, 0.25) if promised > 0 else ():
            # The quadratic model fails where a row loses most of its probability.
            if length * change.min() > -0.9 and (
                small.weights @ np.log1p(length * change) >= 0.1 * length * promised
            ):
                moved = np.zeros(mixture.size)
                moved[kept] = current + length * step
                eased = max(damping / 10, _LEAST_DAMPING) if length == 1 else damping
                return moved / moved.sum(), eased
        damping *= 10
    return masses, FIRST_DAMPING


def _with_steepest(support: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    rising = np.flatnonzero(~support & (gradient > 1 + TOLERANCE))
    gap = support.cumsum()[rising]
    order = np.lexsort((-gradient[rising], gap))
    kept = support.copy()
    kept[rising[order[np.unique(gap[order], return_index=True)[1]]]] = True
    return kept


def _constrained_step(curvature: Matrix, slope: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The change of masses to the top of a quadratic in the distribution function at their edges.

    Cells that would turn negative are emptied, and the rest are solved for again.
    """
    free = np.ones(len(masses), bool)
    while True:
        step = np.where(free, 0.0, -masses)
        step[np.flatnonzero(free)[-1]] -= step.sum()
        if free.sum() > 1:
            group = np.concatenate([[0], free.cumsum()])  # an empty cell's edges move together
            solve = solver(pooled(curvature, group)[1:-1, 1:-1])
            if solve is None:
                return np.zeros(len(masses))
            remaining = slope - curvature @ np.concatenate([[0.0], step.cumsum()])
            shift = np.concatenate([[0.0], solve(np.bincount(group, remaining)[1:-1]), [0.0]])
            step[free] += shift[1:] - shift[:-1]
        negative = masses + step < 0
        if not negative.any():
            return step
        free &= ~negative
