"""How a table's rows, and a history of their covariates, become the rows of a regression."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from censoro.data import SurvivalData
from censoro.data.covariates import Labels, Terms, check_events, labelled_rows, matched_frame
from censoro.data.histories import Spells, spells_of, spells_to_predict
from censoro.data.messages import refuse_rows
from censoro.errors import warn
from censoro.regression.model import RowCovariates

if TYPE_CHECKING:
    import pandas as pd

_ONLY_PH = (
    "Only proportional hazards has a meaning for covariates that change. Use model='ph', or give "
    "each subject one value."
)


class Coding(NamedTuple):
    """How a table's rows become covariates."""

    terms: Terms
    strata: Labels | None
    clusters: Labels | None
    columns: frozenset[Hashable] = frozenset()  # of the fitted table

    def covariates(self, frame: pd.DataFrame) -> RowCovariates:
        """Those of new rows. Without the frailty's column they have no cluster."""
        strata, clusters = self.strata, self.clusters
        unknown = [name for name in frame.columns if name not in self.columns]
        if clusters and clusters.column not in frame and unknown:
            warn(
                f"The table has no column {clusters.column!r}, so the curves are those of the mean "
                f"cluster, and {unknown} go unused. For a cluster's own curve, name its column "
                f"{clusters.column!r}. For the mean cluster, leave the unused columns out.",
                UserWarning,
            )
        return RowCovariates(
            self.terms.matrix(frame),
            strata.codes(frame, "strata") if strata else None,
            clusters.codes(frame, "frailty") if clusters and clusters.column in frame else None,
        )

    def along(self, frame: pd.DataFrame, history: Any, model: str) -> RowCovariates:
        """Those of new rows that follow a history."""
        spells = spells_to_predict(frame, history)
        with spells.naming_rows(frame.index):
            spells, covariates = _with_real_changes(spells, self.covariates(spells.frame))
        if len(spells.row) == len(frame):
            return covariates
        labels = frame.index.to_numpy()
        if model != "ph":
            fault = "has covariates that change"
            refuse_rows(np.bincount(spells.row) > 1, fault, {"subject": labels}, _ONLY_PH)
        return _by_row(spells, covariates, labels)


class CodedRows(NamedTuple):
    """The data, with the covariates of each row; or, under a history, of each of its `spells`."""

    data: SurvivalData
    covariates: RowCovariates
    spells: Spells | None = None

    @property
    def spanned(self) -> bool:
        """Whether some covariate changes within an event's interval, or under a cutoff."""
        return self.spells is not None and bool(self.spells.spanned(self.data).any())

    def modelled(self) -> tuple[SurvivalData, RowCovariates, np.ndarray]:
        """The rows that the likelihood takes, their covariates, and which of the data's each is.

        Where that keeps the likelihood, each spell is a row, so that every sampler serves.
        """
        data, covariates, spells = self
        if spells is None:
            return data, covariates, np.arange(len(data))
        if self.spanned:
            return data, _by_row(spells, covariates, data.subject), np.arange(len(data))
        return spells.as_rows(data), covariates, spells.row


def code_table(
    data: SurvivalData, table: Any, formula: str, strata: Any, frailty: Any, history: Any
) -> tuple[Coding, CodedRows]:
    """The coding that the arguments of `regress` ask for, and their rows in it."""
    frame, weights = matched_frame(data, table), data._shares
    check_events(data)
    spells = None if history is None else spells_of(data, frame, history)
    rows = data
    if spells is not None:
        frame, weights, rows = spells.frame, spells.weights(data), data._rows(spells.row)
    with nullcontext() if spells is None else spells.naming_rows(data.subject):
        layers, stratum = labelled_rows(rows, frame, strata, "strata")
        clusters, cluster = labelled_rows(rows, frame, frailty, "frailty")
        terms, matrix = Terms.learn(weights, frame, formula, stratum)
    covariates = RowCovariates(matrix, stratum, cluster)
    if spells is not None:
        spells, covariates = _with_real_changes(spells, covariates)
    coding = Coding(terms, layers, clusters, frozenset(frame.columns))
    return coding, CodedRows(data, covariates, spells)


def check_constant(rows: CodedRows) -> None:
    """Refuse covariates that change, for a model other than proportional hazards."""
    data, covariates, spells = rows
    if data.subject is None:
        return
    row = np.arange(len(data)) if spells is None else spells.row
    subject, values = data._subject_numbers[row], np.column_stack(jax.tree.leaves(covariates))
    first = np.unique(subject, return_index=True)[1][subject]
    changed = np.bincount(row, (values != values[first]).any(1)) > 0
    refuse_rows(changed, "has covariates that change", {"subject": data.subject}, _ONLY_PH)


def _with_real_changes(spells: Spells, covariates: RowCovariates) -> tuple[Spells, RowCovariates]:
    """One spell for each run of them in which nothing that the model uses changes."""
    values = np.column_stack([spells.row, *jax.tree.leaves(covariates)])
    first = np.r_[True, np.diff(values, axis=0).any(1)]
    frame, row, start, stop = spells
    runs = Spells(frame.iloc[:0], row[first], start[first], stop[np.roll(first, -1)])
    return runs, jax.tree.map(lambda column: column[first], covariates)


def _by_row(spells: Spells, covariates: RowCovariates, subject: Any) -> RowCovariates:
    """The covariates of the spells as those of their rows, with the times at which they change."""
    spell, changes = spells.by_row()
    matrix, *groups, _ = jax.tree.map(lambda column: column[spell], covariates)
    for role, codes in zip(("stratum", "cluster"), groups, strict=True):
        if codes is not None:
            refuse_rows(
                np.diff(codes).any(1),
                f"has a {role} that changes",
                {"subject": subject},
                "That is possible only in a fit without cutoffs, in which nothing changes within "
                "an event's interval. Give each subject one value, or make the column a term.",
            )
    stratum, cluster = jax.tree.map(lambda codes: codes[:, 0], groups)
    return RowCovariates(matrix, stratum, cluster, changes)
