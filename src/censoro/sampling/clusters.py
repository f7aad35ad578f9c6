"""Moves through latent events: allocate them to atoms, relocate those, and score the result."""

import jax.numpy as jnp
from jax import Array, lax

from censoro.lifetimes.curves import Base, log_probability_between
from censoro.sampling.arrays import compact, locate, log_gamma, running_total
from censoro.sampling.atoms import Atoms, Clusters, Events, Ruler, draw_level
from censoro.sampling.timeline import Timeline
from censoro.sampling.variates import split, truncated_exponential, uniform


def allocate(seed: Array, atoms: Atoms, rank: Array, timeline: Timeline) -> Array:
    """Give each censored subject an atom in its interval, by inverse CDF, (row,)."""
    hazard, u = running_total(atoms.jump), uniform(seed, len(timeline.low))
    first, stop = rank[timeline.low], rank[timeline.high]
    reached = hazard[first] + truncated_exponential(u, hazard[stop] - hazard[first])
    return jnp.clip(locate(hazard, reached), first, stop - 1)


def relocate(
    seed: Array, atoms: Atoms, rank: Array, ruler: Ruler, timeline: Timeline, clusters: int
) -> tuple[Events, Array]:
    """Allocate, then redraw each occupied atom from the base within its subjects' intervals.

    Atoms keep their weights. Late entry divides the likelihood by S(entry), which is the integral
    of exp(-u S(entry)) over u; given each u the atoms are independent, and a Metropolis test
    corrects for the entries that an atom passes.

    Returns the events and the number of clusters, which may exceed the `clusters` slots for them.
    """
    owner_seed, place_seed, entry_seed = split(seed, 3)
    owner = allocate(owner_seed, atoms, rank, timeline)
    place, entry = uniform(place_seed, 2, clusters), uniform(entry_seed, len(timeline.entry))
    slots, unused = len(atoms.cell), len(timeline.ends) - 1
    count = jnp.zeros(slots).at[owner].add(timeline.bracketed.astype(float))
    low = jnp.zeros(slots, jnp.int32).at[owner].max(timeline.low)
    high = jnp.full(slots, unused, jnp.int32).at[owner].min(timeline.high)

    atom, number = compact((count > 0) & (atoms.ties == 0), clusters)
    low, high = low[atom], high[atom]
    cell = jnp.clip(locate(ruler.level, draw_level(place[0], ruler, low, high)), low, high - 1)

    if len(timeline.entry):
        hazard = running_total(atoms.jump)
        log_weight = jnp.log(-jnp.expm1(-atoms.jump[atom])) - hazard[atom]
        scaled = jnp.zeros(timeline.ends.shape).at[timeline.entry].add(-jnp.log(entry))
        log_toll = lax.cumlogsumexp(jnp.log(scaled) + hazard[rank])
        now, proposed = (jnp.exp(log_weight + log_toll[c]) for c in (atoms.cell[atom], cell))
        cell = jnp.where(jnp.log(place[1]) < now - proposed, cell, atoms.cell[atom])

    exact, _ = compact(atoms.ties > 0, len(timeline.exact_cell))
    held, joined = (count.at[index].get(mode="fill", fill_value=0.0) for index in (atom, exact))
    return Events(Clusters(jnp.where(held > 0, cell, unused), held), joined), number


def log_marginal(base: Base, mass: Array, events: Events, timeline: Timeline) -> Array:
    """log p(events | base, mass) up to a constant, with the curve integrated out.

    Each cluster gives mass times the base's probability of its cell, and each distinct exact time
    mass times the base's density. Where the number at risk changes from r to r' by entry or right
    censoring, the factor is Gamma(mass S0 + r) / Gamma(mass S0 + r').
    """
    ends, clusters, log_mass = timeline.ends, events.clusters, jnp.log(mass)
    total = jnp.zeros(())
    placed = jnp.zeros(ends.shape)
    if len(clusters.cell):
        start, stop = ends[clusters.cell], ends[clusters.cell + 1]
        term = log_mass + log_probability_between(base, start, stop)
        total += jnp.where(clusters.size > 0, term, 0.0).sum()
        placed = placed.at[clusters.cell].add(clusters.size)
    if len(timeline.exact_cell):
        term = log_mass + base.log_density(ends[timeline.exact_cell + 1])
        total += jnp.where(timeline.exact_count > 0, term, 0.0).sum()
        placed = placed.at[timeline.exact_cell].add(events.joined)

    after = (timeline.known + timeline.opened - running_total(placed)[:-1])[timeline.turn]
    log_beyond = log_mass + base.log_survival(ends[timeline.turn])

    def log_factor(at_risk: Array) -> Array:
        """log Gamma(mass S0 + at_risk), also where mass S0 underflows."""
        value = log_gamma(jnp.exp(log_beyond) + jnp.maximum(at_risk, 1.0))
        return value - jnp.where(at_risk > 0, 0.0, log_beyond)

    term = log_factor(after - timeline.turnover) - log_factor(after)
    return total + jnp.where(timeline.turnover != 0, term, 0.0).sum()
