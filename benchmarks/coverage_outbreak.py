"""How often the default 95% intervals hold the truth, for a delay seen during a growing outbreak.

    python benchmarks/coverage_outbreak.py [--design N ...] [--replications 300] > results.jsonl

Origins grow exponentially up to the cutoff. Origins and ends are recorded by the day, and only
cases that have ended are seen. The quantities are the duration's S at three times and its median.
Each is taken given T <= the design's `before`, and given T <= the longest duration that could have
been seen, which is what the fit prints. The naive analysis leaves the cutoff out: it is the
empirical distribution of the differences between the days, each spread evenly over a day.

Each line of output is one replication. `--table results.jsonl` prints them as Markdown.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import censoro as cs


class Design(NamedTuple):
    name: str
    cases: int
    growth: float  # a day
    cutoff: int
    delay: Any
    times: tuple[float, float, float]
    before: float


DESIGNS = [
    Design("Lognormal", 300, 0.15, 40, stats.lognorm(0.5, scale=5.5), (3, 6, 10), 14),
    Design("Log-logistic, fast growth", 300, 0.2, 30, stats.fisk(3, scale=4), (2, 4, 8), 12),
    Design("Gamma, slow growth", 100, 0.1, 50, stats.gamma(3, scale=3), (4, 8, 15), 21),
]
CHAINS = {"num_chains": 1, "num_warmup": 150, "num_samples": 1000, "sweeps": 1}
COLUMNS = "estimate", "sd", "lower", "upper", "truth", "naive"


class Growth(stats.rv_continuous):
    """A density on (0, 1) in proportion to exp(rate x)."""

    def _cdf(self, x, rate):
        return np.expm1(rate * x) / np.expm1(rate)

    def _ppf(self, p, rate):
        return np.log1p(p * np.expm1(rate)) / rate


def outbreak(design, seed):
    origin = Growth(a=0, b=1)(design.growth * design.cutoff, scale=design.cutoff)
    return cs.simulate.outbreak(origin, design.delay, design.cases, design.cutoff, seed=seed)


def truth(design, before):
    total = design.delay.cdf(before)
    return np.r_[1 - design.delay.cdf(design.times) / total, design.delay.ppf(total / 2)]


def naive(design, data, before):
    counts = np.bincount(np.rint(data.end_right - data.origin_right).astype(int))
    days, risk = np.r_[0, np.arange(len(counts)) + 0.5], np.r_[0, counts.cumsum()]
    risk = risk / np.interp(before, days, risk)
    return np.r_[1 - np.interp(design.times, days, risk), np.interp(0.5, risk, days)]


def replicate(number, seed):
    design = DESIGNS[number]
    data = outbreak(design, [number, seed])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        duration, parts = cs.fit(data, seed=seed, **CHAINS).duration, []
        for before in (design.before, duration.data.cutoff.max()):
            found = np.r_[
                duration.survival(design.times, before=before),
                duration.quantile(0.5, before=before),
            ]
            parts.append(np.c_[found, truth(design, before), naive(design, data, before)])
    # One short chain is below the bar for publishing a fit.
    warned = {one.category.__name__ for one in caught} - {"ConvergenceWarning"}
    row = dict(zip(COLUMNS, np.concatenate(parts).T.tolist(), strict=True))
    return {"design": number, **row, "warned": sorted(warned)}


def print_table(path):
    rows = list(map(json.loads, path.read_text().splitlines()))
    print("| Design | Runs | Warned | Quantity | Truth | Coverage | Bias | Sd | Naive bias |")
    for number in sorted({row["design"] for row in rows}):
        design, own = DESIGNS[number], [row for row in rows if row["design"] == number]
        estimate, sd, lower, upper, true, plain = (
            np.array([row[name] for row in own]) for name in COLUMNS
        )
        warned = sum(bool(row["warned"]) for row in own)
        columns = true, (lower <= true) & (true <= upper), estimate - true, sd, plain - true
        names = [
            f"{name}, T <= {before}"
            for before in (design.before, "longest")
            for name in (*(f"S({time})" for time in design.times), "median")
        ]
        for name, *figures in zip(names, *(x.mean(0) for x in columns), strict=True):
            cells = design.name, len(own), warned, name, *(f"{x:.3f}" for x in figures)
            print("|", " | ".join(map(str, cells)), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--design", type=int, nargs="+", default=range(len(DESIGNS)))
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first replication's seed")
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    if options.table:
        return print_table(options.table)
    for number in options.design:
        for seed in range(options.first, options.first + options.replications):
            print(json.dumps(replicate(number, seed)), flush=True)


if __name__ == "__main__":
    main()
