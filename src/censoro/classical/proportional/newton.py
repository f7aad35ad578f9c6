"""Newton's method on the coefficients, which tells a maximum from a rise without end."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

# Steps are measured by the most that they change any row's log ratio.
_SETTLED, _STILL_MOVING, _LONGEST = 1e-7, 1e-3, 10.0
_NO_GAIN, _NO_INFORMATION = 1e-7, 1e-10
# At a limit: the information left about a unit change in a log ratio that is infinite; and the
# share that a finite coefficient can have, by rounding, in such a change.
_VANISHED, _NO_SHARE = 1e-6, 1e-5


class Point(NamedTuple):
    """A log likelihood with the baseline eliminated, and its derivatives."""

    place: np.ndarray  # (term,)
    value: float
    gradient: np.ndarray
    information: np.ndarray


class Ascent(NamedTuple):
    """At a "limit" the likelihood has reached its supremum, though some coefficients still grow."""

    point: Point
    outcome: Literal["maximum", "limit", "unbounded", "flat", "unfinished"]
    direction: np.ndarray  # in which a "flat" likelihood stays level

    def finite_part(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal directions (term, k) that the data inform, and which terms lie in them.

        Under a monotone likelihood (Bryson and Johnson, 1981) the information vanishes in the other
        directions. Those terms' estimates and standard errors have finite limits.
        """
        if self.outcome != "limit":
            return np.eye(matrix.shape[1]), np.ones(matrix.shape[1], bool)
        sizes, axes = np.linalg.eigh(self.point.information)
        lost = sizes < _VANISHED * np.ptp(matrix @ axes, axis=0) ** 2
        return axes[:, ~lost], np.linalg.norm(axes[:, lost], axis=1) < _NO_SHARE


def ascend(
    evaluate: Callable[[np.ndarray], Point],
    matrix: np.ndarray,
    fixed: np.ndarray,
    max_iterations: int,
    start: np.ndarray | float = 0.0,
) -> Ascent:
    """Climb from `start` in the coefficients that are NaN in `fixed`. The rest stay so."""
    free, idle, failures = np.isnan(fixed), 0, 0
    here, step = evaluate(np.where(free, start, fixed)), np.zeros(len(fixed))
    for _ in range(max_iterations):
        sound = np.isfinite(here.value) and np.isfinite(here.information).all()
        if not (sound and free.any()):
            return Ascent(here, "maximum" if sound else "unfinished", step)
        sizes, axes = np.linalg.eigh(here.information[free][:, free])
        least, slope = _NO_INFORMATION * max(sizes[-1], 1.0), here.gradient[free] @ axes
        step = np.zeros(len(fixed))
        step[free] = axes @ (slope / np.maximum(np.abs(sizes), least))
        length, gain = np.abs(matrix @ step).max(), here.gradient @ step
        if sizes[0] < least and gain < _NO_GAIN:
            step[free] = axes[:, 0]
            return Ascent(here, "limit" if idle or _far(matrix, here) else "flat", step)
        idle = idle + 1 if gain < _NO_GAIN and length > _STILL_MOVING else 0
        if idle == 3:
            return Ascent(here, "limit", step)
        reach = max(_LONGEST, np.abs(matrix @ here.place).max())
        there, broke = _shortened(evaluate, here, step * min(1.0, reach / (length or 1.0)))
        failures += broke and _far(matrix, here)
        if there is None or failures == 3:
            return Ascent(here, "unbounded" if _far(matrix, here) else "unfinished", step)
        here = there
        if length < _SETTLED:
            return Ascent(here, "maximum", step)
    return Ascent(here, "unfinished", step)


def _far(matrix: np.ndarray, point: Point) -> bool:
    """Whether some rows' ratio is beyond a million."""
    return bool(np.ptp(matrix @ point.place) > np.log(1e6))


def _shortened(
    evaluate: Callable[[np.ndarray], Point], here: Point, step: np.ndarray
) -> tuple[Point | None, bool]:
    """The longest of some shares of the step that does not descend, but for rounding.

    The flag says whether a longer one could not be evaluated.
    """
    broke = False
    for share in 0.5 ** np.arange(12):
        there = evaluate(here.place + share * step)
        if not (np.isfinite(there.information).all() and np.isfinite(there.value)):
            broke = True
        elif there.value >= here.value - 1e-13 * abs(here.value):
            return there, broke
    return None, broke
