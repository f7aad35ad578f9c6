"""`SurvivalGibbs` under the user's own `MCMC`."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from known_posteriors import CASES
from monte_carlo import assert_mean
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive

import censoro as cs

pytestmark = pytest.mark.usefixtures("x64")
CASE, MIXTURE = CASES[1], CASES[5]
DATA, TIMES = CASE.data, np.array(CASE.times[:5], float)
CONJUGATE = cs.SurvivalData.from_events([3.0, 20.0], [0, 0])


def model(data, prior=CASE.prior):
    curve = cs.sample_curve("curve", prior, data)
    cs.observe("onset", curve, data)
    numpyro.deterministic("survival", curve.survival(TIMES))


def run(model, *args, capacity=1.0, **options):
    options = {"num_warmup": 10, "num_samples": 20, "progress_bar": False} | options
    mcmc = MCMC(cs.SurvivalGibbs(model, capacity=capacity), **options)
    mcmc.run(jax.random.key(0), *args)
    return mcmc


def assert_right(mcmc, case):
    draws = cs.Posterior.from_mcmc(mcmc).draws(TIMES)
    assert_mean(draws, case.mean[:5], within=0.025)
    np.testing.assert_allclose(mcmc.get_samples(True)["survival"], draws, atol=1e-12)
    assert len(np.unique(draws[:, 0, 2])) == len(draws)


def test_sequential_chains_sample_a_mixture():
    options = {"num_warmup": 100, "num_samples": 3000, "num_chains": 2}
    mcmc = run(lambda: model(DATA, MIXTURE.prior), chain_method="sequential", **options)
    assert_right(mcmc, MIXTURE)
    assert_mean(mcmc.get_samples(True)["curve_rate"], MIXTURE.rate_mean, within=0.003)


def test_vectorized_chains_with_traced_arguments():
    options = {"num_samples": 1000, "num_chains": 3, "jit_model_args": True}
    assert_right(run(model, DATA, chain_method="vectorized", **options), CASE)


def test_a_default_prior_that_depends_on_traced_data():
    data = cs.SurvivalData([5.0, 20.0], [5.0, 20.0])
    draws = run(lambda data: model(data, None), data, num_samples=2000, jit_model_args=True)
    assert set(draws.get_samples()) == {"curve", "survival"}
    expected = (2 / (1 + TIMES / 10) + (TIMES < 5) + (TIMES < 20)) / 4
    assert_mean(draws.get_samples(True)["survival"], expected, within=0.03)


def test_parallel_chains():
    script = (
        "import numpyro; numpyro.set_host_device_count(2); numpyro.enable_x64()\n"
        "import sys; sys.path += ['.', 'sampling']; from test_kernel import *\n"
        "assert_right(run(model, DATA, num_samples=1500, num_chains=2), CASE)"
    )
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True)


def test_a_run_resumes_where_it_stopped():
    whole = run(model, CONJUGATE, num_samples=40).get_samples()["survival"]
    mcmc = run(model, CONJUGATE)
    mcmc.post_warmup_state = state = mcmc.last_state
    mcmc.run(state.rng_key, CONJUGATE)
    np.testing.assert_allclose(mcmc.get_samples()["survival"], whole[20:])

    mcmc.run(jax.random.key(1), CONJUGATE)
    assert not np.isin(mcmc.get_samples()["survival"][:, 0], whole).any()

    mcmc.run(state.rng_key, cs.SurvivalData.from_events([3.0, 21.0], [0, 0]))
    assert np.isnan(mcmc.get_samples()["survival"]).all()
    with pytest.raises(cs.ModelError, match="resumed with other model arguments"):
        cs.Posterior.from_mcmc(mcmc)


def test_draws_that_lack_slots_cannot_pass_for_right():
    mcmc = run(model, CONJUGATE, capacity=0.25)
    assert np.isnan(mcmc.get_samples()["survival"]).all()
    with pytest.raises(cs.ModelError, match="20 draws.*capacity=1"):
        cs.Posterior.from_mcmc(mcmc)


@pytest.mark.parametrize("grid", [None, [2.0, 8.0]])
def test_prior_draws_have_the_priors_moments(grid):
    prior = cs.DirichletPrior(cs.Exponential(0.1), dist.Uniform(1.0, 9.0), grid)
    draws = Predictive(model, num_samples=2000)(jax.random.PRNGKey(0), DATA, prior)["survival"]
    mean = np.exp(-0.1 * TIMES)
    assert_mean(draws[None], mean, within=0.04)
    if grid is None:
        assert_mean((draws[None] - mean) ** 2, mean * (1 - mean) * np.log(5) / 8, within=0.015)


def test_a_parametric_model_needs_no_special_kernel():
    def parametric():
        cs.observe("onset", cs.Exponential(numpyro.sample("rate", dist.Gamma(2, 1))), data)

    data = cs.SurvivalData.from_events([3, 5], [1, 0], entry=[1, 0], weights=[2, 3])
    density, _ = numpyro.infer.util.log_density(parametric, (), {}, {"rate": 0.5})
    assert density == pytest.approx(3 * np.log(0.5) - 0.5 * (1 + 2 * 2 + 3 * 5))


def with_other_site():
    numpyro.sample("effect", dist.Normal())
    model(DATA)


def with_two_curves():
    cs.sample_curve("other", None, DATA)
    model(DATA)


def observing_another_lifetime():
    cs.sample_curve("curve", None, DATA)
    cs.observe("onset", cs.Exponential(1.0), DATA)


@pytest.mark.parametrize(
    ("refused", "message"),
    [
        (with_other_site, "effect"),
        (with_two_curves, "exactly one cs.sample_curve"),
        (observing_another_lifetime, "must observe the curve"),
        (handlers.scale(lambda: model(DATA), scale=2.0), "scaled, masked"),
        (handlers.mask(lambda: model(DATA), mask=False), "scaled, masked"),
        (handlers.condition(lambda: model(DATA, None), {"curve_scale": 1.0}), "curve_scale"),
    ],
)
def test_models_that_would_be_sampled_wrongly_are_refused(refused, message):
    with pytest.raises(cs.ModelError, match=message):
        run(refused)


def test_float32_is_refused_with_the_remedy():
    with jax.enable_x64(False), pytest.raises(cs.ModelError, match="numpyro.enable_x64"):
        run(model, DATA)


def test_nuts_is_refused_with_the_remedy():
    with pytest.raises(cs.ModelError, match="SurvivalGibbs"):
        MCMC(NUTS(model), num_warmup=1, num_samples=1).run(jax.random.key(0), DATA)


def test_an_unfinished_run_is_refused():
    with pytest.raises(cs.ModelError, match="after calling its run"):
        cs.Posterior.from_mcmc(MCMC(cs.SurvivalGibbs(model), num_warmup=1, num_samples=1))
