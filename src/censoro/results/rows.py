"""What a posterior says of each row of its data: its log likelihood, and a predictive check."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from censoro.data import CensoredOriginData, SurvivalData
from censoro.data.distinct import DistinctRows
from censoro.data.support import check_support
from censoro.errors import ApproximationWarning, ModelError, warn
from censoro.lifetimes import Lifetime, log_likelihood
from censoro.lifetimes.competing import quickly
from censoro.numerics.padding import standard_length
from censoro.numerics.variates import truncated_exponential
from censoro.results.sampled import map_draws

# By default the pointwise log likelihood is left out if it would hold more numbers than this.
MOST_POINTWISE = 50_000_000
# Likewise if it would integrate over a censored origin more often than this.
MOST_INTEGRALS = 100_000


class RowDraws(NamedTuple):
    """Data, and the lifetime of their rows at each draw.

    If `lifetime` is a `Partial`, rows differ by their `covariates` alone. It then serves any choice
    of rows, and its code is shared with other data. Otherwise it is bound to these very rows.
    """

    data: Any  # SurvivalData, or CensoredOriginData with a pair of lifetimes
    draws: Any  # a tree of arrays (chain, draw, ...)
    lifetime: Callable[..., Lifetime]  # from one of them, and the covariates
    stepped: bool  # whether that is a step function
    power: np.ndarray | None = None  # (chain, draw, row) from a scale or a mask, unless always 1
    origins: np.ndarray | None = None  # (chain, draw, row) of censored origins, if recorded
    covariates: tuple[Any, ...] = ()  # arrays (row, ...), or None
    # If these rows are spells cut from the user's: those, and which of them each spell is of.
    given: tuple[SurvivalData, np.ndarray] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws."""
        return jax.tree.leaves(self.draws)[0].shape[:2]

    @property
    def size(self) -> float:
        """How many numbers the pointwise log likelihood holds."""
        return float(self.data._counts.sum() * np.prod(self.shape))

    @property
    def too_many_integrals(self) -> bool:
        """Whether the log likelihood is too slow to give unasked."""
        integrated = isinstance(self.data, CensoredOriginData) and not self.data.lattice
        return integrated and self.size > MOST_INTEGRALS

    @property
    def subjects(self) -> np.ndarray:
        """The row of each subject; of one with several spells, the last."""
        return np.repeat(np.arange(len(self.data)), self.data._counts.astype(np.int64))

    @property
    def spells(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows, each repeated for all that it stands for; and which of `subjects` each is."""
        data, repeats = self.data, self.data.weights.astype(np.int64)
        row = np.repeat(np.arange(len(data)), repeats)
        if getattr(data, "_subject", None) is None:
            return row, np.arange(len(row))
        number, last = data._subject_numbers, np.zeros(len(data), np.int64)
        last[number[data._counts > 0]] = np.flatnonzero(data._counts)
        copy = np.arange(len(row)) - row.searchsorted(row)
        return row, self.subjects.searchsorted(last[number[row]]) + copy

    def by_subject(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """Values (..., spell), combined over the `spells` of each subject."""
        _, subject = self.spells
        if len(subject) == len(self.subjects):
            return values
        order = subject.argsort(kind="stable")
        return combine.reduceat(
            values[..., order], np.flatnonzero(np.diff(subject[order], prepend=-1)), -1
        )

    def obstacle(self, wanted: bool | None) -> str | None:
        """Why the pointwise log likelihood is left out. If it is `wanted`, raises instead."""
        if wanted is None and self.size > MOST_POINTWISE:
            return f"It would take {8e-9 * self.size:.1f} GB. Pass log_likelihood=True to have it."
        if wanted is None and self.too_many_integrals:
            return f"It takes {self.size:,.0f} integrals. Pass log_likelihood=True to have it."
        if not (self.stepped and self.data._exact[self.data.weights > 0].any()):
            return None
        reason = (
            "Under the Dirichlet process an exact time has an atom only because it was observed, "
            "so it cannot be left out or compared with a density. Fit with a finite grid, as in "
            "cs.DirichletPrior(grid=40)."
        )
        if wanted:
            raise ModelError(reason)
        return reason

    def allows_pointwise(self, name: str, wanted: bool | None) -> bool:
        """Whether there is no `obstacle`. Warns of one."""
        if obstacle := self.obstacle(wanted):
            warn(f"The log likelihood of {name!r} is left out. {obstacle}", ApproximationWarning)
        return not obstacle

    def check_fixed_subjects(self) -> None:
        """Refuse to replicate rows that are in the data at some draws only."""
        if (
            self.power is not None
            and (partly := (self.power == 0).any((0, 1)))[self.subjects].any()
        ):
            raise ModelError(
                f"Row {self.subjects[partly[self.subjects]][0]} is masked at some draws and not at "
                "others, so it has no one lifetime to be replicated from. Observe each row once, "
                "and let the latent site choose its lifetime, as in curves[z]."
            )

    def log_likelihood(self) -> np.ndarray:
        """That of each row given its entry, (chain, draw, row), whatever its weight or power."""
        function, position = self._distinct_log_likelihood()
        return map_draws(function, self.draws)[..., position]

    def pointwise(self) -> np.ndarray:
        """What each subject adds to the log posterior, (chain, draw, subject)."""
        row, _ = self.spells
        if self.power is not None:
            values = self.power * np.where(self.power > 0, self.log_likelihood(), 0.0)
            return self.by_subject(values[..., row], np.add)
        function, position = self._distinct_log_likelihood()
        return self.by_subject(map_draws(function, self.draws)[..., position[row]], np.add)

    def totals(self, parts: np.ndarray) -> np.ndarray:
        """The sums of `pointwise` over the rows that `parts` (part, row) marks, by draw."""
        function, position = self._distinct_log_likelihood()
        length = standard_length(int(position.max()) + 1)
        weights = np.stack([np.bincount(position, x, length) for x in parts * self.data.weights])
        return map_draws(Partial(_totals, function, weights), (self.draws, self.power))

    def _distinct_log_likelihood(self) -> tuple[Callable[[Any], jax.Array], np.ndarray]:
        """A function from a draw to the log likelihoods of some rows; and which is each row's."""
        if not isinstance(self.lifetime, Partial):
            rows = np.arange(len(self.data))
            return lambda draw: log_likelihood(self.lifetime(draw), self.data), rows
        check_support(self.data, "log_likelihood")  # which cannot be done once they are traced
        data, covariates, position = DistinctRows.of(self.data, self.covariates)
        absent = dict.fromkeys(data._absent_kinds())  # `jit` takes a dict's keys as static
        return Partial(_log_likelihood, self.lifetime, covariates, data, absent), position

    def surviving(self, times: np.ndarray, group: np.ndarray, seed: int) -> np.ndarray:
        """The share of each group that outlives each time, (chain, draw, 2, group, time).

        First in the data, with each censored time drawn within its interval; then in a replicate.
        A subject outlives a time if it does so in each of its spells, of which the last has no end.
        """
        self.check_fixed_subjects()
        data, (row, subject), count = self.data, self.spells, group.max() + 1
        group = group[self.subjects]
        sizes, until = np.bincount(group), np.where(data._counts > 0, np.inf, data.left)
        reached = np.minimum(times[:, None], until)
        points = np.r_[np.stack([data.entry, data._start, data.right, data.cutoff]), reached]
        inside, later = (points > 0) & (points < np.inf), reached[:, row]

        def one(pair: tuple[Any, jax.Array]) -> jax.Array:
            draw, index = pair
            lifetime = self.lifetime(draw, *self.covariates)
            hazard = -jax.vmap(lifetime.log_survival)(
                np.where(inside, points, points[inside].min())
            )
            hazard = jnp.where(inside, hazard, points)[:, row]
            (entry, start, stop, cutoff), asked = hazard[:4], hazard[4:]
            u = jax.random.uniform(jax.random.fold_in(jax.random.key(seed), index), (2, len(row)))
            alive = truncated_exponential(u[0], stop - start) >= asked - start
            alive = (later < data.right[row]) & (alive | (later <= data._start[row]))
            again = truncated_exponential(u[1], cutoff - entry) >= asked - entry
            again = (later < data.cutoff[row]) & (again | (later <= data.entry[row]))
            both = jnp.stack([alive, again]).astype(float)
            if len(row) > len(group):
                both = jnp.ones((2, len(times), len(group))).at[:, :, subject].min(both)
            return jnp.zeros((2, len(times), count)).at[:, :, group].add(both) / sizes

        shares = map_draws(one, (self.draws, np.arange(np.prod(self.shape)).reshape(self.shape)))
        return shares.swapaxes(-1, -2)


def _log_likelihood(
    lifetime: Partial, covariates: Any, data: SurvivalData, absent: dict[str, None], draw: Any
) -> jax.Array:
    rows = lifetime(draw, *covariates)
    # Each interval of a known cause takes dozens of evaluations.
    return log_likelihood(quickly(rows) if data.causes else rows, data._lacking(frozenset(absent)))


def _totals(function: Callable[[Any], jax.Array], weights: Any, pair: tuple[Any, Any]) -> jax.Array:
    values, power = function(pair[0]), pair[1]
    weights = weights[:, : len(values)] * (1.0 if power is None else power)
    return jnp.where(weights > 0, weights * values, 0.0).sum(-1)
