"""`Lifetime`: the distribution of an event time, and the methods that the likelihood calls.

Throughout this folder S is the survival function, H = -log S the cumulative hazard, h the hazard
and f the density. A *hazard increment* is H(end) - H(start), over an interval or at an atom.
"""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from censoro.errors import ModelError
from censoro.lifetimes.area import area_until
from censoro.lifetimes.inversion import time_at
from censoro.numerics.logspace import is_interior
from censoro.numerics.pytrees import with_sorted_fields

_Method = TypeVar("_Method", bound=Callable[..., Any])


def fields_of(lifetime: Any) -> dict[str, Any]:
    """The fields of a dataclass, or else the attributes, by name."""
    if dataclasses.is_dataclass(lifetime):
        return {field.name: getattr(lifetime, field.name) for field in dataclasses.fields(lifetime)}
    return dict(vars(lifetime))


def _flatten(lifetime: Any) -> tuple[list[tuple[Any, Any]], tuple[str, ...]]:
    fields = fields_of(lifetime)
    children = [(jax.tree_util.GetAttrKey(k), with_sorted_fields(v)) for k, v in fields.items()]
    return children, tuple(fields)


def from_fields(cls: type, names: Iterable[str], values: Iterable[Any]) -> Any:
    """A lifetime with these fields, unchecked: JAX builds them of gradients and placeholders."""
    lifetime: Any = object.__new__(cls)
    for name, value in zip(names, values, strict=True):
        object.__setattr__(lifetime, name, value)
    return lifetime


class _Fallback:
    """A method that gives way to a subclass's field of its name, and to a later base class.

    A dataclass would take a plain inherited method for the default of that field.
    """

    def __init__(self, method: Any) -> None:
        self.method, self.name = method, method.__name__

    def __get__(self, lifetime: Any, cls: type) -> Any:
        if lifetime is None and self.name in inspect.get_annotations(cls):
            raise AttributeError(self.name)
        later = super(Lifetime, cls if lifetime is None else lifetime)
        return getattr(later, self.name, self.method.__get__(lifetime, cls))


def _fallback(method: _Method) -> _Method:
    return cast(_Method, _Fallback(method))


class Lifetime(ABC):
    """The distribution of a positive event time T, defined by its log survival function.

    Write a subclass as a `@dataclass(frozen=True)` that defines `log_survival` and, if it is to
    serve exact times, `log_density`. Every subclass is a JAX pytree whose children are its fields.
    In the methods, `t` is a time and `p` a probability: a number, or an array that broadcasts
    against the fields.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class LinearHazard(cs.Lifetime):
        ...     slope: float
        ...
        ...     def log_survival(self, t):
        ...         return -self.slope * t**2 / 2
        >>> print(f"{LinearHazard(2.0).survival(1.0):.3f} {LinearHazard(2.0).quantile(0.5):.3f}")
        0.368 0.833
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_pytree_with_keys(cls, _flatten, partial(from_fields, cls))

    @abstractmethod
    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t)."""

    def log_density(self, t: ArrayLike) -> Array:
        """The log density of T at t."""
        raise ModelError(
            f"{type(self).__name__} has no density, so it cannot serve exact event times. "
            "Define its log_density, or give each event as an interval."
        )

    def survival(self, t: ArrayLike) -> Array:
        """P(T > t)."""
        return jnp.exp(self.log_survival(t))

    def log_hazard(self, t: ArrayLike) -> Array:
        """The log of the density over the survival function."""
        return self.log_density(t) - self.log_survival(t)

    @_fallback
    def quantile(self, p: ArrayLike) -> Array:
        """The first time t with P(T <= t) >= p; inf if there is none, and NaN for p outside [0, 1].

        It is differentiable where the lifetime is continuous.
        """
        return self._time_at(hazard_at_probability(as_float(p)))

    @_fallback
    def restricted_mean(self, t: ArrayLike) -> Array:
        """The mean of min(T, t), which is the area under S up to t; NaN unless 0 <= t < inf."""
        return area_until(self, self._broadcast(t))

    @_fallback
    def as_distribution(self) -> Distribution:
        """The NumPyro distribution of T, with `log_prob`, `sample`, `cdf` and `icdf`.

        A subject who never has the event has T = inf. A step curve has no `log_prob`.
        """
        from censoro.lifetimes.distribution import LifetimeDistribution

        return LifetimeDistribution(self)

    def _broadcast(self, t: ArrayLike) -> Array:
        """t in the shape and the float type of S(t)."""
        t = as_float(t)
        result = jax.eval_shape(self.log_survival, t)
        return jnp.broadcast_to(t, result.shape).astype(result.dtype)

    def _time_at(self, cumulative_hazard: ArrayLike) -> Array:
        """The first time at which the cumulative hazard reaches this value."""
        return time_at(self, self._broadcast(cumulative_hazard))

    @property
    def _is_step(self) -> bool:
        """Whether S is known to be constant between its `_breaks`."""
        return False

    @property
    def _takes_differences(self) -> bool:
        """Whether the likelihood may find hazard increments by subtraction, for speed."""
        return False

    def _breaks(self) -> list[Array]:
        """Arrays (..., time) of times at which S may not be smooth; by default, its fields'."""
        parts = jax.tree.leaves(list(fields_of(self).values()), lambda x: isinstance(x, Lifetime))
        return [times for part in parts if isinstance(part, Lifetime) for times in part._breaks()]

    @property
    def _has_density(self) -> bool:
        """Whether `log_hazard` can be called. A wrapper should answer for what it wraps."""
        methods = "log_density", "log_hazard"
        return any(getattr(type(self), name) is not getattr(Lifetime, name) for name in methods)

    def _knots(self) -> ArrayLike:
        """The times (knot, 1 or row) at which the density is not smooth."""
        return np.zeros((0, 1))

    def _or_stand_in(self, needed: ArrayLike, t: Array, spare: Array) -> Array:
        """t where its result is needed, and elsewhere a time at which the formulas are safe."""
        return jnp.where(needed, t, spare)

    def _hazard_until(self, t: Array, spare: Array) -> Array:
        """The cumulative hazard, with no call at 0 or infinity, where formulas may be singular."""
        low, high = t <= 0, t == jnp.inf
        inside = -self.log_survival(self._or_stand_in(~(low | high), t, spare))
        return jnp.where(low, 0.0, jnp.where(high, jnp.inf, inside))

    def _log_hazard_since(self, t: Array, entry: ArrayLike) -> Array:
        """`log_hazard` for a subject who came under observation at `entry`."""
        return self.log_hazard(t)

    def _increment_at(self, t: Array, entry: ArrayLike) -> Array | None:
        """The hazard increment z of the atom that holds an event at exactly t; None if always 0.

        Where z > 0, `log_hazard` is log(P(T = t) / S(t)) = log(exp(z) - 1), up to a term that no
        wrapper changes.
        """
        return None

    def _log_hazard_between(self, start: ArrayLike, end: ArrayLike, width: ArrayLike) -> Array:
        """log(H(end) - H(start)) for the cumulative hazard H = -log S.

        `width` is end - start, which the caller knows more accurately than a subtraction would
        give it. The result is -inf for a width of 0, and otherwise +inf for an infinite end.
        """
        start, end, width = jnp.broadcast_arrays(*map(as_float, (start, end, width)))
        spare = stand_in(jnp.stack([start, end]))
        before, after = self._hazard_until(start, spare), self._hazard_until(end, spare)
        certain = (width > 0) & (after == jnp.inf)
        impossible = (width <= 0) | (after <= before)
        hazard = jnp.where(certain | impossible, 1.0, after - before)
        return jnp.where(certain, jnp.inf, jnp.where(impossible, -jnp.inf, jnp.log(hazard)))


def as_float(values: Any) -> Array:
    """Numbers, a list or a column as a JAX array of floats."""
    if not isinstance(values, jax.Array | float | list | tuple):
        values = np.asarray(values, float) if np.ndim(values) else float(values)
    # Left to itself, JAX keeps the float64 of a NumPy array that compiled code has held as such.
    array = jnp.asarray(values, float if isinstance(values, np.ndarray) else None)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def is_time_zero(t: ArrayLike) -> bool:
    """Whether t is the plain number 0.0, for which a formula can be shortened while tracing."""
    return isinstance(t, float) and t == 0


def hazard_at_probability(p: Array) -> Array:
    """The cumulative hazard at which P(T <= t) is p; NaN for p outside [0, 1]."""
    hazard = jnp.where(p == 1, jnp.inf, -jnp.log1p(-jnp.where(p == 1, 0.0, p)))
    return jnp.where(p < 0, jnp.nan, hazard)


def stand_in(times: Array) -> Array:
    """A time to evaluate where the result is discarded: the earliest positive one, or else 1.

    One of the times in use is on the scale of the lifetime, where a constant might overflow.
    """
    times = jax.lax.stop_gradient(times)
    earliest = jnp.min(times, where=times > 0, initial=jnp.inf)
    return jnp.where(is_interior(earliest), earliest, 1.0)
