"""The likelihood under cutoffs, competing causes and changing hazard ratios, against quadrature."""

from itertools import pairwise

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import censoro as cs
from censoro.lifetimes.competing import quickly
from censoro.lifetimes.curves import GridCurve

INF = np.inf
ROWS = [  # left, right, entry, cutoff, cause
    (1.5, 1.5, 0, INF, "a"),
    (2, 2, 0.5, 4, "b"),
    (3, 3, 0, 3, None),
    (0, 2.5, 0, INF, "a"),
    (0, 2.5, 0, 6, "b"),
    (0, 3, 1, 5, "a"),
    (0.5, 4, 0, INF, "b"),
    (1, 2, 0.2, 2, None),
    (2, 2.001, 0, 9, "a"),
    (1, INF, 0, 3, None),
    (3, INF, 1, INF, None),
    (2, INF, 2, INF, None),
]
LEFT, RIGHT, ENTRY, CUTOFF, CAUSE = map(list, zip(*ROWS, strict=True))
CAUSED = cs.SurvivalData(LEFT, RIGHT, entry=ENTRY, cutoff=CUTOFF, cause=CAUSE)
TRUNCATED = CAUSED.for_cause(None)
# Changes at an exact time, at 0, inside intervals, twice at one time, before entry, and never.
CHANGES = np.array([[1.5, 3.5], [0, 1], [1, 1], [0.7, 2.2], [0.1, INF], [INF, INF]] * 2)
EFFECTS = np.random.default_rng(0).normal(size=(len(ROWS), 3))


def plain(parts, row, changes=(INF, INF), effects=(0, 0, 0)):
    """A row's log likelihood, from SciPy's distributions by cause. The effects are on "a"."""
    left, right, entry, cutoff, cause = row
    spells = list(zip(pairwise([0, *changes, INF]), np.exp(effects), strict=True))

    def survival(t):
        log = parts["a"].logsf
        own = sum(ratio * (log(min(t, b)) - log(a)) for (a, b), ratio in spells if a < t)
        return np.exp(own + (parts["b"].logsf(t) if "b" in parts else 0))

    def density(t):
        hazards = {k: np.exp(part.logpdf(t) - part.logsf(t)) for k, part in parts.items()}
        hazards["a"] *= next(ratio for (a, b), ratio in spells if a < t <= b)
        return survival(t) * (hazards[cause] if cause else sum(hazards.values()))

    start, stop = max(left, entry), min(right, cutoff)
    if left == right:
        chance = density(left)
    elif cause is None:
        chance = survival(start) - (survival(stop) if stop < INF else 0)
    else:  # in the root of time, in which a Weibull density of shape 1/2 is smooth
        ends = np.sqrt([start, *(t for t in changes if start < t < stop), stop])
        root = np.vectorize(lambda u: 2 * u * density(u * u))
        chance = sum(integrate.fixed_quad(root, a, b, n=16)[0] for a, b in pairwise(ends) if a < b)
    return np.log(chance / (survival(entry) - (survival(cutoff) if cutoff < INF else 0)))


def without_cause(row):
    return (*row[:4], None)


def assert_right_gradient(build, data, position):
    """Along a random direction, against a central difference."""
    total = jax.jit(jax.value_and_grad(lambda x, data: cs.log_likelihood(build(x), data).sum()))
    position = np.asarray(position, float)
    step = 1e-6 * np.random.default_rng(0).normal(size=position.shape)
    difference = total(position + step, data)[0] - total(position - step, data)[0]
    assert_allclose((total(position, data)[1] * step).sum(), difference / 2, 1e-6)


FALLING, RISING = stats.weibull_min(0.5, scale=3), stats.weibull_min(2, scale=4)
rows_of = jax.jit(cs.log_likelihood)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("lifetime", "reference"),
    [
        (cs.Weibull(3.0, 0.5), FALLING),
        (cs.LogNormal(0.5, 0.8), stats.lognorm(0.8, scale=np.exp(0.5))),
        (dist.HalfNormal(3.0), stats.halfnorm(scale=3)),
    ],
)
def test_cutoffs(lifetime, reference):
    expected = [plain({"a": reference}, without_cause(row)) for row in ROWS]
    assert_allclose(rows_of(lifetime, TRUNCATED), expected, 1e-9, 1e-12)


def test_a_cutoff_far_in_the_lower_tail_in_float32():
    """There the CDF is (t / scale)^shape, though that is 1e-60."""
    data = cs.SurvivalData([1, 1], [1, 2], cutoff=4)
    found = rows_of(cs.Weibull(1e6, 10.0), data)
    assert_allclose(found, np.log([10 / 4**10, (2**10 - 1) / 4**10]), 1e-5)


def test_a_cure_fraction_cancels_under_a_cutoff():
    data, lifetime = TRUNCATED[np.isfinite(CUTOFF)], cs.Weibull(3.0, 0.5)
    assert_allclose(rows_of(cs.CureFraction(lifetime, 0.4), data), rows_of(lifetime, data), 0, 1e-5)


def competing(x):
    # Not in the order of the data's causes.
    return cs.CompetingRisks({"b": cs.Weibull(x[0], x[1]), "a": cs.Weibull(x[2], x[3])})


@pytest.mark.usefixtures("x64")
def test_competing_causes():
    risks, parts = competing([4, 2, 3, 0.5]), {"a": FALLING, "b": RISING}
    expected = np.array([plain(parts, row) for row in ROWS])
    integrated = np.array([left < right and cause is not None for left, right, *_, cause in ROWS])
    found = np.asarray(rows_of(risks, CAUSED))
    assert_allclose(found[integrated], expected[integrated], 0, 1e-5)
    assert_allclose(found[~integrated], expected[~integrated], 1e-10, 1e-12)
    expected = [plain(parts, without_cause(row)) for row in ROWS]
    assert_allclose(rows_of(risks, TRUNCATED), expected, 1e-9, 1e-12)
    assert_right_gradient(competing, CAUSED, [4, 2, 3, 0.5])


@pytest.mark.usefixtures("x64")
def test_incidences():
    times, parts = np.array([0.01, 1, 10]), {"a": FALLING, "b": RISING}
    for cause in "ab":
        expected = np.exp([plain(parts, (0, t, 0, INF, cause)) for t in times])
        found = jax.jit(lambda risks, t, k=cause: risks.incidence(t, k))
        assert_allclose(found(competing([4, 2, 3, 0.5]), np.r_[0, times]), [0, *expected], 1e-6)


def test_a_rare_cause_and_one_that_no_row_has_in_float32():
    rates = {"a": 1e-20, "b": 0.5, "c": 0.25}

    def rows(rates):
        risks = cs.CompetingRisks({k: cs.Exponential(rate) for k, rate in rates.items()})
        return cs.log_likelihood(risks, CAUSED)

    shares = np.log([rates[cause] / 0.75 if cause else 1 for cause in CAUSE])
    assert_allclose(
        jax.jit(rows)(rates), rows_of(cs.Exponential(0.75), TRUNCATED) + shares, 0, 2e-5
    )
    gradient = jax.jit(jax.grad(lambda rates: rows(rates).sum()))(rates)
    assert gradient["a"] == pytest.approx(CAUSE.count("a") / rates["a"], rel=1e-4)
    assert np.isfinite(list(gradient.values())).all()


def changing(x):
    """The first effect moves the baseline too, so that one gradient covers both."""
    return cs.TimeVaryingHazards(cs.Weibull(3 + x[0, 0], 0.5), x, CHANGES)


@pytest.mark.usefixtures("x64")
def test_changing_hazard_ratios():
    lifetime = cs.TimeVaryingHazards(cs.Weibull(3.0, 0.5), EFFECTS, CHANGES)
    rows = zip(map(without_cause, ROWS), CHANGES, EFFECTS, strict=True)
    expected = [plain({"a": FALLING}, *row) for row in rows]
    assert_allclose(rows_of(lifetime, TRUNCATED), expected, 1e-9, 1e-12)
    rows = zip([(2, INF, 0, INF, None)] * len(ROWS), CHANGES, EFFECTS, strict=True)
    assert_allclose(
        lifetime.log_survival(2.0), [plain({"a": FALLING}, *row) for row in rows], 1e-10
    )
    assert_right_gradient(changing, TRUNCATED, EFFECTS)


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_the_summaries_of_changing_hazard_ratios():
    lifetime = cs.TimeVaryingHazards(cs.Exponential(0.1), np.log([1, 5]), [4])
    assert_allclose(lifetime.quantile(-np.expm1([-0.2, -0.9])), [2, 5], 1e-8)
    area = -np.expm1(-0.4) / 0.1 - np.exp(-0.4) * np.expm1(-1) / 0.5
    assert_allclose(lifetime.restricted_mean(6.0), area, 1e-8)
    assert_allclose(lifetime.log_hazard(np.array([4, 4.5])), np.log([0.1, 0.5]))


@pytest.mark.usefixtures("x64")
def test_all_three_at_once():
    def build(effects):
        own = cs.TimeVaryingHazards(cs.Weibull(3.0, 0.5), effects, CHANGES)
        return cs.CompetingRisks({"a": own, "b": cs.Weibull(4.0, 2.0)})

    rows = zip(ROWS, CHANGES, EFFECTS, strict=True)
    expected = [plain({"a": FALLING, "b": RISING}, *row) for row in rows]
    assert_allclose(rows_of(build(EFFECTS), CAUSED), expected, 0, 1e-3)
    assert_right_gradient(build, CAUSED, EFFECTS)


UNIT = cs.Exponential(1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cs.log_likelihood(UNIT, CAUSED), r"cannot tell apart.*for_cause\(None\)"),
        (lambda: cs.log_likelihood(cs.CompetingRisks({"a": UNIT}), CAUSED), r"also have \['b'\]"),
        (
            lambda: cs.log_likelihood(cs.ProportionalHazards(competing([1] * 4), 0.0), CAUSED),
            "any wrappers inside it",
        ),
        (lambda: cs.CompetingRisks([UNIT]), "takes a dict"),
        (lambda: cs.CompetingRisks({"a": 1.0}), "The cause 'a'"),
        (lambda: cs.TimeVaryingHazards(UNIT, [0, 1], [1, 2]), "one more log hazard ratio"),
        (lambda: cs.TimeVaryingHazards(UNIT, [0, 1, 2], [2, 1]), r"index \[1\] holds 1"),
        (lambda: cs.TimeVaryingHazards(UNIT, [0, 1], [np.nan]), "Use inf"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cs.ModelError, match=message):
        call()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("shapes", "right"), [((1.0, 5.0), 400.0), ((0.5, 2.0), 1e5)])
def test_an_interval_far_longer_than_the_lifetime(shapes, right):
    scales = 3.0, 4.0
    risks = cs.CompetingRisks(dict(zip("ab", map(cs.Weibull, scales, shapes), strict=True)))
    first, second = map(stats.weibull_min, shapes, (0, 0), scales)
    share = integrate.quad(lambda t: second.pdf(t) * first.sf(t), 0, 40)[0]
    found = cs.log_likelihood(risks, cs.SurvivalData([0, 0], [right, right], cause=["a", "b"]))
    assert_allclose(found, np.log([1 - share, share]), atol=1e-3)


@pytest.mark.usefixtures("x64")
def test_the_samplers_curve_has_the_likelihood_of_any_other():
    """With exact times inside a cell, on an edge and in the open cell."""
    draw = np.array([[0.7, 0.2], [1.5, 0.9], [2.5, 1e-4], [INF, 750]])
    curve = GridCurve(draw, cs.Weibull(2.0, 0.7))
    for lifetime in (curve, cs.TimeVaryingHazards(curve, EFFECTS, CHANGES)):
        found, expected = (
            jax.jit(cs.log_likelihood)(one, TRUNCATED) for one in (quickly(lifetime), lifetime)
        )
        assert_allclose(found, expected, 1e-7, 1e-10)
