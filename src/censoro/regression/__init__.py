"""Bayesian regression from a formula, on a nonparametric baseline."""

from censoro.regression.calls import regress
from censoro.regression.result import Regression

__all__ = ["Regression", "regress"]
