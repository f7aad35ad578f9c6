"""The summaries of a curve, from its posterior draws.

Each draw gives a cumulative hazard H(t) = -log S(t). Given T > start, every quantity is a function
of H(t) - H(start), so it stays accurate where S(start) underflows:

    survival           exp(-(H(t) - H(start)))
    p quantile         the first t with H(t) - H(start) >= -log(1 - p)
    restricted mean    min(t, start) + the integral of that survival from start to t

Given T <= stop as well, H is first that of `conditioned.py`. The tables hold the means or medians,
sds and equal-tailed intervals of those over the draws.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from censoro import plots
from censoro.data import SurvivalData, coverage
from censoro.data.labels import position_of_cause
from censoro.lifetimes.curves import LARGE_INCREMENT
from censoro.priors import DirichletPrior
from censoro.results import bands
from censoro.results.conditioned import given_event_by
from censoro.results.curves import Draws, base_log_survival
from censoro.results.export import containers
from censoro.summaries.curve import CurveSummaries
from censoro.summaries.query import Query
from censoro.summaries.tables import pooled, summarise, summarise_open

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

# The mean share of a conditional curve that may lie beyond the truncation level of its draws.
MOST_UNRESOLVED = 1e-3
# Draws of the base's parameters, over which the prior's curve is averaged.
PRIOR_DRAWS = 4000


class DrawSummaries(CurveSummaries):
    """The part of `Posterior` that turns draws into tables. Draws are (chain, draw, quantity)."""

    data: SurvivalData
    prior: Any
    _curves: Draws
    _name, _basis, _has_mean = "Posterior", "prior", False

    def draws(
        self,
        times: Any = None,
        given: float | None = None,
        *,
        before: float | None = None,
        cause: Hashable | None = None,
    ) -> xr.DataArray:
        """Draws (chain, draw, time) of S(times | given < T <= before), or a cause's incidence."""
        times, query = self._asked(times, given, before=before)
        values = (
            self._survival(times, query) if cause is None else self._incidence(times, query, cause)
        )
        draws = containers.by_number(values, ("chain", "draw", "time")).assign_coords(time=times)
        return draws.rename("survival" if cause is None else "incidence")

    def _start(self, given: float | None) -> float:
        start = self.data._as_recorded(np.array([super()._start(given)])).item()
        if start > 0 and self._curves.unresolved(start) > MOST_UNRESOLVED:
            raise ValueError(
                f"The draws do not resolve the curve given T > {start:g}, since nobody is known to "
                f"have lived past {self.data.left.max():g}. Use an earlier time, or a finite grid."
            )
        return start

    def _stop(self, before: float | None, start: float) -> float:
        if (stop := super()._stop(before, start)) == np.inf:
            return stop
        stop = self.data._as_recorded(np.array([stop])).item()
        if (empty := self._hazard(np.array([stop]), Query(start)) <= 0).any():
            raise ValueError(
                f"In {empty.sum():,} of the draws there is no chance of an event in ({start:g}, "
                f"{stop:g}], so there is no curve given one. Use a span that holds some events."
            )
        return stop

    def _default_method(self, band: bool) -> str:
        return "rank" if band else "draws"

    def _hazard(self, times: np.ndarray, query: Query) -> np.ndarray:
        times = np.append(query.start, np.maximum(self.data._as_recorded(times), query.start))
        hazard = given_event_by(self._curves, query.stop).cumulative_hazard(times)
        return hazard[..., 1:] - hazard[..., :1]

    def _survival(self, times: np.ndarray, query: Query) -> np.ndarray:
        return np.exp(-self._hazard(times, query))

    def _incidence(self, times: np.ndarray, query: Query, cause: Hashable | None) -> np.ndarray:
        if cause is None:
            return -np.expm1(-self._hazard(times, query))
        position = position_of_cause(self._causes, cause)
        return self._incidences(times, query)[:, :, position]

    def _incidences(self, times: np.ndarray, query: Query) -> np.ndarray:
        """Those of all causes, (chain, draw, cause, time). Only a curve with causes needs it."""
        raise NotImplementedError

    def _areas(self, times: np.ndarray, query: Query) -> np.ndarray:
        curves, start = given_event_by(self._curves, query.stop), query.start
        return np.minimum(times, start) + curves.area(start, times.clip(start, query.stop))

    def _quantiles(
        self, probabilities: np.ndarray, query: Query
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws of the quantiles, and the least and most that the data allow each to be."""
        end = max(
            coverage.end_of_follow_up(self.data)[self.data.weights > 0].max(initial=0), query.start
        )
        curves = given_event_by(self._curves, query.stop)
        draws = curves.first_passage_time(query.start, -np.log1p(-probabilities))
        low, high = np.minimum(draws, end), np.where(draws <= end, draws, np.inf)
        latest = np.quantile(pooled(low), (1 + query.level) / 2, axis=0)
        self._warn_of_extrapolation(latest, query)
        return draws, low, high

    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        return summarise(self._survival(times, query), times, "time", query.level)

    def _band_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        return self._band(self._survival(times, query), times, query.level, query.method)

    def _band(
        self, draws: np.ndarray, times: np.ndarray, level: float, method: str
    ) -> pd.DataFrame:
        band = bands.summarise_band(draws, times, level, method)
        return bands.allow_for_steps(band, self.data) if method == "rank" else band

    def _hazard_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        hazard = self._hazard(times, query)
        low = np.minimum(hazard, LARGE_INCREMENT)
        high = np.where(hazard < LARGE_INCREMENT, hazard, np.inf)
        return summarise_open(high, low, high, times, "time", query.level)

    def _quantile_table(self, probabilities: np.ndarray, query: Query) -> pd.DataFrame:
        _, low, high = self._quantiles(probabilities, query)
        return summarise_open(low, low, high, probabilities, "quantile", query.level)

    def _mean_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        self._warn_of_extrapolation(times, query)
        return summarise(self._areas(times, query), times, "time", query.level)

    def _plot_times(self, times: np.ndarray | None, start: float) -> np.ndarray:
        """By default an even grid over the data, and both sides of each step if they are few."""
        if times is None:
            ends = self.data._distinct_ends()
            ends = ends[ends > start] if len(ends) <= 300 else ends[:0]
            even = np.linspace(start, coverage.last_time(self.data) or 1.0, 300)
            times = np.concatenate([even, np.nextafter(ends, 0), ends])
        return np.sort(times)

    def _draw(
        self, times: np.ndarray, query: Query, band: bool, ax: Axes | None, **style: Any
    ) -> Axes:
        if prior_label := style.pop("prior_label", None):
            style.setdefault("label", self._name)
        level, draws = query.level, self._survival(times, query)
        table = summarise(draws, times, "time", level)
        limits = self._band(draws, times, level, "rank") if band else None
        ax = plots.draw_curve(
            table, limits, level, plots.survival_name(query.start, query.stop), ax, **style
        )
        if prior_label:
            dashed = {"linestyle": "--", "color": ax.lines[-1].get_color()}
            plots.draw_overlay(ax, _prior_curve(self.prior, times, query), prior_label, **dashed)
        return ax


def _prior_curve(prior: DirichletPrior, times: np.ndarray, query: Query) -> pd.Series:
    """The base's S(times | start < T <= stop), averaged over the priors of its parameters."""
    import pandas as pd

    with jax.enable_x64(True):
        values = {
            name: np.asarray(hyperprior.sample(jax.random.key(i), (PRIOR_DRAWS,)))
            for i, (name, hyperprior) in enumerate(prior._hyperpriors.items())
        }
    start, stop = query.start, query.stop
    logs = base_log_survival(prior._given(values)[0], np.r_[start, times.clip(start, stop), stop])
    with np.errstate(invalid="ignore"):  # a base that has ended by the start
        failed = -np.expm1(logs[:, 1:] - logs[:, :1])
        survival = np.where(times > start, np.nan_to_num(1 - failed[:, :-1] / failed[:, -1:]), 1.0)
    return pd.Series(survival.mean(0), times)
