"""The fit of competing risks whose likelihood is a product of one factor for each cause.

That is so if every event is exact, of a known cause, and without a cutoff (Prentice et al. 1978).
Under independent priors the causes' hazards are then independent in the posterior too. So each is
fitted on its own, with the events of the others as censored times.
"""

from collections.abc import Hashable, Mapping
from functools import cached_property

from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.fitting.curves import CurveJob
from censoro.fitting.jobs import FitOptions, Jobs, derived_seeds
from censoro.model.statements import check_prior
from censoro.priors import DirichletPrior
from censoro.results.competing import CompetingPosterior, rows_of_cause

# One prior for every curve, or under competing risks one for each cause.
Prior = DirichletPrior | Mapping[Hashable, DirichletPrior] | None


def priors_by_cause(prior: Prior, data: SurvivalData) -> list[DirichletPrior | None]:
    """The checked prior of each cause's curve; for data without causes, of their one curve."""
    causes = getattr(data, "causes", ())
    if not (causes and isinstance(prior, Mapping)):
        check_prior(prior)
        return [prior] * max(len(causes), 1)  # type: ignore[list-item]
    if unknown := [cause for cause in prior if cause not in causes]:
        raise ModelError(
            f"The prior names {unknown}, but the data's causes are {list(causes)}. Use the data's "
            "own labels. A cause that is left out gets the default prior."
        )
    for one in prior.values():
        check_prior(one)
    return [prior.get(cause) for cause in causes]


def check_alike(priors: list[DirichletPrior]) -> None:
    """Refuse step functions for some causes beside curves on a grid for others."""
    if len({prior.grid is None for prior in priors}) > 1:
        raise ModelError("Give the priors of all the causes a finite grid, or none of them.")


class CausesJobs(Jobs):
    """A job for each cause."""

    def __init__(
        self,
        data: SurvivalData,
        priors: list[DirichletPrior],
        seed: int,
        options: FitOptions,
        share: float,
    ) -> None:
        check_alike(priors)
        self.data, self.seed, seeds = data, seed, derived_seeds(seed, len(priors))
        self.parts = [
            CurveJob(rows_of_cause(data, k, prior), prior, seeds[k], options, share / len(priors))
            for k, prior in enumerate(priors)
        ]
        draws = min(job.num_samples for job in self.parts)
        for job in self.parts:
            job.num_samples = draws

    @cached_property
    def result(self) -> CompetingPosterior:
        parts = {cause: job.result for cause, job in zip(self.data.causes, self.parts, strict=True)}
        return CompetingPosterior._of(self.data, parts, self.seed)
