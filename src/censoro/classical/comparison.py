"""The difference between the classical estimates of two independent groups.

Its sd is the root of the sum of the two variances. Its limits are Newcombe's square-and-add limits,
which need only each group's own. Let a group's quantity be bounded by `least` and `most`, which are
equal where it is identified, and have the limits `lower` and `upper`. Then the difference has

    lower = least_1 - most_2 - sqrt((least_1 - lower_1)^2 + (upper_2 - most_2)^2),
    upper = most_1 - least_2 + sqrt((upper_1 - most_1)^2 + (least_2 - lower_2)^2).

From symmetric Wald limits that gives Wald's. From others it keeps their skew, and needs no sd.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro import plots
from censoro.arguments import check_method, checked_before, checked_given, checked_times
from censoro.classical.conditional import conditioned
from censoro.classical.estimate import CurveEstimate
from censoro.classical.inference import bonferroni_level
from censoro.classical.parametric.curves import ParametricCurve
from censoro.data.labels import position_of_cause
from censoro.errors import ModelError
from censoro.summaries import report
from censoro.summaries.grouped import Grouped
from censoro.summaries.tables import tabulate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_PLOT_TIMES = 90  # each may cost several fits, and widens Bonferroni's band


def check_independent(pair: Mapping[Hashable, Any]) -> None:
    """Refuse the curves of a regression, and two estimates from the same data."""
    first, second = pair.values()
    for label, one in pair.items():
        if isinstance(one, ParametricCurve) or (isinstance(one, CurveEstimate) and not one._refit):
            raise ModelError(
                f"compare needs independent estimates, but the curve {label!r} is part of a larger "
                "fit. Use that fit's coefficients; or fit each group on its own, with by; or use "
                "cs.regress, whose predictions can be compared."
            )
    if first.data is second.data:
        raise ModelError(
            "compare needs independent estimates, but these two are from the same data. Fit each "
            "group on its own, with by."
        )


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonEstimate:
    """One group less another, from `GroupEstimates.compare`.

    The methods are those of a Bayesian `Comparison`, and the tables lack only its `probability`.
    The limits combine each group's own by Newcombe's square-and-add rule, so `method` is one of the
    estimator's. Where a group's value is only bounded they span the bounds, and where one of its
    limits is NaN, so is one of the difference's.
    """

    _pair: Grouped[Any]

    def survival(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The difference in S at each time."""
        times = self._pair._times(times, given)
        return self._table("survival", times, level, given, before, method=method)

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
        """The difference in the cumulative incidence of a cause, or of any event."""
        times = self._pair._times(times, given)
        level = bonferroni_level(level, times) if band else level
        return self._table("incidence", times, level, given, before, cause=cause)

    def band(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: str = "bonferroni",
        interval: str | None = None,
    ) -> pd.DataFrame:
        """The difference in S, with limits that hold at all the times at once.

        `interval` is the method of `survival` that the band widens.
        """
        check_method(method, ("bonferroni",))
        times = self._pair._times(times, given)
        level = bonferroni_level(level, times)
        return self.survival(times, level, given, before=before, method=interval)

    def restricted_mean(
        self,
        times: Any,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """The difference in the mean of min(T, time)."""
        return self._table("restricted_mean", times, level, given, before)

    def quantile(
        self,
        probabilities: Any = 0.5,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The difference in quantiles; by default, in medians. A limit may be infinite."""
        return self._table("quantile", probabilities, level, given, before, method=method)

    def plot(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        cause: Hashable | None = None,
        band: bool = True,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the difference in S, or in the incidence of a `cause`, and return the axes.

        By default it is taken at 90 evenly spaced times, up to where one group's data run out.
        """
        start, (first, second) = checked_given(given), self._pair
        stop = checked_before(before, start)
        if times is None:
            times = np.linspace(start, max(min(self._pair._last_time, stop), start), _PLOT_TIMES)
        times = np.unique(checked_times(times))
        summary: Any = self.survival if cause is None else partial(self.incidence, cause=cause)
        table = partial(summary, times, given=given, before=before)
        wide = table(level=bonferroni_level(level, times)) if band else None
        title = "Survival" if cause is None else f"Incidence of {cause}"
        name = f"{plots.survival_name(start, stop, title)}: {first} \N{MINUS SIGN} {second}"
        ax = plots.draw_curve(table(level=level), wide, level, name, ax, **style)
        ax.axhline(0, color="0.3", linewidth=0.8, zorder=1)
        return ax

    def __repr__(self) -> str:
        first, second = self._pair
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = self.survival()
        title = f"Survival in {first!r} less {second!r}; estimates and 95% intervals"
        notes = dict.fromkeys(str(one.message) for one in caught or [])
        return report.with_notes([title, str(table.round(3))], *notes)

    def _table(
        self,
        summary: str,
        values: Any,
        level: float,
        given: float | None,
        before: float | None,
        **options: Any,
    ) -> pd.DataFrame:
        """That of the difference in the members' method `summary`, at times or probabilities."""
        options = {name: value for name, value in options.items() if value is not None}
        parts = []
        for one in self._pair.values():
            table = getattr(one, summary)(
                values, level=level, given=given, before=before, **options
            )
            estimate, sd, lower, upper = table.to_numpy().T
            least, most = estimate, estimate
            if isinstance(one, CurveEstimate):
                asked = table.index.to_numpy()
                least, most = _bounds(one, summary, asked, given, before, options.get("cause"))
            # A bound that is infinite is its own limit.
            below = np.subtract(least, lower, np.zeros(len(table)), where=least != lower)
            above = np.subtract(upper, most, np.zeros(len(table)), where=upper != most)
            parts.append([estimate, sd, least, most, below, above])
        estimate, sd, least, most, below, above = np.swapaxes(parts, 0, 1)
        with np.errstate(invalid="ignore"):  # inf - inf
            lower = least[0] - most[1] - np.hypot(below[0], above[1])
            upper = most[0] - least[1] + np.hypot(above[0], below[1])
            columns = [estimate[0] - estimate[1], np.hypot(*sd), lower, upper]
        return tabulate(columns, table.index, table.index.name)


def _bounds(
    curve: CurveEstimate,
    summary: str,
    values: np.ndarray,
    given: float | None,
    before: float | None,
    cause: Hashable | None,
) -> np.ndarray:
    """The least and the most (2, value) that a summary can be, wherever each mass lies."""
    query = curve._query(given, before=before)
    position = None if cause is None else position_of_cause(curve._causes, cause)
    steps = conditioned(curve._inference, query, position).steps
    if summary == "quantile":
        return steps.quantiles(values, query.start)
    if summary == "restricted_mean":
        return steps.means(values, query.start, query.stop)[1]
    bounds = steps.bounds(curve._recorded(values), query.start)
    return bounds if summary == "survival" else 1 - bounds[::-1]
