"""The score test that the hazard is a given curve's, against a multiple of it."""

import numpy as np

from censoro.classical.hypotheses.follow_up import FollowUp
from censoro.classical.hypotheses.hypothesis_curve import HypothesisCurve
from censoro.classical.turnbull.likelihood import odds
from censoro.data import SurvivalData
from censoro.errors import DataError


def observed_and_expected(
    group: FollowUp, curve: HypothesisCurve
) -> tuple[float, dict[str, float]]:
    """For right-censored data z is (E - O) / sqrt(E), where E is the hazard lived through."""
    entry, end = curve.hazard(np.stack([group.entry, group.time]))
    observed, expected = group.counts @ group.event, group.counts @ (end - entry)
    z, columns = _scored(observed - expected, expected)
    return z, {"observed": observed, "expected": expected} | columns


def interval_score(data: SurvivalData, curve: HypothesisCurve) -> tuple[float, dict[str, float]]:
    """The same score, and its observed information, from the likelihood of any rows."""
    entry, left, right = curve.hazard(np.stack([data.entry, data._start, data.right]))
    bracketed = ~data._exact & np.isfinite(right)
    fall, weights = (right - left)[bracketed], data.weights[bracketed]
    pull, exposure = fall * odds(fall), data.weights @ (left - entry)
    score = data.weights @ data._exact + weights @ pull - exposure
    return _scored(score, exposure + weights @ (pull * (fall + pull - 1)))


def _scored(score: float, information: float) -> tuple[float, dict[str, float]]:
    if not information > 0:
        raise DataError(
            "The statistic has no variance, since the curve leaves no row's outcome to chance. "
            "Check that it has the data's units of time."
        )
    sd = float(np.sqrt(information))
    return -score / sd, {"score": score, "sd": sd}
