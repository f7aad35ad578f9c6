"""The NPMLE of ordinary data, against published values and slow plain versions."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import plain_npmle as plain
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import censoro as cs
from censoro.classical.turnbull import cube_root, information, intervals
from censoro.numerics import active_set

INF = np.inf
R = json.loads(Path(__file__).with_name("curves.json").read_text())["npmle"]
COSMESIS = cs.datasets.load("cosmesis")
POOLED = cs.SurvivalData(COSMESIS["left"], COSMESIS["right"])
quiet = pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")


def inspected(seed, n, exact=0.0, late=False):
    rng = np.random.default_rng(seed)
    entry = rng.random(n) * (rng.random(n) < 0.5 * late)
    event = entry + rng.exponential(1, n)
    visits = np.c_[entry, entry[:, None] + rng.exponential(0.4, (n, 6)).cumsum(1), np.full(n, INF)]
    last = (visits < event[:, None]).sum(1)
    ends = np.where(rng.random(n) < exact, event, visits[np.arange(n), [last - 1, last]])
    return cs.SurvivalData(*ends, entry=entry)


def masses(data):
    return cs.npmle(data).support["mass"]


@pytest.mark.parametrize("name", R)
def test_r(name):
    if name.startswith("marijuana"):
        table = cs.datasets.load("marijuana")
        shift = (table["left"] > 0) * -(name == "marijuana_km")
        data = cs.SurvivalData(
            table["left"] + shift, table["right"] + shift, weights=table["count"]
        )
        fit = cs.npmle(data)
    else:
        fit = (
            cs.npmle(POOLED)
            if name == "pooled"
            else cs.npmle(POOLED, by=COSMESIS["treatment"])[name]
        )
    expected = np.array([R[name][column] for column in ("left", "right", "mass")], float)
    assert_allclose(fit.support.iloc[:, :3], expected.T, 0, 1e-7)
    assert fit.log_likelihood == pytest.approx(R[name]["loglik"], abs=1e-10)


def test_zhous_examples():
    def doubly(times, kinds):
        kinds = np.array(kinds)
        sides = {"left_censored": kinds == 2, "right_censored": kinds == 0}
        return cs.SurvivalData.from_doubly_censored(times, **sides)

    fit = cs.npmle(doubly([0.8, 1, 2.7, 3.1, 4, 5.4, 7, 9.2, 12.1], [1, 0, 0, 1, 2, 1, 0, 1, 0]))
    table_2 = [1, 0.8457284, 0.6028477, 0.4521358, 0.2260679]
    assert_allclose(fit.survival([0.5, 2, 4, 7, 10])["estimate"], table_2, 0, 1e-6)
    assert np.exp(fit.log_likelihood) == pytest.approx(3.70674e-5, abs=1e-10)
    assert_allclose(masses(doubly([1, 2, 3, 4, 5], [1, 0, 2, 1, 1])), [0.4, 0.3, 0.3], 0, 1e-6)
    side = (5 - 5**0.5) / 10
    assert_allclose(masses(doubly([1, 2, 3, 4, 5], [1, 0, 1, 2, 1])), [side, 5**-0.5, side])


def test_touching_ends_are_apart_unless_closed():
    ends = [0, 2, 2, 4], [2, 4, 4, 6]
    assert_allclose(cs.npmle(cs.SurvivalData(*ends)).survival([2, 4])["estimate"], [3 / 4, 1 / 4])
    closed = cs.npmle(cs.SurvivalData(*ends, closed="both"))
    assert closed.closed == "both"
    assert_allclose(closed.support, [[2, 2, 0.5, 0.5], [4, 4, 0.5, 0]])


def test_inside_a_support_interval_the_bounds_are_given():
    fit = cs.npmle(cs.SurvivalData([1, 2, 3], [7, 8, INF]))
    assert fit.survival([3, 7])["estimate"].tolist() == [1, 0]
    with pytest.warns(cs.ExtrapolationWarning, match=r"S\(5\) is not identified.* from 0 to 1\."):
        fit.survival(5)
    with pytest.warns(cs.ExtrapolationWarning, match="mean up to 9 .* from 3 to 7"):
        assert fit.restricted_mean(9)["estimate"].item() == 5


def test_a_self_consistent_curve_is_not_taken_for_the_maximum():
    assert_allclose(
        masses(cs.SurvivalData([1, 3, 0, 5], [5, 7, 3, INF], weights=[2, 2, 1, 1])), 1 / 3
    )


def test_without_an_npmle_the_conditional_curve_is_offered():
    data = cs.SurvivalData([1, 4, 5, 6], [1, 4, 5, 6], entry=[0, 2, 2, 2])
    with pytest.warns(cs.ExtrapolationWarning, match="no single maximum.* given=2"):
        fit = cs.npmle(data)
    assert_allclose(fit.survival([4, 5, 6], given=2)["estimate"], [2 / 3, 1 / 3, 0])
    with pytest.warns(cs.ExtrapolationWarning, match="Hudgens"):
        fit.survival(1)
    assert "given=2" in repr(fit).replace("\n", " ")


def test_hudgens_condition_is_checked():
    verdicts = []
    for seed in range(150):
        data = plain.mixed_rows(seed, 3 + seed % 3)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cs.npmle(data)
        verdicts.append(plain.hudgens(data))
        assert verdicts[-1] == (not caught), seed
    assert 15 < sum(verdicts) < 135


@quiet
@pytest.mark.parametrize("closed", ["right", "both"])
@pytest.mark.parametrize("late", [False, True])
def test_turnbulls_iteration_ends_within_the_bounds(late, closed):
    for seed in range(8):
        data = plain.mixed_rows(seed, 25, late, closed)
        (points, mass, value), fit = plain.turnbull(data), cs.npmle(data)
        assert value - 1e-9 <= fit.log_likelihood <= value + 1e-4
        times = np.arange(0.0, 14)
        least, most = fit.bounds(times).to_numpy().T
        survival = (points > times[:, None]) @ mass
        assert ((least - 2e-3 <= survival) & (survival <= most + 2e-3)).all()


def test_places_of_equal_cost_under_late_entry_are_one_interval():
    data = cs.SurvivalData([0, 3, 12], [10, INF, INF], entry=[0, 2, 0])
    assert_allclose(cs.npmle(data).support.iloc[0], [0, 10, 0.5, 0.5])


def test_a_ridge_under_late_entry_is_named():
    """Any fall in (1, 2] can go to both (0, 1] and (2, 3] instead."""
    data = cs.SurvivalData([0, 1, 9, 2], [2, 3, INF, INF], entry=[0, 1, 0, 1])
    with pytest.warns(cs.ExtrapolationWarning, match="no strict maximum .* times 1, so"):
        cs.npmle(data).survival([1, 2])
    with pytest.warns(cs.ExtrapolationWarning, match="no strict maximum"):
        cs.npmle(data).bounds(1)


@quiet
@pytest.mark.parametrize(("n", "late"), [(60, False), (60, True), (4000, True)])
def test_right_censored_data_give_kaplan_meier(n, late):
    rng = np.random.default_rng(n)
    entry = rng.random(n) * late * (np.arange(n) > 5)
    time = np.round(entry + 0.01 + rng.exponential(1, n), 1 + n // 1000)
    data = cs.SurvivalData.from_events(
        np.maximum(time, entry + 0.01), rng.random(n) < 0.7, entry=entry
    )
    ours, theirs = cs.npmle(data), cs.kaplan_meier(data)
    assert_allclose(ours.support, theirs.support.iloc[:, :4], 0, 1e-10)
    assert_allclose(ours.survival(given=0.2, method="log-log"), theirs.survival(given=0.2), 0, 1e-8)
    assert_allclose(ours.restricted_mean(2), theirs.restricted_mean(2), 0, 1e-8)
    assert_allclose(ours.quantile([0.3, 0.5], method="log-log"), theirs.quantile([0.3, 0.5]))
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood)


def current_status(seed, n):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 2, n))
    return times, rng.exponential(1, n) <= times


def test_current_status_data_get_the_max_min_formula_without_iterating(monkeypatch):
    monkeypatch.setattr(active_set, "newton_step", None)
    times, seen = current_status(0, 40)
    formula = [
        max(min(seen[i : k + 1].mean() for k in range(j, 40)) for i in range(j + 1))
        for j in range(40)
    ]
    fit = cs.npmle(cs.SurvivalData.from_current_status(times, seen))
    assert_allclose(1 - fit.bounds(times)["least"], formula, 0, 1e-12)


def test_the_cube_root_interval_follows_the_limiting_distribution():
    points, cumulative, sd = cube_root._chernoff()
    # Groeneboom and Wellner (2001) print this quantile and variance.
    assert np.interp(0.95, cumulative, points) == pytest.approx(0.998181, abs=1e-5)
    assert sd**2 == pytest.approx(0.26355964, abs=1e-6)
    # Inspections uniform on (0, 2) of unit exponentials, with the expected count of each result.
    times = np.arange(1, 101) / 50
    seen = np.round(1000 * -np.expm1(-times))
    data = cs.SurvivalData.from_current_status(
        np.tile(times, 2), np.arange(200) < 100, weights=np.r_[seen, 1000 - seen]
    )
    fit, time, survival = cs.npmle(data), 0.8, np.exp(-0.8)
    reach = 0.998181 * (4 * survival * (1 - survival) * survival / 0.5 / 100_000) ** (1 / 3)
    table = fit.survival(time, method="cube-root")
    assert (table["upper"] - table["lower"]).item() / 2 == pytest.approx(reach, rel=0.005)


@pytest.mark.parametrize("method", ["wald-1", "wald-2"])
def test_wald_inverts_the_information_of_the_masses(method):
    fit = cs.npmle(POOLED)
    lefts, rights = np.unique(POOLED.left), np.unique(POOLED.right)
    after = rights[np.searchsorted(rights, lefts, "right")]
    ends = np.unique(after) if method == "wald-1" else fit.support["right"].to_numpy()
    mass = -np.diff(fit.bounds(ends)["least"], prepend=1)
    holds = (POOLED.left[:, None] < ends) & (ends <= POOLED.right[:, None])
    scores = (holds[:, :-1] * 1.0 - holds[:, -1:]) / (holds @ mass)[:, None]
    times = np.array([8, 12, 26, 40])
    sums = (ends[:-1] <= times[:, None]) * 1.0
    sd = np.sqrt(np.diag(sums @ np.linalg.solve(scores.T @ scores, sums.T)))
    table = fit.survival(times, method=method)
    assert_allclose(table["sd"], sd, 1e-6)
    assert_allclose(table["upper"], table["estimate"] + 1.959964 * sd, 1e-6)


@quiet
@pytest.mark.parametrize(("late", "start"), [(False, 0), (True, 0), (True, 1.5)])
def test_at_the_likelihood_ratio_limits_the_likelihood_has_dropped_by_the_chi_square(late, start):
    for seed in range(3):
        data = plain.mixed_rows(seed, 20, late)
        fit, goal = cs.npmle(data), stats.chi2.ppf(0.9, 1) / 2
        table = fit.survival([0.5, 2, 4.5, 7, 13], 0.9, start, method="likelihood-ratio")
        for time, row in table[table.index > start].iterrows():
            for limit in row["lower"], row["upper"]:
                inside = np.clip(limit, 1e-7, 1 - 1e-7)
                drop = fit.log_likelihood - plain.profile(data, start, time, inside)
                assert drop == pytest.approx(goal, abs=1e-4) if 0 < limit < 1 else drop < goal


@quiet
def test_quantile_limits_invert_those_of_the_curve():
    fit, method = cs.npmle(POOLED), {"method": "likelihood-ratio"}
    _, _, lower, upper = fit.quantile(0.4, **method).iloc[0]
    table = fit.survival([lower - 1e-6, lower + 1e-6, upper - 1e-6, upper + 1e-6], **method)
    assert table["lower"].iloc[0] > 0.6 >= table["lower"].iloc[1]
    assert table["upper"].iloc[2] > 0.6 >= table["upper"].iloc[3]


def test_levels_and_bands_nest():
    fit, times = cs.npmle(POOLED), [12, 26, 40]
    tables = fit.survival(times, 0.5), fit.survival(times), fit.band(times)
    assert (np.diff([table["upper"] for table in tables], axis=0) > 0).all()
    assert (np.diff([table["lower"] for table in tables], axis=0) < 0).all()


def test_the_bootstrap_of_separate_intervals_is_binomial():
    data = cs.SurvivalData([0, 1, 2], [1, 2, 3], weights=[30, 30, 40])
    table = cs.npmle(data).bootstrap(400, seed=0).survival(2)
    # A 2.5% point from 400 resamples has an error of 0.13 sd, which is 0.007.
    assert_allclose(table.iloc[0, 2:], stats.binom.ppf([0.025, 0.975], 100, 0.4) / 100, 0, 0.025)


@quiet
def test_shens_estimator_is_the_limit_of_his_iteration():
    data = inspected(3, 40, late=True)
    closed = data.right < INF
    middle = np.where(closed, (data.left + data.right) / 2, data.left)
    start = cs.kaplan_meier(cs.SurvivalData.from_events(middle, closed, entry=data.entry)).support
    points, mass = start["right"].to_numpy(), start["mass"].to_numpy()
    holds = (data.left[:, None] < points) & (points <= data.right[:, None])
    after = data.entry[:, None] < points
    for _ in range(20_000):
        mass = mass * (1 / (holds @ mass) @ holds + 1 / (after @ mass) @ ~after)
        mass /= mass.sum()
    fit, times = cs.npmle(data, method="self-consistent"), np.linspace(0, data.left.max(), 50)
    assert_allclose(fit.survival(times)["estimate"], (points > times[:, None]) @ mass, 0, 1e-5)
    assert fit.log_likelihood < cs.npmle(data).log_likelihood


@quiet
@pytest.mark.parametrize("estimator", ["turnbull", "self-consistent"])
def test_row_order_time_units_and_repeated_rows_do_not_matter(estimator):
    data, times = plain.mixed_rows(4, 40), np.arange(1.0, 9) + 0.1
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(40), data.weights.astype(int)))
    other = cs.SurvivalData(
        data.left[rows] / 10, data.right[rows] / 10, entry=data.entry[rows] / 10
    )
    first, second = (cs.npmle(one, method=estimator) for one in (data, other))
    assert_allclose(first.survival(times), second.survival(times / 10), 0, 1e-7)


@quiet
def test_conjugate_gradients_agree_with_cholesky(monkeypatch):
    data = inspected(0, 1500, exact=0.2, late=True)
    direct = cs.npmle(data).survival(method="log-log")
    monkeypatch.setattr(information, "_DENSE", 2)
    monkeypatch.setattr(intervals, "_DENSE", 2)
    assert_allclose(cs.npmle(data).survival(method="log-log"), direct, 0, 1e-7)


@quiet
@pytest.mark.parametrize("right", [INF, 5])
def test_data_that_say_little(right):
    fit = cs.npmle(cs.SurvivalData([0, 0], [right, right]))
    assert fit.log_likelihood == 0
    assert fit.survival(3).iloc[0, 2:].tolist() == [0, 1]
    assert fit.quantile().iloc[0, 2:].tolist() == [0, INF]
    assert repr(fit).startswith("NPMLE: 1 support interval")


def test_shens_sd_allows_for_the_split_among_middles():
    fit = cs.npmle(cs.SurvivalData([0, 0], [2, 4], weights=[50, 50]), method="self-consistent")
    assert_allclose(fit.survival(1).iloc[0, :2], [0.5, 0.05])


@quiet
def test_a_condition_inside_a_support_interval():
    fit = cs.npmle(cs.SurvivalData([3, 0, 0], [INF, 4, 5]))
    assert fit.survival(4, given=1)["upper"].item() == 1


@quiet
def test_limits_that_rise_again_are_searched_in_full():
    rng = np.random.default_rng(11)
    visits = rng.uniform(0, 6, 100)
    fit = cs.npmle(cs.SurvivalData.from_current_status(visits, rng.exponential(1, 100) <= visits))
    table = fit.survival(fit.support["right"], method="wald-1")
    assert fit.quantile(method="wald-1")["upper"].item() == table.index[table["upper"] <= 0.5][0]


def test_a_result_that_has_been_used_pickles():
    fit = cs.npmle(POOLED)
    assert repr(fit) == repr(pickle.loads(pickle.dumps(fit)))
    assert fit.band([]).empty


def test_stopping_early_is_reported():
    with pytest.warns(cs.ConvergenceWarning, match="Raise max_iterations from 1"):
        fit = cs.npmle(POOLED, max_iterations=1)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
