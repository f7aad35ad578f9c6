"""Damped Newton steps on a support that grows and shrinks, until the optimality conditions hold."""

from typing import NamedTuple, Protocol

import numpy as np

from censoro.classical.runs import cover_sums
from censoro.classical.turnbull.curvature import Curvature
from censoro.classical.turnbull.likelihood import Likelihood

# How far the slope in a fall may be from its optimality condition, per subject exposed.
TOLERANCE = 1e-9
# The least exposure that counts there, as a share of all subjects, whose sum sets the rounding.
_SMALL_EXPOSURE = 1e-5
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-10, 1e9
_DENSE = 400


class Summit(NamedTuple):
    falls: np.ndarray
    slope: np.ndarray  # per subject exposed: at the maximum 0 where there is a fall, else negative

    @property
    def violation(self) -> float:
        return float(np.where(self.falls > 0, np.abs(self.slope), self.slope).max(initial=0.0))

    @property
    def converged(self) -> bool:
        return self.violation <= TOLERANCE


class Surface(Protocol):
    """A log likelihood of falls, which sees them through sums over runs. `Likelihood` is one."""

    @property
    def size(self) -> int: ...
    @property
    def subjects(self) -> float: ...
    def sums(self, falls: np.ndarray) -> np.ndarray: ...
    def allows(self, falls: np.ndarray) -> bool: ...
    def floor(self, falls: np.ndarray) -> np.ndarray: ...
    def slope(self, sums: np.ndarray) -> np.ndarray: ...
    def cost(self, sums: np.ndarray) -> np.ndarray: ...
    def curvature(self, sums: np.ndarray) -> Curvature: ...
    def gain(self, sums: np.ndarray, step: np.ndarray) -> float: ...
    def restricted(self, kept: np.ndarray) -> "Surface": ...


def climb(likelihood: Surface, max_iterations: int, start: np.ndarray | None = None) -> Summit:
    """The falls of greatest likelihood.

    A `start` must give every row some probability. Only a `Likelihood` can do without one.
    """
    if start is None:
        assert isinstance(likelihood, Likelihood)
        start = _start(likelihood)
    falls, damping = np.maximum(start, likelihood.floor(start)), _FIRST_DAMPING
    for iteration in range(max_iterations + 1):
        here, slope = _summit(likelihood, falls)
        if here.converged or iteration == max_iterations:
            break
        kept = with_steepest(falls > 0, here.slope)
        small, floor = likelihood.restricted(kept), likelihood.floor(falls)
        step, damping = _newton_step(small, falls[kept], slope[kept], floor[kept], damping)
        if step is None:
            break
        falls = falls.copy()
        falls[kept] += step
    return _without_dust(likelihood, here)


def _summit(likelihood: Surface, falls: np.ndarray) -> tuple[Summit, np.ndarray]:
    """The falls with their slopes per subject; and the slopes themselves."""
    sums = likelihood.sums(falls)
    slope, cost = likelihood.slope(sums), likelihood.cost(sums)
    return Summit(falls, slope / np.maximum(cost, _SMALL_EXPOSURE * likelihood.subjects)), slope


def with_steepest(support: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The support, and between each two of its cells the one that rises most steeply."""
    rising = np.flatnonzero(~support & (slope > TOLERANCE))
    kept = support.copy()
    if len(rising):
        new = np.diff(np.searchsorted(np.flatnonzero(support), rising), prepend=-1) > 0
        gap = new.cumsum() - 1
        best = np.flatnonzero(
            slope[rising] == np.maximum.reduceat(slope[rising], new.nonzero()[0])[gap]
        )
        kept[rising[best[np.diff(gap[best], prepend=-1) > 0]]] = True
    return kept


def _without_dust(likelihood: Surface, found: Summit) -> Summit:
    """Empty the cells whose fall was on its way to 0, and climb again without them."""
    events = found.falls * likelihood.cost(likelihood.sums(found.falls))
    dust = (found.falls > 0) & (events < 1e-6)
    falls = np.where(dust, 0.0, found.falls)
    if not (found.converged and dust.any() and likelihood.allows(falls)):
        return found
    kept = falls > 0
    falls[kept] = climb(likelihood.restricted(kept), 5, falls[kept]).falls
    cleaned, _ = _summit(likelihood, falls)
    return cleaned if cleaned.converged else found


def _start(likelihood: Likelihood) -> np.ndarray:
    """The product-limit estimate on the fewest cells that meet every row, each spread evenly."""
    size = likelihood.size
    if size and not likelihood.first.any():
        events = np.bincount(likelihood.stop - 1, likelihood.weights, size)
        survivors = -np.diff(likelihood.exposure, append=0.0)
        if (survivors >= 0).all() and (events + survivors).all():
            return _isotonic(events, events + survivors)
    nearest = np.full(size + 1, size + 1)
    np.minimum.at(nearest, likelihood.first, likelihood.stop)
    following = np.minimum.accumulate(nearest[::-1])[::-1].tolist()
    kept, node = np.zeros(size, bool), following[0]
    while node <= size:
        kept[node - 1], node = True, following[node]
    first, stop, weights, exposure = likelihood.restricted(kept)
    share, count = weights / (stop - first), len(exposure)
    events = cover_sums(share, first, stop, count)
    later = cover_sums(share * stop, first, stop, count) - events * np.arange(1, count + 1)
    falls = np.zeros(size)
    falls[kept] = np.log1p(events / (exposure + np.maximum(later, 0.0)))
    return falls


def _isotonic(events: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """The maximum for current-status data, which is an isotonic regression (Ayer et al., 1955)."""
    from scipy.optimize import isotonic_regression

    fallen = isotonic_regression(events / tested, weights=tested).x
    return np.diff(-np.log1p(-fallen), prepend=0.0)


def _newton_step(
    likelihood: Surface, falls: np.ndarray, slope: np.ndarray, floor: np.ndarray, damping: float
) -> tuple[np.ndarray | None, float]:
    """A step that climbs, if there is one, and the damping to try next.

    Heavy damping turns it into a projected gradient step, which always climbs.
    """
    sums = likelihood.sums(falls)
    curvature = likelihood.curvature(sums)
    metric = likelihood.cost(sums) / (falls + 1 / likelihood.size)
    while damping <= _MOST_DAMPING:
        step = constrained_step(curvature._replace(ridge=damping * metric), slope, floor - falls)
        promised = slope @ step
        for length in (1.0, 0.5, 0.25) if promised > 0 else ():
            if likelihood.gain(sums, length * step) >= 0.1 * length * promised:
                return length * step, max(damping / 10, _LEAST_DAMPING) if length == 1 else damping
        damping *= 10
    return None, damping


def constrained_step(curvature: Curvature, slope: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The top of a quadratic. Steps that would pass their `least` stop there; the rest adapt."""
    free = (least < 0) | (slope > 0)
    while True:
        step = np.where(free, 0.0, least)
        rest = slope - curvature.times(step) if step.any() else slope
        step[free] = curvature.restricted(free).solver(_DENSE, 1e-4)(rest[free])
        if not (past := step < least).any():
            return step
        free &= ~past
