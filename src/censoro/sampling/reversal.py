"""Sample a curve of right-truncated rows in reversed time (Lagakos, Barraj and De Gruttola 1988).

If T has a Dirichlet prior with the base G0, then 1 / T has one with the base of 1 / T and the same
mass. And T <= cutoff is 1 / T >= 1 / cutoff, which is late entry. So any of the conjugate samplers
serves, on the reciprocals of the rows, and its draws are turned back. It mixes as well as it does
under late entry, where imputing the subjects who were never seen would mix slowly.

Turned back, an atom or a cell of probability p has the hazard increment log(1 + p / later), where
`later` is the probability of all that come before it in reversed time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from censoro.data import SurvivalData
from censoro.lifetimes.curves import MAX_INCREMENT
from censoro.lifetimes.reciprocal import Reciprocal
from censoro.numerics.arrays import HostArray, locate, running_total, take
from censoro.numerics.padding import lengthened, standard_length
from censoro.priors import DirichletPrior
from censoro.priors.bijection import as_stored, grid_draw

_NEXT = 1 + 2.0**-52


class Reversal(NamedTuple):
    """Some times and their reciprocals, in order of the latter, which run from 0 to inf.

    An interval (a, b] must become (1 / b, 1 / a], and still hold an event at b but not one at a. So
    a time is listed twice: as an end, and then as an exact time, whose reciprocal is a float later.
    """

    times: HostArray
    reciprocals: HostArray

    @classmethod
    def of(cls, times: np.ndarray) -> "Reversal":
        """For these times. Rounding may not give two of them the same reciprocal."""
        times = np.repeat(np.unique(times[(times > 0) & (times < np.inf)])[::-1], 2)
        steps = np.arange(len(times))  # positive floats are ordered as their bits are
        bits = np.maximum.accumulate((1 / times).view(np.int64) - steps) + steps
        columns = np.r_[np.inf, times, 0.0], np.r_[0.0, bits.view(np.float64), np.inf]
        return cls(*(lengthened(one, standard_length(len(one))) for one in columns))

    def reversed(self, times: np.ndarray, exact: np.ndarray | bool = False) -> np.ndarray:
        """The reciprocals of some of the listed times."""
        return self.reciprocals[np.searchsorted(-self.times, -times) + exact]

    def forward(self, reciprocals: Array) -> Array:
        """The times of atoms. Rounding takes none past a listed time, or off an exact one."""
        below = jnp.minimum(locate(self.reciprocals, reciprocals), len(self.times) - 2)
        latest, earliest = take(self.times, below), take(self.times, below + 1)
        inside = jnp.fmin(jnp.fmax(1 / reciprocals, earliest * _NEXT), latest)
        # An atom on an end's reciprocal is in the reversed interval that stops there.
        listed = jnp.where(below % 2 == 1, latest * _NEXT, latest)
        times = jnp.where(reciprocals == take(self.reciprocals, below), listed, inside)
        return jnp.maximum(times, 1e-300)


def is_reversible(data: SurvivalData) -> bool:
    """Whether the rows are truncated on the right, and not also on the left."""
    return data._truncated and not data.entry[data.weights > 0].any()


def reverse_rows(data: SurvivalData, edges: Any = ()) -> tuple[SurvivalData, Reversal]:
    """The rows of 1 / T, and a reversal that also lists the `edges` of a grid."""
    data = data._rows(data.weights > 0)
    # A closed left end admits an atom at that very time, which only an exact row can put there.
    left = np.where(np.isin(data.left, data.right[data._exact]), data._start, data.left)
    reversal = Reversal.of(np.r_[left, data.right, data.cutoff, edges])
    start, stop = (reversal.reversed(times, data._exact) for times in (data.right, left))
    plain = data._replaced(_cutoff=None, closed="right")
    return plain._with_times(start, stop, reversal.reversed(data.cutoff)), reversal


def reverse(
    prior: DirichletPrior, data: SurvivalData
) -> tuple[DirichletPrior, SurvivalData, Reversal, np.ndarray | None]:
    """The prior and the rows of 1 / T; the way back; and on a grid, its cells' right edges."""
    stops = None if prior.grid is None else prior._edges(data)[1:]
    rows, reversal = reverse_rows(data, () if stops is None else stops)
    grid = None if stops is None else reversal.reversed(stops[::-1])
    return DirichletPrior(Reciprocal(prior.base), prior.mass, grid), rows, reversal, stops


class ReversedSampler(NamedTuple):
    """A conjugate sampler of 1 / T, whose draws are recorded as those of T."""

    sampler: Any
    reversal: Reversal
    stops: HostArray | None  # of a grid's cells

    @property
    def prior(self) -> DirichletPrior:
        """That of 1 / T, which has the same parameters."""
        return self.sampler.prior

    @property
    def size(self) -> int:
        """The number of slots in a draw."""
        return self.sampler.size + (self.stops is None)

    def start(self, rng_key: Array, seed: Array) -> Any:
        """A dispersed state."""
        return self.sampler.start(rng_key, seed)

    def sweep(self, seed: Array, state: Any, adapt: Array) -> Any:
        """One sweep."""
        return self.sampler.sweep(seed, state, adapt)

    def record(self, state: Any) -> Array:
        """The draw as (slot, 2): the time and the increment of each atom, or else of each cell."""
        reciprocal, increment = self.sampler.record(state).T
        passed = running_total(increment)[:-1]
        probability, later = -jnp.expm1(-increment) * jnp.exp(-passed), -jnp.expm1(-passed)
        turned = jnp.where(probability > 0, jnp.log1p(probability / later), 0.0)
        turned = jnp.minimum(turned, MAX_INCREMENT)
        if self.stops is not None:
            return grid_draw(jnp.asarray(self.stops), as_stored(turned[:0:-1]))
        # Slots that are unused come last in either order. One more marks the end of the atoms.
        slot = jnp.arange(len(turned) + 1)
        last = jnp.where(probability > 0, slot[:-1], 0).max()
        atoms = self.reversal.forward(reciprocal), turned
        time, turned = (take(column, jnp.maximum(last - slot, 0)) for column in atoms)
        turned = jnp.where(slot <= last, turned, MAX_INCREMENT * (slot == last + 1))
        return jnp.stack([jnp.where(slot <= last, time, jnp.inf), turned], axis=1)
