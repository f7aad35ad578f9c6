"""`fit` and `fit_batch`."""

from collections.abc import Iterable
from typing import Any, overload

import numpy as np

from censoro.arguments import checked_seed
from censoro.data import SurvivalData
from censoro.data.grouping import split_rows
from censoro.errors import ConvergenceWarning, ModelError, warn
from censoro.fitting.jobs import Job, Settings, run_jobs
from censoro.posterior import Groups, Posterior
from censoro.priors import DirichletPrior
from censoro.sampling.sites import check_arguments

_FAULTS_NAMED = 3


@overload
def fit(
    data: SurvivalData, prior: DirichletPrior | None = None, *, by: None = None, **options: Any
) -> Posterior: ...
@overload
def fit(
    data: SurvivalData, prior: DirichletPrior | None = None, *, by: Iterable[Any], **options: Any
) -> Groups: ...
def fit(  # type: ignore[misc]
    data: SurvivalData,
    prior: DirichletPrior | None = None,
    *,
    by: Iterable[Any] | None = None,
    seed: int | None = None,
    num_warmup: int = 200,
    num_samples: int | None = None,
    num_chains: int = 4,
    sweeps: int | None = None,
    progress_bar: bool | None = None,
) -> Posterior | Groups:
    """Sample the posterior of the survival curve.

    The work is done in float64, whatever JAX's setting. A fit that has not converged brings a
    `ConvergenceWarning`.

    Args:
        data: The censored and truncated rows.
        prior: The default is `DirichletPrior()`, which is weak and has no unit of time.
        by: A column with each row's group. Each group is then fitted on its own, and the result
            is their `Groups`.
        seed: A whole number below 2**63. Without one, one is drawn and kept as `posterior.seed`.
        num_warmup: Draws to discard at the start of each chain.
        num_samples: Draws to keep from each chain; 1,000 by default.
        num_chains: Chains, from dispersed starts. They run side by side.
        sweeps: Sweeps of the sampler to each draw; 3 by default, or 1 if draws are independent.
            If neither this nor `num_samples` is given, chains that have not converged go on with
            more sweeps, up to 64.
        progress_bar: By default a bar appears on a terminal or in a notebook once a run is long.
    """
    check_arguments(prior, data)
    settings = Settings(num_warmup, num_samples, num_chains, sweeps)
    if by is None:
        return _fit({"": data}, prior, [checked_seed(seed)], settings, False, progress_bar)[0]
    groups = split_rows(data, by)
    named = {f"Group {label!r}: ": rows for label, rows in groups.items()}
    posteriors = _fit(named, prior, _seeds(seed, len(named)), settings, False, progress_bar)
    return Groups(dict(zip(groups, posteriors, strict=True)))


def fit_batch(
    datasets: Iterable[SurvivalData],
    prior: DirichletPrior | None = None,
    *,
    seed: int | None = None,
    num_warmup: int = 200,
    num_samples: int | None = None,
    num_chains: int = 4,
    sweeps: int | None = None,
    progress_bar: bool | None = None,
) -> list[Posterior]:
    """Fit each of many data sets, as `fit` would.

    Data sets with the same kinds of row and a similar size run together, vectorized in one
    compiled program. Each posterior keeps a seed of its own, derived from `seed`.
    """
    if not isinstance(datasets, Iterable):
        raise ModelError("fit_batch takes a list of SurvivalData. For one data set, use cs.fit.")
    named = {f"Data set {i}: ": data for i, data in enumerate(datasets)}
    for data in named.values():
        check_arguments(prior, data)
    settings, seeds = (
        Settings(num_warmup, num_samples, num_chains, sweeps),
        _seeds(seed, len(named)),
    )
    return _fit(named, prior, seeds, settings, True, progress_bar) if named else []


def _seeds(seed: int | None, count: int) -> list[int]:
    seeds = np.random.SeedSequence(checked_seed(seed)).generate_state(count, np.uint64)
    return [int(seed) >> 1 for seed in seeds]


def _fit(
    named: dict[str, SurvivalData],
    prior: DirichletPrior | None,
    seeds: list[int],
    settings: Settings,
    vectorize: bool,
    progress_bar: bool | None,
) -> list[Posterior]:
    """Fit the data sets, and warn once about those that have not converged."""
    jobs = {
        name: Job(data, prior or DirichletPrior(), seed, settings, share=1 / len(named))
        for (name, data), seed in zip(named.items(), seeds, strict=True)
    }
    run_jobs(list(jobs.values()), vectorize, progress_bar)
    faults = [name + job.complaint for name, job in jobs.items() if not job.posterior.converged]
    if len(faults) > _FAULTS_NAMED:
        faults[_FAULTS_NAMED:] = [
            f"Nor have {len(faults) - _FAULTS_NAMED:,} more: see each posterior's `converged`."
        ]
    if faults:
        warn("\n".join(faults), ConvergenceWarning)
    return [job.posterior for job in jobs.values()]
