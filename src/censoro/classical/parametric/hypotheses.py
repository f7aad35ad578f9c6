"""Wald's, the score and the likelihood-ratio test that some parameters have given values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from censoro.classical.coefficients import chi_squared_tests, quadratic_form
from censoro.classical.parametric.ascent import Ascent
from censoro.classical.parametric.search import maximise
from censoro.classical.parametric.surface import Surface
from censoro.errors import ApproximationWarning, ConvergenceWarning, warn

if TYPE_CHECKING:
    import pandas as pd


def three_tests(
    surface: Surface,
    place: np.ndarray,
    covariance: np.ndarray,
    height: float,
    fixed: np.ndarray,
    max_iterations: int,
) -> pd.DataFrame:
    """Test that the entries of `fixed` that are not NaN are the truth.

    `place` is the surface's maximum and `height` its value. The `covariance` is 0 for an entry on
    its boundary.
    """
    tested = ~np.isnan(fixed)
    edge = surface.bounded & (fixed == 0)
    apart = tested & ~(edge & (place == 0))
    gap, spread = (place - fixed)[apart], covariance[apart][:, apart]
    wald = quadratic_form(gap, spread)

    guesses = [place]
    if np.isfinite(wald):  # the restricted maximum, if the log likelihood were quadratic
        nearest = place - covariance[:, apart] @ np.linalg.solve(spread, gap)
        guesses.append(np.where(surface.bounded & (nearest < 0), 0.0, nearest))
    restricted = maximise(surface, max_iterations, fixed, guesses)
    drop = height - restricted.point.value
    if restricted.outcome == "peak" and drop > -restricted.point.noise:
        score = _score_statistic(surface, restricted, tested, edge)
        ratio = 2 * drop if drop > restricted.point.noise else 0.0
    else:
        score = ratio = np.nan
        warn(
            "Under the hypothesis no maximum was found below the fit's own, so only Wald's test is "
            "given. Test a nearer value, or fit a simpler family.",
            ConvergenceWarning,
        )

    df = int(tested.sum())
    table = chi_squared_tests(wald, score, ratio, df)
    if edge.any():
        # Half the time the estimate is on the boundary too, which takes a degree of freedom away.
        statistic = table["statistic"].to_numpy()
        fewer = chdtrc(df - 1, statistic) if df > 1 else statistic == 0
        table["p_value"] = (table["p_value"] + fewer) / 2
    return table


def _score_statistic(
    surface: Surface, restricted: Ascent, tested: np.ndarray, edge: np.ndarray
) -> float:
    point, moving = restricted.point, restricted.free | tested
    score, information = point.score[moving], point.information[moving][:, moving]
    if np.isnan(quadratic_form(score, information)):
        warn(
            "Under the hypothesis the observed information is not positive definite, so the score "
            "test uses the sum of the subjects' squared scores. Prefer the likelihood ratio.",
            ApproximationWarning,
        )
        information = surface.squared_scores(point.place)[moving][:, moving]
        if np.isnan(quadratic_form(score, information)):
            return np.nan
    # A score that points out of the parameter space is no evidence against its boundary.
    inward = ~(edge[moving] & (np.linalg.solve(information, score) < 0))
    if not tested[moving][inward].any():
        return 0.0
    return quadratic_form(score[inward], information[inward][:, inward])
