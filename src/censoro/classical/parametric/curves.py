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
Given an event by `stop`, a quantile's w is replaced by its odds w / (stop - start - w), and the
mean is the restricted mean up to `stop`.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from censoro.classical.parametric.bands import band_critical_value
from censoro.classical.parametric.conditioned import conditioned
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

    def _hazard(self, times: np.ndarray, query: Query) -> tuple[np.ndarray, np.ndarray]:
        return conditioned(self._curve(), query).hazard(query.start, times)

    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        return _survival(times, *self._hazard(times, query), query.z)

    def _band_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        hazard, loadings = self._hazard(times, query)
        distinct = loadings[np.unique(times, return_index=True)[1]]
        return _survival(times, hazard, loadings, band_critical_value(distinct, query.level))

    def _hazard_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        return tabulate(_positive(*self._hazard(times, query), query.z), times, "time")

    def _quantile_table(self, probabilities: np.ndarray, query: Query) -> pd.DataFrame:
        curve, span = conditioned(self._curve(), query), query.stop - query.start
        wait, loadings = curve.quantile(query.start, -np.log1p(-probabilities))
        columns = _positive(wait, loadings, query.z)
        if span < np.inf:
            rest = np.maximum(span - wait, 0.0)
            columns[2:] = _shares(wait, rest, query.z * columns[1])
        columns[[0, 2, 3]] += query.start
        self._warn_of_extrapolation(columns[0], query)
        return tabulate(columns, probabilities, "quantile")

    def _mean_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        curve, start = conditioned(self._curve(), query), query.start
        self._warn_of_extrapolation(times, query)
        horizons = np.minimum(times, query.stop)
        endless = np.isinf(horizons)
        under, over, loadings = curve.areas(start, np.where(endless, start, horizons))
        if endless.any():
            under[endless], loadings[endless] = self._curve().mean(start)
        sd = np.linalg.norm(loadings, axis=1)
        with np.errstate(all="ignore"):
            unbounded = under * np.exp(np.outer([-1, 1], query.z * sd) / under)
        limits = np.where(endless, unbounded, _shares(under, over, query.z * sd))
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


def _shares(part: np.ndarray, rest: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The limits (2, ...) of a part of a known total, symmetric in log(part / rest)."""
    with np.errstate(all="ignore"):
        margin = np.outer([-1, 1], reach)
        shares = expit(np.log(part) - np.log(rest) + margin / part + margin / rest)
        return np.where((part > 0) & (rest > 0), (part + rest) * shares, part)


def _positive(estimate: np.ndarray, loadings: np.ndarray, critical: float) -> np.ndarray:
    """The four columns of a positive quantity, from the loadings of its log."""
    error = np.linalg.norm(loadings, axis=1)
    with np.errstate(all="ignore"):
        lower, upper = np.exp(np.log(estimate) + np.outer([-critical, critical], error))
        return np.array([estimate, estimate * error, lower, upper])
