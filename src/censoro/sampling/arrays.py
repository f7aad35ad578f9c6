"""Array steps that the moves share."""

import math
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

# Built on the host in NumPy, and a JAX array inside the moves.
HostArray: TypeAlias = Any


def count_to(length: int) -> Array:
    """0, 1, ..., length - 1 as indices."""
    return jnp.arange(length, dtype=jnp.int32)


def running_total(values: Array) -> Array:
    """Totals of the first 0, 1, ..., n values."""
    return jnp.cumsum(jnp.pad(values, (1, 0)), dtype=values.dtype)


def locate(edges: Array, values: Array) -> Array:
    """The index of the last edge at or below each value, or -1.

    `jnp.searchsorted` also orders NaN and signed zeros, which doubles its time.
    """
    steps = len(edges).bit_length()

    def halve(step: Array, found: Array) -> Array:
        trial = jnp.minimum(found + (1 << (steps - 1) >> step), len(edges) - 1)
        edge = edges.at[trial].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(edge <= values, trial, found)

    start = jnp.full(values.shape, -1, jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(steps), halve, start)


def compact(chosen: Array, size: int) -> tuple[Array, Array]:
    """The first `size` indices at which `chosen` holds, padded out of range; and their number."""
    number = running_total(chosen.astype(jnp.int32))
    index = jnp.full(size, len(chosen), jnp.int32).at[jnp.where(chosen, number[:-1], size)]
    return index.set(count_to(len(chosen)), mode="drop"), number[-1]


def log_gamma(x: Array) -> Array:
    """log Gamma(x) for x from 1 to 1e30, by Stirling's series at x + 8.

    `gammaln` also serves negative x and takes three times as long, which is a quarter of a sweep.
    """
    z, pair = x + 8, x * (x + 7)
    r = 1 / z**2
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / z
    rising = pair * (pair + 6) * (pair + 10) * (pair + 12)
    return (z - 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + series - jnp.log(rising)
