"""Fits of competing risks, against exact posteriors."""

import lattices
import numpy as np
import pytest
from monte_carlo import assert_moments, strong_priors, thorough_but
from scipy import stats

import censoro as cs
from censoro.results.checks import quadrature

pytestmark = [pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning"), strong_priors]

RATE, MASSES, EDGES, inf = 0.4, {"a": 5.0, "b": 8.0}, [1.0, 2.0], np.inf
PRIORS = {k: cs.DirichletPrior(cs.Exponential(RATE), mass, EDGES) for k, mass in MASSES.items()}
# Left, right, entry, cutoff, cause and weight.
CENSORED = [
    (0, 1, 0, inf, "a", 3),
    (0, 2, 0, inf, "a", 4),
    (0, 2, 0, inf, "b", 2),
    (1, 2, 0, inf, "b", 2),
    (1, 2, 0, inf, None, 1),
    (0.5, 0.5, 0, inf, "a", 1),
    (1.5, 1.5, 0, inf, None, 1),
    (1, inf, 0, inf, None, 1),
    (2, inf, 1, inf, None, 2),
]
TRUNCATED = [*CENSORED, (0, 1, 0, 2, "b", 2), (1, 2, 1, 2, "a", 2), (0.5, 0.5, 0, 1, "b", 1)]
APART = [(0.5, 0.5, 0, inf, "a", 3), (1.5, 1.5, 0, inf, "b", 2), (1.2, inf, 0.5, inf, None, 4)]


def data_of(rows):
    left, right, entry, cutoff, cause, weights = zip(*rows, strict=True)
    return cs.SurvivalData(left, right, entry=entry, cutoff=cutoff, cause=cause, weights=weights)


def exact_moments(rows):
    """Of each cause's incidence at the edges.

    With the base's share u of a cell, a cause's curve falls there as 1 - h u. So the cause has the
    density h (1 - h' u) in u, where h' is the hazard of the other cause.
    """
    masses = (lattices.exponential_masses(RATE, mass, EDGES) for mass in MASSES.values())
    nodes, weights = lattices.product([r for one in masses for r in lattices.hazard_rules(one, 18)])
    hazards = dict(zip(MASSES, nodes.reshape(2, 2, -1), strict=True))
    pairs = {"a": (hazards["a"], hazards["b"]), "b": (hazards["b"], hazards["a"])}
    reached = np.stack([np.ones(len(weights)), (1 - hazards["a"][0]) * (1 - hazards["b"][0])])

    def shares(t):
        return (np.expm1(-RATE * np.clip(t - np.arange(2), 0, 1)) / np.expm1(-RATE))[:, None]

    def incidence(t, causes):
        u = shares(t)
        return sum((reached * pairs[k][0] * (u - pairs[k][1] * u**2 / 2)).sum(0) for k in causes)

    def density(t, causes):
        return sum(reached * pairs[k][0] * (1 - pairs[k][1] * shares(t)) for k in causes)[int(t)]

    def failed(t):
        return incidence(t, "ab") if t < inf else 1.0

    for left, right, entry, cutoff, cause, count in rows:
        causes = cause or "ab"
        if right == inf:
            seen = 1 - failed(left)
        elif left == right:
            seen = density(left, causes)
        else:
            seen = incidence(right, causes) - incidence(left, causes)
        weights = weights * (seen / (failed(cutoff) - failed(entry))) ** count
    return lattices.moments(np.array([incidence(t, k) for k in "ab" for t in EDGES]), weights)


def incidences(posterior, times):
    return np.concatenate([posterior.draws(times, cause=cause) for cause in "ab"], axis=-1)


CASES = {"truncated": TRUNCATED, "censored": CENSORED, "a factor for each cause": APART}


@pytest.mark.parametrize("case", thorough_but(CASES, 0))
def test_a_fit_on_a_grid_matches_the_exact_posterior(case):
    posterior = cs.fit(data_of(CASES[case]), PRIORS, seed=0, num_samples=1500)
    assert_moments(incidences(posterior, EDGES), *exact_moments(CASES[case]))


def test_tied_causes_under_a_tiny_mass_have_the_bayesian_bootstrap():
    """With no censoring the incidences are then Dirichlet, with the counts (Rubin 1981)."""
    time, cause, count = [1, 1, 2, 2, 3], list("ababa"), np.array([3, 4, 1, 5, 2])
    data = cs.SurvivalData(time, time, cause=cause, weights=count)
    posterior = cs.fit(data, cs.DirichletPrior(cs.Exponential(RATE), 1e-3), seed=0)
    events = np.array([3, 4, 4, 9])
    exact = stats.beta(events, count.sum() - events)
    assert_moments(incidences(posterior, [1, 2]), exact.mean(), exact.std())


@pytest.mark.thorough
def test_a_rule_that_is_too_rough_gives_way_to_a_finer_one(monkeypatch):
    """The causes come at different times within wide intervals, and many subjects show it."""
    rows = [(0, 1, 0, inf, "a", 900), (0, 2, 0, inf, "a", 700), (0, 2, 0, inf, "b", 400)]
    rows += [(0, 1, 0, inf, "b", 10), (1, inf, 0, inf, None, 600), (2, inf, 0, inf, None, 30)]
    shifts, measure = [], quadrature.quadrature_shift
    monkeypatch.setattr(
        quadrature, "quadrature_shift", lambda *x: shifts.append(measure(*x)) or shifts[-1]
    )
    cs.fit(data_of(rows), PRIORS, seed=0, num_samples=1000, sweeps=2)
    assert shifts[0] > quadrature.MOST_SHIFT >= shifts[-1]
