"""`logrank_test`: the weighted log-rank family.

Each stratum gives a `score` U for each group and a `covariance` V, and both are summed over strata.
The statistic is U' V^- U, which is chi-squared on the rank of V; or for two groups,
z = -U[0] / sqrt(V[0, 0]). U and V come from one of three modules:

- `hypergeometric`: from the risk sets of right-censored data.
- `scores`: a score for each row, with V taken over all relabellings of the subjects.
- `information`: the same scores, with V the efficient observed information.
"""

from collections.abc import Hashable, Iterable
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import chdtrc

from censoro.arguments import check_method
from censoro.classical.hypotheses.hypergeometric import risk_set_stratum
from censoro.classical.hypotheses.information import (
    check_information,
    information_stratum,
    warn_if_liberal,
)
from censoro.classical.hypotheses.result import HypothesisTest, reported
from censoro.classical.hypotheses.samples import (
    Sample,
    compared_groups,
    has_staggered_entry,
    one_row_each,
    relabelled,
    tallied,
)
from censoro.classical.hypotheses.scores import relabelling_stratum
from censoro.classical.hypotheses.significance import (
    Resampling,
    Significance,
    check_alternative,
    chi_squared,
    normal_significance,
    quotient,
    refuse_resampling,
)
from censoro.classical.hypotheses.weightings import Stratum, Weighting
from censoro.data import SurvivalData
from censoro.data.grouping import code_rows
from censoro.data.support import check_support, checked_data, is_right_censored
from censoro.errors import ApproximationWarning, DataError, ModelError, warn

_METHODS = {
    "asymptotic": "asymptotic",
    "score": "by the observed information",
    "permutation": "by permutation",
}


def logrank_test(
    data: SurvivalData,
    by: Any,
    *,
    weighting: str = "logrank",
    rho: float | None = None,
    gamma: float | None = None,
    strata: Any = None,
    method: str | None = None,
    alternative: str = "two-sided",
    num_resamples: int | None = None,
    seed: int | None = None,
) -> HypothesisTest:
    """Test that two or more groups have the same survival curve, by a weighted log-rank statistic.

    Args:
        data: Any mix of rows, with any entry times and weights.
        by: A column with each row's group.
        weighting: "logrank", which on interval-censored rows has Sun's scores; "gehan", which
            there is Gehan-Mantel; "peto-prentice", the Wilcoxon type; "fleming-harrington"; or
            "finkelstein", the log-rank of grouped proportional hazards.
        rho: Fleming and Harrington's weight is S^rho (1 - S)^gamma. If left out it is 0.
        gamma: The other power, likewise.
        strata: A column with each row's stratum. Subjects are compared within strata only.
        method: "asymptotic" takes the variance from the risk sets of right-censored data, and
            otherwise from all relabellings. "score" takes it from the observed information.
            "permutation" draws relabellings. The default is the first, unless late entry rules out
            relabelling; then it is "score".
        alternative: "two-sided"; or, of two groups, that the first lives "longer" or "shorter".
        num_resamples: For "permutation". The default is 9,999 relabellings.
        seed: Makes those repeatable.

    Returns:
        A `HypothesisTest`. Its table has each group's `subjects`, its `score`, which is positive
        for early events, and the `sd` of that. From risk sets the score is `observed` less
        `expected`, the weighted numbers of events.

    Example:
        >>> table = cs.datasets.load("leukaemia")
        >>> data = cs.SurvivalData.from_events(table["time"], table["event"])
        >>> test = cs.logrank_test(data, table["group"])
        >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.p_value:.1e}")
        16.79 on 1 df, p = 4.2e-05
    """
    data = checked_data(data, "logrank_test")
    weights = Weighting.checked(weighting, rho, gamma)
    check_alternative(alternative)
    labels, codes = compared_groups(data, by)
    if alternative != "two-sided" and len(labels) > 2:
        raise ModelError(
            f"alternative={alternative!r} compares two groups, but there are {len(labels)}. Leave "
            "it out, or keep the rows of two groups."
        )
    strata = None if strata is None else code_rows(data, strata, "strata")[1]
    data = one_row_each(data)
    samples = tallied(data, codes, strata)
    by_risk_sets = is_right_censored(data) and weighting != "finkelstein"
    method = _checked_method(method, samples, weighting, by_risk_sets)
    check_support(data, _support_key(method, weighting, by_risk_sets), strata=strata)
    if method != "permutation":
        refuse_resampling(num_resamples, seed, "method='permutation'")

    stratum = risk_set_stratum if by_risk_sets else relabelling_stratum
    parts = [(information_stratum if method == "score" else stratum)(s, weights) for s in samples]
    score, covariance = _summed(part.moments(part.counts) for part in parts)
    if method == "score":
        check_information(covariance)
    significance = _asymptotic(score, covariance, alternative, labels)
    if method == "score":
        warn_if_liberal(samples)
    if method == "permutation":
        resampling = Resampling.checked(num_resamples, seed, 9999)
        significance = _permuted(significance, parts, alternative, resampling)

    columns = {"subjects": sum(part.counts.sum(1) for part in parts)}
    columns |= {name: sum(part.columns[name] for part in parts) for name in parts[0].columns}
    columns |= {"score": score, "sd": np.sqrt(np.diag(covariance))}
    kind = "" if is_right_censored(data) else " for interval-censored data"
    within = f" in {len(samples):,} strata" if len(samples) > 1 else ""
    name = f"{weights.title} test{kind}{within}, {_METHODS[method]}"
    return reported(name, significance, alternative, labels, columns)


def _checked_method(method: Any, samples: list[Sample], weighting: str, by_risk_sets: bool) -> str:
    if method is None:
        late = any(has_staggered_entry(sample.data) for sample in samples)
        method = "score" if late and not by_risk_sets and weighting != "gehan" else "asymptotic"
    check_method(method, _METHODS)
    if method == "score" and weighting == "gehan":
        raise ModelError(
            "Gehan's scores come from no likelihood, so they have no score test. Leave method out, "
            "or use weighting='peto-prentice'."
        )
    return str(method)


def _support_key(method: str, weighting: str, by_risk_sets: bool) -> str:
    """The name under which the table of supported data lists this test."""
    if method == "score" or (by_risk_sets and method == "permutation"):
        return f"logrank_test with {method=}"
    if by_risk_sets:
        return "logrank_test"
    scores = "Mantel's" if weighting == "gehan" else "the NPMLE's"
    return f"logrank_test by relabelling {scores} scores"


def _asymptotic(
    score: np.ndarray, covariance: np.ndarray, alternative: str, labels: list[Hashable]
) -> Significance:
    statistic, rank = chi_squared(score, covariance)
    if not rank:
        raise DataError(
            "The statistic has no variance, since no event tells the groups apart: it needs two "
            "groups at risk in one stratum, a survivor, and a weight above 0. Check the times, or "
            "use fewer strata."
        )
    if len(labels) == 2:
        return normal_significance(float(_z(score, covariance)), alternative)
    if rank < len(labels) - 1:
        silent = [label for label, v in zip(labels, np.diag(covariance), strict=True) if not v]
        cause = f"Group {silent[0]!r} is" if silent else "Some of the groups are"
        warn(
            f"{cause} never at risk beside the others at an event, so the test cannot compare "
            f"them. It has df = {rank}, not {len(labels) - 1}. Merge groups, or use fewer strata.",
            ApproximationWarning,
        )
    return Significance("chi-squared", float(statistic), int(rank), chdtrc(rank, statistic), 0.0)


def _permuted(
    significance: Significance, parts: list[Stratum], alternative: str, resampling: Resampling
) -> Significance:
    """A permutation test. Each relabelling is standardised by the variance of its own risk sets.

    That keeps the level in large samples even if the groups are censored differently.
    """
    sign = -1 if alternative == "shorter" else 1

    def draw(rng: np.random.Generator, size: int) -> np.ndarray:
        score, covariance = _summed(one.moments(relabelled(one.counts, rng, size)) for one in parts)
        if alternative == "two-sided":
            return chi_squared(score, covariance)[0]
        return sign * _z(score, covariance)

    width = max(part.counts.size for part in parts)
    return resampling.test(significance, sign * significance.statistic, draw, width)


def _summed(moments: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The strata's total score and covariance."""
    return reduce(lambda total, more: (total[0] + more[0], total[1] + more[1]), moments)


def _z(score: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return quotient(-score[..., 0], np.sqrt(covariance[..., 0, 0]))
