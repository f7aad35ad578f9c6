"""`point_test`: the test that inverts an estimator's confidence interval.

For a Wald interval on the scale g, z = (g(estimate) - g(survival)) / (g'(estimate) sd). For a
likelihood-ratio interval, z is the signed root of the statistic. For the cube-root interval,
(estimate - survival) / scale has Chernoff's distribution and not the normal.
"""

import numbers
from typing import Any

import numpy as np

from censoro.arguments import check_method, checked_given
from censoro.classical.calls import npmle
from censoro.classical.hypotheses.result import HypothesisTest, reported
from censoro.classical.hypotheses.significance import (
    Significance,
    check_alternative,
    checked_time_after,
    normal_significance,
)
from censoro.classical.inference import TRANSFORMS
from censoro.classical.product_limit import thomas_grunkemeier
from censoro.classical.product_limit.calls import kaplan_meier
from censoro.classical.turnbull import cube_root
from censoro.classical.turnbull.profile import npmle_ratio
from censoro.data import SurvivalData
from censoro.data.support import check_support, checked_data, is_right_censored
from censoro.errors import DataError

_PRODUCT_LIMIT = (*TRANSFORMS, "thomas-grunkemeier")
_NPMLE = ("likelihood-ratio", "log-log", "wald-2", "cube-root")


def point_test(
    data: SurvivalData,
    time: float,
    survival: float,
    *,
    given: float | None = None,
    method: str | None = None,
    alternative: str = "two-sided",
) -> HypothesisTest:
    """Test that S(time | T > given) is `survival`.

    It rejects at 5% just when the estimator's 95% interval of the same `method` leaves that value
    out. So where the data only bound S, no value between the bounds is rejected.

    Args:
        data: Any mix of rows, with any entry times and weights.
        time: When S is tested.
        survival: Its value under the hypothesis, strictly between 0 and 1.
        given: The time survived to. Late entry may call for it.
        method: For right-censored data, those of `kaplan_meier`: "log-log", "log", "plain",
            "arcsine" and "thomas-grunkemeier". For any data, those of `npmle`: "likelihood-ratio",
            "log-log" and "wald-2". With continuous visit times and no exact time or late entry,
            also "cube-root". The default is the estimator's.
        alternative: "two-sided"; "longer" for a higher S; or "shorter".

    Returns:
        A `HypothesisTest`. Its table has the `subjects`, and the `estimate` of S with its `sd`.

    Example:
        >>> table = cs.datasets.load("leukaemia")
        >>> data = cs.SurvivalData.from_events(table["time"], table["event"])
        >>> print(f"{cs.point_test(data, 10, 0.75).p_value:.3f}")
        0.004
    """
    data, start = checked_data(data, "point_test").for_cause(None), checked_given(given)
    check_alternative(alternative)
    checked_time_after(start, time, "time")
    if not isinstance(survival, numbers.Real) or not 0 < survival < 1:
        raise ValueError(f"survival must lie strictly between 0 and 1, not {survival!r}.")
    methods = _PRODUCT_LIMIT if is_right_censored(data) else ()
    if method is not None:
        check_method(method, dict.fromkeys(methods + _NPMLE))

    if methods and method in (None, *methods):
        estimate = kaplan_meier(data)
    else:
        check_support(data, "point_test by the NPMLE")
        estimate = npmle(data)
    method = method or estimate._inference.methods[0]
    cubic = method == "cube-root"
    table = estimate.survival(time, given=given, method=method if cubic else "log-log")
    since, until = data._as_recorded(np.array([estimate._start(given), time], float)).tolist()
    z = _z(estimate._inference, since, until, float(survival), method)
    condition = f" | T > {start:g}" if start else ""
    name = f"Test of S({time:g}{condition}) = {survival:g}, by the {method} method"
    columns = {"subjects": int(data._counts.sum())}
    columns |= {column: table[column].iloc[0] for column in ("estimate", "sd")}
    significance = (_chernoff_significance if cubic else normal_significance)(z, alternative)
    return reported(name, significance, alternative, ["data"], columns)


def _chernoff_significance(z: float, alternative: str) -> Significance:
    """For a statistic with Chernoff's distribution that is positive if the estimate is higher."""
    tail = cube_root.chernoff_tail({"two-sided": abs(z), "longer": z, "shorter": -z}[alternative])
    return Significance("Chernoff's Z", z, None, tail * (1 + (alternative == "two-sided")), z)


def _z(inference: Any, start: float, time: float, survival: float, method: str) -> float:
    """The z at which a limit reaches `survival`; positive if the estimate is the higher."""
    after, since = inference.steps.extremes(np.array([time]), start)
    least, most = inference.steps.ratio(after, since)[:, 0]
    if least <= survival <= most:
        return 0.0
    above = bool(survival > most)
    nearest, sign = (most, -1) if above else (least, 1)
    if method == "likelihood-ratio":
        ratio = npmle_ratio(inference.fit, inference.data.weights, start, time, survival, above)
        return sign * ratio**0.5
    if method == "thomas-grunkemeier":
        events, at_risk = inference.events_between(since[1, 0], after[1, 0])
        if len(events):
            return sign * thomas_grunkemeier.statistic(events, at_risk, survival) ** 0.5
    elif method == "cube-root":
        scale = cube_root.cube_root_scale(inference.data, inference.steps, np.array([time]), start)
        if scale[int(above), 0] > 0:
            return float((nearest - survival) / scale[int(above), 0])
    elif 0 < nearest < 1 and (variance := inference.log_variance(after, since)[int(above), 0]) > 0:
        return float(_scaled_difference(nearest, survival, method) / np.sqrt(variance))
    cause = "there are no events by then" if nearest == 1 else f"S is estimated as {nearest:g}"
    raise DataError(
        f"The {method} method has no variance at the time {time:g}, where {cause}. Use "
        "method='likelihood-ratio'."
    )


def _scaled_difference(estimate: float, survival: float, method: str) -> float:
    """(g(estimate) - g(survival)) / (g'(estimate) estimate), to divide by the sd of log S."""
    if method == "log-log":
        return np.log(estimate) * np.log(np.log(estimate) / np.log(survival))
    if method == "arcsine":
        angles = np.arcsin(np.sqrt([estimate, survival]))
        return 2 * (angles[0] - angles[1]) * np.sqrt(1 / estimate - 1)
    return np.log(estimate / survival) if method == "log" else 1 - survival / estimate
