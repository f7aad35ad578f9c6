"""The result of `regress`."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censoro import report
from censoro.data import SurvivalData
from censoro.data.covariates import Labels, Terms, frame_to_predict
from censoro.errors import ModelError
from censoro.lifetimes.wrappers import MODELS
from censoro.posterior import Groups, Posterior, containers, convergence
from censoro.posterior.export import export, observed_rows
from censoro.posterior.extraction import Source, extract
from censoro.posterior.rows import RowDraws
from censoro.posterior.sampled import Sampled
from censoro.priors import DirichletPrior
from censoro.regression.model import Covariates, Form, frailties, lifetime
from censoro.tables import summarise, summarise_open, with_probability

if TYPE_CHECKING:
    import pandas as pd


class Coding(NamedTuple):
    """How a table's rows become covariates."""

    terms: Terms
    strata: Labels | None
    clusters: Labels | None

    def covariates(self, frame: pd.DataFrame) -> Covariates:
        """Those of new rows. Without the frailty's column they have no cluster."""
        strata, clusters = self.strata, self.clusters
        return Covariates(
            self.terms.matrix(frame),
            strata.codes(frame, "strata") if strata else None,
            clusters.codes(frame, "frailty") if clusters and clusters.column in frame else None,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Regression(convergence.Diagnosed):
    """The posterior of a regression, from `regress`.

    Attributes:
        data: The data that were fitted.
        prior: The baseline's prior, with its defaults filled in.
        seed: The seed of `regress`.
    """

    data: SurvivalData
    prior: DirichletPrior
    seed: int
    _form: Form
    _coding: Coding
    _sampled: Sampled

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
        names, draws = [name for name, _ in self._named], [values for _, values in self._named]
        stacked = np.moveaxis(np.reshape(draws, (-1, *self._shape)), 0, -1)
        return summarise(stacked, names, "parameter", level)

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """By cluster, its effect on the scale of the coefficients."""
        import pandas as pd

        if (clusters := self._coding.clusters) is None:
            raise ModelError("This regression has no frailty. Pass frailty= to cs.regress.")
        labels = pd.Index(clusters.values, tupleize_cols=False)
        return summarise(self._frailties, labels, "cluster", level)

    def predict(self, table: Any) -> Any:
        """The posterior of the curve at new covariates.

        A dict of single values gives a `Posterior`. A table gives `Groups`, labelled by its index,
        whose `compare` keeps the draws in their pairs. A table without the frailty's column stands
        for the mean cluster.
        """
        frame, single = frame_to_predict(table)
        covariates = self._coding.covariates(frame)
        _, parts = extract(self._sampled, lambda sites: lifetime(self._form, covariates, sites))
        source = Source(self._sampled.token, self._sampled.divergences, self._site_diagnostics)
        posteriors = [Posterior._from_extract(part, source, self.seed) for part in parts]
        return posteriors[0] if single else Groups(dict(zip(frame.index, posteriors, strict=True)))

    def to_arviz(self, *, log_likelihood: bool | None = None) -> Any:
        """As `censoro.to_arviz`, with `coefficient` by term and `frailty` by cluster."""
        groups, coding = export(self._sampled, log_likelihood), self._coding
        posterior = groups["posterior"]
        posterior = posterior.drop_vars(
            ["scaled", "scaled_dim_0", "frailty_score"], errors="ignore"
        )
        if terms := list(coding.terms.names):
            coefficients = ("chain", "draw", "term"), self._coefficients
            posterior = posterior.assign(coefficient=coefficients).assign_coords(term=terms)
        if coding.clusters:
            posterior = posterior.assign(frailty=(("chain", "draw", "cluster"), self._frailties))
        for dimension, labels in {"stratum": coding.strata, "cluster": coding.clusters}.items():
            if labels:
                posterior = posterior.assign_coords({dimension: list(map(str, labels.values))})
        return containers.wrap(groups | {"posterior": posterior})

    def __repr__(self) -> str:
        _, name, ratio = MODELS[self._form.model]
        parameters, (chains, each) = self.parameters(), self._shape
        diagnostics = self._site_diagnostics.iloc[: len(parameters)]
        table = parameters.assign(**{k: v.to_numpy() for k, v in diagnostics.items()})
        lines = [
            f"{name}: {chains} x {each:,} draws; means and 95% intervals",
            f"Formula {self._coding.terms.design.formula!r}; coefficients are log {ratio} ratios",
            repr(self.data),
            repr(self.prior),
            report.formatted(table, table.index),
        ]
        return "\n".join(lines + textwrap.wrap(self._complaint or "", 100))

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._sampled.draws["baseline"].shape[:2]

    @property
    def _coefficients(self) -> np.ndarray:
        return (
            self._sampled.draws.get("scaled", np.zeros((*self._shape, 0)))
            / self._coding.terms.scale
        )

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
        for name in (f"baseline_{key}" for key in self.prior._hyperpriors):
            own = draws[name]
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

        strata, tables = self._coding.strata, [self._site_diagnostics]
        for i, part in enumerate(extract(self._sampled, "baseline")[1]):
            name = f"baseline[{strata.values[i]}] " if strata else "baseline "
            baseline = Posterior._from_extract(part._replace(parameters={}), None)
            tables.append(baseline.diagnostics.add_prefix(name, axis=0))
        return pd.concat(tables)

    @property
    def _complaint(self) -> str | None:
        draws, divergences = int(np.prod(self._shape)), self._sampled.divergences
        return convergence.complaint(self._diagnostics, draws, divergences)

    def _rows(self) -> RowDraws:
        return observed_rows(self._sampled)["data"]


def _by_label(form: str, labels: Any, draws: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [(form.format(label), draws[..., i]) for i, label in enumerate(labels)]
