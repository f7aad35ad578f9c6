"""Draws of a curve given that the event comes by some time.

Given T <= stop, the survival function is (S(t) - S(stop)) / (1 - S(stop)). Its cumulative hazard is

    H(t) - log(1 - exp(-(H(stop) - H(t)))) + log(1 - exp(-H(stop))),

which keeps its digits however small the chance of an event by then.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from censoro.results.curves import Draws


def given_event_by(draws: Draws, stop: float) -> Draws:
    """The draws given T <= stop, which for inf are as they were."""
    return draws if stop == np.inf else ConditionedDraws(draws, stop)


def _conditioned(hazard: np.ndarray, at_stop: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        to_come = np.log(-np.expm1(np.minimum(hazard - at_stop, 0.0)))
        return hazard - to_come + np.log(-np.expm1(-at_stop))


@dataclass(frozen=True, eq=False)
class ConditionedDraws(Draws):
    """Any draws, given T <= stop."""

    draws: Draws
    stop: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.draws.shape

    @property
    def corners(self) -> np.ndarray | None:
        return None if (own := self.draws.corners) is None else np.append(own, self.stop)

    def thinned(self, chosen: np.ndarray) -> Draws:
        return ConditionedDraws(self.draws.thinned(chosen), self.stop)

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        hazard = self.draws.cumulative_hazard(np.append(times, self.stop))
        return np.where(times < self.stop, _conditioned(hazard[..., :-1], hazard[..., -1:]), np.inf)

    def _each(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for atoms, hazard in self.draws._each():
            yield atoms, _conditioned(hazard, hazard[atoms.searchsorted(self.stop, "right")])

    def first_passage_time(self, start: float, amounts: np.ndarray) -> np.ndarray:
        within = np.diff(self.draws.cumulative_hazard(np.array([start, self.stop])))
        chance = np.expm1(-amounts) * np.expm1(-within)  # of an event by then, given T > start
        return np.minimum(self.draws.first_passage_time(start, -np.log1p(-chance)), self.stop)
