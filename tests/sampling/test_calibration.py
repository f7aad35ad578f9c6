"""Simulation-based calibration (Talts et al. 2018), with priors simulated in plain NumPy.

If a truth is drawn from the prior and data from the truth, its rank among the posterior's draws is
uniform. One ranked quantity mixes the curve with a parameter, to test their joint draw. Another
is the log likelihood.
"""

import numpy as np
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_calibrated, strong_priors, thorough_but
from plain_curves import log_likelihood, step_curve

import censoro as cs
from censoro.summaries.query import Query

REPLICATIONS, SUBJECTS, DRAWS = 200, 20, 25
TIMES = np.array([0.3, 0.8, 1.5])
EDGES = np.array([0.0, 0.25, 0.5, 1.0, 1.5, 2.0, np.inf])
pytestmark = strong_priors


def simulate_process(rng, scale, shape, mass, entry):
    """The curve and one event after each entry, by stick-breaking in logs."""
    rest = np.log(rng.random(4000)) / mass
    log_weight = np.log(-np.expm1(rest)) + np.cumsum(rest) - rest
    atoms = scale * rng.weibull(shape, len(rest))
    score = np.where(
        atoms > entry[:, None], log_weight + rng.gumbel(size=(len(entry), 4000)), -np.inf
    )
    assert np.isfinite(score.max(1)).all()
    hazard = -np.logaddexp.accumulate(log_weight[atoms.argsort()][::-1])[::-1]
    return step_curve(np.sort(atoms), np.append(hazard, np.inf)), atoms[score.argmax(1)]


def simulate_grid(rng, scale, shape, mass, entry):
    def beyond(times):
        """The base's survival at the start and the end of what each cell has after each time."""
        level = np.exp(-((np.maximum(EDGES, times[..., None]) / scale) ** shape))
        return level[..., :-1], level[..., 1:]

    cell = np.subtract(*beyond(np.zeros(1)))[0]
    log_tilt = np.log(rng.gamma(mass * cell + 1) / cell) + np.log(rng.random(6)) / (mass * cell)
    tilt = np.exp(log_tilt - log_tilt.max())
    top, bottom = beyond(entry)
    with np.errstate(divide="ignore"):
        chosen = (log_tilt + np.log(top - bottom) + rng.gumbel(size=top.shape)).argmax(1)
    level = rng.uniform(*(end[np.arange(len(entry)), chosen] for end in (bottom, top)))

    @np.errstate(divide="ignore")
    def curve(times):
        return -np.log(np.subtract(*beyond(times)) @ tilt / (cell @ tilt))

    return curve, scale * (-np.log(level)) ** (1 / shape)


def observe(rng, event, entry):
    """Intervals from three visits. Three rows are exact, and one is surely interval-censored."""
    visits = entry[:, None] + rng.exponential(0.5, (SUBJECTS, 3)).cumsum(1)
    visits[-1, -1] = 1e3
    left = np.where(visits < event[:, None], visits, 0.0).max(1)
    right = np.where(visits >= event[:, None], visits, np.inf).min(1)
    left[:3] = right[:3] = event[:3]
    return cs.SurvivalData(left, right, entry=entry)


def quantities(parameters, data):
    curve, scale, shape = parameters
    survival = np.exp(-curve(TIMES))
    residual = np.abs(survival[..., 1] - np.exp(-((TIMES[1] / scale) ** shape)))
    columns = *np.moveaxis(survival, -1, 0), scale, shape, residual, log_likelihood(curve, data)
    return np.stack(columns, axis=-1)


def drawn_quantities(posterior):
    def curve(times):
        return posterior._hazard(times.ravel(), Query(0.0)).reshape(DRAWS, *times.shape)

    scale, shape = (posterior._parameters[name][0] for name in ("scale", "shape"))
    return quantities((curve, scale, shape), posterior.data)


@pytest.mark.parametrize(
    "case",
    thorough_but([(None, 0.7), (None, 8.0), (EDGES, 4.0)]),
    ids=["sparse", "dense", "grid"],
)
def test_a_mixture_prior_is_calibrated_under_truncation(case):
    (grid, mass), rng = case, np.random.default_rng(0)
    base = cs.Weibull(dist.LogNormal(0.2, 0.3), dist.LogNormal(0.0, 0.25))
    prior = cs.DirichletPrior(base, mass, grid)
    truths, datasets = [], []
    for _ in range(REPLICATIONS):
        scale, shape = rng.lognormal([0.2, 0.0], [0.3, 0.25])
        entry = rng.uniform(0, 0.8, SUBJECTS) * (np.arange(SUBJECTS) % 2)
        simulate = simulate_process if grid is None else simulate_grid
        curve, event = simulate(rng, scale, shape, mass, entry)
        truths.append((curve, scale, shape))
        datasets.append(observe(rng, event, entry))

    options = {"num_chains": 1, "num_warmup": 25, "num_samples": DRAWS, "sweeps": 4}
    with pytest.warns(cs.ConvergenceWarning):
        posteriors = cs.fit_batch(datasets, prior, seed=0, **options)
    assert_calibrated(rng, quantities, truths, datasets, map(drawn_quantities, posteriors))
