"""Every classical curve given an event by some time, against the formula on its whole curve."""

import numpy as np
import plain_parametric as plain
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import censoro as cs

inf = np.inf
TABLE = cs.datasets.load("leukaemia")
DATA = cs.SurvivalData.from_events(TABLE["time"], TABLE["event"])
TIMES, ASKED, ARM = np.array([5.0, 8.0, 12.0]), {"given": 2, "before": 17}, {"group": "6-MP"}
CURVES = {
    "kaplan_meier": lambda: cs.kaplan_meier(DATA),
    "nelson_aalen": lambda: cs.nelson_aalen(DATA),
    "npmle": lambda: cs.npmle(DATA),
    "bootstrap": lambda: cs.kaplan_meier(DATA).bootstrap(20, seed=0),
    "cox": lambda: cs.cox(DATA, TABLE, "group").predict(ARM),
    "mle": lambda: cs.mle(DATA, cs.Weibull),
    "mle with terms": lambda: cs.mle(DATA, cs.Weibull, TABLE, "group").predict(ARM),
}


@pytest.mark.parametrize("name", CURVES)
def test_every_summary_is_of_the_conditional_curve(name):
    curve, grid = CURVES[name](), np.arange(2.125, 17, 0.25)
    *whole, last = curve.survival([*TIMES, *grid, 17], given=2)["estimate"]
    expected, fine = np.split((np.array(whole) - last) / (1 - last), [3])
    for table in (curve.survival(TIMES, **ASKED), curve.band(TIMES, **ASKED)):
        assert_allclose(table["estimate"], expected)
        assert (table["lower"] < expected).all()
        assert (table["upper"] > expected).all()
    assert_allclose(curve.incidence(TIMES, **ASKED)["estimate"], 1 - expected)
    assert_allclose(curve.cumulative_hazard(TIMES, **ASKED)["estimate"], -np.log(expected))
    assert_allclose(curve.survival([1, 17, 20], **ASKED), [[1, 0, 1, 1], [0] * 4, [0] * 4])

    means = curve.restricted_mean([17, 20, inf], **ASKED)
    assert_allclose(means, means.iloc[[0] * 3])
    assert means["estimate"].iloc[0] == pytest.approx(2 + fine.sum() / 4, rel=1e-4)
    quantiles = curve.quantile([0.4, 0.99], **ASKED)
    assert quantiles["estimate"].iloc[0] == pytest.approx(grid[fine <= 0.6][0], abs=0.25)
    assert (quantiles["upper"] <= 17).all()

    for plot, values in ((curve.plot, expected), (curve.plot_incidence, 1 - expected)):
        x, y = plot(TIMES, **ASKED).lines[0].get_data()
        assert y[np.flatnonzero(x == 12)[-1]] == pytest.approx(values[-1])


def test_without_censoring_it_is_the_curve_of_the_earlier_events():
    times = np.random.default_rng(0).exponential(size=50)
    whole, early = (cs.kaplan_meier(cs.SurvivalData(t, t)) for t in (times, times[times <= 1]))
    for name in ("survival", "restricted_mean", "quantile"):
        found = getattr(whole, name)([0.3, 0.6], before=1)
        assert_allclose(found, getattr(early, name)([0.3, 0.6]), atol=1e-12)


def test_an_interval_that_straddles_before_only_bounds_the_curve():
    estimate = cs.npmle(cs.SurvivalData([1, 2, 3], [1, 2, 5]))
    assert_allclose(estimate.bounds(1, before=4), [[1 / 2, 2 / 3]])
    with pytest.warns(cs.ExtrapolationWarning, match=r"S\(1 \| T <= 4\) is not identified"):
        estimate.survival(1, before=4)


def test_the_curves_of_a_censored_origin_and_of_a_linear_model_take_it():
    onsets = cs.CensoredOriginData(
        *[[1, 1, 2, 2]] * 2, *[[2, 3, 4, 7]] * 2, closed="both", lattice=1
    )
    found = cs.npmle(onsets).duration.survival(1, before=2)
    assert_allclose(found[["estimate", "sd"]], [[2 / 3, (2 / 27) ** 0.5]])
    x = np.arange(12) % 2
    times = np.arange(1.0, 13)
    fit = cs.linear_model(cs.SurvivalData(times, times), {"x": x}, "x", num_resamples=5, seed=0)
    curve = fit.predict({"x": 0})
    early, late = curve.survival([4, 8])["estimate"]
    assert curve.survival(4, before=8)["estimate"].item() == pytest.approx(
        (early - late) / (1 - late)
    )


def test_what_cannot_be_conditioned_is_refused():
    estimate = cs.kaplan_meier(DATA)
    with pytest.raises(ValueError, match="no mass from 0 to 0.5.*before=1"):
        estimate.survival(0.2, before=0.5)
    with pytest.raises(ValueError, match="has no limits for a curve given"):
        estimate.survival(5, before=17, method="thomas-grunkemeier")
    with pytest.raises(ValueError, match="has no limits for a curve given"):
        estimate.band(5, before=17, method="hall-wellner")
    with pytest.raises(ValueError, match="fitted chance of an event"):
        cs.mle(DATA, cs.Weibull).survival(0, before=1e-300)


@pytest.mark.parametrize("before", [3.0, 17.0, 34.0])
def test_a_parametric_sd_is_by_the_delta_method(before):
    fit = cs.mle(DATA, cs.Weibull)
    time, values = (2 + before) / 2, fit.parameters()["estimate"].to_numpy()

    def quantities(values):
        weibull = stats.weibull_min(values[1], scale=values[0])
        first, last = weibull.sf([2, before])

        def survival(t):
            return (weibull.sf(t) - last) / (first - last)

        mean = 2 + integrate.fixed_quad(survival, 2, time, n=30)[0]
        return np.array([survival(time), weibull.isf(0.7 * first + 0.3 * last), mean])

    slopes, asked = plain.slopes(quantities, values, 1e-3 * values), {"given": 2, "before": before}
    tables = (
        fit.survival(time, **asked),
        fit.quantile(0.3, **asked),
        fit.restricted_mean(time, **asked),
    )
    found = np.concatenate(tables)
    assert_allclose(found[:, 0], quantities(values), rtol=1e-8)
    assert_allclose(found[:, 1] ** 2, np.diag(slopes @ fit.covariance.to_numpy() @ slopes.T), 1e-5)


@pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")
def test_a_parametric_curve_keeps_its_digits_at_both_extremes():
    fit = cs.mle(DATA, cs.Weibull)
    for name in ("survival", "restricted_mean", "quantile"):
        assert_allclose(getattr(fit, name)(0.5, before=1e12), getattr(fit, name)(0.5), rtol=1e-7)
    shape = fit.lifetime.shape  # so early, F is a power of the time
    assert fit.survival(5e-13, before=1e-12)["estimate"].item() == pytest.approx(1 - 0.5**shape)
    mean = fit.restricted_mean(inf, before=1e-12)["estimate"].item()
    assert mean / 1e-12 == pytest.approx(shape / (1 + shape))


def test_an_overlay_is_conditioned_too():
    steps, fit = cs.kaplan_meier(DATA), cs.mle(DATA, cs.Weibull)
    ax = fit.plot(TIMES, **ASKED, overlay={"steps": steps, "fit": fit, "lifetime": fit.lifetime})
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    for label, curve in {"steps": steps, "fit": fit, "lifetime": fit}.items():
        x, y = lines[label]
        assert y[x == 12][-1] == pytest.approx(curve.survival(12, **ASKED)["estimate"].item())
