"""The result of `regress` on data with causes: a regression for each cause's hazard."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import coverage
from censoro.regression.model import RowCovariates
from censoro.regression.result import Regression
from censoro.results.checks import influence, model_influence, quadrature
from censoro.results.competing_draws import competing_lifetime
from censoro.results.export import containers
from censoro.results.export.variables import Request, Variables, add_rows
from censoro.results.extraction import Extract
from censoro.results.rows import RowDraws
from censoro.summaries.tables import stack_groups

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class CompetingRegression(Regression):
    """Its tables are those of the causes, stacked. Its `prior` is a dict, with that of each."""

    _parts: tuple[Regression, ...] = field(kw_only=True)  # whose draws belong together

    @classmethod
    def _of_parts(cls, parts: list[Regression], seed: int) -> CompetingRegression:
        first = parts[0]
        prior = {cause: one.prior for cause, one in zip(first.data.causes, parts, strict=True)}
        fields = first._specification, first._sampled
        return cls(first.data, prior, seed, *fields, _parts=tuple(parts))

    @property
    def coefficients(self) -> pd.DataFrame:
        return self._stacked(lambda part: part.coefficients)

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda part: part.ratios(level))

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda part: part.parameters(level))

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda part: part.frailties(level))

    @property
    def _hazards(self) -> list[Regression]:
        return list(self._parts)

    @property
    def _by_cause(self) -> dict[Hashable, Regression]:
        return dict(zip(self.data.causes, self._parts, strict=True))

    def _stacked(self, table: Callable[[Regression], pd.DataFrame]) -> pd.DataFrame:
        stacked = stack_groups(list(self.data.causes), list(map(table, self._parts)))
        return stacked.rename_axis(index={"group": "cause"})

    def _named_for_causes(self, table: Callable[[Regression], pd.DataFrame]) -> pd.DataFrame:
        import pandas as pd

        return pd.concat([table(v).add_prefix(f"{k}: ", axis=0) for k, v in self._by_cause.items()])

    def _predicted(self, covariates: RowCovariates) -> list[Extract]:
        by_row = zip(*(part._predicted(covariates) for part in self._parts), strict=True)
        return [
            own[0]._replace(causes=dict(zip(self.data.causes, own, strict=True))) for own in by_row
        ]

    def _printed(self) -> pd.DataFrame:
        return self._named_for_causes(Regression._printed)

    def _prior_lines(self) -> list[str]:
        return [f"{cause}: {part.prior!r}" for cause, part in self._by_cause.items()]

    @cached_property
    def _site_diagnostics(self) -> pd.DataFrame:
        return self._named_for_causes(lambda part: part._site_diagnostics)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return self._named_for_causes(lambda part: part._diagnostics)

    @property
    def _diverging(self) -> np.ndarray:
        return np.any([part._diverging for part in self._parts], axis=0)

    @cached_property
    def _prior_shift(self) -> influence.Shift | None:
        parts = self._by_cause.items()
        if not self._specification.form.by_nuts:
            shifts = (
                shift._replace(name=f"{shift.name}, for the cause {cause!r},")
                for cause, part in parts
                if (shift := part._prior_shift)
            )
            return max(shifts, key=lambda shift: shift.size, default=None)
        curves = {f"{k}: {name}": v for k, one in parts for name, v in one._named_baselines.items()}
        effects = {
            f"{name}, for the cause {cause!r},": draws
            for cause, part in parts
            for name, draws in part._named_coefficients.items()
        }
        rows = self._rows()
        log_likelihoods = partial(quadrature.quick_log_likelihoods, rows, quadrature.FEWEST_PIECES)
        count = model_influence.FEWER_DRAWS
        return model_influence.shift_from_rows(
            log_likelihoods, rows.data.weights, count, curves, effects
        )

    def _rows(self) -> RowDraws:
        parts = [part._rows() for part in self._parts]
        lifetime = competing_lifetime(self.data.causes, [part.lifetime for part in parts])
        data = self._specification.rows.modelled()[0]
        return parts[0]._replace(data=data, draws=[part.draws for part in parts], lifetime=lifetime)

    def _export(self, request: Request) -> dict[str, xr.Dataset]:
        import xarray as xr

        own = request._replace(log_likelihood=False, predictive=False)
        parts = [part._export(own) for part in self._parts]
        labels = [str(cause).replace("/", ".") for cause in self.data.causes]
        groups: Variables = defaultdict(dict)
        for name in parts[0].keys() & {"posterior", "log_prior"}:
            groups[name] = _joined([part[name] for part in parts], labels)
        groups["sample_stats"]["diverging"] = containers.by_number(
            self._diverging, ("chain", "draw")
        )
        rows = self._rows()
        pointwise = request.log_likelihood is not False and rows.allows_pointwise(
            "data", request.log_likelihood
        )
        add_rows(groups, "data", "", rows, request, pointwise, coverage.typical_times(self.data))
        return {name: xr.Dataset(variables) for name, variables in groups.items() if variables}


def _joined(datasets: list[xr.Dataset], causes: list[str]) -> dict[Any, xr.DataArray]:
    """The effects along a dimension `cause`. Each baseline has its own times, and its own name."""
    import xarray as xr

    variables: dict[Any, xr.DataArray] = {}
    for cause, dataset in zip(causes, datasets, strict=True):
        names = [str(name) for name in dataset.variables if str(name).startswith("baseline")]
        renamed = dataset.rename({name: f"{name}[{cause}]" for name in names})
        variables |= {k: v for k, v in renamed.items() if k not in dataset}
    for name in datasets[0]:
        if not str(name).startswith("baseline"):
            stacked = xr.concat([one[name] for one in datasets], "cause").assign_coords(
                cause=causes
            )
            variables[name] = stacked.transpose("chain", "draw", "cause", ...)
    return variables
