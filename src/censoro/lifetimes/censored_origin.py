"""The likelihood of an origin X and an end X + T, with an independent duration T.

A row has the likelihood of De Gruttola and Lagakos (1989),

    the integral over (origin_left, origin_right] of f(x) P(end_left - x < T <= end_right - x) dx,

where f is the density of X. `log_origin` and `log_end` are the logs of the two factors. For an
exact end the second is the density of T at end - x; for an exact origin the integral is the
integrand's value there; and on a lattice it is a sum, with probabilities for densities.

The integral is cut wherever the integrand is not smooth or is steep, and each piece is integrated
by the tanh-sinh rule.

A row that is seen only because its end came by a cutoff is divided by P(X + T <= cutoff), which is
the likelihood of a row with both windows (0, cutoff].
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from censoro.data import CensoredOriginData, SurvivalData
from censoro.data.base import is_concrete
from censoro.errors import ModelError
from censoro.lifetimes.base import Lifetime, as_float
from censoro.lifetimes.cdf import as_lifetime
from censoro.lifetimes.curves import log_probability_between as log_between
from censoro.lifetimes.rows import row_log_likelihood
from censoro.numerics.logspace import log_sum

# The tanh-sinh rule on (0, 1), which copes with a density that is singular or steep at either end.
_STEPS = np.arange(-20, 21) / 6
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.cosh(_STEPS) * _NODES * _NODES[::-1]
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())
# A window is cut at these quantiles of a lifetime within it, if they leave much of it empty.
_PROBABILITIES, _EMPTY, _HALVINGS = np.array([1e-6, 0.5, 1 - 1e-6]), 0.1, 14


class OriginAndDuration(NamedTuple):
    """The lifetimes of the origin, in calendar time, and of the duration."""

    origin: Lifetime
    duration: Lifetime


def as_origin_and_duration(pair: Any) -> OriginAndDuration:
    """The pair, checked."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ModelError(
            "Data with a censored origin need a pair of lifetimes, (origin, duration), not a "
            f"{type(pair).__name__}."
        )
    return OriginAndDuration(*map(as_lifetime, pair, ("The origin", "The duration")))


def duration_limits(data: CensoredOriginData, x: Any, earlier: Any = 0.0) -> tuple[Array, Array]:
    """The limits of the duration for an origin at x, or so much `earlier`."""
    xp: Any = np if isinstance(x, np.ndarray) else jnp
    start, seen = xp.maximum((data.end_left - x) + earlier, 0.0), data.end_right < np.inf
    stop = (xp.where(seen, data.end_right, 0.0) - x) + earlier
    start, stop = data._on_lattice(start, xp.where(seen, stop, np.inf))
    return start, stop


def log_end(duration: Lifetime, data: CensoredOriginData, x: Any, earlier: Any = 0.0) -> Array:
    """The log likelihood of each row's end, given an origin at x, or so much `earlier`."""
    start, stop = duration_limits(data, x, earlier)
    width = jnp.where(start > 0, data.end_right - data.end_left, stop)
    exact = False if data.lattice else data.end_left == data.end_right
    leaves = start, stop, jnp.zeros_like(start), 1, start, width, start, exact
    return row_log_likelihood(duration, SurvivalData.tree_unflatten("right", leaves))


def log_origin(origin: Lifetime, data: CensoredOriginData, x: Array) -> Array:
    """The log density of an origin at x, or on a lattice its probability. x is finite."""
    if not data.lattice:
        return origin.log_density(x)
    [start] = data._on_lattice(x - data.lattice)
    return log_between(origin, start, x)


def censored_origin_log_likelihood(pair: OriginAndDuration, data: CensoredOriginData) -> Array:
    """The log likelihood of each row, given that its end came by its cutoff."""
    rows = _log_probability(pair, data._without_cutoffs())
    if data._cutoff is None:
        return rows
    cutoff, own = distinct_cutoffs(pair, data)
    ones = (np if isinstance(cutoff, np.ndarray) else jnp).ones(len(cutoff))
    seen = _log_probability(pair, data._up_to(cutoff, ones))[own]
    # Where there is no chance of being seen there is none of the row either.
    return rows - jnp.where(seen == -jnp.inf, 0.0, seen)


def varies_by_row(pair: OriginAndDuration) -> bool:
    """Whether either lifetime has a parameter with several values."""
    return any(jax.eval_shape(lifetime.log_survival, as_float(1.0)).shape for lifetime in pair)


def distinct_cutoffs(pair: OriginAndDuration, data: CensoredOriginData) -> tuple[Any, Any]:
    """The cutoffs whose chances of being seen may differ, and the index of each row's."""
    if is_concrete(data.cutoff) and not varies_by_row(pair):
        return np.unique(np.asarray(data.cutoff), return_inverse=True)
    return data.cutoff, slice(None)


def _log_probability(pair: OriginAndDuration, data: CensoredOriginData) -> Array:
    """Of each row's two windows, with its origin summed or integrated out."""
    xp, low = data._numpy, data.origin_left
    for lifetime in pair:
        if (shape := jax.eval_shape(lifetime.log_survival, as_float(low)).shape) != low.shape:
            raise ModelError(
                "Under a censored origin each parameter takes one value, or one for each row, but "
                f"the lifetime has shape {shape}. Map over others with jax.vmap."
            )
    # An origin after a right-censored end's limit makes that end certain.
    censored = data.end_right == np.inf
    high = xp.where(censored, xp.clip(data.end_left, low, data.origin_right), data._latest)
    late = censored & (high < data.origin_right)
    certain = log_between(pair.origin, high, xp.where(late, data.origin_right, np.inf))
    logs, used = (_summed if data.lattice else _integrated)(pair, data, high)
    return log_sum(jnp.where(jnp.vstack([used, late]), jnp.vstack([logs, certain]), -jnp.inf))


def _log_integrand(pair: OriginAndDuration, data: CensoredOriginData, x: Array) -> Array:
    return log_origin(pair.origin, data, x) + log_end(pair.duration, data, x)


def _summed(pair: OriginAndDuration, data: CensoredOriginData, high: Any) -> tuple[Array, Array]:
    """The log likelihood at each point (point, row), and whether that is in the row's window."""
    offsets = np.arange(data._span)[:, None] * (data.lattice or 0)
    first, points = data._on_lattice(data._earliest, data._earliest + offsets)
    used = points < high + (data.lattice or 0) / 2
    points = as_float(jnp.where(used, points, first))
    return jax.vmap(partial(_log_integrand, pair, data))(points), jnp.asarray(used)


def _integrated(
    pair: OriginAndDuration, data: CensoredOriginData, high: Any
) -> tuple[Array, Array]:
    """The log integral over each smooth piece (piece, row), and whether that has any length."""
    origin, duration = pair
    low, high = as_float(data.origin_left), as_float(high)
    end_right = jnp.where(data.end_right < np.inf, data.end_right, 0)
    ends = as_float(jnp.stack([data.end_left, end_right]))
    cuts, quantiles = [ends[:1], origin._knots()], [_quantiles(origin, low, high)]
    for end in ends:
        spans = jnp.maximum(end - high, 0.0), jnp.maximum(end - low, 0.0)
        cuts.append(end - duration._knots())
        quantiles.append(end - _quantiles(duration, *spans))
    # Where both lifetimes are steep, their product may have its mode in the tails of each.
    steep = ~jnp.isnan(quantiles[0][1]) & ~jnp.isnan(jnp.fmax(quantiles[1][1], quantiles[2][1]))
    unused = partial(jnp.tile, low, (5, 1))
    mode = lax.cond(steep.any(), lambda: _around_mode(pair, data, low, high), unused)
    cuts += [*quantiles, jnp.where(steep, lax.stop_gradient(mode), jnp.nan)]
    inner = jnp.concatenate([jnp.broadcast_to(cut, (np.shape(cut)[0], len(low))) for cut in cuts])
    # Cuts that repeat or lie outside go last, so that all later pieces are empty and are skipped.
    inner = jnp.sort(jnp.where((low < inner) & (inner < high), inner, high), axis=0)
    inner = jnp.sort(jnp.where(jnp.diff(inner, axis=0, prepend=low[None]) > 0, inner, high), axis=0)
    starts, stops = jnp.concatenate([low[None], inner]), jnp.concatenate([inner, high[None]])
    used = (starts < stops).at[0].max(data.origin_left == data.origin_right)

    def piece(start: Array, stop: Array) -> Array:
        # An empty piece repeats the first, or if there is none a time at which the end is certain.
        empty = start == stop
        start, stop = jnp.where(empty, low, start), jnp.where(empty, stops[0], stop)
        stop = jnp.where(stop > 0, stop, 1.0)
        length = stop - start

        def term(node: Any, rest: Any) -> Array:
            x = start + length * node
            return log_origin(origin, data, x) + log_end(duration, data, stop, length * rest)

        nodes, rests, weights = (
            np.asarray(x, low.dtype) for x in (_NODES, _NODES[::-1], _LOG_WEIGHTS)
        )
        mean = log_sum(jax.vmap(term)(nodes, rests) + weights[:, None])
        return mean + jnp.log(jnp.where(length > 0, length, 1.0))

    def needed(limits: tuple[Array, Array, Array]) -> Array:
        return lax.cond(limits[2].any(), piece, lambda *_: jnp.zeros_like(low), *limits[:2])

    return lax.map(needed, (starts, stops, used)), used


def _around_mode(
    pair: OriginAndDuration, data: CensoredOriginData, low: Array, high: Array
) -> Array:
    """Times (5, row) at the integrand's highest point and on either side of it."""
    pair, low, high = lax.stop_gradient((pair, low, high))

    def zoom(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        centre, reach = state
        x = jnp.clip(centre + reach * jnp.linspace(-1, 1, 15, dtype=low.dtype)[:, None], low, high)
        logs = jax.vmap(partial(_log_integrand, pair, data))(x)
        best = jnp.where(logs < jnp.inf, logs, -jnp.inf).argmax(0)
        return x[best, jnp.arange(len(low))], reach / 7

    centre, _ = lax.fori_loop(0, 3, zoom, ((low + high) / 2, (high - low) / 2))
    return centre + (high - low) * np.array([[-4], [-1], [0], [1], [4]], low.dtype) / 32


def _quantiles(lifetime: Lifetime, low: Array, high: Array) -> Array:
    """Quantiles (3, row) around a narrow mode or a steep tail in (low, high); else NaN."""
    lifetime, low, high = lax.stop_gradient((lifetime, low, high))

    def hazard(share: Any) -> Array:
        t = low + (high - low) * share
        return jnp.where(t > 0, -lifetime.log_survival(jnp.where(t > 0, t, 1.0)), 0.0)

    first, last = jax.vmap(hazard)(np.array([0, 1], low.dtype))
    target = first - jnp.log1p(_PROBABILITIES[:, None].astype(low.dtype) * jnp.expm1(first - last))

    def halve(step: Array, share: Array) -> Array:
        trial = share + jnp.ldexp(jnp.ones_like(share), -1 - step)
        return jnp.where(hazard(trial) < target, trial, share)

    share = lax.fori_loop(0, _HALVINGS, halve, jnp.zeros_like(target))
    share += 2.0 ** -(_HALVINGS + 1)
    before, after = share[0] > _EMPTY, share[2] < 1 - _EMPTY
    kept = jnp.stack([before, before | after, after]) & (last > first)
    return jnp.where(kept, low + (high - low) * share, jnp.nan)
