"""The result of `cox`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.classical.coefficients import chi_squared_tests, quadratic_form, read_hypothesis
from censoro.classical.estimate import CurveEstimate
from censoro.classical.groups import GroupEstimates
from censoro.classical.proportional.along import along_history
from censoro.classical.proportional.baseline import Baseline, Predicted
from censoro.classical.proportional.checks import CoxChecks
from censoro.classical.proportional.full import ProfileLikelihood
from censoro.classical.proportional.offset import (
    LARGEST_LOG_RATIO,
    CovariatesWithOffset,
    split_offset,
)
from censoro.classical.proportional.partial import PartialLikelihood
from censoro.classical.proportional.residuals import Residuals
from censoro.classical.proportional.robust import Sandwich
from censoro.classical.proportional.search import CoxOptimum, maximise_coefficients
from censoro.data import SurvivalData
from censoro.data.covariates import frame_to_predict
from censoro.data.histories import spells_to_predict
from censoro.data.messages import refuse_rows
from censoro.errors import ConvergenceWarning, ExtrapolationWarning, ModelError, warn
from censoro.lifetimes.wrappers import MODELS
from censoro.summaries import report
from censoro.summaries.tables import square_table

if TYPE_CHECKING:
    import pandas as pd

# A baseline for every few subjects inflates effects: about 1.3 times in strata of 6.
_MANY_STRATA, _SMALL_STRATUM = 5, 50
# The fall in log likelihood that a 95% interval allows, and the standard errors that it spans.
_PLAUSIBLE, _WALD = 1.92, 1.96


@dataclass(frozen=True, eq=False, repr=False)
class CoxEstimate(CoxChecks):
    """A regression with a nonparametric baseline, from `cox`.

    Attributes:
        data: The data that were fitted.
        model: "ph" or "po".
        method: "partial" or "full": which likelihood was maximised.
        ties: How the partial likelihood treats ties; None for the full one.
    """

    data: SurvivalData
    model: str
    method: str
    ties: str | None
    _covariates: CovariatesWithOffset
    _counted: np.ndarray  # (spell, term): the values that the centred terms take
    _means: np.ndarray  # (stratum, term + 1): what centring took from the terms and the offset
    _source: np.ndarray  # for each row of the likelihood, its row of the data
    _likelihood: PartialLikelihood | ProfileLikelihood
    _optimum: CoxOptimum
    _others: tuple[CoxOptimum, ...]  # where searches from other starts ended
    _covariance: np.ndarray  # of the scaled terms
    _sandwich: Sandwich | None  # if the errors are robust
    _finite: np.ndarray  # (term,): which have a finite estimate
    _max_iterations: int

    @property
    def log_likelihood(self) -> float:
        """The partial or the full log likelihood at the estimate."""
        return self._optimum.point.value

    @property
    def converged(self) -> bool:
        """Whether Newton's last step changed no row's log ratio by more than 1e-7.

        Where some coefficients are infinite, whether the likelihood has reached its supremum.
        """
        return self._optimum.outcome in ("maximum", "limit")

    @property
    def covariance(self) -> pd.DataFrame:
        """That of the coefficients; with `cluster`, the robust one."""
        scale, names = self._covariates.terms.scale, self._covariates.terms.names
        return square_table(self._covariance / np.outer(scale, scale), names, "term")

    @property
    def baseline(self) -> Any:
        """The `CurveEstimate` where all terms and the offset are 0; or the strata's, as groups."""
        self._check_finite()
        terms, strata = self._covariates.terms, self._covariates.strata
        zero = np.r_[-terms.centre / terms.scale, 0.0]
        if abs(zero[:-1] @ self._optimum.point.position - self._means[:, -1].mean()) > 10:
            warn(
                "No subject is near to having every term at 0, so the baseline is extreme. Use "
                "predict at typical values, or center() the terms.",
                ExtrapolationWarning,
            )
        curves = [self._curve(zero, i) for i in range(len(self._baselines))]
        if strata is None:
            return curves[0]
        return GroupEstimates(dict(zip(strata.values, curves, strict=True)))

    def predict(self, table: Any = None, *, history: Any = None) -> Any:
        """The curve at new covariates, with limits that allow for the coefficients' error.

        A dict of single values gives a `CurveEstimate`. A table gives `GroupEstimates`, labelled
        by its index.

        Args:
            table: The covariates and any offset that stay constant; None if `history` has them all.
            history: Those that change: `start`, from 0, and the values from each start on. If the
                rows differ, its `subject` holds the labels of the table's index.
        """
        self._check_finite()
        if history is None:
            return self._covariates.predict(table, self._curve)
        if self.model == "po":
            raise ModelError("Proportional odds need constant covariates. Fit with model='ph'.")
        frame, single = frame_to_predict(table, history)
        spells = spells_to_predict(frame, history)
        with spells.naming_rows(frame.index):
            matrix, stratum = self._covariates.coded(spells.frame)
        later = np.diff(spells.row, prepend=-1) == 0
        refuse_rows(
            np.bincount(spells.row, later & (stratum != np.roll(stratum, 1))) > 0,
            "has a history that changes its stratum",
            {"subject": frame.index},
            "A curve has one baseline. Predict in each stratum, and multiply S at the change in "
            "the first by survival(times, given=change) in the second.",
        )
        curves = [
            self._curve(matrix[own], stratum[own[0]], spells.start[own[1:]])
            for own in np.split(np.arange(len(later)), np.flatnonzero(~later)[1:])
        ]
        return curves[0] if single else GroupEstimates(dict(zip(frame.index, curves, strict=True)))

    def test(self, hypothesis: Any = None) -> pd.DataFrame:
        """The "wald", "score" and "likelihood-ratio" tests: `statistic`, `df` and `p_value`.

        Args:
            hypothesis: Coefficients' values by term; or one term or a list of them that are to be
                0. A category's name stands for all its levels. By default every coefficient is 0.

        The score is NaN at 0 for a term that changes inside an event's interval, since the profile
        likelihood has a kink there. With `cluster`, Wald's test and the score test are robust. The
        likelihood ratio has no robust form, and is NaN.
        """
        if not self.converged:
            raise ModelError("The fit has not converged, so it has no tests. Raise max_iterations.")
        terms, top = self._covariates.terms, self._optimum.point
        fixed = read_hypothesis(hypothesis, terms.names, terms.names, terms.design.expand)
        fixed, held = fixed * terms.scale, ~np.isnan(fixed)
        wald = quadratic_form((top.position - fixed)[held], self._covariance[held][:, held])
        likelihood, most = self._likelihood, self._max_iterations
        search = partial(maximise_coefficients, likelihood.evaluate, self._counted, fixed, most)
        null, outcome, _ = optimum = likelihood.maxima(search, ~held)[0]
        on_kink = (likelihood.kinked & (fixed == 0)).any()  # where the profile has no gradient
        score = np.nan if on_kink else quadratic_form(null.gradient, null.information)
        ratio = max(2 * (top.value - null.value), 0.0)
        if null.value > top.value + 1e-6:
            raise ModelError(
                "The hypothesis fits better than the estimate, which is thus only a local maximum. "
                "Use model='ph', or cs.regress."
            )
        reached = outcome in ("maximum", "limit")
        if not reached or (np.isnan(score) and not on_kink):
            score, ratio = np.nan, ratio if reached else np.nan
            warn(
                "Under the hypothesis the likelihood has no maximum that a test can use, so some "
                "statistics are NaN. Use the others.",
                ConvergenceWarning,
            )
        if self._sandwich is not None:
            score, ratio = score if np.isnan(score) else self._robust_score(optimum, held), np.nan
        return chi_squared_tests(wald, score, ratio, int(held.sum()))

    def _robust_score(self, null: CoxOptimum, held: np.ndarray) -> float:
        """Wald's statistic for one Newton step from the hypothesis, with the sandwich there."""
        assert self._sandwich is not None
        likelihood, point = self._sandwich.residuals.likelihood, null.point
        inverse = likelihood.covariance(point, null.finite_part(self._counted)[0])
        there = Sandwich(self._sandwich.clusters, Residuals(likelihood, point.position), inverse)
        return quadratic_form((inverse @ point.gradient)[held], there.covariance[held][:, held])

    def __repr__(self) -> str:
        _, name, ratio = MODELS[self.model]
        how = f"{self.method} likelihood" + (f", {self.ties} ties" if self.ties else "")
        table = self.coefficients.assign(p_value=self.ratios()["p_value"]).rename_axis(None)
        strata, formula = self._covariates.strata, self._covariates.terms.design.formula
        offset, clusters = self._covariates.offset, self._clusters
        lines = [
            f"{name} by {how}: estimates and 95% intervals",
            f"Formula {formula!r}; coefficients are log {ratio} ratios"
            + (f"; {len(strata.values)} strata of {strata.column!r}" if strata else "")
            + ("" if offset is None else f"; offset {offset!r}"),
            *(
                [f"Errors are robust to {clusters.number:,} clusters of {clusters.column!r}"]
                if clusters
                else []
            ),
            repr(self.data),
            table.to_string(float_format="{:.4g}".format, na_rep="-"),
            f"Log likelihood {self.log_likelihood:.3f}",
        ]
        notes = " ".join([self._complaint, self._monotone, *self._doubts])
        return report.with_notes(lines, notes.strip())

    @property
    def _complaint(self) -> str:
        if not self.converged:
            return (
                "The fit has NOT CONVERGED, so its numbers are not estimates. Raise max_iterations "
                f"from {self._max_iterations}, look for a covariate with a wild value, or use "
                "cs.regress."
            )
        if np.isnan(np.diag(self._covariance)[self._finite]).any():
            return (
                "The profile likelihood does not fall on both sides of its maximum, so there are "
                "no standard errors. Fit fewer terms, or use cs.regress."
            )
        return ""

    @property
    def _doubts(self) -> list[str]:
        if self._sandwich is not None:
            return self._sandwich.doubts(self._covariates.terms.names, self._finite)
        if not isinstance(self._likelihood, ProfileLikelihood):
            return []
        doubts, strata = [], len(self._means)
        if self._likelihood.lopsided:
            doubts.append(
                "The likelihood is very lopsided, as few rows or an extreme covariate make it, so "
                "Wald's limits and p-values are poor. Use the likelihood ratio of test()."
            )
        top, reach = self._optimum.point, _WALD * np.sqrt(np.diag(self._covariance))
        for point, _, _ in self._others:
            fall, beyond = top.value - point.value, np.abs(point.position - top.position) > reach
            if fall < _PLAUSIBLE and beyond.any():
                terms, k = self._covariates.terms, beyond.argmax()
                doubts.append(
                    f"The log likelihood has a second peak, only {max(fall, 0):.2f} lower, where "
                    f"the coefficient of {terms.names[k]!r} is "
                    f"{point.position[k] / terms.scale[k]:.3g}. Wald's limits leave that out. Use "
                    "the likelihood ratio of test(), or cs.regress."
                )
                break
        if strata >= _MANY_STRATA and self.data._counts.sum() < _SMALL_STRATUM * strata:
            doubts.append(
                f"With {strata:,} small strata the full likelihood overstates effects, however "
                "many subjects there are. Merge strata, or use cs.regress with a frailty."
            )
        return doubts

    def _coefficients(self) -> tuple[Sequence[str], np.ndarray, np.ndarray]:
        terms = self._covariates.terms
        sd = np.sqrt(np.diag(self._covariance))
        position = np.where(self._finite, self._optimum.point.position, np.nan)
        return terms.names, position / terms.scale, sd / terms.scale

    @cached_property
    def _baselines(self) -> list[Baseline]:
        baselines = self._likelihood.baselines(self._optimum.point.position)
        return baselines if self._sandwich is None else self._sandwich.applied(baselines)

    def _curve(
        self, row: np.ndarray, stratum: int, changes: np.ndarray | None = None
    ) -> CurveEstimate:
        """At the terms and offset (term + 1,); or at those of each spell between `changes`."""
        position, baseline = self._optimum.point.position, self._baselines[stratum]
        row, offset = split_offset(row - self._means[stratum])
        logs = row @ position + offset
        if abs(furthest := max(np.ravel(logs), key=abs)) > LARGEST_LOG_RATIO:
            raise ModelError(
                f"Those covariates are too far from the data's: the ratio to the mean subject is "
                f"exp({furthest:.0f}). Use predict at typical values, or center() the terms."
            )
        ratio, odds = np.exp(logs), self.model == "po"
        if changes is None:
            steps = baseline.at(ratio, odds)
            inference = Predicted(steps, baseline, row, ratio, self._covariance, odds)
        else:
            inference = along_history(baseline, row, ratio, changes, self._covariance)
        return CurveEstimate(inference, MODELS[self.model][1], baseline.data, None, self.converged)
