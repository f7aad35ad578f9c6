"""The chains of a regression: of one model, of one for each cause, or of all causes together."""

from functools import cached_property

import numpy as np
from jax.tree_util import Partial

from censoro.fitting.coupled import RefiningJob, events_apart
from censoro.fitting.jobs import FitOptions, Job, Jobs, derived_seeds
from censoro.numerics.pytrees import in_float64
from censoro.regression.competing import CompetingRegression
from censoro.regression.model import cause_prefix, coupled_model
from censoro.regression.result import Regression
from censoro.regression.specification import Specification
from censoro.results.checks.quadrature import FEWEST_PIECES


def job_for(parts: list[Specification], seed: int, options: FitOptions) -> Job | Jobs:
    """The job that fits one specification, or that of each cause."""
    if parts[0].cause is None:
        return RegressionJob(parts[0], seed, options)
    return (CoupledCausesJob if parts[0].form.by_nuts else SeparateCausesJobs)(parts, seed, options)


class RegressionJob(Job):
    """The fit of one regression."""

    def __init__(
        self, specification: Specification, seed: int, options: FitOptions, share: float = 1.0
    ) -> None:
        self.specification = specification
        super().__init__(specification.model, seed, options, 1, share)
        if specification.form.by_nuts:
            self._shorten_if_large(len(specification.distinct[0]))

    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> Regression:
        return Regression._of(self.specification, self.seed, sites, diverging)


class SeparateCausesJobs(Jobs):
    """A regression for each cause, where the likelihood has a factor for each."""

    def __init__(self, parts: list[Specification], seed: int, options: FitOptions) -> None:
        self.seed, pairs = seed, zip(parts, derived_seeds(seed, len(parts)), strict=True)
        self.parts = [RegressionJob(*pair, options, 1 / len(parts)) for pair in pairs]

    @cached_property
    def result(self) -> CompetingRegression:
        return CompetingRegression._of_parts([job.result for job in self.parts], self.seed)


class CoupledCausesJob(RefiningJob):
    """The regressions of all causes in one model."""

    def __init__(self, parts: list[Specification], seed: int, options: FitOptions) -> None:
        self.specifications, first = parts, parts[0]
        self.data, statements = first.rows.data, events_apart(*first.rows.modelled()[:2])
        priors = in_float64([one.priors for one in parts])
        model = Partial(coupled_model, FEWEST_PIECES, first.form, priors, statements)
        super().__init__(model, seed, options, 1)
        self._shorten_if_large(sum(len(one.data) for one in statements))

    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> CompetingRegression:
        def part(position: int, specification: Specification) -> Regression:
            prefix = f"{cause_prefix(position)}/"
            own = {k.removeprefix(prefix): v for k, v in sites.items() if k.startswith(prefix)}
            return Regression._of(specification, self.seed, own, diverging)

        parts = [part(*pair) for pair in enumerate(self.specifications)]
        return CompetingRegression._of_parts(parts, self.seed)
