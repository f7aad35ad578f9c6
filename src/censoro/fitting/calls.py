"""`fit` and `fit_batch`."""

from collections.abc import Iterable
from typing import Any, overload

from censoro.arguments import checked_seed
from censoro.data import CensoredOriginData, SurvivalData
from censoro.data.grouping import code_rows
from censoro.data.support import check_support
from censoro.errors import ModelError
from censoro.fitting.causes import CausesJobs, Prior, priors_by_cause
from censoro.fitting.coupled import CoupledJob, needs_nuts
from censoro.fitting.curves import CurveJob
from censoro.fitting.jobs import FitOptions, Job, Jobs, derived_seeds, run_jobs, warn_of_results
from censoro.fitting.origins import OriginJob
from censoro.model.statements import check_prior
from censoro.priors import DirichletPrior
from censoro.results import Groups, OriginPosterior, Posterior

# Those of the origin and of the duration, or for ordinary data of the one curve.
PriorPair = tuple[DirichletPrior | None, Prior]


@overload
def fit(
    data: SurvivalData, prior: Prior = None, *, by: None = None, **options: Any
) -> Posterior: ...
@overload
def fit(
    data: SurvivalData, prior: Prior = None, *, by: Iterable[Any], **options: Any
) -> Groups: ...
@overload
def fit(
    data: CensoredOriginData, prior: DirichletPrior | None = None, **options: Any
) -> OriginPosterior: ...
def fit(  # type: ignore[misc]
    data: SurvivalData | CensoredOriginData,
    prior: Prior = None,
    *,
    origin_prior: DirichletPrior | None = None,
    by: Iterable[Any] | None = None,
    seed: int | None = None,
    num_warmup: int = 200,
    num_samples: int | None = None,
    num_chains: int = 4,
    sweeps: int | None = None,
    progress_bar: bool | None = None,
    distributed: bool = False,
) -> Posterior | Groups | OriginPosterior:
    """Sample the posterior of the survival curve.

    The work is done in float64, whatever JAX's setting. A fit that has not converged brings a
    `ConvergenceWarning`, and one that its prior moves by over a posterior sd a `PriorWarning`.

    Args:
        data: The censored and truncated rows. `CensoredOriginData` give an `OriginPosterior`.
        prior: The default is `DirichletPrior()`, which is weak and has no unit of time. Under
            competing risks each cause's hazard has this prior, or its own in a dict by cause. Rows
            that need a finite grid get one, and the result's `prior` shows it.
        origin_prior: Under a censored origin, the origin's prior; `prior` is then the duration's.
        by: A column with each row's group. Each group is then fitted on its own, and the result
            is their `Groups`.
        seed: A whole number below 2**63. Without one, one is drawn and kept as `posterior.seed`.
        num_warmup: Draws to discard at the start of each chain.
        num_samples: Draws to keep from each chain. The default is 1,000, or down to 250 where
            draws are independent and would take over 800 MB.
        num_chains: Chains, from dispersed starts. They run side by side.
        sweeps: Sweeps of the sampler to each draw; usually 3 by default. If neither this nor
            `num_samples` is given, chains that have not converged go on with more, up to 64.
        progress_bar: By default a bar appears on a terminal or in a notebook once a run is long.
        distributed: Share the chains out among the processes of `jax.distributed`. Each must make
            the same call, and each gets the whole result. Local devices are always all used.

    Returns:
        A `Posterior`, or under `by` their `Groups`. For a censored origin, an `OriginPosterior`.

    Example:
        >>> table = cs.datasets.load("cosmesis")
        >>> posterior = cs.fit(cs.SurvivalData(table["left"], table["right"]), seed=0)
        >>> posterior.survival([12, 24, 36])["estimate"].round(1).tolist()
        [0.8, 0.6, 0.4]
    """
    priors = origin_prior, prior
    _check(priors, data, "fit")
    options = FitOptions(num_warmup, num_samples, num_chains, sweeps, progress_bar, distributed)
    if by is None:
        return _fit({"": data}, priors, [checked_seed(seed)], options, False)[0]
    (labels, code), seed = code_rows(data, by), checked_seed(seed)
    named = {f"Group {label!r}: ": data._rows(code == i) for i, label in enumerate(labels)}
    fits = _fit(named, priors, derived_seeds(seed, len(named)), options, False)
    groups = dict(zip(labels, fits, strict=True))
    if isinstance(data, CensoredOriginData):
        return OriginPosterior._from_groups(data, seed, code, groups)
    return Groups(groups)


def fit_batch(
    datasets: Iterable[SurvivalData | CensoredOriginData],
    prior: Prior = None,
    *,
    origin_prior: DirichletPrior | None = None,
    seed: int | None = None,
    num_warmup: int = 200,
    num_samples: int | None = None,
    num_chains: int = 4,
    sweeps: int | None = None,
    progress_bar: bool | None = None,
    distributed: bool = False,
) -> list[Any]:
    """Fit each of many data sets, as `fit` would.

    Data sets with the same kinds of row and a similar size run together, vectorized in one
    compiled program.

    Args:
        datasets: Any number of `SurvivalData` or `CensoredOriginData`.
        prior: For all of them. Its defaults are filled in from each data set on its own.
        origin_prior: Under a censored origin, the origin's prior; `prior` is then the duration's.
        seed: Each posterior keeps a seed of its own, which is derived from this one.
        num_warmup: Draws to discard at the start of each chain.
        num_samples: Draws to keep from each chain, as in `fit`. All stay in memory.
        num_chains: Chains for each data set.
        sweeps: Sweeps of the sampler to each draw, as in `fit`.
        progress_bar: As in `fit`.
        distributed: As in `fit`.

    Returns:
        A list with the `Posterior` or `OriginPosterior` of each data set, in their order.

    Example:
        >>> from scipy import stats
        >>> truth, censoring = cs.Weibull(scale=1.0, shape=2.0), stats.uniform(0, 2)
        >>> datasets = [cs.simulate.right_censored(truth, 50, censoring, seed=i) for i in range(2)]
        >>> [posterior.converged for posterior in cs.fit_batch(datasets, seed=0)]
        [True, True]
    """
    if not isinstance(datasets, Iterable):
        raise ModelError("fit_batch takes a list of SurvivalData. For one data set, use cs.fit.")
    named = {f"Data set {i}: ": data for i, data in enumerate(datasets)}
    for data in named.values():
        _check((origin_prior, prior), data, "fit_batch")
    options = FitOptions(num_warmup, num_samples, num_chains, sweeps, progress_bar, distributed)
    seeds = derived_seeds(seed, len(named))
    return _fit(named, (origin_prior, prior), seeds, options, True) if named else []


def _check(priors: PriorPair, data: Any, function: str) -> None:
    # Before any split into groups, so that an error names the user's own row.
    check_support(data, function)
    if priors[0] is not None and not isinstance(data, CensoredOriginData):
        raise ModelError("origin_prior is for CensoredOriginData. Pass the curve's prior as prior.")
    check_prior(priors[0])
    priors_by_cause(priors[1], data)


def _job(data: Any, priors: PriorPair, seed: int, options: FitOptions, share: float) -> Job | Jobs:
    """The job that suits the rows."""
    own = [prior or DirichletPrior() for prior in priors_by_cause(priors[1], data)]
    if isinstance(data, CensoredOriginData):
        return OriginJob(data, [priors[0] or DirichletPrior(), own[0]], seed, options, share)
    if needs_nuts(data._on_host()):
        return CoupledJob(data, own, seed, options, share)
    if data.causes:
        return CausesJobs(data, own, seed, options, share)
    return CurveJob(data, own[0], seed, options, share)


def _fit(
    named: dict[str, Any],
    priors: PriorPair,
    seeds: list[int],
    options: FitOptions,
    vectorize: bool,
) -> list[Any]:
    """Fit the data sets, and warn once of each kind of fault."""
    with options.progress.compiling():
        jobs = {
            name: _job(data, priors, seed, options, 1 / len(named))
            for (name, data), seed in zip(named.items(), seeds, strict=True)
        }
    run_jobs(jobs.values(), vectorize)
    warn_of_results(jobs)
    return [job.result for job in jobs.values()]
