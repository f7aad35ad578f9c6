"""The summaries that every estimate of one survival curve offers, Bayesian or classical.

A public method checks its arguments, gathers them in a `Query`, warns of times that the data do not
reach, and hands over to a private method that the kind of estimate supplies:

    Posterior, ExactPosterior              results/summaries.py            from draws
    CurveEstimate                          classical/estimate.py           from a step curve
    ParametricEstimate, ParametricCurve    classical/parametric/curves.py  by the delta method

A subclass overrides a public method only to add options of its own, such as `method`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np

from censoro import plots
from censoro.arguments import (
    checked_before,
    checked_given,
    checked_level,
    checked_probabilities,
    checked_times,
)
from censoro.data import coverage
from censoro.data.labels import position_of_cause
from censoro.errors import ExtrapolationWarning, warn
from censoro.lifetimes import Lifetime
from censoro.summaries.query import Query, checked_horizons

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class CurveSummaries(ABC):
    """Tables and plots of S(t) = P(T > t). Each table has `estimate`, `sd`, `lower` and `upper`."""

    data: Any  # the SurvivalData that were fitted, or None
    _name: Any  # the curve's label in a legend
    # What the curve rests on where nobody is under observation.
    _basis: ClassVar[str] = "model"
    # Whether a restricted mean may run to inf.
    _has_mean: ClassVar[bool] = True

    def survival(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """S at each time, with its sd and its pointwise interval.

        Args:
            times: One or several. The default is the deciles of the data's ends.
            level: The probability of the interval.
            given: A time known to be survived. The curve is then S(t | T > given).
            before: A time by which the event is known to come. The curve is then
                S(t | given < T <= before), which is all that right-truncated data identify.
        """
        return self._survival_table(*self._asked(times, given, level, before=before))

    def band(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """As `survival`, but with limits that hold S at all the times at once."""
        return self._band_table(*self._asked(times, given, level, before=before))

    def cumulative_hazard(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """-log S at each time. The arguments are those of `survival`."""
        return self._hazard_table(*self._asked(times, given, level, before=before))

    def quantile(
        self,
        probabilities: Any = 0.5,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """The first time t with P(T <= t) >= p, for each of the `probabilities` p.

        The default is the median. The other arguments are those of `survival`.
        """
        query = self._query(given, level, before=before)
        return self._quantile_table(checked_probabilities(probabilities), query)

    def restricted_mean(
        self,
        times: Any,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """The mean of min(T, time) for each of the `times`, which is the area under S up to it.

        The other arguments are those of `survival`; the mean still counts from time 0. A classical
        estimate also takes a time of inf, for the mean of T.
        """
        query = self._query(given, level, before=before)
        check = checked_horizons if self._has_mean else checked_times
        return self._mean_table(self._times(times, query.start, check), query)

    def incidence(
        self,
        times: Any = None,
        cause: Hashable | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        band: bool = False,
    ) -> pd.DataFrame:
        """The cumulative incidence P(T <= t, and the event is of that cause) at each time.

        Args:
            times, level, given, before: As in `survival`.
            cause: One of the data's `causes`. Without one it is any event, which gives 1 - S.
            band: Give limits that hold at all the times at once.
        """
        position = None if cause is None else position_of_cause(self._causes, cause)
        times, query = self._asked(times, given, level, before=before)
        return self._any_incidence(times, position, query, band)

    def plot_incidence(
        self,
        times: Any = None,
        cause: Hashable | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        band: bool = False,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the incidence of one cause, or by default of each, and return the axes.

        The arguments are those of `incidence` and of `plot`.
        """
        causes = self._causes if cause is None else [cause]
        query, prefix = self._query(given, level, before=before), style.pop("label", None)
        times = self._plot_times(None if times is None else checked_times(times), query.start)
        times = times[times <= query.stop]
        self._warn_of_extrapolation(times, query)
        for one in causes or [None]:
            position = None if one is None else position_of_cause(self._causes, one)
            if label := ", ".join(str(part) for part in (prefix, one) if part is not None):
                style["label"] = label
            ax = self._draw_incidence(times, position, query, band, ax, **style)
        return plots.axes(ax)

    def plot(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        band: bool = False,
        overlay: Mapping[str, Any] | None = None,
        at_risk: Any = False,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the curve and its pointwise interval, and return the axes.

        Args:
            times: Where to evaluate the curve. By default they span the data.
            level, given, before: As in `survival`.
            band: Also shade the simultaneous band.
            overlay: Other curves by label: lifetimes, results, or Series of S indexed by time.
            at_risk: Add the numbers at risk: at the ticks if True, or at these times.
            ax: The matplotlib axes to draw on. By default, new ones.
            style: Goes to matplotlib's `plot`, as in `label="RT"`.
        """
        query, label = self._query(given, level, before=before), style.get("label")
        times = self._plot_times(None if times is None else checked_times(times), query.start)
        times = times[times <= query.stop]
        self._warn_of_extrapolation(times, query)
        if overlay:
            style.setdefault("label", self._name)
        ax = self._draw(times, query, band, ax, **style)
        ax.set_ylim(-0.02, 1.02)
        # A step curve with mass at 0 starts just before it, where no other curve is defined.
        for name, other in (overlay or {}).items():
            curve, look = _overlaid(other, times[times >= 0], max(query.start, 0.0), query.stop)
            plots.draw_overlay(ax, curve, str(name), **look)
        if self.data is not None:
            plots.draw_at_risk(ax, self.data.at_risk, at_risk, label)
        return ax

    def _asked(
        self,
        times: Any,
        given: float | None,
        level: float = 0.95,
        method: str = "",
        before: float | None = None,
    ) -> tuple[np.ndarray, Query]:
        """The checked times and query, with a warning if the data do not reach those times."""
        query = self._query(given, level, method, before)
        times = self._times(times, query.start)
        self._warn_of_extrapolation(self._recorded(times), query)
        return times, query

    def _query(
        self,
        given: float | None,
        level: float = 0.95,
        method: str = "",
        before: float | None = None,
    ) -> Query:
        start = self._start(given)
        return Query(start, checked_level(level), method, self._stop(before, start))

    def _times(
        self, times: Any, start: float, check: Callable[[Any], np.ndarray] = checked_times
    ) -> np.ndarray:
        return self._default_times(start) if times is None else check(times)

    def _default_times(self, start: float) -> np.ndarray:
        return coverage.later_times(self.data, start)

    def _recorded(self, times: np.ndarray) -> np.ndarray:
        """The times as the curve reads them. `CurveEstimate` rounds them to its data's."""
        return times

    def _start(self, given: float | None) -> float:
        """The checked time that the curve is conditioned on surviving."""
        return checked_given(given)

    def _stop(self, before: float | None, start: float) -> float:
        """The checked time by which the curve is conditioned on having its event."""
        return checked_before(before, start)

    def _warn_of_extrapolation(self, times: np.ndarray, query: Query) -> None:
        if note := coverage.extrapolation(self.data, times, query.start, self._basis, query.stop):
            warn(note, ExtrapolationWarning)

    @property
    def _causes(self) -> tuple[Hashable, ...]:
        """Those whose incidence `_incidence_table` can give."""
        return ()

    def _any_incidence(
        self, times: np.ndarray, cause: int | None, query: Query, band: bool
    ) -> pd.DataFrame:
        """That of the cause at this position, or else 1 - S by the default methods."""
        if cause is not None:
            return self._incidence_table(times, cause, query, band)
        query = query._replace(method=self._default_method(band))
        table = (self._band_table if band else self._survival_table)(times, query)
        flipped = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
        return table.assign(**{name: 1 - table[other] for name, other in flipped.items()})

    def _default_method(self, band: bool) -> str:
        """Of a pointwise interval or of a band, if the result has several."""
        return ""

    def _incidence_table(
        self, times: np.ndarray, cause: int, query: Query, band: bool
    ) -> pd.DataFrame:
        """Of the cause at this position. Only a result that has `_causes` needs it."""
        raise NotImplementedError

    @abstractmethod
    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame: ...

    @abstractmethod
    def _band_table(self, times: np.ndarray, query: Query) -> pd.DataFrame: ...

    @abstractmethod
    def _hazard_table(self, times: np.ndarray, query: Query) -> pd.DataFrame: ...

    @abstractmethod
    def _quantile_table(self, probabilities: np.ndarray, query: Query) -> pd.DataFrame:
        """It warns of extrapolation itself, since only it knows which times the answer reaches."""

    @abstractmethod
    def _mean_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        """It warns of extrapolation itself too."""

    @abstractmethod
    def _plot_times(self, times: np.ndarray | None, start: float) -> np.ndarray:
        """The sorted times at which to draw the curve, given any that the user chose."""

    def _draw(
        self, times: np.ndarray, query: Query, band: bool, ax: Axes | None, **style: Any
    ) -> Axes:
        """Draw the curve and its limits. `style` also brings the options that a subclass adds."""
        table = self._survival_table(times, query)
        name = plots.survival_name(query.start, query.stop)
        limits = self._band_table(times, query) if band else None
        return plots.draw_curve(table, limits, query.level, name, ax, **style)

    def _draw_incidence(
        self,
        times: np.ndarray,
        cause: int | None,
        query: Query,
        band: bool,
        ax: Axes | None,
        **style: Any,
    ) -> Axes:
        """As `_draw`, for the cause at this position, or else for any event."""
        table = self._any_incidence(times, cause, query, False)
        name = plots.survival_name(query.start, query.stop, "Cumulative incidence")
        limits = self._any_incidence(times, cause, query, True) if band else None
        return plots.draw_curve(table, limits, query.level, name, ax, **style)


def _overlaid(
    other: Any, times: np.ndarray, start: float, stop: float
) -> tuple[pd.Series, dict[str, Any]]:
    """The curve of a lifetime, a result or a series by time, and the style to draw it in."""
    import pandas as pd

    if stop < np.inf and isinstance(other, pd.Series | Lifetime):
        curve, look = _overlaid(other, np.append(times[times < stop], stop), start, np.inf)
        curve = curve[curve.index <= stop]
        return (curve - curve.iloc[-1]) / (1 - curve.iloc[-1]), look
    if isinstance(other, pd.Series):
        steps = other.sort_index()
        level = steps[steps.index <= start].iloc[-1:].prod() if start else 1.0
        later = steps[steps.index > start] / level
        return pd.concat([pd.Series([1.0], [start]), later]), {"drawstyle": "steps-post"}
    if isinstance(other, Lifetime):
        with jax.enable_x64(True):
            logs = np.asarray(other.log_survival(np.append(start, np.maximum(times, start))))
        return pd.Series(np.exp(logs[1:] - logs[0]), times), {}
    if hasattr(other, "_line"):
        return other._line(times, start, stop), {}
    if not hasattr(other, "survival"):
        raise ValueError(
            "An overlay is a lifetime, a result, or a pandas Series of S indexed by time, not "
            f"a {type(other).__name__}."
        )
    return other.survival(times, given=start, before=stop)["estimate"], {}
