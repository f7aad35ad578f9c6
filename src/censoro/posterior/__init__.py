"""Draws of a survival curve, and what users ask of them."""

from censoro.posterior.groups import Comparison, Groups
from censoro.posterior.posterior import Posterior

__all__ = ["Comparison", "Groups", "Posterior"]
