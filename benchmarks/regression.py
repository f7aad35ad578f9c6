"""Proportional hazards with five covariates: SurvivalGibbs against NUTS alone on the same model.

Prints effective draws per CPU second for the worst of the coefficients and of the baseline's S at
five times. Warm-up counts and compilation does not. Arguments choose cases by number.
"""

import sys
import time
import warnings

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import betaln
from numpyro.infer import MCMC, NUTS, init_to_value

import censoro as cs

numpyro.enable_x64()
warnings.simplefilter("ignore")

ROWS, CHAINS = 2000, 4
COEFFICIENTS = np.array([0.5, -0.5, 0.25, 0.0, 0.75])
TIMES = -np.log([0.9, 0.7, 0.5, 0.3, 0.1])
# The scheme, the mass, the cells of the grid, and the draws to a chain of NUTS alone.
CASES = [
    ("inspected", ROWS**0.5, None, 200),
    ("inspected", ROWS**0.5, 30, 1000),
    ("inspected", 1.0, 30, 500),
    ("right-censored", ROWS**0.5, None, 200),
    ("right-censored", ROWS**0.5, 30, 1000),
]


def simulate(scheme):
    """Exp(1) lifetimes at covariates 0, with ten Poisson visits or exponential censoring."""
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(ROWS, len(COEFFICIENTS)))
    event = rng.exponential(np.exp(-covariates @ COEFFICIENTS))
    if scheme == "right-censored":
        end = rng.exponential(2.5, ROWS)
        return cs.SurvivalData.from_events(np.minimum(event, end), event <= end), covariates
    visits = rng.exponential(0.4, (ROWS, 10)).cumsum(1)
    left = np.where(visits < event[:, None], visits, 0).max(1)
    right = np.where(visits >= event[:, None], visits, np.inf).min(1)
    return cs.SurvivalData(left, right), covariates


def effects(covariates):
    return covariates @ numpyro.sample("coefficients", dist.Normal(0, 2).expand([5]))


def with_censoro(data, covariates, mass, edges):
    def model():
        prior = cs.DirichletPrior(cs.Exponential(1.0), mass, edges)
        baseline = cs.sample_curve("baseline", prior, data)
        cs.observe("data", cs.ProportionalHazards(baseline, effects(covariates)), data)
        numpyro.deterministic("survival", baseline.survival(TIMES))

    return cs.SurvivalGibbs(model)


def with_nuts(data, covariates, mass, edges):
    """The same posterior written by hand for speed, in the log odds of each cell's hazard.

    The exact process has a cell between each two times in play, and an empty one at each event.
    """
    exact, censored = data.left == data.right, np.isinf(data.right)
    process = edges is None
    if process:
        edges = np.unique(np.r_[data.left, data.right[~censored], TIMES])
        edges = np.sort(np.r_[edges[edges > 0], np.unique(data.left[exact])])
    edges = np.r_[0.0, edges]
    inside, beyond = mass * -np.diff(np.exp(-edges)), mass * np.exp(-edges[1:])
    constant = betaln(inside[inside > 0], beyond[inside > 0]).sum()

    def point(t, side="right"):
        """The cell of each time, the base's share of it before that, and its hazard past all."""
        cell = np.searchsorted(edges, t, side) - 1
        depth, width = t - edges[cell], np.diff(edges, append=np.inf)[cell]
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(np.expm1(-depth) / np.expm1(-width))
        return cell, share, depth * (cell == len(edges) - 1)

    starts, stops, marks = point(data.left), point(data.right[~censored]), point(TIMES)
    cells = point(data.right[exact], "left")[0] + process

    def model():
        odds = numpyro.sample("odds", dist.ImproperUniform(dist.constraints.real, (), inside.shape))
        jump = jax.nn.softplus(odds)
        numpyro.factor("prior", (inside * (odds - jump) - beyond * jump).sum() - constant)
        total, chance = jnp.cumsum(jnp.pad(jump, (1, 0))), jnp.pad(-jnp.expm1(-jump), (0, 1))

        def hazard(cell, share, past):
            return total[cell] + (0.0 if process else past - jnp.log1p(-chance[cell] * share))

        effect, start = effects(covariates), hazard(*starts)
        ratio = jnp.exp(effect)
        if not exact.any():
            rise = ratio[~censored] * (hazard(*stops) - start[~censored])
            events = jnp.log(-jnp.expm1(-rise))
        elif process:
            events = jnp.log(jnp.expm1(ratio[exact] * jump[cells]))
        else:
            events = effect[exact] + jnp.log(chance.at[-1].set(1.0))[cells]
            events += start[exact] - total[cells]
        numpyro.factor("data", events.sum() - ratio @ start)
        numpyro.deterministic("survival", jnp.exp(-hazard(*marks)))

    typical = {"odds": np.full(len(inside), np.log(3 / len(inside))), "coefficients": np.zeros(5)}
    return NUTS(model, init_strategy=init_to_value(values=typical))


def measure(kernel, draws):
    """The means of the monitored quantities, and a line of figures."""

    def chain(key):
        mcmc = MCMC(kernel, num_warmup=max(draws // 2, 200), num_samples=draws, progress_bar=False)
        mcmc.run(key)
        sites = mcmc.get_samples()
        values = jnp.c_[sites["coefficients"], sites["survival"]]
        return values, mcmc.get_extra_fields()["diverging"].mean()

    compiled = jax.jit(chain).lower(jax.random.key(0)).compile()
    start = time.process_time()
    values, diverging = zip(*(compiled(jax.random.key(i)) for i in range(CHAINS)), strict=True)
    values = np.moveaxis(values, -1, 0)
    rate = min(map(az.ess, values)) / (time.process_time() - start)
    note = (
        f"{rate:.3g}/s, R-hat {max(map(az.rhat, values)):.3f}, {np.mean(diverging):.1%} divergent"
    )
    return rate, values.mean((1, 2)), values.std((1, 2)), note


if __name__ == "__main__":
    for number in map(int, sys.argv[1:] or range(len(CASES))):
        scheme, mass, cells, draws = CASES[number]
        data, covariates = simulate(scheme)
        ends = np.r_[data.left, data.right]
        ends = ends[(ends > 0) & (ends < np.inf)]
        edges = cells and np.quantile(ends, np.arange(1, cells) / cells)
        ours, mean, sd, our_note = measure(with_censoro(data, covariates, mass, edges), 1000)
        theirs, other, _, note = measure(with_nuts(data, covariates, mass, edges), draws)
        print(
            f"{scheme}, mass {mass:.3g}, {cells or 'exact'}: censoro {our_note}; NUTS {note}; "
            f"ratio {ours / theirs:.3g}; means within {np.abs((mean - other) / sd).max():.2f} sd",
            flush=True,
        )
