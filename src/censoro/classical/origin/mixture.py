"""A likelihood in which each row's probability is linear in the masses of some cells."""

from typing import NamedTuple

import numpy as np

from censoro.classical.origin.matrices import Matrix, assembled
from censoro.classical.runs import run_sums


class Mixture(NamedTuple):
    """A row's probability is the sum over its pieces of `factor` times the mass of a run of cells.

    An ordinary interval-censored row is one piece with the factor 1.
    """

    row: np.ndarray  # (piece,), in order
    first: np.ndarray  # (piece,): the run is first, ..., stop - 1
    stop: np.ndarray
    factor: np.ndarray  # (piece,)
    weights: np.ndarray  # (row,), positive
    size: int  # the number of cells

    def terms(self, masses: np.ndarray) -> np.ndarray:
        """Each piece's probability."""
        return self.factor * run_sums(masses, self.first, self.stop)

    def probabilities(self, masses: np.ndarray) -> np.ndarray:
        """Each row's probability."""
        return np.bincount(self.row, self.terms(masses), len(self.weights))

    def log_likelihood(self, masses: np.ndarray) -> float:
        return float(self.weights @ np.log(self.probabilities(masses)))

    def gradient(self, masses: np.ndarray) -> np.ndarray:
        """The log likelihood's derivative in each mass, per subject.

        At the maximum it is 1 where there is mass, and at most 1 elsewhere (Kuhn and Tucker).
        """
        pull = self.factor * (self.weights / self.probabilities(masses))[self.row]
        opened, closed = (np.bincount(end, pull, self.size + 1) for end in (self.first, self.stop))
        return (opened - closed).cumsum()[:-1] / self.weights.sum()

    def restricted(self, kept: np.ndarray) -> "Mixture":
        """The likelihood when only the `kept` cells can have mass, less its empty pieces."""
        before = np.concatenate([[0], kept.cumsum()])
        first, stop = before[self.first], before[self.stop]
        live = (first < stop) & (self.factor > 0)
        pieces = (column[live] for column in (self.row, first, stop, self.factor))
        row, first, stop, factor = pieces
        return Mixture(row, first, stop, factor, self.weights, int(before[-1]))

    def scores(self, masses: np.ndarray) -> Matrix:
        """The derivatives (row, size + 1) of the rows' log probabilities, times sqrt(weights).

        They are taken in the distribution function at the cells' edges, where a piece depends on
        two values only. Their cross product is the observed information.
        """
        slope = self.factor * (np.sqrt(self.weights) / self.probabilities(masses))[self.row]
        return assembled(
            np.concatenate([slope, -slope]),
            np.tile(self.row, 2),
            np.concatenate([self.stop, self.first]),
            (len(self.weights), self.size + 1),
        )
