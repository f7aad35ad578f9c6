"""Parametric maximum likelihood under right truncation, against a plain version in SciPy."""

import numpy as np
import plain_parametric as plain
import pytest
from numpy.testing import assert_allclose

import censoro as cs

inf = np.inf


def truncated(count, seed=0):
    """Rows of every kind, with a cutoff on each; and their covariate."""
    rng = np.random.default_rng(seed)
    x, cutoff = rng.normal(size=count), rng.uniform(3, 9, count)
    times = 3 * rng.weibull(1.7, count) * np.exp(0.3 * x)
    times, x, cutoff = (column[times <= cutoff] for column in (times, x, cutoff))
    rows, seen = plain.mixed_rows(times, rng)
    more = {"entry": rows.entry, "weights": rows.weights, "cutoff": cutoff[seen]}
    return cs.SurvivalData(rows.left, rows.right, **more), x[seen]


DATA, X = truncated(200)
WINDOWS = cs.SurvivalData(DATA.entry, DATA.cutoff, entry=DATA.entry, weights=DATA.weights)
OTHERS = (cs.Exponential, cs.LogNormal, cs.LogLogistic, cs.Gamma)


@pytest.mark.parametrize(
    "family", [cs.Weibull, *(pytest.param(one, marks=pytest.mark.thorough) for one in OTHERS)]
)
def test_the_maximum_and_its_information(family):
    fit = cs.mle(DATA, family, {"x": X}, "x")

    def value(v):
        event, seen = (
            plain.log_likelihood(family, v[1:], d, "aft", v[0] * X) for d in (DATA, WINDOWS)
        )
        return event - seen

    found, sd = fit.parameters()[["estimate", "sd"]].to_numpy().T
    score, information = plain.score_and_information(value, found, 1e-2 * sd)
    assert fit.log_likelihood == pytest.approx(value(found))
    assert_allclose(score * sd, 0, atol=1e-5)
    assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-4)


def test_the_whole_curve_rests_on_the_family():
    fit = cs.mle(DATA, cs.Weibull)
    with pytest.warns(cs.ExtrapolationWarning, match="rests on the model.*before="):
        fit.survival(2)
    fit.survival(2, before=8)


def test_events_that_do_not_thin_out_have_no_maximum():
    times = np.log1p(np.linspace(0.02, 0.98, 40) * np.expm1(2.0))  # with the density exp(t)
    with pytest.raises(cs.ModelError, match="scale rises.*Under right truncation"):
        cs.mle(cs.SurvivalData(times, times, cutoff=2), cs.Weibull)


def test_one_inspection_time_with_and_without_cutoffs_gives_two_parameters():
    """The rows say that F(1) = 1 / 4 and F(1) / F(2) = 1 / 2, since only some have a cutoff."""
    left, right, cutoff = [0, 1, 0, 1], [1, inf, 1, inf], [inf, inf, 2, 2]
    fit = cs.mle(cs.SurvivalData(left, right, cutoff=cutoff, weights=[1, 3, 1, 1]), cs.Weibull)
    assert_allclose(fit.survival([1, 2])["estimate"], [3 / 4, 1 / 2], rtol=1e-6)


def test_the_checks_compare_curves_that_are_given_the_last_cutoff():
    times = 3 * (-np.log1p(-np.linspace(0.0005, 0.8, 400))) ** (1 / 1.7)
    fit = cs.mle(cs.SurvivalData(times, times, cutoff=4), cs.Weibull)
    assert_allclose(fit.residuals().cutoff, -fit.lifetime.log_survival(4.0), rtol=1e-5)
    x, y = fit.plot_quantiles().lines[0].get_data()
    assert np.nanmax(np.abs(x - y)) < 0.05
    for plot in (fit.plot_cumulative_hazard, fit.plot_residuals):
        ax = plot()
        (x, y), reference = ax.lines[0].get_data(), ax.lines[-1].get_data()
        assert_allclose(np.interp(x[y < 2], *reference), y[y < 2], atol=0.05)
        assert "given an event by" in ax.get_ylabel()
