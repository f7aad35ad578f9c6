"""Refuse rows that are not a possible observation of a lifetime."""

from typing import NamedTuple

import numpy as np

from censoro.data.columns import Columns
from censoro.data.messages import refuse_rows
from censoro.errors import DataError


class Ends(NamedTuple):
    """Interval ends, shape (rows,), with 0 and inf for open ends.

    `left_source` and `right_source` are the user's columns from which each end came. Errors
    quote those, so that they speak of `time` and `status` to someone who passed them.
    """

    left: np.ndarray
    right: np.ndarray
    left_source: Columns
    right_source: Columns


def check_rows(ends: Ends, entry: np.ndarray, weights: np.ndarray) -> None:
    """Raise a `DataError` for the first kind of fault that any row has."""
    shown = ends.left_source | ends.right_source
    refuse_rows(
        (ends.left < 0) | (ends.right < 0),
        "has a negative time",
        shown,
        "Count times from an origin that comes before every event, and replace any code for "
        "an unknown time, such as -1 or -999.",
    )
    refuse_rows(
        ends.left > ends.right,
        "has its ends reversed",
        shown,
        "The earlier end comes first, and both count from the same origin. Check whether the "
        "columns are swapped.",
    )

    shown = {"entry": entry}
    refuse_rows(
        ~np.isfinite(entry) | (entry < 0),
        "has a missing, negative or infinite entry time",
        shown,
        "Use entry 0 for a row that is followed from the origin.",
    )
    refuse_rows(
        ends.right < entry,
        "leaves before it enters",
        shown | ends.right_source,
        "Both times count from the same origin.",
        plural="leave before they enter",
    )
    refuse_rows(
        np.isinf(ends.right) & (ends.left < entry),
        "is right-censored before it enters",
        shown | ends.left_source,
        "Both times count from the same origin.",
        plural="are right-censored before they enter",
    )
    # An entry of 0 means no truncation, so it admits an event at time 0.
    refuse_rows(
        (ends.right == entry) & (entry > 0),
        "has its event no later than its entry",
        shown | ends.right_source,
        "A row is seen only if its event comes after entry, and both times count from the same "
        "origin. If the tie comes from rounding, move the entry earlier.",
    )
    check_weights(weights)


def check_cutoffs(left: np.ndarray, right: np.ndarray, cutoff: np.ndarray, shown: Columns) -> None:
    """Refuse a row whose event, in (left, right] or at both, cannot have come by its cutoff."""
    refuse_rows(
        np.isnan(cutoff) | (cutoff <= 0),
        "has a cutoff that is missing or not positive",
        {"cutoff": cutoff},
        "Use inf for a row that would have been seen however late its event.",
    )
    refuse_rows(
        (left > cutoff) | ((left == cutoff) & (right > cutoff)),
        "lies beyond its cutoff",
        shown | {"cutoff": cutoff},
        "A row is seen only because its event came by its cutoff, and both count from the same "
        "origin. If subjects with no event yet are in the data too, they are right-censored and "
        "nobody is truncated: leave cutoff out.",
        plural="lie beyond their cutoffs",
    )


def check_closed(closed: object) -> None:
    """Refuse an unknown convention for the ends."""
    if not isinstance(closed, str) or closed not in ("right", "both"):
        raise DataError(
            f"closed is {closed!r}. Use 'right' for (left, right] or 'both' for [left, right]."
        )


def check_weights(weights: np.ndarray) -> None:
    """Refuse weights that are not numbers of subjects."""
    shown = {"weights": weights}
    refuse_rows(
        ~np.isfinite(weights) | (weights < 0),
        "has a missing, negative or infinite weight",
        shown,
        "A weight is the number of subjects that the row stands for: 0, 1, 2 and so on.",
    )
    refuse_rows(
        weights != np.floor(weights),
        "has a fractional weight",
        shown,
        "A weight is the whole number of subjects that the row stands for. Sampling weights "
        "are not frequencies, and would misstate how much data there is.",
    )
    if not weights.any():
        raise DataError(
            "All weights are 0, so there are no subjects. Give a row a positive weight."
        )
