"""Causes, cutoffs and changing hazard ratios in a model of the user's own."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from known_causes import PRIORS, data_of, exact_moments
from monte_carlo import assert_mean
from numpyro.infer import MCMC, Predictive

import censoro as cs
from censoro.model.replay import Call
from censoro.model.structure import find_structure

pytestmark = [
    pytest.mark.usefixtures("x64"),
    pytest.mark.filterwarnings("ignore::censoro.PriorWarning"),
    pytest.mark.filterwarnings("ignore::censoro.ConvergenceWarning"),
]
PROCESS = cs.DirichletPrior(cs.Exponential(0.4), 5.0)
GRID = cs.DirichletPrior(cs.Exponential(0.4), 5.0, [1.0, 2.0])
TRUNCATED = cs.SurvivalData([0, 1, 0], [1, 2, 2], cutoff=[2, 2, 3])
ROWS = [(0, 1, 0, np.inf, "a", 4), (1, 2, 0, np.inf, "b", 3), (0, 2, 0, 2, None, 1)]
CAUSES = data_of(ROWS)


def run(model, draws=400):
    options = {"num_warmup": 60, "num_chains": 1}
    mcmc = MCMC(cs.SurvivalGibbs(model), num_samples=draws, progress_bar=False, **options)
    mcmc.run(jax.random.key(0))
    return mcmc


def structure(prior, data, wrap=lambda curve: curve):
    def model():
        cs.observe("data", wrap(cs.sample_curve("curve", prior, data)), data)

    return find_structure(Call(model, (), {})).curves["curve"]


def test_only_a_lone_curve_under_cutoffs_alone_does_without_a_grid():
    assert structure(PROCESS, TRUNCATED).conjugate
    doubly = cs.SurvivalData([0, 1], [1, 2], entry=[0, 1], cutoff=2)
    wrappers = [
        lambda curve: cs.ProportionalHazards(curve, 0.5),
        lambda curve: cs.TimeVaryingHazards(curve, np.array([0.0, 1.0]), np.array([1.0])),
    ]
    for arguments in [(doubly,), *((TRUNCATED, wrap) for wrap in wrappers)]:
        assert structure(GRID, *arguments).needs_density
        with pytest.raises(cs.ModelError, match="finite grid"):
            structure(PROCESS, *arguments)


def test_causes_are_never_ignored():
    with pytest.raises(cs.ModelError, match="cannot tell apart.*CompetingRisks"):
        structure(GRID, CAUSES)


def test_predicted_times_keep_to_their_cutoffs():
    def model():
        cs.observe("time", cs.Exponential(0.4), TRUNCATED)

    times = Predictive(model, num_samples=2000)(jax.random.key(0))["time"]
    assert (times <= TRUNCATED.cutoff).all()
    assert_mean(times[None] <= 1, np.expm1(-0.4) / np.expm1(-0.4 * TRUNCATED.cutoff), within=0.07)


@pytest.mark.thorough
def test_a_model_of_competing_risks_matches_the_exact_posterior():
    def model():
        curves = {k: cs.sample_curve(k, PRIORS[k], CAUSES, cause=k) for k in CAUSES.causes}
        numpyro.sample("effect", dist.Normal(0, 0.3))
        cs.observe("event", cs.CompetingRisks(curves), CAUSES)

    def lifetimes(sites):
        """Without the effect, and with it from time 1 on."""
        effects = sites["effect"] * np.array([[0.0, 0.0], [0.0, 1.0]])
        changing = cs.TimeVaryingHazards(sites["a"], effects, np.array([1.0]))
        return cs.CompetingRisks({"b": sites["b"], "a": changing})

    mcmc = run(model)
    plain, changed = cs.Groups.from_mcmc(mcmc, lifetimes).values()
    assert plain.data == CAUSES
    expected = exact_moments(ROWS)[0][:2]
    assert_mean(plain.draws([1, 2], cause="a"), expected, within=0.05)
    np.testing.assert_allclose(changed.draws(1, cause="a"), plain.draws(1, cause="a"))
    raised = changed.draws(2, cause="a") > plain.draws(2, cause="a")
    np.testing.assert_array_equal(raised[..., 0], mcmc.get_samples(True)["effect"] > 0)


@pytest.mark.thorough
def test_step_curves_whose_causes_tie_are_not_combined():
    data = cs.SurvivalData([1, 1, 2], [1, 1, 2], cause=["a", "b", "a"])

    def model():
        for k in data.causes:
            cs.observe(
                f"events of {k}", cs.sample_curve(k, PROCESS, data, cause=k), data.for_cause(k)
            )

    with pytest.raises(cs.ModelError, match="tie at 1, .* finite grid"):
        cs.Posterior.from_mcmc(run(model, 10), lambda s: cs.CompetingRisks({k: s[k] for k in "ab"}))
