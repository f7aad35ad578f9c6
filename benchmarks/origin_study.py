"""Errors of five estimators of a duration whose origin is censored, and the posterior's coverage.

Origins are Uniform(1, 16) or Weibull(10, 3), and durations Weibull with scale 10 and shape 0.5, 1
or 4. Replications take these six designs in turn. Arguments are the censored shares to run.
"""

import itertools
import sys
import warnings

import numpy as np
from scipy import stats

import censoro as cs

warnings.simplefilter("ignore")
SUBJECTS, REPLICATIONS = 50, 180
ORIGINS = stats.uniform(1, 15), stats.weibull_min(3, scale=10)
DURATIONS = [stats.weibull_min(shape, scale=10) for shape in (0.5, 1, 4)]
DESIGNS = list(itertools.product(ORIGINS, DURATIONS))


def midpoint(data, times):
    """Kaplan-Meier, with each origin taken to be the middle of its window."""
    windows = data.origin
    time = np.maximum(data.end_left - (windows.left + windows.right) / 2, 0)
    sample = stats.CensoredData.right_censored(time, np.isinf(data.end_right))
    return stats.ecdf(sample).sf.evaluate(times)


def replicate(seed, censored):
    """Each estimator's root mean square and largest error; and the deciles held and tried."""
    origin, duration = DESIGNS[seed % len(DESIGNS)]
    data = cs.simulate.censored_origin(origin, duration, SUBJECTS, censored=censored, seed=seed)
    # Curves are compared up to the longest duration that a seen end allows.
    last = data.duration.right[np.isfinite(data.end_right)].max()
    times = (np.arange(64) + 0.5) / 64 * last
    options = {"num_warmup": 100, "num_samples": 300, "num_chains": 1}
    results = {
        "joint": cs.npmle(data, method="joint", lattice=1),
        "two-step": cs.npmle(data, method="two-step", lattice=1),
        "modified": cs.npmle(data, method="modified"),
        "posterior": cs.fit(data, seed=seed, **options),
    }
    curves = {
        name: result.duration.survival(times)["estimate"].ffill().fillna(1.0)
        for name, result in results.items()
    }
    curves["midpoint"] = midpoint(data, times)
    gaps = {name: np.abs(curve - duration.sf(times)) for name, curve in curves.items()}
    errors = {name: (np.sqrt(np.mean(gap**2)), gap.max()) for name, gap in gaps.items()}

    deciles = duration.ppf(np.arange(1, 10) / 10)
    table = results["posterior"].duration.survival(deciles[deciles <= last])
    truth = duration.sf(table.index)
    return errors, ((table["lower"] <= truth) & (truth <= table["upper"])).sum(), len(table)


if __name__ == "__main__":
    for censored in map(float, sys.argv[1:] or [0.1, 0.3, 0.5, 0.7]):
        seeds = range(round(10 * censored) * 6000, round(10 * censored) * 6000 + REPLICATIONS)
        errors, held, tried = zip(*(replicate(seed, censored) for seed in seeds), strict=True)
        held, tried = np.array(held), np.array(tried)
        coverage = held.sum() / tried.sum()
        error = np.linalg.norm(held - coverage * tried) / tried.sum()
        means = {name: np.mean([one[name] for one in errors], axis=0) for name in errors[0]}
        figures = "; ".join(f"{name} {rms:.3f}, {most:.3f}" for name, (rms, most) in means.items())
        by_shape = [held[i::3].sum() / tried[i::3].sum() for i in range(3)]
        print(
            f"{censored:.0%} censored: {figures}; coverage {coverage:.3f} +- {error:.3f}, "
            f"by shape {np.round(by_shape, 3)}",
            flush=True,
        )
