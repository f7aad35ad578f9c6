"""What cutoffs change in the sampler that sums the origins out.

If every row has a cutoff, a curve's cells after the last one are not in the likelihood. Nor is the
total probability of the others, the *observable* cells, which cancels between a row and its chance
of being seen. Under a Dirichlet prior the observable cells, given an event in one of them, are
Dirichlet with their own masses a, and are independent of

    their total ~ Beta(the sum of their a, the sum of the other a),
    the discrete hazard of each later cell ~ Beta(its a, the sum of the a after it).

So the chain leaves these out, and each draw takes them afresh from the prior.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid

from censoro.numerics.arrays import running_log_total
from censoro.numerics.variates import beta_log_odds
from censoro.sampling.grid.splits import SplitPosterior

# A smaller total of the observable cells is recorded as this, which no probability tells from it.
# Their hazard increments are then stored as they are, and so their proportions are kept.
LEAST_LOG_TOTAL = -100.0
# The search for a split's mode takes no chance of being seen to be below this.
LEAST_SEEN = 1e-100


def draw_unobservable(seed: Array, masses: Array, observable: Array) -> Array:
    """The log odds (curve, cell) of those Beta variates. The last observable cell has the total's.

    The `masses` (curve, cell) are padded with 0.
    """
    width = masses.shape[1]
    is_total = np.arange(width) == observable[:, None] - 1
    own = jnp.where(is_total, masses.cumsum(1), masses)
    later = masses @ np.tril(np.ones((width, width)), -1)
    return beta_log_odds(seed, own.ravel(), later.ravel()).reshape(masses.shape)


def whole_curve(log_probability: Array, unobservable: Array, observable: Array) -> Array:
    """The log odds of each closed cell's discrete hazard, from the two parts of a draw."""
    index = np.arange(len(log_probability))
    odds = jnp.where(observable < len(index), unobservable[observable - 1], jnp.inf)
    odds = jnp.maximum(odds, LEAST_LOG_TOTAL)
    logs = log_probability + log_sigmoid(odds)
    beyond = jnp.logaddexp(running_log_total(logs[:0:-1])[:0:-1], log_sigmoid(-odds))
    return jnp.where(index[:-1] < observable, logs[:-1] - beyond, unobservable[:-1])


class TruncatedSplitPosterior(SplitPosterior):
    """The target of one split s, where the terms of negative weight are chances of being seen.

    Let those chances be A at s = 1 and B at s = 0, by their geometric mean over the subjects. The
    split among those who are seen is A s / (A s + B (1 - s)). Under one cutoff its likelihood is
    that of untruncated rows, and so is close to a Beta density, which that of s itself is not. This
    shapes the proposals only.
    """

    def beta_approximation(self) -> tuple[Array, Array]:
        """The shapes of a Beta whose log odds have about the target's mode and variance."""
        own, other, rest = self.terms
        ends = jnp.stack([own + rest, other + rest])
        subjects = jnp.minimum(self.weight, 0.0)
        seen = jnp.exp(jnp.log(jnp.maximum(ends, LEAST_SEEN)) @ subjects / subjects.sum())
        # The prior's normalising term, 1 to the power of minus its mass, changes in the same way.
        ends = jnp.pad(ends, ((0, 0), (0, 1)), constant_values=1.0) / seen[:, None]
        weight = jnp.append(self.weight, -(self.shape[0] + self.shape[1]))
        terms = ends[0], ends[1], jnp.zeros(())
        first, second = SplitPosterior(self.shape, terms, None, weight).beta_approximation()
        variance, ratio = 1 / first + 1 / second, first / second * seen[1] / seen[0]
        return (1 + ratio) / variance, (1 + 1 / ratio) / variance
