"""The sampler of an origin and a duration on grids, with the origins summed out (`terms.py`).

It has no latent data, so its cost follows the distinct rows. A sweep updates each curve's base and
mass, and then each curve's cells (`cells.py`), all by Metropolis steps on the posterior itself.

The parameters move with the cells' probabilities p held, under the Dirichlet density

    Gamma(M) prod p^a / Gamma(a),    a = M G0(cell),

which is that of y = log(p / the largest p). But a cell that is all but empty has a y of about
-1 / a, and would pin the parameters. So where y is below a limit L that the data cannot see,
a (L - y) is held instead, which multiplies the density by 1 / a. This sampler is new here.

Under cutoffs the chain holds only the cells that can be observed, and p is conditional on those.
`cutoffs.py` draws the rest.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from censoro.lifetimes.curves import Base
from censoro.numerics.arrays import log_gamma, running_log_total
from censoro.numerics.logspace import log_softplus
from censoro.numerics.variates import fold, split, uniform
from censoro.priors import DirichletPrior
from censoro.priors.bijection import grid_draw, store
from censoro.sampling.origins.cells import update_cells
from censoro.sampling.origins.cutoffs import draw_unobservable, whole_curve
from censoro.sampling.origins.terms import OriginTerms
from censoro.sampling.parameters.metropolis import (
    Parameters,
    base_and_mass,
    constrain,
    log_posterior,
    start_parameters,
    walk,
)

NAMES = "origin", "duration"
# Metropolis steps on each curve's parameters in a sweep.
STEPS = 4
# The limit L lies where a cell would hold this many of all subjects.
UNSEEN = 0.1


class OriginState(NamedTuple):
    """One chain. Each field has an entry for the origin, and one for the duration."""

    log_probability: Array  # (2, cell), padded with -inf
    parameters: tuple[Parameters, ...]
    shares: tuple[Array, ...]  # at those parameters
    unobservable: Array | None = None  # (2, cell) under cutoffs, from `draw_unobservable`

    @property
    def overflow(self) -> Array:
        """A grid always has room."""
        return jnp.zeros(())


class OriginSampler(NamedTuple):
    """All that stays fixed while chains run. The priors' edges are in the terms."""

    priors: tuple[DirichletPrior, ...]
    terms: OriginTerms

    @property
    def size(self) -> int:
        """The number of slots in a draw."""
        return int(self._cells.sum())

    @property
    def _cells(self) -> np.ndarray:
        return np.array([len(one.edges) - 1 for one in self.terms.factors], np.int32)

    @property
    def _held(self) -> Any:
        """How many of each curve's cells the chain holds."""
        if not self.terms.truncated:
            return self._cells
        return jnp.array([one.observable for one in self.terms.factors])

    def start(self, rng_key: Array, seed: Array) -> OriginState:
        """A dispersed state: the cells' probabilities are random, and tilted either way."""
        width, cells = self.terms.width, self._held[:, None]
        u, index = uniform(seed, 2, width + 1), np.arange(width)
        logs = jnp.log(-jnp.log(u[:, 1:])) + 6 * (u[:, :1] - 0.5) * index / cells
        parameters, shares = [], []
        for part, (prior, factors) in enumerate(zip(self.priors, self.terms.factors, strict=True)):
            parameters.append(start_parameters(jax.random.fold_in(rng_key, part), prior))
            shares.append(factors.shares(base_and_mass(parameters[-1].position, prior)[0]))
        logs = jax.nn.log_softmax(jnp.where(index < cells, logs, -jnp.inf))
        unobservable = jnp.zeros_like(logs) if self.terms.truncated else None
        return OriginState(logs, tuple(parameters), tuple(shares), unobservable)

    def sweep(self, seed: Array, state: OriginState, adapt: Array) -> OriginState:
        """One sweep. The parameters' proposals are tuned while `adapt`."""
        terms, (parameter_seed, cell_seed) = self.terms, split(seed, 2)
        log_masses = []
        for part, prior in enumerate(self.priors):
            if prior._hyperpriors:
                state = self._update_parameters(fold(parameter_seed, part), state, part, adapt)
            given = base_and_mass(state.parameters[part].position, prior)
            log_masses.append(self._log_masses(part, *given))
        masses = jnp.exp(jnp.stack(log_masses))

        def update(part: Array, logs: Array) -> Array:
            def coefficients(own: int) -> tuple[Array, Array]:
                mine, other = terms.factors[own], terms.factors[1 - own]
                given = terms.weight * other.values(state.shares[1 - own], logs[1 - own])
                return mine.slot, given * state.shares[own][mine.share]

            slot, coefficient = lax.cond(part, lambda: coefficients(1), lambda: coefficients(0))
            own = logs[part], masses[part], jnp.asarray(self._held)[part]
            by_cell = terms.by_cell(slot, coefficient)
            return logs.at[part].set(
                update_cells(fold(cell_seed, part), *own, by_cell, terms.subjects, terms.truncated)
            )

        logs = lax.fori_loop(jnp.int32(0), jnp.int32(2), update, state.log_probability)
        if terms.truncated:
            masses = jnp.where(np.arange(terms.width) < self._cells[:, None], masses, 0.0)
            state = state._replace(
                unobservable=draw_unobservable(fold(seed, 2), masses, self._held)
            )
        return state._replace(log_probability=logs)

    def _log_masses(self, part: int, base: Base, mass: Array) -> Array:
        """log M G0(cell), padded with 0."""
        logs = jnp.log(mass) + self.terms.factors[part].log_chances(base)
        return jnp.pad(logs, (0, self.terms.width - len(logs)))

    def _update_parameters(
        self, seed: Array, state: OriginState, part: int, adapt: Array
    ) -> OriginState:
        prior, terms, cells = self.priors[part], self.terms, self._cells[part]
        factors, logs = terms.factors[part], state.log_probability
        given = terms.weight * terms.factors[1 - part].values(
            state.shares[1 - part], logs[1 - part]
        )
        subjects = jnp.maximum(terms.subjects, 0).sum()
        limit = logs[part].max() + jnp.log(UNSEEN / (1 + subjects))
        small, position = logs[part] < limit, state.parameters[part].position
        before = self._log_masses(part, *base_and_mass(position, prior))

        def log_density(base: Base, mass: Array, log_probability: Array, shares: Array) -> Array:
            log_masses = self._log_masses(part, base, mass)
            masses = jnp.exp(log_masses)
            each = masses * log_probability + ~small * log_masses - log_gamma(1 + masses)
            if factors.observable is not None:
                held = np.arange(terms.width) < factors.observable
                each, masses = jnp.where(held, each, 0.0), jnp.where(held, masses, 0.0)
            total = masses[:cells].sum()
            dirichlet = each[:cells].sum() + log_gamma(1 + total) - jnp.log(total)
            return dirichlet + terms.log_likelihood(given * factors.values(shares, log_probability))

        def scored(position: Array, log_probability: Array, shares: Array) -> tuple[Array, Any]:
            score = partial(log_density, log_probability=log_probability, shares=shares)
            return log_posterior(position, prior, score), (log_probability, shares)

        def evaluate(position: Array) -> tuple[Array, Any]:
            base, mass = base_and_mass(position, prior)
            ratio = jnp.exp(before - self._log_masses(part, base, mass))
            moved = jnp.where(small, limit + (logs[part] - limit) * ratio, logs[part])
            shares = factors.shares(base) if prior._random_base else state.shares[part]
            return scored(position, jax.nn.log_softmax(moved), shares)

        start = scored(position, logs[part], state.shares[part])
        parameters, (log_probability, shares) = walk(
            seed, state.parameters[part], evaluate, start, adapt, jnp.ones(STEPS, bool)
        )

        def replaced(pair: tuple, new: object) -> tuple:
            return (*pair[:part], new, *pair[part + 1 :])

        return state._replace(
            log_probability=logs.at[part].set(log_probability),
            parameters=replaced(state.parameters, parameters),
            shares=replaced(state.shares, shares),
        )

    def sites(self, state: OriginState) -> dict[str, Array]:
        """The draw of each curve (cell, 2), and of its random parameters, as `fit` names them."""
        sites = {}
        for part, (name, prior) in enumerate(zip(NAMES, self.priors, strict=True)):
            logs = state.log_probability[part, : self._cells[part]]
            if state.unobservable is None:
                odds = logs[:-1] - running_log_total(logs[:0:-1])[:0:-1]
            else:
                odds = whole_curve(logs, state.unobservable[part, : len(logs)], self._held[part])
            increment, _ = store(log_softplus(odds))
            sites[name] = grid_draw(self.terms.factors[part].edges[1:], increment)
            values = constrain(state.parameters[part].position, prior)
            sites |= {f"{name}_{key}": value for key, value in values.items()}
        return sites
