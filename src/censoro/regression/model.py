"""The NumPyro model that `regress` runs.

Row i follows the baseline of its stratum, inside the model's wrapper, with the effect

    matrix[i] @ scaled + frailty[cluster[i]].

The terms in `matrix` are centred and divided by their `scale`, so a coefficient is scaled / scale.
The model's rows are the distinct ones, as `data/distinct.py` merges and pads them. Where
covariates change within a row, each of its spells has an effect, under `TimeVaryingHazards`.
"""

import dataclasses
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from censoro.data import SurvivalData
from censoro.fitting.coupled import Statement
from censoro.lifetimes import CompetingRisks, Lifetime, TimeVaryingHazards
from censoro.lifetimes.competing import Pieces, quickly
from censoro.lifetimes.wrappers import MODELS
from censoro.model.statements import observe
from censoro.regression.baselines import AnyBaseline


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Form:
    """What the model is compiled for. A count is 0 if there are no strata, or no frailty."""

    model: str
    strata: int
    clusters: int
    by_nuts: bool  # whether the rows need the baseline's density, so that only NUTS can move it


class RowCovariates(NamedTuple):
    """What sets rows apart."""

    matrix: Any  # (row, term), centred and scaled; with `changes`, (row, spell, term)
    stratum: Any  # (row,) or None
    cluster: Any  # (row,) or None
    changes: Any = None  # (row, spell - 1) the times at which the spells end, or None


class Priors(NamedTuple):
    """The priors. Coefficients are sampled times their `scale`, so that they have no unit."""

    baseline: AnyBaseline
    coefficients: dist.Distribution
    scale: Any  # (term,)
    frailty: dist.Distribution


def frailties(sites: dict[str, Any]) -> Any:
    """Each cluster's effect. They sum to zero, since the baseline takes up their mean.

    Their distribution is `ZeroSumNormal(frailty_sd)`. They are made from independent scores because
    that distribution has one log density for all clusters, where `to_arviz` gives one for each.
    """
    score = sites["frailty_score"]
    return sites["frailty_sd"][..., None] * (score - score.mean(-1, keepdims=True))


def lifetime(form: Form, covariates: RowCovariates, sites: dict[str, Any]) -> Lifetime:
    """The lifetime of each row."""
    matrix, stratum, cluster, changes = covariates
    effect = matrix @ sites["scaled"] if matrix.shape[-1] else jnp.zeros(matrix.shape[:-1])
    if cluster is not None:
        effect += frailties(sites)[cluster if changes is None else cluster[:, None]]
    baseline = sites["baseline"] if stratum is None else sites["baseline"][stratum]
    if changes is not None:
        return TimeVaryingHazards(baseline, effect, changes)
    return MODELS[form.model][0](baseline, effect)


def lifetime_at(
    form: Form, baseline: AnyBaseline, data: SurvivalData, draw: dict[str, Any], *covariates: Any
) -> Lifetime:
    """The lifetime of any rows, at one draw of the latent sites of the model of `data`."""
    curves = numpyro.handlers.substitute(_sample_baselines, draw)(form, baseline, data)
    return lifetime(form, RowCovariates(*covariates), draw | {"baseline": curves})


def _sample_baselines(form: Form, baseline: AnyBaseline, data: SurvivalData) -> Lifetime:
    with numpyro.plate("stratum", form.strata) if form.strata else nullcontext():
        return baseline.sample(data)


def _sample_sites(form: Form, priors: Priors, data: SurvivalData) -> dict[str, Any]:
    """A baseline for each stratum, coefficients, and a normal frailty for each cluster."""
    sites: dict[str, Any] = {"baseline": _sample_baselines(form, priors.baseline, data)}
    if terms := len(priors.scale):
        prior, scaling = priors.coefficients, dist.transforms.AffineTransform
        to_scaled = scaling(0.0, priors.scale, domain=prior.support)
        sites["scaled"] = numpyro.sample(
            "scaled", dist.TransformedDistribution(prior.expand((terms,)), to_scaled)
        )
    if form.clusters:
        sites["frailty_sd"] = numpyro.sample("frailty_sd", priors.frailty)
        with numpyro.plate("cluster", form.clusters):
            sites["frailty_score"] = numpyro.sample("frailty_score", dist.Normal())
    return sites


def model(
    form: Form,
    priors: Priors,
    covariates: RowCovariates,
    data: SurvivalData,
    absent: dict[str, None],
) -> None:
    """The regression of rows that lack the `absent` kinds."""
    rows = lifetime(form, covariates, _sample_sites(form, priors, data))
    observe("data", quickly(rows) if form.by_nuts else rows, data._lacking(frozenset(absent)))


def cause_prefix(position: int) -> str:
    """The scope of a cause's sites in `coupled_model`."""
    return f"cause{position}"


def coupled_model(
    pieces: Pieces, form: Form, priors: list[Priors], statements: list[Statement]
) -> None:
    """The sites of `model` for each cause, under one likelihood."""
    data, sites = statements[0].data, {}
    for position, cause in enumerate(data.causes):
        with numpyro.handlers.scope(prefix=cause_prefix(position)):
            sites[cause] = _sample_sites(form, priors[position], data)
    for i, statement in enumerate(statements):
        each = {cause: lifetime(form, statement.covariates, own) for cause, own in sites.items()}
        statement.observe(f"data{i}", CompetingRisks(each), pieces)
