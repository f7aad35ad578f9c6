"""Draw event times and causes from a lifetime, and durations from whatever describes them."""

import numbers
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from censoro.errors import ModelError
from censoro.lifetimes import Lifetime
from censoro.lifetimes.competing import CompetingRisks
from censoro.lifetimes.inversion import first_passage_time

# The hazards at a time are compared over this last share of it.
_INSTANT = 2.0**-24


def event_times(
    rng: np.random.Generator,
    lifetime: Lifetime,
    entry: np.ndarray,
    cutoff: np.ndarray | None = None,
) -> np.ndarray:
    """One event time in each (entry, cutoff]; inf for a subject who never has the event."""
    # Given T > entry, the hazard increment from entry to T is a standard exponential.
    if cutoff is None:
        increments = rng.exponential(size=entry.shape)
    else:
        chance = chance_between(lifetime, entry, cutoff)
        if not chance.all():
            row = chance.argmin()
            raise ModelError(
                f"{lifetime!r} gives subject {row} no chance of an event between its entry, "
                f"{entry[row]:g}, and its cutoff, {cutoff[row]:g}. Both count from the origin: "
                "use a later cutoff."
            )
        increments = -np.log1p(-chance * rng.random(entry.shape))
    times = _evaluated(first_passage_time, lifetime, entry, increments)
    if np.isnan(times).any():
        raise ModelError(
            f"{lifetime!r} gives no chance of surviving to the entry time "
            f"{entry[np.isnan(times)][0]:g}. Use earlier entries, or a longer lifetime."
        )
    return times if cutoff is None else np.minimum(times, cutoff)


def chance_between(lifetime: Lifetime, entry: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """P(T <= cutoff | T > entry). A cutoff of inf also admits those who never have the event."""
    chance = _evaluated(_chance_between, lifetime, entry, cutoff)
    # It is NaN where nobody lives to enter, which `event_times` reports.
    return np.where(cutoff > entry, np.where(np.isinf(cutoff) | np.isnan(chance), 1.0, chance), 0.0)


@jax.jit
def _chance_between(lifetime: Lifetime, entry: Array, cutoff: Array) -> Array:
    start, stop = (jnp.where(t > 0, lifetime.log_survival(t), 0.0) for t in (entry, cutoff))
    return jnp.broadcast_to(jnp.maximum(-jnp.expm1(stop - start), 0.0), entry.shape)


def event_causes(
    rng: np.random.Generator, risks: CompetingRisks, entry: np.ndarray, event: np.ndarray
) -> np.ndarray:
    """The position of each event's cause, drawn in proportion to the hazards at its time.

    Their increments over the last instant stand for the hazards, and so serve atoms too.
    """
    stop = np.where(np.isinf(event), entry + 1, event)
    start = np.maximum(stop * (1 - _INSTANT), entry)
    logs = np.stack([_evaluated(_log_increment, x, start, stop) for x in risks.lifetimes.values()])
    return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(0))


@jax.jit
def _log_increment(lifetime: Lifetime, start: Array, stop: Array) -> Array:
    return lifetime._log_hazard_between(start, stop, stop - start)


def _evaluated(function: Callable[..., Array], lifetime: Any, *arrays: np.ndarray) -> np.ndarray:
    """A function of the lifetime and of arrays (..., subject), in float64."""
    if not isinstance(lifetime, Lifetime):
        raise ModelError(
            f"The lifetime must be one such as cs.Weibull(scale=1.0, shape=2.0), not {lifetime!r}."
        )
    with jax.enable_x64(True):
        try:
            return np.asarray(function(lifetime, *arrays))
        except (TypeError, ValueError) as error:
            if isinstance(error, ModelError):
                raise
            raise ModelError(
                f"The parameters of {lifetime!r} must be numbers, or one value for each of the "
                f"{arrays[0].shape[-1]} subjects."
            ) from error


def is_random(source: Any) -> bool:
    """Whether `durations` draws afresh from it."""
    return isinstance(source, Lifetime | Distribution) or hasattr(source, "rvs")


def durations(rng: np.random.Generator, source: Any, name: str, *shape: int) -> np.ndarray:
    """Non-negative values of this shape, whose last axis runs over the subjects."""
    if isinstance(source, Lifetime):
        return event_times(rng, source, np.zeros(shape))
    try:
        if isinstance(source, Distribution):
            with jax.enable_x64(True):
                values = source.expand(shape).sample(jax.random.key(rng.integers(2**32)))
        elif hasattr(source, "rvs"):
            values = source.rvs(size=shape, random_state=rng)
        else:
            values = source
        drawn = np.broadcast_to(np.asarray(values, float), shape)
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} must be a number, one number for each of the {shape[-1]} subjects, a "
            f"lifetime, or a NumPyro or SciPy distribution, not {source!r}."
        ) from None
    if not (drawn >= 0).all():
        raise ModelError(
            f"{name} must not be negative or missing, but gave {drawn[~(drawn >= 0)][0]:g}."
        )
    return drawn


def probability(value: Any, name: str) -> float:
    """The checked value of an argument that is a probability."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise ModelError(f"{name} must be a probability from 0 to 1, not {value!r}.")
    return float(value)
