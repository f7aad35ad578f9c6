"""The log likelihood of the falls of log S in some cells, which is concave under late entry too.

It is -sum(exposure * falls), plus log(1 - exp(-(the falls in its run))) for each bracketed subject.
"""

from typing import NamedTuple

import numpy as np

from censoro.classical.runs import cover_sums, run_sums
from censoro.classical.turnbull.curvature import Curvature


class Likelihood(NamedTuple):
    first: np.ndarray  # (row,): its event is in the cells first, ..., stop - 1
    stop: np.ndarray
    weights: np.ndarray  # (row,), positive
    exposure: np.ndarray  # (cell,): the subjects seen to live through it, positive

    @property
    def size(self) -> int:
        return len(self.exposure)

    @property
    def subjects(self) -> float:
        return float(self.exposure.max(initial=0.0))

    def sums(self, falls: np.ndarray) -> np.ndarray:
        """The fall within each row's run."""
        return run_sums(falls, self.first, self.stop)

    def allows(self, falls: np.ndarray) -> bool:
        """Whether every row has some probability."""
        return bool(self.sums(falls).all())

    def cost(self, sums: np.ndarray) -> np.ndarray:
        """The part of the slope that holds each fall down."""
        return self.exposure

    def value(self, falls: np.ndarray) -> float:
        return float(self.weights @ np.log(-np.expm1(-self.sums(falls))) - self.exposure @ falls)

    def gain(self, sums: np.ndarray, step: np.ndarray) -> float:
        """The change in `value` over a step, free of cancellation. -inf if it goes too far.

        A quadratic model fails where a row loses most of its probability.
        """
        change = self.sums(step)
        if (change <= -0.9 * sums).any():
            return -np.inf
        share = -np.expm1(-change) * odds(sums)
        return float(self.weights @ np.log1p(share) - self.exposure @ step)

    def slope(self, sums: np.ndarray) -> np.ndarray:
        """The derivative in each fall, from the rows' `sums`."""
        pull, size = self.weights * odds(sums), self.size
        # Rows of one cell pull hard, and would leave their rounding errors in the running total.
        single = self.stop - self.first == 1
        direct = np.bincount(self.first[single], pull[single], size)
        pull[single] = 0.0
        return direct + cover_sums(pull, self.first, self.stop, size) - self.exposure

    def curvature(self, sums: np.ndarray) -> Curvature:
        """The observed information."""
        ratio = odds(sums)
        edges = self.weights * ratio * (1 + ratio)
        return Curvature(self.first, self.stop, edges, np.zeros(self.size))

    def floor(self, falls: np.ndarray) -> np.ndarray:
        """The least that each fall can be at the maximum, from the rows of that cell alone."""
        single = self.stop - self.first == 1
        events = np.bincount(self.first[single], self.weights[single], self.size)
        return np.log1p(events / self.exposure)

    def restricted(self, kept: np.ndarray) -> "Likelihood":
        """The likelihood when only the `kept` cells can fall. Each row must hold one of them."""
        if kept.all():
            return self
        before = np.r_[0, kept.cumsum()]
        first, stop = before[self.first], before[self.stop]
        return Likelihood(first, stop, self.weights, self.exposure[kept]).merged()

    def merged(self) -> "Likelihood":
        """The same, with the rows of each run as one, where that needs no sorting."""
        nodes = self.size + 1
        if nodes**2 > 8 * len(self.weights):
            return self
        totals = np.bincount(self.first * nodes + self.stop, self.weights)
        runs = np.flatnonzero(totals > 0)
        return Likelihood(*np.divmod(runs, nodes), totals[runs], self.exposure)


def odds(falls: np.ndarray) -> np.ndarray:
    """The odds of surviving a fall."""
    with np.errstate(over="ignore"):
        return 1 / np.expm1(falls)
