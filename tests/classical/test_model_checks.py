"""Residuals, and the plots of a parametric fit against the NPMLE."""

import matplotlib.pyplot as plt
import numpy as np
import plain_parametric as plain
import pytest
from numpy.testing import assert_allclose

import censoro as cs

inf, nan = np.inf, np.nan
PLOTS = "plot_quantiles", "plot_cumulative_hazard", "plot_residuals"


def regression(size=100):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 3, size)
    data, seen = plain.mixed_rows(rng.weibull(2.0, size) * np.exp(0.5 * x), rng)
    return cs.mle(data, cs.Weibull, {"x": x[seen]}, "x"), x[seen]


def test_residuals_stay_censored_and_truncated():
    fit, x = regression()
    residuals, scale = fit.residuals(), fit.lifetime.scale * fit.ratios()["estimate"].item() ** x
    for column in ("left", "right", "entry"):
        expected = (getattr(fit.data, column) / scale) ** fit.lifetime.shape
        assert_allclose(getattr(residuals, column), expected, rtol=1e-10)
    assert residuals.to_frame()[["kind", "weights"]].equals(
        fit.data.to_frame()[["kind", "weights"]]
    )
    assert cs.mle(residuals, cs.Exponential).lifetime.rate == pytest.approx(1)


def test_rounding_leaves_the_residuals_possible():
    times = np.arange(1.0, 40.0)
    after = np.nextafter(times, inf)
    data = cs.SurvivalData(
        np.r_[times, after, 1e300],
        np.r_[after, after, 1e300],
        entry=np.r_[0 * times, times, 0],
        weights=np.r_[np.ones(78), 0],
    )
    assert len(cs.mle(data, cs.Weibull).residuals()) == 79


def test_the_hazard_plot_of_the_leukaemia_data():
    table = cs.datasets.load("leukaemia").query("group == '6-MP'")
    fit = cs.mle(cs.SurvivalData.from_events(table["time"], table["event"]), cs.Exponential)
    steps, line = (one.get_xydata() for one in fit.plot_cumulative_hazard().lines)
    survival = np.cumprod([18 / 21, 16 / 17, 14 / 15, 11 / 12, 10 / 11, 6 / 7, 5 / 6])
    assert_allclose(steps[2::2], np.c_[[6, 7, 10, 13, 16, 22, 23], -np.log(survival)], rtol=1e-7)
    assert_allclose(line[:, 1], 9 / 359 * line[:, 0])
    assert_allclose(fit.plot_residuals().lines[0].get_xydata(), steps * [9 / 359, 1], rtol=1e-7)


def test_support_intervals_are_drawn_as_segments():
    # The NPMLE has a quarter in (0, 2], a half in (3, 4] and a quarter after 5.
    fit = cs.mle(cs.SurvivalData([0, 3, 3, 5], [2, 4, 4, inf]), cs.Exponential)
    first, second = -np.log([1 - 1 / 8, 1 - 1 / 2]) / fit.lifetime.rate
    segments = [[first, 0], [first, 2], [nan, nan], [second, 3], [second, 4], [nan, nan]]
    assert_allclose(fit.plot_quantiles().lines[0].get_xydata(), segments, rtol=1e-7)

    known, vague, _ = (line.get_xydata() for line in fit.plot_cumulative_hazard().lines)
    low, high = -np.log([3 / 4, 1 / 4])
    assert_allclose(vague, [[0, 0], [2, low], [nan, nan], [3, low], [4, high], [nan, nan]], 1e-7)
    assert_allclose(known[2:6], [[nan, nan], [2, low], [3, low], [nan, nan]], rtol=1e-7)

    ax = fit.plot_quantiles(given=1)
    assert ax.get_ylabel() == "NPMLE quantile given survival to 2"
    assert ax.lines[0].get_xdata()[0] == pytest.approx(2 - np.log(2 / 3) / fit.lifetime.rate)
    with pytest.raises(ValueError, match="no event after 6"):
        fit.plot_quantiles(given=6)


def test_under_late_entry_both_curves_start_where_the_npmle_exists():
    times = [1, 4, 5, 6]
    fit = cs.mle(cs.SurvivalData(times, times, entry=[0, 2, 2, 2]), cs.Exponential)
    steps, line = (one.get_xydata() for one in fit.plot_cumulative_hazard().lines)
    assert_allclose(steps[::2], [[2, 0], [4, np.log(3 / 2)], [5, np.log(3)], [6, inf]], rtol=1e-7)
    assert_allclose(line[:, 1], 0.4 * (line[:, 0] - 2))
    with pytest.warns(cs.ExtrapolationWarning, match="pass given=2"):
        fit.plot_quantiles(given=0)


def test_a_straggler_does_not_move_the_start():
    times = [1, 2, 3, 9]
    fit = cs.mle(cs.SurvivalData(times, times, entry=[0, 0, 0, 8]), cs.Exponential)
    assert_allclose(fit.plot_quantiles().lines[0].get_ydata()[::3], [1, 2, 3])


def test_a_regression_is_checked_at_the_mean_covariates():
    fit, x = regression()
    data, centred = fit.data, x - np.average(x, weights=fit.data.weights)
    ratio = fit.ratios()["estimate"].item() ** centred
    moved = cs.SurvivalData(
        data.left / ratio, data.right / ratio, entry=data.entry / ratio, weights=data.weights
    )
    for plot in PLOTS:
        ours, theirs = (getattr(one, plot)().lines[0] for one in (fit, cs.mle(moved, cs.Weibull)))
        assert_allclose(ours.get_xydata(), theirs.get_xydata(), rtol=1e-6)


def test_a_wrong_family_shows():
    data = regression(600)[0].residuals()
    data = cs.SurvivalData(data.left**0.4, data.right**0.4, entry=data.entry**0.4)

    def gap(family):
        residual, hazard = cs.mle(data, family).plot_residuals().lines[0].get_data()
        return np.nanmax(np.abs(np.exp(-hazard) - np.exp(-residual)))

    assert gap(cs.Weibull) < 0.06 < 0.12 < gap(cs.Exponential)


@pytest.mark.parametrize("plot", PLOTS)
def test_plots_use_the_axes_and_the_style(plot):
    _, ax = plt.subplots()
    assert getattr(regression()[0], plot)(ax=ax, color="red", label="Mine") is ax
    assert ax.lines[0].get_color() == "red"
    assert ax.get_legend().get_texts()[0].get_text() == "Mine"
