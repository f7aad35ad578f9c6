"""Random variates, drawn in bulk.

Every call of the generator adds a quarter of a second to compilation, so a sweep draws all its
uniforms at once and hands them to the moves.
"""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array, lax

Shapes = Mapping[str, tuple[int, ...]]


def open_uniform(rng_key: Array, shape: tuple[int, ...]) -> Array:
    """Uniforms strictly between 0 and 1, so that their logarithms are finite."""
    return jax.random.uniform(rng_key, shape, jnp.float64) + 2.0**-53


def uniforms(rng_key: Array, shapes: Shapes) -> dict[str, Array]:
    """Independent uniform arrays of the given shapes, from one call of the generator."""
    pool = open_uniform(rng_key, (sum(map(math.prod, shapes.values())),))
    # Without the barrier XLA reruns the generator inside every consumer.
    pool = lax.optimization_barrier(pool)
    drawn, start = {}, 0
    for name, shape in shapes.items():
        drawn[name] = pool[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
    return drawn


def logistic(uniform: Array) -> Array:
    """Standard logistic variates: symmetric steps for Metropolis proposals."""
    return jnp.log(uniform / (1 - uniform))


def truncated_exponential(uniform: Array, limit: Array) -> Array:
    """Exponential(1) variates conditioned to lie below `limit`."""
    return -jnp.log1p(uniform * jnp.expm1(-limit))


def beta_log_odds(rng_key: Array, deaths: Array, survivors: Array) -> Array:
    """log(h / (1 - h)) for h ~ Beta(deaths, survivors), for shapes down to zero.

    Gamma variates come from Marsaglia and Tsang (2000) at shape + 1, times U^(1/shape) in logs.
    `jax.random.loggamma` does the same one element at a time, which is several times slower.
    """
    shape = jnp.stack([deaths, survivors])
    centre = shape + 2 / 3

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, log_gamma, done = carry
        radius, angle, *rest = lax.optimization_barrier(
            open_uniform(jax.random.fold_in(rng_key, count), (4, *deaths.shape))
        )
        angle = 2 * jnp.pi * angle
        normal = jnp.sqrt(-2 * jnp.log(radius)) * jnp.stack([jnp.cos(angle), jnp.sin(angle)])
        cube = (1 + normal / jnp.sqrt(9 * centre)) ** 3
        log_cube = jnp.log(cube)
        # Given acceptance the slack is a fresh Exponential(1), which serves as -log U.
        slack = normal**2 / 2 + centre * (1 - cube + log_cube) - jnp.log(jnp.stack(rest))
        drawn = log_cube - slack / shape
        # A shape that is NaN or infinite would be rejected for ever; let its NaN through.
        accepted = (slack > 0) | ~jnp.isfinite(centre)
        return count + 1, jnp.where(done, log_gamma, drawn), done | accepted

    start = (jnp.uint32(0), jnp.zeros_like(shape), jnp.zeros(shape.shape, bool))
    _, log_gamma, _ = lax.while_loop(lambda carry: ~carry[2].all(), attempt, start)
    return log_gamma[0] - log_gamma[1] + jnp.log(centre[0] / centre[1])
