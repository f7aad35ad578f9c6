"""The coverage of the NPMLE's 95% cube-root limits, and the level of the test that inverts them.

    python benchmarks/cube_root.py [replications]

Lifetimes are Exp(1). A cell has its figure where S is 0.8, 0.5 and 0.2. A limit that does not exist
counts as a miss. A data set that is refused, for its tied visits, is left out.
"""

import sys
import warnings

import numpy as np

import censoro as cs

TRUTH = np.array([0.8, 0.5, 0.2])
VISITS = {
    "One": lambda rng, n: rng.uniform(0, 3, (n, 1)),
    "Two, apart": lambda rng, n: rng.uniform([0, 0.5], [2, 1], (n, 2)).cumsum(1),
    "Two, close": lambda rng, n: np.sort(rng.uniform(0, 3, (n, 2)), 1),
    "Six, close": lambda rng, n: rng.exponential(0.4, (n, 6)).cumsum(1),
    "Six, tied": lambda rng, n: rng.choice([0.1, 0.3, 0.5], (n, 6)).cumsum(1).round(1),
}


def seen_at(visits, life):
    """The rows of subjects with these visits (subject, visit) and lifetimes."""
    ends = np.pad(visits, [(0, 0), (1, 1)], constant_values=(0, np.inf))
    passed, rows = (visits < life[:, None]).sum(1), np.arange(len(life))
    return cs.SurvivalData(ends[rows, passed], ends[rows, passed + 1])


def outcome(fit, survival):
    """The error of the estimate, whether the limits hold the truth, and whether they warn."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate, _, lower, upper = fit.survival(-np.log(survival), method="cube-root").iloc[0]
    warned = any(one.category is cs.ApproximationWarning for one in caught)
    return estimate - survival, lower <= survival <= upper, warned


def main(replications):
    print("| Visits | n | Bias | Coverage | Warned | Rejected without a warning |")
    print("|---" * 6 + "|")
    for number, (name, visits) in enumerate(VISITS.items()):
        for n in (100, 400, 2000):
            found = []
            for i in range(replications):
                rng = np.random.default_rng([number, n, i])
                fit = cs.npmle(seen_at(visits(rng, n), rng.exponential(1, n)))
                try:
                    found.append([outcome(fit, survival) for survival in TRUTH])
                except cs.ModelError:
                    continue
            error, held, warned = np.transpose(found)
            silent = ((1 - held) * (1 - warned)).mean(1)
            figures = np.nanmean(error, 1), held.mean(1), warned.mean(1), silent
            cells = (" ".join(f"{value:.3f}" for value in row) for row in figures)
            print(f"| {name} | {n} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
