"""The warning that a prior has moved an answer."""

import re

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from cohorts import DAY, cohort, learnt_base_of_large_mass
from made_up import beta_posterior
from numpyro.infer import MCMC

import censoro as cs

TABLE = cs.datasets.load("cosmesis").eval("rct = (treatment == 'RCT') * 1.0")
DATA = cs.SurvivalData(TABLE["left"], TABLE["right"])
pytestmark = pytest.mark.filterwarnings("ignore::censoro.ConvergenceWarning")


def figures(caught):
    """The size of the shift, the posterior's answer, and that of the data alone."""
    [message] = [str(one.message) for one in caught if one.category is cs.PriorWarning]
    found = re.search(r"about (\S+) posterior sds: it is (\S+), .* give about (\S+)\. ", message)
    return tuple(map(float, found.groups()))


@pytest.mark.parametrize(
    ("mass", "warns"), [(3.0, False), (8.0, False), (16.0, True), (150.0, True)]
)
def test_the_shift_is_that_of_the_beta_posterior(mass, warns, recwarn):
    # 20 of 100 subjects fail by time 1, where the base says 63%.
    data = cs.SurvivalData([0, 1], [1, None], weights=[20, 80])
    posterior = cs.exact_posterior(
        data, cs.DirichletPrior(cs.Exponential(1.0), mass), num_samples=1000
    )
    mean = (80 + mass / np.e) / (100 + mass)
    sd = max(np.sqrt(mean * (1 - mean) / (101 + mass)), 0.5 / 101)
    assert posterior._prior_shift.alone == pytest.approx(0.8, abs=0.002)
    assert posterior._prior_shift.size == pytest.approx((0.8 - mean) / sd, abs=0.1, rel=0.1)
    assert [one.category for one in recwarn] == [cs.PriorWarning] * warns
    assert ("The prior moves S(1)" in repr(posterior)) == warns


def test_heavy_ties_are_no_pull():
    assert beta_posterior(np.repeat([1, 2, 3, 4], 50_000), draws=1000)._prior_shift.size < 0.2


def test_a_pull_after_late_entry_shows_in_a_conditional_curve():
    time = 5 + np.random.default_rng(0).exponential(1, 100)
    data = cs.SurvivalData(time, time, entry=5)
    with pytest.warns(cs.PriorWarning, match=r"S\(\S+ \| T > "):
        cs.exact_posterior(data, cs.DirichletPrior(cs.Exponential(0.2), 100.0), num_samples=1000)


def test_the_hazard_before_anybody_enters_is_not_refitted():
    data = cs.SurvivalData.from_events([21, 21], [0, 1], entry=20, weights=[99, 1])
    posterior = cs.exact_posterior(
        data, cs.DirichletPrior(cs.Exponential(0.04), 20.0), num_samples=2000
    )
    assert posterior._prior_shift.size < 0.5


def test_it_catches_a_learnt_base_of_large_mass():
    data = cohort(DAY)
    with pytest.warns(cs.PriorWarning, match="use the default prior") as caught:
        posterior = cs.fit(data, learnt_base_of_large_mass(data), seed=0, num_samples=300)
    size, mean, alone = figures(caught)
    plateau = cs.kaplan_meier(cohort(0)).survival(8)["estimate"].item()
    assert caught[-1].filename == __file__
    assert size > 1
    assert alone == pytest.approx(plateau, abs=0.005)
    assert mean == pytest.approx(posterior.survival(8)["estimate"].item(), abs=0.01)


@pytest.mark.thorough
def test_it_catches_a_prior_on_a_coefficient_and_its_remedy_works():
    def regress(sd):
        return cs.regress(DATA, TABLE, "rct", coefficient_prior=dist.Normal(0.0, sd), seed=0)

    wide = regress(2.5).coefficients["estimate"].item()
    with pytest.warns(
        cs.PriorWarning, match="coefficient of rct.*wider coefficient_prior"
    ) as caught:
        narrow = regress(0.2)
    assert figures(caught)[2] == pytest.approx(wide, abs=0.2)
    assert "The prior moves" in repr(narrow)


@pytest.mark.thorough
def test_it_catches_a_prior_on_a_baseline():
    with pytest.warns(cs.PriorWarning, match="moves baseline S"):
        cs.regress(
            DATA, TABLE, "rct", prior=cs.DirichletPrior(cs.Exponential(0.2), 30.0, 30), seed=0
        )


@pytest.mark.thorough
def test_it_catches_a_prior_on_a_duration():
    data = cs.simulate.censored_origin(cs.Weibull(10.0, 3.0), cs.Weibull(10.0, 2.0), 60, seed=0)
    prior = cs.DirichletPrior(cs.Exponential(0.3), 30.0)
    with pytest.warns(cs.PriorWarning, match="moves the duration's S"):
        cs.fit(data, prior, seed=0, num_samples=200, num_chains=2)


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("wrapped", [False, True])
def test_it_catches_a_prior_in_ones_own_model_and_its_remedy_works(wrapped):
    def model(prior):
        curve = cs.sample_curve("curve", prior, DATA)
        if wrapped:
            effect = numpyro.sample("effect", dist.Normal(0, 2))
            curve = cs.ProportionalHazards(curve, effect * (TABLE["rct"].to_numpy() - 0.5))
        cs.observe("onset", curve, DATA)

    def run(*prior):
        mcmc = MCMC(cs.SurvivalGibbs(model), num_warmup=200, num_samples=800, progress_bar=False)
        mcmc.run(jax.random.key(0), cs.DirichletPrior(*prior, grid=10))
        return cs.Posterior.from_mcmc(mcmc)

    with pytest.warns(cs.PriorWarning, match="moves S.*a tenth of"):
        run(cs.Exponential(0.2), 25.0)
    # For a lone curve the first remedy is the default prior.
    mended = run(cs.Exponential(0.2), 2.5) if wrapped else run()
    assert mended.survival(24)["estimate"].item() == pytest.approx(0.56, abs=0.04)


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_it_catches_a_covariate_that_is_not_centred():
    age = np.random.default_rng(0).normal(60, 10, 200)
    truth = cs.ProportionalHazards(cs.Exponential(1.0), -0.05 * (age - 60))
    data = cs.simulate.right_censored(truth, 200, 2.0, seed=1)

    def run(covariate):
        def model():
            effect = numpyro.sample("effect", dist.Normal(0, 0.2))
            curve = cs.sample_curve("curve", cs.DirichletPrior(grid=20), data)
            cs.observe("onset", cs.ProportionalHazards(curve, effect * covariate), data)

        mcmc = MCMC(cs.SurvivalGibbs(model), num_warmup=200, num_samples=800, progress_bar=False)
        mcmc.run(jax.random.key(0))
        cs.Posterior.from_mcmc(mcmc)
        return mcmc.get_samples()["effect"].mean()

    with pytest.warns(cs.PriorWarning, match="mean log_hazard_ratio of -.*Centre the covariates"):
        run(age)
    expected, sd, *_ = cs.cox(data, {"age": age}, "age").coefficients.loc["age"]
    assert abs(run(age - 60) - expected) < sd / 4


def test_groups_are_named():
    prior = cs.DirichletPrior(cs.Exponential(0.3), 8.0)
    data = cs.SurvivalData.from_events([9.0, 9, 3, 3], [0, 1, 0, 1], weights=[9, 1, 4, 6])
    with pytest.warns(cs.PriorWarning, match="^Group 'late': The prior moves") as caught:
        cs.fit(data, prior, by=["late", "late", "early", "early"], seed=0)
    assert "early" not in str(caught[0].message)
