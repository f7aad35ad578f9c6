"""One arm of the cosmesis trial under a Dirichlet process, and under a mixture of them."""

import numpyro.distributions as dist

import censoro as cs

table = cs.datasets.load("cosmesis").query("treatment == 'RT'")
data = cs.SurvivalData(table["left"], table["right"])

process = cs.DirichletPrior(cs.Exponential(rate=0.025), mass=7.0)
mixture = cs.DirichletPrior(cs.Exponential(rate=dist.Gamma(2.0, 10.0)), mass=3.0)
posterior = cs.Groups({"DP": cs.fit(data, process, seed=0), "MDP": cs.fit(data, mixture, seed=0)})

print(posterior.survival([12, 24, 36]).round(3))
print(posterior["MDP"].parameters())
