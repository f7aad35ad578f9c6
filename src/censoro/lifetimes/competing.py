"""Competing risks, by their cause-specific hazards (Prentice et al. 1978).

With a hazard h_k for each cause, and S = exp(-sum H_k), an event of cause k at t has the density
h_k(t) S(t). So a row has the likelihood of any event, times the chance of its cause given that
event: h_k / sum h for an exact time, 1 if the cause is unknown, and for an interval

    the integral over (start, right] of S dH_k, over the sum of those integrals.

`cause_shares.py` finds that integral.
"""

import dataclasses
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from censoro.data import SurvivalData
from censoro.data.labels import position_of_cause
from censoro.errors import ModelError
from censoro.lifetimes.base import Lifetime, as_float, stand_in
from censoro.lifetimes.cause_shares import log_cause_shares, log_total, total
from censoro.lifetimes.cdf import as_lifetime
from censoro.lifetimes.curves import GridCurve, QuickGridCurve
from censoro.lifetimes.layers import unwrap, wrap
from censoro.lifetimes.rows import (
    RowHazards,
    exact_log_hazard,
    from_hazards,
    row_hazards,
)
from censoro.lifetimes.time_varying import TimeVaryingHazards
from censoro.lifetimes.wrappers import ProportionalHazards, ProportionalOdds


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
        # JAX would sort a plain dict by its keys, which need not be of one type.
        object.__setattr__(self, "lifetimes", OrderedDict(own))

    def __repr__(self) -> str:
        return f"CompetingRisks({dict(self.lifetimes)!r})"

    def log_survival(self, t: ArrayLike) -> Array:
        """log P(T > t), for an event of any cause."""
        return total(self._each(lambda part: part.log_survival(t)))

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
        zero, parts = jnp.zeros_like(t), list(self.lifetimes.values())
        log_within = self._each(lambda part: part._log_hazard_between(zero, t, t))
        shares = log_cause_shares(parts, zero, t, log_within, 4 * self._pieces.count)
        incidence = -jnp.expm1(self.log_survival(t)) * jnp.exp(shares[position])
        return jnp.where(t < jnp.inf, incidence, jnp.nan)

    def _each(self, function: Any) -> list[Array]:
        """A function of each cause's lifetime."""
        return list(map(function, self.lifetimes.values()))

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
        return log_total(self._each(lambda part: part._log_hazard_since(t, entry)))

    def _log_hazard_between(self, start: ArrayLike, end: ArrayLike, width: ArrayLike) -> Array:
        return log_total(self._each(lambda part: part._log_hazard_between(start, end, width)))


def quickly(lifetime: Lifetime, pieces: Pieces | None = None) -> Lifetime:
    """The lifetime for a sampler: its grid curves are quick, and intervals have so many pieces."""
    if isinstance(lifetime, CompetingRisks):
        parts = {cause: quickly(part) for cause, part in lifetime.lifetimes.items()}
        return CompetingRisks(parts, _pieces=pieces or lifetime._pieces)
    # Not accelerated failure time, which needs derivatives in time, nor a user's own lifetime.
    curve, layers = unwrap(lifetime, (ProportionalHazards, ProportionalOdds, TimeVaryingHazards))
    if type(curve) is not GridCurve:
        return lifetime
    return wrap(QuickGridCurve(curve.draw, curve.base, member=curve.member), layers)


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
    parts = list(risks.lifetimes.values())

    def by_cause(values: Any) -> Any:
        return None if any(value is None for value in values) else list(values)

    columns = zip(*(row_hazards(part, data) for part in parts), strict=True)
    survived, log_within, log_seen, at_start = map(by_cause, columns)
    log_hazard = by_cause([exact_log_hazard(part, data) for part in parts])
    within, seen, hazard = (logs and log_total(logs) for logs in (log_within, log_seen, log_hazard))

    def of_own_cause(values: list[Array], otherwise: Any) -> Array:
        """For a row whose cause is unknown, or that has none, `otherwise`."""
        for cause, value in zip(risks.lifetimes, values, strict=True):
            if cause in data.causes:
                otherwise = jnp.where(data._cause == data.causes.index(cause), value, otherwise)
        return otherwise

    hazard = None if log_hazard is None else of_own_cause(log_hazard, hazard)
    rows = from_hazards(RowHazards(total(survived), within, seen), hazard, data)
    if log_within is None:
        return rows
    start, right = map(as_float, (data._start, data.right))
    interval = ~data._exact & (right < jnp.inf)
    # Other rows get a harmless interval of no length, with equal hazards.
    start, right = (jnp.where(interval, t, stand_in(start)) for t in (start, right))
    log_within = [jnp.where(interval, logs, 0.0) for logs in log_within]
    shares = log_cause_shares(parts, start, right, log_within, risks._pieces.count, at_start)
    return rows + jnp.where(interval, of_own_cause(shares, 0.0), 0.0)
