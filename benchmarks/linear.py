"""Bias, spread and coverage of the linear models, when censoring does not follow the covariate.

log T = z + error, with z standard normal and errors of sd 0.5. Log censoring times are N(1, 1).
"""

import time
import warnings

import numpy as np

import censoro as cs
from censoro.classical.linear.methods import METHODS

warnings.simplefilter("ignore")


def study(method, n, replications, num_resamples):
    rng, tables, start = np.random.default_rng(0), [], time.process_time()
    for seed in range(replications):
        z, stop = rng.normal(size=n), rng.normal(1, 1, n)
        y = z + rng.normal(0, 0.5, n)
        data = cs.SurvivalData.from_events(np.exp(np.fmin(y, stop)), y < stop)
        fit = cs.linear_model(
            data, {"z": z}, "z", method=method, num_resamples=num_resamples, seed=seed
        )
        tables.append(fit.coefficients.to_numpy()[0])
    estimate, sd, lower, upper = np.transpose(tables)
    finite = estimate[np.isfinite(estimate)]
    quartiles = np.quantile(finite, [0.25, 0.5, 0.75]).round(3) if len(finite) else "none"
    line = f"{method:19} n={n}: {len(finite)} of {replications} finite, quartiles {quartiles}"
    if num_resamples:
        line += f", sd {estimate.std():.3f}, reported {sd.mean():.3f}"
        line += f", coverage {np.mean((lower < 1) & (upper > 1)):.2f}"
    print(f"{line}, {(time.process_time() - start) / replications:.2f} s each", flush=True)


if __name__ == "__main__":
    for method in METHODS:
        study(method, 150, 30, 0)
    study("buckley-james", 100, 200, 50)
    study("m-estimator", 100, 100, 40)
    study("smoothed-mle", 40, 100, 30)
