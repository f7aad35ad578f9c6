"""`kaplan_meier` and `nelson_aalen`.

At a time with d `events` among n `at_risk`, the increment of -log S and its variance are

    Kaplan and Meier (1958), with Greenwood's variance:   -log(1 - d / n),   d / (n (n - d));
    Nelson (1972) and Aalen (1978):                       d / n,             d / n^2.

The log likelihood of increments h is the sum of d log(1 - exp(-h)) - (n - d) h.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import xlogy

from censoro.classical.estimate import CurveEstimate
from censoro.classical.groups import by_group
from censoro.classical.product_limit.aalen_johansen import log_likelihood_of_causes, with_causes
from censoro.classical.product_limit.intervals import ProductLimit
from censoro.classical.product_limit.risk import RiskSets, risk_sets
from censoro.classical.steps import Steps
from censoro.data import SurvivalData
from censoro.data.support import checked_data


def kaplan_meier(data: SurvivalData, *, by: Any = None) -> Any:
    """The product-limit estimate from exact and right-censored rows, with Greenwood's sd.

    Its `survival` and `quantile` take the methods "log-log", "log", "plain", "arcsine" and
    "thomas-grunkemeier", and `quantile` also "strawderman-parzen-wells" and "hutson". Its `band`
    takes "equal-precision", "hall-wellner" and "bonferroni". The first of each is the default.

    With competing causes the curve is that of any event, and `incidence` is the Aalen-Johansen
    estimate.

    Args:
        data: The rows, with any entry times, weights, causes and spells.
        by: A column with each row's group.

    Returns:
        A `CurveEstimate`, or with `by` the `GroupEstimates`.

    Example:
        >>> data = cs.SurvivalData.from_events([1, 2, 3, 4, 5], [1, 0, 1, 1, 0])
        >>> cs.kaplan_meier(data).survival([1, 3]).round(3)
              estimate     sd  lower  upper
        time
        1.0      0.800  0.179  0.204  0.969
        3.0      0.533  0.248  0.068  0.863
    """
    return by_group(checked_data(data, "kaplan_meier"), by, partial(_estimate, aalen=False))


def nelson_aalen(data: SurvivalData, *, by: Any = None) -> Any:
    """The Nelson-Aalen estimate H of the cumulative hazard, with Aalen's sd, and S = exp(-H).

    Its methods are those of `kaplan_meier`, but `survival` takes "strawderman-parzen-wells" in
    place of "thomas-grunkemeier".

    Args:
        data: Exact and right-censored rows, with any entry times and weights.
        by: A column with each row's group.

    Returns:
        A `CurveEstimate`, or with `by` the `GroupEstimates`.

    Example:
        >>> data = cs.SurvivalData.from_events([1, 2, 3, 4, 5], [1, 0, 1, 1, 0])
        >>> cs.nelson_aalen(data).cumulative_hazard([1, 3]).round(3)
              estimate     sd  lower  upper
        time
        1.0      0.200  0.200  0.028  1.420
        3.0      0.533  0.389  0.128  2.225
    """
    return by_group(checked_data(data, "nelson_aalen"), by, partial(_estimate, aalen=True))


def _estimate(given: SurvivalData, aalen: bool) -> CurveEstimate:
    data = given._with_spells_joined()
    sets = risk_sets(data)
    steps, events, at_risk = _steps(data, sets, aalen, data.weights)
    survivors, finite = at_risk - events, np.nan_to_num(steps.increments, posinf=0.0)
    greenwood = events * (survivors > 0) / (at_risk * np.fmax(survivors, 1))
    variances = events / at_risk**2 if aalen else greenwood
    inference = ProductLimit(steps, data, events, at_risk, variances, aalen)
    value = float((xlogy(events, -np.expm1(-steps.increments)) - survivors * finite).sum())
    value += log_likelihood_of_causes(steps)
    at_risk, events = np.array([at_risk * (events > 0), events], np.int64)
    name, refit = "Nelson-Aalen" if aalen else "Kaplan-Meier", partial(_refit, data, sets, aalen)
    counts = {"at_risk": at_risk, "events": events}
    return CurveEstimate(inference, name, given, value, _refit=refit, _counts=counts)


def _refit(
    data: SurvivalData, sets: RiskSets, aalen: bool, weights: np.ndarray
) -> tuple[Steps, bool]:
    return _steps(data, sets, aalen, weights)[0], True


def _steps(
    data: SurvivalData, sets: RiskSets, aalen: bool, weights: np.ndarray
) -> tuple[Steps, np.ndarray, np.ndarray]:
    """The curve, and the events and numbers at risk of its intervals. An open one has 0 and 1."""
    events, at_risk = sets.events(weights), sets.at_risk(weights)
    times, at_risk, events = (column[events > 0] for column in (sets.times, at_risk, events))
    with np.errstate(divide="ignore"):
        increments = events / at_risk if aalen else -np.log1p(-events / at_risk)
    steps = Steps.of(data, weights, times, times, increments)
    steps = steps if aalen else with_causes(steps, data, weights)
    spare = len(steps.increments) - len(times)
    return steps, np.r_[events, np.zeros(spare)], np.r_[at_risk, np.ones(spare)]
