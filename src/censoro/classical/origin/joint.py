"""Both curves at once, on a lattice (De Gruttola and Lagakos, 1989)."""

from typing import NamedTuple

import numpy as np

from censoro.classical.origin.cells import Cells, partition, unrolled
from censoro.classical.origin.matrices import dense
from censoro.classical.origin.mixture import Mixture
from censoro.classical.origin.newton import (
    FIRST_DAMPING,
    TOLERANCE,
    Maximum,
    newton_step,
    violation,
    without_dust,
)
from censoro.classical.origin.result import Curves
from censoro.classical.origin.two_step import Step, two_steps
from censoro.classical.origin.variance import Inverse, cross_information, support_of
from censoro.classical.origin.windows import Windows, pairs
from censoro.classical.runs import run_sums

_EM_STEPS = 200  # 30 are too few to find EM's own maximum on the haemophilia data


class Likelihood(NamedTuple):
    """A row's probability sums, over its pieces, an origin's mass times a duration's."""

    row: np.ndarray
    cells: tuple[Cells, Cells]  # of the origin and of the duration
    weights: np.ndarray

    def in_curve(self, side: int, masses: list[np.ndarray]) -> Mixture:
        """The likelihood of the origin (side 0) or of the duration (1), with the other fixed."""
        own, other = self.cells[side], self.cells[1 - side]
        factor = run_sums(masses[1 - side], other.first, other.stop)
        return Mixture(self.row, own.first, own.stop, factor, self.weights, len(own.left))


def joint_curves(windows: Windows, max_iterations: int) -> Curves:
    """The better of two local maxima: from the two-step estimate, and from even masses."""
    likelihood = _likelihood(windows)
    steps = two_steps(windows, False, max_iterations)
    origin, duration = likelihood.cells
    starts = [_spread(steps.origin, origin), _gathered(steps.duration, duration)], _even(likelihood)
    climbs = [_climb(likelihood, start, max_iterations) for start in starts]
    heights = [likelihood.in_curve(1, masses).log_likelihood(masses[1]) for masses, _ in climbs]
    best = int(heights[1] > heights[0] + TOLERANCE * windows.weights.sum())
    masses, worst = climbs[best]

    mixtures = likelihood.in_curve(0, masses), likelihood.in_curve(1, masses)
    first, second = map(support_of, mixtures, masses)
    share = np.ones(len(likelihood.row))
    cross = dense(cross_information(mixtures, (first, second), masses[1], share))
    own = [dense(support.scores.T @ support.scores) for support in (first, second)]
    information = np.block([[own[0], cross], [cross.T, own[1]]])
    return Curves(
        windows.curve(origin, masses[0], first, Inverse(information)),
        windows.curve(duration, masses[1], second, Inverse(information, len(first.edges))),
        heights[best],
        worst,
    )


def _likelihood(windows: Windows) -> Likelihood:
    """A piece for each point of each window. Origins too late to be seen or to matter are one."""
    unseen = np.isinf(windows.latest)
    top = np.where(unseen, np.maximum(windows.origin_left, windows.end_left), windows.latest)
    row, left = pairs(windows.origin_left, top + unseen)
    point = left + 1
    origin = partition(left, np.where(point > top[row], np.inf, point))
    low, high = np.maximum(windows.end_left[row] - point, 0.0), windows.end_right[row] - point
    return Likelihood(row, (origin, partition(low, high)), windows.weights)


def _spread(step: Step, cells: Cells) -> np.ndarray:
    """The first step's masses, spread evenly over the finer cells as the second step took them."""
    held = step.found.masses > 0
    left, right, masses = step.cells.left[held], step.cells.right[held], step.found.masses[held]
    points = np.where(np.isinf(right), 1.0, right - left)
    source, back = unrolled(np.zeros(len(points)), points)
    cell = np.searchsorted(cells.right, right[source] - back)
    return np.bincount(cell, (masses / points)[source], len(cells.left))


def _gathered(step: Step, cells: Cells) -> np.ndarray:
    """The second step's masses, each in the last of the finer cells that make up its own."""
    cell = np.searchsorted(cells.right, step.cells.right)
    return np.bincount(cell, step.found.masses, len(cells.left))


def _even(likelihood: Likelihood) -> list[np.ndarray]:
    """Even masses after some EM steps, which commit to a support more slowly than Newton's."""
    masses = [np.full(len(cells.left), 1 / len(cells.left)) for cells in likelihood.cells]
    for _ in range(_EM_STEPS):
        gradients = [likelihood.in_curve(side, masses).gradient(masses[side]) for side in (0, 1)]
        # A cell that no row reaches has the gradient 0, which rounding can leave just below.
        masses = [old * np.abs(gradient) for old, gradient in zip(masses, gradients, strict=True)]
    return masses


def _climb(
    likelihood: Likelihood, start: list[np.ndarray], max_iterations: int
) -> tuple[list[np.ndarray], float]:
    """Step in each curve by turns until both meet their optimality conditions."""
    masses, damping = list(start), [FIRST_DAMPING] * 2
    for _ in range(max_iterations):
        before = list(masses)
        for side in (0, 1):
            mixture = likelihood.in_curve(side, masses)
            gradient = mixture.gradient(masses[side])
            if (distance := violation(masses[side], gradient)) > TOLERANCE:
                step = newton_step(mixture, masses[side], gradient, damping[side])
                masses[side], damping[side] = step
            else:
                masses[side] = without_dust(mixture, Maximum(masses[side], distance)).masses
        if masses[0] is before[0] and masses[1] is before[1]:
            break
    gradients = [likelihood.in_curve(side, masses).gradient(masses[side]) for side in (0, 1)]
    return masses, max(map(violation, masses, gradients))
