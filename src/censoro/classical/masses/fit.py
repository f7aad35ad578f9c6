"""From rows to the masses of greatest likelihood, and their curve.

Without truncation the likelihood is concave in the masses. For one cause under right truncation it
is concave in the increments of -log P(T <= t), and for exact times in the logs of the masses. In
those cases the optimality conditions prove the global maximum; in others, only a local one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from censoro.classical.masses.cells import Rows, Runs, candidate_cells
from censoro.classical.masses.likelihood import MassLikelihood
from censoro.classical.steps import Masses, Steps
from censoro.data.labels import UNKNOWN
from censoro.numerics.active_set import Candidate, newton_step, pruned

_WARM_UP, _FIRST_DAMPING, _NEGLIGIBLE_EVENTS = 10, 1e-2, 1e-6
# Where masses run off to 0 the search stops at this one, before their squares underflow.
_LEAST_MASS = 1e-120


class MassFit(NamedTuple):
    """The maximum, whose position is each cell's expected events, and its curve."""

    likelihood: MassLikelihood
    optimum: Candidate
    steps: Steps

    @property
    def diverged(self) -> bool:
        """Whether the search stopped because masses ran off to 0."""
        return bool(self.likelihood.unit.min() < _LEAST_MASS)

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.value(self.optimum.position)


def maximum(rows: Rows, closed: str, max_iterations: int, weights: np.ndarray) -> MassFit:
    """The NPMLE of the rows under these `weights`."""
    used = (weights > 0) & rows.informative
    used = used if used.any() else weights > 0
    events, windows = rows.events.chosen(used), rows.windows.chosen(used)
    cells, terms = candidate_cells(events, windows), Runs(*np.c_[events, windows])
    signed = np.r_[weights[used], -weights[used]]
    likelihood = MassLikelihood(terms, signed, cells, np.ones(len(cells.low)))

    masses, damping = _start(likelihood), _FIRST_DAMPING
    for left in range(max_iterations, -1, -1):
        likelihood = likelihood.in_events(masses)
        here = Candidate.at(likelihood, masses / likelihood.unit)
        if here.converged or not left or likelihood.unit.min() < _LEAST_MASS:
            break
        position, eased = newton_step(likelihood, here, damping)
        if position is None:
            break
        # Only a whole step empties a cell, so part steps must not go on for ever.
        damping = eased if eased < damping else 3 * eased
        masses = position * likelihood.unit / (position @ likelihood.unit)
    here = pruned(likelihood, here, _NEGLIGIBLE_EVENTS)
    kept = here.position > 0
    steps = curve(rows, cells.chosen(kept), (here.position * likelihood.unit)[kept], closed)
    return MassFit(likelihood, here, steps)


def curve(rows: Rows, cells: Runs, masses: np.ndarray, closed: str) -> Steps:
    """The curve of any event. Cells that overlap share one of its intervals."""
    reach = np.maximum.accumulate(cells.stop)
    new = np.r_[True, cells.low[1:] >= reach[:-1]]
    interval = new.cumsum() - 1
    totals = np.bincount(interval, masses)
    increments = np.append(np.log1p(totals[:-1] / totals[:0:-1].cumsum()[::-1]), np.inf)
    merged = Runs(cells.low[new], reach[np.roll(new, -1)], cells.cause[new])
    steps = Steps.completed(*rows.ends(merged), increments, 0.0, closed)
    left, right = rows.ends(cells)
    left = left if closed == "right" else np.minimum(np.nextafter(left, np.inf), right)
    split = Masses(left, right, cells.cause, interval, masses / totals[interval])
    return replace(steps, split=split)


def _start(likelihood: MassLikelihood) -> np.ndarray:
    """Some steps of EM, from equal masses on few cells that meet every row."""
    masses, known = np.zeros(likelihood.size), likelihood.terms.cause != UNKNOWN
    for group in (known, ~known):
        unmet = np.flatnonzero(group & (likelihood.weights > 0) & (likelihood.sums(masses) == 0))
        unmet, reached = unmet[np.argsort(likelihood.stop[unmet])], 0
        for first, stop in np.c_[likelihood.first[unmet], likelihood.stop[unmet]].tolist():
            if first >= reached:
                masses[likelihood.listed[stop - 1]], reached = 1.0, stop
    for _ in range(_WARM_UP):
        sums = likelihood.sums(masses)
        masses = masses * likelihood.cover(np.maximum(likelihood.weights, 0.0) / sums)
        masses /= likelihood.cost(sums)
    return masses / masses.sum()
