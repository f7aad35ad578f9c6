"""The tables of a fit.

`asked` holds the `level`, `given` and `before` of the summaries. What they warn of is added to
`warnings`, under the name of its group.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.cli.console import collecting
from censoro.results import Groups, Posterior
from censoro.summaries.tables import stack_groups

if TYPE_CHECKING:
    import pandas as pd


def default_times(result: Posterior | Groups, asked: dict[str, Any]) -> np.ndarray:
    """Those of the library's tables, up to `before`."""
    with collecting([]):  # `survival` warns of the times that are kept
        times = result.survival(None, **asked).index.get_level_values("time")
    return np.unique(np.minimum(times, asked["before"] or np.inf))


def survival(
    result: Posterior | Groups, times: Any, asked: dict[str, Any], warnings: list[str]
) -> pd.DataFrame:
    """Perhaps a group, then the time and the four columns."""
    return _by_group(result, lambda one: one.survival(times, **asked), warnings)


def incidence(
    result: Posterior | Groups, times: Any, asked: dict[str, Any], warnings: list[str]
) -> pd.DataFrame:
    """As `survival`, with the cause as text before the time."""
    import pandas as pd

    def of_causes(one: Posterior) -> pd.DataFrame:
        tables = {str(cause): one.incidence(times, cause, **asked) for cause in one.data.causes}
        return pd.concat(tables, names=["cause"])

    return _by_group(result, of_causes, warnings)


def _by_group(
    result: Posterior | Groups, table: Callable[[Posterior], pd.DataFrame], warnings: list[str]
) -> pd.DataFrame:
    if not isinstance(result, Groups):
        with collecting(warnings):
            return table(result).reset_index()
    tables = []
    for label, posterior in result.items():
        with collecting(warnings, f"Group {label!r}: "):
            tables.append(table(posterior))
    return stack_groups(list(result), tables).reset_index()
