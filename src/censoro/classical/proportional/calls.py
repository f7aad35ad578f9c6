"""`cox`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from censoro.arguments import check_method, checked_count
from censoro.classical.proportional.follow_up import FollowUp
from censoro.classical.proportional.full import ProfileLikelihood
from censoro.classical.proportional.partial import PartialLikelihood
from censoro.classical.proportional.residuals import Residuals
from censoro.classical.proportional.result import CoxEstimate
from censoro.classical.proportional.robust import Clusters, Sandwich
from censoro.classical.proportional.search import CoxOptimum, maximise_coefficients
from censoro.data import SurvivalData
from censoro.data.covariates import matched_frame
from censoro.data.messages import refuse_rows
from censoro.data.support import check_support, checked_data, is_right_censored
from censoro.errors import ApproximationWarning, ConvergenceWarning, ModelError, warn


def cox(
    data: SurvivalData,
    table: Any,
    formula: str,
    *,
    model: Literal["ph", "po"] = "ph",
    strata: Any = None,
    history: Any = None,
    offset: Any = None,
    cluster: Any = None,
    method: Literal["partial", "full"] | None = None,
    ties: Literal["efron", "breslow", "exact"] | None = None,
    max_iterations: int = 100,
) -> CoxEstimate:
    """Fit proportional hazards or odds with a nonparametric baseline, to any mix of rows.

    Args:
        data: The censored and left-truncated rows. With `subject` they may be start-stop rows.
            For one of competing causes, pass `data.for_cause(label)`.
        table: A data frame with the same rows, in the same order; None if `history` has all the
            covariates.
        formula: Its covariates, as formulaic reads them: "age + treatment * np.log(dose)".
        model: Proportional hazards, or proportional odds of the event.
        strata: The name of a column whose groups each have their own baseline.
        history: Covariates that change in time: a table with `subject`, `start`, optionally `stop`,
            and the values that hold on (start, stop], or until the subject's next start. Its
            columns take the place of the table's. The data must have `subject`.
        offset: The name of a column that is added to the log ratio, with no coefficient.
        cluster: The name of a column of the table whose groups are independent of each other, or
            "subject" for the data's subjects. Errors are then robust to dependence within a group.
            This needs the partial likelihood.
        method: Cox's "partial" likelihood, the default for hazards and right-censored data; or else
            Finkelstein's "full" likelihood, with standard errors from its profile.
        ties: For the partial likelihood: "efron", the default; "breslow"; or "exact", which is
            the conditional logistic likelihood.
        max_iterations: The most Newton steps in the coefficients.

    Returns:
        A `CoxEstimate`, whose coefficients are log ratios of hazards or of odds.

    Raises:
        ModelError: If the likelihood has no single maximum, or no coefficient is finite.

    Warns:
        ConvergenceWarning: If only some coefficients are finite. The others are NaN.
        ApproximationWarning: If there are too few clusters for robust errors.

    Example:
        >>> table = cs.datasets.load("leukaemia")
        >>> data = cs.SurvivalData.from_events(table["time"], table["event"])
        >>> cs.cox(data, table, "group").coefficients.round(3)
                          estimate     sd  lower  upper
        term
        group[T.control]     1.572  0.412  0.764   2.38
    """
    data = checked_data(data, "cox")
    method = _chosen_method(data, model, method, ties, cluster)
    check_support(data, f"cox by {method} likelihood")
    max_iterations = checked_count(max_iterations, "max_iterations", 1)
    frame = matched_frame(data, table)
    follow_up = FollowUp.learn(data, frame, formula, strata, history, offset)
    names = follow_up.covariates.terms.names
    if not names:
        raise ModelError(f"The formula {formula!r} has no terms. For one curve, use cs.npmle.")
    clusters = None if cluster is None else Clusters.learn(data, frame, cluster, follow_up)
    if method == "full":
        follow_up = follow_up.joined()
    if model == "po":
        _check_constant(data, follow_up)
    follow_up, means = follow_up.centred_by_stratum()
    likelihood: PartialLikelihood | ProfileLikelihood
    if method == "partial":
        ties = ties or "efron"
        likelihood = PartialLikelihood(follow_up, ties)
    else:
        likelihood = ProfileLikelihood(follow_up, model == "po")
    counted, free = follow_up.counted, np.full(len(names), np.nan)
    search = partial(maximise_coefficients, likelihood.evaluate, counted, free, max_iterations)
    optimum, *others = likelihood.maxima(search, np.isnan(free))
    several_maxima = model == "po" and follow_up.data.entry.any()
    if isinstance(likelihood, ProfileLikelihood) and several_maxima:
        while optimum.outcome == "maximum":
            if (start := likelihood.higher_start(optimum.point)) is None:
                break
            optimum = search(start)
    axes, finite = optimum.finite_part(counted)
    if optimum.outcome == "limit" and (several_maxima or finite.all() or not finite.any()):
        optimum = optimum._replace(outcome="unbounded")
    reached = optimum.outcome in ("maximum", "limit")
    if reached and isinstance(likelihood, ProfileLikelihood):
        level = likelihood.level_direction(optimum.point, axes)
        optimum = optimum if level is None else CoxOptimum(optimum.point, "flat", level)
    _check_maximum(optimum, names)
    covariance, sandwich = np.full((len(names),) * 2, np.nan), None
    if reached:
        covariance = likelihood.covariance(optimum.point, axes)
        if clusters is not None and isinstance(likelihood, PartialLikelihood):
            sandwich = Sandwich(clusters, Residuals(likelihood, optimum.point.position), covariance)
            covariance = sandwich.covariance
        covariance = np.where(np.outer(finite, finite), covariance, np.nan)
    fit = CoxEstimate(
        data,
        model,
        method,
        ties,
        follow_up.covariates,
        counted,
        means,
        follow_up.source,
        likelihood,
        optimum,
        tuple(others),
        covariance,
        sandwich,
        finite,
        max_iterations,
    )
    for note in filter(None, [fit._complaint, fit._monotone]):
        warn(note, ConvergenceWarning)
    for doubt in fit._doubts:
        warn(doubt, ApproximationWarning)
    return fit


def _check_constant(data: SurvivalData, follow_up: FollowUp) -> None:
    """Refuse covariates that change: a ratio of odds is a property of a whole curve."""
    rows, _, differs = follow_up.all_changes()
    moved = follow_up.covariates.stratum[rows] != follow_up.covariates.stratum[rows - 1]
    if len(rows := rows[differs.any(1) | moved]):
        refuse_rows(
            np.isin(data._subject, follow_up.data._subject[rows]),
            "has a subject whose covariates change in time",
            {"subject": data.subject},
            "Proportional odds need constant covariates. Use model='ph'.",
        )


def _chosen_method(data: SurvivalData, model: Any, method: Any, ties: Any, cluster: Any) -> Any:
    check_method(model, ("ph", "po"), "model")
    if method is None:
        method = "partial" if model == "ph" and (ties or is_right_censored(data)) else "full"
    check_method(method, ("partial", "full"))
    if ties is not None:
        check_method(ties, ("efron", "breslow", "exact"), "ties")
    if method == "full" and ties:
        raise ModelError("The full likelihood needs no rule for ties. Leave ties out.")
    if method == "full" and cluster is not None:
        raise ModelError(
            "Robust errors need the partial likelihood, which is for proportional hazards with "
            "exact and right-censored times. Otherwise give the clusters to cs.regress as frailty."
        )
    if method == "partial" and model == "po":
        raise ModelError("Proportional odds have no partial likelihood. Leave method out.")
    return method


def _check_maximum(optimum: CoxOptimum, names: Sequence[str]) -> None:
    direction = optimum.point.position if optimum.outcome == "unbounded" else optimum.direction
    size = np.abs(direction)
    main = np.flatnonzero(size > size.max() / 5).tolist()
    if optimum.outcome == "unbounded":
        moves = [f"{names[k]!r} {'rises' if direction[k] > 0 else 'falls'}" for k in main]
        raise ModelError(
            "The likelihood has no maximum within reach: it goes on rising as the coefficient of "
            f"{' and that of '.join(moves)}. A level has no events, the terms put the events in "
            "perfect order, or a wild value takes the ratios out of range. Merge levels, leave "
            "terms out, or use cs.regress, whose prior keeps effects finite."
        )
    if optimum.outcome == "flat":
        raise ModelError(
            f"The likelihood has no single maximum: it is level in {[names[k] for k in main]}. "
            "Subjects who differ in those terms are never compared at an event or inspected at "
            "like times, or the terms are nearly collinear. Leave one out, or use cs.regress."
        )
