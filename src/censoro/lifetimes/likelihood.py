"""The likelihood of censored and truncated rows, for any lifetime."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from censoro.errors import ModelError
from censoro.lifetimes.base import Lifetime, as_float, stand_in
from censoro.lifetimes.cdf import as_lifetime
from censoro.lifetimes.logspace import exp_or_inf, log_event_probability

if TYPE_CHECKING:
    from censoro.data import SurvivalData


def log_likelihood(lifetime: Lifetime, data: SurvivalData) -> Array:
    """The log likelihood of each row, given that it survived to its entry time.

    With cumulative hazard H, and start = max(left, entry), a row contributes
    -(H(start) - H(entry)) for surviving to its start, and then

    - log h(start) if its time is exact,
    - log(1 - exp(-(H(right) - H(start)))) if it is bracketed,
    - nothing if it is right-censored.

    The result has shape (rows,), broadcast against the lifetime's parameters. It is not multiplied
    by `data.weights`. The function works under `jit`, `grad` and `vmap`.
    """
    if isinstance(lifetime, Distribution):
        lifetime = as_lifetime(lifetime, "The first argument of log_likelihood")
    if not isinstance(lifetime, Lifetime):
        raise ModelError(
            "log_likelihood takes a lifetime first, such as Weibull(scale=2.0, shape=1.5), and "
            f"then the data. It was given a {type(lifetime).__name__}."
        )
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
    return survived + jnp.where(exact, lifetime._log_hazard_since(times, entry), event)
