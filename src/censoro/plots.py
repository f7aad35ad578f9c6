"""Drawing with matplotlib, which is imported only when a plot is asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.arguments import checked_times

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_AT_RISK = "censoro-at-risk"
# The distance between rows of the table under the axes, in font sizes.
_LEADING = 1.35


def axes(ax: Axes | None) -> Axes:
    """`ax`, or new axes."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def survival_name(given: float, before: float = np.inf, name: str = "Survival") -> str:
    """The title of the vertical axis."""
    if before < np.inf:
        return f"{name} given {f'{given:g} < ' * (given > 0)}T \N{LESS-THAN OR EQUAL TO} {before:g}"
    return f"{name} given T > {given:g}" if given else name


def draw_curve(
    table: pd.DataFrame,
    band: pd.DataFrame | None,
    level: float,
    name: str,
    ax: Axes | None,
    **style: Any,
) -> Axes:
    """Draw a table's estimate as a line, its interval as a shade, and a band as a paler one."""
    ax = axes(ax)
    [line] = ax.plot(table.index, table["estimate"], **style)
    shade: dict[str, Any] = {"color": line.get_color(), "linewidth": 0}
    ax.fill_between(table.index, table["lower"], table["upper"], alpha=0.2, **shade)
    if band is not None:
        ax.fill_between(band.index, band["lower"], band["upper"], alpha=0.1, **shade)
        for kind, alpha in (("interval", 0.28), ("band", 0.1)):
            label = f"{100 * level:g}% {kind}"
            if label not in (key.get_label() for key in ax.collections):
                ax.fill_between([], [], color="0.2", alpha=alpha, linewidth=0, label=label)
    return finish(ax, "Time", name)


def draw_bounds(ax: Axes, times: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
    """Hatch the boxes within which the last line is not identified."""
    box: dict[str, Any] = {"facecolor": "none", "edgecolor": ax.lines[-1].get_color()}
    ax.fill_between(times, least, most, (least < most).tolist(), hatch="////", linewidth=0.6, **box)


def draw_overlay(ax: Axes, curve: pd.Series, label: str, **style: Any) -> None:
    """Draw another estimate as a thin line."""
    ax.plot(curve.index, curve, label=label, linewidth=1.1, **style)
    _legend(ax)


def draw_at_risk(
    ax: Axes, at_risk: Callable[[Any], pd.Series], times: Any, label: str | None
) -> None:
    """Add a row of numbers at risk under the axes: at the `times`, or at the ticks if True."""
    if times is False or times is None:
        return
    import matplotlib as mpl

    low, high = ax.get_xlim()
    ticks = ax.get_xticks() if times is True else checked_times(times, "at_risk")
    ticks = ticks[ticks >= max(low, 0)]
    ticks = ticks[ticks <= high] if times is True else ticks
    ax.set_xticks(ticks)

    def write(text: str, row: int, x: float, coords: str, **style: Any) -> None:
        left = 22 * (style.get("ha") == "right")
        down = _LEADING * row * mpl.rcParams["font.size"] + 4
        style |= {"xycoords": (coords, ax.xaxis.label), "textcoords": "offset points"}
        ax.annotate(text, (x, 0), (-left, -down), va="top", parse_math=False, **style)

    row = sum(text.get_gid() == _AT_RISK for text in ax.texts) + 1
    if row == 1:
        write("Number at risk", 0, 0, "axes fraction", weight="bold", annotation_clip=False)
    colour = next((line.get_color() for line in ax.lines if line.get_label() == label), None)
    write(label or "", row, 0, "axes fraction", ha="right", color=colour, gid=_AT_RISK)
    for time, count in at_risk(ticks).items():
        write(f"{count:,}", row, time, "data", ha="center", annotation_clip=False)


def draw_rows(rows: pd.DataFrame, ax: Axes | None, color: Any) -> Axes:
    """Draw each row of `SurvivalData.to_frame`, as tall as its weight, in order of its ends."""
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax)
    rows = rows[rows["weights"] > 0].assign(left=rows[["left", "entry"]].max(axis=1))
    last = rows["right"].where(rows["kind"] != "right", rows["left"])
    rows = rows.assign(last=last).sort_values(["last", "left", "entry"])
    top = rows["weights"].cumsum().to_numpy() + 0.4
    bottom = top - rows["weights"].to_numpy() + 0.2
    for start, stop, colour, label in (
        ("entry", "left", "0.85", "Known to be event-free"),
        ("left", "last", color, "Event in this interval"),
    ):
        a, b = rows[start].to_numpy(), rows[stop].to_numpy()
        boxes = np.transpose([(a, bottom), (a, top), (b, top), (b, bottom)], (2, 0, 1))[a < b]
        if len(boxes):
            bars = PolyCollection(list(boxes), color=colour, linewidth=0, snap=False, label=label)
            ax.add_collection(bars)
    size = float(np.clip(300 / top[-1], 1.5, 5))
    for kind, marker, colour, label in (
        ("exact", "o", color, "Event"),
        ("right", ">", "0.3", "Right-censored"),
    ):
        if (chosen := (rows["kind"] == kind).to_numpy()).any():
            place = rows["left"][chosen], (top + bottom)[chosen] / 2
            ax.plot(*place, marker, color=colour, markersize=size, label=label)
    ax.autoscale_view()
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_inverted(True)
    return finish(ax, "Time", "Subjects", loc="upper right")


def finish(ax: Axes, across: str, up: str, **legend: Any) -> Axes:
    """Name both axes unless they have names, add the legend, and return them."""
    ax.set_xlabel(ax.get_xlabel() or across)
    if not ax.get_ylabel():
        ax.set_ylabel(up, parse_math=False)
    _legend(ax, **legend)
    return ax


def _legend(ax: Axes, **options: Any) -> None:
    """List all that has a label. Dollar signs and leading underscores are text, not markup."""
    drawn = *ax.lines, *ax.collections
    artists = [artist for artist in drawn if not str(artist.get_label()).startswith("_child")]
    if artists:
        legend = ax.legend(artists, [" "] * len(artists), frameon=False, **options)
        for text, artist in zip(legend.get_texts(), artists, strict=True):
            text.set(text=artist.get_label(), parse_math=False)
