"""`regress`."""

import math
from typing import Any, Literal

import jax
import numpy as np
import numpyro.distributions as dist
from jax.tree_util import Partial
from numpyro.distributions import constraints

from censoro.arguments import checked_seed
from censoro.data import SurvivalData
from censoro.data.covariates import Terms, check_events, labelled_rows, matched_frame
from censoro.data.design import Design
from censoro.data.distinct import DistinctRows
from censoro.data.support import check_support
from censoro.errors import ModelError
from censoro.fitting.jobs import FitOptions, Job, run_jobs, warn_of_results
from censoro.lifetimes.parameters import checked, is_prior
from censoro.lifetimes.wrappers import check_model
from censoro.model.statements import check_prior
from censoro.numerics.pytrees import in_float64
from censoro.priors import DirichletPrior
from censoro.regression import model as regression_model
from censoro.regression.baselines import AnyBaseline, DirichletBaseline, SmoothBaseline
from censoro.regression.model import Form, Priors, RowCovariates
from censoro.regression.result import Coding, Regression
from censoro.regression.smooth import Knots, SmoothPrior
from censoro.results.sampled import Sampled

CELLS = 30
# The sd of the default prior on the effect of one sd of a covariate.
COEFFICIENT_SPREAD = 2.5


def regress(
    data: SurvivalData,
    table: Any,
    formula: str,
    *,
    model: Literal["ph", "po", "aft"] = "ph",
    strata: Any = None,
    frailty: Any = None,
    prior: DirichletPrior | None = None,
    coefficient_prior: dist.Distribution | None = None,
    frailty_prior: dist.Distribution | None = None,
    seed: int | None = None,
    num_warmup: int = 300,
    num_samples: int | None = None,
    num_chains: int = 4,
    sweeps: int | None = None,
    progress_bar: bool | None = None,
    distributed: bool = False,
) -> Regression:
    """Sample a regression whose baseline is nonparametric.

    It warns as `fit` does, and also if NUTS has diverged.

    Args:
        data: The censored and truncated rows.
        table: A data frame with the same rows, in the same order.
        formula: Its covariates, as formulaic reads them: "age + treatment * np.log(dose)".
        model: Proportional hazards, proportional odds, or accelerated failure time.
        strata: The name of a column, or a list of names, whose groups each have their own baseline.
        frailty: The name of a column whose groups each have a normal random effect.
        prior: On the baseline, which is the curve at the mean of each term. The default is
            `DirichletPrior(grid=30)`, whose mass follows the events of a mean stratum. "aft" needs
            a smooth curve, so its default is a Weibull with a smooth deviation of the log hazard.
        coefficient_prior: One distribution for all coefficients, or a batch with one for each term.
            The default is Normal(0, 2.5) over the term's standard deviation.
        frailty_prior: On the standard deviation of the frailties. The default is HalfNormal(1).
        seed: A whole number below 2**63. Without one, one is drawn and kept as the result's `seed`.
        num_warmup: Draws to discard at the start of each chain.
        num_samples: Draws to keep from each chain; 1,000 by default.
        num_chains: Chains, from dispersed starts.
        sweeps: Sweeps of the sampler to each draw; 1 by default. If neither this nor `num_samples`
            is given, chains that have not converged go on with more, and those that diverge start
            again with smaller steps.
        progress_bar: As in `fit`.
        distributed: As in `fit`.

    Returns:
        A `Regression`, with tables of the coefficients and `predict` for curves.

    Example:
        >>> table = cs.datasets.load("cosmesis")
        >>> data = cs.SurvivalData(table["left"], table["right"])
        >>> regression = cs.regress(data, table, "treatment", seed=0)
        >>> regression.ratios()["estimate"].round(1).to_dict()
        {'treatment[T.RT]': 0.4}
    """
    check_support(data, "regress")
    check_prior(prior)
    options = FitOptions(num_warmup, num_samples, num_chains, sweeps, progress_bar, distributed)
    check_model(model)
    frame = matched_frame(data, table)
    check_events(data)

    layers, stratum = labelled_rows(data, frame, strata, "strata")
    clusters, cluster = labelled_rows(data, frame, frailty, "frailty")
    terms, matrix = Terms.learn(data._shares, frame, formula, stratum)
    coding = Coding(terms, layers, clusters, frozenset(frame.columns))
    counts = [len(one.values) if one else 0 for one in (layers, clusters)]
    form = Form(model, counts[0], counts[1], data._absent_kinds())

    covariates = RowCovariates(matrix, stratum, cluster)
    rows = DistinctRows.of(data, covariates)
    with jax.enable_x64(True):
        priors = Priors(
            _baseline(prior, rows.data, rows.covariates.matrix, form),
            _coefficient_prior(coefficient_prior, terms.design, terms.scale),
            terms.scale,
            _frailty_prior(frailty_prior, form),
        )
    bound = Partial(regression_model.model, form, in_float64(priors), rows.covariates, rows.data)
    job = RegressionJob(bound, data, covariates, coding, checked_seed(seed), options)
    run_jobs([job], vectorize=False)
    warn_of_results({"": job})
    return job.result


def _baseline(
    prior: DirichletPrior | None, data: SurvivalData, matrix: np.ndarray, form: Form
) -> AnyBaseline:
    curves = max(form.strata, 1)
    if form.model == "aft":
        if prior is None or (isinstance(prior, SmoothPrior) and prior.smooth):
            return SmoothBaseline(Knots.place(data, matrix))
        if prior.mass is None:  # a small one would give a jagged curve, and many modes
            prior = DirichletPrior(prior.base, math.sqrt(data.weights.sum() / curves), prior.grid)
    prior = (prior or DirichletPrior(grid=CELLS))._with_defaults(data, curves)
    return DirichletBaseline(prior._for_one_curve(data))


def _coefficient_prior(prior: Any, design: Design, scale: np.ndarray) -> dist.Distribution:
    if prior is None:
        return dist.Normal(0.0, COEFFICIENT_SPREAD / scale, validate_args=False)
    proper = is_prior(prior) and not isinstance(prior, dist.ImproperUniform)
    if not proper or prior.event_shape or prior.batch_shape not in ((), scale.shape):
        raise ModelError(
            "coefficient_prior must be a proper NumPyro distribution of one number, such as "
            f"dist.Normal(0, 1), or a batch of them for the terms {list(design.terms)}."
        )
    return checked("A coefficient", prior, constraints.real)


def _frailty_prior(prior: Any, form: Form) -> dist.Distribution:
    if prior is None:
        return dist.HalfNormal(1.0, validate_args=False)
    if not (form.clusters and is_prior(prior) and prior.shape() == ()):
        raise ModelError(
            "frailty_prior must be a NumPyro distribution of one number, such as "
            "dist.HalfNormal(0.5), and needs frailty to name a column."
        )
    return checked("The frailties' standard deviation", prior, constraints.positive)


class RegressionJob(Job):
    """The fit of one regression. `data` and `covariates` have the rows as they were given."""

    def __init__(
        self,
        model: Partial,
        data: SurvivalData,
        covariates: RowCovariates,
        coding: Coding,
        seed: int,
        options: FitOptions,
    ) -> None:
        self.data, self.covariates, self.coding = data, covariates, coding
        super().__init__(model, seed, options, sweeps=1)

    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> Regression:
        sampled = Sampled.from_chains(self.model, sites, diverging)
        form, priors, covariates, data = self.model.args
        fields = form, self.coding, sampled, priors.baseline, self.covariates, (data, covariates)
        return Regression(self.data, priors.baseline.prior, self.seed, *fields)
