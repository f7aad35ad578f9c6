"""The one shape of answer: estimate, sd, lower and upper."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.arguments import checked_level

if TYPE_CHECKING:
    import pandas as pd


def summarise(draws: np.ndarray, index: Any, name: str, level: float) -> pd.DataFrame:
    """The mean, sd and equal-tailed interval of draws (chain, draw, quantity)."""
    import pandas as pd

    tail = (1 - checked_level(level)) / 2
    pooled = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    lower, upper = np.quantile(pooled, [tail, 1 - tail], axis=0)
    columns = {"estimate": pooled.mean(0), "sd": pooled.std(0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(index, name=name))
