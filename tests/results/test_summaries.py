"""Quantiles, restricted means and cumulative hazards."""

import dataclasses

import numpy as np
import pytest
from made_up import grid_posterior, posterior_with, random_jumps
from plain_wrappers import cured, odds
from scipy import integrate

import censoro as cs
from censoro.lifetimes.layers import without_baseline
from censoro.summaries.query import Query

JUMPS = random_jumps()
POSTERIOR = posterior_with(JUMPS)
SURVIVAL = np.exp(-JUMPS.cumsum(-1)).reshape(-1, 4)


def test_quantiles_invert_each_draw():
    times = 1 + (SURVIVAL > 0.6).sum(1)
    table = POSTERIOR.quantile(0.4, level=0.9)
    assert table.index.tolist() == [0.4]
    expected = [np.median(times), times.std(), *np.quantile(times, [0.05, 0.95])]
    np.testing.assert_allclose(table, [expected])


def test_quantile_limits_are_where_the_limits_of_survival_cross():
    curve, median = POSTERIOR.survival([1, 2, 3, 4]), POSTERIOR.quantile()
    for limit in ("lower", "upper"):
        assert median[limit][0.5] == curve.index[curve[limit] <= 0.5][0]


def test_quantiles_given_survival():
    times = 2 + (SURVIVAL[:, 1:] / SURVIVAL[:, :1] > 0.7).sum(1)
    assert POSTERIOR.quantile(0.3, given=1)["sd"][0.3] == pytest.approx(np.minimum(times, 4).std())


def test_quantiles_beyond_the_data_are_open_ended():
    np.testing.assert_array_equal(
        POSTERIOR.quantile([0.7, 0.999]), [[4, np.nan, 2, np.inf], [np.nan, np.nan, 4, np.inf]]
    )


def test_nothing_asked_is_an_empty_table():
    assert POSTERIOR.quantile([]).empty


def test_a_quantile_across_a_gap_warns():
    with pytest.warns(cs.ExtrapolationWarning, match="given=1"):
        posterior_with(JUMPS, cs.SurvivalData([3, 4], [3, 4], entry=1)).quantile()


@pytest.mark.parametrize("bad", [0, 1, 50, np.nan, "median"])
def test_a_quantile_needs_a_probability(bad):
    with pytest.raises(ValueError, match="0.5 for the median"):
        POSTERIOR.quantile(bad)


def test_the_restricted_mean_is_the_area_under_each_draw():
    area = 1 + SURVIVAL[:, 0] + SURVIVAL[:, 1] / 2
    table = POSTERIOR.restricted_mean([2.5, 0.5])
    expected = [area.mean(), area.std(), *np.quantile(area, [0.025, 0.975])]
    np.testing.assert_allclose(table, [expected, [0.5, 0, 0.5, 0.5]], atol=1e-12)
    given = POSTERIOR.restricted_mean([1, 3], given=1.5)["estimate"]
    np.testing.assert_allclose(given, [1, 2 + np.exp(-JUMPS[..., 1]).mean()])


def test_the_cumulative_hazard_is_minus_log_survival():
    hazard, survival = POSTERIOR.cumulative_hazard([1, 3]), POSTERIOR.survival([1, 3])
    np.testing.assert_allclose(hazard["upper"], -np.log(survival["lower"]), 5e-3)
    np.testing.assert_allclose(hazard["estimate"], np.median(-np.log(SURVIVAL), 0)[[0, 2]])


def test_the_cumulative_hazard_of_an_ended_curve_is_infinite():
    jumps = JUMPS.copy()
    jumps[0, :, 3] = 750
    row = posterior_with(jumps).cumulative_hazard(4).iloc[0]
    assert row["lower"] < row["estimate"] < 3
    assert row["upper"] == np.inf
    assert np.isnan(row["sd"])


class TestOnAGrid:
    posterior = grid_posterior()

    def survival(self, t, chain=1, draw=7):
        """One draw, written out: within each cell it follows a Weibull of shape 1/2."""
        jumps, scale = self.posterior._curves.increments, self.posterior._parameters["scale"]
        knots = np.exp(-np.r_[0, jumps[chain, draw].cumsum()])
        base = np.exp(-np.sqrt(np.r_[t, 0, 1, 3, np.inf] / scale[chain, draw]))
        return np.interp(-base[0], -base[1:], knots)

    def test_survival(self):
        times = np.linspace(0, 9, 70)
        expected = [self.survival(t) for t in times]
        np.testing.assert_allclose(self.posterior.draws(times)[1, 7], expected)

    def test_quantiles(self):
        draws, _, _ = self.posterior._quantiles(np.array([0.1, 0.5, 0.9]), Query(0.5))
        reached = [self.survival(t) / self.survival(0.5) for t in draws[1, 7]]
        np.testing.assert_allclose(reached, [0.9, 0.5, 0.1])

    def test_areas(self):
        times = np.array([40.0, 0.3, 3.0])
        expected = [
            integrate.quad(self.survival, 0, t, points=[1, 3][: 2 * (t > 3)] or None)[0]
            for t in times
        ]
        np.testing.assert_allclose(self.posterior._areas(times, Query(0.0))[1, 7], expected, 1e-7)

    def test_betas_are_refused(self):
        with pytest.raises(ValueError, match="Under a grid"):
            self.posterior.survival(1, method="beta")


def test_wrapped_step_curves_have_the_wrappers_summaries():
    plain = posterior_with(random_jumps())
    effect, fraction = np.random.default_rng(0).uniform(0.1, 0.7, (2, 4, 500))
    layers = (
        without_baseline(cs.ProportionalOdds, effect),
        without_baseline(cs.CureFraction, fraction),
    )
    wrapped = dataclasses.replace(plain, _curves=dataclasses.replace(plain._curves, layers=layers))
    expected = cured(odds(plain.draws([0, 1, 2, 3]), effect[..., None]), fraction[..., None])
    np.testing.assert_allclose(wrapped.draws([0, 1, 2, 3]), expected)
    np.testing.assert_allclose(
        wrapped.draws(3, given=1)[..., 0], expected[..., 3] / expected[..., 1]
    )
    area = wrapped.restricted_mean(4)["estimate"].item()
    assert area == pytest.approx(expected.sum("time").mean().item())
    medians = wrapped._curves.first_passage_time(0.0, np.log([2.0]))[..., 0]
    np.testing.assert_array_equal(np.isinf(medians), fraction > 0.5)
