"""Bayesian nonparametric survival curves from censored and truncated data, for NumPyro."""

from importlib.metadata import version as _version

from censoro import datasets, simulate
from censoro.data import SurvivalData
from censoro.errors import ApproximationWarning, ConvergenceWarning, DataError, ExtrapolationWarning, ModelError
from censoro.fitting import fit, fit_batch
from censoro.lifetimes import (
    Exponential,
    Gamma,
    GompertzMakeham,
    Lifetime,
    LogLogistic,
    LogNormal,
    Lomax,
    Weibull,
    log_likelihood,
)
from censoro.posterior import Groups, Posterior
from censoro.priors import DirichletPrior
from censoro.sampling.kernel import SurvivalGibbs
from censoro.sampling.sites import observe, sample_curve

__version__ = _version("censoro")

__all__ = [
    "ApproximationWarning",
    "ConvergenceWarning",
    "DataError",
    "DirichletPrior",
    "Exponential",
    "ExtrapolationWarning",
    "Gamma",
    "GompertzMakeham",
    "Groups",
    "Lifetime",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "ModelError",
    "Posterior",
    "SurvivalData",
    "SurvivalGibbs",
    "Weibull",
    "datasets",
    "fit",
    "fit_batch",
    "log_likelihood",
    "observe",
    "sample_curve",
    "simulate",
]
