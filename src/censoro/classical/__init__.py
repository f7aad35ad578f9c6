"""The classical estimators. Only the parametric ones compile; the rest are NumPy and SciPy."""

# ruff: noqa: F401
from censoro.classical.calls import npmle
from censoro.classical.comparison import ComparisonEstimate
from censoro.classical.estimate import CurveEstimate
from censoro.classical.groups import GroupEstimates
from censoro.classical.hypotheses.curve import curve_test
from censoro.classical.hypotheses.logrank import logrank_test
from censoro.classical.hypotheses.point import point_test
from censoro.classical.hypotheses.result import HypothesisTest
from censoro.classical.linear.calls import linear_model
from censoro.classical.linear.result import LinearEstimate
from censoro.classical.origin.result import OriginEstimate
from censoro.classical.parametric.calls import mle
from censoro.classical.parametric.curves import ParametricCurve
from censoro.classical.parametric.result import ParametricEstimate
from censoro.classical.product_limit.calls import kaplan_meier, nelson_aalen
from censoro.classical.proportional.calls import cox
from censoro.classical.proportional.result import CoxEstimate
