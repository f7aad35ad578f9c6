"""Exact posterior means and sds of S(t) under an exponential base.

They come from a recursion over cells with positive terms only, and under a Gamma(2, 10) prior on
the rate from quadrature over it. The first two data sets are examples 1 and 2 of Zhou (2004).
"""

from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

import censoro as cs

inf = np.inf

# fmt: off
ROWS = {  # left, right, entry
    "doubly censored": (
        [0.8, 1, 2.7, 3.1, 0, 5.4, 7, 9.2, 12.1],
        [0.8, inf, inf, 3.1, 4, 5.4, inf, 9.2, inf],
        [0, 0, 0, 0, 0, 0, 0, 0, 0],
    ),
    "interval censored": (
        [45, 6, 0, 46, 46, 7, 17, 7, 37, 0],
        [inf, 10, 7, inf, inf, 16, inf, 14, 44, 8],
        [0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
    ),
    "truncated with ties": (
        [1, 2, 2, 1.5, 0, 3, 4.5, 4, 2, 3.5],
        [3, 2, inf, 4, 2, 5, 4.5, inf, 2, 6],
        [0, 0.5, 1, 1.5, 0, 2.5, 3, 2, 1, 3],
    ),
}
# fmt: on


def example(name):
    """One of `ROWS`, or an arm of the cosmesis trial."""
    if name in ROWS:
        left, right, entry = ROWS[name]
        return cs.SurvivalData(left, right, entry=entry)
    table = cs.datasets.load("cosmesis")
    table = table[table["treatment"] == name.removeprefix("cosmesis ")]
    return cs.SurvivalData(table["left"], table["right"])


class Case(NamedTuple):
    name: str
    mass: float
    rate: float | None  # None under the Gamma prior
    times: list
    mean: list
    sd: list
    rate_mean: float | None = None

    @property
    def data(self):
        return example(self.name)

    @property
    def prior(self):
        return cs.DirichletPrior(cs.Exponential(self.rate or dist.Gamma(2.0, 10.0)), self.mass)

    def __str__(self):
        return f"{self.name}, mass {self.mass:g}, {'fixed' if self.rate else 'random'} base"


# fmt: off
CASES = [
    Case("doubly censored", 8.0, 0.12, [0.9, 2, 3.5, 4.5, 6, 10, 15],
        [0.873451261, 0.806917737, 0.640992455, 0.595624822, 0.474053902, 0.277440953, 0.165061543],
        [0.082860894, 0.098616796, 0.119040276, 0.121393548, 0.124688459, 0.11725173, 0.105244604]),
    Case("interval censored", 8.0, 0.3, [3, 7, 9, 15, 30, 40, 50],
        [0.667928916, 0.496842918, 0.357248299, 0.283177247, 0.277176918, 0.230263939, 0.062597752],
        [0.114826003, 0.11827057, 0.123831025, 0.103477988, 0.102853458, 0.103512164, 0.108950295]),
    Case("truncated with ties", 0.1, 0.3, [0.75, 1.75, 2, 3.25, 4.5, 5.5],
        [0.982582087, 0.974013861, 0.171789373, 0.168772751, 0.001999168, 0.001142841],
        [0.089182866, 0.101398405, 0.142395173, 0.140549754, 0.013990802, 0.009303423]),
    Case("truncated with ties", 3.0, 0.3, [0.75, 1.75, 2, 3.25, 4.5, 5.5],
        [0.845611831, 0.724123789, 0.291492956, 0.229230999, 0.056818833, 0.034671585],
        [0.160837517, 0.18711256, 0.152088893, 0.131308908, 0.06644698, 0.047513946]),
    Case("interval censored", 0.1, None, [3, 7, 9, 15, 30, 40, 50],
        [0.938312, 0.831153, 0.559382, 0.500335, 0.497521, 0.438634, 0.310959],
        [0.104379, 0.128985, 0.181991, 0.150111, 0.150218, 0.162687, 0.194621], 0.046038),
    Case("interval censored", 3.0, None, [3, 7, 9, 15, 30, 40, 50],
        [0.919936, 0.799894, 0.621433, 0.514133, 0.452642, 0.386072, 0.278414],
        [0.094334, 0.120039, 0.155414, 0.138001, 0.13997, 0.145376, 0.158195], 0.042182),
    Case("truncated with ties", 0.1, None, [0.75, 1.75, 2, 3.25, 4.5, 5.5],
        [0.985628, 0.978519, 0.173301, 0.170726, 0.002647, 0.00182],
        [0.081276, 0.092633, 0.142791, 0.141235, 0.015591, 0.011715], 0.247882),
    Case("truncated with ties", 3.0, None, [0.75, 1.75, 2, 3.25, 4.5, 5.5],
        [0.836214, 0.716331, 0.285397, 0.227763, 0.059357, 0.039393],
        [0.172339, 0.202651, 0.158596, 0.140799, 0.075636, 0.058932], 0.331689),
    Case("cosmesis RT", 0.1, 0.025, [6, 12, 19.5, 30, 40],
        [0.948418419, 0.79726413, 0.753713893, 0.639806887, 0.497882604],
        [0.03674695, 0.067311, 0.06681113, 0.083280536, 0.105759613]),
    Case("cosmesis RT", 7.0, 0.025, [6, 12, 19.5, 30, 40],
        [0.931167565, 0.79357172, 0.730375807, 0.61629411, 0.488502785],
        [0.039681416, 0.059880975, 0.063362484, 0.074223736, 0.088061812]),
    Case("cosmesis RCT", 0.1, 0.025, [6, 12, 19.5, 30, 40],
        [0.950101698, 0.840479482, 0.502188919, 0.33550114, 0.114372818],
        [0.04287862, 0.059060931, 0.132005416, 0.080854546, 0.064247213]),
    Case("cosmesis RCT", 7.0, 0.025, [6, 12, 19.5, 30, 40],
        [0.93887565, 0.837966052, 0.536893796, 0.351542095, 0.171750837],
        [0.039505593, 0.055770553, 0.10497687, 0.073332199, 0.062909217]),
]
# fmt: on
