"""Bands that hold whole curves, over the times at which they were drawn.

A draw's `depth` is its least rank from either end, over all the times. The rank band runs from the
k-th lowest to the k-th highest draw at each time, with the largest k for which a share `level` of
the draws have depth > k. The sup-t band is mean -+ c sd, where c is the `level` quantile over the
draws of max_t |S(t) - mean(t)| / sd(t).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from censoro.arguments import check_method
from censoro.data import SurvivalData
from censoro.errors import ConvergenceWarning, warn
from censoro.priors.default_mass import count_events, distinct_times
from censoro.summaries.tables import pooled, summarise

if TYPE_CHECKING:
    import pandas as pd

BandMethod = Literal["rank", "sup-t"]


def rank_band(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The k-th lowest and highest of draws (draw, time), after Besag et al. (1995).

    Returns them with the probability that they hold, which is below `level` only if even the
    extremes of the draws are too narrow.
    """
    count = len(draws)
    columns = np.ascontiguousarray(draws.T)
    order = columns.argsort(axis=1)
    depth = np.full(count, count)
    ordered = np.take_along_axis(columns, order, axis=1)
    for index, column in zip(order, ordered, strict=True):
        below, above = column.searchsorted(column, "right"), count - column.searchsorted(column)
        depth[index] = np.minimum(depth[index], np.minimum(below, above))
    # A draw lies within the k-th extremes of the others if its own depth is at least k + 1.
    k = int(np.clip(np.sort(depth)[count - math.ceil(level * count)] - 1, 1, (count + 1) // 2))
    return ordered[:, k - 1], ordered[:, -k], float((depth > k).mean())


def sup_t_band(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean, plus and minus a constant times the sd (Tao, section 6.1.2)."""
    mean, sd = draws.mean(0), draws.std(0)
    scores = np.divide(np.abs(draws - mean), sd, out=np.zeros(draws.shape), where=sd > 0)
    margin = np.quantile(scores.max(1, initial=0.0), level) * sd
    return mean - margin, mean + margin, level


METHODS = {"rank": rank_band, "sup-t": sup_t_band}


def summarise_band(draws: np.ndarray, times: np.ndarray, level: float, method: str) -> pd.DataFrame:
    """The table of draws (chain, draw, time), its intervals widened to a band."""
    check_method(method, METHODS)
    table = summarise(draws, times, "time", level)
    lower, upper, held = METHODS[method](pooled(draws), level)
    if held < level:
        warn(
            f"Even the extremes of the {len(pooled(draws)):,} draws make a band of only "
            f"{held:.1%} over these {len(times):,} times. Fit with a larger num_samples, or ask "
            "for fewer times.",
            ConvergenceWarning,
        )
    return table.assign(lower=np.fmin(table["lower"], lower), upper=np.fmax(table["upper"], upper))


def allow_for_steps(band: pd.DataFrame, data: SurvivalData) -> pd.DataFrame:
    """Widen a band on S by half of one subject's step, in so far as events are told apart.

    Draws step at closely seen events and a smooth curve does not. That half step hardly matters at
    one time, but over all times it lowers the coverage of a 95% band to about 0.91.
    """
    kept = 1 - half_steps(band, data)
    return band.assign(lower=band["lower"] * kept, upper=np.minimum(band["upper"] / kept, 1.0))


def half_steps(band: pd.DataFrame, data: SurvivalData) -> pd.Series:
    """That half step as a share of S, at each time where the band has any width."""
    apart = distinct_times(data) / max(count_events(data), 1)
    return apart / (data.at_risk(band.index).to_numpy() + 1) / 2 * (band["lower"] < band["upper"])
