"""Does chemotherapy hasten breast retraction? Proportional hazards on interval-censored times."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import censoro as cs

numpyro.enable_x64()


def model(data, treated):
    baseline = cs.sample_curve("baseline", cs.DirichletPrior(), data)
    effect = numpyro.sample("effect", dist.Normal(0, 5))
    cs.observe("retraction", cs.ProportionalHazards(baseline, effect * treated), data)


def arms(sites):
    return cs.ProportionalHazards(sites["baseline"], sites["effect"] * jnp.array([0, 1]))


table = cs.datasets.load("cosmesis")
data = cs.SurvivalData(table["left"], table["right"])
kernel = cs.SurvivalGibbs(model)
mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, num_chains=4, chain_method="vectorized")
mcmc.run(jax.random.key(0), data, (table["treatment"] == "RCT").to_numpy())

posterior = cs.Groups.from_mcmc(mcmc, arms, labels=["RT", "RCT"])
print("Hazard ratio:", jnp.exp(jnp.median(mcmc.get_samples()["effect"])))
print(posterior.compare("RT", "RCT").survival([12, 24, 36]).round(3))
