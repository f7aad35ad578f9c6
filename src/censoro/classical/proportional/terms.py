"""The full likelihood of a baseline's increments, for given ratios exp(x'coefficients).

Let u(a to b) be a row's ratio times the baseline's increments in (a, b], and u(t) = u(0 to t).
Proportional hazards have S(t) = exp(-u(t)), and proportional odds S(t) = 1 / (1 + u(t)). A row's
log((S(left) - S(right)) / S(entry)) is then a sum of terms, each a function of one u:

    hazards:  log(1 - exp(-u(left to right))) - u(entry to left)
    odds:     log u(left to right) + log(1 + u(entry)) - log(1 + u(left)) - log(1 + u(right))

`sums` gives each term's u. The terms with `right` are absent if S(right) = 0.

Where covariates change inside an event's interval, its u is a sum over pieces, each with its own
ratio and its own run of cells (Zeng, Mao and Lin, 2016). Every other term is one piece.
"""

from typing import NamedTuple

import numpy as np

from censoro.classical.proportional.information import PiecewiseInformation
from censoro.classical.runs import cell_totals, run_sums
from censoro.classical.turnbull.information import InformationMatrix
from censoro.classical.turnbull.likelihood import odds


class BaselineLikelihood(NamedTuple):
    """An `Objective` of the active-set method. The first `events` terms are left to right.

    Each term's first piece is at the term's own position, and the further pieces follow them all.
    """

    first: np.ndarray  # (piece,)
    stop: np.ndarray
    weights: np.ndarray  # (term,), negative for the term of an entry
    ratios: np.ndarray  # (piece,)
    events: int
    block: np.ndarray  # (cell,): its stratum
    odds: bool
    further: np.ndarray  # (further piece,): its term

    @property
    def size(self) -> int:
        return len(self.block)

    @property
    def subjects(self) -> float:
        return float(np.abs(self.weights).sum())

    @property
    def event_pieces(self) -> np.ndarray:
        """The positions of the pieces of events' intervals."""
        return np.r_[: self.events, len(self.weights) : len(self.first)]

    def by_term(self, values: np.ndarray) -> np.ndarray:
        """Each term's total of the values (piece, ...)."""
        if not len(self.further):
            return values
        totals = values[: len(self.weights)].copy()
        np.add.at(totals, self.further, values[len(self.weights) :])
        return totals

    def by_piece(self, values: np.ndarray) -> np.ndarray:
        """The values (term, ...) of each piece's term."""
        return np.concatenate([values, values[self.further]]) if len(self.further) else values

    def pieces(self, increments: np.ndarray) -> np.ndarray:
        """Each piece's part of its term's u."""
        return self.ratios * run_sums(increments, self.first, self.stop)

    def sums(self, increments: np.ndarray) -> np.ndarray:
        return self.by_term(self.pieces(increments))

    def allows(self, increments: np.ndarray) -> bool:
        return bool(self.sums(increments)[: self.events].all())

    def value(self, increments: np.ndarray) -> float:
        inside, before = self._split(self.sums(increments))
        if self.odds:
            return float(self.weights @ np.r_[np.log(inside), -np.log1p(before)])
        return float(self.weights @ np.r_[np.log(-np.expm1(-inside)), -before])

    def gain(self, sums: np.ndarray, step: np.ndarray) -> float:
        (inside, before), (more, longer) = self._split(sums), self._split(self.sums(step))
        if (more <= -0.9 * inside).any():
            return -np.inf
        if self.odds:
            gains = np.log1p(more / inside), -np.log1p(longer / (1 + before))
        else:
            gains = np.log1p(-np.expm1(-np.maximum(more, -700)) * odds(inside)), -longer
        return float(self.weights @ np.concatenate(gains))

    def derivatives(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each term's first derivative in u, and minus its second."""
        inside, before = self._split(sums)
        if self.odds:
            d1 = np.r_[1 / inside, -1 / (1 + before)]
            return self.weights * d1, self.weights * d1 * np.abs(d1)
        pull, rest = odds(inside), np.zeros(len(before))
        return self.weights * np.r_[pull, rest - 1], self.weights * np.r_[pull * (1 + pull), rest]

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Each cell's total of the values of the pieces whose run holds it."""
        return cell_totals(values, self.first, self.stop, self.size)

    def gradient(self, sums: np.ndarray) -> np.ndarray:
        return self.by_cell(self.ratios * self.by_piece(self.derivatives(sums)[0]))

    def cost(self, sums: np.ndarray) -> np.ndarray:
        losses = np.maximum(-self.derivatives(sums)[0], 0.0)
        return np.abs(self.by_cell(self.ratios * self.by_piece(losses)))

    def information(self, sums: np.ndarray) -> InformationMatrix | PiecewiseInformation:
        if len(self.further):
            pieces = (one[self.event_pieces] for one in (self.first, self.stop, self.ratios))
            first, stop, ratios = pieces
            event, curvature = np.r_[: self.events, self.further], self.derivatives(sums)[1]
            ridge = np.zeros(self.size)
            return PiecewiseInformation(first, stop, ratios, event, curvature[: self.events], ridge)
        edges = self.ratios**2 * self.derivatives(sums)[1]
        used = slice(None if self.odds else self.events)
        runs = self.first[used], self.stop[used]
        return InformationMatrix(*runs, edges[used], np.zeros(self.size), self.block)

    def feasible(self, increments: np.ndarray) -> np.ndarray:
        return increments

    def floor(self, increments: np.ndarray) -> np.ndarray:
        """A cell that is some row's only one can lose half of its increment in a step."""
        only = self.by_term(self.stop - self.first)[: self.events] == 1
        cells = self.first[: self.events][only]
        return increments / 2 * (np.bincount(cells, minlength=self.size) > 0)

    def restricted(self, kept: np.ndarray) -> "BaselineLikelihood":
        before = np.r_[0, kept.cumsum()]
        first, stop = before[self.first], before[self.stop]
        return self._replace(first=first, stop=stop, block=self.block[kept])

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[: self.events], values[self.events :]
