"""The rows that Cox's likelihoods take, when covariates change in time.

While a subject is known to be event-free, its likelihood is a product over the spells in which its
covariates are constant, so each spell is a row that enters late (Andersen and Gill, 1982). An
event's interval cannot be split so. It stays whole, on the row of the spell in which it starts, and
the changes inside it are listed apart.

For the full likelihood, consecutive spells with the same terms are joined. Otherwise the time
between them would divide a cell of the baseline in two, between which the data cannot choose.

Here the terms include the offset, as their last column.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from censoro.classical.covariates import Covariates
from censoro.classical.proportional.offset import CovariatesWithOffset, split_offset
from censoro.data import SurvivalData, spells
from censoro.data.covariates import check_events
from censoro.data.histories import spells_of
from censoro.data.messages import refuse_rows


class Changes(NamedTuple):
    """The changes of covariates inside events' intervals. Those of one row are in order of time."""

    row: np.ndarray  # (change,)
    time: np.ndarray  # (change,)
    matrix: np.ndarray  # (change, term): the terms from then on


class FollowUp(NamedTuple):
    """Rows, with the covariates that hold from their entry until their first change, if any."""

    data: SurvivalData
    covariates: CovariatesWithOffset
    changes: Changes
    source: np.ndarray  # (row,): the row of the user's data in which it ends

    @classmethod
    def learn(
        cls, data: SurvivalData, frame: Any, formula: str, strata: Any, history: Any, offset: Any
    ) -> "FollowUp":
        """From the arguments of `cox`, with its table as a frame that matches the data."""
        if history is not None:
            return _cut_at_changes(data, frame, formula, strata, history, offset)
        terms = Covariates.of_frame(data, frame, data._shares, formula, strata)
        covariates = CovariatesWithOffset.of(terms, frame, offset)
        changes = Changes(np.zeros(0, np.intp), np.zeros(0), covariates.matrix[:0])
        return cls(data, covariates, changes, np.arange(len(data)))

    def joined(self) -> "FollowUp":
        """With one row for consecutive spells that have the same terms."""
        data, covariates, changes, source = self
        if data._subject is None:
            return self
        runs, last = spells.joined(data, np.c_[covariates.matrix, covariates.stratum])
        run = np.zeros(len(data), np.intp)
        run[last] = np.arange(len(last))
        changes = changes._replace(row=run[changes.row])
        return FollowUp(runs, covariates.rows(last), changes, source[last])

    @property
    def counted(self) -> np.ndarray:
        """Every value (spell, term) that some subject's terms take, without the offset."""
        values = np.r_[self.covariates.matrix[self.data.weights > 0], self.changes.matrix]
        return split_offset(values)[0]

    def centred_by_stratum(self) -> tuple["FollowUp", np.ndarray]:
        """The terms less their means (stratum, term), which a stratum's baseline takes up."""
        (data, covariates, changes, _), stratum = self, self.covariates.stratum
        totals = [np.bincount(stratum, data.weights * column) for column in covariates.matrix.T]
        means = (totals / np.bincount(stratum, data.weights)).T
        covariates = replace(covariates, matrix=covariates.matrix - means[stratum])
        changes = changes._replace(matrix=changes.matrix - means[stratum[changes.row]])
        return self._replace(covariates=covariates, changes=changes), means

    def all_changes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each change of a subject's terms: its row, its time and which terms (change, term)."""
        (data, covariates, changes, _), matrix = self, self.covariates.matrix
        continued = spells.is_continued(data) if data._subject is not None else False
        # Joined spells are in order of subject and time.
        later = np.flatnonzero(continued & (data.weights > 0)) + 1
        first = np.diff(changes.row, prepend=-1)[:, None] != 0
        before = np.where(first, covariates.matrix[changes.row], np.roll(changes.matrix, 1, 0))
        differs = np.r_[matrix[later] != matrix[later - 1], changes.matrix != before]
        return np.r_[later, changes.row], np.r_[data.entry[later], changes.time], differs

    def changing_within_intervals(self) -> np.ndarray:
        """Which terms (term + 1,) change for some subject strictly inside some event's interval."""
        data, (_, time, differs) = self.data, self.all_changes()
        censored = (data.weights > 0) & ~data._exact & np.isfinite(data.right)
        opened = np.searchsorted(np.sort(data._start[censored]), time)
        closed = np.searchsorted(np.sort(data.right[censored]), time, "right")
        return np.asarray(differs[opened > closed].any(0))


def _cut_at_changes(
    data: SurvivalData, frame: Any, formula: str, strata: Any, history: Any, offset: Any
) -> FollowUp:
    check_events(data)
    cut = spells_of(data, frame, history)
    with cut.naming_rows(data.subject):
        terms = Covariates.of_frame(
            cut.as_rows(data), cut.frame, cut.weights(data), formula, strata
        )
        covariates = CovariatesWithOffset.of(terms, cut.frame, offset)
    matrix, stratum = covariates.matrix, covariates.stratum
    inside = cut.start > data._start[cut.row]
    counted = inside & (data.weights[cut.row] > 0)
    refuse_rows(
        np.bincount(cut.row, counted & (stratum != np.roll(stratum, 1))) > 0,
        "has a change of stratum inside its event's interval",
        {"subject": data.subject, "left": data.left, "right": data.right},
        "The event would then belong to two baselines. Put that column in the formula, and not "
        "in strata.",
    )
    changed = counted & (matrix != np.roll(matrix, 1, 0)).any(1)
    changes = Changes((~inside).cumsum()[changed] - 1, cut.start[changed], matrix[changed])
    stop = np.where(np.roll(inside, -1), np.inf, cut.stop)
    before = cut._replace(row=cut.row[~inside], start=cut.start[~inside], stop=stop[~inside])
    return FollowUp(before.as_rows(data), covariates.rows(~inside), changes, before.row)
