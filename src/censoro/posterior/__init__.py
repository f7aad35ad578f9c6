"""The results of sampling, and their summaries."""

from censoro.posterior.export import to_arviz
from censoro.posterior.groups import Comparison, Groups
from censoro.posterior.origins import OriginPosterior
from censoro.posterior.posterior import Posterior
from censoro.posterior.predictive import predictive_check

__all__ = ["Comparison", "Groups", "OriginPosterior", "Posterior", "predictive_check", "to_arviz"]
