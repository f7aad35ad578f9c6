"""Fits of competing risks, against exact posteriors."""

from types import SimpleNamespace

import numpy as np
import pytest
from jax.tree_util import Partial
from known_causes import EDGES, PRIORS, RATE, data_of, exact_moments
from made_up import competing_posterior
from monte_carlo import assert_moments, strong_priors, thorough_but
from scipy import special, stats

import censoro as cs
from censoro.fitting.coupled import RefiningJob
from censoro.results.checks import quadrature

pytestmark = [pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning"), strong_priors]

inf = np.inf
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


def test_resampling_gives_each_draw_its_share():
    logs = np.random.default_rng(0).normal(500, 0.5, (3, 200))
    shares = 200 * special.softmax(logs, axis=1)
    for taken, share in zip(quadrature.resampled(logs, 0), shares, strict=True):
        assert (np.diff(taken) >= 0).all()
        assert np.abs(np.bincount(taken, minlength=200) - share).max() < 1


def test_a_rule_that_is_too_rough_gives_way_to_finer_ones_and_then_to_a_warning(monkeypatch):
    monkeypatch.setattr(quadrature, "log_weights", lambda *_: np.array([-2.0, 2.0]))
    job = SimpleNamespace(data=data_of(CENSORED), result=competing_posterior(True))
    job.model = Partial(print, quadrature.FEWEST_PIECES)
    for count in (8, 32, 128):
        assert RefiningJob._refine(job, {})
        assert job.model.args[0].count == count
    with pytest.warns(cs.ApproximationWarning, match="by 2.0 posterior sds. Use a grid"):
        assert not RefiningJob._refine(job, {})
