"""The result of a nonparametric estimator.

The estimate is a `Steps`: a hazard increment on each support interval, so that S after an interval
is exp(-sum of the increments so far). Putting every mass at the left end of its interval gives the
`least` curve that fits as well, and at the right end the `most`. A summary is computed under both,
and its estimate is midway. The limits come from the estimator's `Inference`. A curve given an event
by some time, and the incidence of a cause, are ratios of the masses: see `conditional`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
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
from censoro.classical import conditional, drawing, notes
from censoro.classical.bootstrap import Bootstrap, resampled_subjects
from censoro.classical.conditional import Conditional, conditioned
from censoro.classical.inference import Inference, Limits
from censoro.classical.steps import Steps
from censoro.data import SurvivalData, coverage
from censoro.data.labels import label_array
from censoro.data.messages import counted, exactly
from censoro.errors import ConvergenceWarning, ExtrapolationWarning, ModelError, warn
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
    `given`, the curve is S(t | T > given), and with `before` it is S(t | given < T <= before).
    Where it takes `method`, the choices depend on the estimator, whose function lists them. With
    `before` only Wald's limits and Bonferroni's band are left, and those of the `bootstrap`. The
    `incidence` of a cause has those too, on the scale of log(-log(1 - incidence)).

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
    # From other weights of the rows, with spells joined, to their curve and whether it converged.
    _refit: Callable[[np.ndarray], tuple[Steps, bool]] | None = None
    _counts: dict[str, np.ndarray] = field(default_factory=dict)  # further columns of `support`
    _cutoff: float = np.inf  # after which the data say nothing of the chance of an event

    @property
    def closed(self) -> Literal["right", "both"]:
        """Whether the support's intervals are (left, right], as for "right", or [left, right]."""
        return self._steps.closed

    @property
    def support(self) -> pd.DataFrame:
        """The intervals that have mass: `left`, `right`, `mass`, and the `survival` after each.

        Equal ends make a point. Kaplan-Meier and Nelson-Aalen add `at_risk` and `events`. If
        causes compete and their times are censored or right-truncated, the intervals of two causes
        may overlap. Each then has its `cause`, or None, in place of the `survival`.
        """
        import pandas as pd

        steps = self._steps
        if self._causes and steps.parts.events is None:
            left, right, cause, *_ = steps.parts
            causes = pd.Series(label_array(self._causes)[cause], dtype=object)
            mass = steps.masses(steps.origin)
            return pd.DataFrame({"left": left, "right": right, "mass": mass, "cause": causes})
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
        before: float | None = None,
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
            before: A time by which the event is known to come. The curve is then
                S(t | given < T <= before), which is all that right-truncated data identify.
            method: Of the interval. The estimator's function lists the choices and the default.
        """
        method = self._method(method, self._inference.methods, before)
        return self._survival_table(*self._asked(times, given, level, method, before))

    def band(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: str | None = None,
        interval: str | None = None,
    ) -> pd.DataFrame:
        """As `survival`, but with limits that hold S at all the times at once.

        `interval` is the method of `survival` that the band widens.
        """
        method = self._method(method, self._inference.bands, before)
        if interval is not None:
            check_method(interval, self._inference.methods, "interval")
            self._method(interval, self._inference.methods, before)
        return self._band_table(*self._asked(times, given, level, method, before), interval)

    def bounds(
        self, times: Any = None, given: float | None = None, *, before: float | None = None
    ) -> pd.DataFrame:
        """The `least` and the `most` that S can be, wherever in its interval each mass lies."""
        import pandas as pd

        times, query = self._asked(times, given, before=before)
        steps = conditioned(self._inference, query).steps
        least, most = steps.bounds(self._recorded(times), query.start)
        return pd.DataFrame({"least": least, "most": most}, pd.Index(times, name="time"))

    def cumulative_hazard(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """-log S at each time, with the limits of `survival` carried over."""
        method = self._method(method, self._inference.methods, before)
        return self._hazard_table(*self._asked(times, given, level, method, before))

    def quantile(
        self,
        probabilities: Any = 0.5,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The first time t with P(T <= t) >= p, for each probability; by default, the median.

        Within a support interval the estimate is its middle, or NaN if it has no end. The limits
        are where those of `survival` first reach 1 - p, or inf. The sd is NaN: it needs a density.
        """
        p = checked_probabilities(probabilities)
        method = self._method(method, self._inference.quantile_methods, before)
        return self._quantile_table(p, self._query(given, level, method, before))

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
        rows = self.data._with_spells_joined()
        fits = [self._refit(resampled_subjects(rows, rng)) for _ in range(count)]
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
        before: float | None = None,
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
            level, given, before, method: As in `survival`.
            band: Also shade the simultaneous band, from the first mass to the last.
            overlay: Other curves by label: lifetimes, results, or Series of S indexed by time.
            at_risk: Add the numbers at risk: at the ticks if True, or at these times.
            ax: The matplotlib axes to draw on. By default, new ones.
            style: Goes to matplotlib's `plot`, as in `label="heavy"`.
        """
        style["method"] = self._method(method, self._inference.methods, before)
        if self.data is None and at_risk is not False:
            raise ModelError("The curves of a censored origin have no numbers at risk.")
        return super().plot(
            times,
            level,
            given,
            before=before,
            band=band,
            overlay=overlay,
            at_risk=at_risk,
            ax=ax,
            **style,
        )

    def __repr__(self) -> str:
        size = counted(int((self._steps.increments > 0).sum()), "support interval")
        state = "" if self.converged else ", NOT CONVERGED"
        lines = [f"{self._name}: {size}{state}; 95% {self._inference.methods[0]} intervals"]
        if self.data is None:
            return "\n".join([*lines, self._printed()])
        note = notes.late_entry_note(self.data, coverage.typical_times(self.data), 0.0)
        truncated = notes.cutoff_note(self._cutoff, np.inf)
        return report.with_notes([*lines, repr(self.data), self._printed()], note, truncated)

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
        limits = conditioned(self._inference, query).limits(times, query)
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

    def _stop(self, before: float | None, start: float) -> float:
        stop = super()._stop(before, start)
        if stop == np.inf:
            return stop
        stop, steps = self._recorded(np.array([stop])).item(), self._steps
        if not Conditional.asked(steps, Query(start, stop=stop), None).outlasts(start):
            first = steps.parts.right[(steps.masses(start) > 0) & (steps.parts.right > stop)].min()
            raise ValueError(
                f"The estimate has no mass from {max(start, 0.0):g} to {stop:g}, so there is no "
                f"curve given T <= {stop:g}. Pass before={exactly(first)}, or a later time."
            )
        return stop

    @property
    def _causes(self) -> tuple[Hashable, ...]:
        return () if self.data is None or self._steps.split is None else self.data.causes

    def _method(self, method: Any, methods: tuple[str, ...], before: float | None) -> str:
        """One of the `methods`, of which only some hold given T <= before."""
        method = None if method is None else _checked_method(method, methods)
        if before is None or np.array_equal(before, np.inf):
            return method or methods[0]
        methods = tuple(one for one in methods if one in (*conditional.METHODS, "bonferroni"))
        if method not in (None, *methods):
            raise ValueError(
                f"{method=} has no limits for a curve given T <= before. Use "
                f"method={methods[0]!r}, or the result of .bootstrap(seed=0)."
            )
        return method or methods[0]

    def _any_incidence(
        self, times: np.ndarray, cause: int | None, query: Query, band: bool
    ) -> pd.DataFrame:
        inference = conditioned(self._inference, query, cause)
        query = query._replace(method=(inference.bands if band else inference.methods)[0])
        recorded = self._recorded(times)
        limits = (
            inference.band(recorded, query, None) if band else inference.limits(recorded, query)
        )
        self._warn_if_cause_is_flat(inference, recorded, query)
        name = "incidence" if cause is None else f"incidence of {self._causes[cause]!r}"
        least, most = inference.steps.bounds(recorded, query.start)
        names = [f"The {name} at {time:g}" for time in times]
        advice = "Some mass has no exact time or no known cause. See .support."
        notes.warn_of_bounds(names, 1 - most, 1 - least, advice)
        return drawing.complement(self._table(inference.steps, times, query, limits, cause))

    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        inference = conditioned(self._inference, query)
        limits = inference.limits(self._recorded(times), query)
        inference.warn_if_unsuited(self._recorded(times), query)
        self._warn_of_bounds(inference.steps, times, query)
        return self._table(inference.steps, times, query, limits)

    def _band_table(
        self, times: np.ndarray, query: Query, interval: str | None = None
    ) -> pd.DataFrame:
        inference = conditioned(self._inference, query)
        limits = inference.band(self._recorded(times), query, interval)
        inference.warn_if_unsuited(self._recorded(times), query._replace(method=interval or ""))
        self._warn_of_bounds(inference.steps, times, query)
        return self._table(inference.steps, times, query, limits)

    def _hazard_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        survival, sd, lower, upper = self._survival_table(times, query).to_numpy().T
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard, least, most = 0 - np.log([survival, upper, lower])  # so that 1 gives 0, not -0
            return tabulate([hazard, sd / survival, least, most], times, "time")

    def _quantile_table(self, probabilities: np.ndarray, query: Query) -> pd.DataFrame:
        p, inference = probabilities, conditioned(self._inference, query)
        steps = inference.steps
        least, most = steps.quantiles(p, query.start)
        lower, upper = np.minimum(inference.quantile_limits(p, query), query.stop)
        inference.warn_if_unsuited(least, query)
        notes.warn_of_bounds([f"The {one:g} quantile" for one in p], least, most)
        sides = np.r_[steps.beside(least, -1), np.where(np.isinf(most), least, most)]
        flat = inference.flat(sides, query.start).reshape(2, -1).any(0)
        notes.warn_if_flat(p[flat], "probabilities")
        self._warn_of_truncation(np.r_[sides, upper[np.isfinite(upper)]], query)
        estimate = np.where(np.isinf(most), np.nan, (least + most) / 2)
        return tabulate([estimate, np.full(len(p), np.nan), lower, upper], p, "quantile")

    def _mean_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        inference = conditioned(self._inference, query)
        steps, start, query = inference.steps, query.start, query._replace(method="plain")
        horizons, (least, most) = steps.means(times, start, query.stop)
        endless, before = np.isinf(most), np.minimum(horizons, start)
        errors = [inference.area(time, query) for time in horizons]
        sd, lower, upper = np.reshape(errors, (-1, 3)).T
        upper = np.where(endless, np.inf, upper)
        notes.warn_of_bounds([f"The mean up to {time:g}" for time in times], least, most)
        self._warn_of_extrapolation(steps.spanned(np.r_[start, horizons], start), query)
        beyond = endless | (least < most) & steps.beyond(horizons)
        estimate, sd = np.where(beyond, np.nan, [(least + most) / 2, sd])
        return tabulate([estimate, sd, before + lower, before + upper], times, "time")

    def _plot_times(self, times: np.ndarray | None, start: float) -> np.ndarray:
        steps = self._steps
        if steps.split is not None:
            steps = Conditional.asked(steps, Query(start), None)
        return steps.spanned(times, start)

    def _draw(
        self, times: np.ndarray, query: Query, band: bool, ax: Axes | None, **style: Any
    ) -> Axes:
        query = query._replace(method=style.pop("method"))
        return drawing.draw_steps(
            conditioned(self._inference, query), times, query, band, ax, **style
        )

    def _draw_incidence(
        self,
        times: np.ndarray,
        cause: int | None,
        query: Query,
        band: bool,
        ax: Axes | None,
        **style: Any,
    ) -> Axes:
        inference = conditioned(self._inference, query, cause)
        self._warn_if_cause_is_flat(inference, times, query)
        query = query._replace(method=inference.methods[0])
        return drawing.draw_steps(inference, times, query, band, ax, rising=True, **style)

    def _table(
        self,
        steps: Steps,
        asked: np.ndarray,
        query: Query,
        limits: Limits,
        cause: int | None = None,
    ) -> pd.DataFrame:
        """The estimate beside its limits."""
        times = self._recorded(asked)
        least, most = steps.bounds(times, query.start)
        estimate = np.where((least < most) & steps.beyond(times), np.nan, (least + most) / 2)
        certain = np.where(times > query.start, limits, [[0.0], [1.0], [1.0]])
        certain[:, (times >= query.stop) & (cause is None)] = 0.0
        return tabulate([estimate, *certain], asked, "time")

    def _warn_of_bounds(self, steps: Steps, asked: np.ndarray, query: Query) -> None:
        times, start = self._recorded(asked), max(query.start, 0.0)
        condition = f" | T > {start:g}" if start else ""
        if query.stop < np.inf:
            condition = f" | {f'{start:g} < ' * bool(start)}T <= {query.stop:g}"
        names = [f"S({time:g}{condition})" for time in times]
        notes.warn_of_bounds(names, *steps.bounds(times, query.start))

    def _flat(self, times: np.ndarray, query: Query) -> np.ndarray:
        return conditioned(self._inference, query).flat(times, query.start)

    def _warn_if_cause_is_flat(self, inference: Inference, times: np.ndarray, query: Query) -> None:
        """Of the times at which maxima differ in an incidence, and not already in S."""
        flat = inference.flat(times, query.start) & ~self._flat(times, query)
        notes.warn_if_flat(times[flat], "times")

    def _warn_of_extrapolation(self, times: np.ndarray, query: Query) -> None:
        notes.warn_if_flat(times[self._flat(times, query)], "times")
        self._warn_of_truncation(times, query)

    def _warn_of_truncation(self, times: np.ndarray, query: Query) -> None:
        # Given an event by some time, the chance of that is the divisor at every time.
        reached = times if query.stop == np.inf else np.array([query.stop])
        notes.warn_of_late_entry(self.data, reached, query.start)
        if note := notes.cutoff_note(self._cutoff, query.stop):
            warn(note, ExtrapolationWarning)

    def _line(self, times: np.ndarray, start: float, stop: float) -> pd.Series:
        """The curve as an overlay, joined across the intervals in which it is not identified."""
        start = start or self._steps.origin
        query = Query(start, stop=self._stop(stop, start))
        if note := notes.cutoff_note(self._cutoff, query.stop):
            warn(note, ExtrapolationWarning)
        steps = conditioned(self._inference, query).steps
        return drawing.line(steps, steps.spanned(times, start), start).dropna()


def _checked_method(method: Any, methods: tuple[str, ...]) -> str:
    """One of the `methods`; by default the first."""
    if isinstance(method, str) and method == "bootstrap":
        raise ValueError("For the bootstrap's limits, ask the result of .bootstrap(seed=0).")
    if method is not None:
        check_method(method, methods)
    return method or methods[0]
