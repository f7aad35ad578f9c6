"""Drawing with matplotlib, which is imported only when a plot is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def draw_curve(table: pd.DataFrame, given: float, ax: Axes | None, **style: Any) -> Axes:
    """Draw a table of S(t | T > given): its estimate as a line, its interval as a shade."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    [line] = ax.plot(table.index, table["estimate"], **style)
    ax.fill_between(
        table.index, table["lower"], table["upper"], color=line.get_color(), alpha=0.2, linewidth=0
    )
    ax.set_ylim(-0.02, 1.02)
    ax.set_xlabel(ax.get_xlabel() or "Time")
    ax.set_ylabel(ax.get_ylabel() or (f"Survival given T > {given:g}" if given else "Survival"))
    if "label" in style:
        # Dollar signs and leading underscores in a label are text, not markup.
        lines = [line for line in ax.get_lines() if not str(line.get_label()).startswith("_child")]
        legend = ax.legend(lines, [" "] * len(lines), frameon=False)
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set(text=line.get_label(), parse_math=False)
    return ax
