"""How an effect acts on a baseline: what the wrappers share.

In a transformation model (Zeng and Lin, 2007) the cumulative hazard is a function of the
baseline's, H(t) = G(H0(t)). The hazard ratio at H0 = x is r = G'(x). For each model here, the
increment G(x + z) - G(x) depends on x only through r, and is called g(r, z):

    Model                 G(x)                         g(r, z)
    proportional hazards  exp(b) x                     r z
    proportional odds     log(1 + exp(b) (e^x - 1))    log(1 + r (e^z - 1))
    cure fraction c       -log(c + (1 - c) e^-x)       -log(1 - r (1 - e^-z))

So no increment is found by subtraction, G(x) = g(G'(0), x), and g(1 / r, .) inverts g(r, .).
`_log_hazard_ratio` is log r, and `_transformed_increment` is g.
"""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from censoro.errors import ModelError
from censoro.lifetimes.base import Lifetime, as_float, stand_in
from censoro.lifetimes.cdf import as_lifetime
from censoro.lifetimes.parameters import checked, describe, is_prior
from censoro.numerics.logspace import exp_or_inf
from censoro.numerics.scaled import Scaled

# Beyond this hazard increment z, exp(-z) is lost against 1 in any float.
SATURATED = 60.0


@dataclass(frozen=True, eq=False, repr=False)
class Wrapper(Lifetime):
    """A baseline and one effect on it: a number, or an array that broadcasts against the rows."""

    baseline: Any
    _constraint: ClassVar[constraints.Constraint] = constraints.real

    def __post_init__(self) -> None:
        name = type(self).__name__
        object.__setattr__(self, "baseline", as_lifetime(self.baseline, f"The baseline of {name}"))
        label = f"The {self._field} of {name}"
        if is_prior(effect := getattr(self, self._field)):
            raise ModelError(f"{label} must be a value, not a prior. Draw it with numpyro.sample.")
        object.__setattr__(self, self._field, checked(label, effect, self._constraint))

    def __repr__(self) -> str:
        effect = describe(getattr(self, self._field))
        return f"{type(self).__name__}({self.baseline!r}, {self._field}={effect})"

    @property
    def _field(self) -> str:
        return dataclasses.fields(self)[1].name

    @property
    def _effect(self) -> Array:
        return as_float(getattr(self, self._field))

    @property
    def _has_density(self) -> bool:
        return self.baseline._has_density

    @property
    def _is_step(self) -> bool:
        return self.baseline._is_step

    @property
    def _takes_differences(self) -> bool:
        return self.baseline._takes_differences

    def _knots(self) -> ArrayLike:
        return self.baseline._knots()

    def _or_stand_in(self, needed: ArrayLike, t: Array, spare: Array) -> Array:
        return self.baseline._or_stand_in(needed, t, spare)

    def log_hazard(self, t: ArrayLike) -> Array:
        """The log of the density over the survival function."""
        return self._log_hazard_since(as_float(t), 0.0)

    def log_density(self, t: ArrayLike) -> Array:
        """The log density of T at t."""
        log_survival = self.log_survival(t)
        return jnp.where(log_survival == -jnp.inf, -jnp.inf, self.log_hazard(t) + log_survival)


class TransformationModel(Wrapper):
    """A wrapper with H(t) = G(H0(t)). In its methods, `hazard` is x and `increment` is z."""

    @abstractmethod
    def _log_hazard_ratio(self, hazard: ArrayLike) -> Array:
        """The log hazard ratio where the baseline's cumulative hazard is `hazard`."""

    @staticmethod
    @abstractmethod
    def _transformed_increment(log_ratio: Array, increment: Array) -> Array:
        """g(r, z), from log r and z."""

    @abstractmethod
    def _typical_log_hazard_ratio(self) -> Array:
        """A typical log hazard ratio, which a sampled baseline offsets to fit the same data."""

    def _log_never(self) -> ArrayLike:
        """log S where the baseline's S is 0."""
        return -jnp.inf

    def _transformed(self, hazard: Array) -> Array:
        """G(x)."""
        return self._transformed_increment(self._log_hazard_ratio(0.0), hazard)

    def _log_transformed_increment(self, log_ratio: Array, log_increment: Array) -> Array:
        """log g(r, z), from log r and log z. g is linear in a tiny z, and in a tiny r."""
        tiny = log_increment + jnp.maximum(log_ratio, 0.0) < -SATURATED / 2
        excess = jnp.minimum(log_ratio + SATURATED, 0.0)
        increment = jnp.exp(jnp.where(tiny, 0.0, jnp.minimum(log_increment, SATURATED)))
        transformed = self._transformed_increment(jnp.maximum(log_ratio, -SATURATED), increment)
        return jnp.where(tiny, log_increment + log_ratio, jnp.log(transformed) + excess)

    def _baseline_hazard(self, t: Array) -> Array:
        """The baseline's cumulative hazard, with no call at 0, where formulas may be singular."""
        inside = self._or_stand_in(t > 0, t, stand_in(t))
        return jnp.where(t > 0, -self.baseline.log_survival(inside), 0.0)

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""
        hazard = -self.baseline.log_survival(t)
        ended = hazard == jnp.inf
        transformed = self._transformed(jnp.where(ended, 0.0, hazard))
        return jnp.where(ended, self._log_never(), -transformed)

    def _log_hazard_since(self, t: Array, entry: ArrayLike) -> Array:
        hazard, atom = self._baseline_hazard(t), self.baseline._increment_at(t, entry)
        log_ratio = self._log_hazard_ratio(hazard)
        if atom is not None:
            # At an atom the ratio is (e^g - 1) / (e^z - 1) = e^(g - z) (1 - e^-g) / (1 - e^-z).
            z, log_r = jnp.where(atom > 0, atom, 1.0), self._log_hazard_ratio(_before(hazard, atom))
            log_g = self._log_transformed_increment(log_r, jnp.log(z))
            chances = Scaled.event_probability(log_g) / Scaled.event_probability(jnp.log(z))
            log_odds_ratio = (self._transformed_increment(log_r, z) - z) + chances.log()
            log_ratio = jnp.where(atom > 0, log_odds_ratio, log_ratio)
        return self.baseline._log_hazard_since(t, entry) + log_ratio

    def _increment_at(self, t: Array, entry: ArrayLike) -> Array | None:
        if (increment := self.baseline._increment_at(t, entry)) is None:
            return None
        log_ratio = self._log_hazard_ratio(_before(self._baseline_hazard(t), increment))
        return self._transformed_increment(log_ratio, increment)

    def _hazard_until(self, t: Array, spare: Array) -> Array:
        # In logs, since the effect can bring a baseline's hazard back into the float range.
        return exp_or_inf(self._log_hazard_between(0.0, t, t))

    def _log_hazard_between(self, start: ArrayLike, end: ArrayLike, width: ArrayLike) -> Array:
        log_increment = self.baseline._log_hazard_between(start, end, width)
        log_ratio = self._log_hazard_ratio(self._baseline_hazard(as_float(start)))
        edge = (log_increment == -jnp.inf) | (as_float(end) == jnp.inf)
        inside = self._log_transformed_increment(log_ratio, jnp.where(edge, 0.0, log_increment))
        return jnp.where(edge, log_increment, inside)


def _before(hazard: Array, increment: Array) -> Array:
    """A cumulative hazard without its last increment, which rounding may not make negative."""
    return jnp.where(hazard < increment, 0.0, hazard - increment)
