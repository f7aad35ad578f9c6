"""Draws of a survival curve, and what users ask of them."""

from censoro.posterior.posterior import Posterior

__all__ = ["Posterior"]
