"""One linked curve: its state, its sweep, and its part of the other sites' density."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from censoro.lifetimes.curves import Base
from censoro.lifetimes.wrappers import Bend, Wrapper
from censoro.sampling.linked.balance import balance, draw_cuts
from censoro.sampling.linked.coordinates import (
    Coordinates,
    from_coordinates,
    start_coordinates,
    to_coordinates,
)
from censoro.sampling.linked.layout import Layout
from censoro.sampling.linked.prior import Prior, log_kernel, weigh
from censoro.sampling.linked.record import record_grid, record_process
from censoro.sampling.linked.redraw import redraw
from censoro.sampling.linked.terms import (
    CEILING,
    Completed,
    Survivals,
    Terms,
    jumps,
    layers_of,
    place_terms,
    tabulate,
    total_by,
    weighted,
)
from censoro.sampling.slots import dust_needed
from censoro.sampling.variates import fold, split

# Sweeps in which a chain leaves its start, with no Metropolis test and with the other sites still.
SETTLING = 3
# Atoms only shape the inside of a cell, whose probability is exact. So a random mass may outgrow
# its slots by this factor, at which they leave out 1% of the cell's atoms by weight.
LEEWAY = 2.5

# An `observe` statement, and under a censored origin the place of the curve in its pair.
Key = tuple[str, int | None]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Link:
    """What the sampler of a linked curve is compiled for."""

    batch: tuple[int, ...]  # the shape of its plates
    observes: tuple[Key, ...]
    dust: int  # slots for atoms beyond one to a cell; 0 on a grid
    balances: int  # moves to a sweep
    rescaled: bool  # whether some statement accelerates time


class Reading(NamedTuple):
    """What the model says of a curve at some value of its other sites."""

    base: Base
    mass: Any
    layers: tuple[tuple[Wrapper, ...], ...]  # of each statement
    completed: tuple[Completed | None, ...] = ()  # likewise


class Survey(NamedTuple):
    """A reading, measured along the layout."""

    prior: Prior
    terms: list[Terms]
    log_pace: Array  # (member,) the typical log hazard ratio of those who have events


class LinkedCurve(NamedTuple):
    """One chain on a linked curve."""

    link: Link
    layout: Layout
    coordinates: Coordinates
    reference: Array  # (member, inner) a typical subject's jumps, averaged in warm-up

    @classmethod
    def start(cls, seed: Array, link: Link, layout: Layout) -> "LinkedCurve":
        """A dispersed state."""
        coordinates = start_coordinates(seed, layout)
        return cls(link, layout, coordinates, jnp.minimum(layout.expected / layout.at_risk, 1.0))

    def surveyor(self) -> Any:
        """A function from a `Reading` to its `Survey`. What no site changes is done here, once."""
        link, layout = self.link, self.layout
        fixed = None if layout.prior is None else (layout.prior.base, layout.prior.mass)

        def place(base: Base, prior: Prior, i: int, layers: Any, completed: Any) -> list[Terms]:
            grid = None if link.dust else (base, link.batch, layout.edges, prior.level)
            return place_terms(layout.statements[i], layers, grid, completed)

        if fixed:
            weighed = weigh(*fixed, link.batch, layout)
            placed = [place(fixed[0], weighed, i, (), None) for i in range(len(link.observes))]

        def survey(reading: Reading) -> Survey:
            base, mass = fixed or reading[:2]
            prior = weighed if fixed else weigh(base, mass, link.batch, layout)
            terms: list[Terms] = []
            for i, (layers, completed) in enumerate(zip(*reading[2:], strict=True)):
                bends = tuple(layer for layer in layers if isinstance(layer, Bend))
                still = fixed and bends == layers and completed is None
                own = placed[i] if still else place(base, prior, i, layers, completed)
                present = filter(None, layout.statements[i])
                for one, rows in zip(own, present, strict=True):
                    terms.append(one._replace(bends=layers_of(bends, rows)))
            return Survey(prior, terms, self._log_pace(terms))

        return survey

    def _log_pace(self, terms: list[Terms]) -> Array:
        members, cells = self.layout.edges.shape
        # Censored subjects count a little, to serve a member that has no events.
        fixed = [rows.weight for one in self.layout.statements for rows in filter(None, one)]
        weights = [
            jnp.maximum(weight, 0) * (1e-3 if isinstance(one, Survivals) else 1)
            for one, weight in zip(terms, fixed, strict=True)
        ]
        paces = [sum(bend._log_pace() for bend in one.bends) for one in terms]
        owners = [one.start.cell // cells for one in terms]
        total = total_by(members, owners, [w * p for w, p in zip(weights, paces, strict=True)])
        return total / jnp.maximum(total_by(members, owners, weights), 1e-3)

    def _certain(self, terms: list[Terms]) -> Array:
        """The events that can lie in only one cell, counted afresh if latent origins move them."""
        if self.link.rescaled or all(part is None for _, part in self.link.observes):
            return self.layout.certain
        events = [one for one in terms if not isinstance(one, Survivals)]
        cells = [one.start.cell for one in events]
        counts = [
            one.weight * (getattr(one, "last", one.start.cell) == one.start.cell) for one in events
        ]
        return total_by(self.layout.edges.size, cells, counts).reshape(self.layout.edges.shape)[
            :, :-1
        ]

    def jumps(self, survey: Survey) -> Array:
        """The curve's jumps."""
        return jumps(
            from_coordinates(self.coordinates, survey.prior, survey.log_pace, self.layout)[0]
        )

    def log_density(self, survey: Survey, early: Array) -> Array:
        """The log density of the coordinates and of the data, given the other sites.

        Rows whose time is rescaled cannot cross an empty cell, so a poor start could trap them. So
        `early` in warm-up the base stands in for their curve.
        """
        prior, terms, log_pace = survey
        log_jump, log_jacobian = from_coordinates(self.coordinates, prior, log_pace, self.layout)
        log_prior = log_kernel(log_jump, prior).sum() + prior.log_constant + log_jacobian
        jump = jumps(log_jump)
        if self.link.rescaled:
            jump = jnp.where(early, jnp.minimum(jnp.diff(prior.level), CEILING), jump)
            log_prior = jnp.where(early, 0.0, log_prior)
        table = tabulate(jump)
        return log_prior + sum(weighted(one, table).sum() for one in terms)

    def sweep(
        self, seed: Array, survey: Survey, count: Array, adapt: Array
    ) -> tuple["LinkedCurve", Array, Array]:
        """Sweep number `count`: the new state, its jumps, and whether the data are possible."""
        (prior, terms, log_pace), layout = survey, self.layout
        redraw_seed, level_seed, balance_seed = split(seed, 3)
        log_jump, _ = from_coordinates(self.coordinates, prior, log_pace, layout)
        pace, settling = jnp.exp(log_pace)[:, None], count < SETTLING
        reference = (self.reference + 1e-6) / pace
        log_jump, possible = redraw(
            redraw_seed, log_jump, reference, log_pace, prior, terms, layout, settling
        )

        length, offset = draw_cuts(level_seed, self.link.balances, prior, layout)

        def level(i: Array, log_jump: Array) -> Array:
            cuts = length[i], offset[i]
            return balance(fold(balance_seed, i), cuts, log_jump, prior, terms, layout)

        if self.link.balances:
            log_jump = lax.fori_loop(0, self.link.balances, level, log_jump)
        jump = jumps(log_jump)
        # At so low a hazard ratio, a jump at the ceiling would no longer stand for any larger one.
        possible &= ~((jump > CEILING / 2) & (pace * CEILING < 100)).any()
        change = (jnp.minimum(jump * pace, 30.0) - self.reference) * 4 / (count + 4)
        swept = self._replace(
            coordinates=to_coordinates(log_jump, prior, log_pace, layout, self._certain(terms)),
            reference=self.reference + jnp.where(adapt & jnp.isfinite(change), change, 0.0),
        )
        return swept, jump, possible

    def record(self, seed: Array, jump: Array, reading: Reading) -> tuple[Array, Array]:
        """The draw; and the slots that it needed over those that it had. Above 1 it is NaN."""
        link, layout = self.link, self.layout
        if link.dust:
            base, mass = reading[:2] if layout.prior is None else layout.prior._given({})
            mass = jnp.broadcast_to(mass, link.batch)
            draw = record_process(seed, jump, layout.edges, base, mass, link.dust)
            demand = dust_needed(mass.max(), 0, False) / link.dust / LEEWAY
        else:
            draw, demand = record_grid(jump, layout.edges), jnp.zeros(())
        return jnp.where(demand > 1, jnp.nan, draw).reshape(link.batch + draw.shape[1:]), demand
