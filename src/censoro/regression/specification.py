"""All that sets the posterior of one regression, or of one cause's hazard."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jax.tree_util import Partial

from censoro.data import SurvivalData
from censoro.data.distinct import DistinctRows
from censoro.numerics.pytrees import in_float64
from censoro.priors import DirichletPrior
from censoro.regression.coding import CodedRows, Coding
from censoro.regression.model import Form, Priors, RowCovariates, model
from censoro.results.competing import rows_of_cause


def form_of(name: str, coding: Coding, rows: CodedRows) -> Form:
    """That of the model of this name, for these rows."""
    data = rows.data
    strata, clusters = (len(one.values) if one else 0 for one in (coding.strata, coding.clusters))
    by_nuts = data._truncated or rows.spanned or (data.causes and data._couples_causes.any())
    return Form(name, strata, clusters, bool(by_nuts))


@dataclass(frozen=True, eq=False)
class Specification:
    """A model and its rows. If those have causes, it is that of the one at position `cause`."""

    form: Form
    coding: Coding
    rows: CodedRows
    priors: Priors
    cause: int | None = None

    @cached_property
    def modelled(self) -> tuple[SurvivalData, RowCovariates, np.ndarray]:
        """As `CodedRows.modelled`, with the events of other causes censored."""
        data, covariates, row = self.rows.modelled()
        if self.cause is not None:
            prior: DirichletPrior = self.priors.baseline.prior
            data = rows_of_cause(data, self.cause, prior)
        return data, covariates, row

    @cached_property
    def distinct(self) -> tuple[SurvivalData, RowCovariates]:
        """The rows that the NumPyro model has."""
        return DistinctRows.of(*self.modelled[:2])[:2]

    @property
    def model(self) -> Partial:
        """The NumPyro model, with its arguments."""
        (data, covariates), kinds = self.distinct, self.modelled[0]._absent_kinds()
        absent = dict.fromkeys(kinds)  # `jit` takes a dict's keys as static
        return Partial(model, self.form, in_float64(self.priors), covariates, data, absent)
