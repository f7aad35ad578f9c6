"""Buckley and James (1979): least squares, with each censored time replaced by its mean.

Let e(b) be the `imputed` residuals: the mean of each row's error within its interval, under the
NPMLE of the residuals log T - x'b. Let P be the `projection` that gives the coefficients of least
squares. The estimate solves P e(b) = 0, and is sought by iterating

    b <- b + P e(b).

P e(b) is not continuous, so it may cross 0 without a root. The iteration then cycles.
"""

import numpy as np

from censoro.classical.linear.existence import check_spread
from censoro.classical.linear.iteration import iterate
from censoro.classical.linear.residuals import distribution, error_sd, imputed
from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.linear.solution import Settings, Solution
from censoro.errors import ModelError


def fit(rows: LogTimeRows, settings: Settings) -> Solution:
    """Iterate from the least-squares fit that ignores the censoring."""
    projection = rows.projection(rows.weights)
    start = projection @ rows.middle
    found = iterate(lambda b: b + projection @ imputed(rows, b), start, rows, settings)
    if not rows.right_censored:
        check_spread(rows, imputed(rows, found.coefficients))
    return found


def preliminary(rows: LogTimeRows, settings: Settings) -> np.ndarray:
    """The coefficients for another method to start from: approximate, if a step needs an NPMLE."""
    if not rows.right_censored:
        settings = settings._replace(approximate=True)
    return fit(rows, settings).coefficients


def reference_bandwidth(rows: LogTimeRows, settings: Settings) -> float:
    """The standard deviation of this fit's errors, over the fifth root of the number of events.

    With left- or interval-censored rows it counts the NPMLE's masses, which are far fewer.
    """
    errors = distribution(rows, preliminary(rows, settings)[None])
    if (sd := error_sd(errors)) < 1e-8:
        raise ModelError("The events lie on one line, which suggests no bandwidth. Pass one.")
    count = rows.weights[rows.exact].sum() if rows.right_censored else len(errors.atoms[0])
    return float(sd / count**0.2)
