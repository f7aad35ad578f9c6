"""`regress`."""

from typing import Any, Literal

import jax
import numpyro.distributions as dist

from censoro.arguments import checked_seed
from censoro.data import SurvivalData
from censoro.data.support import check_support
from censoro.errors import DataError, ModelError
from censoro.fitting.causes import Prior, check_alike, priors_by_cause
from censoro.fitting.jobs import FitOptions, run_jobs, warn_of_results
from censoro.lifetimes.wrappers import check_model
from censoro.regression.coding import check_constant, code_table
from censoro.regression.jobs import job_for
from censoro.regression.model import Priors
from censoro.regression.priors import baseline_of, checked_coefficient_prior, checked_frailty_prior
from censoro.regression.result import Regression
from censoro.regression.specification import Specification, form_of


def regress(
    data: SurvivalData,
    table: Any,
    formula: str,
    *,
    model: Literal["ph", "po", "aft"] = "ph",
    strata: Any = None,
    frailty: Any = None,
    history: Any = None,
    prior: Prior = None,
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
        data: The censored and truncated rows. If they have causes, each cause's hazard has its own
            baseline and coefficients.
        table: A data frame with the same rows, in the same order. None if `history` has all the
            covariates.
        formula: Its covariates, as formulaic reads them: "age + treatment * np.log(dose)".
        model: Proportional hazards, proportional odds, or accelerated failure time.
        strata: The name of a column, or a list of names, whose groups each have their own baseline.
        frailty: The name of a column whose groups each have a normal random effect.
        history: Covariates that change in time, as a table with the columns `subject` and `start`.
            Each row's values hold until its subject's next start, or until its `stop`.
        prior: On the baseline, which is the curve at the mean of each term. The default is
            `DirichletPrior(grid=30)`, whose mass follows the events of a mean stratum. "aft" needs
            a smooth curve, so its default is a Weibull with a smooth deviation of the log hazard.
            Under competing risks it may be a dict by cause.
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
    data, given = data._on_host(), priors_by_cause(prior, data)
    options = FitOptions(num_warmup, num_samples, num_chains, sweeps, progress_bar, distributed)
    check_model(model)
    _check_causes(data, model)
    coding, rows = code_table(data, table, formula, strata, frailty, history)
    if model != "ph":
        check_constant(rows)

    form, parts = form_of(model, coding, rows), []
    modelled, covariates, _ = rows.modelled()
    for position, own in enumerate(given):
        cause = position if data.causes else None
        with jax.enable_x64(True):
            priors = Priors(
                baseline_of(own, form, modelled, covariates, cause),
                checked_coefficient_prior(coefficient_prior, coding.terms),
                coding.terms.scale,
                checked_frailty_prior(frailty_prior, form),
            )
        parts.append(Specification(form, coding, rows, priors, cause))
    check_alike([part.priors.baseline.prior for part in parts])

    job = job_for(parts, checked_seed(seed), options)
    run_jobs([job], vectorize=False)
    warn_of_results({"": job})
    return job.result


def _check_causes(data: SurvivalData, model: str) -> None:
    """Refuse causes that the regression cannot tell anything of."""
    if data.causes and model != "ph":
        raise ModelError(
            f"Competing risks are fitted by their cause-specific hazards, so {model=} has no "
            "meaning for them. Use model='ph', or data.for_cause(None) for the time to any event."
        )
    for position, cause in enumerate(data.causes):
        if not data.weights[data._cause == position].any():
            raise DataError(
                f"No subject is known to have had an event of the cause {cause!r}, so the data "
                "cannot tell any effect on it. Leave that label out of the causes' categories."
            )
