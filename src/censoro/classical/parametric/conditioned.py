"""A fitted lifetime given start < T <= stop, with its errors by the delta method.

Let H be the cumulative hazard from `start` to t, and K that to `stop`. The chance of an event by t
is then F = (1 - exp(-H)) / (1 - exp(-K)), and the conditional cumulative hazard and its change are

    C = -log(1 - F) = H - log(1 - F exp(H - K)),
    dC = dH + (dH - F dK) / (exp(K - H) - 1).

The second form of C keeps its digits at both ends. The p quantile is where H = -log(1 - p + p
exp(-K)), a level that moves with K. The area over the curve is that over S, divided by 1 - exp(-K).
"""

from typing import NamedTuple

import numpy as np

from censoro.classical.parametric.fitted import Fitted
from censoro.summaries.query import Query


def given_total(hazard: np.ndarray, total: float) -> np.ndarray:
    """C, from H and K."""
    if total == np.inf:
        return hazard
    hazard = np.minimum(hazard, total)
    with np.errstate(divide="ignore"):
        return hazard - np.log1p(-np.expm1(-hazard) / np.expm1(-total) * np.exp(hazard - total))


class Conditioned(NamedTuple):
    """The methods of `Fitted`, for one `start`, given an event by `stop`."""

    whole: Fitted
    stop: float
    total: float  # K
    loadings: np.ndarray  # (factor,) of K

    def hazard(self, start: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hazard, relative = self.whole.hazard(start, np.minimum(times, self.stop))
        found = np.where(times < self.stop, given_total(hazard, self.total), np.inf)
        change = hazard[:, None] * relative
        with np.errstate(all="ignore"):
            moved = change + np.outer(np.expm1(-found), self.loadings)
            change = (change + moved / np.expm1(self.total - hazard)[:, None]) / found[:, None]
        return found, np.where(((found > 0) & (found < np.inf))[:, None], change, 0.0)

    def quantile(self, start: float, hazard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = -np.log1p(-np.expm1(-hazard) * np.expm1(-self.total))
        rate = -np.expm1(-hazard) * np.exp(level - self.total) / level
        return self.whole.quantile(start, level, np.outer(rate, self.loadings))

    def areas(self, start: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        under, over, loadings = self.whole.areas(start, times)
        span, later, chance = under + over, np.exp(-self.total), -np.expm1(-self.total)
        over = over / chance
        # Of two equal forms, the one that does not subtract nearly equal numbers.
        under = span - over if chance < 0.5 else (under - later * span) / chance
        return under, over, (loadings + np.outer(over * later, self.loadings)) / chance


def conditioned(curve: Fitted, query: Query) -> Fitted | Conditioned:
    """The curve that answers a query."""
    if query.stop == np.inf:
        return curve
    [total], [relative] = curve.hazard(query.start, np.array([query.stop]))
    if total == 0:
        raise ValueError(
            f"The fitted chance of an event from {query.start:g} to {query.stop:g} is 0, so there "
            f"is no curve given T <= {query.stop:g}. Pass a later time as before."
        )
    return curve if total == np.inf else Conditioned(curve, query.stop, total, total * relative)
