"""Lifetimes that are draws from a Dirichlet prior or its posterior.

A draw is an array (slot, 2) of times and jumps, in order of time. A jump is the fall of log S.
Held so, S(t | T > given) stays accurate even where S(given) is far too small for a float.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from censoro.errors import ModelError
from censoro.lifetimes.base import Family, Lifetime, as_float
from censoro.lifetimes.cdf import CdfLifetime
from censoro.lifetimes.logspace import log1mexp, log_event_probability

Base = Family | CdfLifetime

# exp(-750) is 0 in float64, so a larger jump gives the same probabilities and only costs digits.
LETHAL = 750.0
# A jump near LETHAL may stand for any larger one, so moves that need its value stop at this.
HEAVIEST = 300.0
# On a cell's right edge a hazard ratio below 1 has an unbounded density, which would make the
# posterior improper. So a wrapper spreads an event there over this last share of the cell.
EDGE_SHARE = 0.1


def log_probability_between(lifetime: Lifetime, start: Array, stop: Array) -> Array:
    """log P(start < T <= stop)."""
    log_hazard = lifetime._log_hazard_between(start, stop, stop - start)
    return lifetime.log_survival(start) + log_event_probability(log_hazard)


def base_of(base: Base, batch: tuple[int, ...], member: Any) -> Base:
    """The base of each `member` of a batch of curves, counted as in the flattened batch."""
    if not isinstance(base, Family):
        return base
    return jax.tree.map(
        lambda value: jnp.broadcast_to(value, batch).ravel()[member] if np.ndim(value) else value,
        base,
    )


@dataclass(frozen=True, eq=False)
class Curve(Lifetime):
    """A draw (slot, 2), or a batch of them from a plate.

    A batch broadcasts against the times, as a family's parameters do, and can be indexed.
    """

    draw: Array
    member: Any = dataclasses.field(default=None, kw_only=True)  # of the flattened batch

    def __getitem__(self, index: Any) -> Self:
        """The curves at `index`. With a column of indices, that is one curve for each row."""
        parts = index if isinstance(index, tuple) else (index,)
        parts = tuple(np.asarray(part) if _is_column(part) else part for part in parts)
        traced = any(isinstance(part, jax.core.Tracer) for part in parts)
        members = jnp.asarray(self._members) if traced else self._members
        try:
            member = members[parts]
        except IndexError as error:
            if isinstance(index, int):  # which ends a loop over the curves
                raise
            raise ModelError(
                f"Cannot index curves of shape {members.shape}: {error}. Give each row a whole "
                "number from 0, as pandas.factorize does."
            ) from None
        if any(isinstance(part, np.ndarray) and (part < 0).any() for part in parts):
            raise ModelError(
                "A row has a negative index into the curves, which pandas gives to a missing "
                "label. Give each row a whole number from 0."
            )
        return dataclasses.replace(self, member=member)

    @property
    def _members(self) -> Any:
        batch = self.draw.shape[:-2]
        return np.arange(math.prod(batch)).reshape(batch) if self.member is None else self.member

    @property
    def _columns(self) -> tuple[Array, Array, Array]:
        """The times and the jumps (member, slot), and -log S before each slot and after all."""
        draws = jnp.reshape(jnp.asarray(self.draw), (-1, *self.draw.shape[-2:]))
        jumps = draws[..., 1]
        return draws[..., 0], jumps, jnp.cumsum(jnp.pad(jumps, ((0, 0), (1, 0))), axis=1)

    def _passed(self, t: Array, inclusive: bool) -> Array:
        """The number of slots whose time is before t, or if `inclusive` at most t."""
        return count_passed(self._columns[0], self._members, t, inclusive)


def count_passed(times: Array, member: Any, t: Array, inclusive: bool) -> Array:
    """How many of the sorted `times[member]` are below t, or if `inclusive` at most t."""
    times, t = lax.stop_gradient((jnp.asarray(times), t))
    steps = times.shape[1].bit_length()

    def halve(step: Array, found: Array) -> Array:
        trial = jnp.minimum(found + (1 << (steps - 1) >> step), times.shape[1])
        time = times[member, trial - 1]
        return jnp.where(time <= t if inclusive else time < t, trial, found)

    start = jnp.zeros(jnp.broadcast_shapes(np.shape(member), t.shape), jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(steps), halve, start)


def _is_column(index: Any) -> bool:
    return np.ndim(index) > 0 and not isinstance(index, jax.core.Tracer)


@dataclass(frozen=True, eq=False)
class StepCurve(Curve):
    """A draw of the exact process: an atom at each time. Unused slots lie at infinity."""

    def _knots(self) -> Array:
        raise ModelError(
            "A censored origin in continuous time needs curves that have a density. Give each "
            "prior a finite grid, as in cs.DirichletPrior(grid=20)."
        )

    def _fallen(self, t: Array, inclusive: bool) -> Array:
        _, jumps, fallen = self._columns
        value = fallen[self._members, self._passed(t, inclusive)]
        return jnp.where(jnp.isnan(t + jumps[self._members, 0]), jnp.nan, value)

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        return -self._fallen(as_float(t), True)

    def log_density(self, t: ArrayLike) -> Array:
        """log P(T = t): the density against counting measure."""
        t = as_float(t)
        return log1mexp(self._jump_at(t, 0.0)) - self._fallen(t, False)

    def _jump_at(self, t: Array, entry: ArrayLike) -> Array:
        return self._fallen(t, True) - self._fallen(t, False)


@dataclass(frozen=True, eq=False)
class GridCurve(Curve):
    """A draw on a grid: the times are the cells' right edges, and `base` shapes each cell."""

    base: Base

    def _knots(self) -> Array:
        return self._columns[0][0, :-1, None]

    def _base(self, member: Any) -> Base:
        return base_of(self.base, self.draw.shape[:-2], member)

    def _cell(self, t: Array) -> tuple[Array, Array, Array, Array]:
        """For the cell of t: its right edge, log S at its left edge, the log of the part of that
        which outlives the cell, and the log of the part that does not over the base's probability.
        """
        stops, jumps, fallen = self._columns
        starts = jnp.pad(stops[:, :-1], ((0, 0), (1, 0)))
        every = self._base(np.arange(len(stops))[:, None])
        tilt = log1mexp(jumps) - log_probability_between(every, starts, stops)
        outlives = (-jumps).at[:, -1].set(-jnp.inf)
        cell = self._members, self._passed(t, False)
        return stops[cell], -fallen[cell], outlives[cell], tilt[cell]

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        t = as_float(t)
        stop, log_start, outlives, tilt = self._cell(t)
        remaining = tilt + log_probability_between(self._base(self._members), t, stop)
        value = log_start + jnp.minimum(jnp.logaddexp(outlives, remaining), 0.0)
        return jnp.where(t <= 0, 0.0, jnp.where(t == jnp.inf, -jnp.inf, value))

    def log_density(self, t: ArrayLike) -> Array:
        """The log density of T at t. An edge belongs to the cell on its left."""
        t = as_float(t)
        _, log_start, _, tilt = self._cell(t)
        return log_start + tilt + self._base(self._members).log_density(t)

    def _jump_at(self, t: Array, entry: ArrayLike) -> Array:
        stop, log_start, outlives, _ = self._cell(t)
        on_edge = (t == stop) & (t < jnp.inf)
        jump = jnp.where(on_edge, -outlives, 1.0)
        last = jax.nn.softplus(math.log(EDGE_SHARE) + log1mexp(jump) + jump)
        watched = self.log_survival(entry) - log_start + jump
        return jnp.where(on_edge, jnp.minimum(last, watched), 0.0)
