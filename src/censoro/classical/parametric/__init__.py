"""Parametric maximum likelihood. Of the classical estimators, only this one compiles."""

from censoro.classical.parametric.calls import mle
from censoro.classical.parametric.curves import ParametricCurve
from censoro.classical.parametric.result import ParametricEstimate

__all__ = ["ParametricCurve", "ParametricEstimate", "mle"]
