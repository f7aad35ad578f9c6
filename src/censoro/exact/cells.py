"""Cut time into cells, whose hazards are independent Betas under a Dirichlet process."""

from typing import Any, NamedTuple

import jax
import numpy as np

from censoro.data import SurvivalData
from censoro.lifetimes.curves import Base, log_probability_between


class Cells(NamedTuple):
    """Cell j is (start[j], stop[j]], or an exact time alone if those are equal."""

    start: np.ndarray
    stop: np.ndarray
    ties: np.ndarray  # (cell,) exact subjects
    known: np.ndarray  # (cell,) subjects under observation and known to outlive the cell
    low: np.ndarray  # (bracket,) the first cell of each distinct bracket
    high: np.ndarray  # (bracket,) the cell after its last
    subjects: np.ndarray  # (bracket,)

    def passed(self, times: Any) -> np.ndarray:
        """The number of cells up to and including each time."""
        return np.searchsorted(self.stop, times, "right")


def cut(data: SurvivalData, times: np.ndarray) -> Cells:
    """The cells between all the data's ends and the `times`."""
    rows = data._rows(data.weights > 0)
    exact, weights = rows._exact, rows.weights
    edges = np.unique(np.concatenate([rows.entry, rows._start, rows.right, times]))
    edges = edges[(edges > 0) & (edges < np.inf)]
    stop = np.sort(np.append(edges, np.unique(rows.right[exact])))
    entered, low, high = (
        stop.searchsorted(t, "right") for t in (rows.entry, rows._start, rows.right)
    )

    def tally(cell: np.ndarray, amount: np.ndarray) -> np.ndarray:
        return np.bincount(cell, amount, len(stop) + 1)[:-1].astype(np.int64)

    known = np.cumsum(tally(entered, weights) - tally(low - exact, weights))
    bracketed = ~exact & np.isfinite(rows.right)
    brackets, which = np.unique(np.c_[low, high][bracketed], axis=0, return_inverse=True)
    subjects = np.bincount(which.ravel(), weights[bracketed]).astype(np.int64)
    ties = tally(low - exact, weights * exact)
    return Cells(
        np.append(0.0, stop)[:-1], stop, ties, known, brackets[:, 0], brackets[:, 1], subjects
    )


def log_masses(base: Base, mass: Any, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Logs of the prior's mass inside each cell (a density at an exact time), and beyond it.

    Parameters of shape (draw, 1) give results of shape (draw, cell).
    """
    # Padded to a few lengths, each of which is compiled once.
    count = len(cells.stop)
    start, stop = np.ones((2, 4 ** max(4, -(-count.bit_length() // 2))))
    start[:count], stop[:count] = cells.start, cells.stop
    with jax.enable_x64(True):
        inside, beyond = (np.asarray(log)[..., :count] for log in _log_shares(base, start, stop))
    return np.log(mass) + inside, np.log(mass) + beyond


@jax.jit
def _log_shares(base: Base, start: jax.Array, stop: jax.Array) -> tuple[jax.Array, jax.Array]:
    between = log_probability_between(base, start, stop)
    return jax.numpy.where(start < stop, between, base.log_density(stop)), base.log_survival(stop)
