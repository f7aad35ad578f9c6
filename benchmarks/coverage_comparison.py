"""How often the 95% limits of a difference between classical groups hold the truth.

    python benchmarks/coverage_comparison.py [replications [design ...]]

The groups have exponential lifetimes of rates 0.6 and 1. With causes, 3 events in 10 are relapses.
A limit that does not exist counts as a miss, but the band is judged where it has limits.
"""

import sys
import warnings
from functools import partial

import numpy as np
from cube_root import seen_at

import censoro as cs

RATES, TIMES, GRID = np.array([0.6, 1.0]), np.array([0.3, 0.8, 1.5]), np.linspace(0.3, 1.5, 9)
HORIZON, RELAPSES = 1.5, 0.3


def right(rng, life, causes=False):
    limit = rng.exponential(3, len(life))
    cause = np.where(rng.random(len(life)) < RELAPSES, "relapse", "death")
    cause = np.where(life <= limit, cause, None) if causes else None
    return cs.SurvivalData.from_events(np.minimum(life, limit), life <= limit, cause=cause)


def random_visits(rng, life):
    return seen_at(rng.exponential(0.4, (len(life), 8)).cumsum(1), life)


def fixed_visits(_, life):
    return seen_at(np.tile(np.arange(1, 9) / 4, (len(life), 1)), life)


DESIGNS = [
    ("Kaplan-Meier", cs.kaplan_meier, partial(right, causes=True), 30),
    ("Kaplan-Meier", cs.kaplan_meier, partial(right, causes=True), 100),
    ("NPMLE, fixed visits", cs.npmle, fixed_visits, 100),
    ("NPMLE, random visits", cs.npmle, random_visits, 100),
    ("Weibull", partial(cs.mle, family=cs.Weibull), right, 30),
]


def held(table, truth):
    """For the truth (..., group) of each group."""
    return ((table["lower"] <= truth @ [1, -1]) & (truth @ [1, -1] <= table["upper"])).to_numpy()


def outcomes(difference, data):
    survival = np.exp(-np.outer(TIMES, RATES))
    yield held(difference.survival(TIMES), survival)
    yield held(difference.restricted_mean(HORIZON), -np.expm1(-RATES * HORIZON) / RATES)
    if data._exact.any():  # the likelihood ratio makes these two slow
        yield held(difference.quantile(0.5), np.log(2) / RATES)
        band = difference.band(GRID).fillna({"lower": -1.0, "upper": 1.0})
        yield [held(band, np.exp(-np.outer(GRID, RATES))).all()]
    if data.causes:
        yield held(difference.incidence(HORIZON, "relapse"), RELAPSES * (1 - survival[-1]))


def main(replications=400, *chosen):
    warnings.simplefilter("ignore", cs.ExtrapolationWarning)
    print("| Estimator | n | S | Restricted mean | Median | Band | Incidence |")
    print("|---" * 7 + "|")
    for number in chosen or range(len(DESIGNS)):
        name, estimator, scheme, n = DESIGNS[number]
        group, found = np.repeat([0, 1], n), []
        for i in range(replications):
            rng = np.random.default_rng([number, i])
            data = scheme(rng, rng.exponential(1 / RATES[group]))
            found.append(list(outcomes(estimator(data, by=group).compare(0, 1), data)))
        shares = (np.mean(column, 0) for column in zip(*found, strict=True))
        cells = [" ".join(f"{share:.3f}" for share in row) for row in shares]
        print(f"| {name} | {n} | {' | '.join(cells + [''] * (5 - len(cells)))} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
