"""The sampling error of the masses, and what their likelihood leaves open.

A ratio of masses with gradient g has the variance g' information^-1 g, over the cells with mass.

For exact times there is a single maximum just when the rows' windows link every event time to every
other (Vardi, 1985; Xiao and Hudgens, 2019). Censored times have no such rule, so the information
decides. If the maximum is not unique, or is only approached as some masses tend to 0, then the
information is singular in a direction other than that of the total mass. Inverse iteration finds
one such direction that has a part of all of them, among the cells whose gradient is 0. A ratio that
changes along it is not determined.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censoro.classical.conditional import placements
from censoro.classical.inference import Inference
from censoro.classical.masses.cells import Rows, Runs
from censoro.classical.masses.fit import MassFit, curve
from censoro.classical.masses.likelihood import Solver
from censoro.data.messages import exactly
from censoro.numerics.active_set import TOLERANCE

# A direction is singular if it has less than this share of the information of complete data.
_SINGULAR = 100 * TOLERANCE
_ACCURACY, _INVERSE_ITERATIONS = 1e-9, 4
_CHANGE = 1e-5  # in the log of a ratio, along a singular direction of about unit length


@dataclass(frozen=True, eq=False)
class MassIntervals(Inference):
    """Wald's limits from the observed information, with the support held fixed."""

    rows: Rows
    fit: MassFit

    @property
    def methods(self) -> tuple[str, ...]:
        return "log-log", "wald-2"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def mass_variance(self, gradients: np.ndarray, start: float) -> np.ndarray:
        events = self.fit.optimum.position[self.fit.optimum.position > 0]
        gradients = gradients * (self.steps.masses(start) / events)[:, None]
        solve, ridge = self._inverse
        solved = solve(gradients)
        return (solved * (gradients + ridge[:, None] * solved)).sum(0)  # undoes the ridge

    def flat_within(
        self, times: np.ndarray, start: float, stop: float, cause: int | None
    ) -> np.ndarray:
        found = np.zeros(len(times), bool)
        if self._singular is None:
            return found
        tight, size, change = self._singular
        unit = self.fit.likelihood.unit[tight]
        mass = self.fit.optimum.position[tight] * unit
        cells = curve(self.rows, self.fit.likelihood.cells.chosen(tight), unit, self.steps.closed)
        for side in placements(self.steps, cells.parts, start, stop, cause):
            (failed, rest), moves = side.sums(mass, times), side.sums(change * unit, times)
            least = _CHANGE * np.prod(side.sums(size * unit, times), axis=0)
            found |= ~(np.abs(moves[0] * rest - moves[1] * failed) <= least)
        return found

    def note(self) -> str:
        """Where there is no single maximum, and a part that has one. Empty if all is well."""
        if self._singular is None:
            return ""
        tight, size, change = self._singular
        events, cells = self.fit.optimum.position[tight], self.fit.likelihood.cells.chosen(tight)
        # Masses that change in proportion keep their ratios. Take the set with the most events.
        moved = np.where(events > 0, change / size, np.nan)
        order, alike = np.argsort(moved), np.zeros(len(moved), int)
        alike[order[1:]] = (~(np.diff(moved[order]) <= _CHANGE)).cumsum()
        kept = alike == np.bincount(alike, events).argmax()
        inside, others = cells.chosen(kept), cells.chosen(~kept)
        left, right = self.rows.ends(others if len(others.low) else cells)
        remedy = "A summary that depends on them says so."
        span = Runs(inside.low.min(keepdims=True), inside.stop.max(keepdims=True), inside.cause[:1])
        if kept.sum() > 1 and not others.meet(span).any():
            [low], [high] = self.rows.ends(span._replace(low=span.low - 1))
            asked = [f"given={exactly(low)}"] if (others.low < span.low).any() else []
            asked += [f"before={exactly(high)}"] if high < np.inf else []
            remedy += f" For a part that is determined, pass {', '.join(asked)}."
        return (
            f"The likelihood has no single maximum. Some masses from {left.min():g} to "
            f"{right.max():g} can change against the rest at no loss, or keep gaining as their "
            f"ratio to the rest tends to 0 or infinity. {remedy} cs.fit gives a posterior of the "
            "whole curve."
        )

    @cached_property
    def _inverse(self) -> tuple[Solver, np.ndarray]:
        return self._solver(self.fit.optimum.position > 0)

    @cached_property
    def _singular(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The cells whose gradient is 0, the scale of each, and a singular direction, if any."""
        optimum = self.fit.optimum
        tight = (optimum.position > 0) | (optimum.scaled_gradient > -_SINGULAR)
        (solve, ridge), events = self._solver(tight), optimum.position[tight]
        size, index = _SINGULAR / ridge, np.arange(len(ridge))
        change = size * (index / len(index) + np.sin(1.0 + index**2))
        for _ in range(_INVERSE_ITERATIONS):
            change = solve(ridge * change)
        change -= events * change.sum() / events.sum()
        return None if (np.abs(change) <= _CHANGE * size).all() else (tight, size, change)

    def _solver(self, kept: np.ndarray) -> tuple[Solver, np.ndarray]:
        """The inverse of these cells' information, and the ridge that lets it have one."""
        small, events = self.fit.likelihood.restricted(kept), self.fit.optimum.position[kept]
        ridge = _SINGULAR / np.where(events > 0, events, 1.0)
        information = small.information(small.sums(events)).damped(ridge)
        return information.solver(np.full(len(ridge), True), _ACCURACY), ridge
