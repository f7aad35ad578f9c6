"""The NPMLE beside surpyval's and lifelines', on ten Poisson inspections of mean gap 0.4.

    python benchmarks/npmle.py

Each cell is the least CPU time of a few runs. Every curve's log likelihood is computed here, from
its values at the rows' ends. Memory is the peak that Python traces during censoro's fit.
"""

import time
import tracemalloc
import warnings

import lifelines
import numpy as np
import surpyval
from scipy import stats

import censoro as cs

LIFELINES_MOST, TRUNCATED_PEER_MOST = 1000, 10_000


def by_censoro(data):
    fit = cs.npmle(data)
    assert fit.converged
    return lambda t: fit.bounds(t)["most"].to_numpy()


def by_surpyval(data):
    entry = {"tl": data.entry} if data.entry.any() else {}
    left = np.maximum(data.left, data.entry)
    fit = surpyval.Turnbull.fit(xl=left, xr=data.right, turnbull_estimator="Kaplan-Meier", **entry)
    return lambda t: np.r_[1.0, fit.R][np.searchsorted(fit.x, t, "right")]


def by_lifelines(data):
    fit = lifelines.KaplanMeierFitter().fit_interval_censoring(data.left, data.right)
    bounds = fit.survival_function_
    curve = bounds.min(axis=1).where(bounds.index.isin(data.right), bounds.max(axis=1))
    return lambda t: np.r_[1.0, curve][np.searchsorted(curve.index, t, "right")]


def measure(estimator, data, runs):
    """The CPU seconds of a fit, and its log likelihood."""
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        survival = estimator(data)
        seconds.append(time.process_time() - start)
    closed = np.isfinite(data.right)
    after = np.where(closed, survival(np.where(closed, data.right, 0)), 0.0)
    return min(seconds), np.log(
        (survival(np.maximum(data.left, data.entry)) - after) / survival(data.entry)
    ).sum()


def row(n, late):
    rng = np.random.default_rng(n)
    entry = rng.random(n) * (rng.random(n) < 0.5) * late
    visits = {"gap": stats.expon(scale=0.4), "visits": 10, "entry": entry}
    data = cs.simulate.interval_censored(cs.Exponential(1.0), n, **visits, seed=0)
    runs = 5 if n < 1e5 else 2
    seconds, value = measure(by_censoro, data, runs)
    tracemalloc.start()
    cs.npmle(data)
    cells = [f"{n:,}", "half" if late else "none", f"{seconds:.3f}"]
    cells.append(f"{tracemalloc.get_traced_memory()[1] / n:.0f}")
    tracemalloc.stop()
    for peer, wanted, count in (
        (by_surpyval, not late or n <= TRUNCATED_PEER_MOST, 1 if late else runs),
        (by_lifelines, not late and n <= LIFELINES_MOST, 1),
    ):
        theirs = measure(peer, data, count) if wanted else None
        cells += [f"{theirs[0] / seconds:,.1f}", f"{value - theirs[1]:.1g}"] if theirs else ["", ""]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| n | Late | Seconds | Bytes a row | surpyval | Gain | lifelines | Gain |")
    for n, late in [(10**k, False) for k in (2, 3, 4, 5, 6)] + [(10**k, True) for k in (3, 4, 5)]:
        print(row(n, late), flush=True)
