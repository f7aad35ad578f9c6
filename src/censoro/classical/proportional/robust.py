"""Errors that are robust to dependence within clusters (Lin and Wei, 1989).

With V the inverse information and U the sum of a cluster's score residuals, the cluster moves the
coefficients by about V U. Their covariance is the sum over the clusters of V U U' V, the sandwich.
A cluster moves a predicted curve through the coefficients and through the baseline, and the curve's
variance is the sum of the squares of those moves (Spiekerman and Lin, 1998).
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from censoro.classical.proportional.baseline import Baseline
from censoro.classical.proportional.follow_up import FollowUp
from censoro.classical.proportional.residuals import Residuals
from censoro.data import SurvivalData
from censoro.data.frames import column_of
from censoro.data.labels import UNKNOWN, label_array, read_labels
from censoro.data.messages import counted, refuse_rows
from censoro.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

# Below these the sandwich is too small: see `python benchmarks/cox.py clusters`.
_FEW, _FEW_EFFECTIVE = 30, 8


class Clusters(NamedTuple):
    """The cluster of each row of the likelihood."""

    column: Hashable
    code: np.ndarray  # (row,)
    number: int  # of those that have subjects
    shared: bool  # whether any has more than one subject

    @classmethod
    def learn(
        cls, data: SurvivalData, frame: pd.DataFrame, name: Hashable, follow_up: FollowUp
    ) -> Clusters:
        """From a column of the table, or else "subject" for the data's own labels."""
        own = isinstance(name, str) and name == "subject" and name not in frame
        if own and data._subject is not None:
            code = data._subject_numbers
        else:
            labels, code = read_labels("cluster", column_of(frame, name, "cluster"), len(data))
            remedy = "Give every row a label. A subject on its own needs one too."
            refuse_rows(
                code == UNKNOWN, "has no cluster", {str(name): label_array(labels)[code]}, remedy
            )
        number = int(np.count_nonzero(np.bincount(code, data.weights)))
        if number <= (terms := len(follow_up.covariates.terms.names)):
            raise ModelError(
                "Robust errors need more clusters than terms, and many more to be accurate, but "
                f"{name!r} has {counted(number, 'cluster')} for {counted(terms, 'term')}. Pass it "
                "as strata, or as the frailty of cs.regress."
            )
        shared = np.bincount(code, data._counts).max() > 1
        return cls(name, code[follow_up.source], number, bool(shared))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sums (k, cluster) of values (k, row)."""
        return np.array([np.bincount(self.code, one) for one in values])


class Sandwich:
    """How each cluster moves the estimates."""

    def __init__(self, clusters: Clusters, residuals: Residuals, inverse: np.ndarray) -> None:
        self.clusters, self.residuals = clusters, residuals
        by_row, weights = inverse @ residuals.scores(), residuals.likelihood.weights
        self.moves = clusters.totals(by_row)  # (term, cluster)
        self.covariance = self.moves @ self.moves.T
        # Each cluster's part of a term's variance, were its rows independent. Equal parts in n
        # clusters and none in the rest give an effective number of n.
        parts = clusters.totals(by_row**2 / np.maximum(weights, 1))
        with np.errstate(invalid="ignore"):
            self.effective = parts.sum(1) ** 2 / (parts**2).sum(1)  # (term,)

    def doubts(self, names: tuple[str, ...], finite: np.ndarray) -> list[str]:
        """Why the errors may be too small."""
        effective = np.where(finite, self.effective, np.inf)
        if self.clusters.number < _FEW:
            cause = f"There are only {self.clusters.number} clusters"
        elif effective.min() < _FEW_EFFECTIVE:
            cause = (
                f"The error of {names[effective.argmin()]!r} rests in effect on only "
                f"{effective.min():.1f} of the {self.clusters.number:,} clusters"
            )
        else:
            return []
        return [f"{cause}, so robust limits are too narrow. Use cs.regress with a frailty."]

    def applied(self, baselines: list[Baseline]) -> list[Baseline]:
        """The strata's baselines, with curves whose variances are robust."""
        return [
            baseline._replace(robust=partial(self._variance, stratum))
            for stratum, baseline in enumerate(baselines)
        ]

    def _variance(self, stratum: int, gradients: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """From gradients in a stratum's increments (interval, k) and the coefficients (term, k)."""
        edges = self.residuals.likelihood.edges
        factor, variances = np.zeros(edges[-1]), np.zeros(gradients.shape[1])
        for k in range(len(variances)):
            factor[edges[stratum] : edges[stratum + 1]] = gradients[:-1, k]
            direct = np.bincount(self.clusters.code, self.residuals.on_baseline(factor))
            variances[k] = np.sum((direct + moved[:, k] @ self.moves) ** 2)
        return variances
