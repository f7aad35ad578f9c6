"""The checks of a Cox fit: its residuals, and the test and the plot of proportional hazards."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.special import chdtrc

from censoro import plots
from censoro.classical.coefficients import Coefficients, quadratic_form, wald_columns
from censoro.classical.proportional.full import ProfileLikelihood
from censoro.classical.proportional.offset import CovariatesWithOffset
from censoro.classical.proportional.partial import PartialLikelihood
from censoro.classical.proportional.proportionality import (
    VaryingCoefficients,
    linear,
    spline,
    transformed_times,
)
from censoro.classical.proportional.residuals import Residuals
from censoro.classical.proportional.robust import Clusters, Sandwich
from censoro.classical.proportional.search import CoxOptimum
from censoro.data import SurvivalData
from censoro.errors import ConvergenceWarning, ModelError, warn
from censoro.summaries.tables import tabulate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Transform = Literal["km", "identity", "log"]


class CoxChecks(Coefficients):
    """They need the partial likelihood, and a fit whose coefficients are all finite."""

    data: SurvivalData
    _covariates: CovariatesWithOffset
    _source: np.ndarray
    _likelihood: PartialLikelihood | ProfileLikelihood
    _optimum: CoxOptimum
    _sandwich: Sandwich | None

    def martingale_residuals(self) -> pd.Series:
        """For each row of the data, its events less its fitted cumulative hazard.

        The value is that of one of the row's subjects, and is NaN if its weight is 0. Those of a
        subject's spells sum to the subject's.
        """
        import pandas as pd

        totals = np.bincount(self._source, self._residuals().martingale())
        weights = np.where(self.data.weights > 0, self.data.weights, np.nan)
        return pd.Series(totals / weights, self._row_labels(), name="martingale")

    def schoenfeld_residuals(self, *, scaled: bool = False) -> pd.DataFrame:
        """For each row with an event, its terms less their risk-weighted means at that time.

        The index holds the `time`, in order, and the `row` of the data.

        Args:
            scaled: Multiply by the number of events and by the inverse information, and add the
                coefficients. The mean at a time is then roughly the coefficient at that time.
        """
        import pandas as pd

        residuals, terms = self._residuals(), self._covariates.terms
        rows = self._source[residuals.likelihood.event]
        values = self._scaled(residuals) if scaled else residuals.schoenfeld() * terms.scale
        order = np.argsort(self.data.left[rows], kind="stable")
        levels = self.data.left[rows[order]], self._row_labels().to_flat_index()[rows[order]]
        index = pd.MultiIndex.from_arrays(levels, names=["time", "row"])
        return pd.DataFrame(values[order], index, pd.Index(terms.names, name="term"))

    def test_proportionality(self, transform: Transform = "km") -> pd.DataFrame:
        """Score tests that the hazard ratios are constant in time, as R's `cox.zph` gives.

        The alternative is a log ratio that is linear in the transformed time. If clusters hold
        several subjects, the tests are robust to that.

        Args:
            transform: "km" for 1 less the Kaplan-Meier curve; "identity"; or "log".

        Returns:
            `statistic`, `df` and `p_value` for each part of the formula, and then "overall".

        Example:
            >>> table = cs.datasets.load("stanford")
            >>> data = cs.SurvivalData.from_events(table["time"], table["event"])
            >>> cs.cox(data, table, "age").test_proportionality().round(3)
                     statistic  df  p_value
            term
            age          0.883   1    0.347
            overall      0.883   1    0.347
        """
        import pandas as pd

        residuals, terms = self._residuals(), self._covariates.terms
        functions = linear(transformed_times(residuals.likelihood, transform))
        varying = VaryingCoefficients(residuals, functions, self._clusters)
        parts = [*terms.design.terms_by_part(), ("overall", terms.names)]
        labels, df = [label for label, _ in parts], [len(names) for _, names in parts]
        statistics = []
        for _, names in parts:
            step, covariance = varying.step([terms.names.index(name) for name in names])
            slopes = slice(len(names), None)
            statistics.append(quadratic_form(step[slopes], covariance[slopes, slopes]))
        if unknown := [k for k, one in zip(labels, statistics, strict=True) if np.isnan(one)]:
            warn(
                f"The tests of {unknown} are NaN: too few event times inform those terms to tell a "
                "change in their ratios. Use the other tests, or merge levels.",
                ConvergenceWarning,
            )
        columns = {"statistic": statistics, "df": df, "p_value": chdtrc(df, statistics)}
        return pd.DataFrame(columns, pd.Index(labels, name="term"))

    def plot_proportionality(
        self,
        term: str | None = None,
        transform: Transform = "km",
        level: float = 0.95,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a term's log hazard ratio against time. It is level if hazards are proportional.

        The points are the scaled Schoenfeld residuals, and the curve is a natural spline.

        Args:
            term: One of the coefficients' names. It may be left out if there is only one.
            transform: The scale of time, as in `test_proportionality`.
            level: That of the curve's pointwise limits.
            ax: The matplotlib axes to draw on, by default new ones.
            **style: For the curve's line.
        """
        residuals, terms = self._residuals(), self._covariates.terms
        k = terms.design.position_of(term)
        likelihood, constant = residuals.likelihood, self._coefficients()[1][k]
        scale = transformed_times(likelihood, transform)
        grid = np.linspace(scale.min(), scale.max(), 200)
        functions, drawn = (spline(scale, likelihood.events, at) for at in (scale, grid))
        step, covariance = VaryingCoefficients(residuals, functions, self._clusters).step([k])
        if np.isnan(step).any():
            raise ModelError(
                f"Too few event times inform {terms.names[k]!r} for a curve. Look at "
                "schoenfeld_residuals(scaled=True)."
            )
        drawn = drawn / terms.scale[k]
        sd = np.sqrt((drawn * (covariance @ drawn)).sum(0))
        curve = tabulate(wald_columns(constant + step @ drawn, sd, level), grid, "time")

        ax, weights = plots.axes(ax), likelihood.weights[likelihood.event]
        points = scale[likelihood.event_time], self._scaled(residuals)[:, k]
        area = np.clip(3000 / len(weights), 1, 12) * weights / weights.mean()
        ax.scatter(*points, area, "0.6", linewidths=0, label="Scaled Schoenfeld residual")
        ax.axhline(constant, color="0.2", linestyle="--", linewidth=1, label="Constant ratio")
        if transform != "identity":
            _mark_times(ax, np.concatenate(likelihood.times), scale, transform)
        name, style = f"Log hazard ratio of {terms.names[k]}", {"label": "Varying ratio"} | style
        return plots.draw_curve(curve, None, level, name, ax, **style)

    @property
    def _clusters(self) -> Clusters | None:
        return None if self._sandwich is None else self._sandwich.clusters

    def _residuals(self) -> Residuals:
        if not isinstance(self._likelihood, PartialLikelihood):
            raise ModelError(
                "Residuals and the check of proportional hazards need the partial likelihood, "
                "which takes exact and right-censored times. For other data, pass the covariate "
                "as strata and compare the curves of .baseline."
            )
        self._check_finite()
        if self._optimum.outcome != "maximum":
            raise ModelError(
                "The fit has not converged, so it has no checks. Raise max_iterations."
            )
        return Residuals(self._likelihood, self._optimum.point.position)

    def _scaled(self, residuals: Residuals) -> np.ndarray:
        """The scaled Schoenfeld residuals (event, term), in the table's units."""
        best, events = self._optimum.point, residuals.likelihood.events.sum()
        steps = np.linalg.solve(best.information, residuals.schoenfeld().T).T
        return (best.position + events * steps) / self._covariates.terms.scale

    def _row_labels(self) -> pd.Index:
        import pandas as pd

        return pd.RangeIndex(len(self.data)) if self.data._index is None else self.data._index


def _mark_times(ax: Axes, times: np.ndarray, scale: np.ndarray, transform: str) -> None:
    """Label an axis of transformed time with round times, about evenly spaced."""
    times, scale = np.sort(times), np.sort(scale)
    even = np.interp(np.linspace(scale[0], scale[-1], 15)[1::2], scale, times)
    digits = next((n for n in range(2, 16) if len({f"{t:.{n}g}" for t in even}) == len(even)), 16)
    marks = np.array([float(f"{t:.{digits}g}") for t in even])
    places = np.log(marks) if transform == "log" else np.interp(marks, times, scale)
    ax.set_xticks(places, [f"{t:.15g}" for t in marks])
    ax.set_xlabel(f"Time, on the {'log' if transform == 'log' else 'Kaplan-Meier'} scale")
