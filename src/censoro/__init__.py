"""Bayesian nonparametric survival curves from censored and truncated data, for NumPyro."""

from importlib.metadata import version as _version

from censoro.garbage import paused_collection as _paused_collection

with _paused_collection():
    from censoro import datasets, simulate
    from censoro.cache import enable_cache
    from censoro.classical import (
        ComparisonEstimate,
        CoxEstimate,
        CurveEstimate,
        GroupEstimates,
        HypothesisTest,
        LinearEstimate,
        OriginEstimate,
        ParametricCurve,
        ParametricEstimate,
        cox,
        curve_test,
        kaplan_meier,
        linear_model,
        logrank_test,
        mle,
        nelson_aalen,
        npmle,
        point_test,
    )
    from censoro.data import CensoredOriginData, SurvivalData
    from censoro.errors import (
        ApproximationWarning,
        ConvergenceWarning,
        DataError,
        ExtrapolationWarning,
        FileFormatError,
        ModelError,
        PriorWarning,
    )
    from censoro.fitting import fit, fit_batch
    from censoro.fitting.exact import exact_posterior
    from censoro.io.reading import read
    from censoro.kernel.survival_gibbs import SurvivalGibbs
    from censoro.lifetimes import (
        AcceleratedFailureTime,
        CompetingRisks,
        CureFraction,
        Exponential,
        Gamma,
        GompertzMakeham,
        Lifetime,
        LogLogistic,
        LogNormal,
        Lomax,
        ProportionalHazards,
        ProportionalOdds,
        TimeVaryingHazards,
        Weibull,
        log_likelihood,
    )
    from censoro.loading import load
    from censoro.model.statements import observe, sample_curve
    from censoro.priors import DirichletPrior
    from censoro.regression import Regression, regress
    from censoro.results import (
        Comparison,
        Groups,
        OriginPosterior,
        Posterior,
        predictive_check,
        to_arviz,
    )
    from censoro.results.exact import ExactPosterior

__version__ = _version("censoro")

__all__ = [
    "AcceleratedFailureTime",
    "ApproximationWarning",
    "CensoredOriginData",
    "Comparison",
    "ComparisonEstimate",
    "CompetingRisks",
    "ConvergenceWarning",
    "CoxEstimate",
    "CureFraction",
    "CurveEstimate",
    "DataError",
    "DirichletPrior",
    "ExactPosterior",
    "Exponential",
    "ExtrapolationWarning",
    "FileFormatError",
    "Gamma",
    "GompertzMakeham",
    "GroupEstimates",
    "Groups",
    "HypothesisTest",
    "Lifetime",
    "LinearEstimate",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "ModelError",
    "OriginEstimate",
    "OriginPosterior",
    "ParametricCurve",
    "ParametricEstimate",
    "Posterior",
    "PriorWarning",
    "ProportionalHazards",
    "ProportionalOdds",
    "Regression",
    "SurvivalData",
    "SurvivalGibbs",
    "TimeVaryingHazards",
    "Weibull",
    "cox",
    "curve_test",
    "datasets",
    "enable_cache",
    "exact_posterior",
    "fit",
    "fit_batch",
    "kaplan_meier",
    "linear_model",
    "load",
    "log_likelihood",
    "logrank_test",
    "mle",
    "nelson_aalen",
    "npmle",
    "observe",
    "point_test",
    "predictive_check",
    "read",
    "regress",
    "sample_curve",
    "simulate",
    "to_arviz",
]
