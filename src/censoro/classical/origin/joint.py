"""Both curves at once, on a lattice (De Gruttola and Lagakos, 1989).

With masses w for the origin X and f for the duration T, the log likelihood is

    sum_rows weights * log sum_{x in the row's window} w(x) P_f(x + T in the end's window).

It is a concave `Mixture` in either curve with the other fixed, but is not concave in both. So
Newton steps in each by turns reach a local maximum, and the best from several starts is kept. The
variances come from the inverse of the observed information about both curves, with their supports
held fixed.
"""

from typing import NamedTuple

import numpy as np

from censoro.classical.origin.cells import MixtureCells, partition
from censoro.classical.origin.matrices import dense
from censoro.classical.origin.mixture import FIRST_DAMPING, NEGLIGIBLE_EVENTS, Mixture
from censoro.classical.origin.result import Curves
from censoro.classical.origin.two_step import StepFit, two_steps
from censoro.classical.origin.variance import Inverse, cross_information, support_of
from censoro.classical.origin.windows import Windows, pairs
from censoro.classical.runs import run_sums, unrolled
from censoro.numerics.active_set import TOLERANCE, Candidate, newton_step, pruned

_EM_STEPS = 200  # 30 are too few to find EM's own maximum on the haemophilia data
_RANDOM_EM_STEPS = 20  # without any, random starts seldom reach the highest maximum of those data
_MOST_STARTS, _REPEATS = 50, 5  # random starts end sooner if so many have reached the best maximum


class LocalMaximum(NamedTuple):
    masses: list[np.ndarray]  # of the origin and of the duration
    log_likelihood: float
    violation: float  # of the optimality conditions


class JointLikelihood(NamedTuple):
    """A row's probability sums, over its pieces, an origin's mass times a duration's."""

    row: np.ndarray
    cells: tuple[MixtureCells, MixtureCells]  # of the origin and of the duration
    weights: np.ndarray

    def in_curve(self, side: int, masses: list[np.ndarray]) -> Mixture:
        """The likelihood of the origin (side 0) or of the duration (1), with the other fixed."""
        own, other = self.cells[side], self.cells[1 - side]
        factor = run_sums(masses[1 - side], other.first, other.stop)
        return Mixture(self.row, own.first, own.stop, factor, self.weights, len(own.left))


def joint_curves(windows: Windows, max_iterations: int) -> Curves:
    """The best local maximum from the two-step estimate, from even masses and from random ones."""
    likelihood = _likelihood(windows)
    steps = two_steps(windows, False, max_iterations)
    origin, duration = likelihood.cells
    start = [_spread(steps.origin, origin), _gathered(steps.duration, duration)]
    masses, value, worst = _best_maximum(likelihood, start, max_iterations)

    mixtures = likelihood.in_curve(0, masses), likelihood.in_curve(1, masses)
    first, second = map(support_of, mixtures, masses)
    share = np.ones(len(likelihood.row))
    cross = dense(cross_information(mixtures, (first, second), masses[1], share))
    own = [dense(support.scores.T @ support.scores) for support in (first, second)]
    information = np.block([[own[0], cross], [cross.T, own[1]]])
    origin_curve = windows.curve(first, origin, Inverse(information))
    duration_curve = windows.curve(second, duration, Inverse(information, len(first.edges)))
    return Curves(origin_curve, duration_curve, value, worst)


def _likelihood(windows: Windows) -> JointLikelihood:
    """A piece for each point of each window. Origins too late to be seen or to matter are one."""
    unseen = np.isinf(windows.latest)
    top = np.where(unseen, np.maximum(windows.origin_left, windows.end_left), windows.latest)
    row, left = pairs(windows.origin_left, top + unseen)
    point = left + 1
    origin = partition(left, np.where(point > top[row], np.inf, point))
    low, high = np.maximum(windows.end_left[row] - point, 0.0), windows.end_right[row] - point
    return JointLikelihood(row, (origin, partition(low, high)), windows.weights)


def _spread(step: StepFit, cells: MixtureCells) -> np.ndarray:
    """The first step's masses, spread evenly over the finer cells as the second step took them."""
    held = step.found.position > 0
    left, right, masses = step.cells.left[held], step.cells.right[held], step.found.position[held]
    points = np.where(np.isinf(right), 1.0, right - left)
    source, back = unrolled(np.zeros(len(points)), points)
    cell = np.searchsorted(cells.right, right[source] - back)
    return np.bincount(cell, (masses / points)[source], len(cells.left))


def _gathered(step: StepFit, cells: MixtureCells) -> np.ndarray:
    """The second step's masses, each in the last of the finer cells that make up its own."""
    cell = np.searchsorted(cells.right, step.cells.right)
    return np.bincount(cell, step.found.position, len(cells.left))


def _best_maximum(
    likelihood: JointLikelihood, start: list[np.ndarray], max_iterations: int
) -> LocalMaximum:
    """Of equal maxima the first is kept. The seed is fixed, so the same data give the same fit."""
    rng, sizes = np.random.default_rng(0), [len(cells.left) for cells in likelihood.cells]
    best, repeats = _alternate(likelihood, start, max_iterations), 0
    tied = TOLERANCE * likelihood.weights.sum()
    for k in range(1 + _MOST_STARTS):
        masses = [rng.dirichlet(np.ones(size)) if k else np.full(size, 1 / size) for size in sizes]
        masses = _after_em(likelihood, masses, _RANDOM_EM_STEPS if k else _EM_STEPS)
        found = _alternate(likelihood, masses, max_iterations)
        if found.log_likelihood > best.log_likelihood + tied:
            best, repeats = found, 0
        repeats += k > 0 and found.log_likelihood >= best.log_likelihood - tied
        if repeats == _REPEATS:
            break
    return best


def _after_em(
    likelihood: JointLikelihood, masses: list[np.ndarray], steps: int
) -> list[np.ndarray]:
    """The masses after some EM steps, which commit to a support more slowly than Newton's."""
    for _ in range(steps):
        factors = [likelihood.in_curve(side, masses).em_factors(masses[side]) for side in (0, 1)]
        # A cell that no row reaches has the factor 0, which rounding can leave just below.
        masses = [old * np.abs(factor) for old, factor in zip(masses, factors, strict=True)]
    return masses


def _alternate(
    likelihood: JointLikelihood, start: list[np.ndarray], max_iterations: int
) -> LocalMaximum:
    """Step in each curve by turns until both meet their optimality conditions."""
    masses, damping = list(start), [FIRST_DAMPING] * 2
    for _ in range(max_iterations):
        moved = False
        for side in (0, 1):
            mixture = likelihood.in_curve(side, masses)
            here = Candidate.at(mixture, masses[side])
            if here.converged:
                found = pruned(mixture, here, NEGLIGIBLE_EVENTS)
                position = None if found is here else found.position
            else:
                position, eased = newton_step(mixture, here, damping[side])
                damping[side] = FIRST_DAMPING if position is None else eased
            if position is not None:
                masses[side], moved = position, True
        if not moved:
            break
    ends = (Candidate.at(likelihood.in_curve(side, masses), masses[side]) for side in (0, 1))
    value = likelihood.in_curve(1, masses).log_likelihood(masses[1])
    return LocalMaximum(masses, value, max(end.violation for end in ends))
