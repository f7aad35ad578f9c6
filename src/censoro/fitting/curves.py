"""The fit of one curve to ordinary data."""

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.data import SurvivalData
from censoro.fitting.jobs import Job, Settings
from censoro.posterior import Posterior
from censoro.posterior.curves import gather_curves
from censoro.posterior.extraction import own_parameters
from censoro.priors import DirichletPrior
from censoro.sampling.sites import observe, sample_curve

USUAL_SWEEPS = 3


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
