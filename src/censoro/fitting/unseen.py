"""Sample a curve on a grid whose rows all have a cutoff, without the ridge that its tail makes.

Such rows tell only the shares q_j of the cells among the events by the last edge. The chance s of
outliving that edge is left to the prior. Every hazard depends on s, so with many rows the posterior
is a thin, curved ridge, which NUTS follows very slowly.

Under a fixed Dirichlet prior with the masses a_j and a_open, the q_j are independent of s, whatever
a_open is. So the sampler is given many made-up survivors, which only add to a_open. The hazards are
then small and in proportion to the q_j, and the ridge is straight. Afterwards s is drawn afresh
from its prior, Beta(a_open, sum of a_j). That is exact.
"""

import dataclasses

import numpy as np

from censoro.data import SurvivalData
from censoro.lifetimes.curves import MAX_INCREMENT
from censoro.priors import DirichletPrior
from censoro.results.curves import GridDraws, base_log_survival

# The survivors for each unit of the prior's mass.
SURVIVORS = 30


def made_up_survivors(prior: DirichletPrior, data: SurvivalData) -> SurvivalData | None:
    """Rows that are censored at the last edge; None if they would change the posterior of q."""
    last = prior.grid[-1]
    if data.causes or prior._hyperpriors or data.cutoff[data.weights > 0].max() > last:
        return None
    return SurvivalData([last], [np.inf], weights=[np.ceil(SURVIVORS * prior.mass)])


def with_fresh_tail(curves: GridDraws, prior: DirichletPrior, seed: int) -> GridDraws:
    """The draws, with their shares q as they were and s from its prior."""
    rng, log_open = (
        np.random.default_rng(seed),
        base_log_survival(prior.base, curves.times[-2:-1]).item(),
    )

    def log_gamma(shape: float) -> np.ndarray:
        """In logs, since a variate of a small shape underflows."""
        size = (*curves.shape, 1)
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape

    increments = curves.increments[..., :-1]
    with np.errstate(divide="ignore"):
        log_cells = np.log(-np.expm1(-increments)) - (increments.cumsum(-1) - increments)
    log_cells -= np.logaddexp.reduce(log_cells, -1, keepdims=True)
    log_cells += log_gamma(-prior.mass * np.expm1(log_open))
    log_cells = np.dstack([log_cells, log_gamma(prior.mass * np.exp(log_open))])
    later = np.logaddexp.accumulate(log_cells[..., ::-1], -1)[..., -2::-1]
    with np.errstate(invalid="ignore"):  # where nothing is left
        fresh = np.fmin(np.logaddexp(0.0, log_cells[..., :-1] - later), MAX_INCREMENT)
    return dataclasses.replace(curves, increments=np.dstack([fresh, curves.increments[..., -1:]]))
