"""Bias, spread and coverage of the linear models, when censoring does not follow the covariates.

log T = the sum of the terms + error, with standard normal terms and normal errors of sd 0.5.
Name the studies to run, or none for all: methods, formulas, intervals, terms, maxima.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import censoro as cs
from censoro.classical.linear import likelihoods
from censoro.classical.linear.methods import METHODS
from censoro.classical.linear.solution import Settings

warnings.simplefilter("ignore")


def sample(rng, n, terms=1, censoring=1.0, atom=0.0):
    """Log censoring times are N(censoring, 1), or for "visits" four draws from N(0, 1.5^2).

    A share `atom` of the errors is 0.
    """
    z, stop = rng.normal(size=(n, terms)), rng.normal(size=n)
    error = rng.normal(0, 0.5, n)
    y = z.sum(1) + (error * (rng.random(n) > atom) if atom else error)
    table = {f"z{j}": column for j, column in enumerate(z.T)}
    if censoring != "visits":
        stop += censoring
        return cs.SurvivalData.from_events(np.exp(np.fmin(y, stop)), y < stop), table
    visits = np.c_[np.zeros(n), np.exp(np.sort(rng.normal(0, 1.5, (n, 4)))), np.full(n, np.inf)]
    after = (visits < np.exp(y)[:, None]).sum(1)
    return cs.SurvivalData(visits[range(n), after - 1], visits[range(n), after]), table


def with_error(values):
    """The mean of values (sample, term), and its Monte Carlo error."""
    means = values.mean(1)
    return f"{means.mean():.3f} +- {means.std(ddof=1) / np.sqrt(len(means)):.3f}"


def study(method, n, replications, num_resamples=0, variance="bootstrap", steps=1000, **design):
    rng, tables, start = np.random.default_rng(0), [], time.process_time()
    options = {"method": method, "num_resamples": num_resamples, "variance": variance}
    options["max_iterations"] = steps
    for seed in range(replications):
        data, table = sample(rng, n, **design)
        try:
            fit = cs.linear_model(data, table, " + ".join(table), seed=seed, **options)
        except cs.ModelError:
            continue
        if np.isfinite(fit.intercept):
            tables.append(fit.coefficients.to_numpy().T)
    line = f"{method}, {variance}, {n=} {design}: {len(tables)} of {replications} finite"
    if len(tables) > 1:
        estimate, sd, _, _ = np.swapaxes(tables, 0, 1)
        line += f", median {np.median(estimate):.3f}, bias {with_error(estimate - 1)}"
        line += f", sd {estimate.std():.3f}"
        if num_resamples or variance != "bootstrap":
            # Student's t allows for the noise of a standard error from a few resamples.
            limit = stats.t.ppf(0.975, num_resamples - 1 if 0 < num_resamples <= 10 else np.inf)
            line += f", reported {np.sqrt(np.nanmean(sd**2)):.3f}"
            line += f", coverage {with_error(np.abs(estimate - 1) <= limit * sd + 1e-9)}"
    print(f"{line}, {(time.process_time() - start) / replications:.2f} s each", flush=True)


def methods():
    for method in METHODS:
        study(method, 150, 30)
    study("buckley-james", 100, 200, 50)
    study("m-estimator", 100, 100, 40)
    study("smoothed-mle", 40, 100, 30)


def formulas():
    for method, estimator in METHODS.items():
        for variance in estimator.variances:
            for censoring in (1.0, -0.5):
                n = 60 if estimator.searches else 100
                study(method, n, 200, variance=variance, censoring=censoring)


def intervals():
    # An open cycle takes 200 steps to declare, so these fits stop within it, at step 20.
    study("m-estimator", 60, 70, 4, steps=20, censoring="visits")
    study("semiparametric-mle", 25, 20, 4, terms=2, censoring="visits")


def terms():
    study("smoothed-mle", 40, 100, 8, terms=2)
    study("semiparametric-mle", 40, 50, 8, terms=2, atom=0.5)
    study("semiparametric-mle", 40, 50, 8, terms=2)
    study("partial-mle", 40, 50, terms=2)


def maxima(replications=40):
    """How often a fine grid around the truth holds a higher point than coordinate ascent found."""
    rng, gains, moves = np.random.default_rng(0), [], []
    grid = np.stack(np.meshgrid(*[np.linspace(0.5, 1.5, 200)] * 2), -1).reshape(-1, 2)
    for _ in range(replications):
        fit = cs.linear_model(
            *sample(rng, 40, 2), "z0 + z1", method="smoothed-mle", num_resamples=0
        )
        likelihood = likelihoods.smoothed(fit._rows, Settings(1, fit.bandwidth))
        values = likelihood.at(grid * fit._covariates.terms.scale)
        gains.append(values.max() - fit.log_likelihood)
        moves.append(np.abs(grid[values.argmax()] - fit.coefficients["estimate"]).max())
    higher = np.array(gains) > 1e-9
    print(
        f"smoothed-mle: the grid is higher in {higher.sum()} of {replications}, by at most "
        f"{max(gains):.2f}, and a median {np.median(np.array(moves)[higher]):.3f} away"
    )


if __name__ == "__main__":
    studies = {one.__name__: one for one in (methods, formulas, intervals, terms, maxima)}
    for name in sys.argv[1:] or studies:
        studies[name]()
