"""Coefficients that vary in time, near a fit in which they do not (Grambsch and Therneau, 1994).

Let the coefficients at time t be b + sum_j f_j(t) c_j, for known functions of which f_0 is 1. Each
event time adds a score U(t) and an information I(t) about b. So at c = 0

    the score of c_j is sum_t f_j(t) U(t), and the information of c_j and c_k is sum_t f_j f_k I(t).

One Newton step in all of c_0 and some of the others estimates those. Wald's statistic for that step
is the score test that they are 0. The information is exact, as in R's survival from version 3: it
does not take I(t) to be the same at all times.
"""

from itertools import combinations_with_replacement

import numpy as np

from censoro.arguments import check_method
from censoro.classical.product_limit.risk import risk_sets
from censoro.classical.proportional.partial import PartialLikelihood
from censoro.classical.proportional.residuals import Residuals
from censoro.classical.proportional.robust import Clusters
from censoro.errors import ApproximationWarning, ModelError, warn

# An eigenvalue of the information that is 0 but for rounding, relative to the largest.
_SINGULAR = 1e-11
_KNOTS = 4


def transformed_times(likelihood: PartialLikelihood, transform: str) -> np.ndarray:
    """The event times (time,) on a scale. "km" is 1 - S just before them, over all the strata."""
    check_method(transform, ("km", "identity", "log"), "transform")
    times = np.concatenate(likelihood.times)
    if transform == "identity":
        return times
    if transform == "log":
        if not times.all():
            raise ModelError("An event at time 0 has no log. Use transform='km'.")
        return np.log(times)
    sets, weights = risk_sets(likelihood.data), likelihood.weights
    survival = np.cumprod(1 - sets.events(weights) / sets.at_risk(weights))
    if not survival[:-2].all():
        warn(
            f"The Kaplan-Meier curve reaches 0 at {sets.times[survival.argmin()]:g}, before others "
            "enter, so its scale hides any later change of a ratio. Use transform='identity'.",
            ApproximationWarning,
        )
    return 1 - np.r_[1.0, survival][np.searchsorted(sets.times, times)]


def linear(scale: np.ndarray) -> np.ndarray:
    """The functions (2, time) of a straight line in the `scale`."""
    return np.array([np.ones(len(scale)), (scale - scale.mean()) / (scale.std() or 1.0)])


def spline(scale: np.ndarray, events: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The functions (knot, at) of a natural cubic spline, with knots at the events' quantiles."""
    from scipy.interpolate import CubicSpline

    levels = np.linspace(0, 1, _KNOTS)
    knots = np.unique(np.quantile(scale, levels, method="inverted_cdf", weights=events))
    if len(knots) < 2:
        raise ModelError("All events are at one time, so the data cannot tell a change in a ratio.")
    cardinal = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(at).T
    return np.r_[np.ones((1, len(at))), cardinal[1:]]


class VaryingCoefficients:
    """The score and the information of c, in order of function and then of term."""

    def __init__(
        self, residuals: Residuals, functions: np.ndarray, clusters: Clusters | None
    ) -> None:
        likelihood, count = residuals.likelihood, len(functions)
        self.terms = likelihood.matrix.shape[1]
        self.score = np.zeros((count, self.terms))
        self.information = np.zeros((count, self.terms) * 2)
        for j, k in combinations_with_replacement(range(count), 2):
            factor = functions[j] * functions[k]
            score, information = likelihood.derivatives(residuals.risks, residuals.sums, factor)
            self.information[j, :, k] = self.information[k, :, j] = information
            if j == 0:
                self.score[k] = score
        # A subject has one event, so only clusters of several make the information too large.
        self.by_cluster = None
        if clusters is not None and clusters.shared:
            self.by_cluster = np.array([clusters.totals(residuals.scores(f)) for f in functions])

    def step(self, varying: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step (function * varying,) in c of some terms, and its covariance.

        They are NaN if the data cannot tell those terms' change from their level.
        """
        wanted = np.zeros(self.score.shape, bool)
        wanted[:, varying] = True
        free = wanted.copy()
        free[0] = True
        information, wanted = self.information[free][:, free], wanted[free]
        sizes = np.linalg.eigvalsh(information)
        singular = sizes[0] <= _SINGULAR * sizes[-1]
        inverse = (information * np.nan if singular else np.linalg.inv(information))[wanted]
        if self.by_cluster is None:
            return inverse @ self.score[free], inverse[:, wanted]
        moves = inverse @ self.by_cluster[free]
        return inverse @ self.score[free], moves @ moves.T
