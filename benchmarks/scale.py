"""Convergence, time and peak memory of `fit` on large data, each in a process of its own.

    python benchmarks/scale.py ROWS [--grid 100] [--design inspection ...] [--late no yes]

`--samples` sets the draws of each chain. `--sweeps-only` times a sweep instead.
"""

import argparse
import itertools
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

DESIGNS = ("inspection", "current-status", "right-censored")


def cohort(design, rows, late):
    """Exp(1) lifetimes. If `late`, half of the subjects enter at Uniform(0, 1)."""
    import censoro as cs

    rng = np.random.default_rng(0)
    entry = late * rng.random(rows) * rng.integers(0, 2, rows)
    event, end = entry + rng.exponential(1, rows), entry + rng.uniform(0, 2, rows)
    if design == "right-censored":
        return cs.SurvivalData.from_events(np.minimum(event, end), event <= end, entry=entry)
    if design == "current-status":
        return cs.SurvivalData.from_current_status(end, event <= end, entry=entry)
    left, right, visit = entry, np.full(rows, np.inf), entry
    for _ in range(10):
        visit = visit + rng.exponential(0.4, rows)
        left, right = (
            np.where(visit < event, visit, left),
            np.where(visit < event, right, np.minimum(right, visit)),
        )
    return cs.SurvivalData(left, right, entry=entry)


def measure(design, late, options):
    import censoro as cs

    warnings.simplefilter("ignore", UserWarning)  # the table shows whether a fit converged
    data, prior = cohort(design, options.rows, late == "yes"), cs.DirichletPrior(grid=options.grid)
    start = time.process_time()
    if options.sweeps_only:
        seconds = []
        for draws in (50, 350) * 3:
            start = time.process_time()
            cs.fit(data, prior, seed=0, num_warmup=0, num_samples=draws, num_chains=1, sweeps=1)
            seconds.append(time.process_time() - start)
        return f"{(min(seconds[1::2]) - min(seconds[::2])) / 0.3:.2f} ms"
    posterior = cs.fit(data, prior, seed=0, num_samples=options.samples)
    seconds, table = time.process_time() - start, posterior.diagnostics
    curve = posterior.survival([0.25, 0.5, 1.0, 1.5])
    error = ((curve["estimate"] - np.exp(-curve.index)) / curve["sd"]).abs().max()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
    return f"{table['r_hat'].max():.4f} | {ess:,.0f} | {error:.1f} | {seconds:,.0f} | {peak:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int)
    parser.add_argument("--grid", type=int)
    parser.add_argument("--design", choices=DESIGNS, nargs="+", default=DESIGNS)
    parser.add_argument("--late", choices=["no", "yes"], nargs="+", default=["no", "yes"])
    parser.add_argument("--samples", type=int)
    parser.add_argument("--sweeps-only", action="store_true")
    options = parser.parse_args()
    print("| Rows | Design | Late | R-hat | ESS | Largest error in sd | CPU seconds | GB |")
    for design, late in itertools.product(options.design, options.late):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures = pool.submit(measure, design, late, options).result()
        print(f"| {options.rows:,} | {design} | {late} | {figures} |", flush=True)
