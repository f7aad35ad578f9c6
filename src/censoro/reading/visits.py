"""Turn a table with a row for each visit into an interval for each subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data.messages import counted
from censoro.errors import warn
from censoro.reading.covariates import read_labels
from censoro.reading.options import Options
from censoro.reading.table import Column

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
        self.first = np.unique(self.codes, return_index=True)[1]

    def shared_rows(self, column: Column, values: np.ndarray | pd.Series) -> np.ndarray:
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

    def bracketing_rows(
        self, time: Column, times: np.ndarray, result: Column, results: np.ndarray, reversals: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's last negative visit and first positive one; -1 where there is none."""
        table, tested = time.table, ~np.isnan(results)
        remedy = "Every visit with a result needs one."
        time.refuse_rows(tested & ~np.isfinite(times), "is not a time", remedy, skip=True)
        untested = np.bincount(self.codes, tested)[self.codes] == 0
        remedy = "Fill one in, or remove the subject."
        self.column.refuse_rows(untested, "has no result at any visit", remedy, skip=True)

        order = np.argsort(times, kind="stable")
        positive = self._earliest(order[results[order] == 1])
        onset = np.where(positive < 0, np.inf, times[positive])[self.codes]
        late = (results == 0) & (times >= onset)
        if late.any() and reversals == "refuse":
            other = positive[self.codes[late.argmax()]]
            result.refuse_rows(
                late,
                f"is negative, but the subject {self.column.quote(other)} was positive by then, on "
                f"{table.place(other)}",
                "Correct one of them, or give reversals='ignore' to let the first positive stand.",
            )
        if late.any():
            table.notes.append(f"Ignored reversals on {table.listing(np.flatnonzero(late))}")
        if len(missed := np.flatnonzero(~tested)):
            warn(
                f"{table.source}: no result is given for {counted(len(missed), 'visit')} "
                f"({table.listing(missed)}). The intervals come from the other visits.",
                UserWarning,
            )
        return self._earliest(order[((results == 0) & ~late)[order]][::-1]), positive

    def _earliest(self, rows: Any) -> np.ndarray:
        """Each subject's first among `rows`, or -1."""
        found = np.full(len(self.first), -1)
        subjects, places = np.unique(self.codes[rows], return_index=True)
        found[subjects] = rows[places]
        return found
