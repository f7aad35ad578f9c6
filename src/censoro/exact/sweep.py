"""Sum over the cells in which the bracketed events might lie, with positive terms only.

A cell in which d subjects die and s survive weighs (a)_d (A)_s / (a + A)_(d + s): rising factorials
of the prior's mass a inside the cell and A beyond it. A message holds the log of the sum so far for
each state of `plan`. It is scaled so that placing d subjects is L^d / d!, where L lowers the state
by one along any axis.
"""

from collections import deque
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from censoro.exact.cells import Cells
from censoro.exact.plan import Plan, Step


def log_rising(log_start: float, count: np.ndarray) -> np.ndarray:
    """log x (x + 1) ... (x + count - 1), also where x underflows or is huge."""
    x = np.exp(log_start)
    if x < 100:
        return np.where(
            count > 0, log_start + gammaln(x + np.maximum(count, 1)) - gammaln(x + 1), 0.0
        )
    # The difference of two Stirling series, without their large common part.
    z = x + count
    series = (1 / z - 1 / x) / 12 - (z**-3 - x**-3) / 360 + (z**-5 - x**-5) / 1260
    return (x - 0.5) * np.log1p(count / x) + count * (np.log(z) - 1) + series


def _along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(start, stop),)


def _apply(step: Step, message: np.ndarray, forward: bool) -> np.ndarray:
    """The message after the step or, going backward, before it."""
    first = step.first + step.slope * np.arange(step.kept)
    weight = gammaln(first + step.factors) - gammaln(first)
    old, new = (_along(step.axis, start, start + step.kept) for start in (0, step.shift))
    source, target, length = (old, new, step.after) if forward else (new, old, step.before)
    shape = (*message.shape[: step.axis], length, *message.shape[step.axis + 1 :])
    result = np.full(shape, -np.inf)
    result[target] = message[source] + weight.reshape(-1, *[1] * (message.ndim - step.axis - 1))
    return result


class Sweep:
    """The sums for one prior, whose `inside` and `beyond` are from `log_masses`."""

    def __init__(self, cells: Cells, plan: Plan, inside: np.ndarray, beyond: np.ndarray) -> None:
        self.cells, self.plan, self.beyond = cells, plan, beyond
        # An exact time has no mass, but a density; once a subject is there, others may join it.
        exact, ties = cells.ties > 0, np.maximum(cells.ties, 1)
        self.shape = np.where(exact, np.log(ties), inside)
        self.constant = np.where(exact, inside + gammaln(ties), 0.0)
        self.onward = np.where(exact, beyond, np.logaddexp(inside, beyond))

        # The sum over all later cells, for each state on leaving each cell.
        self.after = [np.zeros(())] * len(beyond)
        message = np.zeros((1,) * plan.axes)
        for cell in reversed(range(len(beyond))):
            self.after[cell] = message = self._steps(cell + 1, message, forward=False)
            message = self._cross(cell, message, forward=False)
        self.log_total = float(self._steps(0, message, forward=False).item())

    def log_moments(self, first: int, passed: np.ndarray, order: int) -> np.ndarray:
        """log E[S^order], where S is the chance of outliving cells `first` to each of `passed`.

        That is the sum with `order` more subjects who survive those cells, over the sum without.
        """
        message, logs = np.zeros((1,) * self.plan.axes), np.zeros(len(passed))
        for cell in range(passed.max(initial=0)):
            message = self._steps(cell, message, forward=True)
            message = self._cross(cell, message, forward=True, extra=order * (cell >= first))
            if cell >= first and (wanted := passed == cell + 1).any():
                logs[wanted] = logsumexp(message + self.after[cell]) - self.log_total
        return logs

    def sample(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Independent placings of the bracketed events, as rows (draw, cell, count)."""
        state, found = np.zeros((draws, self.plan.axes), int), [np.zeros((0, 3), int)]
        for cell, after in enumerate(self.after):
            for step in self.plan.steps.get(cell, []):
                state[:, step.axis] += step.shift
            if after.size > 1:
                placed = self._place(rng, cell, state)
                [draw] = placed.nonzero()
                found.append(np.c_[draw, np.full(len(draw), cell), placed[draw]])
        return np.concatenate(found)

    def _place(self, rng: np.random.Generator, cell: int, state: np.ndarray) -> np.ndarray:
        """Lower each draw's state one subject at a time, choosing among the terms of `_series`."""
        after = self.after[cell]
        stay = after + self._weights(cell, after.shape, 0)[1]
        partial = [message.ravel() for message in self._series(cell, stay, forward=False)][::-1]
        strides = np.cumprod([1, *after.shape[:0:-1]])[::-1]
        placed, going = np.zeros(len(state), int), np.arange(len(state))
        for depth, rest in enumerate(partial[1:]):
            index = state[going] @ strides
            lowered = rest.take(index[:, None] - strides, mode="wrap") + self._ratio(cell, depth)
            score = np.c_[np.where(state[going] > 0, lowered, -np.inf), stay.ravel()[index]]
            choice = (score + rng.gumbel(size=score.shape)).argmax(1)
            going, axis = going[choice < len(strides)], choice[choice < len(strides)]
            if not len(going):
                break
            state[going, axis] -= 1
            placed[going] += 1
        return placed

    def _steps(self, end: int, message: np.ndarray, forward: bool) -> np.ndarray:
        for step in self.plan.steps.get(end, [])[:: 1 if forward else -1]:
            message = _apply(step, message, forward)
        return message

    def _weights(self, cell: int, shape: tuple[int, ...], extra: int) -> tuple[np.ndarray, ...]:
        """The cell's log factors in the state on entering it, and in the state on leaving it."""
        waiting = reduce(np.add.outer, map(np.arange, shape))
        alive = self.cells.known[cell] + extra + np.arange(waiting.max() + 1)
        entering = self.constant[cell] - log_rising(
            self.onward[cell], alive + self.cells.ties[cell]
        )
        return entering[waiting], log_rising(self.beyond[cell], alive)[waiting]

    def _ratio(self, cell: int, depth: Any) -> Any:
        """log of the term (a)_d / d! at d = depth + 1, over that at d = depth."""
        with np.errstate(divide="ignore"):
            return np.logaddexp(self.shape[cell], np.log(depth)) - np.log(depth + 1)

    def _series(self, cell: int, message: np.ndarray, forward: bool) -> Iterator[np.ndarray]:
        """Horner's partial sums of (a)_d / d! L^d message, from the largest d down to 0."""
        shifts = [
            (_along(axis, 1, None), _along(axis, None, -1))[:: 1 if forward else -1]
            for axis, length in enumerate(message.shape)
            if length > 1
        ]
        total = message
        yield total
        for ratio in self._ratio(cell, np.arange(sum(message.shape) - message.ndim))[::-1]:
            rest, total = total + ratio, message.copy()
            for source, target in shifts:
                np.logaddexp(total[target], rest[source], out=total[target])
            yield total

    def _cross(self, cell: int, message: np.ndarray, forward: bool, extra: int = 0) -> np.ndarray:
        first, last = self._weights(cell, message.shape, extra)[:: 1 if forward else -1]
        return deque(self._series(cell, message + first, forward), maxlen=1)[0] + last
