"""What a posterior says of each row of its data: its log likelihood, and a predictive check."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from censoro.data import CensoredOriginData
from censoro.errors import ModelError
from censoro.lifetimes import Lifetime, log_likelihood
from censoro.posterior.containers import by_number
from censoro.posterior.sampled import map_draws
from censoro.sampling.variates import truncated_exponential

if TYPE_CHECKING:
    import xarray as xr

# By default the pointwise log likelihood is left out if it would hold more numbers than this.
MOST_POINTWISE = 50_000_000
# Likewise if it would integrate over a censored origin more often than this.
MOST_INTEGRALS = 100_000


class RowDraws(NamedTuple):
    """Data, and the lifetime of their rows at each draw."""

    data: Any  # SurvivalData, or CensoredOriginData with a pair of lifetimes
    draws: Any  # a tree of arrays (chain, draw, ...)
    lifetime: Callable[[Any], Lifetime]  # at one of them
    stepped: bool  # whether that is a step function

    @property
    def subjects(self) -> np.ndarray:
        """The row of each subject."""
        return np.repeat(np.arange(len(self.data)), self.data.weights.astype(np.int64))

    def obstacle(self, wanted: bool | None) -> str | None:
        """Why the pointwise log likelihood is left out. If it is `wanted`, raises instead."""
        size = self.data.weights.sum() * np.prod(jax.tree.leaves(self.draws)[0].shape[:2])
        if wanted is None and size > MOST_POINTWISE:
            return f"It would take {8e-9 * size:.1f} GB. Pass log_likelihood=True to have it."
        integrated = isinstance(self.data, CensoredOriginData) and not self.data.lattice
        if wanted is None and integrated and size > MOST_INTEGRALS:
            return f"It takes {size:,.0f} integrals. Pass log_likelihood=True to have it."
        if not (self.stepped and self.data._exact[self.data.weights > 0].any()):
            return None
        reason = (
            "Under the exact process an exact time has an atom only because it was observed, so "
            "it cannot be left out or compared with a density. Fit with a finite grid, as in "
            "cs.DirichletPrior(grid=40)."
        )
        if wanted:
            raise ModelError(reason)
        return reason

    def columns(self, prefix: str = "") -> dict[str, xr.DataArray]:
        """The data, by row."""
        table = self.data.to_frame().select_dtypes("number")
        return {prefix + k: by_number(v.to_numpy(), [f"{prefix}row"]) for k, v in table.items()}

    def pointwise(self, dimension: str = "subject") -> xr.DataArray:
        """Each subject's log likelihood given its entry, (chain, draw, subject)."""
        values = map_draws(lambda draw: log_likelihood(self.lifetime(draw), self.data), self.draws)
        return by_number(values[..., self.subjects], ["chain", "draw", dimension])

    def surviving(self, times: np.ndarray, group: np.ndarray, seed: int) -> np.ndarray:
        """The share of each group that outlives each time, (chain, draw, 2, group, time).

        First in the data, with each censored time drawn within its interval; then in a replicate.
        """
        if isinstance(self.data, CensoredOriginData):
            raise ModelError("predictive_check does not cover data with a censored origin.")
        data, row, count = self.data, self.subjects, group.max() + 1
        sizes = np.bincount(group[row])
        ends = np.stack([data.entry, data._start, data.right])
        points = np.r_[ends, np.broadcast_to(times[:, None], (len(times), len(data)))]
        inside, later = (points > 0) & (points < np.inf), times[:, None]

        def one(pair: tuple[Any, jax.Array]) -> jax.Array:
            draw, index = pair
            hazard = -self.lifetime(draw).log_survival(
                np.where(inside, points, points[inside].min())
            )
            hazard = jnp.where(inside, hazard, points)[:, row]
            (entry, start, stop), asked = hazard[:3], hazard[3:]
            u = jax.random.uniform(jax.random.fold_in(jax.random.key(seed), index), (2, len(row)))
            alive = truncated_exponential(u[0], stop - start) >= asked - start
            alive = (later < data.right[row]) & (alive | (later <= data._start[row]))
            again = (-jnp.log1p(-u[1]) >= asked - entry) | (later <= data.entry[row])
            both = jnp.stack([alive, again]).astype(float)
            return jnp.zeros((2, len(times), count)).at[:, :, group[row]].add(both) / sizes

        shape = jax.tree.leaves(self.draws)[0].shape[:2]
        shares = map_draws(one, (self.draws, np.arange(np.prod(shape)).reshape(shape)))
        return shares.swapaxes(-1, -2)
