"""The posterior of competing risks: the curve of any event, and each cause's incidence."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import SurvivalData, coverage
from censoro.priors import DirichletPrior
from censoro.results import bands
from censoro.results.checks import influence, model_influence, quadrature
from censoro.results.competing_draws import CompetingDraws
from censoro.results.extraction import SourceModel
from censoro.results.posterior import Posterior
from censoro.summaries import report
from censoro.summaries.query import Query
from censoro.summaries.tables import summarise

if TYPE_CHECKING:
    import pandas as pd


def rows_of_cause(data: SurvivalData, position: int, prior: DirichletPrior) -> SurvivalData:
    """The rows whose likelihood is one cause's factor, if every event is exact and of known cause.

    Under the Dirichlet process two causes can have atoms at one time. They then act in turn, so a
    subject who fails from an earlier cause is not at risk of this one at that very time.
    """
    rows = data._for_cause(position)
    if prior.grid is not None:
        return rows
    earlier = data._exact & (data._cause < position)
    start = np.where(earlier, np.maximum(np.nextafter(rows._start, 0), rows.entry), rows._start)
    return rows._replaced(_start=start, _followed=start - rows.entry)


@dataclass(frozen=True, eq=False, repr=False)
class CompetingPosterior(Posterior):
    """A `Posterior` of data with causes. Its `prior` is a dict, with that of each cause."""

    _curves: CompetingDraws
    # Of each cause's own curve, exp(-H_k). Their draws belong together.
    _parts: tuple[Posterior, ...] = field(kw_only=True)

    @classmethod
    def _of(
        cls,
        data: SurvivalData,
        parts: Mapping[Hashable, Posterior],
        seed: int | None,
        source: SourceModel | None = None,
        divergences: int = 0,
    ) -> CompetingPosterior:
        """From the posterior of each cause's curve."""
        own: list[Any] = list(parts.values())
        curves = CompetingDraws(tuple(parts), tuple(one._curves for one in own))
        prior = {cause: one.prior for cause, one in parts.items()}
        parameters = {
            f"{name}[{cause}]": draws
            for cause, one in parts.items()
            for name, draws in one._parameters.items()
        }
        fields = data, prior, seed, curves, parameters
        return cls(*fields, _source=source, _diverged=divergences, _parts=tuple(own))

    @property
    def _causes(self) -> tuple[Hashable, ...]:
        return self._curves.causes

    def _incidences(self, times: np.ndarray, query: Query) -> np.ndarray:
        return self._curves.incidence(self.data._as_recorded(times), query.start, query.stop)

    def _incidence_table(
        self, times: np.ndarray, cause: int, query: Query, band: bool
    ) -> pd.DataFrame:
        draws = self._incidences(times, query)[:, :, cause]
        if not band:
            return summarise(draws, times, "time", query.level)
        table = bands.summarise_band(draws, times, query.level, "rank")
        margin = bands.half_steps(table, self.data) * self._survival(times, query).mean((0, 1))
        lower, upper = table["lower"] - margin, table["upper"] + margin
        return table.assign(lower=np.maximum(lower, 0.0), upper=np.minimum(upper, 1.0))

    def _named_curves(self, times: np.ndarray, query: Query) -> dict[str, np.ndarray]:
        """With each cause's incidence, at every third of the times."""
        named, few = super()._named_curves(times, query), times[::-1][::3][::-1]
        for cause, draws in zip(
            self._causes, self._incidences(few, query).transpose(2, 0, 1, 3), strict=True
        ):
            named |= report.by_label(few, query.start, draws, query.stop, f"incidence[{cause}]")
        return named

    def _prior_lines(self) -> list[str]:
        pairs = zip(self._causes, self._parts, strict=True)
        return [f"{cause}: {line}" for cause, part in pairs for line in part._prior_lines()]

    def _log_prior(self, times: np.ndarray) -> dict[str, np.ndarray]:
        terms: dict[str, Any] = {"survival": 0.0}
        for cause, part in zip(self._causes, self._parts, strict=True):
            own = part._log_prior(times)
            terms["survival"] = terms["survival"] + own.pop("survival")
            terms |= {f"{name}[{cause}]": values for name, values in own.items()}
        return terms

    @cached_property
    def _prior_shift(self) -> influence.Shift | None:
        if self._source:
            return None
        data = self._distinct
        if not data._couples_causes.any():
            shifts = (
                shift._replace(name=f"exp(-H) of {cause!r}, {shift.name},")
                for cause, part in zip(self._causes, self._parts, strict=True)
                if (shift := part._prior_shift)
            )
            return max(shifts, key=lambda shift: shift.size, default=None)

        # The prior's pull is a rough figure, and so may come from a rough likelihood.
        rows = self._rows()._replace(data=data)
        log_likelihoods = partial(quadrature.quick_log_likelihoods, rows, quadrature.FEWEST_PIECES)
        query = Query(0.0, stop=coverage.last_cutoff(data))
        named = self._named_curves(coverage.typical_times(data), query)
        count = model_influence.FEWER_DRAWS
        return model_influence.shift_from_rows(
            log_likelihoods, data.weights, count, {}, None, named
        )
