"""Draws of several cause-specific hazards, and the cumulative incidence that follows from them.

The curve of any event has the sum of the causes' hazards. The incidence of cause k is the integral
of S(t-) dH_k(t) (Aalen and Johansen 1978). For step functions that is a sum over the atoms. Atoms
of several causes at one time act in the order of the causes, as `rows_of_cause` has them fitted.
For curves on grids it is found by the rule of `lifetimes/cause_shares.py`, between all of their
corners.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.errors import ModelError
from censoro.lifetimes import CompetingRisks
from censoro.lifetimes.cause_shares import ROOT
from censoro.results.curves import CurveDraws, Draws, StepDraws, smooth_passage_time

# Besides the corners and the times asked for, so many others cut the integral into pieces.
PIECES = 48


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Labels:
    causes: tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class CompetingDraws(Draws):
    """The curve of any event, from the draws of each cause's own."""

    causes: tuple[Hashable, ...]
    parts: tuple[CurveDraws, ...]

    def __post_init__(self) -> None:
        if len({part.corners is None for part in self.parts}) > 1:
            raise ModelError("Give the priors of all the causes a finite grid, or none of them.")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape

    @property
    def corners(self) -> np.ndarray | None:
        own = [corners for part in self.parts if (corners := part.corners) is not None]
        return np.concatenate(own) if own else None

    @property
    def tree(self) -> Any:
        """The arrays (chain, draw, ...), for `lifetime`."""
        return [part.tree for part in self.parts]

    @property
    def lifetime(self) -> Partial:
        """A function from one draw of the `tree` to its lifetime."""
        return competing_lifetime(self.causes, [part.lifetime for part in self.parts])

    def thinned(self, chosen: np.ndarray) -> "CompetingDraws":
        return CompetingDraws(self.causes, tuple(part.thinned(chosen) for part in self.parts))

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        return np.sum([part.cumulative_hazard(times) for part in self.parts], axis=0)

    def first_passage_time(self, start: float, amounts: np.ndarray) -> np.ndarray:
        if self.corners is None:
            return self._step_passage_time(start, amounts, ends=False)
        return smooth_passage_time(self, start, amounts)

    def unresolved(self, given: float) -> float:
        return max(part.unresolved(given) for part in self.parts)

    def _atoms(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each draw's atoms in order: their times, increments and causes."""
        steps = [part for part in self.parts if isinstance(part, StepDraws)]
        for draw in zip(*(part._each() for part in steps), strict=True):
            times = np.concatenate([atoms for atoms, _ in draw])
            increments = np.concatenate([np.diff(hazard) for _, hazard in draw])
            cause = np.repeat(np.arange(len(draw)), [len(atoms) for atoms, _ in draw])
            order = times.argsort(kind="stable")
            yield times[order], increments[order], cause[order]

    def _each(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((times, np.append(0.0, steps.cumsum())) for times, steps, _ in self._atoms())

    def incidence(self, times: np.ndarray, start: float, stop: float) -> np.ndarray:
        """Of each cause at the times, given start < T <= stop: (chain, draw, cause, time)."""
        times = times.clip(start, stop)
        knots = np.unique(np.r_[start, times, [stop] if stop < np.inf else []])
        if (corners := self.corners) is None:
            chances = self._of_steps(knots)
        else:
            even = np.linspace(knots[0] ** (1 / ROOT), knots[-1] ** (1 / ROOT), PIECES) ** ROOT
            knots = np.unique(np.r_[knots, np.r_[even, corners].clip(knots[0], knots[-1])])
            chances = self._of_pieces(knots)
        totals = np.pad(chances, ((0, 0), (0, 0), (0, 0), (1, 0))).cumsum(-1)
        seen = totals[..., -1:].sum(2, keepdims=True) if stop < np.inf else 1.0
        return totals[..., knots.searchsorted(times)] / seen

    def _of_steps(self, knots: np.ndarray) -> np.ndarray:
        """The chance (chain, draw, cause, piece) between two knots, given T > the first."""
        count = len(self.parts), len(knots) - 1

        def one(times: np.ndarray, increments: np.ndarray, cause: np.ndarray) -> np.ndarray:
            passed = times.searchsorted(knots, "right")
            own, piece = slice(passed[0], passed[-1]), np.repeat(range(count[1]), np.diff(passed))
            before = np.append(0.0, increments[own].cumsum())[:-1]
            chance = -np.expm1(-increments[own]) * np.exp(-before)
            return np.bincount(cause[own] * count[1] + piece, chance, count[0] * count[1])

        return np.array([one(*draw) for draw in self._atoms()]).reshape(*self.shape, *count)

    def _of_pieces(self, knots: np.ndarray) -> np.ndarray:
        """The same on grids. Each piece's shares are extrapolated from it and from its halves."""
        times = np.sort(np.r_[knots, knots[:-1] + np.diff(knots) / 2])
        hazard = np.stack([part.cumulative_hazard(times) for part in self.parts], axis=2)
        hazard = np.minimum(hazard, 1e300)
        halves, whole = _chances(hazard), _chances(hazard[..., ::2])
        fine = halves[..., ::2] + halves[..., 1::2]
        weights = fine * np.cbrt(np.divide(fine, whole, np.ones(fine.shape), where=whole > 0))
        total, exact = weights.sum(2, keepdims=True), whole.sum(2, keepdims=True)
        return weights * np.divide(exact, total, np.zeros(total.shape), where=total > 0)


def _chances(hazard: np.ndarray) -> np.ndarray:
    """Those of each cause in each piece, if the hazards kept their proportions within it."""
    increment = np.maximum(np.diff(hazard), 0.0)
    total, before = (x.sum(2, keepdims=True) for x in (increment, hazard - hazard[..., :1]))
    share = np.divide(increment, total, np.zeros(increment.shape), where=total > 0)
    return share * -np.expm1(-total) * np.exp(-before[..., :-1])


def competing_lifetime(causes: tuple[Hashable, ...], lifetimes: list[Any]) -> Partial:
    """From the causes' functions of a draw and any covariates, that of a list of their draws."""
    return Partial(_competing, _Labels(causes), lifetimes)


def _competing(labels: _Labels, lifetimes: list[Partial], draw: Any, *rest: Any) -> CompetingRisks:
    parts = (lifetime(own, *rest) for lifetime, own in zip(lifetimes, draw, strict=True))
    return CompetingRisks(dict(zip(labels.causes, parts, strict=True)))
