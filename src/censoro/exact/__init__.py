"""The posterior without Markov chains."""

from censoro.exact.posterior import ExactPosterior, exact_posterior

__all__ = ["ExactPosterior", "exact_posterior"]
