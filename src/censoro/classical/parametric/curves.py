"""The summaries of a fitted parametric curve, by the delta method.

Each is Wald's interval on a scale where the quantity is unbounded. With z the normal critical
value, and H(t) the cumulative hazard from `start` to t:

    cumulative hazard   H exp(-+ z sd(log H))
    survival            exp(-H) at those limits; sd(S) = H exp(-H) sd(log H)
    band                the same, with the larger z of `bands`
    quantile            start + w exp(-+ z sd(log w)), where H(start + w) = -log(1 - p)
    restricted mean     (under + over) expit(log(under / over) -+ z sd (1 / under + 1 / over))
    mean                under exp(-+ z sd / under)

`under` and `over` are the areas under and over S from `start` on, and `sd` is that of either.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from censoro.classical.parametric.bands import band_critical_value
from censoro.classical.parametric.fitted import Fitted, sensitivity
from censoro.data import SurvivalData, coverage
from censoro.lifetimes import Lifetime
from censoro.summaries import report
from censoro.summaries.curve import CurveSummaries
from censoro.summaries.query import Query
from censoro.summaries.tables import tabulate

if TYPE_CHECKING:
    import pandas as pd


class ParametricSummaries(CurveSummaries):
    """What a parametric fit shares with its predictions."""

    data: SurvivalData

    @abstractmethod
    def _curve(self) -> Fitted: ...

    @property
    def _name(self) -> str:
        return self._curve().spec.family.__name__

    def _start(self, given: float | None) -> float:
        self._curve()  # a regression refuses here, before any warning
        return super()._start(given)

    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        return _survival(times, *self._curve().hazard(query.start, times), query.z)

    def _band_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        hazard, loadings = self._curve().hazard(query.start, times)
        distinct = loadings[np.unique(times, return_index=True)[1]]
        return _survival(times, hazard, loadings, band_critical_value(distinct, query.level))

    def _hazard_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        hazard, loadings = self._curve().hazard(query.start, times)
        return tabulate(_positive(hazard, loadings, query.z), times, "time")

    def _quantile_table(self, probabilities: np.ndarray, query: Query) -> pd.DataFrame:
        wait, loadings = self._curve().quantile(query.start, -np.log1p(-probabilities))
        columns = _positive(wait, loadings, query.z)
        columns[[0, 2, 3]] += query.start
        self._warn_of_extrapolation(columns[0], query)
        return tabulate(columns, probabilities, "quantile")

    def _mean_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        curve, start = self._curve(), query.start
        self._warn_of_extrapolation(times, query)
        endless = np.isinf(times)
        under, over, loadings = curve.areas(start, np.where(endless, start, times))
        if endless.any():
            under[endless], loadings[endless] = curve.mean(start)
        sd, inside = np.linalg.norm(loadings, axis=1), (under > 0) & (over > 0)
        with np.errstate(all="ignore"):
            margin = np.outer([-1, 1], query.z * sd)
            shares = expit(np.log(under) - np.log(over) + margin / under + margin / over)
            limits = np.where(inside, (under + over) * shares, under)
            limits = np.where(endless, under * np.exp(margin / under), limits)
        before = np.minimum(times, start)
        return tabulate([before + under, sd, *(before + limits)], times, "time")

    def _plot_times(self, times: np.ndarray | None, start: float) -> np.ndarray:
        last = coverage.last_time(self.data)
        return np.sort(np.linspace(start, last, 256) if times is None else times)


@dataclass(frozen=True, eq=False, repr=False)
class ParametricCurve(ParametricSummaries):
    """A parametric regression's curve at one set of covariates, from `ParametricEstimate.predict`.

    Its methods are those of a `ParametricEstimate` without covariates.

    Attributes:
        data: All the data that were fitted.
        converged: Whether the regression reached its maximum.
    """

    data: SurvivalData
    converged: bool
    _fitted: Fitted

    @property
    def lifetime(self) -> Lifetime:
        """The fitted distribution at these covariates."""
        return self._fitted.spec.lifetime(self._fitted.effect, self._fitted.coordinates)

    def __repr__(self) -> str:
        times = coverage.typical_times(self.data)
        table = self._survival_table(times, Query(0.0))
        title = f"ParametricCurve: {self.lifetime!r}; estimates and 95% intervals"
        return f"{title}\n{report.formatted(table.set_axis(report.labels(times, 0.0)))}"

    def _curve(self) -> Fitted:
        return self._fitted


def _survival(
    times: np.ndarray, hazard: np.ndarray, loadings: np.ndarray, critical: float
) -> pd.DataFrame:
    """The table of S, from the cumulative hazard and the loadings of its log."""
    _, _, least, most = _positive(hazard, loadings, critical)
    sd = sensitivity(hazard) * np.linalg.norm(loadings, axis=1)
    return tabulate([np.exp(-hazard), sd, np.exp(-most), np.exp(-least)], times, "time")


def _positive(estimate: np.ndarray, loadings: np.ndarray, critical: float) -> np.ndarray:
    """The four columns of a positive quantity, from the loadings of its log."""
    error = np.linalg.norm(loadings, axis=1)
    with np.errstate(all="ignore"):
        lower, upper = np.exp(np.log(estimate) + np.outer([-critical, critical], error))
        return np.array([estimate, estimate * error, lower, upper])
