"""The subjects of each group, counted by distinct row, and their relabelling.

Counting first makes every answer, seeded ones too, the same whatever the order of the rows, and
whether a row is repeated or weighted.
"""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from censoro.classical.turnbull.cells import Ranks
from censoro.classical.turnbull.fit import Fit, maximum
from censoro.data import SurvivalData, spells
from censoro.data.grouping import code_rows
from censoro.data.messages import refuse_rows
from censoro.errors import ConvergenceWarning, DataError, warn

MAX_ITERATIONS = 2000


class Sample(NamedTuple):
    """The subjects of one stratum."""

    data: SurvivalData  # distinct rows, each weighted by its subjects in all the groups
    counts: np.ndarray  # (group, row), integers


def has_staggered_entry(data: SurvivalData) -> bool:
    """Whether the rows have more than one time of entry."""
    return bool(data.entry.min() < data.entry.max())


def last_seen(data: SurvivalData) -> np.ndarray:
    """When each row's observation ends: at its right end, or at its censoring."""
    return np.where(np.isfinite(data.right), data.right, data._start)


def is_current_status(data: SurvivalData) -> bool:
    """Whether each row says only if the event came between its entry and one visit."""
    return bool((np.isinf(data.right) | (data._followed == 0)).all())


def compared_groups(data: SurvivalData, by: Any) -> tuple[list[Hashable], np.ndarray]:
    """The labels and each row's code, if there is something to compare."""
    labels, codes = code_rows(data, by)
    if len(labels) < 2:
        raise DataError(
            f"Every row is in the one group {labels[0]!r}, so there is nothing to compare. To test "
            "one sample, use cs.curve_test(data, against=curve) or cs.point_test."
        )
    if not data.weights[np.isfinite(data.right)].any():
        raise DataError(
            "There are no events: every subject is right-censored, so the groups cannot be told "
            "apart. Check that events are coded 1 and censorings 0."
        )
    return labels, codes


def one_row_each(data: SurvivalData) -> SurvivalData:
    """The data with each subject's whole follow-up in the row of its last spell.

    The earlier spells stay, with no weight, so that groups and errors keep their row numbers.
    """
    if data._subject is None:
        return data
    runs, last = spells.joined(data)
    refuse_rows(
        np.isin(np.arange(len(data)), last[runs.weights > runs._counts]),
        "has a gap before the next spell of its subject",
        {"subject": data.subject, "entry": data.entry, "left": data.left},
        "This test needs one stretch of follow-up for each subject. To compare groups, use cs.cox.",
    )
    left, entry = data.left.copy(), data.entry.copy()
    left[last], entry[last] = runs.left, runs.entry
    return data._with_times(left, data.right, entry)._replaced(weights=data._counts, _subject=None)


def tallied(
    data: SurvivalData, groups: np.ndarray, strata: np.ndarray | None = None
) -> list[Sample]:
    """The sample of each stratum, from the rows' codes."""
    strata = np.zeros(len(data)) if strata is None else strata
    keys = np.stack([data.entry, data.right, data.left, strata])
    order = np.lexsort(keys)
    order = order[data.weights[order] > 0]
    new = np.r_[True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(0)]
    entry, right, left, stratum = keys[:, order[new]]
    counts = np.zeros((groups.max() + 1, len(left)), np.int64)
    np.add.at(counts, (groups[order], new.cumsum() - 1), data.weights[order].astype(np.int64))
    closed: Any = data.closed
    rows = SurvivalData(left, right, entry=entry, weights=counts.sum(0), closed=closed)
    edges = np.flatnonzero(np.diff(stratum, prepend=-1, append=-1))
    return [Sample(rows._rows(np.arange(a, b)), counts[:, a:b]) for a, b in pairwise(edges)]


def relabelled(counts: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    """The counts (size, group, row) after shuffling the subjects' labels."""
    pool, sizes = counts.sum(0), counts.sum(1)
    # Shuffling costs a step for each subject; the marginals cost about ten for each row.
    method: Any = "count" if pool.sum() <= 10 * len(pool) else "marginals"
    drawn = np.zeros((size, *counts.shape), np.int64)
    drawn[:, 0] = rng.multivariate_hypergeometric(pool, sizes[0], size, method=method)
    for group in range(1, len(sizes) - 1):
        for one in drawn:
            rest = pool - one.sum(0)
            one[group] = rng.multivariate_hypergeometric(rest, sizes[group], method=method)
    drawn[:, -1] = pool - drawn.sum(1)
    return drawn


def fitted(data: SurvivalData, ranks: Ranks, weights: np.ndarray) -> Fit:
    """The NPMLE under these weights, with a warning if it was not reached."""
    fit = maximum(data, ranks, MAX_ITERATIONS, weights.astype(float))
    if not fit.optimum.converged:
        warn(
            "An NPMLE within the test has not converged, so the p-value may be off. Rounding the "
            "intervals outwards to coarser times makes the fit easier.",
            ConvergenceWarning,
        )
    return fit
