"""Covariances in closed form, for exact and right-censored rows.

Below, e is a residual, z the terms, and S the Kaplan-Meier curve of the residuals. Only `events`
covers the intercept.

`kaplan_meier` is least squares' formula with the masses of S as weights:

    var(e) cov(z)^-1 / count.

The others invert the empirical information, the sum over subjects of

    score^2 (z - mean z) (z - mean z)',

where the score is minus the derivative of the subject's log likelihood in e. Under a density f of
the errors it is -f'/f for an event, and f/S for a censored row. Centring at the mean of z allows
for the intercept only if the censoring of the errors does not depend on z.
"""

import numpy as np
from scipy.special import ndtri

from censoro.classical.covariates import null_space
from censoro.classical.linear.existence import check_events_span
from censoro.classical.linear.m_estimator import kernel_density
from censoro.classical.linear.residuals import ResidualKaplanMeier, error_sd
from censoro.classical.linear.rows import LogTimeRows
from censoro.errors import ModelError

_REMEDY = "Use variance='bootstrap'."


def events(rows: LogTimeRows, coefficients: np.ndarray, _: float) -> np.ndarray:
    """Buckley and James's covariance, with the intercept last: least squares' on the events."""
    freedom = _degrees_of_freedom(rows, "variance='events'")
    seen = rows.reweighted(rows.weights * rows.exact)
    squares = seen.weights.sum() * seen.sd(seen.low - seen.matrix @ coefficients) ** 2
    return squares / freedom * np.linalg.inv(seen.design.T * seen.weights @ seen.design)


def kaplan_meier(rows: LogTimeRows, coefficients: np.ndarray, _: float) -> np.ndarray:
    """For Buckley-James, the count is the number of events less the number of parameters."""
    freedom = _degrees_of_freedom(rows, "variance='kaplan-meier'")
    curve = ResidualKaplanMeier(rows, coefficients[None])
    terms = np.atleast_2d(np.cov(rows.matrix.T, aweights=curve.mass[0], ddof=0))
    return error_sd(curve) ** 2 * np.linalg.inv(terms) / freedom


def miller(rows: LogTimeRows, coefficients: np.ndarray, bandwidth: float) -> np.ndarray:
    """For Miller's estimator, the count is the number of subjects."""
    covariance = kaplan_meier(rows, coefficients, bandwidth)
    return covariance * _degrees_of_freedom(rows, "") / rows.weights.sum()


def normal_information(rows: LogTimeRows, coefficients: np.ndarray, _: float) -> np.ndarray:
    """Under normal errors, the score is the centred imputed residual over their variance.

    Their sd is that of S if S falls to 0, and otherwise the slope of the events' normal Q-Q plot.
    """
    curve = _checked_curve(rows, coefficients)
    height, weights = curve.survival[0, rows.exact], rows.weights[rows.exact]
    if height.min() == 0:
        sd = error_sd(curve)
    else:
        sd = np.polyfit(-ndtri(height), curve.observed[0, rows.exact], 1, w=np.sqrt(weights))[0]
    errors = curve.imputed[0]
    return _inverse_information(rows, (errors - np.average(errors, weights=rows.weights)) / sd**2)


def kernel_information(rows: LogTimeRows, coefficients: np.ndarray, bandwidth: float) -> np.ndarray:
    """Here f is S smoothed by a normal kernel whose sd is the bandwidth."""
    return _inverse_information(rows, _kernel_scores(_checked_curve(rows, coefficients), bandwidth))


def window_information(rows: LogTimeRows, coefficients: np.ndarray, bandwidth: float) -> np.ndarray:
    """The smoothed MLE's window gives no f', so a normal kernel of the same sd stands for it."""
    return kernel_information(rows, coefficients, bandwidth / np.sqrt(3))


def censored_information(rows: LogTimeRows, coefficients: np.ndarray, _: float) -> np.ndarray:
    """For the semiparametric and partial MLEs, only the censored rows have a score."""
    curve = _checked_curve(rows, coefficients)
    bandwidth = error_sd(curve) / rows.weights[rows.exact].sum() ** 0.2
    return _inverse_information(rows, _kernel_scores(curve, bandwidth) * ~rows.exact)


def _degrees_of_freedom(rows: LogTimeRows, option: str) -> float:
    check_events_span(rows, option, _REMEDY)
    freedom = rows.weights[rows.exact].sum() - rows.design.shape[1]
    if freedom <= 0:
        raise ModelError(f"{option} needs more events than parameters. {_REMEDY}")
    return float(freedom)


def _checked_curve(rows: LogTimeRows, coefficients: np.ndarray) -> ResidualKaplanMeier:
    curve = ResidualKaplanMeier(rows, coefficients[None])
    if np.ptp(curve.survival[0, rows.exact]) == 0:
        raise ModelError(
            f"variance='information' needs events that do not all lie on the fitted line. {_REMEDY}"
        )
    return curve


def _kernel_scores(curve: ResidualKaplanMeier, bandwidth: float) -> np.ndarray:
    exact, errors = curve.rows.exact, curve.observed[0]
    density, scores, _ = kernel_density(errors, errors[exact], curve.jumps[0, exact], bandwidth)
    return np.where(exact, scores, density / curve.probability[0])


def _inverse_information(rows: LogTimeRows, scores: np.ndarray) -> np.ndarray:
    centred = rows.matrix - np.average(rows.matrix, axis=0, weights=rows.weights)
    root = centred * (scores * np.sqrt(rows.weights))[:, None]
    if null_space(root).size:
        raise ModelError(
            "variance='information' finds no information on some coefficient, as when the "
            f"semiparametric MLE has no censored rows. {_REMEDY}"
        )
    return np.linalg.inv(root.T @ root)
