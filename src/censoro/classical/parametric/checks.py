"""Residuals and plots that hold a parametric fit against the NPMLE of the same rows.

If T has the cumulative hazard H(t | x), then H(T | x) is a unit exponential. That map increases, so
it carries each row's entry, cutoff and interval to those of its Cox-Snell residual.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro import plots
from censoro.arguments import checked_given
from censoro.classical import notes
from censoro.classical.calls import npmle
from censoro.classical.parametric.conditioned import conditioned, given_total
from censoro.classical.parametric.derivatives import row_values
from censoro.classical.parametric.fitted import Fitted
from censoro.data import SurvivalData, coverage
from censoro.errors import ExtrapolationWarning
from censoro.summaries.query import Query

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFERENCE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1.1}
_LARGEST = np.finfo(float).max


class Checks:
    """The model checks of a parametric fit.

    Each plot draws on `ax`, or on new axes, and returns them; `style` goes to matplotlib's `plot`.
    Both curves are conditional on passing `given`, which is in the unit of the horizontal axis.
    Under late entry it defaults to a start from which the NPMLE exists. A `given` inside a support
    interval moves to that interval's end. If every row has a cutoff, both curves are also given an
    event by the last.
    """

    data: SurvivalData

    def _effects(self) -> tuple[Fitted, np.ndarray | None]:
        """The curve at the mean of each term, and each row's effect on it, if any."""
        raise NotImplementedError

    def residuals(self) -> SurvivalData:
        """The Cox-Snell residuals: each row's times as its own fitted cumulative hazard.

        If the model is right they are unit exponential times, censored and truncated as the data
        (Cox and Snell, 1968).
        """
        curve, effects = self._effects()

        def hazard(times: np.ndarray, effects: np.ndarray) -> np.ndarray:
            censored = SurvivalData(times, np.full(len(times), np.inf))
            return np.abs(row_values(curve.spec, curve.coordinates, effects, censored))

        return _carried(self.data, hazard, 0.0 if effects is None else effects)

    def _adjusted(self) -> SurvivalData:
        """The rows at the times when the curve at the mean terms has their cumulative hazards."""
        curve, effects = self._effects()
        if effects is None:
            return self.data
        return _carried(self.residuals(), lambda hazard, _: curve.wait(0.0, hazard), 0.0)

    def plot_residuals(
        self, given: float | None = None, *, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """The cumulative hazard of the `residuals` by their NPMLE, which should have slope 1."""
        start, stop, ends, hazards = _npmle_hazard(self.residuals(), given)
        ax = _draw_hazard(ax, start, ends, hazards, style)
        line = np.linspace(start, ends.max(initial=start), 2 if stop == np.inf else 256)
        unit = given_total(line - start, stop - start)
        ax.plot(line, unit, label="Unit exponential", **_REFERENCE)
        return plots.finish(ax, "Cox-Snell residual", _since("Cumulative hazard", start, stop))

    def plot_cumulative_hazard(
        self, given: float | None = None, *, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """The NPMLE's cumulative hazard beside the fitted one.

        With covariates, each row's times are first carried to the curve at the mean of each term.
        """
        curve, effects = self._effects()
        start, stop, ends, hazards = _npmle_hazard(self._adjusted(), given)
        ax = _draw_hazard(ax, start, ends, hazards, style)
        times = np.linspace(start, ends.max(initial=start), 256)
        fitted, _ = conditioned(curve, Query(start, stop=stop)).hazard(start, times)
        ax.plot(times, fitted, label=curve.spec.family.__name__, **_REFERENCE)
        name = "Time" if effects is None else "Time at the mean covariates"
        return plots.finish(ax, name, _since("Cumulative hazard", start, stop))

    def plot_quantiles(
        self, given: float | None = None, *, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """A Q-Q plot: each support point or interval of the NPMLE against the fitted quantile.

        The quantile is at the middle of that mass. Covariates are dealt with as in
        `plot_cumulative_hazard`.
        """
        curve, effects = self._effects()
        start, stop, ends, hazards = _npmle_hazard(self._adjusted(), given)
        middles = np.log(2) - np.logaddexp(*-hazards.T)
        fitted = start + conditioned(curve, Query(start, stop=stop)).quantile(start, middles)[0]
        ax = plots.axes(ax)
        style = {"marker": ".", "label": "Support of the NPMLE", **style}
        ax.plot(_broken(np.c_[fitted, fitted]), _broken(ends), **style)
        both = np.r_[start, fitted, ends.ravel()]
        ax.plot(*[[start, both.max()]] * 2, label="Equal", **_REFERENCE)
        where = "" if effects is None else " at the mean covariates"
        own = f"{curve.spec.family.__name__} quantile{where}"
        return plots.finish(ax, own, _since("NPMLE quantile", start, stop))


def _draw_hazard(
    ax: Axes | None, start: float, ends: np.ndarray, hazards: np.ndarray, style: dict[str, Any]
) -> Axes:
    """Draw a cumulative hazard: solid where it is known, and dotted across support intervals.

    A last, infinite increment has no place on the axes, and matplotlib leaves it out.
    """
    ax, wide = plots.axes(ax), ends[:, 0] < ends[:, 1]
    breaks = 2 + 2 * np.flatnonzero(wide)
    solid = (
        np.insert(np.r_[a, b.ravel()], breaks, np.nan) for a, b in ((start, ends), (0, hazards))
    )
    style.setdefault("label", "NPMLE")
    [line] = ax.plot(*solid, **style)
    if wide.any():
        ax.plot(_broken(ends[wide]), _broken(hazards[wide]), ":", color=line.get_color())
    return ax


def _broken(segments: np.ndarray) -> np.ndarray:
    """The ends (segment, 2) as one line with a break after each segment."""
    return np.c_[segments, np.full(len(segments), np.nan)].ravel()


def _since(name: str, start: float, stop: float) -> str:
    if stop < np.inf:
        return f"{name} given an event {f'from {start:.4g} to' if start else 'by'} {stop:.4g}"
    return f"{name} given survival to {start:.4g}" if start else name


def _npmle_hazard(
    data: SurvivalData, given: float | None
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The NPMLE's cumulative hazard from a start.

    Returns the start, the last cutoff, the finite support intervals (interval, 2) between them, and
    the hazard (interval, 2) at both their ends.
    """
    with _unwarned():
        estimate = npmle(data)
    start, stop = _fullest_stretch(data) if given is None else (checked_given(given), np.inf)
    ends = estimate.support[["left", "right"]].to_numpy()
    ends = ends[(ends[:, 1] > start) & (ends[:, 1] < np.inf) & (ends[:, 0] <= stop)]
    if len(ends) and ends[0, 0] < np.nextafter(start, 0):
        start, ends = float(ends[0, 1]), ends[1:]
    if not len(ends):
        raise ValueError(
            f"The NPMLE has no event after {start:g}, so there is nothing to compare. Pass an "
            "earlier given."
        )
    if given is not None:
        notes.warn_of_late_entry(data, ends[:, 1], start)
    if np.isfinite(data.cutoff).any():
        notes.warn_if_flat(ends[estimate._flat(ends[:, 1], Query(start)), 1], "times")
    with _unwarned(), np.errstate(divide="ignore"):
        after = -np.log(estimate.bounds(ends[:, 1], start)["least"].to_numpy())
    hazards = np.c_[np.r_[0.0, after[:-1]], after]
    alive = hazards[:, 0] < np.inf
    return start, estimate._cutoff, ends[alive], hazards[alive]


def _unwarned() -> warnings.catch_warnings:
    """Silence the NPMLE's warnings about late entry, which the choice of a start answers."""
    return warnings.catch_warnings(action="ignore", category=ExtrapolationWarning)


def _fullest_stretch(data: SurvivalData) -> tuple[float, float]:
    """Of the stretches over which late entry lets the NPMLE exist, that with the most events."""
    gaps = coverage.intervals_without_survivors(data)
    starts, events = np.r_[0.0, gaps[:, 1]], np.isfinite(data.right)
    stretch = np.searchsorted(starts, data.right[events]) - 1
    best = np.bincount(stretch, data.weights[events]).argmax()
    stop = np.nextafter(gaps[best, 0], np.inf) if best < len(gaps) else np.inf
    return float(starts[best]), float(stop)


def _carried(
    data: SurvivalData, function: Callable[..., np.ndarray], effects: np.ndarray | float
) -> SurvivalData:
    """The rows with `function(times, effects)`, which rises from 0 to inf, applied to each time."""
    times = np.array([data.entry, data.left, data.right, data.cutoff])
    inside = (times > 0) & (times < np.inf)
    # Each pair is carried once, so that rounding cannot break a tie.
    pairs = np.c_[times[inside], np.broadcast_to(effects, times.shape)[inside]]
    distinct, back = np.unique(pairs, axis=0, return_inverse=True)
    times[inside] = np.minimum(function(*distinct.T), _LARGEST / 2)[back.ravel()]

    # Nor may it put a row's own times out of order.
    entry, left, right, cutoff = times
    right = np.maximum(right, np.nextafter(entry, np.inf))
    left = np.where(data.left < data.entry, left, np.maximum(left, entry))
    left = np.where(data._exact, right, np.minimum(left, right))
    cutoff = np.maximum(cutoff, right)
    closed: Any = data.closed
    return SurvivalData(
        left, right, entry=entry, weights=data.weights, closed=closed, cutoff=cutoff
    )
