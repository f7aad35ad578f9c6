"""The families and the likelihood as their plain formulas, in 120-digit arithmetic."""

import functools

import mpmath
import numpy as np

from censoro import lifetimes

mp = mpmath.mp.clone()
mp.dps = 120
STEP = mp.mpf(10) ** -25


def _from_tails(lower, upper, in_lower_half):
    return -mp.log1p(-lower()) if in_lower_half else -mp.log(upper())


def _log_normal(t, mu, sigma):
    z = (mp.log(t) - mu) / sigma
    cumulative = _from_tails(lambda: mp.ncdf(z), lambda: mp.ncdf(-z), z < 0)
    return cumulative, mp.npdf(z) / (sigma * t * mp.ncdf(-z))


def _gamma(t, shape, rate):
    x = rate * t
    if x > 1e60:  # The leading terms suffice, and H - x would lose all its digits.
        return x - (shape - 1) * mp.log(x) + mp.loggamma(shape), rate
    cumulative = _from_tails(
        lambda: mp.gammainc(shape, 0, x, regularized=True),
        lambda: mp.gammainc(shape, x, mp.inf, regularized=True),
        x < shape + 30 + 3 * mp.sqrt(shape),
    )
    return cumulative, x**shape / t * mp.exp(cumulative - x) / mp.gamma(shape)


def _log_logistic(t, scale, shape):
    odds = (t / scale) ** shape
    return mp.log1p(odds), shape / t * odds / (1 + odds)


def _gompertz_makeham(t, rate, growth, background):
    grown = mp.expm1(growth * t) / growth if growth else t
    return background * t + rate * grown, background + rate * mp.exp(growth * t)


_HAZARDS = {
    lifetimes.Exponential: lambda t, rate: (rate * t, rate),
    lifetimes.Weibull: lambda t, scale, k: ((t / scale) ** k, k / t * (t / scale) ** k),
    lifetimes.LogNormal: _log_normal,
    lifetimes.LogLogistic: _log_logistic,
    lifetimes.Gamma: _gamma,
    lifetimes.GompertzMakeham: _gompertz_makeham,
    lifetimes.Lomax: lambda t, scale, k: (k * mp.log1p(t / scale), k / (scale + t)),
}
FAMILIES = list(_HAZARDS)


@functools.cache
def hazards(family, parameters, t):
    """The cumulative hazard and the hazard at t."""
    if t == 0:
        return mp.zero, mp.nan
    return _HAZARDS[family](mp.mpf(t), *map(mp.mpf, parameters))


def log_likelihood(family, parameters, row):
    entry, left, right = row
    before, hazard = hazards(family, parameters, left)
    survived = hazards(family, parameters, entry)[0] - before
    if right == left:
        return survived + mp.log(hazard)
    if right == np.inf:
        return survived
    within = hazards(family, parameters, right)[0] - before
    return survived + (mp.log(-mp.expm1(-within)) if within < 1000 else 0)


def derivatives(function, parameters, units):
    """Value, gradient and Hessian by differences, with each parameter measured in its unit."""

    def shifted(*axes):
        point = list(map(mp.mpf, parameters))
        for axis in axes:
            point[axis] += STEP * units[axis]
        return function(tuple(point))

    axes = range(len(parameters))
    value, once = shifted(), [shifted(i) for i in axes]
    gradient = [(once[i] - value) / STEP for i in axes]
    hessian = [
        [(shifted(*sorted((i, j))) - once[i] - once[j] + value) / STEP**2 for j in axes]
        for i in axes
    ]
    return float(value), np.array(gradient, float), np.array(hessian, float)
