"""Turn a table with a row for each visit into an interval for each subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data.messages import counted
from censoro.errors import warn
from censoro.io.reading import omissions
from censoro.io.reading.covariates import read_labels, with_whole_numbers
from censoro.io.reading.fields import Field
from censoro.io.reading.options import Options
from censoro.io.reading.table import Column

if TYPE_CHECKING:
    import pandas as pd


class Subjects:
    """Whose each row is. Subjects are numbered in the order in which they first appear."""

    def __init__(self, column: Column, options: Options) -> None:
        import pandas as pd

        labels = read_labels(column, options)
        remedy = "Name the subject on every row."
        column.refuse_rows(labels.isna().to_numpy(), "names no subject", remedy, skip=True)
        self.column, self.codes = column, pd.factorize(labels.cat.codes)[0]
        self.labels = with_whole_numbers(labels, column, options)
        self.first = np.unique(self.codes, return_index=True)[1]

    def shared_rows(
        self, column: Column, values: np.ndarray | pd.Series | pd.Categorical
    ) -> np.ndarray:
        """Each subject's row that gives a value. Its other rows must agree, or be blank."""
        import pandas as pd

        codes = pd.factorize(values)[0]
        rows = self._earliest(np.flatnonzero(codes >= 0))
        rows = np.where(rows < 0, self.first, rows)
        if (differs := (codes >= 0) & (codes != codes[rows][self.codes])).any():
            other = rows[self.codes[differs.argmax()]]
            column.refuse_rows(
                differs,
                f"differs from {column.quote(other)} on {column.table.place(other)}, though both "
                f"are of the subject {self.column.quote(other)}",
                "Give each subject one value.",
            )
        return rows

    def bounding_rows(
        self, time: Column, times: np.ndarray, result: Column, results: np.ndarray, options: Options
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of each subject's first and last negative and first positive visit, or -1."""
        table, tested = time.table, ~np.isnan(results)
        remedy = "Every visit with a result needs one."
        time.refuse_rows(tested & ~np.isfinite(times), "is not a time", remedy, skip=True)
        untested = np.bincount(self.codes, tested)[self.codes] == 0
        if "unobserved" not in options.omit:
            remedy = f"Fill one in. {omissions.REMEDIES['unobserved']}"
            self.column.refuse_rows(untested, "has no result at any visit", remedy, skip=True)

        order = np.argsort(times, kind="stable")
        positive = self._earliest(order[results[order] == 1])
        onset = np.where(positive < 0, np.inf, times[positive])[self.codes]
        late = (results == 0) & (times >= onset)
        if late.any() and options.reversals == "refuse":
            other = positive[self.codes[late.argmax()]]
            result.refuse_rows(
                late,
                f"is negative, but the subject {self.column.quote(other)} was positive by then, on "
                f"{table.place(other)}",
                "Correct one of them, or give reversals='ignore' to let the first positive stand.",
            )
        if late.any():
            table.notes.append(f"Ignored reversals on {table.listing(np.flatnonzero(late))}")
        if len(missed := np.flatnonzero(~tested & ~untested)):
            warn(
                f"{table.source}: no result is given for {counted(len(missed), 'visit')} "
                f"({table.listing(missed)}). The intervals come from the other visits.",
                UserWarning,
            )
        negative = order[((results == 0) & ~late)[order]]
        return self._earliest(negative), self._earliest(negative[::-1]), positive

    def _earliest(self, rows: Any) -> np.ndarray:
        """Each subject's first among `rows`, or -1."""
        found = np.full(len(self.first), -1)
        subjects, first = np.unique(self.codes[rows], return_index=True)
        found[subjects] = rows[first]
        return found


def by_subject(
    fields: dict[str, Field],
    subjects: Subjects,
    result: Column,
    results: np.ndarray,
    options: Options,
) -> tuple[dict[str, Field], dict[str, np.ndarray]]:
    """The fields of visits as those of subjects, and whom each choice of `omit` stands for."""
    times, time, _ = fields.pop("time")
    table = time.table
    first, negative, positive = subjects.bounding_rows(time, times, result, results, options)
    either = np.maximum(negative, positive)
    # No event precedes the origin, so a negative result before it says only that T >= 0.
    if len(early := negative[(negative >= 0) & (times[negative] < 0)]):
        lines = table.listing(early)
        table.notes.append(f"The last negative visit is before the origin on {lines}")
    left = np.where(negative < 0, np.where(either < 0, np.nan, 0.0), np.maximum(times[negative], 0))
    right = np.where(positive < 0, np.inf, times[positive])
    merged = {
        role: Field(values, time, np.where(rows < 0, either, rows))
        for role, values, rows in (("left", left, negative), ("right", right, positive))
    }
    for role, (values, column, _) in fields.items():
        rows = subjects.shared_rows(column, values)
        merged[role] = Field(values[rows], column, rows)

    marked = omissions.marked({role: field.values for role, field in merged.items()}, True)
    if "prevalent" in options.omit:
        # Those who stay were chosen for T > their first visit, which is left truncation.
        marked["prevalent"] |= (negative < 0) & (positive >= 0)
        entry = merged.get("entry", Field(np.zeros(len(first)), time, first))
        later = (first >= 0) & (times[first] > entry.values) & (entry.values >= 0)
        merged["entry"] = entry._replace(values=np.where(later, times[first], entry.values))
        table.notes += ["Subjects enter at their first visit"] * bool(later.any())
    elif len(at_origin := positive[right == 0]):
        warn(
            f"{table.source}: a positive result at the origin is read as an event at time 0, for "
            f"{counted(len(at_origin), 'subject')} ({table.listing(at_origin)}). "
            f"{omissions.REMEDIES['prevalent']}",
            UserWarning,
        )
    return merged, marked
