"""Which climbs to make, and which of their ends is the estimate."""

from collections.abc import Sequence

import numpy as np

from censoro.classical.parametric.ascent import Ascent, climb
from censoro.classical.parametric.starts import starts
from censoro.classical.parametric.surface import Point, Surface
from censoro.lifetimes import GompertzMakeham, Lomax

# The last entries of a Gompertz-Makeham place.
RATE, GROWTH, BACKGROUND = -3, -2, -1


def maximise(
    surface: Surface,
    max_iterations: int,
    fixed: np.ndarray | None = None,
    guesses: Sequence[np.ndarray] = (),
) -> Ascent:
    """The highest climb, holding each entry of a place that is not NaN in `fixed`."""
    rough = [np.r_[np.zeros(surface.terms), start] for start in starts(surface.law, surface.rows)]
    fixed = np.full(len(rough[0]), np.nan) if fixed is None else fixed
    held = ~np.isnan(fixed)
    points = [surface.at(np.where(held, fixed, place)) for place in (*rough, *guesses)]
    if surface.law.family is GompertzMakeham:
        return _makeham(surface, points, held, max_iterations)

    ascents = []
    for point in sorted(points, key=lambda point: -point.value):
        ascents.append(climb(surface, point, held, max_iterations))
        # A Lomax likelihood can have two peaks, or one that is lower than its exponential limit.
        if ascents[-1].outcome == "peak" and surface.law.family is not Lomax:
            break
    return max(ascents, key=_height)


def _makeham(surface: Surface, points: list[Point], held: np.ndarray, most: int) -> Ascent:
    """The highest peak that is no lower than the fit without a background.

    A hazard that is flat until the last event and then shoots up can have an unbounded likelihood,
    so a climb that runs away does not count against a peak.
    """
    plain = climb(surface, points[0], held | (np.arange(len(held)) == len(held) + BACKGROUND), most)
    # Without growth only the sum of the rate and the background matters. The rate takes it all.
    constant = plain.point.place[GROWTH] == 0 and not held[RATE]
    settled = constant or held[BACKGROUND]
    first = (
        plain if settled else climb(surface, plain.point, held, most)._replace(start=plain.start)
    )
    ascents = [first, *(climb(surface, point, held, most) for point in points[1:])]
    peaks = [one for one in ascents if one.outcome == "peak" and _height(one) >= plain.point.value]
    return max(peaks, key=_height, default=first)


def _height(ascent: Ascent) -> float:
    """The log likelihood, with a tie going to a peak."""
    return ascent.point.value + (ascent.point.noise if ascent.outcome == "peak" else 0.0)
