"""Nonparametric tests: of equal curves, of a given curve, and of S at one time."""

from censoro.classical.hypotheses.curve import curve_test
from censoro.classical.hypotheses.logrank import logrank_test
from censoro.classical.hypotheses.point import point_test
from censoro.classical.hypotheses.result import HypothesisTest

__all__ = ["HypothesisTest", "curve_test", "logrank_test", "point_test"]
