"""How often each test rejects a true hypothesis at the 5% level.

    python benchmarks/levels.py [--design NAME ...] [--test WORD] [--scale 1] > results.jsonl

`--table results.jsonl` prints the output as Markdown. Lifetimes are Exp(1) in every group. A test
that refuses a data set, or warns of it, is left out of that count. With 19 or 199 resamples an
exact test has a level of exactly 5%.
"""

import argparse
import json
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import censoro as cs
from censoro.classical.hypotheses.samples import is_current_status

SIZES = (40, 60)
GROUP = np.repeat([0, 1], SIZES)
N = len(GROUP)


def right(rng, means=(2.0, 2.0), entry=0.0):
    life, limit = entry + rng.exponential(1, N), entry + rng.exponential(np.take(means, GROUP))
    return cs.SurvivalData.from_events(np.minimum(life, limit), life <= limit, entry=entry)


def entries(rng):
    """Half enter at 0, and the rest by 0.5 in the first group and by 1 in the second."""
    return rng.uniform(0, np.take([0.5, 1.0], GROUP)) * (rng.random(N) < 0.5)


def bracketed(rng, gaps, entry=0.0):
    life, visits = entry + rng.exponential(1, N), np.c_[np.zeros(N) + entry, gaps].cumsum(1)
    passed, rows = (visits < life[:, None]).sum(1), np.arange(N)
    ends = np.c_[visits, np.full(N, np.inf)]
    return cs.SurvivalData(ends[rows, passed - 1], ends[rows, passed], entry=entry)


def random_visits(rng, means=(0.4, 0.4), entry=0.0):
    return bracketed(rng, rng.exponential(np.take(means, GROUP)[:, None], (N, 6)), entry)


DESIGNS = {
    "right": right,
    "right-unequal": partial(right, means=(1.0, 4.0)),
    "right-late": lambda rng: right(rng, entry=entries(rng)),
    "fixed": lambda rng: bracketed(rng, rng.choice([0.25, 0.5], (N, 6))),
    "random": random_visits,
    "random-unequal": partial(random_visits, means=(0.3, 0.9)),
    "random-late": lambda rng: random_visits(rng, entry=entries(rng)),
    "status": lambda rng: bracketed(rng, rng.uniform(0, 2, (N, 1))),
}


def logrank(data, _, by=GROUP, **options):
    return cs.logrank_test(data, by, **options)


def permutation(data, seed):
    return cs.logrank_test(data, GROUP, method="permutation", num_resamples=199, seed=seed)


def curves(data, seed, method, one):
    options = {"against": lambda t: np.exp(-t)} if one else {"by": GROUP}
    status = one and method != "logrank" and is_current_status(data)
    relabelled = not one and not data._exact.any()
    if status or relabelled or method in ("kolmogorov", "smirnov"):
        options |= {"num_resamples": 19, "seed": seed}
    return cs.curve_test(data, method=method, **options)


def point(data, _):
    return cs.point_test(data, 1.0, np.exp(-1.0))


TESTS = {
    "Log-rank": logrank,
    "Gehan": partial(logrank, weighting="gehan"),
    "Peto-Prentice": partial(logrank, weighting="peto-prentice"),
    "Fleming-Harrington, gamma 1": partial(logrank, weighting="fleming-harrington", gamma=1),
    "Finkelstein": partial(logrank, weighting="finkelstein"),
    "Log-rank, three groups": partial(logrank, by=np.repeat([0, 1, 2], [40, 30, 30])),
    "Log-rank, score": partial(logrank, method="score"),
    "Log-rank, permutation": permutation,
    **{
        f"{samples}, {method}": partial(curves, method=method, one=one)
        for one, samples in enumerate(["Two samples", "One sample"])
        for method in ["weighted-kaplan-meier", "kolmogorov", "smirnov", "logrank"][: 3 + one]
    },
    "Point": point,
}

# These cells looked liberal with the usual number of replications.
LONGER = {
    ("right-late", "Point"): 3000,
    ("fixed", "One sample, kolmogorov"): 800,
    ("status", "Log-rank, score"): 6000,
}


def replications(design, test):
    """Fewer where each needs many NPMLEs; none for a test that is refused or says nothing new."""
    if (design, test) in LONGER:
        return LONGER[design, test]
    distance, two = test.endswith(("kolmogorov", "smirnov")), test.startswith("Two")
    if design.endswith("late") and "permutation" in test:
        return 0
    if design.startswith("right"):
        return 0 if test in ("Finkelstein", "Log-rank, score") else 600
    if design == "random-late" and (test in ("Gehan", "Log-rank, score") or (distance and two)):
        return 0
    if design == "random-unequal" and test.startswith(("One", "Point")):
        return 0
    if distance:
        return 0 if two and design in ("fixed", "random") else 200
    return 300 if test == "Point" else 400


def measured(design, test, count):
    rejected, refused, began = 0, 0, time.process_time()
    for seed in range(count):
        data = DESIGNS[design](np.random.default_rng([list(DESIGNS).index(design), seed]))
        try:
            rejected += TESTS[test](data, seed).p_value <= 0.05
        except (cs.DataError, cs.ModelError, Warning):
            refused += 1
    counts = {"count": count - refused, "rejected": rejected, "refused": refused}
    return {"design": design, "test": test, **counts, "seconds": time.process_time() - began}


def print_table(path):
    """The percentage rejected and its standard error at 5%; bold beyond two of those."""
    cells = {}
    for row in map(json.loads, path.read_text().splitlines()):
        if count := row["count"]:
            level, error = 100 * row["rejected"] / count, 100 * np.sqrt(0.05 * 0.95 / count)
            mark = "**" * int(abs(level - 5) > 2 * error)
            cells[row["test"], row["design"]] = f"{mark}{level:.1f}{mark} ({error:.1f})"
    print("| Test |", " | ".join(DESIGNS), "|\n|" + "---|" * (len(DESIGNS) + 1))
    for test in TESTS:
        print(f"| {test} |", " | ".join(cells.get((test, one), "-") for one in DESIGNS), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--design", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    parser.add_argument("--test", default="", help="only the tests with this in their names")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the replications")
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    if options.table:
        return print_table(options.table)
    warnings.simplefilter("error")
    # These two warnings are of what the study is to measure.
    warnings.filterwarnings("ignore", "On current-status data")
    warnings.filterwarnings("ignore", ".* is not identified")
    for design in options.design:
        for test in TESTS:
            count = round(options.scale * replications(design, test))
            if count and options.test in test:
                print(json.dumps(measured(design, test, count)), flush=True)


if __name__ == "__main__":
    main()
