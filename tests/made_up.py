"""Posteriors with made-up draws, to test summaries without running a sampler."""

import numpy as np

import censoro as cs
from censoro.lifetimes.curves import LETHAL
from censoro.posterior.curves import StepDraws

DATA = cs.SurvivalData([1, 2, 3, 4], [1, 2, 3, 4])


def posterior_with(jumps, data=DATA, **parameters):
    """Curves that fall by `jumps` (chain, draw, slot) at times 1, 2, ..., and then end."""
    jumps = np.pad(jumps, [(0, 0), (0, 0), (0, 2)], constant_values=LETHAL)
    times = np.broadcast_to(np.arange(1.0, jumps.shape[2] + 1), jumps.shape)
    prior = cs.DirichletPrior(cs.Exponential(1.0), 1.0)
    return cs.Posterior(data, prior, 0, StepDraws(times, jumps), parameters)


def random_jumps(seed=0):
    return np.random.default_rng(seed).gamma(4, 0.1, (4, 500, 4))
