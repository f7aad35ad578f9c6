"""`fit` and `fit_batch`."""

from collections.abc import Iterable
from typing import Any, overload

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.arguments import checked_seed
from censoro.data import SurvivalData
from censoro.data.grouping import split_rows
from censoro.errors import ConvergenceWarning, ModelError, warn
from censoro.fitting.jobs import Job, Settings, run_jobs
from censoro.posterior import Groups, Posterior
from censoro.posterior.curves import gather_curves
from censoro.posterior.extraction import own_parameters
from censoro.priors import DirichletPrior
from censoro.sampling.sites import check_arguments, observe, sample_curve

_FAULTS_NAMED = 3
USUAL_SWEEPS = 3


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
    distributed: bool = False,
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
        distributed: Share the chains out among the processes of `jax.distributed`. Each must make
            the same call, and each gets the whole result. Local devices are always all used.
    """
    check_arguments(prior, data)
    settings = Settings(num_warmup, num_samples, num_chains, sweeps, progress_bar, distributed)
    if by is None:
        return _fit({"": data}, prior, [checked_seed(seed)], settings, False)[0]
    groups = split_rows(data, by)
    named = {f"Group {label!r}: ": rows for label, rows in groups.items()}
    posteriors = _fit(named, prior, _seeds(seed, len(named)), settings, False)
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
    distributed: bool = False,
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
        Settings(num_warmup, num_samples, num_chains, sweeps, progress_bar, distributed),
        _seeds(seed, len(named)),
    )
    return _fit(named, prior, seeds, settings, True) if named else []


def _model(prior: DirichletPrior, data: SurvivalData) -> None:
    observe("data", sample_curve("curve", prior, data), data)


class CurveJob(Job):
    """The fit of one curve to one data set."""

    def __init__(
        self, data: SurvivalData, prior: DirichletPrior, seed: int, settings: Settings, share: float
    ) -> None:
        with jax.enable_x64(True):
            self.data, self.prior = data, prior._with_defaults(data)
            self.prior._for_one_curve(data)
        bracketed = (np.isfinite(data.right) & ~data._exact).any()
        independent = not (bracketed or self.prior._hyperpriors or self.prior.grid)
        sweeps = 1 if independent else USUAL_SWEEPS
        super().__init__(Partial(_model, self.prior, data), seed, settings, sweeps, share)

    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> Posterior:
        parameters = own_parameters("curve", self.prior, sites)
        curves = gather_curves(sites["curve"], parameters, self.prior)
        return Posterior(self.data, self.prior, self.seed, curves, parameters)


def _seeds(seed: int | None, count: int) -> list[int]:
    seeds = np.random.SeedSequence(checked_seed(seed)).generate_state(count, np.uint64)
    return [int(seed) >> 1 for seed in seeds]


def _fit(
    named: dict[str, SurvivalData],
    prior: DirichletPrior | None,
    seeds: list[int],
    settings: Settings,
    vectorize: bool,
) -> list[Posterior]:
    """Fit the data sets, and warn once about those that have not converged."""
    jobs = {
        name: CurveJob(data, prior or DirichletPrior(), seed, settings, share=1 / len(named))
        for (name, data), seed in zip(named.items(), seeds, strict=True)
    }
    run_jobs(list(jobs.values()), vectorize)
    faults = [name + job.complaint for name, job in jobs.items() if not job.result.converged]
    if len(faults) > _FAULTS_NAMED:
        faults[_FAULTS_NAMED:] = [
            f"Nor have {len(faults) - _FAULTS_NAMED:,} more: see each posterior's `converged`."
        ]
    if faults:
        warn("\n".join(faults), ConvergenceWarning)
    return [job.result for job in jobs.values()]
