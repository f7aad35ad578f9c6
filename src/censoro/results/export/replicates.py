"""Completed and replicated event times, which ArviZ can compare as if nothing were censored.

A subject's *replicate* at a draw is a new time from its own lifetime, given an event between its
entry and its cutoff. If it has several spells, the covariates of the last go on for ever. Its
*completed* time is its event time if that is known. Otherwise it is one draw from

    p(T_i | all rows) = p(T_i | left_i < T_i <= right_i, the other rows),

which is the leave-one-out predictive distribution F, cut to the subject's interval. So F at that
time is the randomised PIT, F(left) + U (F(right) - F(left)), which is uniform under the model if
censoring is independent. ArviZ finds F by weighting the replicates by one over the likelihood. That
must be the likelihood of the censored row, and not of the completed time, which was never fitted.

Each subject is completed at a draw of its own, so that the U are independent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from censoro.data import CensoredOriginData, coverage
from censoro.errors import ApproximationWarning, ModelError, warn
from censoro.lifetimes.censored_origin import duration_limits, varies_by_row
from censoro.lifetimes.truncated_origin import origin_and_duration
from censoro.numerics.padding import standard_length
from censoro.results.export.event_times import time_between
from censoro.results.rows import RowDraws
from censoro.results.sampled import compiled, map_draws

# Ties are broken by moving each replicate by less than this share of itself.
TIE_BREAK = 1e-9
# If some subjects are cured, times after the data's end exceed it by this share of it, on average.
BEYOND = 0.02
# About this many times are drawn in one compiled call.
BLOCK = 4096

# The numbers of some draws, and the times (draw, subject) at those.
Blocks = Iterator[tuple[np.ndarray, np.ndarray]]


def completed_and_replicated(
    name: str, rows: RowDraws, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The completed times (subject,) and the replicates (chain, draw, subject).

    Under a censored origin they are durations. With a cutoff too, a replicate is drawn together
    with a new origin, given that their end is seen.
    """
    rows.check_fixed_subjects()
    row, count = rows.spells[0], int(np.prod(rows.shape))
    chosen = _completing_draws(rows, rng)
    entry, start, stop, cutoff, end = _limits(name, rows, chosen)

    with jax.enable_x64(True):
        sample = _truncated_sampler(rows, rng)
        completed, censored = stop.copy(), start < stop
        for numbers, times in sample(np.unique(chosen[censored]), start, stop):
            own = np.flatnonzero(censored & np.isin(chosen, numbers))
            completed[own] = times[numbers.searchsorted(chosen[own]), own]
        if isinstance(rows.data, CensoredOriginData) and rows.data._truncated:
            replicates = _seen_durations(rows, rng).reshape(count, len(row))
        else:
            replicates = np.empty((count, len(row)))
            for numbers, times in sample(np.arange(count), entry, cutoff):
                replicates[numbers] = times

    if (lost := np.isnan(completed) | np.isnan(replicates).any(0)).any():
        raise ModelError(
            f"At some draw, row {row[lost][0]} of {name!r} has no chance of surviving to its "
            "start, so its time cannot be drawn. Use a lifetime whose log_survival is finite there."
        )
    if len(row) > len(rows.subjects):
        # A time beyond a spell that is not the last is left to the spells that follow.
        earlier = rows.data._counts[row] == 0
        completed[earlier], replicates[earlier & (replicates > start)] = np.inf, np.inf
        completed, replicates = (rows.by_subject(x, np.minimum) for x in (completed, replicates))
        row = rows.subjects
    if np.isinf(completed).any() or np.isinf(replicates).any():
        warn(
            f"Some subjects of {name!r} are cured, and ArviZ cannot compare infinite times. So an "
            f"exported time after {end:g}, where the data end, says only that the subject outlived "
            "that. The checks hold; for the predicted times themselves use NumPyro's Predictive.",
            ApproximationWarning,
        )
        for times in (completed, replicates):
            later = times > end
            times[later] = end * (1 + rng.exponential(BEYOND, later.sum()))

    # A replicate on the same atom as a subject's time is then the lower with chance U, that
    # subject's own uniform. ArviZ 0.23 would count every tie as lower.
    replicates *= 1 + TIE_BREAK * (rng.random(replicates.shape) - rng.random(len(row)))
    return completed, replicates.reshape(*rows.shape, len(row))


def _completing_draws(rows: RowDraws, rng: np.random.Generator) -> np.ndarray:
    """For each subject, a draw from the posterior in which its own row counts exactly once."""
    row, _ = rows.spells
    if rows.power is None:
        return rng.integers(np.prod(rows.shape), size=len(row))
    log_weights = (1 - rows.power[..., row]) * rows.log_likelihood()[..., row]
    return (log_weights + rng.gumbel(size=log_weights.shape)).reshape(-1, len(row)).argmax(0)


def _limits(
    name: str, rows: RowDraws, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Each spell's entry, interval and cutoff at its `chosen` draw, and when the data end."""
    data, (row, _) = rows.data, rows.spells
    if not isinstance(data, CensoredOriginData):
        end = max(coverage.last_time(data), data.entry[row].max(initial=0.0)) or 1.0
        return data.entry[row], data._start[row], data.right[row], data.cutoff[row], end
    if rows.origins is None:
        raise ModelError(
            f"The durations of {name!r} are completed from draws of their origins, which this run "
            "has not recorded. Use cs.fit, or if the rows have no cutoff, curves from "
            "cs.sample_curve under cs.SurvivalGibbs."
        )
    origins = rows.origins.reshape(-1, len(data))[chosen, row]
    start, stop = map(np.asarray, duration_limits(data._rows(row), origins))
    cutoff = np.full(len(row), np.inf)
    return np.zeros(len(row)), start, stop, cutoff, coverage.last_time(data.duration) or 1.0


def _seen_durations(rows: RowDraws, rng: np.random.Generator) -> np.ndarray:
    """For each subject, (chain, draw, subject), a duration of a case that ends by its cutoff."""
    row, _ = rows.spells
    rank = np.arange(len(row)) - row.searchsorted(row)

    def one(pair: tuple[Any, jax.Array]) -> jax.Array:
        lifetimes: Any = rows.lifetime(pair[0])
        draw = partial(origin_and_duration, jax.random.key(pair[1]), lifetimes)
        if varies_by_row(lifetimes):
            return draw(rows.data, (rank.max() + 1,), time_between)[1][rank, row]
        return draw(rows.data._rows(row), (), time_between)[1]

    return map_draws(one, (rows.draws, rng.integers(2**63, size=rows.shape)))


def _truncated_sampler(rows: RowDraws, rng: np.random.Generator) -> Callable[..., Blocks]:
    """A function that gives each subject a time in (start, stop], at each of some draws."""
    row, _ = rows.spells
    flat = jax.tree.map(lambda x: np.reshape(x, (-1, *x.shape[2:])), rows.draws)

    def of_bound_rows(draw: Any, u: jax.Array, start: jax.Array, stop: jax.Array) -> jax.Array:
        lifetime: Any = rows.lifetime(draw)
        if isinstance(rows.data, CensoredOriginData):
            lifetime = lifetime.duration
        if jax.eval_shape(lambda: lifetime.log_survival(jnp.ones(()))).shape == ():
            return time_between(lifetime, start, stop, u)
        # The lifetime differs by row, so the subjects of one row go in one column.
        rank = np.arange(len(row)) - row.searchsorted(row)
        table = jnp.ones((rank.max(initial=0) + 1, len(rows.data)))
        start, stop, u = (table.at[rank, row].set(x) for x in (start, stop, u))
        return time_between(lifetime, start, stop, u)[rank, row]

    if isinstance(rows.lifetime, Partial):
        subject = np.resize(np.arange(len(row)), width := standard_length(len(row)))
        covariates = jax.tree.map(itemgetter(row[subject]), rows.covariates)
        invert = compiled(Partial(_at_each, Partial(_of_subjects, rows.lifetime, covariates)))
    else:
        subject, width = np.arange(len(row)), max(len(row), len(rows.data))
        invert = compiled(Partial(_at_each, of_bound_rows))
    size = int(np.clip(BLOCK // width, 1, np.prod(rows.shape)))

    def sample(numbers: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Blocks:
        ends = start[subject], stop[subject]
        for first in range(0, len(numbers), size):
            block = numbers[first : first + size]
            draws = jax.tree.map(itemgetter(np.resize(block, size)), flat)
            times = invert(draws, rng.random((size, len(row)))[:, subject], *ends)
            yield block, np.asarray(times)[: len(block), : len(row)]

    return sample


def _at_each(function: Callable[..., jax.Array], *arguments: Any) -> jax.Array:
    """At a block of draws and of uniforms, between the same starts and stops."""
    return jax.vmap(function, (0, 0, None, None))(*arguments)


def _of_subjects(
    lifetime: Partial, covariates: Any, draw: Any, u: jax.Array, start: jax.Array, stop: jax.Array
) -> jax.Array:
    return time_between(lifetime(draw, *covariates), start, stop, u)
