"""Percentile limits from curves fitted to resampled subjects (Efron, 1981).

Subjects are drawn with replacement, which gives the rows multinomial weights. At level 1 - a the
limits are the a / 2 and 1 - a / 2 quantiles of the resamples' values, and the sd is theirs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from censoro.classical.inference import Inference, Limits
from censoro.classical.steps import Steps
from censoro.data import SurvivalData
from censoro.summaries.query import Query


def resampled_weights(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many subjects of each row are in a sample of the same size, drawn with replacement."""
    return rng.multinomial(int(weights.sum()), weights / weights.sum()).astype(float)


def resampled_subjects(data: SurvivalData, rng: np.random.Generator) -> np.ndarray:
    """The rows' `resampled_weights`, where the spells of a subject are drawn together."""
    subject = data._subject_numbers
    return resampled_weights(np.bincount(subject, data._counts), rng)[subject]


@dataclass(frozen=True, eq=False)
class Bootstrap(Inference):
    """The lower limit comes from each resample's least value, and the upper from its most."""

    original: Inference
    resamples: list[Steps]

    @property
    def methods(self) -> tuple[str, ...]:
        return ("percentile",)

    def flat(self, times: np.ndarray, start: float) -> np.ndarray:
        return self.original.flat(times, start)

    def max_plot_times(self, method: str) -> int:
        return 1000

    def search(self, method: str) -> tuple[np.ndarray, int]:
        return np.concatenate([one.ends for one in self.resamples]), 100

    def limits(self, times: np.ndarray, query: Query) -> Limits:
        widest = np.stack([times <= query.start, np.ones(len(times))])
        limits = self._percentiles(lambda one: one.bounds(times, query.start), widest, query)
        least, most = self.steps.bounds(times, query.start)
        return limits._replace(sd=np.where(least < most, np.nan, limits.sd))

    def area(self, time: float, query: Query) -> tuple[float, float, float]:
        widest = np.array([0.0, max(time - query.start, 0.0)])
        found = self._percentiles(lambda one: one.pieces(time, query.start).sum(1), widest, query)
        return float(found.sd), float(found.lower), float(found.upper)

    def _percentiles(
        self, bounds: Callable[[Steps], np.ndarray], widest: np.ndarray, query: Query
    ) -> Limits:
        """A resample with no mass after the start says nothing, and takes the `widest` bounds."""
        start = query.start
        found = np.array([bounds(one) if one.outlasts(start) else widest for one in self.resamples])
        tail = (1 - query.level) / 2
        lower, upper = np.quantile(found[:, 0], tail, 0), np.quantile(found[:, 1], 1 - tail, 0)
        return Limits(found.mean(1).std(0, ddof=1), lower, upper)
