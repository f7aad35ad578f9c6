"""The likelihood of censored and truncated rows, for any lifetime."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from censoro.data import SurvivalData
from censoro.lifetimes.base import Lifetime, as_float, stand_in
from censoro.lifetimes.logspace import exp_or_inf, log_event_probability


def row_log_likelihood(lifetime: Lifetime, data: SurvivalData) -> Array:
    """The log likelihood of each row, given that it survived to its entry time.

    With cumulative hazard H, and start = max(left, entry), a row contributes
    -(H(start) - H(entry)) for surviving to its start, and then

    - log h(start) if its time is exact,
    - log(1 - exp(-(H(right) - H(start)))) if it is bracketed,
    - nothing if it is right-censored.
    """
    entry, start, right, followed, width = map(
        as_float, (data.entry, data._start, data.right, data._followed, data._width)
    )
    # One mapped call for both stretches, so that the lifetime's formulas are compiled once.
    before, within = jax.vmap(lifetime._log_hazard_between)(
        jnp.stack([entry, start]), jnp.stack([start, right]), jnp.stack([followed, width])
    )
    survived, event = -exp_or_inf(before), log_event_probability(within)

    exact = data._exact
    traced = isinstance(exact, jax.core.Tracer)
    if not traced and not np.any(np.asarray(exact)):
        return survived + event
    if traced and not lifetime._has_density:
        # Under jit there is no telling whether a row is exact, and so no raising if one is.
        return survived + jnp.where(exact, jnp.nan, event)
    times = jnp.where(exact, start, stand_in(jnp.where(start > 0, start, right)))
    hazard = lifetime._log_hazard_since(times, entry)
    # Where a lifetime ends its hazard is infinite or undefined, and an event there is impossible.
    ended = (survived == -jnp.inf) | (hazard == jnp.inf)
    return survived + jnp.where(exact, jnp.where(ended, -jnp.inf, hazard), event)
