"""How far the priors of a larger model have moved a quantity from where its rows would put it.

Let z be the quantity in posterior sds from its mean, and L the likelihood of one row. Seeing that
row once more would move the mean of z by

    u = Cov(L, z) / E[L],

which is the row's score along the direction in which the posterior moves z. With no pull from the
priors the scores sum to 0. Otherwise one step of Fisher scoring, sum(u) / sum(u^2), leads to about
where the rows alone put z.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from censoro.data import CensoredOriginData
from censoro.lifetimes import CureFraction, log_likelihood
from censoro.lifetimes.layers import unwrap
from censoro.model.replay import Call
from censoro.model.statements import ObservedSite, distribution_of
from censoro.model.structure import is_unbounded
from censoro.priors.dirichlet import without_edges
from censoro.results.checks.influence import Shift, checked_survival, least_sd
from censoro.results.export.model import observed_rows
from censoro.results.sampled import Sampled

if TYPE_CHECKING:
    from censoro.results.posterior import Posterior

# The draws that are used, in compiled blocks. Large data and censored origins make do with fewer.
BLOCK, DRAWS, FEWER_DRAWS, MANY_ROWS = 25, 800, 200, 2000
# A coefficient's shift counts only if it is this many of the rows' own standard errors. Where they
# say next to nothing, their maximum is noise.
LEAST_SCORE = 0.5
# Under wide intervals S at one time always owes much to the prior's smoothing. Its shift counts
# only if it is this many times what a prior that is right would give by chance.
LEAST_CONFLICT = 2.0
# Rows whose mean log ratio to their curve is beyond this, and beyond twice its sd, are not centred.
FARTHEST_EFFECT = 1.0

Quantities = dict[str, np.ndarray]  # draws (chain, draw) by name


def largest_shift(
    sampled: Sampled, curves: Mapping[str, Posterior], effects: Quantities | None = None
) -> Shift | None:
    """The quantity that the priors have moved most, among S of the `curves` and the `effects`.

    The key of a curve is what to put before the names of its quantities.

    None if there are too few draws to tell, or if the model has data besides those of `observe`,
    whose pull would pass for the priors'. Nor does the step allow for rows that are scaled.
    """
    observed = [site for site in sampled.structure.sites.values() if site["is_observed"]]
    if not observed or not all(
        isinstance(distribution_of(site), ObservedSite) for site in observed
    ):
        return None
    rows = observed_rows(sampled)
    if any(one.power is not None for one in rows.values()):
        return None
    weights = np.concatenate([one.data.weights for one in rows.values()])
    costly = len(weights) > MANY_ROWS or any(
        isinstance(one.data, CensoredOriginData) or one.data.causes for one in rows.values()
    )
    model, args, kwargs = sampled.call
    if args or kwargs or not isinstance(model, Partial):
        model = Partial(lambda: sampled.call.model(*args, **kwargs))
    at_draws = partial(_replayed, sampled, without_edges(model), tuple(rows))
    return shift_from_rows(at_draws, weights, FEWER_DRAWS if costly else DRAWS, curves, effects)


def shift_from_rows(
    log_likelihoods: Callable[[np.ndarray], np.ndarray],
    weights: np.ndarray,
    count: int,
    curves: Mapping[str, Posterior],
    effects: Quantities | None = None,
    probabilities: Quantities | None = None,
) -> Shift | None:
    """`largest_shift` from `count` draws, given the rows' log likelihoods (draw, row) at any.

    Other `probabilities` are judged as those of the curves are.
    """
    probabilities = (probabilities or {}) | {
        prefix + name: draws
        for prefix, one in curves.items()
        for name, draws in checked_survival(one.data, one._curves)[1].items()
    }
    quantities = probabilities | (effects or {})
    values = np.stack([draws.ravel() for draws in quantities.values()], axis=1)
    if len(values) < FEWER_DRAWS:
        return None

    score, information = _scores(log_likelihoods, values, weights, min(count, len(values)))
    bounded, least = slice(len(probabilities)), np.full(len(score), LEAST_SCORE**2)
    # The rows hold the share `information` of the posterior's precision, and the priors the rest.
    least[bounded] = LEAST_CONFLICT**2 * (1 - information[bounded])
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.where(score**2 > least * information, score / information, 0.0)
    mean, sd = values.mean(0), values.std(0)
    alone = mean + sd * np.nan_to_num(step)
    alone[bounded], sd[bounded] = alone[bounded].clip(0, 1), sd[bounded].clip(least_sd(weights))
    return max(map(Shift, quantities, mean, sd, alone), key=lambda shift: shift.size)


def coefficients(sampled: Sampled) -> Quantities:
    """The unbounded sites behind a wrapper's effect. Those in a plate are random effects."""
    found = {}
    for name in sorted(sampled.structure.effects & sampled.latent.keys()):
        site, draws = sampled.structure.sites[name], sampled.latent[name]
        if is_unbounded(site) and not site["cond_indep_stack"]:
            for index in np.ndindex(draws.shape[2:]):
                found[f"the site {name}{list(index) or ''}"] = draws[:, :, *index]
    return found


def uncentred(sampled: Sampled) -> str | None:
    """A warning if the rows lie far from the curve that their wrappers act on.

    The prior, and the shape within a grid's cells, then distort the likelihood of every row. The
    scores above do not show that.
    """
    with jax.enable_x64(True):
        last = {name: jax.device_put(draws[0, -1]) for name, draws in sampled.latent.items()}
        sites = sampled.call.trace(last)
    for curve in sampled.structure.curves.values():
        for name, part in curve.observations:
            for layer in unwrap(distribution_of(sites[name]).parts[part])[1]:
                effect = np.asarray(getattr(layer, layer._field))
                far = abs(effect.mean()) > max(FARTHEST_EFFECT, 2 * effect.std())
                if far and not isinstance(layer, CureFraction):
                    return (
                        f"The rows of {name!r} have a mean {layer._field} of {effect.mean():.1f}, "
                        "so their curve, which is that at an effect of 0, is far from all of them. "
                        "Its prior can then bias the coefficients by several sds. Centre the "
                        "covariates."
                    )
    return None


def _scores(
    log_likelihoods: Callable[[np.ndarray], np.ndarray],
    values: np.ndarray,
    weights: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """sum(u) and sum(u^2) over the subjects, for each quantity in `values` (draw, quantity)."""
    chosen = np.linspace(0, len(values) - 1, count // (2 * BLOCK) * 2 * BLOCK).astype(int)
    sd, halves, first = values.std(0), [], None
    for half in np.split(chosen, 2):
        z = (values[half] - values[half].mean(0)) / np.where(sd > 0, sd, 1.0)
        total, product = 0.0, 0.0
        for block in np.arange(len(half)).reshape(-1, BLOCK):
            logs = log_likelihoods(half[block])[:, weights > 0]
            first = logs.max(0) if first is None else first
            likelihood = np.exp(logs - first)
            total, product = total + likelihood.sum(0), product + z[block].T @ likelihood
        halves.append(product / total)

    # The product of two halves' scores is free of the Monte Carlo noise that a square would add.
    weights, both = weights[weights > 0], (halves[0] + halves[1]) / 2
    information = np.maximum(halves[0] * halves[1] @ weights, both**2 @ weights / 10)
    return both @ weights, information


def _replayed(
    sampled: Sampled, model: Partial, names: tuple[str, ...], chosen: np.ndarray
) -> np.ndarray:
    """The log likelihoods (draw, row) of those `observe` statements at the `chosen` draws."""
    draws = {name: one[np.divmod(chosen, one.shape[1])] for name, one in sampled.latent.items()}
    with jax.enable_x64(True):
        return np.asarray(_log_likelihoods(model, draws, names))


@jax.jit(static_argnums=2)
def _log_likelihoods(model: Partial, draws: dict[str, Any], names: tuple[str, ...]) -> jax.Array:
    """Of each row of those `observe` statements, (draw, row). Models of one form share the code."""

    def one(values: dict[str, Any]) -> jax.Array:
        sites = Call(model, (), {}).trace(values)
        statements = (distribution_of(sites[name]) for name in names)
        return jnp.concatenate([log_likelihood(fn.lifetime, fn.data) for fn in statements])

    return jax.lax.map(one, draws)
