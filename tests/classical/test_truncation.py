"""The NPMLE under right and double truncation, against R and plain EM."""

import pickle

import numpy as np
import plain_parametric
import pytest
from numpy.testing import assert_allclose
from plain_masses import Places, seen_rows

import censoro as cs
from censoro.classical.masses import likelihood

inf = np.inf
TRANSFUSION = cs.datasets.load("transfusion")
CASES = cs.SurvivalData(TRANSFUSION["time"], TRANSFUSION["time"], cutoff=TRANSFUSION["cutoff"])
TIMES = np.arange(1.0, 7.0)


def test_the_transfusion_curve_is_lynden_bells():
    """From R 4.2.2 and survival 3.5-3, as the product limit in reversed time."""
    expected = [0.978762682, 0.93060251, 0.841593711, 0.749006265, 0.597894562, 0.393981481]
    found = cs.npmle(CASES).survival(TIMES, before=7.25)
    assert_allclose(found["estimate"], expected, atol=1e-8)


def test_its_sd_is_greenwoods_in_reversed_time():
    # Entry is a little early, since an event may be at the cutoff itself.
    backwards = cs.SurvivalData.from_events(
        10 - CASES.left, np.ones(len(CASES)), entry=9.99 - CASES.cutoff
    )
    expected = cs.kaplan_meier(backwards).survival(9.9 - TIMES, given=2.7)
    found = cs.npmle(CASES).survival(TIMES, before=7.25)
    assert_allclose(found["estimate"], 1 - expected["estimate"], atol=1e-8)
    assert_allclose(found["sd"], expected["sd"], rtol=1e-6)


@pytest.mark.parametrize("closed", ["right", "both"])
@pytest.mark.parametrize(("late", "exact"), [(False, False), (True, False), (True, True)])
def test_the_maximum_is_that_of_plain_em(late, exact, closed):
    data = seen_rows(1, 60, late=late, exact=exact, closed=closed)
    places, estimate = Places.of(data), cs.npmle(data)
    masses = places.maximum()
    assert estimate.converged
    assert estimate.log_likelihood == pytest.approx(places.log_likelihood(masses), abs=1e-6)
    found = estimate.survival(TIMES, given=1, before=7)["estimate"]
    assert_allclose(found, 1 - places.incidence(masses, TIMES, None, 1, 7), atol=1e-5)


@pytest.mark.parametrize("dense", [600, 0], ids=["Cholesky", "conjugate gradients"])
def test_the_sd_is_that_of_the_observed_information(dense, monkeypatch):
    monkeypatch.setattr(likelihood, "_DENSE", dense)
    data = seen_rows(2, 60)
    places, estimate = Places.of(data), cs.npmle(data)
    support = estimate.support
    held = places.points[:, None] == support["right"].to_numpy()
    logs, steps = np.log(support["mass"].to_numpy()), np.full(len(support) - 1, 1e-3)

    def masses(others):
        return held @ np.exp(np.r_[logs[0], others])

    _, information = plain_parametric.score_and_information(
        lambda x: places.log_likelihood(masses(x)), logs[1:], steps
    )
    slopes = plain_parametric.slopes(
        lambda x: places.incidence(masses(x), TIMES, before=7), logs[1:], steps
    )
    expected = np.sqrt(np.diag(slopes @ np.linalg.solve(information, slopes.T)))
    assert_allclose(estimate.survival(TIMES, before=7)["sd"], expected, rtol=1e-5)


def test_order_units_repeats_and_pickling_change_nothing():
    data = seen_rows(3, 40)
    rows = np.random.default_rng(0).permutation(np.repeat(range(40), data.weights.astype(int)))
    left, right, entry, cutoff = (
        1e-3 * column[rows] for column in (data.left, data.right, data.entry, data.cutoff)
    )
    other = cs.npmle(cs.SurvivalData(left, right, entry=entry, cutoff=cutoff))
    expected = cs.npmle(data).survival(TIMES, before=7)
    for one in (other, pickle.loads(pickle.dumps(other))):
        assert_allclose(one.survival(1e-3 * TIMES, before=7e-3), expected, atol=1e-7)


def test_a_curve_beyond_the_last_cutoff_says_what_it_is_given():
    estimate = cs.npmle(CASES)
    assert "before=8" in repr(estimate)
    for summary in (estimate.survival, estimate.band, estimate.restricted_mean, estimate.incidence):
        for before in (None, 9):
            with pytest.warns(cs.ExtrapolationWarning, match="pass before=8"):
                summary(3, before=before)
    for summary in (estimate.quantile, estimate.plot, estimate.plot_incidence):
        with pytest.warns(cs.ExtrapolationWarning, match="pass before=8"):
            summary()


def test_one_row_without_a_cutoff_identifies_the_whole_curve():
    data = cs.SurvivalData([1, 2, 1, 3], [1, 2, 1, inf], cutoff=[3, 3, inf, inf])
    assert_allclose(cs.npmle(data).survival([1, 2])["estimate"], [2 / 3, 1 / 2])


@pytest.mark.parametrize(
    ("entry", "cutoff", "given"),
    [
        (0, [2, 2, 9, 9, 9], 2),  # the early masses tend to 0
        ([0, 0, 3, 3, 3], [2, 2, 9, 9, 9], 3),  # any ratio fits as well
    ],
)
def test_no_single_maximum_is_said_with_a_part_that_has_one(entry, cutoff, given):
    times = [1, 2, 4, 5, 6]
    with pytest.warns(cs.ExtrapolationWarning, match=f"from 1 to 2.*{given=}, before=6"):
        estimate = cs.npmle(cs.SurvivalData(times, times, entry=entry, cutoff=cutoff))
    with pytest.warns(cs.ExtrapolationWarning) as caught:
        assert estimate.survival(2, before=6)["sd"].isna().all()
    assert any("no strict maximum" in str(one.message) for one in caught)
    assert_allclose(estimate.survival([4, 5], given=given, before=6)["estimate"], [2 / 3, 1 / 3])


@pytest.mark.parametrize("seed", range(25))
def test_exact_times_warn_just_when_the_windows_do_not_link_them(seed):
    """The condition of Xiao and Hudgens (2019): the graph of rows is strongly connected."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(3, 8, 8)
    entry, cutoff = times - rng.uniform(0, 3, 8), times + rng.uniform(0, 3, 8)
    sees = (times > entry[:, None]) & (times <= cutoff[:, None])
    data = cs.SurvivalData(times, times, entry=entry, cutoff=cutoff)
    if np.linalg.matrix_power(1.0 * sees, 8).all():
        assert cs.npmle(data).converged
    else:
        with pytest.warns(cs.ExtrapolationWarning, match="no single maximum"):
            cs.npmle(data)


def test_a_flat_stretch_leaves_the_other_times_determined():
    """The first row gains by as much as the second loses, when mass moves from (2, 3] to (1, 2]."""
    left, right = [0, 1, 1, 4, 5], [2, 1, 3, 4, 5]
    data = cs.SurvivalData(left, right, cutoff=[6, 2, 6, 6, 6])
    with pytest.warns(cs.ExtrapolationWarning, match="from 1 to 3.*says so. cs.fit"):
        estimate = cs.npmle(data)
    with pytest.warns(
        cs.ExtrapolationWarning, match="no strict maximum in the curve at the times 2,"
    ):
        estimate.survival(2, before=6)
    assert_allclose(estimate.survival([1, 3], before=6)["estimate"], [3 / 4, 1 / 2])


@pytest.mark.parametrize(("seed", "count"), [(431, 12), (272, 5), (413, 8)])
def test_the_search_does_not_stall_by_rescaling_the_masses(seed, count):
    with pytest.warns(cs.ExtrapolationWarning, match="no single maximum"):
        assert cs.npmle(seen_rows(seed, count)).converged


def test_masses_that_underflow_before_the_rest_settle_are_said():
    times = np.arange(1.0, 41)  # each mass is to be negligible beside the next
    with pytest.warns(cs.ConvergenceWarning, match="does not exist"):
        assert not cs.npmle(cs.SurvivalData(times, times, cutoff=times)).converged


def test_too_few_iterations_are_said():
    with pytest.warns(cs.ConvergenceWarning, match="Raise max_iterations"):
        assert not cs.npmle(seen_rows(1, 60), max_iterations=1).converged


@pytest.mark.parametrize("fit", [cs.npmle, lambda data: cs.mle(data, cs.Weibull)])
def test_rows_that_fill_their_windows_are_refused(fit):
    with pytest.raises(cs.DataError, match="says only that the row was seen"):
        fit(cs.SurvivalData([0, 1], [2, inf], entry=[0, 1], cutoff=[2, 3]))


def test_a_row_that_fills_its_window_does_not_move_the_last_cutoff():
    data = cs.SurvivalData([1, 2, 0], [1, 2, 9], cutoff=[3, 3, 9])
    with pytest.warns(cs.ExtrapolationWarning, match="before=3"):
        cs.npmle(data).survival(1, before=9)


def test_the_bootstrap_agrees_with_the_information():
    estimate = cs.npmle(seen_rows(4, 150))
    wald, resampled = (e.survival([2, 4], before=7) for e in (estimate, estimate.bootstrap(100, 0)))
    assert_allclose(resampled["estimate"], wald["estimate"])
    assert_allclose(resampled["sd"], wald["sd"], rtol=0.25)  # 3.5 standard errors


def test_a_censored_origin_with_a_cutoff_is_refused():
    data = cs.CensoredOriginData([0, 1], [1, 2], [2, 3], [3, 4], cutoff=5)
    with pytest.raises(cs.DataError, match=r"have a cutoff.*Use cs\.fit"):
        cs.npmle(data)
