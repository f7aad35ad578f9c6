"""The NPMLE's cube-root limits and test for two visits or more, against theory and plain code."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import censoro as cs
from censoro.classical.turnbull.cube_root import chernoff_tail

INF, QUANTILE = np.inf, 0.998181  # Chernoff's 0.975 point (Groeneboom and Wellner, 2001)
pytestmark = pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")
near_the_ends = pytest.mark.filterwarnings("ignore::censoro.ApproximationWarning")


def two_visits(seed, n):
    rng = np.random.default_rng(seed)
    (first, second), life = np.sort(rng.uniform(0, 3, (2, n)), 0), rng.exponential(1, n)
    cases = [life <= first, life <= second]
    return np.select(cases, [0, first], second), np.select(cases, [first, second], INF)


def plain_scale(left, right, fit, time):
    """One end at a time, with the slope from `polyfit` and the scale from bisection."""

    def curve(t):
        return 0.0 if t == INF else fit.bounds(t).mean(axis=None)

    rows = zip(left, right, strict=True)
    ends = sorted((end, a, b) for a, b in rows for end in (a, b) if 0 < end < INF)
    times, count, here = [end[0] for end in ends], len(ends), curve(time)
    offset = (np.arange(count) + 0.5) / count
    offset -= np.interp(time, times, offset)
    kernel = np.maximum(1 - (offset * count**0.2) ** 2, 0)
    slope = -np.polyfit(offset, list(map(curve, times)), 1, w=np.sqrt(kernel))[0]
    chances = [(a, b, curve(a) - curve(b)) for _, a, b in ends]

    def excess(scale):
        divisors = [
            p * (1 - here) if a == 0 else p * here if b == INF else max(p, 3 * scale) ** 2
            for a, b, p in chances
        ]
        return scale**3 * count * np.average(1 / np.array(divisors), weights=kernel) - 4 * slope

    return optimize.bisect(excess, 0, 1)


@near_the_ends
@pytest.mark.parametrize("seed", range(2))
def test_the_limits_match_plain_code(seed):
    left, right = two_visits(seed, 150)
    fit = cs.npmle(cs.SurvivalData(left, right))
    for time in 0.7, 1.0:
        estimate, sd, lower, upper = fit.survival(time, method="cube-root").iloc[0]
        scale = plain_scale(left, right, fit, time)
        assert_allclose([estimate - lower, upper - estimate], QUANTILE * scale, 1e-5)
        assert sd == pytest.approx(0.26355964**0.5 * scale, rel=1e-5)


def test_expected_counts_give_groenebooms_scale():
    """The first visit is uniform up to 2, and the second is 0.5 later. Lifetimes are Exp(1)."""
    first, size, time = np.arange(1, 201) / 100, 10**8, 1.2
    second = (np.arange(1, 201) + 50) / 100
    left, right = np.r_[0 * first, first, second], np.r_[first, second, first + INF]
    counts = np.round(size / 200 * (np.exp(-left) - np.exp(-right)))
    table = cs.npmle(cs.SurvivalData(left, right, weights=counts)).survival(
        time, method="cube-root"
    )
    earlier, here, later = np.exp(-time + np.array([0.5, 0, -0.5]))
    a = 0.5 * (1 / (1 - here) + 1 / (here - later) + 1 / (earlier - here) + 1 / here)
    reach = QUANTILE * 2 * (here / (2 * a * size)) ** (1 / 3)
    assert (table["upper"] - table["lower"]).item() / 2 == pytest.approx(reach, rel=0.01)


@near_the_ends
def test_row_order_repeats_and_the_time_axis_change_nothing():
    (left, right), rng = two_visits(2, 100), np.random.default_rng(0)
    weights = rng.integers(0, 4, 100)
    rows, time = rng.permutation(np.repeat(range(100), weights)), np.sort(left[weights > 0])[-12]
    one = cs.npmle(cs.SurvivalData(left, right, weights=weights))
    other = cs.npmle(cs.SurvivalData(7 * left[rows] ** 2, 7 * right[rows] ** 2))
    found = other.survival(7 * time**2, method="cube-root")
    assert np.isfinite(found).all(axis=None)
    assert_allclose(one.survival(time, method="cube-root"), found, 1e-6)


@pytest.mark.parametrize("one_visit", [False, True])
def test_the_test_inverts_the_interval(one_visit):
    data = cs.SurvivalData(*two_visits(3, 300))
    if one_visit:
        visit, life = np.random.default_rng(3).exponential(1, (2, 300))
        data = cs.SurvivalData.from_current_status(visit, life <= visit)
    fit = cs.npmle(data)
    for time in 0.7, fit.support[["left", "right"]].query("left > 0.5").iloc[0].mean():
        *_, lower, upper = fit.survival(time, 0.9, method="cube-root").iloc[0]
        found = [
            cs.point_test(data, time, value, method="cube-root", alternative=side).p_value
            for value in (lower, upper)
            for side in ("two-sided", "longer", "shorter")
        ]
        assert_allclose(found, [0.1, 0.05, 0.95, 0.1, 0.95, 0.05], 1e-6)
    assert "Chernoff's Z = -" in repr(cs.point_test(data, 0.7, 0.9, method="cube-root"))


def test_chernoffs_tail_has_his_variance_and_no_break():
    moment, _ = integrate.quad(lambda z: z * chernoff_tail(z), 0, 4, epsabs=1e-5)
    assert 4 * moment == pytest.approx(0.26355964, abs=1e-5)
    assert chernoff_tail(2.6) == pytest.approx(chernoff_tail(2.6 - 1e-9), rel=0.01)
    assert 0 < chernoff_tail(6) < 1e-60


def test_an_estimate_near_0_or_1_warns():
    data = cs.SurvivalData(*two_visits(0, 150))
    fit, advice = cs.npmle(data), "too near 0 or 1.*likelihood-ratio"
    for call in (
        lambda: fit.survival([0.7, 2.8], method="cube-root"),
        lambda: fit.band([0.01, 0.7], interval="cube-root"),
        lambda: fit.quantile(0.97, method="cube-root"),
        lambda: cs.point_test(data, 2.8, 0.5, method="cube-root"),
    ):
        with pytest.warns(cs.ApproximationWarning, match=advice):
            call()
    fit.survival([0.01, 2.8], method="likelihood-ratio")
    with (
        pytest.warns(cs.ApproximationWarning),
        pytest.raises(cs.DataError, match="no variance.*likelihood-ratio"),
    ):
        cs.point_test(data, 0.001, 0.9, method="cube-root")
