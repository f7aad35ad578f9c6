"""Differences between classical groups, against plain code."""

import inspect
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import censoro as cs

Z = 1.959963985
LEUKAEMIA, COSMESIS = map(cs.datasets.load, ["leukaemia", "cosmesis"])
REMISSIONS = cs.SurvivalData.from_events(LEUKAEMIA["time"], LEUKAEMIA["event"])
ARMS = cs.kaplan_meier(REMISSIONS, by=LEUKAEMIA["group"])
DIFFERENCE = ARMS.compare("6-MP", "control")
quiet = pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")


def product_limit(group, horizon):
    """S and the restricted mean, each with its variance, by one pass over the event times."""
    time, event = LEUKAEMIA[LEUKAEMIA["group"] == group][["time", "event"]].to_numpy(float).T
    knots = np.unique(time[(event == 1) & (time <= horizon)])
    events = np.array([event[time == t].sum() for t in knots])
    at_risk = np.array([(time >= t).sum() for t in knots])
    curve, terms = np.cumprod(1 - events / at_risk), events / at_risk / (at_risk - events)
    later = (curve * np.diff(knots, append=horizon))[::-1].cumsum()[::-1]
    return [curve[-1], curve[-1] ** 2 * terms.sum()], [knots[0] + later[0], later**2 @ terms]


def square_and_add(first, second):
    """From each group's least, most, lower and upper."""
    (a, b, low, high), (c, d, other_low, other_high) = first, second
    lower = a - d - ((a - low) ** 2 + (other_high - d) ** 2) ** 0.5
    return np.transpose([lower, b - c + ((high - b) ** 2 + (c - other_low) ** 2) ** 0.5])


def identified(table):
    return table[["estimate", "estimate", "lower", "upper"]].to_numpy().T


def test_plain_limits_are_walds_with_greenwoods_variance():
    tables = DIFFERENCE.survival(12, method="plain"), DIFFERENCE.restricted_mean(12)
    groups = product_limit("6-MP", 12), product_limit("control", 12)
    for table, first, second in zip(tables, *groups, strict=True):
        gap, sd = first[0] - second[0], (first[1] + second[1]) ** 0.5
        assert_allclose(table.loc[12], [gap, sd, gap - Z * sd, gap + Z * sd])


@quiet
@pytest.mark.parametrize("name", ["kaplan_meier", "nelson_aalen", "npmle", "mle", "bootstrap"])
def test_each_estimator_combines_its_own_limits(name):
    if name == "bootstrap":
        groups = cs.GroupEstimates({label: one.bootstrap(30, 0) for label, one in ARMS.items()})
    else:
        family = [cs.Weibull] * (name == "mle")
        groups = getattr(cs, name)(REMISSIONS, *family, by=LEUKAEMIA["group"])
    difference = groups.compare("control", "6-MP")
    for summary, values in [("survival", [8, 12]), ("restricted_mean", 15), ("quantile", 0.3)]:
        for options in {}, {"level": 0.8, "given": 3, "before": 22}:
            found = getattr(difference, summary)(values, **options)
            second, first = (getattr(one, summary)(values, **options) for one in groups.values())
            assert_allclose(found["estimate"], first["estimate"] - second["estimate"])
            expected = square_and_add(identified(first), identified(second))
            assert_allclose(found[["lower", "upper"]], expected)
            assert found.index.equals(first.index)


def test_limits_span_what_is_only_bounded():
    """With so many subjects the limits are the bounds, which are worked by hand."""
    data = cs.SurvivalData([0, 2, 0, 2], [2, 4, 2, 4], weights=np.array([2, 8, 6, 4]) * 10**9)
    difference = cs.npmle(data, by=list("aabb")).compare("a", "b")
    for summary, value, expected in [
        (difference.survival, 1, [0.2, 0.8 - 1, 1 - 0.4]),
        (difference.incidence, 1, [-0.2, 0 - 0.6, 0.2 - 0]),
        (difference.restricted_mean, 4, [0.8, 1.6 - 2.8, 3.6 - 0.8]),
        (difference.quantile, 0.1, [0, 0 - 2, 2 - 0]),
    ]:
        with pytest.warns(cs.ExtrapolationWarning, match="not identified"):
            table = summary(value)
        assert_allclose(table[["estimate", "lower", "upper"]].iloc[0], expected, atol=1e-3)


@quiet
def test_interval_censored_groups_use_the_likelihood_ratio():
    groups = cs.npmle(
        cs.SurvivalData(COSMESIS["left"], COSMESIS["right"]), by=COSMESIS["treatment"]
    )
    times = [12, 24.5, 39]
    first, second = (
        np.c_[groups[label].bounds(times), groups[label].survival(times).iloc[:, 2:]].T
        for label in ("RT", "RCT")
    )
    found = groups.compare("RT", "RCT").survival(times)
    assert_allclose(found[["lower", "upper"]], square_and_add(first, second))
    assert found["sd"].isna().tolist() == [False, True, True]


def test_past_the_end_of_a_group_the_difference_is_open():
    with pytest.warns(cs.ExtrapolationWarning, match="not identified"):
        mean, late = DIFFERENCE.restricted_mean(np.inf), DIFFERENCE.quantile(0.9)
    assert_allclose([mean.iloc[0, [0, 3]], late.iloc[0, [0, 3]]], [[np.nan, np.inf]] * 2)
    assert 0 < mean["lower"].item() < DIFFERENCE.restricted_mean(35)["estimate"].item()


def test_incidence_and_bands():
    table = cs.datasets.load("transplant")
    data = cs.SurvivalData.from_events(table["time"], table["cause"].notna(), cause=table["cause"])
    groups = cs.kaplan_meier(data, by=table["group"])
    labels, times = list(groups)[:2], [365, 730]
    difference = groups.compare(*labels)
    for band in False, True:
        own = (identified(groups[one].incidence(times, "relapse", band=band)) for one in labels)
        found = difference.incidence(times, "relapse", band=band)
        assert_allclose(found[["lower", "upper"]], square_and_add(*own))
    assert_allclose(difference.band([*times, 365]), difference.survival([*times, 365], 0.975))
    ax = difference.plot(times, cause="relapse")
    assert_allclose(ax.lines[0].get_ydata(), found["estimate"])
    assert ax.get_ylabel().startswith("Incidence of relapse")
    plt.close(ax.figure)


def test_it_takes_the_calls_of_a_bayesian_comparison():
    for name, method in vars(cs.Comparison).items():
        if not name.startswith("_"):
            theirs = list(inspect.signature(method).parameters)
            ours = inspect.signature(getattr(cs.ComparisonEstimate, name)).parameters
            assert list(ours)[: len(theirs)] == theirs
    ax = DIFFERENCE.plot(label="gain")
    times, drawn = ax.lines[0].get_data()
    assert (times[0], times[-1]) == (0, 23)
    assert_allclose(drawn, DIFFERENCE.survival(times)["estimate"])
    plt.close(ax.figure)
    assert repr(pickle.loads(pickle.dumps(DIFFERENCE))).startswith("Survival in '6-MP' less")


def test_printing_keeps_the_warnings():
    data = cs.SurvivalData([3, 4, 1, 4], [3, 4, 1, 4], entry=[2, 2, 0, 0])
    assert "Nobody enters before 2" in repr(
        cs.kaplan_meier(data, by=list("aabb")).compare("a", "b")
    )


def test_only_independent_groups_are_compared():
    new = {"group": ["6-MP", "control"]}
    for fit in (
        cs.cox(REMISSIONS, LEUKAEMIA, "group"),
        cs.mle(REMISSIONS, cs.Weibull, LEUKAEMIA, "group"),
    ):
        with pytest.raises(cs.ModelError, match="part of a larger fit.*with by"):
            fit.predict(new).compare(0, 1)
    twice = cs.GroupEstimates({"a": ARMS["control"], "b": ARMS["control"].bootstrap(2, 0)})
    with pytest.raises(cs.ModelError, match="same data"):
        twice.compare("a", "b")
    with pytest.raises(ValueError, match="with itself"):
        ARMS.compare("control", "control")
    with pytest.raises(KeyError, match="no group 'placebo'"):
        ARMS.compare("placebo", "control")
    with pytest.raises(ValueError, match="bonferroni"):
        DIFFERENCE.band(10, method="hall-wellner")
