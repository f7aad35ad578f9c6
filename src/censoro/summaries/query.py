"""What a summary of a curve is asked for."""

from typing import Any, NamedTuple

import numpy as np

from censoro.arguments import checked_times
from censoro.summaries.tables import critical_value


class Query(NamedTuple):
    """Which limits are wanted, for the curve given start < T <= stop."""

    start: float
    level: float = 0.95
    method: str = ""  # empty where a result has only one
    stop: float = np.inf

    @property
    def z(self) -> float:
        """The standard normal's two-sided critical value at the `level`."""
        return critical_value(self.level)


def checked_horizons(times: Any) -> np.ndarray:
    """The times (time,) of restricted means. Unlike others, they may be inf."""
    array = np.atleast_1d(np.asarray(times))
    if array.dtype.kind != "f" or array.ndim != 1:
        return checked_times(times)
    return np.where(array == np.inf, np.inf, checked_times(np.where(array == np.inf, 0.0, array)))
