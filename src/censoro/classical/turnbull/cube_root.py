"""The limiting distribution of the NPMLE when visit times are continuous and no time is exact.

With n subjects, the density f, and Z = argmin(W(t) + t^2), which has Chernoff's distribution,

    estimate - S(t)  ~  scale * Z,    scale^3 = 4 f(t) / (n a(t)).

For current-status data with visits of density g, a = g / (S (1 - S)) (Groeneboom and Wellner,
1992). For two visits U < V that are never close, Groeneboom (1996) has, with F = 1 - S,

    a(t) = g_U(t) / F(t) + g_V(t) / S(t) + int g(t, v) / (F(v) - F(t)) dv
                                         + int g(u, t) / (F(t) - F(u)) du.

The rows do not record both visits. But a row of probability p is seen with that chance, so each
term is the density at t of some rows' ends, weighted by 1 / p^2. Estimating it so is our choice.

Where visits can be close the integrals diverge. So p counts as at least a few times the scale,
which is the finest that the NPMLE resolves. To first order that leaves a = 2 g(t, t) log(n) / (3 f)
and scale^3 = 6 f^2 / (g(t, t) n log n): the limit that Groeneboom and Wellner conjecture.
"""

from functools import cache

import numpy as np

from censoro.classical.inference import Limits
from censoro.classical.steps import Steps
from censoro.data import SurvivalData
from censoro.data.support import check_support
from censoro.errors import ApproximationWarning, ModelError, warn
from censoro.summaries.query import Query

# In units of the scale: the least p, and how far S must be from 0 and 1. Both were chosen by
# simulation, and neither changes the limit. See `python benchmarks/cube_root.py`.
_FLOOR, _MARGIN = 3.0, 2.0


def cube_root_limits(data: SurvivalData, steps: Steps, times: np.ndarray, query: Query) -> Limits:
    """S -+ its scale times a quantile of Chernoff's distribution."""
    survival, scale = steps.bounds(times, 0.0), cube_root_scale(data, steps, times, query.start)
    points, cumulative, sd = _chernoff()
    reach = np.interp(query.level, cumulative, points) * scale
    lower = np.where(survival[0] == 0, 0.0, np.maximum(survival[0] - reach[0], 0.0))
    upper = np.where(survival[1] == 1, 1.0, np.minimum(survival[1] + reach[1], 1.0))
    return Limits(np.where(survival[0] == survival[1], sd * scale[0], np.nan), lower, upper)


def cube_root_scale(
    data: SurvivalData, steps: Steps, times: np.ndarray, start: float
) -> np.ndarray:
    """The scale (2, time) of the least and of the most S; NaN where it would be 0.

    f / a does not depend on the time axis, so both are taken against the ranks of the rows' N ends,
    within N^(-1/5) of the time under Epanechnikov's kernel. f is the slope of a local line.
    """
    check_support(data, "npmle's cube-root interval")
    if start > 0:
        raise ValueError("The cube-root interval takes no given. Use method='likelihood-ratio'.")
    ends = np.stack([data.left, data.right])
    side, row = np.nonzero((data.weights > 0) & (ends > 0) & np.isfinite(ends))
    visits, visit = np.unique(ends[side, row], return_inverse=True)
    counts = np.bincount(visit, data.weights[row])
    if not len(counts) or counts.max() > counts.sum() ** 0.8:
        raise ModelError(
            "The cube-root limit needs inspections spread over many times, and here too many share "
            "one. At fixed visit times the NPMLE is normal: use method='likelihood-ratio'."
        )
    n, cumulative = counts.sum(), 1 - steps.bounds(visits, 0.0).mean(0)
    rank = (counts.cumsum() - counts / 2) / n
    early, late = data.left[row] == 0, np.isinf(data.right[row])
    two_ends = ~early & ~late
    at_left, at_right = (steps.bounds(x[row], 0.0).mean(0) for x in (data._start, data.right))
    probability = at_left - at_right

    def scales(time: float, survival: np.ndarray) -> list[float]:
        offset = (rank - np.interp(time, visits, rank)) * n**0.2
        kernel = np.maximum(1 - offset**2, 0.0)
        weights = counts * kernel / (counts @ kernel)
        offset = offset - weights @ offset
        spread = weights @ offset**2
        slope = weights @ (offset * cumulative) / spread * n**0.2 if spread > 1e-12 else np.nan
        cubed = 4 * survival * (1 - survival) * slope / n
        cubed = np.where(cubed > 1e-12 / n, cubed, np.nan)
        if not two_ends.any():
            return list(np.cbrt(cubed))
        share = data.weights[row] * kernel[visit] / (counts @ kernel)
        # For a row with one end, the second 1 / p is 1 / F or 1 / S at the time itself.
        first, last = (share[kind] @ (1 / probability[kind]) for kind in (early, late))
        near = two_ends & (share > 0)
        return [
            _solved(top, s * first + (1 - s) * last, s * (1 - s) * share[near], probability[near])
            for top, s in zip(cubed, survival, strict=True)
        ]

    return np.reshape(list(map(scales, times, steps.bounds(times, 0.0).T)), (-1, 2)).T


def _solved(top: float, fixed: float, shares: np.ndarray, probability: np.ndarray) -> float:
    """The root of scale^3 = top / (fixed + sum(shares / max(probability, _FLOOR scale)^2)).

    From 0 the iteration rises to it, and a step leaves at most 2 / 3 of the error in log(scale).
    """
    scale, previous = 0.0, -1.0
    while scale > previous * (1 + 1e-12):
        density = fixed + shares @ np.maximum(probability, _FLOOR * scale) ** -2
        scale, previous = float(np.cbrt(top / density)), scale
    return scale


def warn_near_the_ends(data: SurvivalData, steps: Steps, times: np.ndarray, start: float) -> None:
    """Warn of times at which the limit is a poor guide, because S cannot leave [0, 1]."""
    survival, scale = steps.bounds(times, 0.0), cube_root_scale(data, steps, times, start)
    clear = (np.minimum(survival, 1 - survival) > _MARGIN * scale).all(0)
    if len(near := times[~clear & (times > 0)]):
        warn(
            f"At the time {near[0]:g} the estimate is too near 0 or 1, or too level, for the "
            "cube-root limit. Its intervals may cover too little there, and its tests reject too "
            "often. Use method='likelihood-ratio'.",
            ApproximationWarning,
        )


def chernoff_tail(z: float) -> float:
    """P(Z > z).

    Far out the density is 2^(5/3) z exp(-2 z^3 / 3 + 2^(1/3) r z) / Ai'(r), where r is the first
    zero of Airy's function (Groeneboom, 1989).
    """
    from scipy.integrate import quad
    from scipy.special import ai_zeros

    points, cumulative, _ = _chernoff()
    if z < 0:
        return 1 - chernoff_tail(-z)
    if z < points[-1]:
        return float(1 - np.interp(z, points, cumulative)) / 2
    (root,), _, _, (derivative,) = ai_zeros(1)
    area = quad(lambda x: x * np.exp(2 ** (1 / 3) * root * x - 2 * x**3 / 3), z, z + 2, epsabs=0)[0]
    return float(2 ** (5 / 3) * area / derivative)


@cache
def _chernoff() -> tuple[np.ndarray, np.ndarray, float]:
    """Points z, P(|Z| <= z) and the sd of Z = argmin(W(t) + t^2) (Groeneboom, 1989)."""
    from scipy.integrate import cumulative_simpson, simpson
    from scipy.special import airy

    points, waves = np.linspace(0, 2.6, 2601), np.arange(-25, 25.01, 0.125)
    spectrum = 2 ** (1 / 3) / airy(1j * 2 ** (-1 / 3) * waves)[0] * 0.125 / (2 * np.pi)
    turns = np.exp(1j * np.outer(points, waves))
    density = (turns @ spectrum).real * (turns.conj() @ spectrum).real
    sd = np.sqrt(simpson(points**2 * density, x=points))
    return points, cumulative_simpson(density, x=points, initial=0), float(sd)
