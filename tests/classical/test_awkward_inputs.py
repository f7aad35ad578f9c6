"""Inputs that every classical estimator must treat alike."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import censoro as cs

INF = np.inf
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "time": rng.integers(0, 9, 90) * 1.0,
        "event": rng.random(90) < 0.8,
        "x": rng.normal(size=90),
        "arm": rng.integers(0, 2, 90),
        "g": list("abc") * 30,
    }
)


def cohort(shift=0.0, table=TABLE, **options):
    return cs.SurvivalData.from_events(table["time"] + shift, table["event"], **options)


def test_an_event_at_zero_by_hand():
    fit = cs.kaplan_meier(cs.SurvivalData.from_events([0, 2, 3, 5], [1, 1, 0, 1]))
    assert_allclose(fit.survival([0, 2])["estimate"], [3 / 4, 1 / 2])
    assert_allclose(fit.survival([0, 2], given=0)["estimate"], [1, 2 / 3])
    assert_allclose(fit.quantile([0.2, 0.5])["estimate"], [0, 2])
    assert_allclose(fit.restricted_mean([0, 2, INF])["estimate"], [0, 1.5, 3])
    assert "S(0)     0.750 0.217" in repr(fit)
    ax = fit.plot(overlay={"Exp": cs.Exponential(1.0), "Itself": fit}, band=True, at_risk=True)
    assert ax.get_ylabel() == cs.kaplan_meier(cohort(1)).plot().get_ylabel()
    assert_allclose(ax.lines[0].get_ydata()[[0, -1]], [1, 0])


RANKED = {
    "survival": lambda data, t: cs.kaplan_meier(data, by=TABLE["g"]).survival([t, t + 3]),
    "ratio": lambda data, t: cs.kaplan_meier(data).survival(t, method="thomas-grunkemeier"),
    "band": lambda data, t: cs.kaplan_meier(data).band([t, t + 3], method="hall-wellner"),
    "quantile": lambda data, t: cs.kaplan_meier(data).quantile([0.02, 0.5]) - t,
    "bootstrap": lambda data, t: cs.kaplan_meier(data).bootstrap(9, 0).survival([t, t + 3]),
    "hazard": lambda data, t: cs.nelson_aalen(data).cumulative_hazard([t, t + 3]),
    "point": lambda data, t: cs.point_test(data, t + 3, 0.5).statistic,
    "logrank": lambda data, t: cs.logrank_test(data, TABLE["g"], weighting="peto-prentice").table,
    "cox": lambda data, t: cs.cox(data, TABLE, "x", strata="g").coefficients,
    "predict": lambda data, t: cs.cox(data, TABLE, "x").predict({"x": 1}).survival([t, t + 3]),
}


@pytest.mark.parametrize("name", RANKED)
def test_ranks_take_events_at_zero_as_at_any_first_time(name):
    assert_allclose(RANKED[name](cohort(), 0), RANKED[name](cohort(1), 1), atol=1e-300)


def test_a_late_entrant_is_not_at_risk_at_zero():
    data = cs.SurvivalData.from_events([0, 0, 3, 4], [1, 0, 1, 1], entry=[0, 0, 0, 1])
    assert cs.kaplan_meier(data).support["at_risk"].tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    "call",
    [
        cs.npmle,
        lambda data: cs.mle(data, cs.Weibull),
        lambda data: cs.cox(data, TABLE, "x", model="po"),
        lambda data: cs.linear_model(data, TABLE, "x", num_resamples=0),
        lambda data: cs.curve_test(data, TABLE["arm"]),
        lambda data: cs.curve_test(data, against=stats.expon(scale=4)),
        lambda data: cs.logrank_test(data, TABLE["arm"], weighting="finkelstein"),
        lambda data: cs.logrank_test(data, TABLE["arm"], method="score"),
        lambda data: cs.point_test(data, 3, 0.5, method="likelihood-ratio"),
    ],
)
@pytest.mark.filterwarnings("ignore:The iteration goes round")
def test_the_others_refuse_them_with_remedies_that_work(call):
    data = cohort()
    with pytest.raises(cs.DataError, match="at time 0.*half the unit.*interval from 0 to one"):
        call(data)
    zero = data.right == 0
    call(cs.SurvivalData(data.left + zero / 2, data.right + zero / 2))
    call(cs.SurvivalData(data.left, data.right + zero))


def test_a_nonparametric_mean_is_identified_only_if_the_curve_reaches_zero():
    times = np.array([1.0, 2, 4, 9])
    for estimator in (cs.kaplan_meier, cs.npmle):
        table = estimator(cs.SurvivalData(times, times)).restricted_mean(INF)
        assert_allclose(table.loc[INF][:2], [4, times.std() / 2])
        fit = estimator(cs.SurvivalData.from_events(times, [1, 1, 1, 0]))
        for one in (fit, fit.bootstrap(9, 0)):
            with pytest.warns(cs.ExtrapolationWarning, match="anywhere from 4 to inf"):
                table = one.restricted_mean(INF)
            assert_allclose(table.loc[INF][["estimate", "sd", "upper"]], [np.nan, np.nan, INF])
    with pytest.raises(ValueError, match="not negative"):
        fit.restricted_mean(-INF)


@pytest.mark.parametrize("method", ["partial", "full"])
def test_strata_of_two_columns_are_their_combinations(method):
    table = TABLE.query("g < 'c'").assign(both=lambda t: t["g"] + t["arm"].astype(str))
    data = cohort(1, table)
    two, one = (cs.cox(data, table, "x", strata=s, method=method) for s in (["g", "arm"], "both"))
    assert_allclose(two.coefficients, one.coefficients)
    assert_allclose(two.predict(table[:5]).survival(3), one.predict(table[:5]).survival(3))
    assert_allclose(two.baseline.survival(3), one.baseline.survival(3))
    assert list(two.baseline) == [("a", 0), ("a", 1), ("b", 0), ("b", 1)]


GROUPED = {
    "kaplan_meier": lambda data, t: cs.kaplan_meier(data, by=t["g"]).survival(3),
    "nelson_aalen": lambda data, t: cs.nelson_aalen(data, by=t["g"]).survival(3),
    "npmle": lambda data, t: cs.npmle(data, by=t["g"]).survival(3),
    "mle": lambda data, t: cs.mle(data, cs.Weibull, t, "x", by=t["g"])["b"].parameters(),
    "logrank": lambda data, t: cs.logrank_test(data, t["g"]).table,
    "logrank strata": lambda data, t: cs.logrank_test(data, t["arm"], strata=t["g"]).table,
    "curve_test": lambda data, t: cs.curve_test(data, t["g"]).table,
    "cox strata": lambda data, t: cs.cox(data, t, "x", strata="g").baseline.survival(3),
    "odds strata": lambda data, t: cs.cox(data, t, "x", strata="g", model="po").coefficients,
    "cox term": lambda data, t: cs.cox(data, t, "x + g").coefficients,
}


@pytest.mark.parametrize("name", GROUPED)
def test_a_group_of_weight_zero_is_as_if_absent(name):
    kept = TABLE["g"] != "a"
    pd.testing.assert_frame_equal(
        GROUPED[name](cohort(1, weights=kept), TABLE),
        GROUPED[name](cohort(1, TABLE[kept]), TABLE[kept]),
    )


@pytest.mark.parametrize(
    "fitter", [cs.cox, lambda data, *terms: cs.mle(data, cs.Weibull, *terms)], ids=["cox", "mle"]
)
def test_a_category_is_tested_by_its_name_however_it_was_written(fitter):
    found, expected = (fitter(cohort(1), TABLE, f).test("g") for f in ("x + C(g)", "x + g"))
    assert_allclose(found, expected)
    assert (found["df"] == 2).all()
