"""The likelihood to second order, in the cumulative hazards at the edges and the parameters."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from censoro.sampling.large.density import Space
from censoro.sampling.large.terms import Kinds, Rows, cell_of, log_terms, nodes_of

CHUNK = 8192


class Expansion(NamedTuple):
    gradient: np.ndarray
    hessian: np.ndarray
    variances: dict[str, np.ndarray]  # by kind, of each row's term under a given covariance


def coordinates(space: Space, jumps: Array, position: Array) -> Array:
    """Those of the expansion."""
    return jnp.concatenate([nodes_of(jumps), position])


def expand(space: Space, kinds: Kinds, point: np.ndarray, covariance: np.ndarray) -> Expansion:
    """The derivatives at a point of the `coordinates`, from all the rows."""
    gradient, hessian, variances = np.zeros(len(point)), np.zeros((len(point),) * 2), {}
    for kind, rows in kinds.items():
        count, pieces = len(rows.weights), []
        for first in range(0, count, CHUNK):
            chunk = rows.chosen(slice(first, first + CHUNK)).padded(CHUNK)
            slope, bend, spread = _expand_chunk(kind, space, chunk, point, covariance)
            gradient, hessian = gradient + np.asarray(slope), hessian + np.asarray(bend)
            pieces.append(np.asarray(spread))
        variances[kind] = np.concatenate(pieces)[:count]
    return Expansion(gradient, hessian, variances)


@partial(jax.jit, static_argnums=0)
def _expand_chunk(kind: str, space: Space, rows: Rows, point: Array, covariance: Array) -> Any:
    """A row depends on the edges of at most two cells, and on the parameters."""
    edges, size, cells = space.edges, len(point), 1 + (kind == "bracketed")

    def term(own: Array, row: Rows) -> Array:
        base = space.base(own[2 * cells :])
        ends = [
            cell_of(base, edges[cell], edges[cell + 1], own[2 * k], own[2 * k + 1])
            for k, cell in enumerate((row.first, row.last)[:cells])
        ]
        return log_terms(kind, base, row, ends[0], ends[-1])

    def derivatives(row: Rows) -> tuple[Array, Array, Array]:
        nodes = jnp.stack([row.first, row.first + 1, row.last, row.last + 1][: 2 * cells])
        index = jnp.concatenate([nodes, jnp.arange(len(edges), size)])
        bend, slope = jax.jacfwd(lambda own: (jax.grad(term)(own, row),) * 2, has_aux=True)(
            point[index]
        )
        return index, slope, bend

    index, slope, bend = jax.vmap(derivatives)(rows)
    pairs = index[:, :, None], index[:, None, :]
    return (
        jnp.zeros(size).at[index].add(rows.weights[:, None] * slope),
        jnp.zeros((size, size)).at[pairs].add(rows.weights[:, None, None] * bend),
        (covariance[pairs] * slope[:, :, None] * slope[:, None, :]).sum((1, 2)),
    )
