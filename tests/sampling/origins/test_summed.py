"""The sampler that sums the origins out: its terms, its learnt priors, and its own check."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean, strong_priors, weighted
from plain_curves import prior_curves

import censoro as cs
from censoro.fitting import origins
from censoro.lifetimes.curves import GridCurve
from censoro.sampling.origins.terms import tabulate_terms

inf = np.inf
pytestmark = [pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning"), strong_priors]

EDGES = [np.array([0, 1, 2, 3, inf]), np.array([0, 0.5, 1.5, 3, 4, inf])]
# Windows of origin and end, and weights.
ROWS = np.array(
    [
        (0, 2, 3, 3, 2),
        (1, 3, 2, 3.5, 1),  # windows that overlap
        (0.5, 1.5, 5, inf, 2),
        (1, 2.5, 4, 5, 1),
        (2, inf, 3.5, inf, 1),  # neither seen
        (0, 1, 1, 2, 1),
        (1, 4, 2.5, 2.5, 0),  # an exact end within the origin's window
        (1.5, 1.5, 2, 6, 0),
    ]
)
DATA = cs.CensoredOriginData(*ROWS.T[:4], weights=ROWS[:, 4])


@pytest.mark.thorough
def test_the_terms_sum_to_the_likelihood(x64):
    bases = cs.Exponential(0.4), cs.Weibull(3.0, 0.75)  # the Weibull has formulas of its own
    rng, data = np.random.default_rng(0), cs.CensoredOriginData(*ROWS.T[:4])
    terms, _ = tabulate_terms(data, EDGES, 8, inf)
    chances, curves = [rng.dirichlet(np.ones(len(edges) - 1)) for edges in EDGES], []
    for edges, base, chance in zip(EDGES, bases, chances, strict=True):
        increments = np.append(-np.diff(np.log(chance[::-1].cumsum()[::-1])), 1e3)
        curves.append(GridCurve(np.c_[edges[1:], increments], base))

    @jax.jit
    def by_row(terms):
        values = terms.weight
        for factors, base, chance in zip(terms.factors, bases, chances, strict=True):
            logs = np.pad(np.log(chance), (0, terms.width - len(chance)), constant_values=-inf)
            values *= factors.values(factors.shares(base), logs)
        return terms.by_row(values)[: len(data)]

    expected = jax.jit(lambda: cs.log_likelihood(curves, data))()
    np.testing.assert_allclose(np.log(by_row(terms)), expected, atol=1e-5)


def importance_sampling(draws=150_000):
    """The means and errors of the learnt parameters' logs, of S, and of their squares."""
    rng = np.random.default_rng(0)
    logs = rng.normal([-0.5, 1.0, 0.3, 0.5], [0.5, 0.4, 0.3, 0.8], (draws, 4))
    (rate, scale, shape, mass), ones = np.exp(logs.T), np.ones(draws)
    origin = prior_curves(rng, EDGES[0], 1.5 * ones, 1 / rate, ones)
    duration = prior_curves(rng, EDGES[1], mass, scale, shape)
    likelihood = ones
    for low, high, left, right, weight in ROWS[ROWS[:, 4] > 0]:
        # By the midpoint rule, on parts that end wherever the integrand has a step.
        cuts = np.append(np.arange(low, min(high, left if right == inf else right), 1 / 8), high)
        middle = cuts[:-1] + 1 / 16
        start, stop = (left - 1 / 16, left + 1 / 16) if left == right else (left, right)
        ending = duration(start - middle) - duration(stop - middle)
        if high == inf:  # an origin after the last look makes the censored end certain
            cuts, ending = np.insert(cuts, -1, left), np.c_[ending, ones]
        likelihood = likelihood * (-np.diff(origin(cuts)) * ending).sum(1) ** weight
    values = np.c_[logs, origin(np.array([0.5, 2])), duration(np.array([1, 3.5]))]
    return weighted(np.c_[values, values**2], likelihood)


@pytest.mark.thorough
def test_learnt_priors_match_importance_sampling(monkeypatch):
    """Its first nodes are too few, which the fit must find out."""
    monkeypatch.setattr(origins, "FEWEST_NODES", 1)
    monkeypatch.setattr(origins, "MOST_ERROR", 1e-4)
    first = cs.DirichletPrior(cs.Exponential(dist.LogNormal(-0.5, 0.5)), 1.5, EDGES[0])
    base = cs.Weibull(dist.LogNormal(1.0, 0.4), dist.LogNormal(0.3, 0.3))
    second = cs.DirichletPrior(base, dist.LogNormal(0.5, 0.8), EDGES[1])
    result = cs.fit(DATA, second, origin_prior=first, seed=0, num_samples=4000)
    coarsest, _ = tabulate_terms(DATA._merged[0], EDGES, 1, inf)
    assert result._summed.error(coarsest) > 1e-4
    used, first_used = ((one.weight > 0).sum() for one in (result._summed.finer.terms, coarsest))
    assert used > 3 * first_used  # `finer` has twice the nodes of the last run

    names = "origin_rate", "duration_scale", "duration_shape", "duration_mass"
    logs = np.log([result._sampled.draws[name] for name in names]).transpose(1, 2, 0)
    values = np.dstack([logs, result.origin.draws([0.5, 2]), result.duration.draws([1, 3.5])])
    assert_mean(np.dstack([values, values**2]), *importance_sampling(), within=0.15)


@pytest.mark.thorough
def test_data_where_the_base_has_no_probability_get_latent_origins():
    data = cs.CensoredOriginData([0, 1], [1, 2], [2, 9], [3, 10])
    first = cs.DirichletPrior(cs.Exponential(1.0), 2.0, [1.0, 2.0])
    second = cs.DirichletPrior(cs.Weibull(1.0, 4.0), 2.0, [1.0, 3.0, 6.0])
    result = cs.fit(data, second, origin_prior=first, seed=0)
    assert result._summed is None
    # One duration lies beyond 6, where the prior has no mass, and the other below 3.
    assert_mean(result.duration.draws([6]), 1 / 4, within=0.03)
