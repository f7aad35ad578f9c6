import numpy as np

import censoro as cs


def inspection_data(n, seed=0):
    """Exp(1) lifetimes bracketed by ten Poisson inspections with mean gap 0.4."""
    rng = np.random.default_rng(seed)
    lifetime = rng.exponential(size=n)[:, None]
    visits = rng.exponential(0.4, (n, 10)).cumsum(1)
    left = np.where(visits < lifetime, visits, 0).max(1)
    return cs.SurvivalData(left, np.where(visits >= lifetime, visits, np.inf).min(1))
