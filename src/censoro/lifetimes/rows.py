"""The likelihood of censored and truncated rows, for any lifetime."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from censoro.data import SurvivalData
from censoro.data.base import is_concrete
from censoro.lifetimes.base import Lifetime, as_float, stand_in
from censoro.numerics.logspace import (
    exp_or_inf,
    is_interior,
    log_event_probability,
    log_or_minus_inf,
)


class RowHazards(NamedTuple):
    """A lifetime's hazard over the parts of each row. A part that no row has is None."""

    survived: Array  # H(start) - H(entry)
    log_within: Array | None  # log(H(right) - H(start))
    log_seen: Array | None  # log(H(cutoff) - H(entry))
    at_start: Array | None = None  # H(start), if it was found on the way


def row_log_likelihood(lifetime: Lifetime, data: SurvivalData) -> Array:
    """The log likelihood of each row, given that its event lies in (entry, cutoff].

    With cumulative hazard H, and start = max(left, entry), a row contributes
    -(H(start) - H(entry)) for surviving to its start, and then

    - log h(start) if its time is exact,
    - log(1 - exp(-(H(right) - H(start)))) if it is left- or interval-censored,
    - nothing if it is right-censored.

    A finite cutoff subtracts log(1 - exp(-(H(cutoff) - H(entry)))), for the chance of being seen.

    This is the likelihood of Turnbull (1976). A term is left out where no row is known to have it:
    by their values, or for traced data by `_absent`.
    """
    return from_hazards(row_hazards(lifetime, data), exact_log_hazard(lifetime, data), data)


def from_hazards(hazards: RowHazards, log_hazard: Array | None, data: SurvivalData) -> Array:
    """The rows' log likelihood from their hazards, and the log hazard at their exact times."""
    survived, log_within, log_seen, _ = hazards
    event: Any = 0.0 if log_within is None else log_event_probability(log_within)
    if log_hazard is not None:
        # Where a lifetime ends its hazard is infinite or undefined, and an event is impossible.
        ended = (survived == jnp.inf) | (log_hazard == jnp.inf)
        event = jnp.where(data._exact, jnp.where(ended, -jnp.inf, log_hazard), event)
    if log_seen is None:
        return event - survived
    # Where there is no chance of being seen there is none of the row either.
    unseen = log_seen == -jnp.inf
    seen = log_event_probability(jnp.where(unseen, 0.0, log_seen))
    return jnp.where(unseen, -jnp.inf, event - survived - seen)


def _enters_late(data: SurvivalData) -> bool:
    possible = not is_concrete(data.entry) or np.any(np.asarray(data.entry))
    return bool(possible) and "late" not in data._absent


def _has_intervals(data: SurvivalData) -> bool:
    possible = not (is_concrete(data._exact) and is_concrete(data.right)) or np.any(
        ~np.asarray(data._exact) & (np.asarray(data.right) != np.inf)
    )
    return bool(possible) and "interval" not in data._absent


def row_hazards(lifetime: Lifetime, data: SurvivalData) -> RowHazards:
    """The hazard over each part of the rows."""
    entry, start, right = map(as_float, (data.entry, data._start, data.right))
    spans = {}
    if _enters_late(data):
        spans["survived"] = entry, start, as_float(data._followed)
    if _has_intervals(data):
        spans["within"] = start, right, as_float(data._width)
    if data._cutoff is not None:
        spans["seen"] = entry, as_float(data._cutoff), as_float(data._cutoff - data.entry)
    if lifetime._takes_differences:
        return _by_differences(lifetime, start, spans)

    if len(spans) > 1:  # one mapped call, so that the lifetime's formulas are compiled once
        columns = map(jnp.stack, zip(*spans.values(), strict=True))
        found = jnp.unstack(jax.vmap(lifetime._log_hazard_between)(*columns))
    else:
        found = tuple(lifetime._log_hazard_between(*span) for span in spans.values())
    logs = dict(zip(spans, found, strict=True))
    if "survived" in logs:
        survived = exp_or_inf(logs["survived"])
    else:
        survived = lifetime._hazard_until(start, stand_in(jnp.stack([start, right])))
    return RowHazards(survived, logs.get("within"), logs.get("seen"))


def _by_differences(lifetime: Lifetime, start: Array, spans: dict[str, Any]) -> RowHazards:
    """`row_hazards` from H at each time, which is quicker but loses a very small increment."""
    times = {"start": start} | {name: span[name != "survived"] for name, span in spans.items()}
    stacked = cumulative_hazards(lifetime, jnp.stack(list(times.values())))
    hazard = dict(zip(times, jnp.unstack(stacked), strict=True))
    at_entry = hazard.get("survived", 0.0)

    def log_since(earlier: Any, name: str) -> Array | None:
        return log_or_minus_inf(jnp.maximum(hazard[name] - earlier, 0.0)) if name in spans else None

    within, seen = log_since(hazard["start"], "within"), log_since(at_entry, "seen")
    return RowHazards(hazard["start"] - at_entry, within, seen, hazard["start"])


def cumulative_hazards(lifetime: Lifetime, times: Array) -> Array:
    """H at times (point, row), with no call at 0 or infinity, where formulas may be singular."""
    spare = stand_in(times)

    def at(t: Array) -> Array:
        return jnp.where(
            is_interior(t), -lifetime.log_survival(jnp.where(is_interior(t), t, spare)), t
        )

    return jax.vmap(at)(times)


def exact_log_hazard(lifetime: Lifetime, data: SurvivalData) -> Array | None:
    """The log hazard at each exact time, and anything at other rows; None if none is exact."""
    exact, (entry, start, right) = data._exact, map(as_float, (data.entry, data._start, data.right))
    traced = isinstance(exact, jax.core.Tracer)
    if "exact" in data._absent or not (traced or np.any(np.asarray(exact))):
        return None
    if traced and not lifetime._has_density:
        # Under jit there is no telling whether a row is exact, and so no raising if one is.
        return jnp.full(start.shape, jnp.nan)
    times = lifetime._or_stand_in(exact, start, stand_in(jnp.stack([start, right])))
    return lifetime._log_hazard_since(times, entry if _enters_late(data) else 0.0)
