"""A simulated trial in twelve centres, each with its own frailty."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import censoro as cs

numpyro.enable_x64()
CENTRES = 12


def model(data, treated, centre):
    prior = cs.DirichletPrior(cs.Exponential(rate=0.1), mass=5.0, grid=12)
    baseline = cs.sample_curve("baseline", prior, data)
    effect = numpyro.sample("effect", dist.Normal(0, 2))
    spread = numpyro.sample("spread", dist.HalfNormal(1))
    with numpyro.plate("centre", CENTRES):
        score = numpyro.sample("score", dist.Normal())  # non-centred, to spare NUTS a funnel
    log_ratio = effect * treated + spread * score[centre]
    cs.observe("relapse", cs.ProportionalHazards(baseline, log_ratio), data)


rng = np.random.default_rng(0)
centre, treated = np.arange(240) // 20, np.arange(240) % 2
log_ratio = -0.7 * treated + rng.normal(0, 0.5, CENTRES)[centre]
event, end = rng.weibull(1.5, 240) * 10 * np.exp(-log_ratio / 1.5), rng.uniform(6, 24, 240)
data = cs.SurvivalData.from_events(np.minimum(event, end), event <= end)

kernel = cs.SurvivalGibbs(model)
mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, num_chains=4, chain_method="vectorized")
mcmc.run(jax.random.key(0), data, treated, centre)

posterior = cs.Posterior.from_mcmc(mcmc)
sites = mcmc.get_samples()
print(f"Effect {sites['effect'].mean():.2f}; spread of centres {sites['spread'].mean():.2f}")
print(posterior.survival([6, 12]).round(3))
