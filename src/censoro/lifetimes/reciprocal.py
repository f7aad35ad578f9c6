"""A base in reversed time."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from censoro.lifetimes.base import Lifetime, as_float
from censoro.lifetimes.parametric import Family
from censoro.numerics.logspace import log1mexp, log_event_probability


@dataclass(frozen=True, eq=False)
class Reciprocal(Lifetime):
    """The lifetime of 1 / T, whose survival function at t is P(T < 1 / t)."""

    forward: Any  # a family, whose parameters may have priors, or a NumPyro distribution's lifetime

    @property
    def parameters(self) -> dict[str, Any]:
        """Those of T."""
        return self.forward.parameters

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(1 / T > t)."""
        time = 1 / as_float(t)
        if isinstance(self.forward, Family):
            return log_event_probability(self.forward.log_cumulative_hazard(time))
        return log1mexp(-self.forward.log_survival(time))

    def log_density(self, t: ArrayLike) -> Array:
        """The log density of 1 / T at t."""
        t = as_float(t)
        return self.forward.log_density(1 / t) - 2 * jnp.log(t)

    def _time_at(self, cumulative_hazard: ArrayLike) -> Array:
        return 1 / self.forward._time_at(-log1mexp(as_float(cumulative_hazard)))
