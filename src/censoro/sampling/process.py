"""The sampler of the exact Dirichlet process: its slots, its start and its sweep."""

import dataclasses
import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from censoro.data import SurvivalData
from censoro.priors import DirichletPrior
from censoro.sampling.atoms import HUGE, Atoms, Clusters, Events, Ruler, draw_atoms, measure
from censoro.sampling.clusters import allocate, log_marginal, relocate
from censoro.sampling.exchange import exchange
from censoro.sampling.parameters import (
    Parameters,
    constrain,
    start_parameters,
    uniform_shape,
    update_parameters,
)
from censoro.sampling.slide import slide
from censoro.sampling.timeline import Timeline, index_data, piercing_cells, standard_length
from censoro.sampling.variates import uniforms

# The share of the prior's mass that the slots may leave out, on average.
NEGLIGIBLE = 1e-5
# Exchanges cost the square of the number of slots, and matter less the more atoms there are.
EXCHANGE_PASSES = 3


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Slots:
    """How many atoms of each kind a draw has room for, and whether to exchange and slide them."""

    clusters: int
    dust: int
    rare: int
    polish: bool


class ProcessState(NamedTuple):
    """One chain. `demand` above 1 says by what factor the slots fell short in the last sweep."""

    atoms: Atoms
    ruler: Ruler
    parameters: Parameters
    demand: Array


def _dust_needed(mass: Array | float, subjects: Array | float, polish: bool) -> Array | float:
    """Slots that leave out a negligible share or, for the polishing moves, nothing above floor."""
    xp = jnp if isinstance(mass, jax.Array) else np
    if not polish:
        return -math.log(NEGLIGIBLE) / xp.log1p(1 / mass)
    above_floor = mass * xp.log(2 * (subjects + mass) / NEGLIGIBLE)
    return above_floor + 4 * xp.sqrt(above_floor) + 4


def _rare_needed(intensity: Array | float) -> Array | float:
    """Slots that reach past `intensity` so far that a negligible share of the curve is left."""
    return (intensity - math.log(NEGLIGIBLE)) / math.log(2)


class ProcessSampler(NamedTuple):
    """All that stays fixed while chains run."""

    prior: DirichletPrior
    timeline: Timeline
    start_cell: Array  # (cluster,) cells that put an atom in every bracket, then others
    slots: Slots

    @classmethod
    def build(cls, prior: DirichletPrior, data: SurvivalData, capacity: float) -> "ProcessSampler":
        """Index the data and size the slots, in NumPy.

        Sizes come from rounded figures, so that similar problems share compiled code. They are
        estimates: each sweep checks them.
        """
        timeline = index_data(data)
        bracketed = int(timeline.opened[-1])
        subjects = standard_length(int(data.weights.sum()))
        mass = prior._largest_mass(subjects)
        mass = math.sqrt(subjects) * 2.0 ** math.ceil(math.log2(mass / math.sqrt(subjects)))

        pierced = piercing_cells(timeline)
        forced = 1.5 * subjects ** (1 / 3)
        forced *= 2 ** math.ceil(math.log2(max(len(pierced) / forced, 1)))
        expected = 1.5 * forced + mass * math.log1p(subjects / mass)
        clusters = max(capacity * (expected + 5 * math.sqrt(expected)), len(pierced))
        clusters = min(math.ceil(clusters), standard_length(bracketed)) if bracketed else 0

        # Where nobody is under observation, rare jumps arrive at the base's own hazard.
        unwatched = 0.0
        if data.entry.any():
            unwatched = 16.0
            if not prior._random_base:
                ruler = jax.jit(measure)(prior.base, mass, timeline)
                unwatched *= 2 ** math.ceil(math.log2(max(ruler.rare[timeline.open_cell] / 16, 1)))
        rare = math.ceil(capacity * (_rare_needed(math.log1p(mass) + unwatched) + 1))

        exact = np.count_nonzero(timeline.exact_count)
        polish = bool(bracketed) and mass <= math.sqrt(subjects) / 8 and clusters + exact <= 400
        polish = polish and len(timeline.exact_cell) <= 256
        dust = math.ceil(capacity * _dust_needed(mass, subjects, polish)) + 1

        starts = np.unique(np.asarray(timeline.low)[timeline.bracketed])
        spare = np.linspace(0, len(starts) - 1, clusters - len(pierced)).astype(int)
        start_cell = np.concatenate([pierced, starts[spare]]).astype(np.int32)
        # Half the spare slots start empty, or the first allocation might overflow them.
        start_cell[len(pierced) :: 2] = len(timeline.ends) - 1
        return cls(prior, timeline, start_cell, Slots(clusters, dust, rare, polish))

    @property
    def size(self) -> int:
        """The number of slots in a draw."""
        slots = self.slots
        return len(self.timeline.exact_cell) + slots.clusters + slots.dust + slots.rare

    def start(self, rng_key: Array) -> ProcessState:
        """A dispersed state under which the data are possible."""
        timeline = self.timeline
        parameters = start_parameters(rng_key, self.prior)
        ruler = measure(*self.prior._given(constrain(parameters.position, self.prior)), timeline)
        unused = len(timeline.ends) - 1
        cell = jnp.concatenate([timeline.exact_cell, self.start_cell, timeline.open_cell[None]])
        cell = jnp.pad(cell, (0, self.size - len(cell)), constant_values=unused)
        ties = jnp.pad(timeline.exact_count, (0, self.size - len(timeline.exact_count)))
        cell, ties = lax.sort((cell, ties), num_keys=2)
        spread = uniforms(jax.random.fold_in(rng_key, 2**30), {"all": (), "each": cell.shape})
        jump = -jnp.log(spread["each"]) * 30 ** (2 * spread["all"] - 1) / (cell < unused).sum()
        atoms = Atoms(cell, ruler.level[cell], jnp.where(cell < unused, jump, 0.0), ties)
        return ProcessState(atoms, ruler, parameters, jnp.zeros(()))

    def sweep(self, rng_key: Array, state: ProcessState, adapt: Array) -> ProcessState:
        """Allocate, relocate, update the prior's parameters, redraw, then exchange and slide."""
        prior, timeline, _, slots = self
        atoms, ruler, parameters, _ = state
        rows, polished = len(timeline.low), self.size * slots.polish
        shapes = {
            "allocate": (rows,),
            "relocate": (2, slots.clusters),
            "entry": timeline.entry.shape,
            "parameters": uniform_shape(prior),
            "place": (slots.clusters,),
            "dust": (5, slots.dust),
            "rare": (3, slots.rare),
            "exchange": (3, EXCHANGE_PASSES * polished),
            "side": (2, rows * slots.polish),
            "slide": (2, 3, polished),
        }
        u = uniforms(jax.random.fold_in(rng_key, 2**30), shapes)

        events = Events(Clusters(self.start_cell, jnp.zeros(0)), 0 * timeline.exact_count)
        crowding = jnp.zeros(())
        if rows:
            owner = allocate(u["allocate"], atoms, timeline)
            events, number = relocate(u["relocate"], u["entry"], owner, atoms, ruler, timeline)
            crowding = number / jnp.float64(slots.clusters)

        if prior._hyperpriors:
            score = partial(log_marginal, events=events, timeline=timeline)
            parameters = update_parameters(u["parameters"], parameters, prior, score, adapt)
            ruler = measure(*prior._given(constrain(parameters.position, prior)), timeline)

        subjects = timeline.opened[-1]
        floor = NEGLIGIBLE / (subjects + ruler.mass) * slots.polish
        atoms = draw_atoms(
            rng_key, u["place"], u["dust"], u["rare"], events, ruler, timeline, floor
        )
        if slots.polish:
            atoms = exchange(u["exchange"], atoms, ruler, timeline, floor)
            atoms = lax.fori_loop(
                jnp.int32(0),
                jnp.int32(2),
                lambda i, atoms: slide(u["side"][i], u["slide"][i], i, atoms, ruler, timeline),
                atoms,
            )

        # Clusters that found no slot took their events with them, so that sweep is undone.
        swept = ProcessState(atoms, ruler, parameters, crowding)
        swept = jax.tree.map(partial(jnp.where, crowding > 1), state, swept)
        dust = _dust_needed(ruler.mass, subjects, slots.polish) / slots.dust
        rare = _rare_needed(ruler.rare[timeline.open_cell]) / slots.rare
        return swept._replace(demand=jnp.stack([crowding, dust, rare]).max())

    def record(self, state: ProcessState) -> Array:
        """The draw as (slot, 2): the time of each atom and its jump."""
        base, _ = self.prior._given(constrain(state.parameters.position, self.prior))
        cell, level, jump, ties = state.atoms
        start, stop = self.timeline.ends[cell], self.timeline.ends[cell + 1]
        time = base._time_at(jnp.where(level < HUGE, level, 1.0))
        # Rounding must not carry an atom out of its cell, or past the one before it.
        time = jnp.fmin(jnp.fmax(time, start * (1 + 2.0**-52) + 1e-300), stop)
        return jnp.stack([lax.cummax(jnp.where(ties > 0, stop, time)), jump], axis=1)
