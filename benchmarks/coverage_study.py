"""How often 95% intervals and bands hold the truth, and how wide they are.

    python benchmarks/coverage_study.py [--prior default|grid|paper] [--design N ...] > out.jsonl

Each line of output is one design under one prior. `--table out.jsonl` prints them as Markdown.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
from coverage_designs import COHORTS, DESIGNS

import censoro as cs
from censoro.results.checks import influence

ALL = DESIGNS + COHORTS
PRIORS = {
    "default": None,
    "grid": cs.DirichletPrior(grid=100),
    "paper": cs.DirichletPrior(cs.Exponential(dist.Gamma(0.1, 0.1)), 0.1),
}
CHAINS = {"num_chains": 1, "num_warmup": 100, "num_samples": 1000, "sweeps": 1}
# The cohorts' draws are nearly independent, and each takes longer.
COHORT_CHAINS = CHAINS | {"num_warmup": 50, "num_samples": 600}
LIMITS = ("t0", "t1", "t2", "quantile", "rank", "sup-t")
BATCH = 200


def assess(posterior, design, truth):
    """For each kind of limit, whether it holds the truth, and its width."""
    grid, given = np.linspace(*design.span, 100), design.given
    points = posterior.survival(design.times, given=given)
    tables = {f"t{i}": points.iloc[[i]] for i in range(3)}
    tables["quantile"] = posterior.quantile(design.probability, given=given)
    tables |= {kind: posterior.band(grid, given=given, method=kind) for kind in ("rank", "sup-t")}
    result = {}
    for kind, table in tables.items():
        lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
        result[kind] = (
            ((lower <= truth[kind]) & (truth[kind] <= upper)).all(),
            (upper - lower).mean(),
        )
    result["error"] = points["estimate"].to_numpy() - [truth[f"t{i}"] for i in range(3)]
    return result | {"sd": points["sd"].to_numpy(), "shift": posterior._prior_shift.size}


def true_values(design):
    truth = {f"t{i}": design.survival(t) for i, t in enumerate(design.times)}
    truth["quantile"] = design.quantile()
    return truth | dict.fromkeys(("rank", "sup-t"), design.survival(np.linspace(*design.span, 100)))


def study(number, prior, replications, chains=1):
    design, results = ALL[number], []
    truth = true_values(design)
    options = (CHAINS if number < len(DESIGNS) else COHORT_CHAINS) | {"num_chains": chains}
    for first in range(0, replications, BATCH):
        seeds = [[number, i] for i in range(first, min(first + BATCH, replications))]
        datasets = [design.scheme(design.truth, design.n, seed=seed) for seed in seeds]
        posteriors = cs.fit_batch(datasets, PRIORS[prior], seed=1000 * first + number, **options)
        results += [assess(posterior, design, truth) for posterior in posteriors]
    found = {kind: np.array([result[kind] for result in results]) for kind in results[0]}
    row = {"design": number, "prior": prior, "replications": replications}
    row |= {kind: [found[kind][:, 0].mean(), np.median(found[kind][:, 1])] for kind in LIMITS}
    row["bias"] = list(found["error"].mean(0) / found["sd"].mean(0))
    return row | {"shifts": sorted(found["shift"][found["shift"] > 0.8].round(3))}


def print_table(path):
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    for row in sorted(rows, key=lambda row: (row["prior"], row["design"])):
        design = ALL[row["design"]]
        cells = ["{:.3f} ({:#.2g})".format(*row[kind]) for kind in LIMITS]
        warned = np.sum(np.array(row["shifts"]) > influence.LARGEST_SHIFT)
        cells += [f"{max(row['bias'], key=abs):.2f}", f"{warned / row['replications']:.1%}"]
        print(f"| {row['prior']} | {design.name} | {design.n:,} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prior", choices=PRIORS, nargs="+", default=["default", "grid"])
    parser.add_argument("--design", type=int, nargs="+", default=range(len(ALL)))
    parser.add_argument("--replications", type=int, default=300, help="a third at n = 10,000")
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    if options.table:
        return print_table(options.table)
    # One short chain is below the bar for publishing a fit, and some samples end before the band.
    for category in (cs.ConvergenceWarning, cs.ExtrapolationWarning, cs.PriorWarning):
        warnings.simplefilter("ignore", category)
    for prior in options.prior:
        for number in options.design:
            replications = options.replications // (3 if ALL[number].n >= 10_000 else 1)
            print(json.dumps(study(number, prior, replications, options.chains)), flush=True)


if __name__ == "__main__":
    main()
