"""How often the 95% intervals of `regress`, at its default priors, hold the truth.

    python benchmarks/coverage_regression.py [--model ph po aft] [--design N ...] > results.jsonl

Each line of output is one design under one model. `--table results.jsonl` prints them as Markdown.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import jax
import numpy as np
from coverage_designs import SEEN, Bimodal, Design, Susceptible, followed, inspected, right
from scipy import stats

import censoro as cs
from censoro.results.checks import influence

WRAPPERS = {
    "ph": cs.ProportionalHazards,
    "po": cs.ProportionalOdds,
    "aft": cs.AcceleratedFailureTime,
}
by_day = partial(followed, censoring=stats.uniform(0, 12), width=SEEN["days"])
DESIGNS = [
    Design("Bimodal, interval", 150, Bimodal(), inspected, (0.3, 0.8, 1.2), ()),
    Design("Bimodal, right", 150, Bimodal(), right, (0.3, 0.8, 1.2), ()),
    Design("8% susceptible, days", 600, Susceptible(0.08), by_day, (1, 2, 6), ()),
]
COEFFICIENTS = {"arm": 0.7, "score": -0.4}
NEW = {"arm": np.array([-0.5, 0.5]), "score": np.array([0.0, 0.0])}
CHAINS = {"num_chains": 1, "num_warmup": 150, "num_samples": 400, "sweeps": 1}


def effects(table):
    return sum(value * table[name] for name, value in COEFFICIENTS.items())


def replicate(design, model, seed):
    """Whether each coefficient and each arm's S is held; their errors and sds; and the shift."""
    rng = np.random.default_rng([*seed, 1])
    table = {"arm": np.arange(design.n) % 2 - 0.5, "score": rng.normal(size=design.n)}
    data = design.scheme(WRAPPERS[model](design.truth, effects(table)), design.n, seed=seed)
    fit = cs.regress(data, table, "arm + score", model=model, seed=seed[1], **CHAINS)
    with jax.enable_x64(True):
        lifetime = WRAPPERS[model](design.truth, effects(NEW)[:, None])
        truth = np.r_[
            list(COEFFICIENTS.values()), np.ravel(lifetime.survival(np.array(design.times, float)))
        ]
    found = np.r_[fit.coefficients, fit.predict(NEW).survival(design.times)]
    estimate, sd, lower, upper = found.T
    return (lower <= truth) & (truth <= upper), estimate - truth, sd, fit._prior_shift.size


def study(number, model, replications):
    results = (replicate(DESIGNS[number], model, [number, i]) for i in range(replications))
    held, error, sd, shifts = map(np.array, zip(*results, strict=True))
    return {
        "design": number,
        "model": model,
        "replications": replications,
        "held": list(held.mean(0)),
        "bias": list(error.mean(0) / sd.mean(0)),
        "shifts": sorted(shifts[shifts > 0.8].round(3)),
    }


def print_table(path):
    for row in map(json.loads, path.read_text().splitlines()):
        design, held = DESIGNS[row["design"]], [f"{share:.3f}" for share in row["held"]]
        warned = np.sum(np.array(row["shifts"]) > influence.LARGEST_SHIFT)
        cells = [
            design.name,
            design.n,
            row["model"],
            *map(" ".join, (held[:2], held[2:5], held[5:])),
        ]
        print("|", " | ".join(map(str, cells)), f"| {warned / row['replications']:.1%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=WRAPPERS, nargs="+", default=list(WRAPPERS))
    parser.add_argument("--design", type=int, nargs="+", default=range(len(DESIGNS)))
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    if options.table:
        return print_table(options.table)
    # One short chain is below the bar for publishing a fit.
    for category in (cs.ConvergenceWarning, cs.ExtrapolationWarning, cs.PriorWarning):
        warnings.simplefilter("ignore", category)
    for number in options.design:
        for model in options.model:
            print(json.dumps(study(number, model, options.replications)), flush=True)


if __name__ == "__main__":
    main()
