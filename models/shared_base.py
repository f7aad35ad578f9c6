"""The two cosmesis arms, each with its own curve around a Weibull base that they share."""

import jax
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC

import censoro as cs

numpyro.enable_x64()


def model(data, arm):
    scale = numpyro.sample("scale", dist.LogNormal(3.5, 1))
    shape = numpyro.sample("shape", dist.LogNormal(0, 0.5))
    mass = numpyro.sample("mass", dist.LogNormal(2, 0.5))  # how alike the arms are
    prior = cs.DirichletPrior(cs.Weibull(scale, shape), mass)
    with numpyro.plate("arm", 2):
        curves = cs.sample_curve("curve", prior, data)
    cs.observe("retraction", curves[arm], data)


table = cs.datasets.load("cosmesis")
arm, labels = pd.factorize(table["treatment"])
kernel = cs.SurvivalGibbs(model)
mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, num_chains=4, chain_method="vectorized")
mcmc.run(jax.random.key(0), cs.SurvivalData(table["left"], table["right"]), arm)

posterior = cs.Groups.from_mcmc(mcmc, labels=labels)
print(posterior.survival([12, 24, 36]).round(3))
print(posterior.compare("RT", "RCT").restricted_mean(36).round(2))
