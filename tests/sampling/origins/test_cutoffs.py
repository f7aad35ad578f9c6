"""A censored origin with cutoffs, against importance sampling from the prior."""

import warnings

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean, strong_priors, weighted
from numpyro.infer import MCMC, Predictive
from plain_curves import dirichlet, prior_curves

import censoro as cs
from censoro.data.coverage import last_cutoff
from censoro.fitting import origins
from censoro.model.replay import Call
from censoro.model.structure import find_structure
from censoro.results.origins import _duration_windows, _origin_windows
from censoro.sampling.origins.grids import grids_under_cutoffs

inf = np.inf
pytestmark = [pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning"), strong_priors]

# Closed windows of origin and end, cutoffs and weights.
TINY = np.array(
    [
        (1, 3, 4, 4, 4, 2),
        (1, 2, 2, 4, 4, 1),
        (2, 2, 3, 3, 3, 1),
        (1, inf, 3, inf, 5, 1),  # known only to have ended by the cutoff
        (1, 1, 2, 2, 5, 1),
        (1, 4, 3, 6, 6, 0),
    ]
)
MASSES, RATES, PERIODS = (4.0, 3.0), (0.3, 0.4), np.arange(1, 8)  # 7 stands for all later ones
FIRST, SECOND = (
    cs.DirichletPrior(cs.Exponential(rate), mass, PERIODS[:-1])
    for mass, rate in zip(MASSES, RATES, strict=True)
)


def on_lattice(rows):
    return cs.CensoredOriginData(
        *rows.T[:4], cutoff=rows[:, 4], weights=rows[:, 5], closed="both", lattice=1
    )


def by_origin(rows, origin, duration):
    """Each row's likelihood (row, draw, origin), from the periods' probabilities (draw, period)."""
    x, end = PERIODS[:, None], PERIODS[:, None] + PERIODS

    def chance(allowed):
        return origin * (duration @ allowed.T)

    return np.array(
        [
            chance((low <= x) & (x <= high) & (left <= end) & (end <= min(right, cutoff)))
            / chance(end <= cutoff).sum(1, keepdims=True)
            for low, high, left, right, cutoff, _ in rows
        ]
    )


def monitored(origin, duration):
    """From S at the periods: S before and after the last cutoff, S given T <= 3, and products."""
    s = np.concatenate([origin[..., [0, 2, 3, 5]], duration[..., [0, 2, 3, 5]]], -1)
    given = np.stack([(1 - one[..., 0]) / (1 - one[..., 2]) for one in (origin, duration)], -1)
    values = np.concatenate([s, given], -1)
    return np.concatenate([values, values**2, given.prod(-1, keepdims=True)], -1)


def assert_matches(rows, origin, duration, drawn_origins, within):
    rng = np.random.default_rng(0)
    chances = [
        dirichlet(rng, np.tile(mass * -np.diff(np.exp(-rate * np.r_[0:7, inf])), (200_000, 1)))
        for mass, rate in zip(MASSES, RATES, strict=True)
    ]
    parts = by_origin(rows, *chances)
    likelihood = (parts.sum(2) ** rows[:, 5:]).prod(0)
    expected = weighted(monitored(*(1 - one.cumsum(1) for one in chances)), likelihood)
    found = monitored(origin.draws(PERIODS), duration.draws(PERIODS))
    assert_mean(found, *expected, within=within)
    if drawn_origins is not None:
        first = (parts[:2, :, 0] / parts[:2].sum(2)).T
        assert_mean(drawn_origins[..., :2] == 1, *weighted(first, likelihood), within=2 * within)


@pytest.fixture(scope="module")
def tiny():
    return cs.fit(on_lattice(TINY), SECOND, origin_prior=FIRST, seed=0, num_samples=2000)


def chances_of(result):
    """Each curve's probabilities (chain, draw, period)."""
    return [-np.diff(one.draws(np.arange(7)), append=0) for one in (result.origin, result.duration)]


def test_a_tiny_lattice_matches_importance_sampling(tiny):
    assert tiny.converged
    assert_matches(TINY, tiny.origin, tiny.duration, tiny.row_origin_draws(), 0.03)


def test_a_summary_that_rests_on_the_prior_says_so(tiny):
    for curve in (tiny.origin, tiny.duration):
        with pytest.warns(cs.ExtrapolationWarning, match="rests on the prior.*before=4"):
            curve.survival(2)
        with warnings.catch_warnings(action="error"):
            curve.survival(2, before=4)


@pytest.mark.thorough
def test_arviz_gets_likelihoods_and_replicates_given_that_a_case_is_seen(tiny):
    exported, subjects = tiny.to_arviz(predictive=True), [0, 0, 1, 2, 3, 4]
    assert set(exported["posterior"].data_vars) == {"origin", "duration"}
    origin, duration = chances_of(tiny)
    expected = np.log(by_origin(TINY[:5], origin[0, :20], duration[0, :20]).sum(2)).T
    pointwise = exported["log_likelihood"]["data"][0, :20]
    np.testing.assert_allclose(pointwise, expected[:, subjects], 1e-6)
    own = tiny._summed.log_likelihoods(np.arange(20))[:, tiny.data._merged[1][:5]]
    np.testing.assert_allclose(own, expected, 1e-6)

    periods = np.ceil(exported["posterior_predictive"]["data"].to_numpy())
    for subject, cutoff in enumerate(TINY[subjects, 4]):
        seen = duration * (origin @ (PERIODS[:, None] + PERIODS <= cutoff))
        drawn = periods[..., subject, None] == PERIODS
        assert_mean(drawn - seen / seen.sum(-1, keepdims=True), 0.0, within=0.035)
    completed, widest = exported["observed_data"]["data"], tiny.data.duration[subjects]
    assert ((widest.left < completed) & (completed <= widest.right)).all()


@pytest.mark.thorough
def test_a_model_with_an_effect_on_the_duration_matches_quadrature(x64):
    data, treated = on_lattice(TINY), np.array([1, 0, 1, 0, 0, 1])

    def model():
        effect = numpyro.sample("effect", dist.Normal(0, 2))
        duration = cs.ProportionalHazards(cs.Exponential(0.4), effect * treated)
        cs.observe("onset", (cs.Exponential(0.3), duration), data)

    mcmc = MCMC(cs.SurvivalGibbs(model), num_warmup=300, num_samples=5000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    effect = np.linspace(-10, 3, 500)
    rates = 0.3 + 0 * effect, 0.4 * np.exp(effect)
    chances = (-np.diff(np.exp(-np.outer(rate, np.r_[0:7, inf]))) for rate in rates)
    rows = TINY[treated == 1]
    weight = np.exp(-(effect**2) / 8) * (by_origin(rows, *chances).sum(2) ** rows[:, 5:]).prod(0)
    assert_mean(mcmc.get_samples(True)["effect"], weight @ effect / weight.sum(), within=0.25)

    times = Predictive(model, mcmc.get_samples())(jax.random.key(1))["onset"]
    assert (times[..., 1].max(0) == TINY[:, 4]).all()
    with pytest.raises(cs.ModelError, match="Use cs.fit"):
        cs.to_arviz(mcmc, predictive=True)


def test_curves_in_a_model_get_no_latent_origins_which_would_ignore_the_cutoff():
    def model(data):
        origin = cs.sample_curve("origin", FIRST, data.origin)
        cs.observe("onset", (origin, cs.sample_curve("duration", SECOND, data.duration)), data)

    structure = find_structure(Call(model, (on_lattice(TINY),), {}))
    assert not structure.censored_origins
    assert [curve.needs_density for curve in structure.curves.values()] == [True, True]


@pytest.mark.thorough
def test_groups_with_exact_origins_or_with_some_rows_that_have_no_cutoff():
    exact, mixed = TINY.copy(), TINY.copy()
    exact[:, 1], mixed[[1, 3], 4] = exact[:, 0], inf
    exact[:2, :2] = [[2, 2], [1, 1]]
    data, group = on_lattice(np.r_[exact, mixed]), np.repeat([0, 1], len(TINY))
    result = cs.fit(data, SECOND, origin_prior=FIRST, by=group, seed=0, num_samples=2000)
    drawn = np.asarray(result.row_origin_draws())
    assert (drawn[..., :5] == exact[:5, 0]).all()
    assert_matches(exact, result.origin[0], result.duration[0], None, 0.03)
    assert_matches(mixed, result.origin[1], result.duration[1], drawn[..., group == 1], 0.03)


def test_a_base_with_next_to_no_mass_before_the_cutoff_keeps_the_conditional_curve():
    """The chance of an event by then is about exp(-10,000), which a draw cannot hold."""
    prior = cs.DirichletPrior(cs.Exponential(1e-5), 3.0, PERIODS[:-1])
    rows = np.array([(1, 1, 2, 2, 5, 2), (1, 1, 4, 4, 5, 5)])
    result = cs.fit(on_lattice(rows), prior, origin_prior=FIRST, seed=0, num_samples=4000)
    risk = -np.expm1(-result.duration._curves.cumulative_hazard(np.array([1.0, 3.0])))

    rng = np.random.default_rng(0)
    origin = dirichlet(rng, np.tile(4.0 * -np.diff(np.exp(-0.3 * np.r_[0:5])), (100_000, 1)))
    short = rng.beta(2, 5, len(origin))  # the posterior without the cutoff
    seen = short * origin.sum(1) + (1 - short) * origin[:, :2].sum(1)
    expected = weighted(short, (origin[:, 0] / seen) ** 7)
    assert_mean(risk[..., 0] / risk[..., 1], *expected, within=0.01)


EDGES = [np.array([0, 1, 2, 4, 5, inf]), np.array([0, 0.5, 1.5, 3, 4.5, inf])]
# Windows of origin and end, cutoffs and weights.
ROWS = np.array(
    [
        (0, 2, 3, 3, 4, 2),
        (1, 3, 2, 3.5, 3.5, 1),
        (0.5, 1.5, 2, inf, 4, 1),
        (2, 3, 2, 3, 3.5, 2),
        (0, 1, 1, 2, 2.5, 1),
    ]
)


def importance_sampling(draws=100_000):
    """The means and errors of the learnt parameters' logs, of S, and of their squares."""
    rng = np.random.default_rng(0)
    logs = rng.normal([-1.0, 1.0, 0.3, 1.0], [0.5, 0.4, 0.2, 0.5], (draws, 4))
    (rate, scale, shape, mass), ones = np.exp(logs.T), np.ones(draws)
    origin = prior_curves(rng, EDGES[0], 4 * ones, 1 / rate, ones)
    duration = prior_curves(rng, EDGES[1], mass, scale, shape)

    def chance(low, high, left, right):
        """By the midpoint rule, on parts that end wherever the integrand has a step."""
        cuts = np.arange(low, min(high, right) + 1e-9, 1 / 16)
        middle = cuts[:-1] + 1 / 32
        start, stop = (left - 1 / 32, left + 1 / 32) if left == right else (left, right)
        return (-np.diff(origin(cuts)) * (duration(start - middle) - duration(stop - middle))).sum(
            1
        )

    seen, likelihood = {cutoff: chance(0, cutoff, 0, cutoff) for cutoff in set(ROWS[:, 4])}, ones
    for low, high, left, right, cutoff, weight in ROWS:
        own = chance(low, high, left, min(right, cutoff))
        # Where the chance of being seen is lost in rounding, the row is unlikely too.
        likelihood = (
            likelihood * np.divide(own, seen[cutoff], 0 * ones, where=own > 1e-13) ** weight
        )
    values = np.c_[logs, origin(np.array([0.5, 2, 5])), duration(np.array([1, 3.5, 6]))]
    return weighted(np.c_[values, values**2], likelihood)


@pytest.mark.thorough
def test_learnt_priors_in_continuous_time_match_importance_sampling():
    data = cs.CensoredOriginData(*ROWS.T[:4], cutoff=ROWS[:, 4], weights=ROWS[:, 5])
    first = cs.DirichletPrior(cs.Exponential(dist.LogNormal(-1.0, 0.5)), 4.0, EDGES[0])
    base = cs.Weibull(dist.LogNormal(1.0, 0.4), dist.LogNormal(0.3, 0.2))
    second = cs.DirichletPrior(base, dist.LogNormal(1.0, 0.5), EDGES[1])
    result = cs.fit(data, second, origin_prior=first, seed=0, num_samples=4000)
    assert result.converged
    names = "origin_rate", "duration_scale", "duration_shape", "duration_mass"
    logs = np.log([result._sampled.draws[name] for name in names]).transpose(1, 2, 0)
    values = np.dstack([logs, result.origin.draws([0.5, 2, 5]), result.duration.draws([1, 3.5, 6])])
    assert_mean(np.dstack([values, values**2]), *importance_sampling(), within=0.1)


def test_a_cutoff_before_the_origin_is_refused():
    with pytest.raises(cs.DataError, match="cutoff no later than its origin.*row 1.*calendar time"):
        cs.CensoredOriginData([0, 9], [1, 10], [3, None], [4, None], cutoff=8)


def test_too_many_terms_are_refused(monkeypatch):
    monkeypatch.setattr(origins, "MOST_TERMS", (0, 10))
    with pytest.raises(cs.ModelError, match="4 distinct cutoffs.*fewer cells"):
        cs.fit(on_lattice(TINY))


def test_the_default_grids_end_at_the_cutoff_and_are_finest_just_before_it():
    rng = np.random.default_rng(0)
    end = np.ceil(100 - rng.exponential(8, 5000)).clip(10)
    origin = end - rng.integers(1, 9, len(end))
    data = cs.CensoredOriginData(origin - 1, origin, end - 1, end, cutoff=100)
    of_origin, of_duration = grids_under_cutoffs(data, 20)
    assert len(of_origin) == 40
    assert (of_origin % 1 == 0).all()
    assert of_origin[-15:].tolist() == list(range(86, 101))
    assert of_duration[-2:].tolist() == [9, 100]


def test_each_curve_is_taken_as_seen_only_as_far_as_the_other_allows():
    data = cs.CensoredOriginData([0, 20], [25, 21], [27, 24], [28, 25], cutoff=30)
    assert last_cutoff(_origin_windows(data)) == 25  # no duration is known to be below 5
    assert last_cutoff(_duration_windows(data, np.array([[22.0, 20.5]]))) == 9.5
