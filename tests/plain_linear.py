"""Slow, plain versions of the linear models, for log times y and one covariate z, or several."""

from itertools import combinations, pairwise

import numpy as np
from scipy.stats import norm

TIE = 1e-10


def survival(residuals, event, at):
    """The Kaplan-Meier curve just after `at`."""
    height = 1.0
    for time in {round(r, 9): r for r in residuals[event & (residuals <= at + TIE)]}.values():
        height *= 1 - (event & (abs(residuals - time) < TIE)).sum() / (residuals > time - TIE).sum()
    return height


def masses(residuals, event):
    """Efron's redistribution to the right, with the largest residuals as events."""
    event, mass = event | (residuals > residuals.max() - TIE), np.full(len(event), 1 / len(event))
    for i in np.argsort(residuals):
        if not event[i]:
            later = residuals > residuals[i] + TIE
            mass[later] += mass[i] / later.sum()
            mass[i] = 0.0
    return mass


def equation(b, y, event, z, bandwidth=None):
    """That of Buckley and James, or with a bandwidth that of the M-estimator."""
    residuals = y - b * z
    mass, scores = masses(residuals, event), residuals.copy()

    def log_density(at):
        return np.log(mass @ np.exp(-0.5 * ((at - residuals) / bandwidth) ** 2))

    if bandwidth:
        scores = np.array([log_density(r - 1e-5) - log_density(r + 1e-5) for r in residuals]) / 2e-5
    for i in np.flatnonzero(mass == 0):
        later = residuals > residuals[i] + TIE
        scores[i] = np.average(scores[later], weights=mass[later])
    return scores @ (z - z.mean())


def miller_step(b, y, event, z):
    return np.polyfit(z, y, 1, w=np.sqrt(masses(y - b * z, event)))[0]


def log_likelihood(b, y, event, z, method, bandwidth=None):
    residuals, total = y - b * z, 0.0
    for r, seen in zip(residuals, event, strict=True):
        if not seen:
            total += np.log(survival(residuals, event, r))
        elif method != "partial-mle":
            reach = bandwidth or 1e-8
            fall = survival(residuals, event, r - reach) - survival(residuals, event, r + reach)
            total += np.log(fall / (2 * bandwidth) if bandwidth else fall)
    return total


def trials(ends, z, shifts=(0,)):
    """Each slope at which two ends meet, one between each two of those, and one beyond them."""
    points = [(y, x) for y, x in zip(ends, z, strict=True) if np.isfinite(y)]
    pairs = [(a - b, u - v) for (a, u), (b, v) in combinations(points, 2) if u != v]
    slopes = {round((rise + s) / run, 9): (rise + s) / run for rise, run in pairs for s in shifts}
    slopes = sorted(slopes.values())
    middles = [(a + b) / 2 for a, b in pairwise(slopes)]
    return np.sort([slopes[0] - 1, *slopes, *middles, slopes[-1] + 1])


def npmle(low, high, iterations=2000):
    """By self-consistency: which cells each (low, high] holds, and their middles and masses."""
    low, high = low.round(10), high.round(10)
    low = np.where(low == high, low - TIE / 2, low)
    ends = sorted([(x, "right") for x in high] + [(x, "start") for x in low])
    cells = np.array([(a, b) for (a, s), (b, t) in pairwise(ends) if (s, t) == ("start", "right")])
    holds = (low[:, None] <= cells[:, 0]) & (cells[:, 1] <= high[:, None])
    holds, mass = holds.astype(float), np.full(len(cells), 1 / len(cells))
    for _ in range(iterations):
        mass *= 1 / (holds @ mass) @ holds / len(low)
    return holds, np.array([cell[np.isfinite(cell)].mean() for cell in cells]), mass


def turnbull(low, high, iterations=2000):
    """The log likelihood of intervals (low, high], and each one's mean."""
    holds, middles, mass = npmle(low, high, iterations)
    return np.log(holds @ mass).sum(), holds @ (mass * middles) / (holds @ mass)


def kernel(at, atoms, mass, bandwidth):
    """The kernel density f, and -f'/f and its derivative by finite differences."""
    below, here, above = (
        np.log([mass @ norm.pdf(x + change, atoms, bandwidth) for x in at])
        for change in (-1e-4, 0, 1e-4)
    )
    return np.exp(here), (below - above) / 2e-4, (2 * here - below - above) / 1e-8


def m_estimator_step(b, low, high, z, bandwidth):
    """A step of Fisher scoring for intervals, with z as (row, term)."""
    holds, middles, mass = npmle(low - z @ b, high - z @ b, 20_000)
    _, scores, derivatives = kernel(middles, middles, mass, bandwidth)
    means = holds @ (mass * scores) / (holds @ mass)
    step = np.linalg.lstsq(z - z.mean(0), means, rcond=None)[0]
    return step / max(mass @ derivatives, mass @ scores**2)


def covariance(b, y, event, z, method, variance, bandwidth=None):
    """The closed forms, with z as (row, term)."""
    residuals, centred = y - z @ b, z - z.mean(0)
    mass = masses(residuals, event)
    spread = mass @ residuals**2 - (mass @ residuals) ** 2
    if variance == "kaplan-meier":
        count = len(y) if method == "miller" else event.sum() - 1 - len(b)
        terms = sum(m * np.outer(row, row) for m, row in zip(mass, z - mass @ z, strict=True))
        return spread * np.linalg.inv(terms) / count

    height = np.array([survival(residuals, event, r) for r in residuals])
    if method == "buckley-james":
        if height.min() > 0:
            q, t = norm.ppf(1 - height[event]), residuals[event]
            spread = (((t * q).mean() - t.mean() * q.mean()) / q.var()) ** 2
        means = residuals.copy()
        for i in np.flatnonzero(mass == 0):
            means[i] = np.average(residuals, weights=mass * (residuals > residuals[i] + TIE))
        scores = (means - means.mean()) / spread
    else:
        widths = {"m-estimator": bandwidth, "smoothed-mle": bandwidth and bandwidth / 3**0.5}
        width = widths.get(method, spread**0.5 / event.sum() ** 0.2)
        atoms = np.unique(residuals[event].round(9))
        falls = -np.diff([1, *(survival(residuals, event, a + 1e-9) for a in atoms)])
        scores = np.zeros(len(y))
        scores[~event] = norm.pdf(residuals[~event, None], atoms, width) @ falls / height[~event]
        if method in widths:
            scores[event] = kernel(residuals[event], atoms, falls, width)[1]
    return np.linalg.inv(
        sum(s**2 * np.outer(row, row) for s, row in zip(scores, centred, strict=True))
    )
