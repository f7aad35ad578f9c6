"""Posteriors with made-up draws, to test summaries without running a sampler."""

import dataclasses

import numpy as np
import numpyro.distributions as dist

import censoro as cs
from censoro.lifetimes.curves import MAX_INCREMENT
from censoro.results.competing import CompetingPosterior
from censoro.results.curves import StepDraws, grid_draws

DATA = cs.SurvivalData([1, 2, 3, 4], [1, 2, 3, 4])


def posterior_with(jumps, data=DATA, **parameters):
    """Curves that fall by `jumps` (chain, draw, slot) at times 1, 2, ..., and then end."""
    jumps = np.pad(jumps, [(0, 0), (0, 0), (0, 2)], constant_values=MAX_INCREMENT)
    times = np.broadcast_to(np.arange(1.0, jumps.shape[2] + 1), jumps.shape)
    prior = cs.DirichletPrior(cs.Exponential(1.0), 1.0)
    return cs.Posterior(data, prior, 0, StepDraws(times, jumps), parameters)


def beta_posterior(events, mass=2.0, seed=0, draws=4000):
    """Independent draws given exact `events` among 1, ..., 8, with all mass on those times."""
    concentration = mass * -np.diff(np.exp(-np.r_[0:8, np.inf])) + np.bincount(events, None, 9)[1:]
    weights = np.random.default_rng(seed).gamma(concentration, size=(1, draws, 8)) + 1e-200
    jumps = -np.diff(np.log(weights[..., ::-1].cumsum(-1)[..., ::-1]))
    posterior = posterior_with(jumps, cs.SurvivalData(events, events))
    return dataclasses.replace(posterior, prior=cs.DirichletPrior(cs.Exponential(1.0), mass))


def grid_posterior():
    """Draws on the cells between 0, 1, 3 and infinity, with a random base."""
    rng, edges = np.random.default_rng(0), np.array([1.0, 3.0, np.inf])
    jumps = np.dstack([rng.gamma(4, 0.1, (2, 10, 2)), np.full((2, 10), MAX_INCREMENT)])
    prior = cs.DirichletPrior(cs.Weibull(dist.LogNormal(1.0, 0.5), 0.5), 1.0, edges)
    parameters = {"scale": rng.lognormal(size=(2, 10))}
    data = cs.SurvivalData(
        [0, 2, 1e6], [1, 2, None], entry=[0, 1, 0], weights=[2, 0, 1], closed="both"
    )
    return cs.Posterior(data, prior, None, grid_draws(edges, jumps, parameters, prior), parameters)


def competing_posterior(grid, seed=0):
    """Two causes: in steps that tie at 1, 2, 3 and 4, or on grids of their own."""
    rng, parts = np.random.default_rng(seed), {}
    data = cs.SurvivalData(
        [1, 2, 3, 4, 4.5], [1, 2, 3, 4, None], cause=["a", 7, "a", 7, None], subject=list("vwxyz")
    )
    for k, cause in enumerate(data.causes):
        rows = data.for_cause(cause)
        parts[cause] = posterior_with(rng.gamma(4, 0.05, (2, 100, 5)), rows)
        if grid:
            edges = np.array([1.0 + 0.7 * k, 3.0, np.inf])
            jumps = np.dstack([rng.gamma(4, 0.1, (2, 100, 2)), np.full((2, 100), MAX_INCREMENT)])
            prior = cs.DirichletPrior(cs.Weibull(4.0, 0.6 + 1.4 * k), 1.0, edges)
            parts[cause] = cs.Posterior(rows, prior, 0, grid_draws(edges, jumps, {}, prior), {})
    return CompetingPosterior._of(data, parts, 0)


def random_jumps(seed=0):
    return np.random.default_rng(seed).gamma(4, 0.1, (4, 500, 4))
