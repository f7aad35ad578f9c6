"""Lifetimes that are draws from a Dirichlet prior or its posterior.

A draw is an array (slot, 2) of times and jumps, in order of time. A jump is the fall of log S.
Held so, S(t | T > given) stays accurate even where S(given) is far too small for a float.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from censoro.lifetimes.base import Family, Lifetime, as_float
from censoro.lifetimes.logspace import log1mexp, log_event_probability

# exp(-750) is 0 in float64, so a larger jump gives the same probabilities and only costs digits.
LETHAL = 750.0
# A jump near LETHAL may stand for any larger one, so moves that need its value stop at this.
HEAVIEST = 300.0


def log_probability_between(lifetime: Lifetime, start: Array, stop: Array) -> Array:
    """log P(start < T <= stop)."""
    log_hazard = lifetime._log_hazard_between(start, stop, stop - start)
    return lifetime.log_survival(start) + log_event_probability(log_hazard)


def _fallen(draw: Array) -> Array:
    """-log S before each slot, and after the last."""
    return jnp.cumsum(jnp.pad(draw[:, 1], (1, 0)))


@dataclass(frozen=True, eq=False)
class StepCurve(Lifetime):
    """A draw of the exact process: an atom at each time. Unused slots lie at infinity."""

    draw: Array

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        t = as_float(t)
        passed = jnp.searchsorted(self.draw[:, 0], t, side="right")
        return jnp.where(jnp.isnan(t + self.draw[0, 1]), jnp.nan, -_fallen(self.draw)[passed])

    def log_density(self, t: ArrayLike) -> Array:
        """log P(T = t): the density against counting measure."""
        times, fallen = self.draw[:, 0], _fallen(self.draw)
        before, after = (
            fallen[jnp.searchsorted(times, as_float(t), side=side)] for side in ("left", "right")
        )
        return log1mexp(after - before) - before


@dataclass(frozen=True, eq=False)
class GridCurve(Lifetime):
    """A draw on a grid: the times are the cells' right edges, and `base` shapes each cell."""

    draw: Array
    base: Family

    def _cell(self, t: Array) -> tuple[Array, Array, Array, Array]:
        """For the cell of t: its right edge, log S at its left edge, the log of the part of that
        which outlives the cell, and the log of the part that does not over the base's probability.
        """
        edges, jump = jnp.pad(self.draw[:, 0], (1, 0)), self.draw[:, 1]
        cell = jnp.clip(jnp.searchsorted(edges, t, side="left") - 1, 0, len(jump) - 1)
        tilt = log1mexp(jump) - log_probability_between(self.base, edges[:-1], edges[1:])
        outlives = (-jump).at[-1].set(-jnp.inf)
        return edges[cell + 1], -_fallen(self.draw)[cell], outlives[cell], tilt[cell]

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        t = as_float(t)
        stop, log_start, outlives, tilt = self._cell(t)
        remaining = tilt + log_probability_between(self.base, t, stop)
        value = log_start + jnp.minimum(jnp.logaddexp(outlives, remaining), 0.0)
        return jnp.where(t <= 0, 0.0, jnp.where(t == jnp.inf, -jnp.inf, value))

    def log_density(self, t: ArrayLike) -> Array:
        """The log density of T at t. An edge belongs to the cell on its left."""
        t = as_float(t)
        _, log_start, _, tilt = self._cell(t)
        return log_start + tilt + self.base.log_density(t)
