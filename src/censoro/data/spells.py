"""Rows that are spells of one subject: the start-stop form of Andersen and Gill (1982).

Each spell enters where the last one stopped, or later, and all but the last are right-censored.
The spells' likelihoods then multiply to the subject's, so only what counts subjects needs to know
which rows belong together.
"""

from typing import Any

import numpy as np

from censoro.data.labels import UNKNOWN, label_array, read_labels
from censoro.data.messages import refuse_rows


def read_subjects(column: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The subjects' labels, and each row's position among them."""
    labels, code = read_labels("subject", column, size)
    labels_and_none = label_array(labels)
    remedy = "Give every row a label. A subject with one row needs one too."
    refuse_rows(code == UNKNOWN, "has no subject", {"subject": labels_and_none[code]}, remedy)
    return labels_and_none, code


def in_order(data: Any) -> tuple[Any, Any]:
    """The rows by subject and then by time, and whether each is followed by one of its subject."""
    xp = data._numpy
    start = xp.maximum(data.left, data.entry)
    order = xp.lexsort((data.right < np.inf, start, data.entry, data._subject))
    return order, xp.append(xp.diff(data._subject[order]) == 0, False)


def is_continued(data: Any) -> Any:
    """Whether each row's subject has a later spell. The data may be traced."""
    order, continued = in_order(data)
    return continued[order.argsort()]


def subject_numbers(codes: np.ndarray) -> np.ndarray:
    """Each row's subject, counted from 0 in order of first appearance."""
    _, first, index = np.unique(codes, return_index=True, return_inverse=True)
    return first.argsort().argsort()[index]


def first_entries(data: Any) -> np.ndarray:
    """For each row, when its subject first enters."""
    subject, first = data._subject_numbers, np.full(len(data), np.inf)
    np.minimum.at(first, subject, data.entry)
    return first[subject]


def shares(data: Any) -> np.ndarray:
    """Each subject's weight, shared among its spells in proportion to their lengths."""
    subject = data._subject_numbers
    length = np.where(np.isinf(data.right), data.left, data.right) - data.entry
    total = np.bincount(subject, length)[subject]
    return np.divide(data.weights * length, total, out=data._counts.copy(), where=total > 0)


def survived_to_their_ends(data: Any) -> Any:
    """The data, with T > left on each spell that has a later one, even under closed="both"."""
    start = np.where(is_continued(data), data.left, data._start)
    return data._replaced(_start=start, _followed=start - data.entry)


def joined(data: Any, values: np.ndarray | None = None) -> tuple[Any, np.ndarray]:
    """A row for each run of spells that has no gap, and the position of each run's last spell.

    A run also ends where any of the `values` (row, k) changes.
    """
    order, continued = in_order(data)
    rows = data._rows(order)
    last = ~continued | (rows.left < np.roll(rows.entry, -1))
    if values is not None:
        last[:-1] |= np.diff(values[order], axis=0).any(1)
    first = np.roll(last, 1)
    # An interval that starts before its own spell does still starts with that spell.
    left = np.where(first, rows.left, np.maximum(rows.left, rows.entry))[last]
    entry = rows.entry[first]
    runs = rows._rows(last)._replaced(left=left, entry=entry, _followed=rows._start[last] - entry)
    return runs, order[last]


def check_spells(data: Any) -> None:
    """Refuse spells that cannot be those of one lifetime."""
    order, continued = in_order(data)
    earlier, later = order[continued], order[1:][continued[:-1]]
    shown = {name: getattr(data, name) for name in ("subject", "entry", "left", "right")}

    def refuse(rows: np.ndarray, cause: str, remedy: str, **more: np.ndarray) -> None:
        refuse_rows(np.isin(np.arange(len(data)), rows), cause, shown | more, remedy)

    spells = np.r_[earlier, later]
    refuse(
        spells[np.isfinite(data.cutoff[spells])],
        "has a cutoff on one of several spells",
        "The chance of being seen depends on the covariates up to the cutoff, which spells do not "
        "give. Give each subject one row, and pass the changes as a history.",
        cutoff=data.cutoff,
    )
    stop = np.where(np.isinf(data.right), data.left, data.right)
    refuse(
        later[data.entry[later] < stop[earlier]],
        "has a spell that overlaps an earlier one of its subject",
        "Give each spell the time at which it starts as its entry, no earlier than the end of the "
        "one before. If the rows are separate outcomes, leave subject out.",
    )
    refuse(
        later[np.isfinite(data.right[earlier])],
        "has a spell after the event of its subject",
        "A subject has one event, which ends its last spell. For recurrent events leave subject "
        "out, and give the regression a frailty.",
    )
    refuse(
        later[data.weights[later] != data.weights[earlier]],
        "has another weight than the spell before it",
        "A weight counts subjects, so give all the spells of a subject the same.",
        weights=data.weights,
    )
