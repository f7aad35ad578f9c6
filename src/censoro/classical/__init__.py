"""The classical estimators. Only the parametric ones compile; the rest are NumPy and SciPy."""

from censoro.classical.calls import npmle
from censoro.classical.estimate import CurveEstimate
from censoro.classical.groups import GroupEstimates
from censoro.classical.origin.result import OriginEstimate
from censoro.classical.product_limit.calls import kaplan_meier, nelson_aalen

__all__ = [
    "CurveEstimate",
    "GroupEstimates",
    "OriginEstimate",
    "kaplan_meier",
    "nelson_aalen",
    "npmle",
]
