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


def reference_bandwidth(rows: LogTimeRows, settings: Settings) -> float:
    """The standard deviation of this fit's errors, over the fifth root of the number of events."""
    sd = error_sd(distribution(rows, fit(rows, settings).coefficients[None]))
    if sd < 1e-8:
        raise ModelError("The events lie on one line, which suggests no bandwidth. Pass one.")
    return float(sd / rows.weights[np.isfinite(rows.high)].sum() ** 0.2)
