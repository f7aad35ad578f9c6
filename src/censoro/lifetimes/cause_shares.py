"""The chance of each cause, given an event in an interval: the integral of S dH_k, over their sum.

That integral is found on short pieces of the interval. If the hazards kept their proportions within
piece m, where they grow by z_km and by z_m in all, it would be

    the sum over m of S(the piece's start) z_km (1 - exp(-z_m)) / z_m.

The error falls as the square of the pieces' length, so Richardson's extrapolation from half as many
pieces removes most of it. The rule needs no density, so it serves curves with corners or steps.

What differs by cause is held in lists. On a CPU, a sum along so short an axis of an array costs
more than all the arithmetic.
"""

import operator
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from censoro.lifetimes.base import Lifetime
from censoro.lifetimes.rows import cumulative_hazards
from censoro.numerics.logspace import log_or_minus_inf

# Pieces are of equal length in the fourth root of time, since a hazard may be singular at 0.
ROOT = 4
# Stands for an infinite cumulative hazard, so that a difference of two is not NaN.
_ENDED = 1e15
# Below this a piece's increment z is tiny, and (1 - exp(-z)) / z is 1 - z / 2.
_TINY = 1e-6
# A rule of so many pieces spends none where the hazard since the start is beyond this.
_MANY_PIECES, _LAST_HAZARD = 16, 40.0


def total(values: Any) -> Array:
    """The sum of a list of arrays, or of an array down its first axis."""
    return (
        values.sum(0)
        if isinstance(values, Array) and len(values) > 2
        else reduce(operator.add, values)
    )


def log_total(logs: list[Array]) -> Array:
    """`logsumexp` of a list, with a gradient of 0 and not NaN where that is infinite."""
    top = lax.stop_gradient(reduce(jnp.maximum, logs))
    infinite = jnp.isinf(top)
    terms = [jnp.exp(jnp.where(infinite, 0.0, one - top)) for one in logs]
    return top + jnp.log(total(terms))


def log_cause_shares(
    parts: list[Lifetime],
    start: Array,
    stop: Array,
    log_within: list[Array],
    pieces: int,
    at_start: list[Array] | None = None,
) -> list[Array]:
    """The log chance of each cause, given an event in (start, stop].

    `log_within` holds the causes' log hazard increments over it. They are known to full precision,
    so the pieces are needed only for the mean of S under each cause's hazard. The causes'
    cumulative hazards `at_start` save finding them again.
    """
    start, stop, *_ = jnp.broadcast_arrays(
        start, jnp.where(stop < jnp.inf, stop, start), *log_within
    )
    if pieces >= _MANY_PIECES:
        stop, log_within = _shortened(parts, start, stop, log_within)
    log_within = [jnp.minimum(logs, np.log(_ENDED)) for logs in log_within]
    low, high = (jnp.sqrt(jnp.sqrt(t)) for t in lax.stop_gradient((start, stop)))
    roots = low + _multiples(np.arange(1, pieces) / pieces, high - low)
    since = _hazards_since(parts, start, jnp.clip(roots**ROOT, start, stop), at_start)

    def with_ends(inner: Array, logs: Array) -> Array:
        whole = jnp.broadcast_to(jnp.exp(logs), (1, *start.shape))
        return jnp.concatenate([jnp.zeros_like(whole), jnp.minimum(inner, whole), whole])

    hazards = list(map(with_ends, since, log_within))
    fine = _log_mean_survival(hazards)
    # With one piece all causes have the same mean, which cancels.
    coarse: list[Any] = (
        _log_mean_survival([one[::2] for one in hazards]) if pieces > 2 else [0.0] * len(parts)
    )
    weights = [own + (4 * a - b) / 3 for own, a, b in zip(log_within, fine, coarse, strict=True)]
    whole = log_total(weights)
    return [one - jnp.where(whole > -jnp.inf, whole, 0.0) for one in weights]


def _multiples(shares: np.ndarray, lengths: Array) -> Array:
    """Each share of the lengths, (share, ...)."""
    return shares.astype(lengths.dtype).reshape(-1, *[1] * lengths.ndim) * lengths


def _hazards_since(
    parts: list[Lifetime], start: Array, times: Array, at_start: list[Array] | None = None
) -> list[Array]:
    """Each cause's H(times) - H(start), (point, ...)."""
    if at_start is None:
        times = jnp.concatenate([start[None], times])
    hazards = [jnp.minimum(cumulative_hazards(part, times), _ENDED) for part in parts]
    if at_start is None:
        return [one[1:] - one[0] for one in hazards]
    return list(map(operator.sub, hazards, at_start))


def _shortened(
    parts: list[Lifetime], start: Array, stop: Array, log_within: list[Array]
) -> tuple[Array, list[Array]]:
    """The stops and the log increments, without any part that next to nobody lives to see."""
    times = start + lax.stop_gradient(_multiples(4.0 ** np.arange(-10, 0), stop - start))
    since = _hazards_since(parts, start, times)
    beyond = total(since) > _LAST_HAZARD
    earliest = (jnp.min(jnp.maximum(one, 0), 0, where=beyond, initial=_ENDED) for one in since)
    pairs = zip(map(log_or_minus_inf, earliest), log_within, strict=True)
    return jnp.where(beyond, times, stop).min(0), [
        jnp.where(beyond.any(0), *pair) for pair in pairs
    ]


def _log_mean_survival(hazards: list[Array]) -> list[Array]:
    """The log of the mean of S / S(start) under each dH_k, from H_k - H_k(start) by point."""
    increments = [jnp.maximum(one[1:] - one[:-1], 0.0) for one in hazards]
    step, before = total(increments), total([one[:-1] for one in hazards])
    large = jnp.where(step > _TINY, step, 1.0)
    mean = jnp.exp(-before) * jnp.where(step > _TINY, -jnp.expm1(-large) / large, 1 - step / 2)
    tiny = jnp.finfo(mean.dtype).tiny

    def under(increment: Array) -> Array:
        # A cause's increments may round to 0, and its events are then taken to be spread evenly.
        resolved = (unit := lax.stop_gradient(total(increment))) > tiny**0.75
        weights = jnp.where(resolved, increment / jnp.where(resolved, unit, 1.0), 1.0)
        return jnp.log(jnp.maximum(total(weights * mean) / total(weights), tiny**0.5))

    return list(map(under, increments))
