"""The errors and warnings that censoro raises."""

import inspect
import warnings
from typing import Any, NamedTuple


class RowFault(NamedTuple):
    """The parts of an error about rows, for a caller that knows the rows by other names."""

    rows: Any  # their positions
    cause: str  # to follow "the row"
    columns: tuple[str, ...]
    remedy: str


class DataError(ValueError):
    """The data cannot be read as survival data. The message names the row and the remedy."""

    _fault: RowFault | None = None


class ModelError(ValueError):
    """A lifetime, prior or model cannot be used as given. The message names the remedy."""


class FileFormatError(ValueError):
    """A file is damaged, is not a saved posterior, or is from a newer censoro."""


class ConvergenceWarning(UserWarning):
    """Chains or iterations have not converged, so their result may be wrong."""


class ExtrapolationWarning(UserWarning):
    """The data do not settle the curve at the times asked for, so it is a guess or the prior's."""


class PriorWarning(UserWarning):
    """The prior moves an answer more than about one posterior sd from what the data alone say."""


class ApproximationWarning(UserWarning):
    """An approximation does not suit the data. The message says what took its place, or should."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into censoro."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("censoro."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
