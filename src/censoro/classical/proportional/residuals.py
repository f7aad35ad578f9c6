"""The residuals of the partial likelihood (Therneau, Grambsch and Fleming, 1990).

Each is an integral against a row's martingale M = its events less its fitted cumulative hazard. In
the names of `partial`, for a function f of the time's denominator, that is

    mean of f at its event - risk * (sum of f / denominator while it survives
                                     + sum of share * f / denominator at its event).

With f = 1 it is the martingale residual. With f = x - m, where m is the denominator's risk-weighted
mean of x, it is the score residual: the row's part of the gradient. Schoenfeld's (1982) residual is
the first term of that alone. All but the last are multiplied by the row's weight.
"""

import numpy as np

from censoro.classical.proportional.partial import PartialLikelihood
from censoro.errors import ModelError


class Residuals:
    """Those of a likelihood's rows, at some coefficients."""

    def __init__(self, likelihood: PartialLikelihood, position: np.ndarray) -> None:
        if likelihood.tied.any():
            raise ModelError(
                "With ties='exact' the tied events have one joint term, so there are no residuals "
                "for robust errors or for a check. Use ties='efron'."
            )
        self.likelihood = likelihood
        self.risks, self.sums = likelihood.sums(position)

    def martingale(self, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """The integral (row,) of a factor (time,)."""
        return self._integral(factor, factor * self.sums.inverse)

    def schoenfeld(self) -> np.ndarray:
        """x - m at each row with an event, (event, term)."""
        likelihood = self.likelihood
        return likelihood.matrix[likelihood.event] - self._means().T[likelihood.event_time]

    def scores(self, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """The integrals (term, row) of a factor (time,) times x - m."""
        sums = self.sums
        over = sums.squares * factor / sums.risk
        of_means = [
            self._integral(factor * mean, over[:2] * rest + over[1:] * ending)
            for mean, rest, ending in zip(self._means(), sums.rest.T, sums.ending.T, strict=True)
        ]
        return self.likelihood.matrix.T * self.martingale(factor) - of_means

    def on_baseline(self, factor: np.ndarray) -> np.ndarray:
        """Each row's influence on factor @ increments, for which f = factor / denominator."""
        sums = self.sums
        mean = factor * sums.inverse[0] / self.likelihood.events
        return self._integral(mean, factor * sums.squares[:2] / sums.risk**2)

    def _means(self) -> np.ndarray:
        """The mean of m over each time's denominators, (term, time)."""
        sums = self.sums
        of_rest, of_ending = sums.inverse * sums.risk / self.likelihood.events
        return of_rest * sums.rest.T + of_ending * sums.ending.T

    def _integral(self, mean: np.ndarray | float, sums: np.ndarray) -> np.ndarray:
        """From the mean (time,) of f, and the sums (2, time) of share^k * f / denominator."""
        likelihood = self.likelihood
        return likelihood.observed(mean) - self.risks * likelihood.while_at_risk(sums)
