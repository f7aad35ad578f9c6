"""Cutoffs, causes, changing hazards and outbreaks, against their formulas."""

import numpy as np
import pytest
from scipy import integrate, stats

import censoro as cs
from censoro import simulate
from censoro.lifetimes.curves import StepCurve

N = 20_000
EXPONENTIAL = cs.Exponential(1.0)
# The hazards are 1 and 2 t.
RISKS = cs.CompetingRisks({"relapse": EXPONENTIAL, "death": cs.Weibull(1.0, 2.0)})
SCHEMES = {
    simulate.right_censored: {"censoring": 0.5},
    simulate.until_events: {"events": N // 2},
    simulate.current_status: {"inspection": 0.5},
    simulate.doubly_censored: {"start": 0.2, "length": 0.3},
    simulate.interval_censored: {"schedule": [0.2, 0.5]},
}


def assert_share(chosen, p):
    assert np.mean(chosen) == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / len(chosen)))


def assert_follows(values, *distribution):
    assert stats.kstest(values, *distribution).pvalue > 1e-3


def exact(lifetime, **options):
    return simulate.right_censored(lifetime, N, np.inf, seed=0, **options)


def test_truncation_selects_events_and_cutoffs():
    # Of two independent exponentials, these are the lesser and its distance from the greater.
    data = exact(EXPONENTIAL, cutoff=stats.expon(scale=2))
    assert_follows(1.5 * data.right, "expon")
    assert_follows(0.5 * (data.cutoff - data.right), "expon")


def test_double_truncation_selects_entries_too():
    # The density exp(-e) exp(-(t - e)) exp(-c) on e < t <= c factorises in the three gaps.
    data = exact(EXPONENTIAL, entry=stats.expon(), cutoff=stats.expon())
    assert_follows(2 * data.entry, "expon")
    assert_follows(2 * (data.right - data.entry), "expon")
    assert_follows(data.cutoff - data.right, "expon")


def test_what_is_given_by_subject_stays_with_its_row():
    rates, entry = np.tile([0.2, 3.0], N // 2), np.linspace(0, 5, N)
    data = exact(cs.Exponential(rates), cutoff=stats.expon())
    assert_follows((rates + 1) * data.right, "expon")
    data = exact(cs.Exponential(rates), entry=entry, cutoff=entry + 1e-4)
    np.testing.assert_allclose(data.cutoff, entry + 1e-4)
    assert_follows(np.expm1(-rates * (data.right - entry)) / np.expm1(-rates * 1e-4), "uniform")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_takes_cutoffs_and_causes(scheme):
    data = scheme(RISKS, N, **SCHEMES[scheme], entry=0.1, cutoff=1.0, seed=0)
    assert (len(data), set(data.cutoff), data.right.max()) == (N, {1.0}, 1.0)
    censored = data.right == 1
    [end] = set(data.left[censored])
    relapse = integrate.quad(lambda t: np.exp(-t - t**2), 0.1, end)[0]
    assert_share(data.cause == "relapse", relapse / (np.exp(-0.11) - np.exp(-2)))
    np.testing.assert_array_equal(np.equal(data.cause, None), censored)


def test_causes_follow_the_hazards_at_the_event():
    data = exact(RISKS, unknown_cause=0.2)
    assert data == cs.SurvivalData(data.left, data.right, cause=data.cause)
    for rows in (data.right < 0.2, data.right > 1):
        assert_share(np.equal(data.cause[rows], None), 0.2)
        assert_share(data.cause[rows] == "relapse", np.mean(0.8 / (1 + 2 * data.right[rows])))


def test_an_atom_has_its_own_cause_and_a_rare_cause_is_listed():
    parts = {1: EXPONENTIAL, 2: StepCurve(np.array([[0.5, 750]])), 3: cs.Exponential(1e-12)}
    data = exact(cs.CompetingRisks(parts))
    assert data.causes == (1, 2, 3)
    np.testing.assert_array_equal(data.cause, np.where(data.right == 0.5, 2, 1))


def test_hazards_that_change_by_subject():
    rng = np.random.default_rng(1)
    change, ratios = rng.exponential(size=N), rng.uniform(0.3, 3, (N, 2))
    changing = cs.TimeVaryingHazards(EXPONENTIAL, np.log(ratios), change[:, None])
    data = exact(cs.CompetingRisks({"a": changing, "b": EXPONENTIAL}), cutoff=stats.expon(scale=3))

    def chance(t):
        spent = np.c_[np.minimum(t, change), np.maximum(t - change, 0)]
        return -np.expm1(-t - (ratios * spent).sum(1))

    assert_follows(chance(data.right) / chance(data.cutoff), "uniform")
    ratio = np.where(data.right > change, ratios[:, 1], ratios[:, 0])
    for rows in (ratio < 1, ratio > 2):
        assert_share(data.cause[rows] == "b", np.mean(1 / (1 + ratio[rows])))


def test_an_outbreak():
    origin, delay = stats.weibull_min(3, scale=6), stats.expon(scale=2)
    data = simulate.outbreak(origin, delay, N, cutoff=5, width=2, seed=0)
    assert set(data.origin_right - data.origin_left) == {2}
    assert set(data.cutoff) == {5}

    def chance(first, last, low, high):
        def density(x):
            return origin.pdf(x) * (delay.cdf(high - x) - delay.cdf(low - x))

        return integrate.quad(density, first, last)[0]

    for first in (0, 2, 4):
        for low, high in [(0, 2), (2, 4), (4, 5)][first // 2 :]:
            rows = (data.origin_left == first) & (data.end_left == low) & (data.end_right == high)
            assert_share(rows, chance(first, first + 2, low, high) / chance(0, 5, 0, 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact(EXPONENTIAL, entry=2, cutoff=1), "subject 0 no chance"),
        (lambda: exact(EXPONENTIAL, entry=2, cutoff=stats.uniform()), "Use later cutoffs"),
        (lambda: exact(EXPONENTIAL, cutoff=-1), "cutoff must not be negative"),
        (lambda: exact(cs.Exponential([1, 2]), cutoff=1), "each of the 20000"),
        (lambda: exact(EXPONENTIAL, unknown_cause=0.1), "Give a cs.CompetingRisks"),
        (lambda: exact(RISKS, unknown_cause=10), "must be a probability"),
        (lambda: simulate.outbreak(5, 1, 10, cutoff=3), "Use later cutoffs"),
        (lambda: simulate.outbreak(1, 1, 10, cutoff=3, width=0), "width must be"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(cs.ModelError, match=message):
        call()
