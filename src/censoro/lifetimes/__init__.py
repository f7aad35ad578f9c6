"""Lifetime distributions, and the likelihood of censored and truncated data under them."""

# ruff: noqa: F401
from censoro.lifetimes.base import Lifetime
from censoro.lifetimes.competing import CompetingRisks
from censoro.lifetimes.families import (
    Exponential,
    Gamma,
    GompertzMakeham,
    LogLogistic,
    LogNormal,
    Lomax,
    Weibull,
)
from censoro.lifetimes.likelihood import log_likelihood
from censoro.lifetimes.parametric import Family
from censoro.lifetimes.time_varying import TimeVaryingHazards
from censoro.lifetimes.wrappers import (
    AcceleratedFailureTime,
    CureFraction,
    ProportionalHazards,
    ProportionalOdds,
)
