"""The error of the posterior mean, the NPMLE, Shen's estimator and a parametric fit.

    python benchmarks/accuracy.py missed|late [--replications N]

"missed" has visits missed around the event, and "late" is the design of Shen (2012). The output is
Markdown. Inside a support interval the NPMLE is interpolated linearly.
"""

import argparse
import itertools
import warnings

import numpy as np
from scipy import stats

import censoro as cs

CHAINS = {"num_chains": 1, "num_warmup": 50, "num_samples": 200, "sweeps": 1}
GIVEN = 0.1
TRUTHS = {
    "Exponential": stats.expon(scale=10),
    "Weibull, shape 2": stats.weibull_min(2, scale=10),
    "Gamma, shape 5": stats.gamma(5, scale=2),
    "Weibull, shape 8": stats.weibull_min(8, scale=10),
    "Gamma, shape 20": stats.gamma(20, scale=0.5),
}
WIDTHS = {
    "1 to 5": ([1, 2, 3, 4, 5], [0.3, 0.3, 0.2, 0.1, 0.1]),
    "5 to 10": ([5, 8, 10], [0.35, 0.35, 0.3]),
}


def missed_visits(rng, truth, widths, n):
    """Visits at whole times, with a run of them missed around the event."""
    event, width = truth.rvs(n, rng), rng.choice(widths[0], n, p=widths[1])
    left = np.floor(event) - rng.integers(0, width)
    return cs.SurvivalData(np.maximum(left, 0), left + width)


def late_visits(rng, rate, n):
    """Exp(1) lifetimes seen after an exponential entry, at 2 + Binomial(5, 0.5) visits."""
    entry = rng.exponential(1 / (1 + rate), n)  # the law of the entries of those who are seen
    event, visits = entry + rng.exponential(1, n), entry[:, None] + rng.random((n, 7)).cumsum(1)
    visits[np.arange(7) >= 2 + rng.binomial(5, 0.5, (n, 1))] = np.inf
    visits = np.c_[entry, visits, np.full(n, np.inf)]
    last = (visits < event[:, None]).sum(1)
    return cs.SurvivalData(*visits[np.arange(n), [last - 1, last]], entry=entry)


def interpolated(estimate, times):
    support = estimate.support.query("right < inf")
    levels = np.c_[support["survival"] + support["mass"], support["survival"]].ravel()
    return np.interp(times, np.r_[0, support[["left", "right"]].to_numpy().ravel()], [1, *levels])


def curves(datasets, times, families, seed):
    """Each estimator's S at the times, as (estimator, data set, time)."""
    posteriors = cs.fit_batch(datasets, seed=seed, **CHAINS)
    found = [[one.draws(times).mean(("chain", "draw")).to_numpy() for one in posteriors]]
    for method in ("turnbull", "self-consistent"):
        found.append([interpolated(cs.npmle(data, method=method), times) for data in datasets])
    found += [[parametric(data, family, times) for data in datasets] for family in families]
    return np.array(found)


def parametric(data, family, times):
    try:
        return cs.mle(data, family).survival(times)["estimate"].to_numpy()
    except cs.ModelError:  # no maximum
        return np.full(len(times), np.nan)


def missed(replications):
    print("| Truth | Widths | n | Posterior | NPMLE | Shen | Exponential | Weibull |")
    for seed, (name, widths, n) in enumerate(itertools.product(TRUTHS, WIDTHS, (30, 100))):
        rng, truth = np.random.default_rng(seed), TRUTHS[name]
        datasets = [missed_visits(rng, truth, WIDTHS[widths], n) for _ in range(replications)]
        end = truth.ppf(0.95)
        times = (np.arange(100) + 0.5) / 100 * end
        errors = curves(datasets, times, (cs.Exponential, cs.Weibull), seed) - truth.sf(times)
        distances = np.sqrt((errors**2).mean(2) * end)
        cells = [f"{np.nanmean(one):.3f}" + "*" * bool(np.isnan(one).any()) for one in distances]
        print(f"| {name} | {widths} | {n} | {' | '.join(cells)} |", flush=True)


def late(replications):
    print("| Truncated | n | No NPMLE | Given | Posterior | NPMLE | Shen | Weibull |")
    levels = np.array([0.8, 0.5, 0.2])
    for seed, (rate, n) in enumerate(itertools.product((1, 2, 4), (200, 400))):
        rng = np.random.default_rng(seed)
        datasets = [late_visits(rng, rate, n) for _ in range(replications)]
        found = curves(datasets, np.r_[GIVEN, -np.log(levels)], (cs.Weibull,), seed)
        ended = found[1, :, 0] == 0
        for given, errors in {
            0: found[..., 1:] - levels,
            GIVEN: found[:, ~ended, 1:] / found[:, ~ended, :1] - levels * np.exp(GIVEN),
        }.items():
            cells = [" ".join(f"{x:.3f}" for x in one) for one in np.sqrt((errors**2).mean(1))]
            design = f"1/{1 + rate} | {n} | {ended.mean():.2f}" if not given else " | | "
            print(f"| {design} | {given} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["missed", "late"])
    parser.add_argument("--replications", type=int, default=100)
    options = parser.parse_args()
    # One short chain is enough for a mean, and an NPMLE that does not exist counts as its limit.
    warnings.simplefilter("ignore", cs.ConvergenceWarning)
    warnings.simplefilter("ignore", cs.ExtrapolationWarning)
    warnings.simplefilter("ignore", cs.PriorWarning)
    {"missed": missed, "late": late}[options.study](options.replications)
