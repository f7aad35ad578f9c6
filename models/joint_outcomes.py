"""A simulated cohort in which each subject's unseen level drives both a marker and the hazard."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import censoro as cs

numpyro.enable_x64()


def model(data, marker):
    noise = numpyro.sample("noise", dist.HalfNormal(1))
    link = numpyro.sample("link", dist.Normal(0, 2))
    with numpyro.plate("subject", len(data)):
        level = numpyro.sample("level", dist.Normal())
        with numpyro.plate("assay", len(marker)):
            numpyro.sample("marker", dist.Normal(level, noise), obs=marker)
    prior = cs.DirichletPrior(cs.Exponential(rate=0.2), mass=5.0, grid=10)
    baseline = cs.sample_curve("baseline", prior, data)
    cs.observe("onset", cs.ProportionalHazards(baseline, link * level), data)


rng = np.random.default_rng(0)
level = rng.normal(size=80)
marker = rng.normal(level, 0.7, (3, 80))
year = np.ceil(rng.exponential(5 * np.exp(-0.8 * level)))  # of onset, seen at yearly visits
data = cs.SurvivalData(np.minimum(year - 1, 8), np.where(year <= 8, year, np.inf))

kernel = cs.SurvivalGibbs(model)
mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, num_chains=4, chain_method="vectorized")
mcmc.run(jax.random.key(0), data, marker)

posterior = cs.Posterior.from_mcmc(mcmc)
print(f"Log hazard ratio for one sd of the level: {mcmc.get_samples()['link'].mean():.2f}")
print(posterior.survival([2, 4, 8]).round(3))
