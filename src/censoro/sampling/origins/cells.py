"""Metropolis updates of one curve's cells, where each row's likelihood is linear in them.

Row r has the likelihood sum(probability * by_cell[:, r]). Each update takes two sets of cells,
holds their total probability and the proportions within each, and moves the first set's part of
that total. Under a Dirichlet prior that split is Beta, with the sets' prior masses as its shapes,
and independent of all else. So its conditional has the form that `grid/splits.py` samples.

A pass takes the cells in a random order that keeps neighbours close. Each cell is set against the
next one, which moves the curve locally, or else against all the others, which moves it as a whole.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import log_sigmoid, logsumexp

from censoro.numerics.variates import fold, split, uniform
from censoro.sampling.grid.splits import SplitPosterior, update_splits
from censoro.sampling.origins.cutoffs import TruncatedSplitPosterior

# The share of updates that set a cell against the next.
PAIRED = 0.6
# A cell is set against all others only while they have this much, since their total is a divisor.
LEAST_OTHERS = 1e-8


def update_cells(
    seed: Array,
    log_probability: Array,
    masses: Array,
    cells: Array,
    by_cell: Array,
    subjects: Array,
    truncated: bool = False,
) -> Array:
    """The log probabilities after one pass over the first `cells`. The rest are padding.

    If the data are `truncated`, some rows have a negative number of subjects.
    """
    target = TruncatedSplitPosterior if truncated else SplitPosterior
    width, (order_seed, step_seed) = len(masses), split(seed, 2)
    u, index = uniform(order_seed, 3, width), jnp.arange(width)
    # Half of the passes keep the natural order, and the rest stray from it by up to all cells.
    spread = jnp.where(u[2, 0] < 0.5, 0.0, cells ** (2 * u[2, 0] - 1))
    order = jnp.argsort(jnp.where(index < cells, index + spread * u[0], jnp.inf))
    log_probability, masses = log_probability[order], masses[order]
    by_cell = jnp.where(subjects != 0, by_cell[order], 1.0)
    # Sums of positive parts only: a difference could leave a row a chance that it has not.
    later = (np.triu(np.ones((width, width)), 2) * jnp.exp(log_probability)) @ by_cell

    def update(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """`earlier` is the likelihood from the cells before i. Those after have been `scaled`."""
        log_probability, earlier, scaled = carry
        paired = (u[1, i] < PAIRED) & (i + 1 < cells)
        rivals = jnp.where(paired, index == i + 1, (index != i) & (index < cells))
        log_own = log_probability[i]
        log_rivals = logsumexp(jnp.where(rivals, log_probability, -jnp.inf))
        log_total = jnp.logaddexp(log_own, log_rivals)
        total, odds = jnp.exp(log_total), log_own - log_rivals

        rest, following = earlier + scaled * later[i], by_cell[i + 1]
        others = rest + (i + 1 < cells) * jnp.exp(log_probability[i + 1]) * following
        terms = (
            total * by_cell[i],
            total * jnp.where(paired, following, others * jnp.exp(-log_rivals)),
            jnp.where(paired, rest, 0.0),
        )
        shape = masses[i][None], (rivals @ masses)[None]
        posterior = lax.optimization_barrier(target(shape, terms, None, subjects))
        least = [jnp.zeros(()), jnp.where(paired, 0.0, LEAST_OTHERS)]
        [new] = update_splits(fold(step_seed, i), odds[None], posterior, jnp.array(True), least)

        log_own, log_both = log_total + log_sigmoid(new), log_total + log_sigmoid(-new)
        moved = jnp.where(rivals, (log_probability - log_rivals) + log_both, log_probability)
        log_probability = jnp.where(new == odds, log_probability, moved.at[i].set(log_own))
        scale = jnp.where(paired | (new == odds), 1.0, jnp.exp(log_both - log_rivals))
        earlier = scale * earlier + jnp.exp(log_probability[i]) * by_cell[i]
        return log_probability, earlier, scale * scaled

    start = log_probability, jnp.zeros(len(subjects)), jnp.ones(())
    log_probability = lax.fori_loop(jnp.int32(0), cells, update, start)[0]
    return jnp.zeros(width).at[order].set(log_probability - logsumexp(log_probability))
