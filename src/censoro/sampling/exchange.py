"""Exchange weight between neighbouring atoms, with no latent events."""

import jax.numpy as jnp
from jax import Array, lax

from censoro.sampling.atoms import Atoms, Ruler, rank_ends, running_total
from censoro.sampling.timeline import Timeline
from censoro.sampling.variates import logistic

# Steps in the log ratio of two weights range from this, over the root of the number of subjects,
# to the distance between a speck of dust and a heavy atom.
FINEST, COARSEST = 10.0, 6.0


def exchange(uniform: Array, atoms: Atoms, ruler: Ruler, timeline: Timeline, floor: Array) -> Atoms:
    """Metropolis steps on S between each pair of atoms in turn, both staying above `floor`.

    Knot i is the level of the curve after i atoms. The brackets enter through a table of how many
    run between each two knots, so a step costs O(slots) however many subjects there are.
    `uniform` is (3, pass * slot).
    """
    rank, knots = rank_ends(atoms, timeline), len(atoms.cell) + 1
    pair = rank[timeline.low] * knots + rank[timeline.high]
    table = jnp.zeros(knots * knots).at[pair].add(timeline.bracketed.astype(float))
    table = table.reshape(knots, knots)
    table = table + table.T
    rate = ruler.mass * jnp.exp(-atoms.level) + timeline.known[atoms.cell] - atoms.ties

    finest = jnp.minimum(FINEST / jnp.sqrt(timeline.opened[-1]), 1.0)
    stride = logistic(uniform[0]) * finest * (COARSEST / finest) ** uniform[1]
    draws = jnp.stack([jnp.exp(stride), jnp.log(uniform[2])], axis=1)
    # Atoms beyond the data are redrawn from their exact conditional in every sweep.
    pairs = jnp.minimum(rank[timeline.open_cell], rank[timeline.open_cell + 1] - 1)

    def step(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        jump, hazard = carry
        knot = count % pairs + 1
        odds, threshold = draws[count]
        old, rates, ties = (lax.dynamic_slice(x, (knot - 1,), (2,)) for x in (jump, rate, atoms.ties))
        fall, middle = -jnp.expm1(-old), jnp.exp(-old[0])
        weight = jnp.stack([fall[0], middle * fall[1]])
        tilted = weight * jnp.stack([odds, 1.0])
        new_weight = tilted * weight.sum() / tilted.sum()
        shift = -jnp.log1p((new_weight[1] - weight[1]) / middle)
        new = old + jnp.stack([shift, -shift])

        gap = hazard[knot] - hazard
        brackets = jnp.log(jnp.expm1(-jnp.abs(gap + shift)) / jnp.expm1(-jnp.abs(gap)))
        log_ratio = (
            jnp.where(table[knot] > 0, table[knot] * brackets, 0.0).sum()
            + shift * (rates[1] - rates[0] + ties[1])
            + jnp.where(ties > 0, ties * jnp.log(new_weight / weight), 0.0).sum()
        )
        accept = (threshold < log_ratio) & (jnp.minimum(old, new).min() > floor)
        jump = lax.dynamic_update_slice(jump, jnp.where(accept, new, old), (knot - 1,))
        return jump, hazard.at[knot].add(jnp.where(accept, shift, 0.0))

    passes = uniform.shape[1] // len(atoms.cell)
    start = (atoms.jump, running_total(atoms.jump))
    jump, _ = lax.fori_loop(jnp.int32(0), passes * pairs, step, start)
    return atoms._replace(jump=jump)
