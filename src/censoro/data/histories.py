"""Covariates that change in time, from a table with a row for each period of constant values.

A history has the columns `subject` and `start`, and may have `stop`. Its other columns are
covariates, which hold on (start, stop]. Without `stop` they hold until the subject's next start,
and the last for ever. So a change at the very time of an event comes after that event.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censoro.data.columns import read_columns
from censoro.data.coverage import end_of_follow_up
from censoro.data.frames import as_frame, column_of
from censoro.data.messages import refuse_rows
from censoro.data.survival_data import SurvivalData
from censoro.data.ties import TOLERANCE, restore_ties
from censoro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

KEYS = ("subject", "start", "stop")


class Spells(NamedTuple):
    """The follow-up of some rows, cut at each change. Spells are in order of row and of time."""

    frame: pd.DataFrame  # the covariates of each spell, fixed and changing
    row: np.ndarray  # (spell,)
    start: np.ndarray  # (spell,) the first of a row starts at its entry
    stop: np.ndarray  # (spell,) the last of a row stops at inf

    def by_row(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's spells (row, most), and the times (row, most - 1) at which they change.

        A row with fewer spells repeats its last, at changes of inf.
        """
        counts = np.bincount(self.row)
        rank = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        spell = (counts.cumsum() - counts)[:, None] + rank
        return spell, self.stop[spell[:, :-1]]

    def spanned(self, data: SurvivalData) -> np.ndarray:
        """Which rows change within their event's interval, or at any time under a cutoff."""
        inside = (self.stop > data._start[self.row]) & (self.stop < data.right[self.row])
        inside &= np.isfinite(data.right[self.row])
        truncated = (self.stop < np.inf) & np.isfinite(data.cutoff[self.row])
        return np.bincount(self.row, inside | truncated) > 0

    def as_rows(self, data: SurvivalData) -> SurvivalData:
        """The data with a row for each spell. Their likelihood is the same if none is `spanned`."""
        rows, last = data._rows(self.row), self.stop == np.inf
        left, right = np.where(last, rows.left, self.stop), np.where(last, rows.right, np.inf)
        rows = rows._with_times(left, right, self.start)
        # Each spell but the last is survived to its very end, however the data's ends are closed.
        start = np.where(last, rows._start, left)
        return rows._replaced(_start=start, _followed=start - self.start)

    def weights(self, data: SurvivalData) -> np.ndarray:
        """Each subject's weight, shared among its spells in proportion to their lengths."""
        length = np.minimum(self.stop, end_of_follow_up(data)[self.row]) - self.start
        total = np.bincount(self.row, length)[self.row]
        share = np.divide(length, total, out=np.ones(len(total)), where=total > 0)
        return data._shares[self.row] * share

    @contextmanager
    def naming_rows(self, subject: Any) -> Iterator[None]:
        """Make an error about rows of `frame` name the user's rows, which have these subjects."""
        try:
            yield
        except DataError as error:
            if (fault := error._fault) is None:
                raise
            rows, first = np.unique(self.row[fault.rows], return_index=True)
            spell = np.zeros(len(subject), np.intp)
            spell[rows] = fault.rows[first]
            shown = {"subject": np.asarray(subject, object), "from time": self.start[spell]}
            shown |= {k: self.frame[k].to_numpy()[spell] for k in fault.columns if k in self.frame}
            try:
                refuse_rows(np.isin(np.arange(len(spell)), rows), fault.cause, shown, fault.remedy)
            except DataError as renamed:
                raise renamed from None


def spells_of(data: SurvivalData, table: pd.DataFrame, history: Any) -> Spells:
    """The spells of the data's rows, whose fixed covariates are the rows of `table`."""
    if data.subject is None:
        raise DataError(
            "A history is matched to the rows by subject, and the data have none. Pass subject= "
            "to SurvivalData."
        )
    if data._labels is None:
        raise DataError(
            "The data have passed through JAX, which drops the labels of the subjects, so a "
            "history cannot be matched to them. Pass the data as they were built."
        )
    history = as_frame(history)
    times = [data.left, data.right, data.entry, data.cutoff]
    periods = _periods(history, column_of(history, "subject", "The history's subject"), times)
    return _cut(periods, history, table, data.subject, data.entry, end_of_follow_up(data))


def spells_to_predict(table: pd.DataFrame, history: Any) -> Spells:
    """The spells from time 0 on of each row of `table`, whose index labels are its subjects.

    A history without the column `subject` is that of every row.
    """
    import pandas as pd

    history = as_frame(history)
    if "stop" in history:
        # A prediction runs on for ever, and with it each subject's last values.
        shared = pd.Series(0, history.index)
        start = column_of(history, "start", "The history's start")
        last = start.groupby(history.get("subject", shared), observed=True).transform("max")
        history = history.assign(stop=history["stop"].where(start != last))
    labels = table.index if "subject" in history else np.zeros(len(table), int)
    periods = _periods(history, history.get("subject", np.zeros(len(history), int)), [])
    entry = np.zeros(len(table))
    return _cut(periods, history, table, np.asarray(labels, object), entry, entry + np.inf)


def _periods(history: pd.DataFrame, subject: Any, recorded: list[np.ndarray]) -> pd.DataFrame:
    """The checked `KEYS` of a history, in order of subject and time, indexed by its rows.

    A time that is one of those `recorded` but for rounding is set to that one.
    """
    import pandas as pd

    if not len(history):
        raise DataError("The history has no rows. Give each subject at least one.")
    given = {"start": column_of(history, "start", "The history's start")}
    given |= {"stop": history["stop"]} if "stop" in history else {}
    columns, _ = read_columns({f"the history's {k}": v for k, v in given.items()}, {})
    start = columns["the history's start"]
    stop = columns.get("the history's stop", np.full(len(start), np.inf))
    stop = np.where(np.isnan(stop), np.inf, stop)
    shown = {"subject": np.asarray(subject, object)} if "subject" in history else {}
    shown |= {"start": start} | ({"stop": stop} if "stop" in history else {})

    def refuse(bad: np.ndarray, fault: str, remedy: str) -> None:
        refuse_rows(
            bad, f"of the history has {fault}", shown, remedy, f"of the history have {fault}"
        )

    code, _ = pd.factorize(np.asarray(subject, object))
    refuse(code < 0, "no subject", "Give every row of the history its subject's label.")
    refuse(
        ~np.isfinite(start),
        "no finite start",
        "Give the time from which the values hold, or leave out a change that never happened.",
    )
    refuse(stop <= start, "a stop no later than the start", "The values hold on (start, stop].")
    start, stop = (_as_in(recorded, t) for t in restore_ties([start, stop], [(start, stop)]))

    order = np.lexsort((start, code))
    same = np.r_[np.diff(code[order]) == 0, False]
    following = np.where(same, np.roll(start[order], -1), np.inf)
    overlaps = stop[order] > following if "stop" in history else following == start[order]
    refuse(
        np.isin(np.arange(len(order)), order[overlaps]),
        "a period that overlaps the next of the same subject",
        "Give a subject one row for each period, with all the covariates that hold in it.",
    )
    stops = np.minimum(stop[order], following)
    keys = np.asarray(subject, object)[order], start[order], stops
    return pd.DataFrame(dict(zip(KEYS, keys, strict=True)), order).astype({"subject": object})


def _as_in(recorded: list[np.ndarray], times: np.ndarray) -> np.ndarray:
    """The times, each as in the data where that has it but for rounding."""
    known = np.unique(np.concatenate([[0.0], *(one[one < np.inf] for one in recorded)]))
    nearest = known[np.searchsorted(known[:-1] + np.diff(known) / 2, times)]
    return np.where(np.abs(times - nearest) <= TOLERANCE * nearest, nearest, times)


def _cut(
    periods: pd.DataFrame,
    history: pd.DataFrame,
    table: pd.DataFrame,
    subject: np.ndarray,
    entry: np.ndarray,
    end: np.ndarray,
) -> Spells:
    """The periods of each row's subject that meet its follow-up (entry, end]."""
    import pandas as pd

    rows = pd.DataFrame({"subject": pd.Series(subject, dtype=object), "row": range(len(subject))})
    pairs = rows.merge(periods.reset_index(names="period"), on="subject")
    pairs = pairs.sort_values(["row", "start"])
    row, period, start, stop = (pairs[k].to_numpy() for k in ("row", "period", "start", "stop"))
    # A row with no time at risk takes the values that hold just after its entry, or else at it.
    instant = (entry == end)[row] & (start <= entry[row]) & (entry[row] <= stop)
    instant &= ~(np.r_[instant[1:] & (np.diff(row) == 0), False][: len(row)])
    kept = np.where((entry == end)[row], instant, (start < end[row]) & (stop > entry[row]))
    row, period, start, stop = row[kept], period[kept], start[kept], stop[kept]

    first, last = np.diff(row, prepend=-1) > 0, np.diff(row, append=len(subject)) > 0
    reached = np.where(first, entry[row], np.roll(stop, 1))
    gap = (start > reached) | (last & (stop < end[row]))
    uncovered = np.where(start > reached, reached, stop)
    since = np.where(np.isin(np.arange(len(subject)), row), np.nan, entry)
    np.fmin.at(since, row[gap], uncovered[gap])
    refuse_rows(
        ~np.isnan(since),
        "has a history that does not cover its follow-up",
        {"subject": subject, "followed from": entry, "to": end, "no values just after": since},
        "Give each subject values from its entry to the end of its interval, or to its cutoff if "
        "it has one. Check that the labels of the subjects agree, in type too.",
        plural="have histories that do not cover their follow-up",
    )
    changing = history.drop(columns=list(KEYS), errors="ignore").iloc[period]
    fixed = table.drop(columns=changing.columns, errors="ignore").iloc[row]
    frame = pd.concat([one.reset_index(drop=True) for one in (fixed, changing)], axis=1)
    return Spells(frame, row, np.where(first, entry[row], start), np.where(last, np.inf, stop))
