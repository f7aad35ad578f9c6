"""`mle`."""

from collections.abc import Iterable
from typing import Any, Literal, overload

import numpy as np

from censoro.arguments import checked_count
from censoro.classical.covariates import Covariates
from censoro.classical.groups import GroupEstimates
from censoro.classical.masses.cells import telling_rows
from censoro.classical.parametric import existence
from censoro.classical.parametric.likelihood import ParametricLikelihood
from censoro.classical.parametric.result import ParametricEstimate
from censoro.classical.parametric.search import best_optimum
from censoro.classical.parametric.specification import Specification
from censoro.classical.parametric.starts import typical_time
from censoro.data import SurvivalData
from censoro.data.covariates import matched_frame
from censoro.data.grouping import code_rows
from censoro.data.messages import refuse_rows
from censoro.data.support import checked_data
from censoro.errors import ConvergenceWarning, DataError, ModelError, warn
from censoro.lifetimes import Exponential, Family, Weibull
from censoro.lifetimes.families import FAMILIES
from censoro.lifetimes.wrappers import check_model

Model = Literal["aft", "ph", "po"]


@overload
def mle(
    data: SurvivalData,
    family: type[Family],
    table: Any = None,
    formula: str | None = None,
    *,
    model: Model = "aft",
    by: None = None,
    max_iterations: int = 300,
) -> ParametricEstimate: ...
@overload
def mle(
    data: SurvivalData,
    family: type[Family],
    table: Any = None,
    formula: str | None = None,
    *,
    model: Model = "aft",
    by: Iterable[Any],
    max_iterations: int = 300,
) -> GroupEstimates: ...
def mle(
    data: SurvivalData,
    family: type[Family],
    table: Any = None,
    formula: str | None = None,
    *,
    model: Model = "aft",
    by: Iterable[Any] | None = None,
    max_iterations: int = 300,
) -> ParametricEstimate | GroupEstimates:
    """Fit a parametric family by maximum likelihood, with or without covariates.

    The work is done in float64, whatever JAX's setting. A fit that runs out of iterations brings a
    `ConvergenceWarning`.

    Args:
        data: The censored and truncated rows. With `subject` they may be start-stop rows, whose
            covariates may change under proportional hazards.
        family: A class, such as `Weibull`.
        table: A data frame with the same rows, in the same order.
        formula: Its covariates, as formulaic reads them: "age + treatment * np.log(dose)".
        model: Accelerated failure time, proportional hazards, or proportional odds.
        by: A column with each row's group. Each group is then fitted on its own, and the result
            is their `GroupEstimates`.
        max_iterations: The most steps of Newton's method from each start.

    Returns:
        A `ParametricEstimate`, or with `by` the `GroupEstimates`.

    Raises:
        ModelError: If the likelihood has no maximum. The message gives the cause.

    Warns:
        ConvergenceWarning: If only some coefficients are finite. The others are NaN.

    Example:
        >>> table = cs.datasets.load("cosmesis")
        >>> data = cs.SurvivalData(table["left"], table["right"])
        >>> cs.mle(data, cs.Weibull).parameters().round(2)
                   estimate    sd  lower  upper
        parameter
        scale         37.38  3.42  31.24  44.74
        shape          1.50  0.18   1.18   1.90
    """
    data = checked_data(data, "mle")
    if not any(family is known for known in FAMILIES):
        shown = family.__name__ if isinstance(family, type) else repr(family)
        raise ModelError(
            "family must be a class, with no parameters: one of "
            f"{', '.join(f'cs.{known.__name__}' for known in FAMILIES)}. It is {shown}."
        )
    if (table is None) != (formula is None):
        raise ModelError(
            "Covariates need both a table and a formula, as in "
            "cs.mle(data, cs.Weibull, table, 'age + treatment')."
        )
    check_model(model)
    most = checked_count(max_iterations, "max_iterations", 1)
    if by is None:
        return _fit(data, family, table, formula, model, most, "")

    (labels, code), fits = code_rows(data, by), {}
    frame = None if table is None else matched_frame(data, table)
    for i, label in enumerate(labels):
        own, prefix = None if frame is None else frame[code == i], f"Group {label!r}: "
        try:
            fits[label] = _fit(data._rows(code == i), family, own, formula, model, most, prefix)
        except (DataError, ModelError) as error:
            raise type(error)(f"{prefix}{error}") from None
    return GroupEstimates(fits)


def _fit(
    data: SurvivalData,
    family: type[Family],
    table: Any,
    formula: str | None,
    model: str,
    max_iterations: int,
    prefix: str,
) -> ParametricEstimate:
    telling = telling_rows(data)
    rows = data._rows(telling)
    existence.check_rows(rows, family, formula is not None)
    covariates = None if formula is None else Covariates.learn(data, table, formula)
    matrix = np.zeros((len(data), 0)) if covariates is None else covariates.matrix

    spec = Specification(family, model if matrix.size else None, typical_time(rows))
    _check_changes(data, matrix, spec)
    likelihood = ParametricLikelihood(spec, rows, matrix[telling])
    level, fixed = np.zeros((1, 0)), np.full(likelihood.terms + len(spec.names), np.nan)
    if covariates and likelihood.terms:
        likelihood, level = existence.separated_limit(likelihood, covariates.terms.names)
    if level.size:
        existence.check_rows(likelihood.rows, family, True)
        fixed[existence.aliased(level)] = 0.0
    optimum = best_optimum(likelihood, max_iterations, fixed)
    fit = ParametricEstimate(data, covariates, likelihood, optimum, level, max_iterations)
    if optimum.outcome == "none":
        raise ModelError(fit._complaint)
    if optimum.outcome == "unfinished":
        warn(prefix + fit._complaint, ConvergenceWarning)
    if fit._monotone:
        warn(prefix + fit._monotone, ConvergenceWarning)
    return fit


def _check_changes(data: SurvivalData, matrix: np.ndarray, spec: Specification) -> None:
    """Refuse covariates that change between spells, unless the hazards are proportional.

    Under the other models the hazard of a spell would depend on the earlier spells' covariates.
    """
    weibull = spec.model == "aft" and spec.family in (Exponential, Weibull)
    if data._subject is None or spec.model == "ph" or weibull:
        return
    subject = data._subject_numbers
    first = np.unique(subject, return_index=True)[1][subject]
    refuse_rows(
        (data.weights > 0) & (matrix != matrix[first]).any(1),
        "has other covariates than the first row of its subject",
        {"subject": data.subject, "entry": data.entry},
        "Covariates may change in time only under proportional hazards. Pass model='ph'.",
    )
