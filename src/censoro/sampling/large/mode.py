"""The posterior's mode and its curvature there, by Newton's method on the host."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from censoro.sampling.large.density import Space
from censoro.sampling.large.expansion import CHUNK, coordinates, expand
from censoro.sampling.large.terms import Kinds
from censoro.sampling.parameters import start_parameters

_ITERATIONS, _LONGEST = 60, 2.0
# The search ends once the mode is nearer than this, in squared standard deviations.
_NEAR = 0.1


class Mode(NamedTuple):
    place: np.ndarray
    root: np.ndarray  # a square root of the covariance of the normal approximation


def find_mode(space: Space, kinds: Kinds) -> Mode | None:
    """From a thinned sample first. None if the search fails."""
    thinned = {}
    for kind, rows in kinds.items():
        every = -(-len(rows.weights) // (2 * CHUNK))
        sample = rows.chosen(slice(every // 2, None, every))
        thinned[kind] = sample._replace(weights=sample.weights * every)
    place = np.asarray(_start(space))
    for rows_used in (thinned, kinds):
        place, root = _newton(space, rows_used, place)
    return None if root is None else Mode(place, root)


@jax.jit
def _start(space: Space) -> Array:
    """The middle of the parameters' prior, and a curve whose cells are about equally likely."""
    keys = jax.random.split(jax.random.key(0), 15)
    positions = jax.vmap(lambda key: start_parameters(key, space.prior).position)(keys)
    jumps = 1 / jnp.arange(space.free, 0, -1)
    return jnp.concatenate([jnp.log(jumps), positions.mean(0)])


def _newton(space: Space, kinds: Kinds, place: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    on_device = jax.device_put(kinds)
    value = float(_log_density(space, place, on_device))
    for _ in range(_ITERATIONS):
        point, jacobian = point_and_jacobian(space, place)
        gradient, hessian, _ = expand(space, kinds, point, np.zeros((len(point),) * 2))
        slope, bend = map(np.asarray, _prior_derivatives(space, place))
        pulled, free = gradient @ jacobian, np.arange(len(place)) < space.free
        slope, bend = (
            slope + pulled,
            bend + jacobian.T @ hessian @ jacobian + np.diag(pulled * free),
        )
        if not np.isfinite(bend).all():
            break
        scale = np.maximum(np.abs(np.diag(bend)), 1e-8) ** -0.5
        sizes, axes = np.linalg.eigh(-bend * np.outer(scale, scale))
        root = scale[:, None] * axes / np.sqrt(np.maximum(np.abs(sizes), 1e-12))
        if sizes[0] > 0 and ((slope @ root) ** 2).sum() < _NEAR:
            return place, root
        # Damping, unlike a shorter step, leaves the well-determined directions their full move.
        for damping in (0.0, *10.0 ** np.arange(-8, 4)):
            step = scale * (axes @ ((scale * slope) @ axes / (np.abs(sizes) + damping + 1e-12)))
            trial = place + np.clip(step, -_LONGEST, _LONGEST)
            if (reached := float(_log_density(space, trial, on_device))) > value:
                place, value = trial, reached
                break
        else:
            break
    return place, None


def point_and_jacobian(space: Space, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place in the expansion's coordinates, and their derivatives in it."""
    free, jumps = space.free, np.exp(place[: space.free])
    jacobian = np.zeros((len(place) + 2, len(place)))
    jacobian[: free + 2, :free] = np.tri(free + 2, free, -1) * jumps
    jacobian[free + 2 :, free:] = np.eye(len(place) - free)
    return np.asarray(_coordinates(space, jumps, place[free:])), jacobian


_coordinates = jax.jit(coordinates)
_log_density = jax.jit(Space.log_density)


@jax.jit
def _prior_derivatives(space: Space, place: Array) -> Any:
    bend, slope = jax.jacfwd(lambda x: (jax.grad(space.log_prior)(x),) * 2, has_aux=True)(place)
    return slope, bend
