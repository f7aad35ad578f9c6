"""Maximum likelihood estimators, in NumPy and SciPy, which answer without compiling."""

from censoro.classical.calls import npmle
from censoro.classical.estimate import CurveEstimate
from censoro.classical.result import OriginEstimate

__all__ = ["CurveEstimate", "OriginEstimate", "npmle"]
