"""Drawing a step curve with its limits."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro import plots
from censoro.classical.inference import Inference, Limits
from censoro.classical.steps import Steps
from censoro.summaries.query import Query
from censoro.summaries.tables import tabulate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def line(steps: Steps, times: np.ndarray, start: float) -> pd.Series:
    """S by time, and NaN where it is not identified."""
    import pandas as pd

    least, most = steps.bounds(times, start)
    return pd.Series(np.where(least < most, np.nan, least), times)


def draw_steps(
    inference: Inference,
    times: np.ndarray,
    query: Query,
    band: bool,
    ax: Axes | None,
    rising: bool = False,
    **style: Any,
) -> Axes:
    """Draw the line, its interval, the boxes of its bounds, and a band where 0 < S < 1.

    If `rising`, all are drawn as 1 - S, which is a cumulative incidence.
    """
    curve, count = line(inference.steps, times, query.start), inference.max_plot_times(query.method)
    least, most = inference.steps.bounds(times, query.start)
    table, wide = _shade(curve, count, lambda chosen: inference.limits(chosen, query)), None
    if band and (inside := (least > 0) & (most < 1)).any():
        whole = query._replace(method=inference.bands[0])
        count = 20 if whole.method == "bonferroni" else len(times)
        wide = _shade(curve[inside], count, lambda chosen: inference.band(chosen, whole, None))
    if rising:
        table, wide = complement(table), None if wide is None else complement(wide)
        least, most = 1 - most, 1 - least
    title = "Cumulative incidence" if rising else "Survival"
    name = plots.survival_name(max(query.start, 0.0), query.stop, title)
    ax = plots.draw_curve(table, wide, query.level, name, ax, **style)
    plots.draw_bounds(ax, times, least, most)
    return ax


def complement(table: pd.DataFrame) -> pd.DataFrame:
    """The table of 1 - S."""
    return table.assign(
        estimate=1 - table["estimate"], lower=1 - table["upper"], upper=1 - table["lower"]
    )


def _shade(curve: pd.Series, count: int, limits: Callable[[np.ndarray], Limits]) -> pd.DataFrame:
    """The limits at `count` of the times. S cannot rise, so they hold in between once widened."""
    times = curve.index.to_numpy()
    chosen = times[np.linspace(0, len(times) - 1, min(len(times), count)).round().astype(int)]
    sd, lower, upper = limits(chosen)
    later, earlier = np.searchsorted(chosen, times), np.searchsorted(chosen, times, "right") - 1
    return tabulate([curve, sd[later], lower[later], upper[earlier]], times, "time")
