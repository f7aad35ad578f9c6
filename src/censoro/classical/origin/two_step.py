"""The origin's curve from its windows alone, and then the duration's given that curve.

With masses w for the origin X and f for the duration T, the two steps maximise

    sum_rows log sum_{x in the row's window} w(x),                                    over w;
    sum_rows log sum_{x in the row's window} w(x) P_f(x + T in the end's window),     over f.

Each is a `Mixture`. On a lattice x runs over its points (Gomez and Lagakos, 1994). The modified
estimator needs no lattice: x runs over the first step's intervals, and `_durations` gives each one
interval for T.
"""

from typing import NamedTuple

import numpy as np

from censoro.classical.origin.cells import MixtureCells, innermost
from censoro.classical.origin.mixture import Mixture
from censoro.classical.origin.result import Curves
from censoro.classical.origin.variance import Inverse, TwoStep, cross_information, support_of
from censoro.classical.origin.windows import Windows, pairs
from censoro.classical.runs import run_sums
from censoro.classical.steps import rounding
from censoro.numerics.active_set import Candidate


class StepFit(NamedTuple):
    cells: MixtureCells
    mixture: Mixture
    found: Candidate


class TwoStepFit(NamedTuple):
    origin: StepFit
    duration: StepFit
    cell: np.ndarray  # (piece,): the origin's cell in each piece of the second step
    share: np.ndarray  # (piece,): the part of that cell's mass
    offset: float  # the latest origin that durations are measured from


class Pieces(NamedTuple):
    """For each row and each possible origin, the interval that the duration then lies in."""

    row: np.ndarray
    cell: np.ndarray
    share: np.ndarray
    low: np.ndarray
    high: np.ndarray


def two_steps(windows: Windows, modified: bool, max_iterations: int) -> TwoStepFit:
    """Maximise the marginal, then the conditional likelihood (Gomez and Lagakos, 1994).

    An end says something about its origin, so cutting the origins' windows at their ends would
    bias the first step. A window is cut only if it is open, or if the second step would otherwise
    find no origin before the end.
    """
    cut = np.isinf(windows.origin_right)
    while True:
        origin = _first_step(windows, cut, max_iterations)
        ends = origin.cells.right
        offset = float(ends.max(where=np.isfinite(ends), initial=0.0))
        pieces = _pieces(windows, origin, modified)
        positive = cut[pieces.row] | (pieces.high > rounding(np.zeros(1), offset))
        impossible = np.bincount(pieces.row, positive, len(cut)) == 0
        if not impossible.any():
            break
        cut |= impossible
    row, cell, share, low, high = (column[positive] for column in pieces)
    cells = innermost(low, high, offset=offset)
    factor = share * origin.found.position[cell]
    mixture = Mixture(row, cells.first, cells.stop, factor, windows.weights, len(cells.left))
    duration = StepFit(cells, mixture, mixture.maximise(max_iterations))
    return TwoStepFit(origin, duration, cell, share, offset)


def two_step_curves(windows: Windows, steps: TwoStepFit) -> Curves:
    """Both curves with their variances."""
    origin, duration = steps.origin, steps.duration
    first, second = (support_of(step.mixture, step.found.position) for step in (origin, duration))
    masses = duration.found.position
    factor = steps.share * run_sums(masses, duration.cells.first, duration.cells.stop)
    by_origin = origin.mixture._replace(
        row=duration.mixture.row, first=steps.cell, stop=steps.cell + 1, factor=factor
    )
    cross = cross_information((by_origin, duration.mixture), (first, second), masses, steps.share)
    marginal = Inverse(first.scores.T @ first.scores)
    room = second.masses + 1 / windows.weights.sum()
    conditional = TwoStep(first.scores, second.scores, cross, room, bool(windows.lattice))
    origin_curve = windows.curve(first, origin.cells, marginal)
    duration_curve = windows.curve(second, duration.cells, conditional, steps.offset)
    violation = max(origin.found.violation, duration.found.violation)
    return Curves(origin_curve, duration_curve, duration.mixture.log_likelihood(masses), violation)


def _first_step(windows: Windows, cut: np.ndarray, max_iterations: int) -> StepFit:
    left, weights = windows.origin_left, windows.weights
    right = np.where(cut, windows.latest, windows.origin_right)
    before_end = cut & (right == windows.end_right) & np.isfinite(right)
    cells = innermost(left, right, open_right=before_end)
    rows = np.arange(len(weights))
    mixture = Mixture(rows, cells.first, cells.stop, np.ones(len(rows)), weights, len(cells.left))
    return StepFit(cells, mixture, mixture.maximise(max_iterations))


def _pieces(windows: Windows, origin: StepFit, modified: bool) -> Pieces:
    """Unless `modified`, each support interval's mass is spread evenly over its lattice points.

    A last interval without an end counts as later than every end.
    """
    held = origin.mixture.restricted(origin.found.position > 0)
    row, index = pairs(held.first, held.stop)
    cell = np.flatnonzero(origin.found.position > 0)[index]
    left, right, share = origin.cells.left[cell], origin.cells.right[cell], np.ones(len(row))
    if not modified:
        points = np.where(np.isinf(right), 1.0, right - left)
        piece, left = pairs(left, left + points)
        row, cell, share = row[piece], cell[piece], 1 / points[piece]
        right = np.where(np.isinf(right[piece]), np.inf, left + 1)
    ends = windows.end_left[row], windows.end_right[row]
    return Pieces(row, cell, share, *_durations(left, right, *ends, bool(windows.lattice)))


def _durations(
    left: np.ndarray, right: np.ndarray, end_left: np.ndarray, end_right: np.ndarray, lattice: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The duration's interval for an origin in (left, right], with the narrower window as a point.

    That point is the window's middle. For exact and right-censored ends these are the intervals of
    the modified estimator, and for an origin at one point they are exact.
    """
    unseen, step = np.isinf(right), float(lattice)
    right = np.where(unseen, left, right)
    origin, end = (left + right + step) / 2, (end_left + end_right - step) / 2
    narrow_end = end_right - end_left < right - left
    low = np.where(narrow_end, end - right, end_left - origin)
    high = np.where(narrow_end, end - left, end_right - origin)
    low = np.where(unseen, 0.0, np.maximum(low, 0.0))
    return (np.floor(low), np.floor(high)) if lattice else (low, high)
