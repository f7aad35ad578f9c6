"""The posterior of one survival curve."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from censoro.arguments import check_method
from censoro.data import SurvivalData, coverage
from censoro.errors import ModelError
from censoro.io.saving import save
from censoro.results.bands import BandMethod
from censoro.results.chains import ChainResult
from censoro.results.checks import convergence, influence
from censoro.results.checks.faults import warn_of_faults
from censoro.results.curves import StepDraws
from censoro.results.export import containers
from censoro.results.export.posterior import export_posterior, gives_pointwise
from censoro.results.export.power_scaling import posterior_log_prior
from censoro.results.export.variables import Request, Variables
from censoro.results.extraction import Choice, Extract, SourceModel, extract, source_of
from censoro.results.rows import RowDraws
from censoro.results.sampled import Sampled
from censoro.results.summaries import DrawSummaries
from censoro.summaries import report
from censoro.summaries.query import Query

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpyro.infer import MCMC


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(DrawSummaries, ChainResult):
    """Draws of a survival curve S(t) = P(T > t), from `fit` or `Posterior.from_mcmc`.

    Intervals are equal-tailed. The estimate is the posterior mean for `survival`, `band` and
    `restricted_mean`, and the median for `cumulative_hazard` and `quantile`, whose means can be
    infinite. The cumulative hazard is inf in a draw whose curve has reached 0.

    A quantile beyond the data is only known to be later than their end. There an estimate is NaN,
    an upper limit is inf and a lower limit is that end; the sd counts later draws at that end.
    Times at which nobody is under observation bring an `ExtrapolationWarning`.

    Under competing risks S is the curve of any event, and `incidence` gives each cause's share.

    Attributes:
        data: The data that were fitted.
        prior: The prior, with its defaults filled in. None if it depends on other sites. Under
            competing risks, a dict of each cause's.
        seed: The seed of `fit`; None for a posterior from your own model.
    """

    data: SurvivalData
    prior: Any
    seed: int | None
    _curves: Any  # StepDraws or GridDraws
    _parameters: dict[str, np.ndarray]  # (chain, draw) of each that is learnt or fitted
    _source: SourceModel | None = field(default=None, kw_only=True)
    _diverged: int = field(default=0, kw_only=True)  # draws that followed a divergence, in `fit`

    @classmethod
    def from_mcmc(cls, mcmc: MCMC, curve: Choice = None) -> Posterior:
        """The posterior of a curve in a finished MCMC, under `SurvivalGibbs` or another kernel.

        Args:
            mcmc: After its `run`.
            curve: The curve's name, if the model has several. Or a function from a dict of the
                sites to a lifetime, such as
                `lambda sites: cs.ProportionalHazards(sites["baseline"], sites["effect"])`. That may
                be a `CompetingRisks` of such curves, for their `incidence`.
        """
        sampled = Sampled.from_mcmc(mcmc)
        shape, parts = extract(sampled, curve)
        if shape:
            raise ModelError(
                f"That is a batch of curves of shape {shape}. Use cs.Groups.from_mcmc."
            )
        posterior = cls._from_extract(parts[0], source_of(sampled, curve))
        warn_of_faults(posterior._complaint, {"": posterior}, sampled)
        return posterior

    @classmethod
    def _from_extract(
        cls, part: Extract, source: SourceModel | None, seed: int | None = None
    ) -> Posterior:
        if part.causes:
            from censoro.results.competing import CompetingPosterior  # a subclass

            parts = {cause: cls._from_extract(one, None) for cause, one in part.causes.items()}
            return CompetingPosterior._of(part.data, parts, seed, source)
        return cls(part.data, part.prior, seed, part.curves, part.parameters, _source=source)

    def survival(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: Literal["draws", "beta", "edgeworth"] = "draws",
    ) -> pd.DataFrame:
        """The posterior mean of S at each time, its sd, and its equal-tailed interval.

        Args:
            times: One or several. The default is the deciles of the data's ends.
            level: The probability of the interval.
            given: A time known to be survived. The curve is then S(t | T > given).
            before: A time by which the event is known to come. The curve is then
                S(t | given < T <= before), which is all that right-truncated data identify.
            method: Summarise the "draws", a Rao-Blackwellised mixture of "beta" distributions, or
                that mixture's "edgeworth" expansion. Where the expansion breaks down the mixture
                takes its place, with an `ApproximationWarning`.
        """
        check_method(method, ("draws", "beta", "edgeworth"))
        return self._survival_table(*self._asked(times, given, level, method, before))

    def band(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: BandMethod = "rank",
    ) -> pd.DataFrame:
        """As `survival`, but with limits that hold S at all the times at once.

        The `method` "rank" uses order statistics, widened by half a step where events are exact,
        and stays within [0, 1]. "sup-t" gives a multiple of the sd either side of the mean.
        """
        return self._band_table(*self._asked(times, given, level, method, before))

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd and `level` interval of each of the prior's parameters that has a prior.

        Under the default base, `scale` and `shape` are those of the Weibull model on which the
        prior is centred, by a normal approximation. The curve's draws all use that one centre.
        """
        return self._summarise(self._parameters.items(), "parameter", level)

    def plot(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        band: bool = False,
        prior: bool = False,
        overlay: Mapping[str, Any] | None = None,
        at_risk: Any = False,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the posterior mean and its pointwise interval, and return the axes.

        Args:
            times: Where to evaluate the curve. By default they span the data.
            level, given, before: As in `survival`.
            band: Also shade the simultaneous band.
            prior: Also draw the prior's mean curve.
            overlay: Other curves by label: lifetimes, results, or Series of S indexed by time.
            at_risk: Add the numbers at risk: at the ticks if True, or at these times.
            ax: The matplotlib axes to draw on. By default, new ones.
            style: Goes to matplotlib's `plot`, as in `label="RT"`.
        """
        if prior:
            if self.prior is None or self._causes or self._curves.layers:
                raise ValueError(
                    "This curve's prior depends on other sites, or on several causes. Draw it "
                    "with Predictive."
                )
            style["prior_label"] = f"Prior, {style['label']}" if style.get("label") else "Prior"
        return super().plot(
            times,
            level,
            given,
            before=before,
            band=band,
            overlay=overlay,
            at_risk=at_risk,
            ax=ax,
            **style,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, data, prior and seed to the netCDF file `path`, for `censoro.load`."""
        save(self, path)

    def to_arviz(
        self,
        times: Any = None,
        given: float | None = None,
        *,
        before: float | None = None,
        log_likelihood: bool | None = None,
        predictive: bool = False,
        log_prior: bool = False,
        seed: int | None = 0,
    ) -> Any:
        """The draws of S(times | given < T <= before) and of the prior's parameters, for ArviZ.

        The result is an `InferenceData` under ArviZ 0.23, and an `xarray.DataTree` under 1.x. By
        default it has each subject's `log_likelihood`, for `az.loo`, unless that is very large or
        would mislead; True then gives it or says why not. `predictive`, `log_prior` and `seed` are
        as in `censoro.to_arviz`. Under competing risks there is `incidence` by cause too.
        """
        request = Request.of(log_likelihood, predictive, log_prior, seed)
        return containers.wrap(self._export(request, times, given, before))

    def __repr__(self) -> str:
        table = self._summarise(self._printed.items(), "quantity").join(self._diagnostics)
        return self._report(self._title("Posterior"), table)

    def _report(self, title: str, table: pd.DataFrame) -> str:
        shown = report.formatted(table, self._parameters)
        times, stop = coverage.typical_times(self.data), coverage.last_cutoff(self.data)
        unseen = coverage.extrapolation(self.data, times, 0.0, before=stop)
        lines = title, repr(self.data), *self._prior_lines(), shown
        return report.with_notes(lines, self._complaint, self._prior_note, unseen)

    def _prior_lines(self) -> list[str]:
        return ["A prior that depends on other sites" if self.prior is None else repr(self.prior)]

    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        if (method := query.method) == "draws":
            return super()._survival_table(times, query)
        if self._causes or query.stop < np.inf or np.isfinite(self.data.cutoff).any():
            raise ValueError(
                f"With causes, cutoffs or before, {method=} cannot serve. Use 'draws'."
            )
        if not isinstance(self._curves, StepDraws):
            raise ValueError(
                f"Under a grid S(t) is not Beta, so {method=} cannot serve. Use 'draws'."
            )
        if self._source is not None:
            raise ValueError(f"Within a larger model {method=} cannot serve. Use 'draws'.")
        from censoro.results import betas  # SciPy is slow to import

        base, mass = self.prior._given(self._learnt)
        recorded = self.data._as_recorded(times)
        shapes = betas.beta_shapes(self._curves, base, mass, self.data, recorded, query.start)
        return betas.summarise_betas(shapes, times, query)

    def _export(
        self,
        request: Request,
        times: Any = None,
        given: float | None = None,
        before: float | None = None,
    ) -> Variables:
        pointwise = gives_pointwise(self, request.log_likelihood)
        return export_posterior(self, (times, given, before), request, pointwise)

    def _log_prior(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """The terms for power-scaling: the curve's, and each learnt parameter's."""
        return posterior_log_prior(self.data, self.prior, self._curves, self._learnt, times)

    def _rows(self) -> RowDraws:
        if self._source is not None:
            raise ModelError(
                "This curve is one part of a larger model, so it does not describe the rows. Use "
                "the Regression or the MCMC itself, as in cs.to_arviz(mcmc)."
            )
        curves = self._curves.padded() if isinstance(self._curves, StepDraws) else self._curves
        return RowDraws(self.data, curves.tree, curves.lifetime, curves.corners is None)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._curves.shape

    @property
    def _divergences(self) -> int:
        return self._source.divergences if self._source else self._diverged

    @property
    def _learnt(self) -> dict[str, np.ndarray]:
        """The draws of the parameters that were sampled with the curve."""
        return {name: self._parameters[name] for name in sorted(self.prior._hyperpriors)}

    @cached_property
    def _printed(self) -> dict[str, np.ndarray]:
        """The draws (chain, draw) of S at the default times, and of the parameters."""
        query = Query(0.0, stop=coverage.last_cutoff(self._distinct))
        return self._named_curves(coverage.typical_times(self._distinct), query) | self._parameters

    @cached_property
    def _distinct(self) -> SurvivalData:
        """The distinct rows, with each subject's spells joined."""
        return self.data._with_spells_joined()._merged[0]

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        import pandas as pd

        # Under late entry S(t) can be mostly the prior's noise, which would hide stuck chains.
        monitored, stop = dict(self._printed), coverage.last_cutoff(self._distinct)
        for start, times in coverage.conditional_times(self._distinct).items():
            monitored |= self._named_curves(times, Query(start, stop=stop))
        if stop < np.inf:  # the chance of an event that could not have been seen
            monitored |= self._named_curves(np.array([stop]), Query(0.0))
        own = convergence.diagnose(list(monitored.items()))
        if self._source is None:
            return own
        return pd.concat([own, self._source.diagnostics.drop(own.index, errors="ignore")])

    @cached_property
    def _prior_shift(self) -> influence.Shift | None:
        """None for one part of a larger model, which the rows need not follow."""
        return None if self._source else influence.largest_shift(self._distinct, self._curves)

    def _named_curves(self, times: np.ndarray, query: Query) -> dict[str, np.ndarray]:
        return report.by_label(times, query.start, self._survival(times, query), query.stop)
