"""Dirichlet priors on a survival curve, and the default that the data set."""

from censoro.priors.dirichlet import DirichletPrior

__all__ = ["DirichletPrior"]
