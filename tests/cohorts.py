"""A cohort in which most subjects are censored, whose events are known to a given precision."""

import numpy as np
import numpyro.distributions as dist

import censoro as cs

DAY = 1 / 30


def cohort(width, size=400, seed=0):
    """A quarter ever fail, at Weibull(1, 1.5), and censoring is Uniform(0, 12)."""
    rng = np.random.default_rng(seed)
    event = np.where(rng.random(size) < 0.25, rng.weibull(1.5, size), np.inf)
    end = rng.uniform(0, 12, size)
    seen = event <= end
    left, right = event, event
    if width:
        right = np.ceil(event / width) * width
        left = np.maximum(right - width, 0)
    return cs.SurvivalData(np.where(seen, left, end), np.where(seen, right, np.inf))


def learnt_base_of_large_mass(data):
    """A prior that is biased on such a cohort, since its base sees the events alone."""
    base = cs.Weibull(dist.LogNormal(1.0, 2.0), dist.LogNormal(0.0, 1.0))
    return cs.DirichletPrior(base, np.sqrt(len(data)))
