"""The errors and warnings that censoro raises."""


class DataError(ValueError):
    """The data cannot be read as survival data. The message names the row and the remedy."""


class ModelError(ValueError):
    """A lifetime, prior or model cannot be used as given. The message names the remedy."""


class ConvergenceWarning(UserWarning):
    """The chains have not converged, so summaries of their draws may be wrong."""


class ExtrapolationWarning(UserWarning):
    """An answer rests on the prior, because the data say nothing about the times asked for."""
