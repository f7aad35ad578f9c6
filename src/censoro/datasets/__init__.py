"""Small published data sets, one for each kind of censoring."""

from censoro.datasets.loading import describe, load, names

__all__ = ["describe", "load", "names"]
