"""The result of a nonparametric estimator.

The estimate is a `Steps`: a hazard increment on each support interval, so that S after an interval
is exp(-sum of the increments so far). Putting every mass at the left end of its interval gives the
`least` curve that fits as well, and at the right end the `most`. A summary is computed under both,
and its estimate is midway. The limits come from the estimator's `Inference`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from censoro.arguments import (
    check_method,
    checked_count,
    checked_given,
    checked_probabilities,
    checked_seed,
)
from censoro.classical import drawing, notes
from censoro.classical.bootstrap import Bootstrap, resampled_weights
from censoro.classical.inference import REACHED, Inference, Limits
from censoro.classical.steps import Steps
from censoro.data import SurvivalData, coverage
from censoro.data.messages import counted
from censoro.errors import ConvergenceWarning, ModelError, warn
from censoro.summaries import report
from censoro.summaries.curve import CurveSummaries
from censoro.summaries.query import Query
from censoro.summaries.tables import tabulate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CurveEstimate(CurveSummaries):
    """A nonparametric estimate of S(t) = P(T > t), which is masses on disjoint intervals.

    The data do not say where in its interval a mass lies. An answer that depends on that brings an
    `ExtrapolationWarning` with its bounds. Where a method takes `times`, the default is the deciles
    of the data's ends, or under a censored origin the intervals' right ends. Where it takes
    `given`, the curve is S(t | T > given). Where it takes `method`, the choices depend on the
    estimator, whose function lists them.

    A `restricted_mean` puts each mass midway between its earliest and its latest time, and its
    limits span both. After the last identified time it is NaN. The mean of T is identified only if
    the curve reaches 0.

    Attributes:
        data: The data that were fitted; None for a curve of an `OriginEstimate`.
        log_likelihood: That of this curve; None for one that is part of a larger fit.
        converged: Whether the optimality conditions hold.
    """

    _inference: Inference
    _name: str = "CurveEstimate"
    data: SurvivalData | None = None
    log_likelihood: float | None = None
    converged: bool = True
    # From other weights of the data's rows to their curve, and whether it converged.
    _refit: Callable[[np.ndarray], tuple[Steps, bool]] | None = None
    _counts: dict[str, np.ndarray] = field(default_factory=dict)  # further columns of `support`

    @property
    def closed(self) -> Literal["right", "both"]:
        """Whether the support's intervals are (left, right], as for "right", or [left, right]."""
        return self._steps.closed

    @property
    def support(self) -> pd.DataFrame:
        """The intervals that have mass: `left`, `right`, `mass`, and the `survival` after each.

        Equal ends make a point. Kaplan-Meier and Nelson-Aalen add `at_risk` and `events`.
        """
        import pandas as pd

        steps = self._steps
        levels = steps.ratio(np.arange(len(steps.increments) + 1), 0)
        columns = {
            "left": np.where(steps.left < np.finfo(float).tiny, 0.0, steps.left),
            "right": steps.right,
            "mass": levels[:-1] * -np.expm1(-steps.increments),
            "survival": levels[1:],
        }
        return pd.DataFrame(columns | self._counts)[steps.increments > 0].reset_index(drop=True)

    def survival(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        method: str | None = None,
    ) -> pd.DataFrame:
        """S at each time, its large-sample sd, and its confidence interval.

        Inside a support interval the estimate is midway between its `bounds`, the sd is NaN and
        the limits span both bounds. After the last identified time the estimate is NaN too. Under
        Wald's methods an estimate of 0 or 1 has only its own limit.

        Args:
            times: One or several. The default is the deciles of the data's ends.
            level: The confidence level.
            given: A time known to be survived. The curve is then S(t | T > given).
            method: Of the interval. The estimator's function lists the choices and the default.
        """
        method = _checked_method(method, self._inference.methods)
        return self._survival_table(*self._asked(times, given, level, method))

    def band(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        method: str | None = None,
        interval: str | None = None,
    ) -> pd.DataFrame:
        """As `survival`, but with limits that hold S at all the times at once.

        `interval` is the method of `survival` that the band widens.
        """
        method = _checked_method(method, self._inference.bands)
        if interval is not None:
            check_method(interval, self._inference.methods, "interval")
        return self._band_table(*self._asked(times, given, level, method), interval)

    def bounds(self, times: Any = None, given: float | None = None) -> pd.DataFrame:
        """The `least` and the `most` that S can be, wherever in its interval each mass lies."""
        import pandas as pd

        times, query = self._asked(times, given)
        least, most = self._steps.bounds(self._recorded(times), query.start)
        return pd.DataFrame({"least": least, "most": most}, pd.Index(times, name="time"))

    def cumulative_hazard(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        method: str | None = None,
    ) -> pd.DataFrame:
        """-log S at each time, with the limits of `survival` carried over."""
        method = _checked_method(method, self._inference.methods)
        return self._hazard_table(*self._asked(times, given, level, method))

    def quantile(
        self,
        probabilities: Any = 0.5,
        level: float = 0.95,
        given: float | None = None,
        *,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The first time t with P(T <= t) >= p, for each probability; by default, the median.

        Within a support interval the estimate is its middle, or NaN if it has no end. The limits
        are where those of `survival` first reach 1 - p, or inf. The sd is NaN: it needs a density.
        """
        p = checked_probabilities(probabilities)
        method = _checked_method(method, self._inference.quantile_methods)
        return self._quantile_table(p, self._query(given, level, method))

    def bootstrap(self, num_resamples: int = 1000, seed: int | None = None) -> CurveEstimate:
        """The same estimate, with percentile limits from refits to resampled subjects.

        Args:
            num_resamples: How many times to draw the subjects with replacement, and refit.
            seed: Of those draws. By default it is random.
        """
        if self._refit is None or self.data is None:
            raise ModelError("A curve that is part of a larger fit has no bootstrap of its own.")
        rng = np.random.default_rng(checked_seed(seed))
        count = checked_count(num_resamples, "num_resamples", 2)
        fits = [self._refit(resampled_weights(self.data.weights, rng)) for _ in range(count)]
        if failed := sum(not converged for _, converged in fits):
            warn(
                f"{failed:,} of the {count:,} refits have not converged. Raise max_iterations.",
                ConvergenceWarning,
            )
        original = getattr(self._inference, "original", self._inference)
        return replace(self, _inference=Bootstrap(self._steps, original, [one for one, _ in fits]))

    def plot(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        method: str | None = None,
        band: bool = False,
        overlay: Mapping[str, Any] | None = None,
        at_risk: Any = False,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the curve and its pointwise interval on `ax`, or on new axes, and return them.

        Where the curve is not identified the line breaks, and a hatched box shows its bounds.

        Args:
            times: The plot spans them; by default, it spans the support.
            level, given, method: As in `survival`.
            band: Also shade the simultaneous band, from the first mass to the last.
            overlay: Other curves by label: lifetimes, results, or Series of S indexed by time.
            at_risk: Add the numbers at risk: at the ticks if True, or at these times.
            ax: The matplotlib axes to draw on. By default, new ones.
            style: Goes to matplotlib's `plot`, as in `label="heavy"`.
        """
        style["method"] = _checked_method(method, self._inference.methods)
        if self.data is None and at_risk is not False:
            raise ModelError("The curves of a censored origin have no numbers at risk.")
        return super().plot(
            times, level, given, band=band, overlay=overlay, at_risk=at_risk, ax=ax, **style
        )

    def __repr__(self) -> str:
        size = counted(int((self._steps.increments > 0).sum()), "support interval")
        state = "" if self.converged else ", NOT CONVERGED"
        lines = [f"{self._name}: {size}{state}; 95% {self._inference.methods[0]} intervals"]
        if self.data is None:
            return "\n".join([*lines, self._printed()])
        note = notes.late_entry_note(self.data, coverage.typical_times(self.data), 0.0)
        return report.with_notes([*lines, repr(self.data), self._printed()], note)

    def _printed(self) -> str:
        """S where it first passes each of five levels."""
        steps = self._steps
        levels = steps.ratio(np.arange(len(steps.increments)) + 1, 0)
        passed = np.searchsorted(-levels, -np.array([0.9, 0.75, 0.5, 0.25, 0.1]))
        ends = np.flatnonzero((steps.increments > 0) & np.isfinite(steps.right))
        if not len(ends):
            return "No mass lies before an identified time."
        chosen = np.unique(np.minimum(passed, ends[-1]))
        times = steps.right[chosen]
        query = Query(steps.origin, 0.95, self._inference.methods[0])
        limits = self._inference.limits(times, query)
        table = tabulate([levels[chosen], *limits], [f"S({time:g})" for time in times], "time")
        return str(table.rename_axis(None).to_string(float_format="{:.3f}".format, na_rep="-"))

    @property
    def _steps(self) -> Steps:
        return self._inference.steps

    def _start(self, given: float | None) -> float:
        steps = self._steps
        start = steps.origin if given is None else checked_given(given)
        start = self._recorded(np.array([start])).item()
        if not steps.outlasts(start):
            raise ValueError(
                f"The estimate has no mass after {start:g}, so there is no curve given T > "
                f"{start:g}. Use a time before {steps.right[steps.increments > 0][-1]:g}."
            )
        return start

    def _default_times(self, start: float) -> np.ndarray:
        if self.data is not None:
            return super()._default_times(start)
        steps = self._steps
        ends = steps.right[steps.increments > 0]
        ends = ends[(ends > start) & np.isfinite(ends)]
        return np.unique(ends) if len(ends) else np.array([start])

    def _recorded(self, times: np.ndarray) -> np.ndarray:
        return times if self.data is None else self.data._as_recorded(times)

    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        limits = self._inference.limits(self._recorded(times), query)
        return self._table(times, query.start, limits)

    def _band_table(
        self, times: np.ndarray, query: Query, interval: str | None = None
    ) -> pd.DataFrame:
        limits = self._inference.band(self._recorded(times), query, interval)
        return self._table(times, query.start, limits)

    def _hazard_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        survival, sd, lower, upper = self._survival_table(times, query).to_numpy().T
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard, least, most = 0 - np.log([survival, upper, lower])  # so that 1 gives 0, not -0
            return tabulate([hazard, sd / survival, least, most], times, "time")

    def _quantile_table(self, probabilities: np.ndarray, query: Query) -> pd.DataFrame:
        p, steps = probabilities, self._steps
        nodes, found = np.arange(1, len(steps.increments) + 1), []
        for ends, since in zip((steps.left, steps.right), steps.since(query.start), strict=True):
            curve = steps.ratio(np.maximum(nodes, since), since)
            index = np.maximum(np.searchsorted(-curve, p - 1 - REACHED), since)
            found.append(np.maximum(ends[index], query.start))
        least, most = found
        lower, upper = self._inference.quantile_limits(p, query)
        notes.warn_of_bounds([f"The {one:g} quantile" for one in p], least, most)
        sides = np.r_[steps.beside(least, -1), np.where(np.isinf(most), least, most)]
        flat = self._inference.flat(sides, query.start).reshape(2, -1).any(0)
        notes.warn_if_flat(p[flat], "probabilities")
        notes.warn_of_late_entry(self.data, np.r_[sides, upper[np.isfinite(upper)]], query.start)
        estimate = np.where(np.isinf(most), np.nan, (least + most) / 2)
        return tabulate([estimate, np.full(len(p), np.nan), lower, upper], p, "quantile")

    def _mean_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        steps, start, query = self._steps, query.start, query._replace(method="plain")
        ends = np.r_[start, steps.left, steps.right]
        horizons = np.where(np.isinf(times), ends[np.isfinite(ends)].max(), times)
        endless = np.isinf(times) & (steps.bounds(horizons, start)[1] > 0)
        before = np.minimum(horizons, start)
        areas = [steps.pieces(time, start).sum(1) for time in horizons]
        least, most = before + np.reshape(areas, (-1, 2)).T
        errors = [self._inference.area(time, query) for time in horizons]
        sd, lower, upper = np.reshape(errors, (-1, 3)).T
        most, upper = np.where(endless, np.inf, [most, upper])
        notes.warn_of_bounds([f"The mean up to {time:g}" for time in times], least, most)
        self._warn_of_extrapolation(steps.spanned(np.r_[start, horizons], start), query)
        beyond = endless | (least < most) & steps.beyond(horizons)
        estimate, sd = np.where(beyond, np.nan, [(least + most) / 2, sd])
        return tabulate([estimate, sd, before + lower, before + upper], times, "time")

    def _plot_times(self, times: np.ndarray | None, start: float) -> np.ndarray:
        return self._steps.spanned(times, start)

    def _draw(
        self, times: np.ndarray, query: Query, band: bool, ax: Axes | None, **style: Any
    ) -> Axes:
        query = query._replace(method=style.pop("method"))
        return drawing.draw_steps(self._inference, times, query, band, ax, **style)

    def _table(self, asked: np.ndarray, start: float, limits: Limits) -> pd.DataFrame:
        """The estimate beside its limits, with a warning where the data only bound it."""
        times = self._recorded(asked)
        least, most = self._steps.bounds(times, start)
        condition = f" | T > {start:g}" if start > 0 else ""
        notes.warn_of_bounds([f"S({time:g}{condition})" for time in times], least, most)
        estimate = np.where((least < most) & self._steps.beyond(times), np.nan, (least + most) / 2)
        certain = np.where(times > start, limits, [[0.0], [1.0], [1.0]])
        return tabulate([estimate, *certain], asked, "time")

    def _warn_of_extrapolation(self, times: np.ndarray, query: Query) -> None:
        notes.warn_if_flat(times[self._inference.flat(times, query.start)], "times")
        notes.warn_of_late_entry(self.data, times, query.start)

    def _line(self, times: np.ndarray, start: float) -> pd.Series:
        """The curve as an overlay, joined across the intervals in which it is not identified."""
        start = start or self._steps.origin
        return drawing.line(self._steps, self._steps.spanned(times, start), start).dropna()


def _checked_method(method: Any, methods: tuple[str, ...]) -> str:
    """One of the `methods`; by default the first."""
    if isinstance(method, str) and method == "bootstrap":
        raise ValueError("For the bootstrap's limits, ask the result of .bootstrap(seed=0).")
    if method is not None:
        check_method(method, methods)
    return method or methods[0]
