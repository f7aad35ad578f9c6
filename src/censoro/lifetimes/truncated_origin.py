"""Draw an origin X and an end X + T, given that the end comes by a cutoff c.

Drawing pairs until one is seen could take for ever, so the proposal is an envelope. (0, c] is cut
into strips, and a strip (a, b] is chosen in proportion to P(a < X <= b) P(T <= c - a). Then X is
drawn within it, and T below c - a, and the pair is accepted if X + T <= c. On a lattice the strips
are the periods, T is at most c - b, and every pair is accepted.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from censoro.data import CensoredOriginData
from censoro.lifetimes.base import Lifetime, as_float
from censoro.lifetimes.censored_origin import OriginAndDuration, distinct_cutoffs
from censoro.lifetimes.curves import count_passed
from censoro.lifetimes.curves import log_probability_between as log_between
from censoro.lifetimes.inversion import first_passage_time
from censoro.numerics.variates import truncated_exponential

STRIPS, MOST_ATTEMPTS = 128, 10_000

# From a lifetime, a start, a stop and u, the u quantile of T given start < T <= stop.
Quantile = Callable[[Lifetime, Array, Array, Array], Array]


def draw_seen(
    key: Array, pair: OriginAndDuration, data: CensoredOriginData, leading: tuple[int, ...]
) -> Array:
    """An origin and an end (..., row, 2), as they would be recorded."""
    times = jnp.stack(origin_and_duration(key, pair, data, leading, _by_bisection), axis=-1)
    if step := data.lattice:
        times = jnp.ceil(times / step) * step
    return jnp.minimum(times.cumsum(-1), as_float(data.cutoff)[:, None])  # rounding could pass it


def origin_and_duration(
    key: Array,
    pair: OriginAndDuration,
    data: CensoredOriginData,
    leading: tuple[int, ...],
    quantile: Quantile,
) -> tuple[Array, Array]:
    """Each is (..., row), and is NaN if the row has next to no chance of being seen.

    On a lattice the duration is not rounded up to it.
    """
    step, cutoff = data.lattice, as_float(data.cutoff)
    strips = data._span if step else STRIPS

    def limits(strip: Array, cutoff: Array) -> tuple[Array, ...]:
        """Those of the origin, and the longest duration. With no cutoff, a strip has no limits."""
        finite = jnp.where(cutoff < np.inf, cutoff, 1.0)
        width = step or finite / strips
        start, stop = strip * width, (strip + 1) * width
        [room] = data._on_lattice(jnp.maximum(finite - (stop if step else start), 0.0))
        whole = zip((start, stop, room), (0.0, np.inf, np.inf), strict=True)
        return tuple(jnp.where(cutoff < np.inf, own, other) for own, other in whole)

    def log_weight(strip: Array) -> Array:
        start, stop, room = limits(strip, as_float(distinct))
        return log_between(pair.origin, start, stop) + log_between(pair.duration, 0.0, room)

    distinct, own = distinct_cutoffs(pair, data)
    logs = jax.vmap(log_weight, out_axes=-1)(jnp.arange(strips, dtype=cutoff.dtype))
    totals = jnp.exp(logs - logs.max(-1, keepdims=True)).cumsum(-1).reshape(-1, strips)
    member = np.arange(len(totals)).reshape(logs.shape[:-1])[..., own]
    shape, total = leading + member.shape, totals[member, -1]  # NaN where every weight is 0

    def attempt(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        count, origin, duration = state
        u = jax.random.uniform(jax.random.fold_in(key, count), (3, *shape), cutoff.dtype)
        strip = count_passed(totals, member, (1 - u[0]) * total, False)
        start, stop, room = limits(strip.astype(cutoff.dtype), cutoff)
        x = quantile(pair.origin, start, stop, u[1])
        t = quantile(pair.duration, jnp.zeros_like(room), room, u[2])
        if step:  # the middle of the period, which rounding cannot move out of it
            x = jnp.where(cutoff < np.inf, stop - step / 2, x)
        accepted = (bool(step) | (x + t <= cutoff)) & (total > 0) & jnp.isnan(origin)
        return count + 1, jnp.where(accepted, x, origin), jnp.where(accepted, t, duration)

    def unfinished(state: tuple[Any, Array, Array]) -> Array:
        return (jnp.isnan(state[1]) & (total > 0)).any() & (state[0] < MOST_ATTEMPTS)

    missing = jnp.full(shape, np.nan, cutoff.dtype)
    return lax.while_loop(unfinished, attempt, (0, missing, missing))[1:]


def _by_bisection(lifetime: Lifetime, start: Array, stop: Array, u: Array) -> Array:
    hazard = jnp.exp(lifetime._log_hazard_between(start, stop, stop - start))
    return jnp.minimum(first_passage_time(lifetime, start, truncated_exponential(u, hazard)), stop)
