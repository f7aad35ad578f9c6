"""The priors of a regression, checked and with their defaults filled in."""

import math
from typing import Any

import numpyro.distributions as dist
from numpyro.distributions import constraints

from censoro.data import SurvivalData
from censoro.data.covariates import Terms
from censoro.data.distinct import DistinctRows
from censoro.errors import ModelError
from censoro.lifetimes.parameters import checked, is_prior
from censoro.priors import DirichletPrior
from censoro.priors.default_base import COEFFICIENT_SPREAD
from censoro.priors.default_grid import with_default_grid, working_weibull
from censoro.regression.baselines import AnyBaseline, DirichletBaseline, SmoothBaseline
from censoro.regression.model import Form, RowCovariates
from censoro.regression.smooth import Knots, SmoothPrior

CELLS = 30


def baseline_of(
    prior: DirichletPrior | None,
    form: Form,
    data: SurvivalData,
    covariates: RowCovariates,
    cause: int | None,
) -> AnyBaseline:
    """The baseline of these rows; or, if they have causes, that of one."""
    if cause is not None and not form.by_nuts:
        data, cause = data._for_cause(cause), None
    curves = max(form.strata, 1)
    merged, distinct, _ = DistinctRows.of(data, covariates)
    # Merged rows no longer tell which of them are of one subject.
    counted = merged if data._subject is None else data
    if form.model == "aft":
        if prior is None or (isinstance(prior, SmoothPrior) and prior.smooth):
            return SmoothBaseline(Knots.place(merged, distinct.matrix))
        if prior.mass is None:  # a small one would give a jagged curve, and many modes
            prior = DirichletPrior(prior.base, math.sqrt(data._counts.sum() / curves), prior.grid)

    if form.by_nuts:
        prior = prior or DirichletPrior()
        alone = form.model == "ph" and not (form.strata or form.clusters) and prior.base is None
        weibull = (
            working_weibull(merged, cause, distinct.matrix, distinct.changes) if alone else None
        )
        prior = with_default_grid(prior, counted, cause, weibull, curves)
    else:
        prior = (prior or DirichletPrior(grid=CELLS))._with_defaults(counted, curves)
    if isinstance(prior.grid, int) and counted is not merged:
        prior = DirichletPrior(prior.base, prior.mass, prior._edges(counted))
    return DirichletBaseline(prior._for_one_curve(merged))


def checked_coefficient_prior(prior: Any, terms: Terms) -> dist.Distribution:
    """That of the coefficients."""
    if prior is None:
        return dist.Normal(0.0, COEFFICIENT_SPREAD / terms.scale, validate_args=False)
    proper = is_prior(prior) and not isinstance(prior, dist.ImproperUniform)
    if not proper or prior.event_shape or prior.batch_shape not in ((), terms.scale.shape):
        raise ModelError(
            "coefficient_prior must be a proper NumPyro distribution of one number, such as "
            f"dist.Normal(0, 1), or a batch of them for the terms {list(terms.names)}."
        )
    return checked("A coefficient", prior, constraints.real)


def checked_frailty_prior(prior: Any, form: Form) -> dist.Distribution:
    """That of the frailties' standard deviation."""
    if prior is None:
        return dist.HalfNormal(1.0, validate_args=False)
    if not (form.clusters and is_prior(prior) and prior.shape() == ()):
        raise ModelError(
            "frailty_prior must be a NumPyro distribution of one number, such as "
            "dist.HalfNormal(0.5), and needs frailty to name a column."
        )
    return checked("The frailties' standard deviation", prior, constraints.positive)
