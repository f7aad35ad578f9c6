"""A survival curve that falls only within its support intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from censoro import plots
from censoro.arguments import checked_given, checked_level, checked_probabilities, checked_times
from censoro.classical.cells import rounding
from censoro.classical.newton import TOLERANCE
from censoro.data.messages import counted
from censoro.errors import ExtrapolationWarning, warn
from censoro.posterior.tables import tabulate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_BATCH = 2_000_000  # entries of the contrasts that are solved for at once


@dataclass(frozen=True, eq=False, repr=False)
class CurveEstimate:
    """A maximum likelihood estimate of S(t) = P(T > t), which is masses on disjoint intervals.

    The data do not say where in its interval a mass lies. An answer that depends on that brings an
    `ExtrapolationWarning` with its bounds. Where a method takes `times`, the default is the
    intervals' right ends. Where it takes `given`, the curve is S(t | T > given).

    Attributes:
        closed: "right" if the intervals are (left, right], or "both" on a lattice. Equal ends make
            a point.
    """

    closed: Literal["right", "both"]
    _left: np.ndarray  # (interval,)
    _right: np.ndarray
    _masses: np.ndarray
    # From contrasts (interval - 1, k) of S between the intervals to their variances (k,); NaN for
    # one that the likelihood does not determine.
    _variance: Callable[[np.ndarray], np.ndarray]
    _offset: float = 0.0  # the ends are differences from times of up to this size

    @property
    def support(self) -> pd.DataFrame:
        """The intervals that have mass: `left`, `right`, `mass`, and the `survival` after each."""
        import pandas as pd

        columns = {"left": self._left, "right": self._right, "mass": self._masses}
        table = pd.DataFrame(columns | {"survival": self._levels[1:]})
        return table[self._masses > 0].reset_index(drop=True)

    def survival(
        self, times: Any = None, level: float = 0.95, given: float | None = None
    ) -> pd.DataFrame:
        """S at each time, its large-sample sd, and limits that are symmetric in log(-log S).

        Inside a support interval the estimate is midway between its `bounds`, the sd is NaN and
        the limits span both bounds. After the last identified time the estimate is NaN too. An
        estimate of 0 or 1 has no sd, and only its own limit.
        """
        level, (times, start) = checked_level(level), self._asked(times, given)
        lowest, highest = self._extremes(times, start)
        columns = self._ratios(np.r_[lowest[0], highest[0]], np.r_[lowest[1], highest[1]], level)
        (least, most), (sd, _), (lower, _), (_, upper), flat = columns.reshape(5, 2, -1)
        later, vague = times > start, least < most
        beyond = vague & np.isinf(self._right[lowest[0] - 1])
        estimate = np.where(beyond, np.nan, (least + most) / 2)
        if vague.any():
            i = vague.argmax()
            name = f"S({times[i]:g} | T > {start:g})" if start else f"S({times[i]:g})"
            _warn_of_bounds(name, least[i], most[i], int(vague.sum()), "after the data end")
        _warn_if_flat(times[flat.any(0)], "times")
        sd, lower = np.where(later, np.where(vague, np.nan, sd), 0.0), np.where(later, lower, 1.0)
        return tabulate([estimate, sd, lower, upper], times, "time")

    def bounds(self, times: Any = None, given: float | None = None) -> pd.DataFrame:
        """The `least` and the `most` that S can be, wherever in its interval each mass lies."""
        import pandas as pd

        times, start = self._asked(times, given)
        least, most = (self._levels[a] / self._levels[b] for a, b in self._extremes(times, start))
        return pd.DataFrame({"least": least, "most": most}, pd.Index(times, name="time"))

    def quantile(
        self, probabilities: Any = 0.5, level: float = 0.95, given: float | None = None
    ) -> pd.DataFrame:
        """The first time t with P(T <= t) >= p, for each probability; by default, the median.

        Within a support interval the estimate is its middle, or NaN if it has no end. The limits
        are where those of `survival` first reach 1 - p, or inf. The sd is NaN: it needs a density.
        """
        p, level = checked_probabilities(probabilities), checked_level(level)
        start = self._start(given)
        # Each is (5, interval): the columns of `_ratios` after each interval.
        after, since = np.arange(len(self._masses)) + 1, self._since(start)
        curves = {
            s: self._ratios(np.maximum(after, s), np.full_like(after, s), level) for s in since
        }
        low, high = curves[since[0]], curves[since[1]]

        def first(curve: np.ndarray) -> np.ndarray:
            return (np.append(curve, 0.0) <= 1 - p[:, None] + 10 * TOLERANCE).argmax(1)

        left, right = np.maximum(self._left, start), np.append(self._right, np.inf)
        least, most = left[first(low[0])], right[first(high[0])]
        lower, upper = left[first(np.where(low[4], low[0], low[2]))], right[first(high[3])]
        if (vague := least < most).any():
            i = vague.argmax()
            name = f"The {p[i]:g} quantile"
            _warn_of_bounds(name, least[i], most[i], int(vague.sum()), "where a bound is inf")
        flat = np.r_[0.0, low[4]] + np.r_[low[4], 0.0]
        _warn_if_flat(p[(flat[first(low[0])] > 0)], "probabilities")
        estimate = np.where(np.isinf(most), np.nan, (least + most) / 2)
        return tabulate([estimate, np.full(len(p), np.nan), lower, upper], p, "quantile")

    def plot(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the curve and its pointwise interval on `ax`, or on new axes, and return them.

        Where the curve is not identified the line breaks, and a hatched box shows its bounds.

        Args:
            times: By default they span the support.
            style: Goes to matplotlib's `plot`, as in `label="heavy"`.
        """
        level, start = checked_level(level), self._start(given)
        times = np.sort(self._plot_times(start) if times is None else checked_times(times))
        lowest, highest = self._extremes(times, start)
        columns = self._ratios(np.r_[lowest[0], highest[0]], np.r_[lowest[1], highest[1]], level)
        (least, most), (sd, _), (lower, _), (_, upper), _ = columns.reshape(5, 2, -1)
        vague = least < most
        table = tabulate([np.where(vague, np.nan, least), sd, lower, upper], times, "time")
        ax = plots.draw_curve(table, None, level, plots.survival_name(start), ax, **style)
        box = {"facecolor": "none", "edgecolor": ax.lines[-1].get_color(), "linewidth": 0.6}
        ax.fill_between(times, least, most, vague.tolist(), hatch="////", **box)  # type: ignore[arg-type]
        ax.set_ylim(-0.02, 1.02)
        return ax

    def __repr__(self) -> str:
        size = counted(int((self._masses > 0).sum()), "support interval")
        return f"CurveEstimate: {size}; 95% intervals\n{self._printed()}"

    def _printed(self) -> str:
        """S where it first passes each of five levels."""
        passed = np.searchsorted(-self._levels[1:], -np.array([0.9, 0.75, 0.5, 0.25, 0.1]))
        ends = np.flatnonzero((self._masses > 0) & np.isfinite(self._right))
        if not len(ends):
            return "No time has an identified fall."
        after = np.unique(np.minimum(passed, ends[-1])) + 1
        columns = self._ratios(after, np.zeros_like(after), 0.95)[:4]
        table = tabulate(columns, [f"S({time:g})" for time in self._right[after - 1]], "time")
        return str(table.rename_axis(None).to_string(float_format="{:.3f}".format, na_rep="-"))

    @cached_property
    def _levels(self) -> np.ndarray:
        """S before the first interval, and after each."""
        remaining = np.append(self._masses[::-1].cumsum()[::-1], 0.0)
        return remaining / remaining[0]

    def _start(self, given: float | None) -> float:
        start = checked_given(given)
        if self._levels[self._counts(np.array(start))[0]] == 0:
            raise ValueError(
                f"The estimate has no mass after {start:g}, so there is no curve given T > "
                f"{start:g}. Use a time before {self._right[self._masses > 0][-1]:g}."
            )
        return start

    def _asked(self, times: Any, given: float | None) -> tuple[np.ndarray, float]:
        start = self._start(given)
        if times is not None:
            return checked_times(times), start
        ends = self._right[(self._masses > 0) & (self._right > start) & np.isfinite(self._right)]
        return np.unique(ends) if len(ends) else np.array([start]), start

    def _counts(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many intervals lie wholly at or before each time, and how many do in part."""
        slack = rounding(times, self._offset)
        passed = np.searchsorted(self._right, times + slack, "right")
        if self.closed == "both":
            return passed, np.searchsorted(self._left, times + slack, "right")
        return passed, np.maximum(passed, np.searchsorted(self._left, times - slack))

    def _since(self, start: float) -> tuple[int, int]:
        """The fewest and the most intervals that can be over by `start`, with mass left."""
        passed, reached = map(int, self._counts(np.array(start)))
        return passed, reached if self._levels[reached] > 0 else passed

    def _extremes(self, times: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray]:
        """The places (2, time) in `_levels` whose ratio is the least S, and likewise the most."""
        (passed, reached), (fewest, most) = self._counts(times), self._since(start)
        reached = np.where(times > start, reached, fewest)
        lowest = np.stack([reached, np.full_like(reached, fewest)])
        return lowest, np.stack([np.maximum(passed, most), np.full_like(passed, most)])

    def _ratios(self, after: np.ndarray, since: np.ndarray, level: float) -> np.ndarray:
        """For ratios of `_levels`: estimate, sd, lower, upper, and whether it is undetermined."""
        (after, since), back = np.unique(np.stack([after, since]), axis=1, return_inverse=True)
        ratio, size = self._levels[after] / self._levels[since], len(self._levels)
        variance = np.empty(len(ratio))
        for batch in np.array_split(np.arange(len(ratio)), 1 + len(ratio) * size // _BATCH):
            contrasts, column = np.zeros((size, len(batch))), np.arange(len(batch))
            contrasts[after[batch], column] = 1.0
            contrasts[since[batch], column] -= ratio[batch]
            variance[batch] = self._variance(contrasts[1:-1] / self._levels[since[batch]])
        inside = np.where((ratio > 0) & (ratio < 1), ratio, np.nan)
        sd = np.where(np.isnan(inside), np.nan, np.sqrt(variance))
        with np.errstate(over="ignore"):
            power = np.exp(NormalDist().inv_cdf((1 + level) / 2) * sd / (-inside * np.log(inside)))
        lower = np.where(ratio == 0, 0.0, inside**power)
        upper = np.where(ratio == 1, 1.0, inside ** (1 / power))
        return np.stack([ratio, sd, lower, upper, np.isnan(variance)])[:, back.ravel()]

    def _plot_times(self, start: float) -> np.ndarray:
        """Both sides of every end, and a little beyond the last."""
        ends = np.unique(np.r_[start, self._left, self._right])
        ends = ends[(ends >= start) & np.isfinite(ends)]
        slack = 4 * rounding(ends, self._offset)
        return np.r_[ends, ends[1:] - slack[1:], ends + slack, 1.05 * ends[-1] or 1.0]


def _warn_of_bounds(name: str, least: float, most: float, count: int, missing: str) -> None:
    others = f", as are {count - 1} more of those asked for" if count > 1 else ""
    warn(
        f"{name} is not identified{others}: the data place it anywhere from {least:.6g} to "
        f"{most:.6g}. The estimate is midway, or NaN {missing}. See .support and .bounds(times).",
        ExtrapolationWarning,
    )


def _warn_if_flat(places: np.ndarray, name: str) -> None:
    if len(places):
        shown = ", ".join(f"{place:g}" for place in places[:5]) + ", ..." * (len(places) > 5)
        warn(
            f"The likelihood has no strict maximum in the curve at the {name} {shown}, so other "
            "values may fit as well, and there is no sd. Try a coarser lattice, or cs.fit.",
            ExtrapolationWarning,
        )
