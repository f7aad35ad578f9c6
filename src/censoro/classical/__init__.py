"""The classical estimators. Only the parametric ones compile; the rest are NumPy and SciPy."""

from censoro.classical.calls import npmle
from censoro.classical.estimate import CurveEstimate
from censoro.classical.groups import GroupEstimates
from censoro.classical.hypotheses import HypothesisTest, curve_test, logrank_test, point_test
from censoro.classical.origin.result import OriginEstimate
from censoro.classical.parametric import ParametricCurve, ParametricEstimate, mle
from censoro.classical.product_limit.calls import kaplan_meier, nelson_aalen

__all__ = [
    "CurveEstimate",
    "GroupEstimates",
    "HypothesisTest",
    "OriginEstimate",
    "ParametricCurve",
    "ParametricEstimate",
    "curve_test",
    "kaplan_meier",
    "logrank_test",
    "mle",
    "nelson_aalen",
    "npmle",
    "point_test",
]
