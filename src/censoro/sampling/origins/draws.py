"""What follows from draws of both curves: each row's likelihood, and its origin."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from censoro.data import CensoredOriginData
from censoro.numerics.arrays import running_total
from censoro.numerics.logspace import log1mexp
from censoro.sampling.origins.sampler import NAMES, OriginSampler
from censoro.sampling.origins.terms import LEAST_LOG_CHANCE, OriginTerms

CHECKED_DRAWS = 30
# A cell with less probability than this has nothing to do with the data.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class OriginDraws:
    """A run's draws, with terms that have twice the nodes of those it sampled with."""

    data: CensoredOriginData  # the distinct rows
    finer: OriginSampler
    strips: np.ndarray  # (2, term) the limits of the origins that each term stands for
    sites: dict[str, np.ndarray]  # (chain, draw, ...)
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return self.sites[NAMES[0]].shape[:2]

    def spread(self, count: int) -> np.ndarray:
        """So many draws, evenly spread and counted through all chains."""
        return np.linspace(0, np.prod(self.shape) - 1, count).astype(int)

    def _terms(self, chosen: np.ndarray, terms: OriginTerms) -> Iterator[np.ndarray]:
        with jax.enable_x64(True):
            sampler = jax.device_put(self.finer._replace(terms=terms))
        for number in chosen:
            draw = {name: one[divmod(number, self.shape[1])] for name, one in self.sites.items()}
            with jax.enable_x64(True):
                values = np.asarray(_term_values(sampler, draw))
            yield values

    def log_likelihoods(self, chosen: np.ndarray, terms: OriginTerms | None = None) -> np.ndarray:
        """Of each distinct row, given its end by its cutoff, at the `chosen` draws: (draw, row)."""
        terms, (rows, divisor) = terms or self.finer.terms, self.data._with_cutoff_rows
        sums = [np.bincount(terms.row, one, len(rows)) for one in self._terms(chosen, terms)]
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(sums)
            return logs if divisor is None else logs[:, : len(self.data)] - logs[:, divisor]

    def error(self, sampled: OriginTerms) -> float:
        """How far the `sampled` terms can have moved a posterior mean, in posterior sds.

        An error e in the log likelihood moves the mean of z by Cov(e, z), which is at most
        sd(e) sd(z). It is NaN if the data lie where the base has next to no probability.
        """
        chosen, counted = self.spread(CHECKED_DRAWS), self.data.weights > 0
        finer, own = (self.log_likelihoods(chosen, one)[:, counted] for one in (None, sampled))
        if not (np.isfinite(finer).all() and np.isfinite(own).all()):
            return np.nan
        return float(((finer - own) @ self.data.weights[counted]).std())

    def origins(self, chosen: np.ndarray, rows: np.ndarray, earliest: bool = False) -> np.ndarray:
        """The origin (draw, row) of a subject in each of the `rows`, or the `earliest` of all.

        A term is drawn in proportion to its value, and then a time that it stands for.
        """
        rng, term_row = np.random.default_rng(self.seed), self.finer.terms.row
        first, stop = (term_row.searchsorted(rows, side) for side in ("left", "right"))
        origins = np.empty((len(chosen), len(rows)))
        subjects = np.maximum(self.data.weights[rows], 1) if earliest else 1
        for i, values in enumerate(self._terms(chosen, self.finer.terms)):
            totals = np.bincount(term_row, values)[term_row]
            cumulative = np.append(0.0, (values / np.where(totals > 0, totals, 1)).cumsum())
            level = cumulative[first] + rng.beta(1, subjects, len(rows))
            low, high = self.strips[:, (cumulative.searchsorted(level) - 1).clip(first, stop - 1)]
            length = np.subtract(high, low, np.zeros(len(rows)), where=low < np.inf)
            origins[i] = low + length * rng.random(len(rows))
        return origins


@jax.jit
def _term_values(sampler: OriginSampler, draw: dict[str, Any]) -> jax.Array:
    """NaN if a cell has a probability that the base, as it was sampled, cannot account for."""
    terms, values = sampler.terms, sampler.terms.weight
    for name, prior, factors in zip(NAMES, sampler.priors, terms.factors, strict=True):
        base, _ = prior._given({key: draw[f"{name}_{key}"] for key in prior._hyperpriors})
        increment = draw[name][:, 1]
        logs = log1mexp(increment) - running_total(increment)[:-1]
        if factors.observable is not None:  # which changes no ratio of a row to its cutoff's
            logs = jax.nn.log_softmax(logs, where=np.arange(len(logs)) < factors.observable)
        beyond_base = (factors.log_chances(base) <= LEAST_LOG_CHANCE) & (logs > np.log(NEGLIGIBLE))
        logs = jnp.where(beyond_base, jnp.nan, logs)
        logs = jnp.pad(logs, (0, terms.width - len(logs)), constant_values=-jnp.inf)
        values *= factors.values(factors.shares(base), logs)
    return values
