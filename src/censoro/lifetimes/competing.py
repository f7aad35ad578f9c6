"""Competing risks, by their cause-specific hazards (Prentice et al. 1978).

With a hazard h_k for each cause, and S = exp(-sum H_k), an event of cause k at t has the density
h_k(t) S(t). So a row has the likelihood of any event, times the chance of its cause given that
event: h_k / sum h for an exact time, 1 if the cause is unknown, and for an interval

    the integral over (start, right] of S dH_k, over the sum of those integrals.

That integral is found on short pieces of the interval. If the hazards kept their proportions within
piece m, where they grow by z_km and by z_m in all, it would be

    the sum over m of S(the piece's start) z_km (1 - exp(-z_m)) / z_m.

The error falls as the square of the pieces' length, so Richardson's extrapolation from half as many
pieces removes most of it. The rule needs no density, so it serves curves with corners or steps.
"""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from censoro.data import SurvivalData
from censoro.data.labels import UNKNOWN, position_of_cause
from censoro.errors import ModelError
from censoro.lifetimes.base import Lifetime, as_float, stand_in
from censoro.lifetimes.cdf import as_lifetime
from censoro.lifetimes.rows import (
    RowHazards,
    cumulative_hazards,
    exact_log_hazard,
    from_hazards,
    row_hazards,
)
from censoro.numerics.logspace import log_sum

# Pieces are of equal length in this root of time, since a hazard may be singular at 0.
ROOT = 4
# Stands for an infinite cumulative hazard, so that a difference of two is not NaN.
_ENDED = 1e15
# Below this a piece's increment z is tiny, and (1 - exp(-z)) / z is 1 - z / 2.
_TINY = 1e-6


@jax.tree_util.register_static
@dataclass(frozen=True)
class Pieces:
    """How many pieces an interval is cut into. The number is even, and is compiled in."""

    count: int


@dataclass(frozen=True, eq=False, repr=False)
class CompetingRisks(Lifetime):
    """The time to the first of several causes, each with its own cause-specific hazard.

    As a lifetime it is that of any event. For data with a `cause`, `observe` and `log_likelihood`
    also use each event's cause. No independence of latent times is assumed: only the hazards enter.

    Args:
        lifetimes: By cause, a lifetime whose hazard is that cause's. Its own survival function is
            not 1 minus the cause's incidence.

    Example:
        >>> relapse, death = cs.Exponential(0.3), cs.Exponential(0.1)
        >>> risks = cs.CompetingRisks({"relapse": relapse, "death": death})
        >>> print(f"{risks.survival(2.0):.3f} {risks.incidence(2.0, 'relapse'):.3f}")
        0.449 0.413
    """

    lifetimes: Mapping[Hashable, Any]
    _pieces: Pieces = dataclasses.field(default=Pieces(32), kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.lifetimes, Mapping) or not self.lifetimes:
            raise ModelError(
                "CompetingRisks takes a dict from each cause to its lifetime, such as "
                "{'relapse': cs.Weibull(2.0, 1.5), 'death': cs.Exponential(0.1)}."
            )
        own = {k: as_lifetime(v, f"The cause {k!r}") for k, v in self.lifetimes.items()}
        object.__setattr__(self, "lifetimes", own)

    def __repr__(self) -> str:
        return f"CompetingRisks({self.lifetimes!r})"

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t), for an event of any cause."""
        return self._each(lambda part: part.log_survival(t)).sum(0)

    def log_hazard(self, t: ArrayLike) -> Array:
        """The log of the sum of the causes' hazards."""
        return self._log_hazard_since(as_float(t), 0.0)

    def log_density(self, t: ArrayLike) -> Array:
        """The log density of T at t."""
        log_survival = self.log_survival(t)
        return jnp.where(log_survival == -jnp.inf, -jnp.inf, self.log_hazard(t) + log_survival)

    def incidence(self, t: ArrayLike, cause: Hashable) -> Array:
        """The cumulative incidence P(T <= t, and the event is of that cause), for a finite t."""
        position, t = position_of_cause(tuple(self.lifetimes), cause), self._broadcast(t)
        zero = jnp.zeros_like(t)
        log_within = self._each(lambda part: part._log_hazard_between(zero, t, t))
        share = jnp.exp(self._log_shares(zero, t, log_within, 4 * self._pieces.count)[position])
        return jnp.where(t < jnp.inf, -jnp.expm1(self.log_survival(t)) * share, jnp.nan)

    def _each(self, function: Any) -> Array:
        """A function of each cause's lifetime, (cause, ...)."""
        return jnp.stack(jnp.broadcast_arrays(*map(function, self.lifetimes.values())))

    @property
    def _has_density(self) -> bool:
        return all(part._has_density for part in self.lifetimes.values())

    @property
    def _is_step(self) -> bool:
        return all(part._is_step for part in self.lifetimes.values())

    @property
    def _takes_differences(self) -> bool:
        return all(part._takes_differences for part in self.lifetimes.values())

    def _knots(self) -> Array:
        knots = [as_float(part._knots()) for part in self.lifetimes.values()]
        rows = max(one.shape[1] for one in knots)
        return jnp.concatenate([jnp.broadcast_to(one, (len(one), rows)) for one in knots])

    def _log_hazard_since(self, t: Array, entry: ArrayLike) -> Array:
        return log_sum(self._each(lambda part: part._log_hazard_since(t, entry)))

    def _log_hazard_between(self, start: ArrayLike, end: ArrayLike, width: ArrayLike) -> Array:
        return log_sum(self._each(lambda part: part._log_hazard_between(start, end, width)))

    def _log_shares(self, start: Array, stop: Array, log_within: Array, pieces: int) -> Array:
        """The log chance (cause, ...) of each cause, given an event in (start, stop].

        `log_within` holds the causes' log hazard increments over it. They are known to full
        precision, so the pieces are needed only for the mean of S under each cause's hazard.
        """
        stop = jnp.where(stop < jnp.inf, stop, start)
        steps = np.linspace(0, 1, pieces + 1, dtype=start.dtype)[1:-1].reshape(
            -1, *[1] * start.ndim
        )
        low, high = jax.lax.stop_gradient((start, stop))
        low, high = low ** (1 / ROOT), high ** (1 / ROOT)
        inner = jnp.clip((low + (high - low) * steps) ** ROOT, start, stop)
        times = jnp.concatenate([start[None], inner, stop[None]])
        shape = (len(times), *log_within.shape[1:])

        def hazards(part: Lifetime) -> Array:
            own = jnp.moveaxis(jnp.minimum(cumulative_hazards(part, times), _ENDED), 0, -1)
            return jnp.moveaxis(jnp.broadcast_to(own, (*shape[1:], shape[0])), -1, 0)

        hazard = self._each(hazards)
        fine, coarse = (_log_mean_survival(one) for one in (hazard, hazard[:, ::2]))
        weights = jnp.minimum(log_within, np.log(_ENDED)) + (4 * fine - coarse) / 3
        total = log_sum(weights)
        return weights - jnp.where(total > -jnp.inf, total, 0.0)


def _log_mean_survival(hazard: Array) -> Array:
    """The log of the mean of S / S(start) under each dH_k, from H (cause, point, ...)."""
    increment = jnp.maximum(jnp.diff(hazard, axis=1), 0.0)
    total, before = increment.sum(0), (hazard[:, :-1] - hazard[:, :1]).sum(0)
    large = jnp.where(total > _TINY, total, 1.0)
    mean = jnp.exp(-before) * jnp.where(total > _TINY, -jnp.expm1(-large) / large, 1 - total / 2)
    weighted, whole = (increment * mean).sum(1), increment.sum(1)
    # A cause's increments may round to 0, and its events are then taken to be spread evenly.
    resolved = weighted > jnp.finfo(weighted.dtype).tiny ** 0.5
    fallback = jnp.where(whole > 0, jnp.finfo(weighted.dtype).tiny ** 0.5, mean.mean(0))
    return jnp.log(jnp.where(resolved, weighted / jnp.where(resolved, whole, 1.0), fallback))


def check_causes(lifetime: Lifetime, data: SurvivalData) -> None:
    """Refuse a lifetime that has no hazard for some cause of the data."""
    if data.causes and not isinstance(lifetime, CompetingRisks):
        raise ModelError(
            f"The data have the causes {list(data.causes)}, which a {type(lifetime).__name__} "
            "cannot tell apart. Give each its lifetime in cs.CompetingRisks, with any wrappers "
            "inside it, or pass data.for_cause(None) for the time to any event."
        )
    own = getattr(lifetime, "lifetimes", ())
    if missing := [cause for cause in data.causes if cause not in own]:
        raise ModelError(
            f"CompetingRisks has the causes {list(own)}, but the data also have {missing}. Give "
            "every cause a lifetime, under the data's own label."
        )


def competing_log_likelihood(risks: CompetingRisks, data: SurvivalData) -> Array:
    """The log likelihood of each row's time and cause."""
    parts = risks.lifetimes.values()

    def stacked(values: Any) -> Any:
        return None if values[0] is None else jnp.stack(jnp.broadcast_arrays(*values))

    columns = zip(*(row_hazards(part, data) for part in parts), strict=True)
    survived, log_within, log_seen = map(stacked, columns)
    log_hazard = stacked([exact_log_hazard(part, data) for part in parts])
    within, seen, hazard = jax.tree.map(log_sum, (log_within, log_seen, log_hazard))

    position = np.array([list(risks.lifetimes).index(cause) for cause in data.causes])
    own, known = jnp.asarray(position)[data._cause], data._cause != UNKNOWN

    def of_own_cause(values: Array, otherwise: Any) -> Array:
        chosen = sum(jnp.where(own == k, value, 0.0) for k, value in enumerate(values))
        return jnp.where(known, chosen, otherwise)

    hazard = None if log_hazard is None else of_own_cause(log_hazard, hazard)
    rows = from_hazards(RowHazards(survived.sum(0), within, seen), hazard, data)
    if log_within is None:
        return rows
    start, right = map(as_float, (data._start, data.right))
    interval = ~data._exact & (right < jnp.inf)
    # Other rows get a harmless interval of no length, with equal hazards.
    start, right = (jnp.where(interval, t, stand_in(start)) for t in (start, right))
    shares = risks._log_shares(
        start, right, jnp.where(interval, log_within, 0.0), risks._pieces.count
    )
    return rows + jnp.where(interval, of_own_cause(shares, 0.0), 0.0)
