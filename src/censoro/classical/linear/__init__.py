"""Linear models for log time, whose errors may have any distribution."""

from censoro.classical.linear.calls import linear_model
from censoro.classical.linear.result import LinearEstimate

__all__ = ["LinearEstimate", "linear_model"]
