"""A subject counts once, however its follow-up is cut into spells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import censoro as cs

inf, N, RNG = np.inf, 60, np.random.default_rng(0)
TIME, ARM = np.ceil(8 * RNG.exponential(size=N)) + 1, np.arange(N) % 2
WEIGHTS, CENSORED = RNG.integers(1, 3, N), RNG.random(N) < 0.25
ROWS = np.r_[np.arange(N), np.arange(N)[ARM | (np.arange(N) % 3 == 0) > 0]]  # the later are cut


def whole_and_cut(width):
    right, cut = np.where(CENSORED, inf, TIME + width), ROWS[N:]
    entry = np.where(np.isin(np.arange(N), cut), TIME / 2, 0.0)
    spells = cs.SurvivalData(
        np.r_[TIME, entry[cut]],
        np.r_[right, np.full(len(cut), inf)],
        entry=np.r_[entry, 0 * cut],
        weights=WEIGHTS[ROWS],
        subject=ROWS,
    )
    return cs.SurvivalData(TIME, right, weights=WEIGHTS), spells


@pytest.mark.parametrize(
    ("estimator", "width"), [(cs.kaplan_meier, 0), (cs.nelson_aalen, 0), (cs.npmle, 1)]
)
def test_curves_and_their_bootstraps(estimator, width):
    whole, cut = map(estimator, whole_and_cut(width))
    assert_allclose(cut.band([4, 8]), whole.band([4, 8]))
    assert_allclose(*(one.bootstrap(10, seed=0).survival([4, 8]) for one in (cut, whole)))
    if not width:
        assert_allclose(*(one.band([4, 8], method="hall-wellner") for one in (cut, whole)))


def test_spells_with_a_gap_are_resampled_together():
    """The first subject is at risk at both events or at neither, as the second's copies are."""
    data = cs.SurvivalData.from_events(
        [2, 5, 1, 4], [0, 0, 1, 1], entry=[0, 3, 0, 0], subject=[0, 0, 1, 2]
    )
    resamples = cs.kaplan_meier(data).bootstrap(40, seed=0)._inference.resamples
    thirds = 3 * np.array([one.bounds(np.array([1.0, 4.0]), 0.0)[1] for one in resamples])
    assert_allclose(thirds, thirds.round(), atol=1e-12)


@pytest.mark.parametrize("width", [0, 1])
def test_the_tests(width):
    def results(data, arm):
        drawn = {"num_resamples": 19, "seed": 0}
        return [
            cs.logrank_test(data, arm),
            cs.logrank_test(data, arm, method="permutation", **drawn),
            cs.curve_test(data, arm, method="kolmogorov", **drawn),
            cs.curve_test(data, against=stats.expon(scale=10), method="logrank"),
            cs.point_test(data, 8, 0.5),
        ]

    whole, cut = whole_and_cut(width)
    for one, other in zip(results(whole, ARM), results(cut, ARM[ROWS]), strict=True):
        assert other.p_value == pytest.approx(one.p_value)
        assert_allclose(other.table, one.table)


def test_a_test_refuses_a_gap_and_names_the_users_row():
    data = cs.SurvivalData.from_events(
        [1, 5, 2], [1, 1, 0], entry=[0, 3, 0], subject=["b", "a", "a"]
    )
    with pytest.raises(cs.DataError, match=r"gap before the next spell of its subject \(row 2:"):
        cs.logrank_test(data, [0, 1, 1])


def test_mle_and_its_scores():
    whole, cut = whole_and_cut(1)
    one = cs.mle(whole, cs.Weibull, {"arm": ARM}, "arm")
    other = cs.mle(cut, cs.Weibull, {"arm": ARM[ROWS]}, "arm")
    assert_allclose(other.parameters(), one.parameters(), rtol=1e-6)
    position = one._optimum.point.position
    assert_allclose(*(fit._likelihood.squared_scores(position) for fit in (one, other)), rtol=1e-6)


def test_mle_lets_covariates_change_only_under_proportional_hazards():
    data, later = whole_and_cut(0)[1], np.arange(len(ROWS)) % 3 == 0
    events, exposure = data.weights * (data.right < inf), data.weights * (data.left - data.entry)
    rates = np.bincount(later, events) / np.bincount(later, exposure)
    fit = cs.mle(data, cs.Exponential, {"x": 1.0 * later}, "x", model="ph")
    assert fit.ratios()["estimate"].item() == pytest.approx(rates[1] / rates[0])
    for family, model in [(cs.LogNormal, "aft"), (cs.Weibull, "po")]:
        with pytest.raises(cs.DataError, match="other covariates than.*Pass model='ph'"):
            cs.mle(data, family, {"x": 1.0 * later}, "x", model=model)
