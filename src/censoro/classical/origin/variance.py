"""Large-sample variances of a fitted distribution function, with its support held fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censoro.classical.origin.matrices import Matrix, assembled, plus_bands, solver
from censoro.classical.origin.mixture import Mixture

_TIED = 1e-7  # gradients or scores this close count as equal; well above the solver's tolerance
_RIDGE = 1e-11
_LOOSE = 3.0  # the largest sd that a mass on a lattice may have, as a multiple of its room


class Support(NamedTuple):
    """The cells that can have mass at a maximum, and the edges between them that the data see.

    An empty cell counts if it could take mass at no loss. Neighbours that every row treats alike
    make one interval.
    """

    kept: np.ndarray  # (cell,) of bool
    edges: np.ndarray  # positions among the kept cells' edges, without the two outer ones
    scores: Matrix  # (row, edge)
    moves: Matrix  # (kept + 1, edge): how every kept cell's edges move with those
    masses: np.ndarray  # (edge + 1,): the mass between each edge and the next


def support_of(mixture: Mixture, masses: np.ndarray) -> Support:
    kept = (masses > 0) | (np.abs(mixture.em_factors(masses) - 1) <= _TIED)
    small = mixture.restricted(kept)
    probabilities = small.sums(masses[kept])
    scores = small.scores(probabilities)
    score = small.factor * (np.sqrt(small.weights) / probabilities)[small.row]
    uncancelled = np.bincount(small.stop, score**2, small.size + 1)
    seen = (scores * scores).sum(0) > _TIED**2 * uncancelled
    edges = np.flatnonzero(seen[1:-1]) + 1
    merged = np.add.reduceat(masses[kept], np.r_[0, edges])
    return Support(kept, edges, scores[:, edges], _moves(masses[kept], edges), merged)


def _moves(masses: np.ndarray, edges: np.ndarray) -> Matrix:
    """Interpolate between the seen edges, so that the cells of one interval keep their shares."""
    knots, every = np.r_[0, edges, len(masses)], np.arange(len(masses) + 1)
    below = np.searchsorted(edges, every, "right")
    total = np.r_[0.0, masses.cumsum()]
    gained, width = total - total[knots[below]], np.diff(total[knots])[below]
    share = np.divide(gained, width, out=np.zeros(len(total)), where=width > 0)
    share[-1] = 1.0
    entries = np.tile(every, 2), np.r_[below, below + 1]
    return assembled(np.r_[1 - share, share], *entries, (len(every), len(knots)))[:, 1:-1]


def solved(information: Matrix, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A solution of information @ x = right, and for each column whether there is none.

    A ridge lets a singular matrix be factored, and refinement takes the ridge out again. What is
    left over lies along a direction in which the likelihood is flat.
    """
    solution, left_over = np.zeros(right.shape), right
    if not right.size:
        return solution, np.zeros(right.shape[1], bool)
    diagonal = information.diagonal()
    solve = solver(plus_bands(information, _RIDGE * diagonal))
    if solve is None:
        return solution, np.count_nonzero(right, axis=0) > 0
    scale = 1 / np.sqrt(diagonal)[:, None]
    size = np.abs(scale * right).max(0)
    for _ in range(4):
        solution += solve(left_over)
        left_over = right - information @ solution
        error = np.abs(scale * left_over).max(0)
        if (error <= 1e-12 * size).all():
            break
    return solution, error > 1e-6 * size


@dataclass(frozen=True, eq=False)
class Inverse:
    """The inverse of the observed information, for the parameters from `start` on."""

    information: Matrix
    start: int = 0

    def __call__(self, contrasts: np.ndarray) -> np.ndarray:
        right = np.zeros((self.information.shape[0], contrasts.shape[1]))
        right[self.start : self.start + len(contrasts)] = contrasts
        solution, failed = solved(self.information, right)
        return np.where(failed, np.nan, (right * solution).sum(0))


@dataclass(frozen=True, eq=False)
class TwoStep:
    """The variance of a second step's estimate, which inherits the error of the first.

    With scores Z and U, informations B and I of the two steps, and the second's cross information
    C, a subject's influence is I^-1 (U - C B^-1 Z). The variance is the sum of its squares.
    Expanded, that is the formula of Gomez and Lagakos (1994).

    I^-1 C is how the second estimate follows the first while no mass reaches 0. With many small
    masses that holds over a tiny range only, and overstates the sd many times over. So in
    that term I gains 1 / room^2 for each mass: the information that it cannot move by much more
    than its size. On a fixed support the addition is of order 1 beside an I of order n.

    On a lattice, few rows may tell two neighbouring points apart. A small mass then has an sd of
    many times its size, though it cannot fall below 0. Such a mass gains the information that it
    lacks for an sd of `_LOOSE` times its room, in I^-1 U too, as if from one more observation.
    Exact origins and large samples have no such mass.
    """

    first_scores: Matrix
    second_scores: Matrix
    cross: Matrix  # (first, second)
    room: np.ndarray  # (second + 1,): each mass, plus one subject's
    lattice: bool

    def __call__(self, contrasts: np.ndarray) -> np.ndarray:
        if not len(contrasts):
            return np.zeros(contrasts.shape[1])
        first, second = self.first_scores, self.second_scores
        information = second.T @ second
        direct, failed = solved(information, contrasts)
        if self._lacking.any():
            direct = solved(_with_mass_information(information, self._lacking), contrasts)[0]
        confined = _with_mass_information(information, self.room**-2)
        response = self.cross @ solved(confined, contrasts)[0]
        inherited, also_failed = solved(first.T @ first, response)
        influence = second @ direct - first @ inherited
        added = self._lacking @ np.diff(direct, axis=0, prepend=0.0, append=0.0) ** 2
        return np.where(failed | also_failed, np.nan, (influence**2).sum(0) + added)

    @cached_property
    def _lacking(self) -> np.ndarray:
        """The information (second + 1,) that each mass gains."""
        if not self.lattice:
            return np.zeros(len(self.room))
        masses = -np.diff(np.eye(len(self.room)), axis=0)  # as contrasts of the edges
        solution, flat = solved(self.second_scores.T @ self.second_scores, masses)
        own = 1 / np.where(flat, np.inf, (masses * solution).sum(0))
        return np.maximum((_LOOSE * self.room) ** -2 - own, 0.0)


def _with_mass_information(information: Matrix, added: np.ndarray) -> Matrix:
    """The information about the edges, with more (edge + 1,) about each mass between them."""
    return plus_bands(information, added[1:] + added[:-1], -added[1:-1])


def cross_information(
    mixtures: tuple[Mixture, Mixture],
    supports: tuple[Support, Support],
    masses: np.ndarray,
    share: np.ndarray,
) -> Matrix:
    """Minus the log likelihood's mixed derivatives in two distribution functions, by their edges.

    The mixtures are one likelihood seen from either distribution, piece for piece: a piece is
    `share` times a run's mass in each. `masses` are the second's.
    """
    one, other = mixtures
    probabilities = other.sums(masses)
    pull = share * (other.weights / probabilities)[other.row]
    (a, b), (c, d) = (
        np.r_[0, support.kept.cumsum()][np.stack([mixture.first, mixture.stop])]
        for mixture, support in zip(mixtures, supports, strict=True)
    )
    live = (a < b) & (c < d)
    a, b, c, d, pull = (column[live] for column in (a, b, c, d, pull))
    shape = int(supports[0].kept.sum()) + 1, int(supports[1].kept.sum()) + 1
    mixed = assembled(np.r_[pull, -pull, -pull, pull], np.r_[a, a, b, b], np.r_[c, d, c, d], shape)
    score = (one.factor * (np.sqrt(one.weights) / probabilities)[one.row])[live]
    entries = np.tile(one.row[live], 2), np.r_[b, a]
    scores = assembled(np.r_[score, -score], *entries, (len(one.weights), shape[0]))
    rows, columns = supports[0].moves, supports[1].moves
    return (scores @ rows).T @ supports[1].scores - rows.T @ mixed @ columns
