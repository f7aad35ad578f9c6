"""`curve_test`: which statistic suits the data, and whether it is resampled.

The formulas are in `weighted_areas`, `distances` and `one_sample_logrank` for right-censored data,
and in `interval_curves` for the rest.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from censoro.arguments import check_method, checked_given
from censoro.classical import notes
from censoro.classical.hypotheses import samples
from censoro.classical.hypotheses.distances import CurveStatistic, one_curve, two_curves
from censoro.classical.hypotheses.follow_up import FollowUp
from censoro.classical.hypotheses.hypothesis_curve import HypothesisCurve
from censoro.classical.hypotheses.interval_curves import interval_areas, one_npmle, two_npmles
from censoro.classical.hypotheses.one_sample_logrank import interval_score, observed_and_expected
from censoro.classical.hypotheses.result import HypothesisTest, reported
from censoro.classical.hypotheses.samples import Sample
from censoro.classical.hypotheses.significance import (
    Resampling,
    Significance,
    check_alternative,
    checked_time_after,
    normal_significance,
    refuse_resampling,
)
from censoro.classical.hypotheses.weighted_areas import one_area, two_areas
from censoro.data import SurvivalData
from censoro.data.support import check_support, checked_data, is_right_censored
from censoro.errors import DataError, ModelError

_TITLES = {
    "weighted-kaplan-meier": "Weighted Kaplan-Meier",
    "kolmogorov": "Kolmogorov",
    "smirnov": "Smirnov",
    "logrank": "Log-rank",
}


def curve_test(
    data: SurvivalData,
    by: Any = None,
    *,
    against: Any = None,
    method: str = "weighted-kaplan-meier",
    given: float | None = None,
    until: float | None = None,
    alternative: str = "two-sided",
    num_resamples: int | None = None,
    seed: int | None = None,
) -> HypothesisTest:
    """Test that two groups have the same curve, or that one sample has a given curve.

    Args:
        data: Any mix of rows, with any entry times and weights.
        by: A column with each row's group, of two.
        against: In place of `by`, a lifetime, a frozen SciPy distribution, or a function from an
            array of times to S. It must not have been fitted to these data, and must be continuous
            if any time is exact.
        method: "weighted-kaplan-meier" for a weighted area between the curves; "kolmogorov" for
            their largest gap; "smirnov" for their squared gap, averaged over the lifetimes; or,
            with `against`, "logrank" for observed against expected events.
        given: The curves are S(t | T > given). Late entry may call for it.
        until: The curves are compared up to this time; by default, as far as the data go.
        alternative: "two-sided"; or that the first group, or the sample, lives "longer" or
            "shorter".
        num_resamples: For "kolmogorov" and "smirnov"; for the area of one sample of
            current-status data; and for that of two interval-censored groups, which are relabelled
            if either has few subjects, events or survivors. The default is 999 resamples.
        seed: Makes those repeatable.

    Returns:
        A `HypothesisTest`. Its table has each group's `subjects` and, for a normal statistic, what
        that is made of.

    Example:
        >>> table = cs.datasets.load("leukaemia")
        >>> data = cs.SurvivalData.from_events(table["time"], table["event"])
        >>> test = cs.curve_test(data, table["group"], alternative="longer")
        >>> print(f"z = {test.statistic:.2f}")
        z = 3.96
    """
    data = checked_data(data, "curve_test")
    check_method(method, _TITLES)
    check_alternative(alternative)
    start = checked_given(given)
    end = np.inf if until is None else checked_time_after(start, until, "until")
    labels, sample, curve = _compared(data, by, against, method)
    data = samples.one_row_each(data)
    for label, counts in zip(labels, sample.counts, strict=True):
        _check_group(sample.data._rows(counts > 0), label, start, end, method != "logrank")

    resampling = Resampling.checked(num_resamples, seed, 999)
    statistic = CurveStatistic(method, alternative, start, end, resampling)
    right_censored, resampled = is_right_censored(data), method in ("kolmogorov", "smirnov")
    if curve is not None and method != "logrank" and not right_censored:
        # From one visit each the estimate's area is biased, and its information overstated.
        resampled = resampled or samples.is_current_status(sample.data)
    if not resampled and (curve is not None or right_censored):
        refuse_resampling(num_resamples, seed, "method='kolmogorov' or 'smirnov'")

    columns: dict[str, Any] = {}
    if right_censored:
        groups = [FollowUp.within(sample.data, counts, start, end) for counts in sample.counts]
        significance, columns = _right_censored_test(groups, curve, statistic)
    elif curve is not None and method == "logrank":
        if start > 0 or end < np.inf:
            check_support(data, "curve_test with method='logrank' and given or until")
        z, columns = interval_score(sample.data, curve)
        significance = normal_significance(z, alternative)
    elif not resampled:
        significance, columns = interval_areas(sample, curve, statistic)
    elif curve is None:
        check_support(data, "curve_test by the distance between two NPMLEs")
        significance = two_npmles(sample, statistic)
    else:
        significance = one_npmle(sample.data, curve, statistic)

    name = f"{_TITLES[method]} test of {'two samples' if curve is None else 'one sample'}"
    name += "" if right_censored else " for interval-censored data"
    name += f", given T > {start:g}" * (start > 0) + f", up to {end:g}" * (end < np.inf)
    if significance.symbol != "distance" and significance.seed is not None:
        name += ", by permutation"
    columns = {"subjects": sample.counts.sum(1)} | columns
    return reported(name, significance, alternative, labels, columns)


def _compared(
    data: SurvivalData, by: Any, against: Any, method: str
) -> tuple[list[Hashable], Sample, HypothesisCurve | None]:
    if (by is None) == (against is None):
        raise ModelError(
            "Pass either by, a column of two groups, or against, a curve to test one sample with."
        )
    joined = samples.one_row_each(data)
    if by is None:
        curve = HypothesisCurve(against)
        curve.check(joined)
        return ["data"], samples.tallied(joined, np.zeros(len(data), np.int64))[0], curve
    if method == "logrank":
        raise ModelError("Here method='logrank' is for one sample. For groups use cs.logrank_test.")
    labels, codes = samples.compared_groups(data, by)
    if len(labels) > 2:
        raise ModelError(
            f"curve_test compares two groups, but there are {len(labels)}. Use cs.logrank_test, or "
            "keep the rows of two groups."
        )
    return labels, samples.tallied(joined, codes)[0], None


def _check_group(
    rows: SurvivalData, label: Hashable, start: float, until: float, needs_curve: bool
) -> None:
    if not (np.minimum(samples.last_seen(rows), until) > np.maximum(rows.entry, start)).any():
        raise DataError(
            f"Nobody in {label!r} is under observation between {start:g} and {until:g}, so there "
            "is no curve to test. Check the times, and given and until."
        )
    if needs_curve and (note := notes.late_entry_note(rows, np.array([until]), start)):
        raise DataError(f"The curve of {label!r} is not known from {start:g} on. {note}")


def _right_censored_test(
    groups: list[FollowUp], curve: HypothesisCurve | None, statistic: CurveStatistic
) -> tuple[Significance, dict[str, Any]]:
    if statistic.method in ("kolmogorov", "smirnov"):
        if curve is None:
            return two_curves(groups, statistic), {}
        return one_curve(groups[0], curve, statistic), {}
    one_sample = observed_and_expected if statistic.method == "logrank" else one_area
    z, columns = two_areas(groups) if curve is None else one_sample(groups[0], curve)
    return normal_significance(z, statistic.alternative), columns
