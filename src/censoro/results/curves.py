"""Many draws of a curve, held in NumPy, and their values at any times.

A draw is a list of hazard increments, so that the cumulative hazard H(t) = -log S(t) is their sum
up to t. Under the Dirichlet process they lie at atoms, and S is a step function. On a grid each
belongs to a cell, within which events follow the base.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, starmap
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from censoro.lifetimes import Lifetime
from censoro.lifetimes.curves import Base, GridCurve, StepCurve
from censoro.lifetimes.effects import Wrapper
from censoro.lifetimes.inversion import first_passage_time
from censoro.lifetimes.layers import transform_hazard, wrap
from censoro.lifetimes.time_varying import TimeVaryingHazards
from censoro.numerics.padding import lengthened, standard_length
from censoro.priors import DirichletPrior

# Up to this many pairs of a slot and a time, comparing all is quicker than a search in each draw.
FEW_COMPARISONS = 1500
# The tanh-sinh rule on (0, 1). It copes with a base that is singular or steep at a cell's edge.
_STEPS = np.linspace(-3, 3, 64)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = (_STEPS[1] - _STEPS[0]) * np.pi * np.cosh(_STEPS) * _NODES * (1 - _NODES)


class Draws(ABC):
    """Draws (chain, draw) of one curve, as its summaries need them."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""

    @property
    @abstractmethod
    def corners(self) -> np.ndarray | None:
        """The times at which the draws are not smooth; None if they are step functions."""

    @abstractmethod
    def thinned(self, chosen: np.ndarray) -> "Draws":
        """One chain of the `chosen` draws, which are counted through all chains."""

    @abstractmethod
    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        """-log S at the times, (chain, draw, time)."""

    def _each(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Of step functions: each draw's times, and -log S before each slot and after the last."""
        raise NotImplementedError

    def _gathered(self, rows: Iterable[np.ndarray]) -> np.ndarray:
        return np.array(list(rows)).reshape(*self.shape, -1)

    @abstractmethod
    def first_passage_time(self, start: float, amounts: np.ndarray) -> np.ndarray:
        """When H has grown by each amount since `start`, (chain, draw, amount).

        The `amounts` are the same for all draws, or have that shape too.
        """

    def _step_passage_time(self, start: float, amounts: np.ndarray, ends: bool) -> np.ndarray:
        """That of step functions, whose last atom takes all that is left if the curve `ends`."""

        def one(draw: tuple[np.ndarray, np.ndarray], amounts: np.ndarray) -> np.ndarray:
            (atoms, hazard), passed = draw, draw[0].searchsorted(start, "right")
            # An amount may be lost in rounding, but only an atom can give it.
            level = np.maximum(hazard[passed] + amounts, np.nextafter(hazard[passed], np.inf))
            index = hazard[passed + 1 :].searchsorted(level)
            return np.append(atoms, atoms[-1] if ends else np.inf)[passed + index]

        by_draw = np.broadcast_to(amounts, (*self.shape, amounts.shape[-1]))
        return self._gathered(map(one, self._each(), np.concatenate(by_draw)))

    def area(self, start: float, times: np.ndarray) -> np.ndarray:
        """The integral of S(t | T > start) from `start` to each later time, (chain, draw, time)."""
        stop = times.max(initial=start)

        def of_steps(atoms: np.ndarray, hazard: np.ndarray) -> np.ndarray:
            first, last = atoms.searchsorted([start, stop], "right")
            knots = np.concatenate([[start], atoms[first:last], [stop]])
            steps = np.diff(knots) * np.exp(hazard[first] - hazard[first : last + 1])
            return np.interp(times, knots, np.append(0.0, steps.cumsum()))

        if (corners := self.corners) is None:
            return self._gathered(starmap(of_steps, self._each()))
        knots = np.unique(np.r_[start, times, corners[(corners > start) & (corners < stop)]])
        origin = self.cumulative_hazard(knots[:1])
        pieces = [np.zeros(self.shape)]
        for low, high in pairwise(knots):
            survival = np.exp(origin - self.cumulative_hazard(low + (high - low) * _NODES))
            pieces.append((high - low) * survival @ _WEIGHTS)
        return np.stack(pieces, axis=-1).cumsum(-1)[..., knots.searchsorted(times)]

    def unresolved(self, given: float) -> float:
        """The mean share of S(given) that the draws leave out. A grid leaves nothing out."""
        return 0.0


@dataclass(frozen=True, eq=False)
class StepDraws(Draws):
    """Draws of the Dirichlet process. Unused slots lie at infinity, with an increment of 0."""

    times: np.ndarray  # (chain, draw, slot) of the atoms, in order
    increments: np.ndarray  # (chain, draw, slot) the hazard increment at each
    layers: tuple[Wrapper, ...] = ()  # around those curves, with effects (chain, draw)

    @property
    def tree(self) -> Any:
        """The arrays (chain, draw, ...), for `lifetime`."""
        return self.times, self.increments, self.layers

    @property
    def shape(self) -> tuple[int, ...]:
        return self.increments.shape[:2]

    @property
    def corners(self) -> None:
        return None

    def thinned(self, chosen: np.ndarray) -> "StepDraws":
        return StepDraws(*jax.tree.map(partial(thinned, chosen=chosen), self.tree))

    @property
    def lifetime(self) -> Partial:
        """A function from one draw of the `tree` to its lifetime."""
        return Partial(_in_steps)

    def padded(self) -> "StepDraws":
        """With a standard number of slots, to share compiled code, unless they are large."""
        if self.increments.nbytes > 5e7:
            return self
        return StepDraws(_padded(self.times, np.inf), _padded(self.increments, 0.0), self.layers)

    def _each(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        hazard = np.zeros(self.increments.shape[2] + 1)
        for chain, (times, increments) in enumerate(zip(self.times, self.increments, strict=True)):
            if self.layers:
                with jax.enable_x64(True):
                    layers = jax.tree.map(itemgetter(chain), self.layers)
                    wrapped = _wrapped_increments(
                        _padded(times, np.inf), _padded(increments, 0.0), layers
                    )
                increments = np.asarray(wrapped)[:, : increments.shape[1]]
            for atoms, own in zip(times, increments, strict=True):
                own.cumsum(out=hazard[1:])
                yield atoms, hazard

    def hazards(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """-log S at the times, one draw after another."""
        return (hazard[atoms.searchsorted(times, "right")] for atoms, hazard in self._each())

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        if self.layers or self.increments.shape[2] * len(times) > FEW_COMPARISONS:
            return self._gathered(self.hazards(times))
        hazard = np.zeros((*self.shape, len(times)))
        for i, time in enumerate(times):
            hazard[..., i] = np.einsum("...k,...k", self.increments, self.times <= time)
        return hazard

    def first_passage_time(self, start: float, amounts: np.ndarray) -> np.ndarray:
        return self._step_passage_time(start, amounts, ends=not self.layers)

    def unresolved(self, given: float) -> float:
        """The mean share of S(given) in the last atom, which stands for all that found no slot."""
        shares = []
        for times, increments in zip(self.times, self.increments, strict=True):
            last = increments.shape[1] - 1 - (increments[:, ::-1] > 0).argmax(axis=1)
            between = (times > given) & (np.arange(increments.shape[1]) < last[:, None])
            shares.append(np.exp(-increments.sum(axis=1, where=between)))
        return float(np.mean(shares))


@dataclass(frozen=True, eq=False)
class GridDraws(Draws):
    """Draws on a finite grid."""

    times: np.ndarray  # (cell,) the right edges
    increments: np.ndarray  # (chain, draw, cell) the hazard increment of each cell
    base: Base  # with parameters (chain, draw)
    layers: tuple[Wrapper, ...] = ()  # around those curves, with effects (chain, draw)

    @property
    def tree(self) -> Any:
        """The arrays (chain, draw, ...), for `lifetime`."""
        return self.increments, self.base, self.layers

    @property
    def shape(self) -> tuple[int, ...]:
        return self.increments.shape[:2]

    @property
    def corners(self) -> np.ndarray:
        changes = (x.changes[0, 0] for x in self.layers if isinstance(x, TimeVaryingHazards))
        return np.concatenate([self.times, *changes])

    def thinned(self, chosen: np.ndarray) -> "GridDraws":
        return GridDraws(self.times, *jax.tree.map(partial(thinned, chosen=chosen), self.tree))

    @property
    def lifetime(self) -> Partial:
        """A function from one draw of the `tree` to its lifetime."""
        return Partial(_on_grid, self.times)

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        # Padded to one of three lengths, each of which is compiled once.
        length = 16 if len(times) <= 16 else 64 if len(times) <= 10_000 else 4096
        pieces = np.resize(times, (-(-len(times) // length) or 1, length))
        with jax.enable_x64(True):
            logs = [_grid_log_survival(self.times, self.tree, t) for t in pieces]
        return -np.concatenate(logs, axis=-1)[..., : len(times)]

    def first_passage_time(self, start: float, amounts: np.ndarray) -> np.ndarray:
        return smooth_passage_time(self, start, amounts)


CurveDraws = StepDraws | GridDraws


def thinned(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """An array (chain, draw, ...) as one chain of the `chosen` draws."""
    return values[np.divmod(chosen, values.shape[1])][None]


@jax.jit
@jax.vmap
def _wrapped_increments(times: jax.Array, increments: jax.Array, layers: Any) -> jax.Array:
    for layer in layers:
        if isinstance(layer, TimeVaryingHazards):
            increments *= jnp.exp(layer._in_spell(times)[0])
        else:
            before = jnp.cumsum(jnp.pad(increments[:-1], (1, 0)))
            increments = transform_hazard((layer,), before, increments)[1]
    return increments


def _padded(slots: np.ndarray, fill: float) -> np.ndarray:
    return lengthened(slots, standard_length(slots.shape[-1]), fill)


def _in_steps(draw: Any) -> Lifetime:
    times, increments, layers = draw
    return wrap(StepCurve(jnp.stack([times, increments], axis=1)), layers)


def _on_grid(edges: Any, draw: Any) -> Lifetime:
    increments, base, layers = draw
    return wrap(GridCurve(jnp.stack([edges, increments], axis=1), base), layers)


@jax.jit
def _grid_log_survival(edges: jax.Array, tree: Any, times: jax.Array) -> jax.Array:
    return jax.vmap(jax.vmap(lambda draw: _on_grid(edges, draw).log_survival(times)))(tree)


def smooth_passage_time(draws: Any, start: float, amounts: np.ndarray) -> np.ndarray:
    """`first_passage_time` of any draws that have a `tree` and a `lifetime`."""
    amounts = np.broadcast_to(amounts, (*draws.shape, amounts.shape[-1]))
    with jax.enable_x64(True):
        return np.array(_passage_times(draws.lifetime, draws.tree, start, amounts))


@jax.jit
def _passage_times(lifetime: Partial, tree: Any, start: float, amounts: jax.Array) -> jax.Array:
    def one(draw: Any, amounts: jax.Array) -> jax.Array:
        return first_passage_time(lifetime(draw), jnp.full(amounts.shape, start), amounts)

    return jax.vmap(jax.vmap(one))(tree, amounts)


def base_log_survival(base: Base, times: np.ndarray) -> np.ndarray:
    """log S(times) under a base whose parameters are numbers or draws, (draw or 1, time)."""
    if base.parameters:
        base = jax.tree.map(lambda leaf: np.reshape(np.float64(leaf), (-1, 1)), base)
    with jax.enable_x64(True):
        return np.atleast_2d(_log_survival(base, times))


@jax.jit
def _log_survival(base: Base, times: jax.Array) -> jax.Array:
    return base.log_survival(times)


def gather_curves(
    draws: np.ndarray, parameters: dict[str, np.ndarray], prior: DirichletPrior
) -> CurveDraws:
    """The curves in `draws`, which are (chain, draw, slot, 2) as the sampler records them."""
    if prior.grid is not None:
        return grid_draws(draws[0, 0, :, 0].copy(), draws[..., 1].copy(), parameters, prior)
    used = np.flatnonzero(draws[..., 1].any(axis=(0, 1)))[-1] + 1
    times, increments = draws[:, :, :used, 0], draws[:, :, :used, 1]
    # Copies free the unused slots, but for a moment need the memory twice.
    return (
        StepDraws(times, increments)
        if draws.nbytes > 3e8
        else StepDraws(times.copy(), increments.copy())
    )


def grid_draws(
    edges: np.ndarray,
    increments: np.ndarray,
    parameters: dict[str, np.ndarray],
    prior: DirichletPrior,
) -> GridDraws:
    """Curves on a grid, with the base of each draw."""
    base, _ = prior._given(parameters)

    def by_draw(leaf: Any) -> np.ndarray:
        own = () if base.parameters else np.shape(leaf)  # as of a mixture's weights
        return np.broadcast_to(np.asarray(leaf, np.float64), increments.shape[:2] + own)

    return GridDraws(edges, increments, jax.tree.map(by_draw, base))
