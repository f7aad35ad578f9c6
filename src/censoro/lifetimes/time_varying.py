"""Proportional hazards whose ratio changes at known times.

With the ratio r_s on the spell (c_(s-1), c_s], the cumulative hazard is a sum over the spells,

    H(t) = sum of r_s (H0(min(t, c_s)) - H0(min(t, c_(s-1)))).

So an event's interval may span any number of changes (Zeng, Mao and Lin 2016).
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from censoro.errors import ModelError
from censoro.lifetimes.base import as_float, stand_in
from censoro.lifetimes.effects import Wrapper
from censoro.lifetimes.parameters import describe
from censoro.lifetimes.wrappers import ProportionalHazards
from censoro.numerics.logspace import is_interior, log_sum


@dataclass(frozen=True, eq=False, repr=False)
class TimeVaryingHazards(Wrapper):
    """h(t) = h0(t) exp(the log hazard ratio of the spell that t lies in).

    Args:
        baseline: Any lifetime or NumPyro distribution. A sampled curve needs a finite grid.
        log_hazard_ratio: Shape (..., spells), with any rows on the leading axis.
        changes: Shape (..., spells - 1), in order along the last axis. A change at the very time
            of an event comes after it, and one at inf never comes.

    Example:
        >>> starts = np.array([[4.0], [np.inf]])  # of treatment, for two subjects
        >>> lifetime = cs.TimeVaryingHazards(cs.Exponential(0.1), np.log([1.0, 0.5]), starts)
        >>> np.asarray(lifetime.survival(10.0), float).round(3)
        array([0.497, 0.368])
    """

    log_hazard_ratio: Any
    changes: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.changes, jax.core.Tracer):
            object.__setattr__(self, "changes", _checked_changes(self.changes))
        ratios, changes = np.shape(self.log_hazard_ratio), np.shape(self.changes)
        if not (ratios and changes and ratios[-1] == changes[-1] + 1):
            raise ModelError(
                "TimeVaryingHazards needs one more log hazard ratio than changes along the last "
                f"axis, but their shapes are {ratios} and {changes}. For one change to a row, pass "
                "times[:, None]."
            )

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, changes={describe(self.changes)})"

    @property
    def _spells(self) -> tuple[Array, Array]:
        """The start and the stop (..., spell) of each spell."""
        changes = as_float(self.changes)
        edge = jnp.zeros((*changes.shape[:-1], 1), changes.dtype)
        return jnp.append(edge, changes, -1), jnp.append(changes, edge + jnp.inf, -1)

    def _knots(self) -> Array:
        changes = as_float(self.changes)
        own = changes.reshape(-1, changes.shape[-1]).T
        knots = [as_float(self.baseline._knots()), jnp.where(own < jnp.inf, own, 0.0)]
        rows = max(one.shape[1] for one in knots)
        return jnp.concatenate([jnp.broadcast_to(one, (len(one), rows)) for one in knots])

    def _breaks(self) -> list[Array]:
        return [as_float(self.changes), *self.baseline._breaks()]

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        t, (starts, stops) = as_float(t), self._spells
        now, changes = -self.baseline.log_survival(t)[..., None], stops[..., :-1]
        times = jnp.where(is_interior(changes), changes, stand_in(changes))
        then = -jax.vmap(self.baseline.log_survival, -1, -1)(times)
        then = jnp.where(is_interior(changes), then, 0.0)
        edge = jnp.zeros((*then.shape[:-1], 1), then.dtype)
        at_stop = jnp.where(t[..., None] <= stops, now, jnp.append(then, edge, -1))
        ended = now == jnp.inf
        within = (t[..., None] > starts) & ~ended
        increment = jnp.where(within, at_stop, 0.0) - jnp.where(
            within, jnp.append(edge, then, -1), 0.0
        )
        hazard = (jnp.exp(self._effect) * increment).sum(-1)
        return jnp.where(jnp.isnan(now[..., 0]) | ended[..., 0], -now[..., 0], -hazard)

    def _in_spell(self, t: Array) -> tuple[Array, Array]:
        """The log hazard ratio at t, and when that spell starts."""
        starts, stops = self._spells
        holds = (t[..., None] <= stops) & (
            (t[..., None] > starts) | (np.arange(stops.shape[-1]) == 0)
        )
        effect, start = (jnp.where(holds, x, 0.0).sum(-1) for x in (self._effect, starts))
        return effect, start

    def _log_hazard_since(self, t: Array, entry: ArrayLike) -> Array:
        effect, start = self._in_spell(t)
        return ProportionalHazards(self.baseline, effect)._log_hazard_since(
            t, jnp.maximum(start, entry)
        )

    def _increment_at(self, t: Array, entry: ArrayLike) -> Array | None:
        effect, start = self._in_spell(t)
        return ProportionalHazards(self.baseline, effect)._increment_at(
            t, jnp.maximum(start, entry)
        )

    def _log_hazard_between(self, start: ArrayLike, end: ArrayLike, width: ArrayLike) -> Array:
        start, end, width = map(as_float, (start, end, width))

        def in_spell(low: Array, high: Array) -> Array:
            first, last = jnp.maximum(start, low), jnp.minimum(end, high)
            # A spell that the interval misses is given all of it, and then left out.
            whole, missed = (low <= start) & (end <= high), ~(first < last)
            first, last = jnp.where(missed, start, first), jnp.where(missed, end, last)
            length = jnp.where(whole | missed, width, last - first)
            logs = self.baseline._log_hazard_between(first, last, length)
            return jnp.where(missed & ~whole, -jnp.inf, logs)

        logs = jax.vmap(in_spell, -1, -1)(*self._spells) + self._effect
        return log_sum(jnp.moveaxis(logs, -1, 0))


def _checked_changes(changes: Any) -> np.ndarray:
    changes = np.asarray(changes)
    if changes.dtype.kind not in "iuf":
        raise ModelError(f"The changes of TimeVaryingHazards must be times, not {changes!r}.")
    times = np.atleast_1d(changes)
    wrong = ~(times >= np.maximum.accumulate(np.maximum(times, 0), -1))
    if wrong.any():
        index = np.argwhere(wrong)[0].tolist()
        raise ModelError(
            "The changes of TimeVaryingHazards must be times from 0 on, in order along the last "
            f"axis, but index {index} holds {times[tuple(index)]:g}. Use inf for a change that "
            "never comes."
        )
    return changes.astype(np.float64)
