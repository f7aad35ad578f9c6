"""Move weight between neighbouring stretches of time, with no latent events.

This is to a curve with many atoms what `exchange` is to one with few.
"""

import jax.numpy as jnp
from jax import Array, lax

from censoro.lifetimes.curves import LETHAL
from censoro.sampling.arrays import count_to, running_total
from censoro.sampling.atoms import Atoms, Ruler
from censoro.sampling.timeline import Timeline
from censoro.sampling.variates import fold, logistic, split, uniform

STEPS = 3
WIDEST = 12.0
# A stretch moves only while its weight, relative to S, and S itself are far above rounding.
LIGHTEST, LOWEST = 1e-9, 1e-140


def stretch(
    seed: Array, atoms: Atoms, rank: Array, ruler: Ruler, timeline: Timeline, pairs: int
) -> Atoms:
    """Cut the timeline at random into at most `pairs` pairs of stretches, and rescale each pair.

    The two weights of a pair keep their sum. Under the prior their split is Beta, whatever the
    shape within each. A bracket that touches two pairs is first assigned to one of them, with half
    of the weight between; the pairs are then independent. `rank` is `rank_ends(atoms, timeline)`.
    """
    cut_seed, side_seed, step_seed = split(seed, 3)
    cells, u = timeline.open_cell, uniform(cut_seed, 2)
    length = jnp.ceil(WIDEST ** u[0] * (cells + 1) / (2 * pairs - 4)).astype(jnp.int32)
    offset = (2 * length * u[1]).astype(jnp.int32)
    cuts = jnp.clip(count_to(2 * pairs + 1) * length - offset, 0, cells)

    def stretch_of(cell: Array) -> Array:
        """Cells beyond the data go to the last pair, which is empty."""
        within = ((cell + offset + 0.5) * (1.0 / length)).astype(jnp.int32)
        return jnp.where(cell < cells, within, 2 * pairs - 1)

    knots = jnp.exp(-running_total(atoms.jump))
    survival = lax.optimization_barrier(knots[rank])
    top, middle, bottom = survival[cuts[:-1:2]], survival[cuts[1::2]], survival[cuts[2::2]]
    first, second = top - middle, middle - bottom

    def slope(pair: Array, high: Array, low: Array, rest: Array) -> Array:
        """The change of log(high - low + rest) as S rises between the stretches of the pair."""
        level = middle[pair]
        in_first = jnp.maximum(high, level) - jnp.maximum(low, level)
        in_second = jnp.minimum(high, level) - jnp.minimum(low, level)
        return (in_second / second[pair] - in_first / first[pair]) / (high - low + rest)

    # A right-censored subject is a bracket whose right part is empty and whose rest is not split.
    bracketed, start, stop = timeline.bracketed, survival[timeline.low], survival[timeline.high]
    left, right = stretch_of(timeline.low) >> 1, stretch_of(timeline.high - 1) >> 1
    apart = ~bracketed | (left < right)
    rest = jnp.where(bracketed, apart * (bottom[left] - top[right]) / 2, bottom[left])
    side = uniform(side_seed, len(left)) * (start - stop)
    is_right = bracketed & apart & (side > start - bottom[left] + rest)
    pair = jnp.where(is_right, right, left)
    high, low = (
        jnp.where(is_right, top[right], start),
        jnp.where(is_right | ~apart, stop, bottom[left]),
    )
    late = stretch_of(timeline.entry) >> 1
    entering = slope(late, survival[timeline.entry], bottom[late], bottom[late])
    pair, slopes = lax.optimization_barrier((pair, slope(pair, high, low, rest)))

    ties = jnp.zeros(2 * pairs).at[stretch_of(timeline.exact_cell)].add(timeline.exact_count)
    shape = ties - ruler.mass * jnp.diff(jnp.exp(-ruler.level[cuts]))
    movable = (jnp.minimum(first, second) > LIGHTEST * top) & (bottom > LOWEST)

    def step(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rise, current = carry
        u = uniform(fold(step_seed, count), 3, pairs)
        tilt = jnp.exp(logistic(u[0]) * 0.15 * 10 ** u[1])
        before, after = first - rise, second + rise
        trial = before * after * (1 - tilt) / (before * tilt + after) + rise
        proposed = shape[::2] * jnp.log1p(-trial / first) + shape[1::2] * jnp.log1p(trial / second)
        proposed = proposed.at[pair].add(jnp.log1p(trial[pair] * slopes))
        proposed = proposed.at[late].add(-jnp.log1p(trial[late] * entering))
        accept = movable & (jnp.minimum(first - trial, second + trial) > LIGHTEST * top)
        accept &= jnp.log(u[2]) < proposed - current
        return jnp.where(accept, trial, rise), jnp.where(accept, proposed, current)

    rise, _ = lax.fori_loop(0, STEPS, step, (jnp.zeros(pairs), jnp.zeros(pairs)))

    own = stretch_of(atoms.cell)
    pair, after = own >> 1, knots[1:]
    factor = 1 + jnp.where(own & 1, rise[pair] / second[pair], -rise[pair] / first[pair])
    base = jnp.where(own & 1, bottom[pair], middle[pair])
    new_after = base + jnp.where(own & 1, 0.0, rise[pair]) + factor * (after - base)
    jump = jnp.minimum(jnp.log1p(jnp.expm1(atoms.jump) * factor * after / new_after), LETHAL)
    return atoms._replace(jump=jnp.where(rise[pair] != 0, jump, atoms.jump))
