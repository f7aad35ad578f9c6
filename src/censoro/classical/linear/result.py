"""The result of `linear_model`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.classical.coefficients import Coefficients
from censoro.classical.covariates import Covariates
from censoro.classical.estimate import CurveEstimate
from censoro.classical.groups import GroupEstimates
from censoro.classical.linear.crossings import crossings
from censoro.classical.linear.methods import METHODS
from censoro.classical.linear.resampling import Resamples, baseline, predicted
from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.linear.solution import Solution
from censoro.classical.steps import Steps
from censoro.data import SurvivalData
from censoro.data.messages import counted
from censoro.errors import ModelError
from censoro.summaries import report
from censoro.summaries.tables import square_table

if TYPE_CHECKING:
    import pandas as pd

_SOURCES = {
    "events": "the events alone, which are not consistent",
    "kaplan-meier": "the Kaplan-Meier masses of the residuals",
    "information": "the empirical information",
}


@dataclass(frozen=True, eq=False, repr=False)
class LinearEstimate(Coefficients):
    """A fit of log T = intercept + x'b + error, whose coefficients are log time ratios.

    Attributes:
        data, method: What was fitted, and how.
        bandwidth: That of the kernel, in log time; None for a method without one.
    """

    data: SurvivalData
    method: str
    bandwidth: float | None
    _covariates: Covariates
    _rows: LogTimeRows
    _solution: Solution
    _variance: str = "bootstrap"
    _resamples: Resamples | None = None
    _formula: np.ndarray | None = None  # the covariance of the scaled parameters, if not resampled

    @property
    def converged(self) -> bool:
        """False for a cycle, an unfinished iteration, or maximisers without a bound."""
        return self._solution.outcome == "converged"

    @property
    def intercept(self) -> float:
        """The mean of log T where every term is 0. It is too low if the longest are censored."""
        return float(self._unscale[-1] @ self._parameters)

    @property
    def covariance(self) -> pd.DataFrame:
        """That of the coefficients and, last, the intercept: NaN where a formula leaves it out."""
        return square_table(self._covariance, [*self._covariates.terms.names, "Intercept"], "term")

    @property
    def log_likelihood(self) -> float | None:
        """The maximum of what one of the three MLEs maximises; None for the other methods."""
        return self._solution.log_likelihood

    @property
    def cycle(self) -> pd.DataFrame | None:
        """The coefficients by step of the cycle whose mean is the estimate; None without one.

        A cycle that never repeats itself is given by its last 100 steps.
        """
        import pandas as pd

        if self._solution.outcome not in ("cycle", "wandering"):
            return None
        terms = self._covariates.terms
        table = pd.DataFrame(self._solution.iterates / terms.scale, columns=list(terms.names))
        return table.rename_axis(index="step", columns="term")

    @property
    def solutions(self) -> pd.DataFrame:
        """Every maximiser, or every zero crossing of the Buckley-James equation, for one term.

        Each row is an interval: `left`, `right`, and which ends are `closed`. Equal ends make a
        point. Buckley-James adds `root`, which is False where the equation jumps over 0.
        """
        import pandas as pd

        runs, extra = self._solution.maximisers, {}
        if runs is None:
            runs, extra["root"] = self._crossings
        left, right = runs[:, :2].T / self._covariates.terms.scale
        closed = np.array(["neither", "left", "right", "both"])[(runs[:, 2:] @ [1, 2]).astype(int)]
        return pd.DataFrame({"left": left, "right": right, "closed": closed} | extra)

    def predict(self, table: Any) -> CurveEstimate | GroupEstimates:
        """The survival curve for a dict of single values, or for each row of a table.

        It is the NPMLE of the residuals on that row's scale of time. Its limits are percentiles
        over the resamples, so they allow for the error in the coefficients too.
        """
        return self._covariates.predict(
            table, lambda row, _: predicted(row, self._rows, self._baselines)
        )

    def __repr__(self) -> str:
        subjects = counted(int(self.data.weights.sum()), "subject")
        facts = [f"Intercept {self.intercept:.4g}."]
        if self.bandwidth is not None:
            facts.append(f"Bandwidth {self.bandwidth:.4g}.")
        if self._solution.maximisers is not None:
            facts.append(f"Log likelihood {self.log_likelihood:.6g}, on {self._extent}.")
        elif self.log_likelihood is not None:
            facts.append(f"Log likelihood {self.log_likelihood:.6g}.")
        if self._resamples is not None:
            facts.append(f"Standard errors from {len(self._resamples.usable):,} resamples.")
        elif self._formula is not None:
            facts.append(f"Standard errors from {_SOURCES[self._variance]}.")
        else:
            facts.append("No standard errors.")
        title = f"{METHODS[self.method].title} of log time ratios, from {subjects}"
        table = self.coefficients.to_string(float_format="{:.4g}".format)
        return report.with_notes([title, table], " ".join(facts), self._complaint, *self._caveats)

    def _coefficients(self) -> tuple[Sequence[str], np.ndarray, np.ndarray]:
        terms, sd = self._covariates.terms, np.sqrt(np.diag(self._covariance)[:-1])
        return terms.names, self._solution.coefficients / terms.scale, sd

    @cached_property
    def _parameters(self) -> np.ndarray:
        return self._solution.parameters(self._rows)

    @property
    def _unscale(self) -> np.ndarray:
        """The matrix that takes the parameters to the table's units and origins."""
        terms = self._covariates.terms
        matrix = np.diag(np.r_[1 / terms.scale, 1.0])
        matrix[-1, :-1] = -terms.centre / terms.scale
        return matrix

    @property
    def _covariance(self) -> np.ndarray:
        if self._formula is not None:
            covered = (slice(len(self._formula)),) * 2  # which may leave out the intercept
            covariance, unscale = np.full(self._unscale.shape, np.nan), self._unscale[covered]
            covariance[covered] = unscale @ self._formula @ unscale.T
            return covariance
        if self._resamples is None or len(self._resamples.usable) < 2:
            return np.full(self._unscale.shape, np.nan)
        return np.cov(self._unscale @ self._resamples.usable.T)

    @cached_property
    def _crossings(self) -> tuple[np.ndarray, np.ndarray]:
        if self.method != "buckley-james" or self._rows.matrix.shape[1] != 1:
            raise ModelError(
                "All the solutions can be listed only for a formula with one term, and only by "
                "method='buckley-james' or one of the MLEs."
            )
        return crossings(self._rows)

    @cached_property
    def _baselines(self) -> list[tuple[np.ndarray, Steps]]:
        if self._solution.outcome == "unbounded":
            raise ModelError(self._complaint)
        if self._resamples is None or len(self._resamples.usable) < 2:
            raise ModelError(
                "predict takes its limits from resamples, and this fit has none. Fit again with "
                "variance='bootstrap' and num_resamples=200."
            )
        own = baseline(self._rows, self._solution.coefficients)
        return [own, *self._resamples.baselines(self._rows)]

    @property
    def _extent(self) -> str:
        found = self.solutions
        span = f"from {found['left'].iloc[0]:.4g} to {found['right'].iloc[-1]:.4g}"
        if len(found) > 1:
            return f"{len(found):,} separate points or intervals {span}"
        return f"the interval {span}" if (found["left"] < found["right"]).all() else "one point"

    @property
    def _complaint(self) -> str:
        """Why the fit does not count as converged, if it does not."""
        if (cycle := self.cycle) is not None:
            spans = (f"{k} from {v.min():.7g} to {v.max():.7g}" for k, v in cycle.items())
            closed = self._solution.outcome == "cycle"
            kind = "a cycle of" if closed else "an open cycle in its last"
            return (
                f"The iteration goes round {kind} {len(cycle)} steps ({'; '.join(spans)}), and "
                "the estimate is their mean. That is harmless if they differ by much less than the "
                "standard error. See .cycle."
            )
        if self._solution.outcome == "unbounded":
            return (
                f"The set of maximisers has no bound: it is {self._extent}. So there is no "
                "estimate. See .solutions, or use cs.regress, whose prior keeps effects finite."
            )
        if self._solution.outcome == "unfinished":
            return (
                "The iteration has neither converged nor closed a cycle, so its last step may be "
                "far from a solution. Raise max_iterations."
            )
        return ""

    @property
    def _caveats(self) -> list[str]:
        """Why the method, its search or its standard errors may not suit the data."""
        if self._solution.outcome == "unbounded":
            return []
        method, exact, found = METHODS[self.method], self._rows.exact, []
        if method.caveat and exact.any() and not exact.all():
            found.append(method.caveat)
        if method.searches and self._rows.matrix.shape[1] > 1 and self.converged:
            found.append(
                "With several terms the maximum may be only a local one: no change in one "
                "coefficient raises the likelihood, but a change in several may. Compare "
                "method='buckley-james'."
            )
            if not self._rows.right_censored:
                found[-1] += (
                    " With left- or interval-censored rows, its bootstrap intervals can also cover "
                    "less often than they claim."
                )
        if self._variance in ("kaplan-meier", "information") and not exact.all():
            found.append(
                f"With censored rows, variance={self._variance!r} is not consistent in general, "
                "and heavy censoring can make its standard errors too small or too large. Report "
                "those of variance='bootstrap'."
            )
        return found
