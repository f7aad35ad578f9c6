"""Parametric regression written out slowly, in SciPy's distributions and finite differences."""

import numpy as np
from scipy import stats

import censoro as cs


def _scipy(law, *shapes, scale):
    return lambda t: (law.sf(t, *shapes, scale=scale), law.pdf(t, *shapes, scale=scale))


def _makeham(rate, growth, background):
    def curve(t):
        aged = np.expm1(growth * t) / growth if growth else t
        survival = np.exp(-background * t - rate * aged)
        return survival, survival * (background + rate * np.exp(growth * t))

    return curve


# From a family's parameters to a function that gives S(t) and the density.
CURVES = {
    cs.Exponential: lambda rate: _scipy(stats.expon, scale=1 / rate),
    cs.Weibull: lambda scale, shape: _scipy(stats.weibull_min, shape, scale=scale),
    cs.LogNormal: lambda mu, sigma: _scipy(stats.lognorm, sigma, scale=np.exp(mu)),
    cs.LogLogistic: lambda scale, shape: _scipy(stats.fisk, shape, scale=scale),
    cs.Gamma: lambda shape, rate: _scipy(stats.gamma, shape, scale=1 / rate),
    cs.GompertzMakeham: _makeham,
    cs.Lomax: lambda scale, shape: _scipy(stats.lomax, shape, scale=scale),
}


def curve(family, values, t, model="aft", effect=0.0):
    """S(t) and the density."""
    ratio = np.exp(effect)
    with np.errstate(all="ignore"):
        survival, density = CURVES[family](*values)(t / ratio if model == "aft" else t)
        if model == "aft":
            return survival, density / ratio
        if model == "ph":
            return survival**ratio, ratio * survival ** (ratio - 1) * density
        total = survival + ratio * (1 - survival)
        return survival / total, ratio * density / total**2


def log_likelihood(family, values, data, model="aft", effect=0.0):
    times = np.array([data.entry, np.maximum(data.left, data.entry), data.right])
    (entered, left, right), (_, density, _) = curve(family, values, times, model, effect)
    inside = left - np.where(np.isinf(data.right), 0.0, right)
    return data.weights @ np.log(np.where(data.left == data.right, density, inside) / entered)


def slopes(function, x, steps):
    """The derivatives of a function's values, with the parameters on the last axis."""
    columns = [
        8 * (function(x + h) - function(x - h)) - function(x + 2 * h) + function(x - 2 * h)
        for h in np.diag(steps)
    ]
    return np.stack(columns, axis=-1) / (12 * np.asarray(steps))


def score_and_information(function, x, steps):
    return slopes(function, x, steps), -slopes(lambda y: slopes(function, y, steps), x, steps)


def mixed_rows(times, rng, late=True):
    """Weighted rows of every kind for those event times that come after their entry."""
    count, typical = len(times), np.median(times)
    entry = rng.uniform(0, typical, count) * (rng.random(count) < 0.5 * late)
    first = entry + typical * rng.exponential(1.0, count)
    second = first + typical * rng.exponential(1.5, count)
    left = np.select([times <= first, times <= second], [0.0, first], second)
    right = np.select([times <= first, times <= second], [first, second], np.inf)
    exact, seen = (rng.random(count) < 0.4) & (times <= second), times > entry
    left, right = np.where(exact, times, left), np.where(exact, times, right)
    weights = rng.integers(1, 4, seen.sum())
    return cs.SurvivalData(left[seen], right[seen], entry=entry[seen], weights=weights), seen
