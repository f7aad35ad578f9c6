"""`cs.cox` with five covariates: its speed beside peers, or the coverage of its intervals.

    python benchmarks/cox.py speed|coverage

Times are CPU times, standard errors included: of a second run, unless the first takes 10 s.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import censoro as cs

EFFECTS = np.array([0.5, -0.5, 0.25, 0.0, 1.0])
FORMULA = "a + b + c + d + e"


def cohort(seed, n, kind, model="ph", late=False):
    """Right-censored rows, one inspection each, or ten Poisson visits of mean gap 0.4."""
    rng = np.random.default_rng(seed)
    x = np.c_[rng.normal(size=(4 * n, 4)), rng.integers(0, 2, 4 * n)]
    unit, entry = rng.exponential(size=4 * n), late * rng.random(4 * n) * rng.integers(0, 2, 4 * n)
    event = (unit if model == "ph" else np.expm1(unit)) / np.exp(x @ EFFECTS)
    x, entry, event = (column[event > entry][:n] for column in (x, entry, event))
    table, end = pd.DataFrame(x, columns=list("abcde")), entry + rng.uniform(0, 2, n)
    if kind == "right":
        return cs.SurvivalData.from_events(np.minimum(event, end), event <= end, entry=entry), table
    if kind == "status":
        return cs.SurvivalData.from_current_status(end, event <= end, entry=entry), table
    gaps = np.c_[entry, rng.exponential(0.4, (n, 10)), np.full(n, np.inf)]
    last = (gaps.cumsum(1) < event[:, None]).sum(1)
    return cs.SurvivalData(*gaps.cumsum(1)[np.arange(n), [last - 1, last]], entry=entry), table


def ours(data, table):
    return cs.cox(data, table, FORMULA).log_likelihood


def by_lifelines(data, table):
    import lifelines

    frame = table.assign(time=data.left, event=np.isfinite(data.right))
    return lifelines.CoxPHFitter().fit(frame, "time", "event").log_likelihood_


def by_surpyval(data, table):
    import surpyval

    codes = np.select([np.isinf(data.right), data.left == 0], [1, -1], 2)
    ends = np.c_[np.where(codes == -1, data.right, data.left), data.right]
    ends[codes == 1, 1] = data.left[codes == 1]
    fit = surpyval.IntervalCoxPH.fit(ends, table.to_numpy(), codes)
    fit.standard_errors()
    return fit.log_likelihood


def timed(estimator, *arguments):
    seconds = []
    for _ in range(2):
        start = time.process_time()
        value = estimator(*arguments)
        seconds.append(time.process_time() - start)
        if seconds[0] > 10:
            break
    return seconds[-1], value


def speed():
    print("| Rows | n | Seconds | Peer | Ratio | Gain in log likelihood |")
    for kind, n, peer in (("right", 100_000, by_lifelines), ("visits", 10_000, by_surpyval)):
        arguments = cohort(0, n, kind)
        (seconds, value), theirs = timed(ours, *arguments), timed(peer, *arguments)
        cells = f"{seconds:.2f} | {peer.__name__[3:]} | {theirs[0] / seconds:.1f}"
        print(f"| {kind} | {n:,} | {cells} | {value - theirs[1]:.0e} |", flush=True)


def coverage(replications=200):
    print("| Rows | Model | Late | Coverage | Mean sd over true sd | Last coefficient |")
    for kind, model, late in [
        ("right", "ph", True),
        ("visits", "ph", False),
        ("visits", "ph", True),
        ("visits", "po", True),
        ("status", "ph", False),
    ]:
        cohorts = (cohort(seed, 300, kind, model, late) for seed in range(replications))
        fits = np.array([cs.cox(*one, FORMULA, model=model).coefficients for one in cohorts])
        estimate, sd, lower, upper = fits.transpose(2, 0, 1)
        held, ratio = (lower <= EFFECTS) & (upper >= EFFECTS), sd.mean(0) / estimate.std(0)
        cells = f"{held.mean():.3f} | {ratio.mean():.2f} | {estimate[:, -1].mean():.2f}"
        print(f"| {kind} | {model} | {late} | {cells} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)  # of the peers
    {"speed": speed, "coverage": coverage}[sys.argv[1]]()
