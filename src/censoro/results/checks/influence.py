"""How far the prior has moved a curve from where the data alone would put it.

The posterior's mean hazard is refitted to the rows with no prior, by a free hazard ratio in each of
a few periods of time. If the prior has no pull, those ratios are 1. For right-censored data each
is the period's observed events over its expected ones. The refit keeps the posterior's shape
within a period, so it is steadier than the NPMLE, whose noise would pass for the prior's pull.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from censoro.data import SurvivalData, coverage
from censoro.results.conditioned import given_event_by
from censoro.results.curves import Draws
from censoro.summaries import report

if TYPE_CHECKING:
    import pandas as pd

# The most posterior sds by which a prior may move an answer without a warning.
LARGEST_SHIFT = 1.0
REMEDY = "use the default prior, or a tenth of this one's mass"
# With fewer effective draws than this, Monte Carlo error could pass for the prior's pull.
LEAST_ESS = 30
# Draws that give the shape of the hazard. Their noise hardly reaches the refit.
SHAPE_DRAWS = 32
# The sd of a normal penalty on each log hazard ratio, which holds those that the data leave open.
RATIO_SPREAD = 5.0
_TIMES_AT_ONCE = 2**16


class Shift(NamedTuple):
    """A quantity's posterior mean and sd, and about where the data alone put it."""

    name: str
    mean: float
    sd: float
    alone: float

    @property
    def size(self) -> float:
        """The prior's pull, in posterior sds."""
        return abs(self.mean - self.alone) / self.sd if self.sd > 0 else 0.0


def note(shift: Shift | None, diagnostics: pd.DataFrame, remedy: str = REMEDY) -> str | None:
    """The warning, if the shift calls for one and chains with these diagnostics can show it."""
    if (
        shift is None
        or not shift.size > LARGEST_SHIFT
        or diagnostics["ess_bulk"].median() < LEAST_ESS
    ):
        return None
    digits = max(3, 1 - int(np.floor(np.log10(abs(shift.mean - shift.alone)))))
    return (
        f"The prior moves {shift.name} by about {shift.size:.1f} posterior sds: it is "
        f"{shift.mean:.{digits}f}, where the data alone give about {shift.alone:.{digits}f}. "
        f"If the prior holds what you know, report it with the result. Otherwise {remedy}."
    )


def checked_survival(data: SurvivalData, curves: Draws) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The times at which the prior's pull is judged, and the draws (chain, draw) of S there.

    They are three quantiles of the events, and the last of the default times. Under late entry S
    can be mostly the prior's noise, so S given survival to the first of them is judged too. Under
    cutoffs all is given an event by the last of them.
    """
    curves = given_event_by(curves, coverage.last_cutoff(data))
    times = coverage.typical_times(data)[-1:]
    if (event := (data.weights > 0) & np.isfinite(data.right)).any():
        ends, weights = data.right[event], data.weights[event]
        quantiles = np.quantile(ends, (0.2, 0.5, 0.8), method="inverted_cdf", weights=weights)
        times = np.union1d(times, quantiles)
    if times[-1] >= (stop := coverage.last_cutoff(data)):  # where S is surely 0
        times = np.union1d(times[times < stop], (data.entry.min() + stop) / 2)
    return times, _survival(data, times, curves.cumulative_hazard(times))


def _survival(data: SurvivalData, times: np.ndarray, hazard: np.ndarray) -> dict[str, np.ndarray]:
    stop = coverage.last_cutoff(data)
    named = report.by_label(times, 0.0, np.exp(-hazard), stop)
    if data.entry.any() and len(times) > 1:
        with np.errstate(invalid="ignore"):  # in a draw that has ended
            later = np.nan_to_num(np.exp(hazard[..., :1] - hazard[..., 1:]))
        named |= report.by_label(times[1:], times[0], later, stop)
    return named


def least_sd(weights: np.ndarray) -> float:
    """Half a subject's share. Where S is all but surely 0 or 1, a smaller shift is none."""
    return 0.5 / (weights.sum() + 1)


def largest_shift(data: SurvivalData, curves: Draws) -> Shift:
    """Where the prior has most moved a curve that all the rows follow."""
    times, draws = checked_survival(data, curves)
    seen = given_event_by(curves, coverage.last_cutoff(data))
    alone = _survival(data, times, refit(data, seen, times))
    shifts = (
        Shift(name, values.mean(), max(values.std(), least_sd(data.weights)), float(alone[name]))
        for name, values in draws.items()
    )
    return max(shifts, key=lambda shift: shift.size)


def refit(data: SurvivalData, curves: Draws, knots: np.ndarray) -> np.ndarray:
    """-log S at the knots, with the likeliest ratio to the posterior's hazard between each two."""
    from scipy import optimize  # slow to import

    data = data._rows(coverage.informative(data))
    # An exact time stands for a very narrow interval, which holds the atom there or the density.
    start = np.where(data._exact, np.maximum(data.right * (1 - 1e-9), data.entry), data._start)
    event, cut = np.isfinite(data.right), np.isfinite(data.cutoff)
    # A cutoff is an interval too, whose log probability is subtracted.
    low, high = np.r_[start[event], data.entry[cut]], np.r_[data.right[event], data.cutoff[cut]]
    weights = np.r_[data.weights[event], -data.weights[cut]]
    times = np.unique(np.r_[0.0, knots, data.entry, start, high])
    steps = _mean_hazard(curves, times)
    # Where nobody is under observation the data say nothing, and the posterior's hazard stays.
    unwatched = (
        coverage.unobserved_intervals(data).ravel().searchsorted(times[:-1], "right") % 2 == 1
    )
    hazard, kept = (np.r_[0.0, np.cumsum(steps * part)] for part in (~unwatched, unwatched))
    bounds = np.r_[0.0, hazard[times.searchsorted(knots)], np.inf]

    def by_period(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The posterior's hazard over each (low, high], by period: (row, period)."""
        low, high = (hazard[times.searchsorted(t), None] for t in (low, high))
        return np.maximum(np.minimum(high, bounds[1:]) - np.maximum(low, bounds[:-1]), 0.0)

    exposure = data.weights @ by_period(data.entry, start)
    inside = by_period(low, high)
    # An interval can be too narrow to hold any hazard in floating point. Only its period matters.
    lost = ~inside.any(axis=1)
    inside[lost, knots.searchsorted(high[lost])] = 1e-100

    def objective(log_ratio: np.ndarray) -> tuple[float, np.ndarray]:
        ratio = np.exp(log_ratio)
        total = inside @ ratio
        chance = -np.expm1(-total)
        value = weights @ np.log(chance) - exposure @ ratio
        gradient = ratio * ((weights * np.exp(-total) / chance) @ inside - exposure)
        penalty = log_ratio / RATIO_SPREAD**2
        return penalty @ log_ratio / 2 - value, penalty - gradient

    origin = np.zeros(len(exposure))
    found = optimize.minimize(
        objective,
        origin,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-50, 50)] * len(origin),
        options={"ftol": 1e-13},
    )
    return np.cumsum(np.exp(found.x[:-1]) * np.diff(bounds[:-1])) + kept[times.searchsorted(knots)]


def _mean_hazard(curves: Draws, times: np.ndarray) -> np.ndarray:
    """The hazard between each two sorted times, from the mean chance of an event there."""
    few = curves.thinned(np.linspace(0, np.prod(curves.shape) - 1, SHAPE_DRAWS).astype(int))
    steps = []
    for first in range(0, len(times) - 1, _TIMES_AT_ONCE):
        hazard = few.cumulative_hazard(times[first : first + _TIMES_AT_ONCE + 1])[0]
        with np.errstate(invalid="ignore"):  # in a draw that has ended
            chance = -np.expm1(-np.nan_to_num(np.diff(hazard), nan=np.inf)).mean(0)
        steps.append(-np.log1p(-np.clip(chance, 0.0, 1 - 1e-9)))
    return np.concatenate(steps)
