"""Lay out the state of the sweep, and work out its cost before any of it is done.

The state counts the bracketed subjects who have yet to be placed in a cell, in an array with one
axis for each set of subjects that need not be told apart:

- those whose brackets have opened and share a right end;
- those who share a left end. They are placed anonymously, and each right end then claims one of
  those placed. This makes doubly censored and current-status data polynomial.
"""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from censoro.exact.cells import Cells

# In updates of one entry of the state. A posterior takes about five sweeps, at 25 ns an update.
MOST_COST = 1e9
# Drawing holds one state for each subject who waits, at 8 bytes an entry.
MOST_HELD = 2e8
# What one call into NumPy costs, in the same unit.
_OVERHEAD = 150


class Step(NamedTuple):
    """A change to one axis: entry u goes to u + shift, for u below `kept`.

    It is multiplied by the rising factorial of `first + slope * u`, with `factors` factors.
    """

    axis: int
    before: int  # the length of the axis
    after: int
    kept: int
    shift: int
    first: int = 1
    slope: int = 1
    factors: int = 0


class Plan(NamedTuple):
    """The steps at the start of each cell, and after the last."""

    steps: dict[int, list[Step]]
    axes: int
    cost: float


def plan_sweep(cells: Cells, most: float) -> Plan | None:
    """The cheapest of three ways to give the brackets axes, or None if that costs over `most`."""
    sharing_low, sharing_high = (
        np.bincount(end, cells.subjects)[end] for end in (cells.low, cells.high)
    )
    choices = (sharing_low > sharing_high, sharing_low < 0, sharing_low > 0)
    plan = min((_plan(cells, by_left, most) for by_left in choices), key=lambda plan: plan.cost)
    return plan if plan.cost <= most else None


def _plan(cells: Cells, by_left: np.ndarray, most: float) -> Plan:
    """The plan in which the brackets `by_left` share an axis by left end; cut short if too dear."""
    opening: dict[int, Counter[tuple[bool, int]]] = defaultdict(Counter)
    closing: dict[int, Counter[tuple[bool, int]]] = defaultdict(Counter)
    columns = (column.tolist() for column in (cells.low, cells.high, cells.subjects, by_left))
    for low, high, count, left in zip(*columns, strict=True):
        key = (left, low if left else high)
        opening[low][key] += count
        closing[high][key] += count

    steps: dict[int, list[Step]] = defaultdict(list)
    axis_of: dict[tuple[bool, int], int] = {}
    waiting: Counter[tuple[bool, int]] = Counter()
    axes, cost, ends = 1, 0.0, sorted({*opening, *closing})
    for end, following in zip(ends, ends[1:] + ends[-1:], strict=True):
        for key, count in closing[end].items():
            rest = waiting[key] - count
            claim = (rest + 1, -1, count) if key[0] else ()
            steps[end].append(Step(axis_of[key], waiting[key] + 1, rest + 1, rest + 1, 0, *claim))
            waiting[key] = rest
            if not rest:
                del axis_of[key], waiting[key]
        for key, count in opening[end].items():
            if key not in axis_of:
                axis_of[key] = min(set(range(axes + 1)) - set(axis_of.values()))
                axes = max(axes, axis_of[key] + 1)
            length = waiting[key] + 1
            factors = 0 if key[0] else count
            steps[end].append(
                Step(axis_of[key], length, length + count, length, count, 1, 1, factors)
            )
            waiting[key] += count
            if len(waiting) > math.log2(most):
                return Plan({}, axes, math.inf)
        size = math.prod(count + 1.0 for count in waiting.values())
        cost += (following - end) * waiting.total() * len(waiting) * (size + _OVERHEAD)
        if cost > most or waiting.total() * size > MOST_HELD:
            return Plan({}, axes, math.inf)
    return Plan(dict(steps), axes, cost)
