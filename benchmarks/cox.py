"""`cs.cox`: its speed beside peers, the cost of its checks, and the coverage of its intervals.

    python benchmarks/cox.py speed|checks|coverage|clusters

Times are CPU times, standard errors included: of a second run, unless the first takes 10 s.
"""

import sys
import time
import timeit
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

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


def checks(n=100_000):
    """What robust errors add to a fit, and the test's own time. Each is the least of 7 runs."""

    def least(call, *arguments, **options):
        call = partial(call, *arguments, **options)
        return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=7))

    print("| Late entry | Clusters | Fit | Robust errors add | Test |")
    for late, size in product((False, True), (1, 10)):
        data, table = cohort(0, n, "right", late=late)
        table["id"] = np.random.default_rng(0).permutation(n) // size
        plain, robust = (least(cs.cox, data, table, FORMULA, cluster=c) for c in (None, "id"))
        test = least(cs.cox(data, table, FORMULA, cluster="id").test_proportionality)
        print(f"| {late} | {n // size:,} | {plain:.3f} | {robust - plain:.3f} | {test:.3f} |")


def clustered(seed, count, size, treated):
    """Exponential times with a hazard ratio of exp(0.5), joined by a normal copula of 0.5."""
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    normal = (rng.normal(size=count)[cluster] + rng.normal(size=count * size)) / np.sqrt(2)
    table = pd.DataFrame({"id": cluster, "x": 1.0 * (cluster < treated)})
    event, end = -log_ndtr(normal) / np.exp(table["x"] / 2), rng.uniform(0, 3, len(table))
    return cs.SurvivalData.from_events(np.minimum(event, end), event <= end), table


def clusters(replications=1000):
    """Coverage of the coefficient and of S(0.5) if treated; how often the 5% test rejects."""
    truth = [0.5, np.exp(-0.5 * np.exp(0.5))]
    print("| Clusters | Size | Treated | Warned | Coefficient, S, test: robust | and not |")
    for design in [
        (300, 1, 150),
        (200, 5, 100),
        (50, 10, 25),
        (30, 10, 15),
        (10, 10, 5),
        (100, 10, 4),
    ]:
        rows = []
        for seed in range(replications):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                sample = clustered(seed, *design)
                fits = [cs.cox(*sample, "x", cluster=c) for c in ("id", None)]
                row = [bool(caught)]
                for fit in fits:
                    found = pd.concat([fit.coefficients, fit.predict({"x": 1}).survival(0.5)])
                    row += [*((found["lower"] <= truth) & (found["upper"] >= truth))]
                    row.append(fit.test_proportionality()["p_value"]["overall"] < 0.05)
            rows.append(row)
        print(
            "|",
            " | ".join([*map(str, design), *map("{:.3f}".format, np.mean(rows, 0))]),
            "|",
            flush=True,
        )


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
    {"speed": speed, "checks": checks, "coverage": coverage, "clusters": clusters}[sys.argv[1]]()
