"""From data to posteriors in one call."""

from censoro.fitting.calls import fit, fit_batch

__all__ = ["fit", "fit_batch"]
