"""One fitted lifetime, with the errors of what is computed from it by the delta method.

If the estimates have the covariance L L', a quantity with gradient g has the loadings g' L. A
quantile's wait w solves H(start + w) = h, so by implicit differentiation

    loadings(log w) = -loadings(log H) / (d log H / d log w).

The area under S has the loadings -integral of H exp(-H) loadings(log H) dt. Both integrals use
Gauss-Legendre quadrature.
"""

from typing import Any, NamedTuple

import numpy as np

from censoro.classical.parametric.derivatives import row_derivatives, row_values
from censoro.classical.parametric.specification import Specification
from censoro.data import SurvivalData

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Times are sought within this distance of a typical time, in logs.
_FARTHEST = 600.0
# Enough for bisection alone. Newton's method takes under ten.
_MAX_STEPS = 100
# The quadrature of a mean ends at this cumulative hazard, or this multiple of a typical time.
_LAST_HAZARD, _LAST_TIME = 512.0, 1e100


class Fitted(NamedTuple):
    """A lifetime at one effect.

    Errors are given as loadings (quantity, factor) on independent standard normal factors: a row's
    norm is a standard error, and the product of two rows a covariance.
    """

    spec: Specification
    effect: float
    coordinates: np.ndarray  # (k,)
    loadings: np.ndarray  # (1 + k, factor) of the effect and the coordinates

    def hazard(self, start: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cumulative hazard from `start` to each time, and the loadings of its log."""
        if not len(times):
            return times, self.loadings[:0]
        rows = _rows(start, np.maximum(times, start), False)
        value, gradient, _ = row_derivatives(self.spec, self.coordinates, self.effect, rows)
        inside = ((value < 0) & (value > -np.inf))[:, None]
        gradients = np.divide(gradient, value[:, None], out=np.zeros_like(gradient), where=inside)
        return np.abs(value), gradients @ self.loadings

    def quantile(
        self, start: float, hazard: np.ndarray, own: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The time after `start` that each cumulative hazard takes, and the loadings of its log.

        If those hazards are estimates too, their logs have the loadings `own`.
        """
        wait = self.wait(start, hazard)
        known = np.where(np.isfinite(wait), wait, self.spec.unit)
        derivative = self._log_hazard(start, known)[1]
        loadings = (own - self.hazard(start, start + known)[1]) / derivative[:, None]
        return wait, np.where(np.isfinite(wait)[:, None], loadings, np.nan)

    def wait(self, start: float, hazard: np.ndarray) -> np.ndarray:
        """The time after `start` that each positive, finite cumulative hazard takes to build up.

        Newton's method runs on log H against the log of that time, and bisects if it leaves the
        interval known to hold the root.
        """
        centre = np.log(self.spec.unit)
        low = np.full(len(hazard), max(centre - _FARTHEST, np.log(np.spacing(start))))
        high = np.full(len(hazard), centre + _FARTHEST)
        guess = np.maximum(low, centre)
        for _ in range(_MAX_STEPS):
            log_hazard, derivative = self._log_hazard(start, np.exp(guess))
            excess = log_hazard - np.log(hazard)
            low, high = np.where(excess < 0, guess, low), np.where(excess <= 0, high, guess)
            with np.errstate(all="ignore"):
                newton = guess - excess / derivative
            moved = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            change, guess = np.abs(moved - guess), moved
            if (change * np.exp(guess) <= 1e-10 * (start + np.exp(guess))).all():
                break
        return np.where(guess > centre + _FARTHEST - 1e-6, np.inf, np.exp(guess))

    def areas(self, start: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The areas under and over S(t | T > start) up to each time, and the first's loadings.

        Neither the time since `start` nor the cumulative hazard more than doubles within a panel
        of the quadrature, wherever that could matter.
        """
        spans = np.maximum(times - start, 0.0)
        longest = spans.max(initial=0.0) or self.spec.unit
        doublings = self.wait(start, 2.0 ** np.arange(-40, 7))
        shortest = min(spans[spans > 0].min(initial=longest), doublings[40]) * 2.0**-30
        halvings = np.geomspace(shortest, longest, int(np.log2(longest) - np.log2(shortest)) + 2)
        knots = np.unique(np.r_[0.0, spans, halvings, doublings[doublings < longest]])
        halves = np.diff(knots)[:, None] / 2
        nodes, weights = knots[:-1, None] + halves * (1 + _NODES), (halves * _WEIGHTS).ravel()

        hazard, loadings = self.hazard(start, start + nodes.ravel())
        decrease = sensitivity(hazard)[:, None] * loadings
        parts = weights[:, None] * np.c_[np.exp(-hazard), -np.expm1(-hazard), -decrease]
        totals = np.r_[0 * parts[:1], parts.cumsum(0)][len(_NODES) * knots.searchsorted(spans)]
        return totals[:, 0], totals[:, 1], totals[:, 2:]

    def mean(self, start: float) -> tuple[float, np.ndarray]:
        """The whole area under S(t | T > start), which may be inf, and its loadings.

        Where the quadrature ends S is negligible, or else falls as a power t^-a. What is left is
        then t S(t) / (a - 1), and is infinite unless a > 1.
        """
        wait = min(self.wait(start, np.array([_LAST_HAZARD]))[0], self.spec.unit * _LAST_TIME)
        times = start + wait / np.array([np.e, 1.0])
        (under,), _, (loadings,) = self.areas(start, times[1:])
        hazard, relative = self.hazard(start, times)
        power, gradients = hazard[1] - hazard[0], hazard[:, None] * relative
        if power <= 1:
            return np.inf, loadings * np.nan
        rest = wait * np.exp(-hazard[1]) / (power - 1)
        of_log_rest = -(gradients[1] + (gradients[1] - gradients[0]) / (power - 1))
        return under + rest, loadings + rest * of_log_rest

    def _log_hazard(self, start: float, wait: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log H from `start` on, and its derivative in log(wait); NaN where that is lost."""
        rows = _rows(start, np.tile(start + wait, 2), np.repeat([False, True], len(wait)))
        values = row_values(self.spec, self.coordinates, self.effect, rows)
        log_survival, log_density = values.reshape(2, -1)
        with np.errstate(all="ignore"):
            log_hazard = np.log(-log_survival)
            derivative = np.exp(log_density - log_survival + np.log(wait) - log_hazard)
        sound = (log_survival > -1e8) & (derivative < np.inf)
        return log_hazard, np.where(sound, derivative, np.nan)


def sensitivity(hazard: np.ndarray) -> np.ndarray:
    """H exp(-H), by which S falls as log H rises."""
    return np.where(hazard < np.inf, hazard, 0.0) * np.exp(-hazard)


def _rows(start: float, times: np.ndarray, exact: Any) -> SurvivalData:
    """Rows whose log likelihood is log S(t | T > start), or where `exact` the log density."""
    return SurvivalData(times, np.where(exact, times, np.inf), entry=start)
