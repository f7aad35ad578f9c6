"""Simulation-based calibration of curves inside larger models, simulated in plain NumPy.

The ranked quantities are the other sites, the curve, and one that mixes the two.
"""

import numpy as np
import numpyro
import numpyro.distributions as dist
from joint_runs import sample_each
from monte_carlo import assert_uniform, rank_among
from plain_wrappers import hazards

import censoro as cs
from censoro.posterior.curves import gather_curves

REPLICATIONS, SUBJECTS = 120, 24
TIMES = np.array([0.3, 0.8, 1.5])
EDGES = np.array([0.0, 0.25, 0.5, 1.0, 1.5, 2.0, np.inf])
X = np.tile([-1.0, 0.0, 1.0, 2.0], SUBJECTS // 4)


def draw_process(rng, scale, mass):
    """The atoms in order, and -log S before each and after all, by stick-breaking in logs."""
    rest = np.log(rng.random(3000)) / mass
    log_weight = np.log(-np.expm1(rest)) + np.cumsum(rest) - rest
    atoms = rng.exponential(scale, len(rest))
    hazard = -np.logaddexp.accumulate(log_weight[atoms.argsort()][::-1])[::-1]
    return np.sort(atoms), np.append(hazard, np.inf)


def draw_events(rng, atoms, hazard, entry, ratio=1.0):
    passed = hazard[atoms.searchsorted(entry, "right")]
    return atoms[hazard.searchsorted(passed + rng.exponential(size=len(entry)) / ratio) - 1]


def process_survival(atoms, hazard):
    return np.exp(-hazard[atoms.searchsorted(TIMES, "right")])


def inspect(rng, event, entry, exact=3):
    """Brackets from three visits. The first rows are exact, and the last is always bracketed."""
    visits = entry[:, None] + rng.exponential(0.5, (len(event), 3)).cumsum(1)
    visits[-1, -1] = 1e3
    left = np.where(visits < event[:, None], visits, 0.0).max(1)
    right = np.where(visits >= event[:, None], visits, np.inf).min(1)
    left[:exact] = right[:exact] = event[:exact]
    return cs.SurvivalData(left, right, entry=entry)


def late(rng, size=SUBJECTS):
    return rng.uniform(0, 0.8, size) * (np.arange(size) % 2)


def assert_calibrated(model, simulate, quantities):
    """`simulate` gives the true sites, S(TIMES) and the model's arguments."""
    rng = np.random.default_rng(0)
    truths, curves, arguments = zip(*(simulate(rng) for _ in range(REPLICATIONS)), strict=True)
    runs = sample_each(model, arguments, warmup=25, draws=25, chains=1, sweeps=4)
    ranks = []
    for truth, curve, run in zip(truths, curves, runs, strict=True):
        sites, draws = {name: values[0] for name, values in run.draws.items()}, run.draws["curve"]
        prior = GRID if draws.shape[-2] == len(EDGES) - 1 else cs.DirichletPrior()
        first = gather_curves(draws[:, :, 0] if draws.ndim == 5 else draws, {}, prior)
        drawn = quantities(sites, np.exp(-first.cumulative_hazard(TIMES)[0]).T)
        ranks.append(rank_among(rng, np.transpose(drawn), np.array(quantities(truth, curve))))
    assert_uniform(np.array(ranks))


def test_proportional_hazards_under_truncation():
    def model(data):
        prior = cs.DirichletPrior(cs.Weibull(dist.LogNormal(0.2, 0.4), 1.0), 3.0)
        curve, effect = cs.sample_curve("curve", prior, data), numpyro.sample("b", dist.Normal())
        cs.observe("onset", cs.ProportionalHazards(curve, effect * X), data)

    def simulate(rng):
        scale, effect, entry = rng.lognormal(0.2, 0.4), rng.normal(), late(rng)
        curve = draw_process(rng, scale, 3.0)
        data = inspect(rng, draw_events(rng, *curve, entry, np.exp(effect * X)), entry)
        return {"curve_scale": scale, "b": effect}, process_survival(*curve), (data,)

    def quantities(sites, curve):
        return [sites["b"], sites["curve_scale"], *curve, hazards(curve[1], sites["b"])]

    assert_calibrated(model, simulate, quantities)


GRID = cs.DirichletPrior(cs.Exponential(0.8), 5.0, EDGES)


def test_accelerated_failure_time():
    # NUTS moves the coefficient of the brackets, and Metropolis steps that of the exact times.
    def model(bracketed, exact):
        curve = cs.sample_curve("curve", GRID, bracketed)
        for name, data in {"a": bracketed, "b": exact}.items():
            effect = numpyro.sample(name, dist.Normal(0, 0.5)) * X[: len(data)]
            cs.observe(f"{name}_times", cs.AcceleratedFailureTime(curve, effect), data)

    def simulate(rng):
        base = np.exp(-0.8 * EDGES)
        level = np.append(rng.dirichlet(-5 * np.diff(base))[::-1].cumsum()[::-1], 0.0)

        def curve(t):  # linear in the base's S between the edges
            return np.interp(np.exp(-0.8 * t), base[::-1], level[::-1])

        def observed(effect, size, exact):
            ratio, entry = np.exp(effect * X[:size]), late(rng, size) / 4
            left = curve(entry / ratio) * rng.random(size)
            event = -np.log(np.interp(left, level[::-1], base[::-1])) / 0.8 * ratio
            return inspect(rng, event, entry, exact)

        a, b = rng.normal(0, 0.5, 2)
        return {"a": a, "b": b}, curve(TIMES), (observed(a, 16, 0), observed(b, 8, 8))

    def quantities(sites, curve):
        return [sites["a"], sites["b"], *curve, hazards(curve[1], -sites["a"] - sites["b"])]

    assert_calibrated(model, simulate, quantities)


def test_groups_that_share_a_base():
    group = np.arange(SUBJECTS) // 8

    def model(data):
        scale = numpyro.sample("scale", dist.LogNormal(0.2, 0.5))
        mass = numpyro.sample("mass", dist.LogNormal(0.8, 0.5))
        with numpyro.plate("group", 3):
            curves = cs.sample_curve("curve", cs.DirichletPrior(cs.Weibull(scale, 1.0), mass), data)
        cs.observe("onset", curves[group], data)

    def simulate(rng):
        (scale, mass), entry = rng.lognormal([0.2, 0.8], 0.5), late(rng)
        curves = [draw_process(rng, scale, mass) for _ in range(3)]
        event = np.r_[*(draw_events(rng, *curves[i], entry[group == i]) for i in range(3))]
        data = inspect(rng, event, entry)
        return {"scale": scale, "mass": mass}, process_survival(*curves[0]), (data,)

    def quantities(sites, curve):
        residual = np.abs(curve[1] - np.exp(-TIMES[1] / sites["scale"])) * np.sqrt(sites["mass"])
        return [sites["scale"], sites["mass"], *curve, residual]

    assert_calibrated(model, simulate, quantities)
