"""Newton's method in a trust region, which tells a maximum from a slope that only levels off."""

from typing import Literal, NamedTuple

import numpy as np

from censoro.classical.parametric.surface import Point, Surface

# A step that promises less log likelihood than this is about 1e-5 standard errors long.
_NEGLIGIBLE_GAIN = 1e-10
# Over such a step the information at a maximum changes by far less than this share. Where the
# likelihood creeps towards a limit, each of Newton's steps cuts it by half or more.
_STEADY = 1e-3
_MOST_IDLE_STEPS = 8
_LEAST_RADIUS = 1e-13


class Ascent(NamedTuple):
    """The end of a climb. The outcome "none" says that there is no peak to reach this way."""

    outcome: Literal["peak", "none", "unfinished"]
    point: Point
    free: np.ndarray  # the entries that are neither held nor on their boundary
    start: np.ndarray


def climb(surface: Surface, here: Point, held: np.ndarray, max_iterations: int) -> Ascent:
    """Maximise over the entries that are not `held`, keeping the bounded ones at or above 0."""
    start, bounded, reach = here.place, surface.bounded, surface.reach
    radius, idle = 1.0, 0

    def ended(outcome: Literal["peak", "none", "unfinished"], point: Point) -> Ascent:
        return Ascent(outcome, point, ~held & ~(bounded & (point.place == 0)), start)

    if here.value == -np.inf:
        return ended("none", here)
    for _ in range(max_iterations):
        step, free, is_newton = _feasible_step(here, held, bounded, radius)
        gain = here.score @ step - step @ here.information @ step / 2
        there, length = surface.at(here.place + step), float(np.linalg.norm(step))
        risen = there.value - here.value + here.noise
        if risen < gain / 10:
            radius = length / 4
            if radius < _LEAST_RADIUS:
                return ended("none", here)
            continue
        if risen > gain * 3 / 4:
            radius = max(radius, 2 * length)

        idle = idle + 1 if gain < _NEGLIGIBLE_GAIN else 0
        if idle and is_newton and _is_steady(here, there, free, surface.resolution):
            return ended("peak", there)
        here = there
        if idle > _MOST_IDLE_STEPS or (np.abs(here.place - start) > reach).any():
            return ended("none", here)
    return ended("unfinished", here)


def _feasible_step(
    here: Point, held: np.ndarray, bounded: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """A step that stops at the boundary, the entries that it moves, and whether it is Newton's."""
    on_boundary = bounded & (here.place == 0)
    free = ~held & ~(on_boundary & (here.score <= 0))
    while True:
        step = np.zeros(len(free))
        step[free], is_newton = _step(here.score[free], here.information[free][:, free], radius)
        if not (outward := on_boundary & (step < 0)).any():
            break
        free &= ~outward
    if (crossing := np.flatnonzero(bounded & (here.place + step < 0))).size:
        shares = here.place[crossing] / -step[crossing]
        step *= shares.min()
        landed = crossing[shares == shares.min()]
        step[landed], is_newton = -here.place[landed], False
    return step, free, is_newton


def _step(score: np.ndarray, information: np.ndarray, radius: float) -> tuple[np.ndarray, bool]:
    """Newton's step if it is within the radius, or else the least damped one that is."""

    def damped(damping: float) -> np.ndarray | None:
        try:
            root = np.linalg.cholesky(information + damping * np.eye(len(score)))
            step = np.linalg.solve(root.T, np.linalg.solve(root, score))
        except np.linalg.LinAlgError:
            return None
        return step if np.hypot.reduce(step, initial=0.0) <= radius else None

    if (step := damped(0.0)) is not None:
        return step, True
    enough = 2 * float(np.linalg.norm(score) / radius + np.linalg.norm(information))
    best, low, high = np.zeros(len(score)), -80.0, 0.0
    for _ in range(14):
        middle = (low + high) / 2
        if (step := damped(enough * np.exp(middle))) is None:
            low = middle
        else:
            best, high = step, middle
    return best, False


def _is_steady(here: Point, there: Point, free: np.ndarray, resolution: np.ndarray) -> bool:
    """Whether the information is positive definite beyond rounding, and the same at both points."""
    before, after = (point.information[free][:, free] for point in (here, there))
    root = np.linalg.cholesky(before)
    if (np.diag(root) ** 2 < resolution[free] * np.diag(before)).any():
        return False
    change = np.linalg.solve(root, np.linalg.solve(root, after - before).T)
    return bool((np.abs(change) < _STEADY).all())
