"""How often 95% intervals and bands hold the truth, and how wide they are.

    python benchmarks/coverage_study.py [--prior default|paper] [--design N ...] > results.jsonl

Each line of output is one design under one prior. `--table results.jsonl` prints them as Markdown.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
from coverage_designs import DESIGNS

import censoro as cs

PRIORS = {"default": None, "paper": cs.DirichletPrior(cs.Exponential(dist.Gamma(0.1, 0.1)), 0.1)}
CHAINS = {"num_chains": 1, "num_warmup": 100, "num_samples": 1000, "sweeps": 1}
BATCH = 200


def assess(posterior, design, truth):
    """For each kind of limit, whether it holds the truth, and its width."""
    grid, given = np.linspace(*design.span, 100), design.given
    points = posterior.survival(design.times, given=given)
    tables = {f"t{i}": points.iloc[[i]] for i in range(3)}
    tables["median"] = posterior.quantile(0.5, given=given)
    tables |= {kind: posterior.band(grid, given=given, method=kind) for kind in ("rank", "sup-t")}
    result = {}
    for kind, table in tables.items():
        lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
        result[kind] = (
            ((lower <= truth[kind]) & (truth[kind] <= upper)).all(),
            (upper - lower).mean(),
        )
    return result


def true_values(design):
    truth = {f"t{i}": design.survival(t) for i, t in enumerate(design.times)}
    truth["median"] = design.median()
    return truth | dict.fromkeys(("rank", "sup-t"), design.survival(np.linspace(*design.span, 100)))


def study(number, prior, replications, chains=1):
    design, results = DESIGNS[number], []
    truth, options = true_values(design), CHAINS | {"num_chains": chains}
    for first in range(0, replications, BATCH):
        seeds = [[number, i] for i in range(first, min(first + BATCH, replications))]
        datasets = [design.scheme(design.truth, design.n, seed=seed) for seed in seeds]
        posteriors = cs.fit_batch(datasets, PRIORS[prior], seed=1000 * first + number, **options)
        results += [assess(posterior, design, truth) for posterior in posteriors]
    row = {"design": number, "prior": prior, "replications": replications}
    for kind in truth:
        covered, width = np.transpose([result[kind] for result in results])
        row[kind] = [covered.mean(), round(np.median(width), 4)]
    return row


def print_table(path):
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    for row in sorted(rows, key=lambda row: (row["prior"], row["design"])):
        design = DESIGNS[row["design"]]
        cells = ["{:.3f} ({:.2f})".format(*value) for value in list(row.values())[3:]]
        print(f"| {row['prior']} | {design.name} | {design.n} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prior", choices=PRIORS, nargs="+", default=list(PRIORS))
    parser.add_argument("--design", type=int, nargs="+", default=range(len(DESIGNS)))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    if options.table:
        return print_table(options.table)
    # One short chain is below the bar for publishing a fit, and some samples end before the band.
    warnings.simplefilter("ignore", cs.ConvergenceWarning)
    warnings.simplefilter("ignore", cs.ExtrapolationWarning)
    for prior in options.prior:
        for number in options.design:
            print(
                json.dumps(study(number, prior, options.replications, options.chains)), flush=True
            )


if __name__ == "__main__":
    main()
