"""The designs of the coverage study: a truth, an observation scheme, and the times to look at.

The Weibull designs are those of Tao's dissertation, chapters 4 to 6.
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


class Design(NamedTuple):
    name: str
    n: int
    truth: cs.Lifetime
    scheme: Callable
    times: tuple  # of the pointwise intervals
    span: tuple  # of the band
    given: float = 0.0

    def survival(self, t):
        with jax.enable_x64(True):
            return np.asarray(self.truth.survival(t) / self.truth.survival(self.given))

    def median(self):
        return optimize.brentq(lambda t: self.survival(t) - 0.5, self.given, 10)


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
    # On either side of the default prior's change of form.
    Design("Doubly censored", 100, cs.Weibull(1.0, 1.0), windowed, *WEIBULLS[1.0]),
    Design("Partly interval", 100, cs.Weibull(1.0, 1.0), partly, *WEIBULLS[1.0]),
]
