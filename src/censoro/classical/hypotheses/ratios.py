"""Twice the fall of the log likelihood when S(time | T > start) is held at a value."""

import numpy as np
from scipy.special import xlog1py

from censoro.classical.hypotheses.samples import MAX_ITERATIONS
from censoro.classical.turnbull.cells import cells_of
from censoro.classical.turnbull.climb import climb
from censoro.classical.turnbull.fit import Fit
from censoro.errors import ConvergenceWarning, warn

# A negative multiplier stops short of the least exposure by exp(-this); beyond, all is linear.
_FARTHEST = 16.0
_NEAREST = 1e-9  # a multiplier this small changes the likelihood by less than its rounding


def product_limit_ratio(events: np.ndarray, at_risk: np.ndarray, survival: float) -> float:
    """Thomas and Grunkemeier (1975): a multiplier joins each of the risk sets."""
    from scipy.optimize import brentq

    left = at_risk - events
    spare = left - left.min()

    def excess(log_least: float) -> float:
        """In the log of the fewest survivors, multiplier included."""
        return float(-np.log1p(events / (spare + np.exp(log_least))).sum() - np.log(survival))

    least = np.exp(brentq(excess, -600, 600, xtol=1e-13))
    multiplier = least - left.min()
    gain = left * np.log((spare + least) / np.where(left > 0, left, 1.0))
    loss = xlog1py(at_risk, multiplier / at_risk)
    return max(2 * float((loss - gain).sum()), 0.0)


def npmle_ratio(
    fit: Fit, weights: np.ndarray, start: float, time: float, survival: float, above: bool
) -> float:
    """A multiplier joins the exposure from `start` to `time`, as for the NPMLE's limits.

    `above` says that the `survival` is above the estimate. The Lagrangian is stationary at the
    right multiplier, so a rough root gives an accurate ratio.
    """
    from scipy.optimize import brentq

    places, low = fit.places.cut(start)
    places, stop = places.cut(time)
    exposure, within = places.exposure(weights), np.zeros(2 * len(places.times))
    within[low:stop] = 1.0
    room = exposure[low:stop].min()
    if not above and room == 0:
        return 0.0
    cells = cells_of(places, weights, exposure + above * within, (low, stop))
    exposure, within, goal = exposure[cells.low], within[cells.low], -np.log(survival)
    falls, drops, misses = None, [0.0], {}

    def shortfall(log_reach: float) -> float:
        """Positive while the multiplier is too small."""
        nonlocal falls
        if log_reach not in misses:
            reach = np.exp(log_reach)
            multiplier = reach if above else room * np.expm1(-reach / room)
            tilted = cells.likelihood._replace(exposure=exposure + multiplier * within)
            summit = climb(tilted, MAX_ITERATIONS, falls)
            if not summit.converged:
                warn(
                    f"The likelihood ratio at {time:g} has not converged. Use method='log-log'.",
                    ConvergenceWarning,
                )
            falls = summit.falls
            drops.append(fit.log_likelihood - tilted.value(falls) - multiplier * goal)
            misses[log_reach] = (within @ falls - goal) * (1 if above else -1)
        return float(misses[log_reach])

    nearest, farthest = np.log(_NEAREST), np.inf if above else np.log(_FARTHEST * room)
    here = min(np.log(weights.sum()) / 2, farthest - 2)
    step = 1.0 if shortfall(here) > 0 else -1.0
    while nearest < here < farthest:
        previous, here = here, min(here + step, farthest)
        if shortfall(here) * step <= 0:
            brentq(shortfall, previous, here, xtol=1e-5)
            break
    # By duality every multiplier gives a drop of at most the true one.
    return 2 * float(max(drops))
