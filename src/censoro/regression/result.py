"""The result of `regress`."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.tree_util import Partial

from censoro.data import SurvivalData, coverage
from censoro.data.covariates import frame_to_predict
from censoro.data.labels import position_of_cause
from censoro.errors import ModelError
from censoro.lifetimes import TimeVaryingHazards
from censoro.lifetimes.layers import without_baseline
from censoro.lifetimes.wrappers import MODELS
from censoro.priors.dirichlet import without_edges
from censoro.regression import proportionality
from censoro.regression.baselines import AnyBaseline
from censoro.regression.coding import Coding
from censoro.regression.model import Form, RowCovariates, frailties, lifetime_at
from censoro.regression.saving import save_regression
from censoro.regression.specification import Specification
from censoro.results import Groups, Posterior
from censoro.results.chains import ChainResult
from censoro.results.checks import convergence, influence, model_influence
from censoro.results.curves import StepDraws
from censoro.results.export.model import export
from censoro.results.export.variables import Request
from censoro.results.extraction import Extract, SourceModel
from censoro.results.rows import RowDraws
from censoro.results.sampled import Sampled
from censoro.summaries import report
from censoro.summaries.tables import summarise, summarise_open, with_probability

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Regression(ChainResult):
    """The posterior of a regression, from `regress`.

    Under competing risks each table is stacked by cause.

    Attributes:
        data: The data that were fitted.
        prior: The baseline's prior, with its defaults filled in; under competing risks, a dict.
        seed: The seed of `regress`.
    """

    data: SurvivalData
    prior: Any
    seed: int
    _specification: Specification
    _sampled: Sampled

    @classmethod
    def _of(
        cls,
        specification: Specification,
        seed: int,
        sites: dict[str, np.ndarray],
        diverging: np.ndarray,
    ) -> Regression:
        """From the draws (chain, draw, ...) of the sites of its model."""
        sampled = Sampled.from_chains(specification.model, sites, diverging)
        prior = specification.priors.baseline.prior
        return cls(specification.rows.data, prior, seed, specification, sampled)

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term, the mean, sd and 95% interval of the log hazard, odds or time ratio."""
        return self.parameters().iloc[: len(self._coding.terms.names)].rename_axis("term")

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        """By term, the hazard, odds or time ratio. The estimate is the median.

        `probability` is that of a ratio above 1.
        """
        with np.errstate(over="ignore"):
            ratios = np.exp(self._coefficients)
        table = summarise_open(ratios, ratios, ratios, self._coding.terms.names, "term", level)
        return with_probability(table, self._coefficients)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, the frailties' sd, and each parameter of the prior that is learnt."""
        return self._summarise(self._named, "parameter", level)

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """By cluster, its effect on the scale of the coefficients."""
        import pandas as pd

        if (clusters := self._coding.clusters) is None:
            raise ModelError("This regression has no frailty. Pass frailty= to cs.regress.")
        labels = pd.Index(clusters.values, tupleize_cols=False)
        return summarise(self._frailties, labels, "cluster", level)

    def predict(self, table: Any = None, *, history: Any = None) -> Any:
        """The posterior of the curve at new covariates; under competing risks, with `incidence`.

        Args:
            table: A dict of single values gives a `Posterior`. A table gives `Groups`, labelled by
                its index, whose `compare` keeps the draws in their pairs. A table without the
                frailty's column stands for the mean cluster.
            history: Covariates that change, as in `regress`, from time 0 on. Its subjects are the
                labels of the table's rows. Without the column `subject` it is that of every row.
        """
        frame, single = frame_to_predict(table, history)
        if history is None:
            covariates = self._coding.covariates(frame)
        else:
            covariates = self._coding.along(frame, history, self._form.model)
        source = SourceModel(self._sampled.token, self._divergences, self._site_diagnostics)
        parts = self._predicted(covariates)
        posteriors = [Posterior._from_extract(part, source, self.seed) for part in parts]
        return posteriors[0] if single else Groups(dict(zip(frame.index, posteriors, strict=True)))

    def plot_proportionality(
        self,
        term: str | None = None,
        times: Any = None,
        level: float = 0.95,
        *,
        cause: Hashable | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a term's log hazard ratio in each of a few periods, beside its constant value.

        If hazards are proportional, the periods differ only by chance. Their limits come from a
        normal approximation, and allow for every kind of censoring and truncation.

        Args:
            term: One of the coefficients' names. It may be left out if there is only one.
            times: Where one period ends and the next begins. By default they share out the events.
            level: That of the limits.
            cause: Under competing risks, the cause whose hazard is checked.
            ax: The matplotlib axes to draw on, by default new ones.
            style: Goes to matplotlib's `plot`, for the points.
        """
        if self._form.model != "ph":
            raise ModelError("Only a regression with model='ph' assumes proportional hazards.")
        causes, (design, _, scale) = self.data.causes, self._coding.terms
        position = position_of_cause(causes, cause) if causes or cause is not None else None
        index, own = design.position_of(term), self._hazards[position or 0]
        edges = proportionality.period_edges(self.data, position, times)
        change, sd = proportionality.changes_by_period(self._rows(), position, index, edges)
        constant = own.parameters(level).iloc[index]
        by_period = constant["estimate"] + change / scale[index], sd / scale[index]
        name = f"Log hazard ratio of {design.terms[index]}" + f" for {cause}" * bool(causes)
        return proportionality.draw_periods(
            self.data, edges, by_period, constant, level, name, ax, style
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, rows, formula and priors to the netCDF file `path`, for `censoro.load`.

        Raises:
            ModelError: If the formula does more than a saved one may. See docs/saving.md.
        """
        save_regression(self._hazards, self.seed, path)

    def _predicted(self, covariates: RowCovariates) -> list[Extract]:
        """The curve of each row of some covariates."""
        matrix, stratum, cluster, changes = covariates
        parts = []
        for row, terms in enumerate(matrix):
            times = np.zeros(0) if changes is None else changes[row][changes[row] < np.inf]
            effects = self._scaled @ np.atleast_2d(terms)[: len(times) + 1].T
            if cluster is not None:
                effects = effects + self._frailties[..., cluster[row], None]
            layer = without_baseline(MODELS[self._form.model][0], effects[..., 0])
            if len(times):
                layer = without_baseline(TimeVaryingHazards, effects, times + effects[..., 1:] * 0)
            own = 0 if stratum is None else stratum[row]
            part = self._curves[own]
            curves = replace(part.curves, layers=(layer,))
            parts.append(part._replace(data=self._given_rows[own], curves=curves))
        return parts

    def _export(self, request: Request) -> dict[str, xr.Dataset]:
        groups, coding = export(self._sampled, request, {"data": self._rows()}), self._coding
        internal = ["scaled", "scaled_dim_0", "frailty_score"]
        posterior = groups["posterior"].drop_vars(internal, errors="ignore")
        draws, times = self._sampled.draws, coverage.typical_times(self._distinct[0])
        posterior = posterior.assign(self._baseline.variables(draws, self._curves, times))
        if terms := list(coding.terms.names):
            coefficients = ("chain", "draw", "term"), self._coefficients
            posterior = posterior.assign(coefficient=coefficients).assign_coords(term=terms)
        if coding.clusters:
            posterior = posterior.assign(frailty=(("chain", "draw", "cluster"), self._frailties))
        groups["posterior"] = posterior
        if terms and request.log_prior:
            # The coefficients are sampled times a fixed scale, which adds only a constant.
            named = groups["log_prior"].rename(scaled="coefficient", scaled_dim_0="term")
            groups["log_prior"] = named.assign_coords(term=terms)
        for dimension, labels in {"stratum": coding.strata, "cluster": coding.clusters}.items():
            if labels:
                text = {dimension: list(map(str, labels.values))}
                for name in groups.keys() & {"posterior", "log_prior"}:
                    groups[name] = groups[name].assign_coords(text)
        return groups

    def __repr__(self) -> str:
        _, name, ratio = MODELS[self._form.model]
        table = self._printed()
        formula = self._coding.terms.design.formula
        ratios = f"log {'cause-specific ' * bool(self.data.causes)}{ratio} ratios"
        lines = [
            self._title(name),
            f"Formula {formula!r}; coefficients are {ratios}",
            repr(self.data),
            *self._prior_lines(),
            report.formatted(table, table.index),
        ]
        return report.with_notes(lines, self._complaint, self._prior_note)

    def _printed(self) -> pd.DataFrame:
        """The parameters with their diagnostics."""
        parameters = self.parameters()
        diagnostics = self._site_diagnostics.iloc[: len(parameters)]
        return parameters.assign(**{k: v.to_numpy() for k, v in diagnostics.items()})

    def _prior_lines(self) -> list[str]:
        return [repr(self.prior)]

    @property
    def _hazards(self) -> list[Regression]:
        """The regression of each cause's hazard; without causes, this one."""
        return [self]

    @property
    def _form(self) -> Form:
        return self._specification.form

    @property
    def _coding(self) -> Coding:
        return self._specification.coding

    @property
    def _baseline(self) -> AnyBaseline:
        return self._specification.priors.baseline

    @property
    def _distinct(self) -> tuple[SurvivalData, RowCovariates]:
        return self._specification.distinct

    @property
    def _shape(self) -> tuple[int, ...]:
        return next(iter(self._sampled.draws.values())).shape[:2]

    @property
    def _scaled(self) -> np.ndarray:
        return self._sampled.draws.get("scaled", np.zeros((*self._shape, 0)))

    @property
    def _coefficients(self) -> np.ndarray:
        return self._scaled / self._coding.terms.scale

    @cached_property
    def _curves(self) -> list[Extract]:
        """The baseline of each stratum, with its distinct rows."""
        return self._baseline.curves(self._sampled, self._by_stratum(*self._distinct))

    @cached_property
    def _given_rows(self) -> list[SurvivalData]:
        """The rows of each stratum, with their causes and subjects."""
        if not self._form.strata:
            return [self.data]
        return self._by_stratum(*self._specification.rows.modelled()[:2])

    def _by_stratum(self, data: SurvivalData, covariates: RowCovariates) -> list[SurvivalData]:
        return [data._rows(covariates.stratum == i) for i in range(self._form.strata)] or [data]

    @cached_property
    def _named_baselines(self) -> dict[str, Posterior]:
        """The same, by what goes before the names of their quantities."""
        strata = self._coding.strata
        names = [f"baseline[{label}] " for label in strata.values] if strata else ["baseline "]
        parts = (part._replace(parameters={}) for part in self._curves)
        return {k: Posterior._from_extract(v, None) for k, v in zip(names, parts, strict=True)}

    @property
    def _frailties(self) -> np.ndarray:
        return frailties(self._sampled.draws)

    @cached_property
    def _named(self) -> list[tuple[str, np.ndarray]]:
        """The draws (chain, draw) of each parameter."""
        draws, strata = self._sampled.draws, self._coding.strata
        named = _by_label("{}", self._coding.terms.names, self._coefficients)
        if self._coding.clusters:
            named.append(("frailty_sd", draws["frailty_sd"]))
        for name, own in self._baseline.parameters(draws).items():
            named += _by_label(name + "[{}]", strata.values, own) if strata else [(name, own)]
        return named

    @cached_property
    def _site_diagnostics(self) -> pd.DataFrame:
        clusters = self._coding.clusters
        effects = _by_label("frailty[{}]", clusters.values, self._frailties) if clusters else []
        return convergence.diagnose(self._named + effects)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        import pandas as pd

        baselines = self._named_baselines.items()
        tables = [one.diagnostics.add_prefix(name, axis=0) for name, one in baselines]
        return pd.concat([self._site_diagnostics, *tables])

    @property
    def _named_coefficients(self) -> dict[str, np.ndarray]:
        return dict(
            _by_label("the coefficient of {}", self._coding.terms.names, self._coefficients)
        )

    @cached_property
    def _prior_shift(self) -> influence.Shift | None:
        baselines = self._named_baselines
        return model_influence.largest_shift(self._sampled, baselines, self._named_coefficients)

    @property
    def _prior_remedy(self) -> str:
        return f"use a wider coefficient_prior{self._baseline.remedy}"

    @property
    def _diverging(self) -> np.ndarray:
        return self._sampled.stats["diverging"]

    @property
    def _divergences(self) -> int:
        return int(self._diverging.sum())

    def _rows(self) -> RowDraws:
        baseline, draws = without_edges(self._baseline), self._sampled.latent
        lifetime = Partial(lifetime_at, self._form, baseline, self._distinct[0])
        stepped = isinstance(self._curves[0].curves, StepDraws)
        data, covariates, row = self._specification.modelled
        return RowDraws(
            data, draws, lifetime, stepped, covariates=covariates, given=(self.data, row)
        )


def _by_label(form: str, labels: Any, draws: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [(form.format(label), draws[..., i]) for i, label in enumerate(labels)]
