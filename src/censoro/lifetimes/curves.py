"""Lifetimes that are draws from a Dirichlet prior or its posterior.

A draw is an array (slot, 2) of times and hazard increments, in order of time: at each of its times,
-log S is the sum of the increments so far. Held so, S(t | T > given) stays accurate even where
S(given) is far too small for a float.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from censoro.errors import ModelError
from censoro.lifetimes.base import Lifetime, as_float, is_time_zero, stand_in
from censoro.lifetimes.cdf import CdfLifetime
from censoro.lifetimes.cells import CurveCells, base_log_hazards
from censoro.lifetimes.parametric import Family
from censoro.lifetimes.reciprocal import Reciprocal
from censoro.numerics.logspace import exp_or_inf, log1mexp, log_event_probability, log_or_minus_inf
from censoro.numerics.scaled import Scaled
from censoro.numerics.sums import range_sums

Base = Family | CdfLifetime | Reciprocal

# exp(-750) is 0 in float64, so a larger increment gives the same probabilities and costs digits.
MAX_INCREMENT = 750.0
# An increment near that cap may stand for any larger one. Moves that need its value stop at this.
LARGE_INCREMENT = 300.0
# On a cell's right edge a hazard ratio below 1 has an unbounded density, which would make the
# posterior improper. So a wrapper spreads an event there over this last share of the cell.
EDGE_SHARE = 0.1
# Up to this many edges, comparing a time with each is quicker than a binary search.
_FEW_EDGES = 32


def log_probability_between(lifetime: Lifetime, start: Any, stop: Any) -> Array:
    """log P(start < T <= stop), which is -H(start) + log(1 - exp(-(H(stop) - H(start))))."""
    start, stop = jnp.broadcast_arrays(as_float(start), as_float(stop))
    before = lifetime._hazard_until(start, stand_in(jnp.stack([start, stop])))
    return log_event_probability(lifetime._log_hazard_between(start, stop, stop - start)) - before


def base_of(base: Base, batch: tuple[int, ...], member: Any) -> Base:
    """The base of each `member` of a batch of curves, counted as in the flattened batch."""
    if not isinstance(base, Family):
        return base

    def own(value: Any) -> Any:
        return jnp.broadcast_to(value, batch).ravel()[member] if np.ndim(value) else value

    return jax.tree.map(own, base)


@dataclass(frozen=True, eq=False)
class Curve(Lifetime):
    """A draw (slot, 2), or a batch of them from a plate.

    A batch broadcasts against the times, as a family's parameters do, and can be indexed.
    """

    draw: Array
    # Indices into the flattened batch, with -1 where a traced index named no curve.
    member: Any = dataclasses.field(default=None, kw_only=True)

    def __getitem__(self, index: Any) -> Self:
        """The curves at `index`. With a column of indices, that is one curve for each row.

        A traced index cannot be checked. Where it is negative or too large, the curve is NaN.
        """
        parts = index if isinstance(index, tuple) else (index,)
        parts = tuple(np.asarray(part) if _is_column(part) else part for part in parts)
        traced = any(isinstance(part, jax.core.Tracer) for part in (*parts, self._members))
        members = jnp.asarray(self._members) if traced else np.asarray(self._members)
        try:
            member = _pick(members, parts) if traced else members[parts]
        except IndexError as error:
            if isinstance(index, int):  # which ends a loop over the curves
                raise
            raise ModelError(
                f"Cannot index curves of shape {members.shape}: {error}. Give each row a whole "
                "number from 0, as pandas.factorize does."
            ) from None
        if any(isinstance(part, np.ndarray) and (part < 0).any() for part in parts):
            raise ModelError(
                "A row has a negative index into the curves, which pandas gives to a missing "
                "label. Give each row a whole number from 0."
            )
        return dataclasses.replace(self, member=member)

    @property
    def _members(self) -> Any:
        batch = self.draw.shape[:-2]
        return np.arange(math.prod(batch)).reshape(batch) if self.member is None else self.member

    @property
    def _columns(self) -> tuple[Array, Array, Array]:
        """The times and increments (member, slot), and -log S before each slot and after all."""
        draws = jnp.reshape(jnp.asarray(self.draw), (-1, *self.draw.shape[-2:]))
        increments = draws[..., 1]
        return draws[..., 0], increments, jnp.cumsum(jnp.pad(increments, ((0, 0), (1, 0))), axis=1)

    def _or_nan(self, value: Array) -> Array:
        """The value, or NaN where an index named no curve."""
        return jnp.where(self._members < 0, jnp.nan, value)


def count_passed(times: Array, member: Any, t: Array, inclusive: bool) -> Array:
    """How many of the sorted `times[member]` are below t, or if `inclusive` at most t."""
    times, t = lax.stop_gradient((jnp.asarray(times), t))
    steps = times.shape[1].bit_length()

    def halve(step: Array, found: Array) -> Array:
        trial = jnp.minimum(found + (1 << (steps - 1) >> step), times.shape[1])
        time = times[member, trial - 1]
        return jnp.where(time <= t if inclusive else time < t, trial, found)

    start = jnp.zeros(jnp.broadcast_shapes(np.shape(member), t.shape), jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(steps), halve, start)


def _pick(members: Any, parts: tuple[Any, ...]) -> Array:
    """`members[parts]`, with -1 where an index is too large, or traced and negative."""

    def unwrapped(part: Any) -> Any:
        signed = isinstance(part, jax.core.Tracer) and jnp.issubdtype(part.dtype, jnp.signedinteger)
        return jnp.where(part < 0, jnp.int32(members.size), part) if signed else part

    return members.at[tuple(map(unwrapped, parts))].get(mode="fill", fill_value=-1)


def _is_column(index: Any) -> bool:
    return np.ndim(index) > 0 and not isinstance(index, jax.core.Tracer)


@dataclass(frozen=True, eq=False)
class StepCurve(Curve):
    """A draw of the Dirichlet process: an atom at each time. Unused slots lie at infinity."""

    def _knots(self) -> Array:
        raise ModelError(
            "A censored origin in continuous time needs curves that have a density. Give each "
            "prior a finite grid, as in cs.DirichletPrior(grid=20)."
        )

    @property
    def _is_step(self) -> bool:
        return True

    def _breaks(self) -> list[Array]:
        return [self._columns[0][self._members]]

    def _cumulative_hazard(self, t: Array, inclusive: bool) -> Array:
        times, increments, cumulative = self._columns
        value = cumulative[self._members, count_passed(times, self._members, t, inclusive)]
        return self._or_nan(jnp.where(jnp.isnan(t + increments[self._members, 0]), jnp.nan, value))

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        return -self._cumulative_hazard(as_float(t), True)

    def log_density(self, t: ArrayLike) -> Array:
        """log P(T = t): the density against counting measure."""
        t = as_float(t)
        return log1mexp(self._increment_at(t, 0.0)) - self._cumulative_hazard(t, False)

    def _increment_at(self, t: Array, entry: ArrayLike) -> Array:
        return self._cumulative_hazard(t, True) - self._cumulative_hazard(t, False)


@dataclass(frozen=True, eq=False)
class GridCurve(Curve):
    """A draw on a grid: the times are the cells' right edges, which a batch shares.

    `base` shapes each cell, by the formulas in `cells`. The curve is differentiable in the
    increments, the base's parameters and the time.
    """

    base: Base

    def _knots(self) -> Array:
        return self._columns[0][0, :-1, None]

    def _breaks(self) -> list[Array]:
        return [self._columns[0][0, :-1], *self.base._breaks()]

    def _base(self, member: Any) -> Base:
        return base_of(self.base, self.draw.shape[:-2], member)

    def _or_stand_in(self, needed: ArrayLike, t: Array, spare: Array) -> Array:
        # Any time is safe, and the compiler shares the work of calls that have the same times.
        return t

    def _cells(self, t: Array) -> tuple[Array, CurveCells]:
        """The index and the cell of t. An edge belongs to the cell on its left."""
        stops, increments, _ = self._columns
        stops = lax.stop_gradient(stops)
        edges, every = stops[0, :-1], self._base(np.arange(len(stops))[:, None])
        method = "compare_all" if len(edges) <= _FEW_EDGES else "scan"
        index = jnp.searchsorted(edges, lax.stop_gradient(t), method=method)
        return index, CurveCells.tabulate(stops, increments, every).take(self._members, index)

    def _times(self, *times: ArrayLike) -> list[Array]:
        """The times in one shape with the batch, and with 0 for negative ones."""
        arrays = jnp.broadcast_arrays(*map(as_float, times), self._members)[:-1]
        return [jnp.where(t < 0, 0.0, t) for t in arrays]

    def _split(self, cell: CurveCells, t: Array) -> list[Array]:
        """log H0 over the parts of a cell before and after t."""
        return base_log_hazards(self._base(self._members), cell.until(t), cell.since(t))

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        [t] = self._times(t)
        index, cell = self._cells(t)
        inside, on_edge = cell.hazard_over(0.0, *self._split(cell, t)).value(), cell.on_edge(t)
        hazard = self._columns[2][self._members, index + on_edge] + jnp.where(on_edge, 0.0, inside)
        hazard += cell.past_edge(t, cell.log_next_hazard)
        return self._or_nan(jnp.where(jnp.isnan(t), jnp.nan, -hazard))

    def _log_density_in_cell(self, t: ArrayLike) -> tuple[Array, CurveCells, Array, Array]:
        """The index and cell of t, and log f(t) and log S(t) given survival to its left edge."""
        base, [time] = self._base(self._members), self._times(t)
        index, cell = self._cells(time)
        before, after = self._split(cell, time)
        if isinstance(base, Family):
            ended = (hazard := exp_or_inf(before)) == jnp.inf
            log_shape = base.log_hazard(t) - hazard
        else:  # Its density reaches further than its CDF resolves.
            ended = (log_start := base.log_survival(cell.start)) == -jnp.inf
            log_shape = base.log_density(t) - log_start
        impossible = ended | cell.empty | (cell.log_chance == -jnp.inf)
        value = jnp.where(impossible, -jnp.inf, log_shape + cell.log_chance - cell.log_base_chance)
        return index, cell, value, -cell.hazard_over(0.0, before, after).value()

    def log_density(self, t: ArrayLike) -> Array:
        """The log density of T at t. An edge belongs to the cell on its left."""
        index, _, log_density, _ = self._log_density_in_cell(t)
        return self._or_nan(log_density - self._columns[2][self._members, index])

    def log_hazard(self, t: ArrayLike) -> Array:
        """The log of the density over the survival function."""
        _, cell, log_density, log_survival = self._log_density_in_cell(t)
        beyond = self._base(self._members).log_hazard(t)
        return self._or_nan(jnp.where(cell.stop < jnp.inf, log_density - log_survival, beyond))

    def _log_hazard_between(self, start: ArrayLike, end: ArrayLike, width: ArrayLike) -> Array:
        if is_time_zero(start):
            return log_or_minus_inf(-self.log_survival(end))
        # The sum of three parts: in the cell of the start, in whole cells, and in that of the end.
        start, end, width = self._times(start, end, width)
        (first, head), (last, tail) = self._cells(start), self._cells(end)
        before, leaving = self._split(head, start)
        before, one_cell = exp_or_inf(before), start >= tail.start
        # A time on an edge is held still here, and is given its derivative from the right below.
        start_moves, end_moves = head.past_edge(start), tail.past_edge(end)
        low, high = jnp.where(one_cell, start - start_moves, tail.start), end - end_moves
        span = tail, low, high, jnp.where(one_cell, width + start_moves - end_moves, high - low)
        within, after = base_log_hazards(self._base(self._members), span, tail.since(high))
        in_tail = tail.hazard_over(jnp.where(first == last, before, 0.0), within, after)

        whole = range_sums(self._columns[1], self._members, first + 1, last)
        every = head.hazard_to_stop(before, leaving) + Scaled(log_or_minus_inf(whole)) + in_tail
        total = in_tail.where(one_cell, every).log()
        total += tail.past_edge(end, tail.log_next_hazard - total)
        total -= head.past_edge(start, head.log_next_hazard - total)
        total = jnp.where(width == 0, -jnp.inf, jnp.where(end == jnp.inf, jnp.inf, total))
        return self._or_nan(total)

    def _increment_at(self, t: Array, entry: ArrayLike) -> Array:
        # The increment over a last share q of the cell is log(1 + q (exp(z) - 1)).
        time, since = self._times(t, entry)
        _, cell = self._cells(time)
        log_share: ArrayLike = math.log(EDGE_SHARE)
        if not is_time_zero(entry):
            before, after = self._split(cell, jnp.clip(since, cell.start, cell.stop))
            observed = log_event_probability(after) - exp_or_inf(before) - cell.log_base_chance
            log_share = jnp.minimum(observed, log_share)
        return jnp.where(cell.on_edge(time), jax.nn.softplus(log_share + cell.log_odds), 0.0)


@dataclass(frozen=True, eq=False)
class QuickGridCurve(GridCurve):
    """A grid curve whose H(t) comes straight from its definition, in a quarter of the steps.

    With the base's `share` of cell j before t, it is z_0 + ... + z_(j-1) - log(1 - h_j share). That
    suits a sampler in float64, which has no use for the digits of an increment far too small to
    hold an event. It is not differentiable in time.
    """

    @property
    def _takes_differences(self) -> bool:
        return True

    def _look_up(self, t: Array, side: Literal["left", "right"]) -> tuple[Array, ...]:
        """Whether t is in the open cell; H at its cell's start; the base's since; and the ratio.

        That is h_j over the base's chance of an event in the cell, so h_j share is the ratio times
        the base's chance of one by t. An edge belongs to the cell on that `side`.
        """
        stops, increments, cumulative = self._columns
        edges = lax.stop_gradient(stops[0, :-1])
        at_edges = -self._base(np.arange(len(stops))[:, None]).log_survival(jnp.append(0.0, edges))
        at_edges = jnp.broadcast_to(at_edges, stops.shape)
        ratio = jnp.expm1(-increments[:, :-1]) / jnp.expm1(-jnp.maximum(jnp.diff(at_edges), 1e-100))
        # The open cell has the base's own hazard, and no use for the ratio.
        ratio = jnp.pad(ratio, ((0, 0), (0, 1)), constant_values=0.5)
        table = jnp.stack([cumulative[:, :-1], at_edges, ratio], axis=-1)

        method = "compare_all" if len(edges) <= _FEW_EDGES else "scan"
        cell = jnp.searchsorted(edges, t, side, method=method)
        before, at_edge, ratio = jnp.moveaxis(table[self._members, cell], -1, 0)
        depth = jnp.maximum(-self._base(self._members).log_survival(t) - at_edge, 0.0)
        return cell == len(edges), before, depth, ratio

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        beyond, before, depth, ratio = self._look_up(self._times(t)[0], "right")
        return self._or_nan(jnp.where(beyond, -depth, jnp.log1p(-_failed(ratio, depth))) - before)

    def log_hazard(self, t: ArrayLike) -> Array:
        """The log of the density over the survival function."""
        if not isinstance(base := self._base(self._members), Family):
            return super().log_hazard(t)
        beyond, _, depth, ratio = self._look_up(self._times(t)[0], "left")
        log_ratio = log_or_minus_inf(ratio / (1 - _failed(ratio, depth))) - depth
        return self._or_nan(base.log_hazard(t) + jnp.where(beyond, 0.0, log_ratio))


def _failed(ratio: Array, depth: Array) -> Array:
    """h_j share, which rounding may not take to 1."""
    return jnp.minimum(-ratio * jnp.expm1(-depth), 1 - 2.0**-53)
