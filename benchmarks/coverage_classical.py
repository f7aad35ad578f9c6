"""How often the classical 95% limits hold the truth, on the data sets of coverage_study.py.

    python benchmarks/coverage_classical.py [--design N ...] > results.jsonl

`--table results.jsonl` prints the output as Markdown. A limit that does not exist counts as a miss.
"""

import argparse
import json
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from coverage_designs import DESIGNS, WEIBULLS, Design, inspected, right
from scipy import stats

import censoro as cs

status = partial(cs.simulate.current_status, inspection=stats.uniform(0, 2))
ALL = DESIGNS + [
    Design("Current status", n, cs.Weibull(1.0, 1.0), status, *WEIBULLS[1.0]) for n in (100, 1000)
]
ALL += [Design("Interval, shape 2", 2500, cs.Weibull(1.0, 2.0), inspected, *WEIBULLS[2.0])]
ESTIMATORS = ["nonparametric", "weibull"]
RESAMPLES, BOOTSTRAPPED = 200, {1, 7, 17}


def tables(data, design, number, replication, estimators):
    """Each method's limits, by the quantity and the method."""
    times, given, grid = design.times, design.given, np.linspace(*design.span, 100)
    if "weibull" in estimators:
        yield "points", "weibull", cs.mle(data, cs.Weibull).survival(times, given=given)
    if "nonparametric" not in estimators:
        return
    if design.scheme is right:
        fit, points = cs.kaplan_meier(data), ["log-log", "log", "plain", "arcsine"]
        points += ["thomas-grunkemeier"]
        for method in ("log-log", "strawderman-parzen-wells", "thomas-grunkemeier", "hutson"):
            yield "median", method, fit.quantile(method=method)
        for method in ("equal-precision", "hall-wellner"):
            band = fit.band(grid, method=method)  # it says nothing where the estimate is 0 or 1
            yield "band", method, band.fillna({"lower": 0.0, "upper": 1.0})
    else:
        fit, points = cs.npmle(data), ["likelihood-ratio", "log-log", "wald-2"]
        points += ["wald-1"] * (not given) + ["cube-root"] * (design.scheme is status)
        points = points[1:3] if design.n > 2000 else points
    for method in points:
        yield "points", method, fit.survival(times, given=given, method=method)
    if number in BOOTSTRAPPED and replication % 4 == 0:
        yield "points", "bootstrap", fit.bootstrap(RESAMPLES, replication).survival(times)


def study(number, replications, estimators):
    design, found = ALL[number], defaultdict(list)
    truth = {
        "points": design.survival(np.array(design.times)),
        "median": design.quantile(),
        "band": design.survival(np.linspace(*design.span, 100)),
    }
    for i in range(replications):
        data = design.scheme(design.truth, design.n, seed=[number, i])
        for kind, method, table in tables(data, design, number, i, estimators):
            held = ((table["lower"] <= truth[kind]) & (truth[kind] <= table["upper"])).to_numpy()
            found[kind, method].append(held if kind == "points" else [held.all()])
    for (kind, method), held in found.items():
        yield {"design": number, "kind": kind, "method": method, "held": list(np.mean(held, 0))}


def print_tables(path):
    rows = pd.DataFrame(map(json.loads, path.read_text().splitlines()))
    rows["held"] = [" ".join(f"{share:.3f}" for share in held) for held in rows["held"]]
    rows["limit"] = [ALL[number].scheme is right for number in rows["design"]]
    for _, part in rows.groupby(["limit", rows["kind"] != "points"]):
        part = part.assign(column=part["method"] + (" " + part["kind"]).replace(" points", ""))
        table = part.pivot(index="design", columns="column", values="held")[part["column"].unique()]
        print(f"\n| Design | n | {' | '.join(table)} |\n|{'---|' * (2 + table.shape[1])}")
        for number, cells in table.fillna("").iterrows():
            print(f"| {ALL[number].name} | {ALL[number].n} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--design", type=int, nargs="+", default=range(len(ALL)))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--estimator", choices=ESTIMATORS, nargs="+", default=ESTIMATORS)
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    if options.table:
        return print_tables(options.table)
    warnings.simplefilter("ignore", cs.ExtrapolationWarning)
    warnings.simplefilter("ignore", cs.ApproximationWarning)
    for number in options.design:
        for row in study(number, options.replications, options.estimator):
            print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
