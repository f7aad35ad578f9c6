"""Remission in leukaemia, where each arm has a share of patients who never relapse.

Only follow-up beyond the last relapse can tell a cure from a late relapse. So the answer leans on
the base, which says how late the others relapse.
"""

import jax
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC

import censoro as cs

numpyro.enable_x64()


def model(data, arm):
    prior = cs.DirichletPrior(cs.Exponential(rate=0.1), mass=6.0, grid=10)
    relapsing = cs.sample_curve("relapsing", prior, data)
    with numpyro.plate("arm", 2):
        cured = numpyro.sample("cured", dist.Beta(1, 1))
    cs.observe("relapse", cs.CureFraction(relapsing, cured[arm]), data)


def arms(sites):
    return cs.CureFraction(sites["relapsing"], sites["cured"])


table = cs.datasets.load("leukaemia")
arm, labels = pd.factorize(table["group"])
kernel = cs.SurvivalGibbs(model)
mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, num_chains=4, chain_method="vectorized")
mcmc.run(jax.random.key(0), cs.SurvivalData.from_events(table["time"], table["event"]), arm)

posterior = cs.Groups.from_mcmc(mcmc, arms, labels=labels)
print(pd.DataFrame(mcmc.get_samples()["cured"], columns=labels).describe().round(2))
print(posterior.survival([10, 20, 30]).round(3))
