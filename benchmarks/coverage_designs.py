"""The designs of the coverage study: a truth, an observation scheme, and the times to look at.

The small Weibull designs are those of Tao's dissertation, chapters 4 to 6. In the cohorts, time is
in months and most subjects are censored.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import censoro as cs


@dataclass(frozen=True)
class Bimodal(cs.Lifetime):
    """An equal mixture of two Weibulls, with modes near 0.35 and 1.6."""

    def log_survival(self, t):
        return jnp.logaddexp(-((t / 0.4) ** 3), -((t / 1.6) ** 6)) - jnp.log(2)


@dataclass(frozen=True)
class Cure(cs.Lifetime):
    """Three in ten never have the event. The rest are Weibull."""

    def log_survival(self, t):
        return jnp.log(0.3 + 0.7 * jnp.exp(-((t / 0.7) ** 1.5)))


@dataclass(frozen=True)
class Susceptible(cs.Lifetime):
    """Only a `share` ever have the event, most of them within two months."""

    share: float

    def log_survival(self, t):
        return jnp.log1p(self.share * jnp.expm1(-(t**1.5)))


class Design(NamedTuple):
    name: str
    n: int
    truth: cs.Lifetime
    scheme: Callable
    times: tuple  # of the pointwise intervals
    span: tuple  # of the band
    given: float = 0.0
    probability: float = 0.5  # of the quantile: the median, if the data reach it

    def survival(self, t):
        with jax.enable_x64(True):
            return np.asarray(self.truth.survival(t) / self.truth.survival(self.given))

    def quantile(self):
        return optimize.brentq(lambda t: 1 - self.survival(t) - self.probability, self.given, 100)


right = partial(cs.simulate.right_censored, censoring=stats.uniform(0, 2))
inspected = partial(cs.simulate.interval_censored, gap=stats.expon(scale=0.4), visits=10)
late = partial(inspected, entry=stats.uniform(0, 0.6))
windowed = partial(
    cs.simulate.doubly_censored, start=stats.uniform(0, 0.6), length=stats.uniform(0, 2)
)
partly = partial(inspected, visits=4, exact=0.35)

WEIBULLS = {
    1.0: ((0.2, 0.6, 1.0), (0.15, 1.9)),
    2.0: ((0.3, 0.8, 1.2), (0.4, 1.5)),
    0.5: ((0.01, 0.5, 1.0), (0.03, 2.0)),
}
DESIGNS = [
    Design(f"{kind}, shape {shape:g}", n, cs.Weibull(1.0, shape), scheme, *times)
    for kind, scheme in (("Right", right), ("Interval", inspected))
    for shape, times in WEIBULLS.items()
    for n in (50, 100)
] + [
    Design("Interval, bimodal", 100, Bimodal(), inspected, (0.3, 0.8, 1.5), (0.25, 1.65)),
    Design("Interval, cure", 100, Cure(), inspected, (0.3, 0.8, 2.0), (0.25, 2.5)),
    # Few have entered at the very start, so the curve is conditional on reaching 0.2.
    Design(
        "Interval, truncated", 100, cs.Weibull(1.0, 2.0), late, (0.4, 0.8, 1.2), (0.45, 1.5), 0.2
    ),
    # Some events are exact, and others in wide intervals.
    Design("Doubly censored", 100, cs.Weibull(1.0, 1.0), windowed, *WEIBULLS[1.0]),
    Design("Partly interval", 100, cs.Weibull(1.0, 1.0), partly, *WEIBULLS[1.0]),
]


def followed(truth, n, seed, censoring, width, entry=0.0):
    """Follow subjects for the duration `censoring`, with a look every `width`; always, if 0."""
    rng = np.random.default_rng(seed)
    whole = cs.simulate.right_censored(truth, n, 1e3, entry=entry, seed=rng)
    entry, event = whole.entry, whole.left - whole.entry
    end = censoring.rvs(n, random_state=rng) if hasattr(censoring, "rvs") else np.full(n, censoring)
    before = event
    if width:
        period = np.ceil(event / width)
        before, event = (period - 1) * width, period * width
        end = np.floor(end / width + 1e-9) * width
    seen = event <= end
    left, right = np.where(seen, before, end), np.where(seen, event, np.inf)
    return cs.SurvivalData(entry + left, entry + right, entry=entry)


SEEN = {"exact": 0.0, "days": 1 / 30, "months": 1.0}
STAGGERED, FIVE_PERCENT = stats.uniform(0, 12), cs.Exponential(-np.log(0.95) / 24)
_COHORTS = [
    # The name, subjects, truth, censoring, pointwise times, the band's span, and the quantile.
    ("25% susceptible", 400, Susceptible(0.25), STAGGERED, (1, 2, 6), (0.3, 10), 0.15),
    ("5% susceptible", 1000, Susceptible(0.05), STAGGERED, (1, 2, 6), (0.4, 10), 0.025),
    ("5% risk", 1000, FIVE_PERCENT, 24.0, (6, 12, 21), (3, 24), 0.025),
    ("Rising hazard", 300, cs.Weibull(23.5, 3.0), stats.uniform(0, 24), (10, 14, 18), (8, 21), 0.2),
    (
        "Falling hazard",
        300,
        cs.Weibull(210, 0.5),
        stats.uniform(0, 24),
        (1, 6, 15),
        (0.5, 21),
        0.15,
    ),
    ("5% risk", 10_000, FIVE_PERCENT, 24.0, (6, 12, 21), (1, 24), 0.025),
]
COHORTS = [
    Design(
        f"{name}, {seen}",
        n,
        truth,
        partial(followed, censoring=censoring, width=width),
        times,
        span,
        probability=probability,
    )
    for name, n, truth, censoring, times, span, probability in _COHORTS
    for seen, width in SEEN.items()
] + [
    Design(
        "Late entry, days",
        400,
        cs.GompertzMakeham(0.004, 0.1, 0.01),
        partial(followed, censoring=STAGGERED, width=SEEN["days"], entry=stats.uniform(0, 24)),
        (10, 18, 26),
        (7, 30),
        given=3.0,
        probability=0.3,
    )
]
