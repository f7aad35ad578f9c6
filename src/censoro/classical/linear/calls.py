"""`linear_model`."""

import numbers
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from censoro.arguments import check_method, checked_count, checked_seed
from censoro.classical.covariates import Covariates
from censoro.classical.linear import buckley_james
from censoro.classical.linear.methods import METHODS
from censoro.classical.linear.resampling import Resamples
from censoro.classical.linear.result import LinearEstimate
from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.linear.solution import Settings
from censoro.data import SurvivalData
from censoro.data.support import checked_data
from censoro.errors import ApproximationWarning, ConvergenceWarning, ModelError, warn


def linear_model(
    data: SurvivalData,
    table: Any,
    formula: str,
    *,
    method: Literal[
        "buckley-james",
        "miller",
        "m-estimator",
        "semiparametric-mle",
        "partial-mle",
        "smoothed-mle",
    ] = "buckley-james",
    bandwidth: float | None = None,
    variance: Literal["bootstrap", "events", "kaplan-meier", "information"] = "bootstrap",
    num_resamples: int = 200,
    seed: int | None = None,
    max_iterations: int = 1000,
) -> LinearEstimate:
    """Fit log T = intercept + x'b + error, in natural logs, with no family for the errors.

    A cycle, an unfinished iteration or maximisers without a bound bring a `ConvergenceWarning`. A
    method that can be biased on such data, a maximum that may be only local, and
    `variance="kaplan-meier"` or `"information"` with censored rows bring an `ApproximationWarning`.

    Args:
        data: Rows without late entry. Only "buckley-james", "m-estimator" and "semiparametric-mle"
            take left- and interval-censored ones.
        table: A data frame with the same rows, in the same order.
        formula: Its covariates, as formulaic reads them. The three MLEs find the global maximum
            for one term, and use coordinate ascent for several.
        method: The estimator.
        bandwidth: In log time, the sd of the normal kernel of "m-estimator", or half the window of
            "smoothed-mle". The default follows the spread of the Buckley-James residuals.
        variance: The bootstrap, or a formula for exact and right-censored rows, which needs no
            resamples but is not consistent in general. "events" is least squares' on the events,
            for "buckley-james", as in R's rms. "kaplan-meier" is least squares' weighted by the
            residuals' masses, for "buckley-james" and "miller". "information" inverts the
            empirical information, for every method but "miller".
        num_resamples: The size of the bootstrap. With 0 the standard errors are NaN.
        seed: Makes the bootstrap repeatable.
        max_iterations: The most steps of an iteration, or of coordinate ascent.

    Returns:
        A `LinearEstimate`, whose coefficients are log time ratios.

    Raises:
        ModelError: If the data cannot settle the coefficients, or the method would take too long.

    Example:
        >>> table = cs.datasets.load("stanford").dropna()
        >>> data = cs.SurvivalData.from_events(table["time"], table["event"])
        >>> fit = cs.linear_model(data, table, "age + t5", variance="events")
        >>> fit.coefficients.round(3)
              estimate     sd  lower  upper
        term
        age     -0.034  0.018 -0.069  0.001
        t5      -0.002  0.313 -0.616  0.612
    """
    _check_options(method, bandwidth, variance)
    option = f"{variance=}" if variance != "bootstrap" else f"{method=}"
    data = checked_data(data, f"linear_model with {option}")
    count, seed = checked_count(num_resamples, "num_resamples", 0), checked_seed(seed)
    if count == 1:
        raise ValueError("num_resamples must be 0, for no standard errors, or at least 2.")
    most = checked_count(max_iterations, "max_iterations", 1)
    settings = Settings(most, num_resamples=count if variance == "bootstrap" else 0)

    covariates, estimator = Covariates.learn(data, table, formula), METHODS[method]
    rows, names = LogTimeRows.of(data, covariates.matrix), covariates.terms.names
    if not names:
        raise ModelError(f"The formula {formula!r} has no terms. For one curve, use cs.npmle.")
    estimator.check(rows, names)
    if estimator.bandwidths:
        if bandwidth is None:
            METHODS["buckley-james"].check(rows, names)
            bandwidth = estimator.bandwidths * buckley_james.reference_bandwidth(rows, settings)
        bandwidth = float(bandwidth)
        settings = settings._replace(bandwidth=bandwidth)

    solution = estimator.fit(rows, settings)
    fit = LinearEstimate(data, method, bandwidth, covariates, rows, solution, variance)
    bounded = solution.outcome != "unbounded"
    if bounded and variance != "bootstrap":
        covariance = estimator.variances[variance](rows, solution.coefficients, settings.bandwidth)
        fit = replace(fit, _formula=covariance)
    if fit._complaint:
        warn(fit._complaint, ConvergenceWarning)
    for caveat in fit._caveats:
        warn(caveat, ApproximationWarning)
    if not (bounded and settings.num_resamples):
        return fit
    return replace(fit, _resamples=Resamples.draw(estimator, rows, names, settings, seed))


def _check_options(method: str, bandwidth: Any, variance: str) -> None:
    check_method(method, METHODS)
    check_method(variance, ("bootstrap", "events", "kaplan-meier", "information"), "variance")
    if variance != "bootstrap" and variance not in METHODS[method].variances:
        owners = " or ".join(repr(k) for k, one in METHODS.items() if variance in one.variances)
        raise ValueError(f"Only method={owners} has {variance=}. Leave it out.")
    if bandwidth is None:
        return
    if not METHODS[method].bandwidths:
        raise ValueError(f"method={method!r} has no bandwidth. Leave it out.")
    number = isinstance(bandwidth, numbers.Real) and not isinstance(bandwidth, bool)
    if not (number and 0 < float(bandwidth) < np.inf):
        raise ValueError(f"bandwidth must be a positive span of log time, not {bandwidth!r}.")
