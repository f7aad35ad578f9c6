"""`fit`: from data to a posterior in one call."""

import math
import secrets
import warnings
from typing import Any

import jax
import numpy as np

from censoro.arguments import checked_count
from censoro.data import SurvivalData
from censoro.errors import ConvergenceWarning, ModelError
from censoro.posterior import Posterior, convergence
from censoro.posterior.containers import arviz
from censoro.posterior.curves import gather_curves
from censoro.priors import DirichletPrior
from censoro.sampling.kernel import SurvivalGibbs, SurvivalGibbsState, split_sites
from censoro.sampling.runner import SlotsShort, run_chains
from censoro.sampling.sites import check_arguments, observe, sample_curve

NUM_SAMPLES = 1000
USUAL_SWEEPS, MOST_SWEEPS = 3, 64
MOST_BYTES = 8e9


def fit(
    data: SurvivalData,
    prior: DirichletPrior | None = None,
    *,
    seed: int | None = None,
    num_warmup: int = 200,
    num_samples: int | None = None,
    num_chains: int = 4,
    sweeps: int | None = None,
    progress_bar: bool | None = None,
) -> Posterior:
    """Sample the posterior of the survival curve.

    The work is done in float64, whatever JAX's setting. A fit that has not converged brings a
    `ConvergenceWarning`.

    Args:
        data: The censored and truncated rows.
        prior: The default is a Weibull base with weak priors on its parameters, and mass sqrt(n).
        seed: A whole number below 2**63. Without one, one is drawn and kept as `posterior.seed`.
        num_warmup: Draws to discard at the start of each chain.
        num_samples: Draws to keep from each chain; 1,000 by default.
        num_chains: Chains, from dispersed starts. They run side by side.
        sweeps: Sweeps of the sampler to each draw; 3 by default, or 1 if draws are independent.
            If neither this nor `num_samples` is given, chains that have not converged go on with
            more sweeps, up to 64.
        progress_bar: By default a bar appears on a terminal or in a notebook once a run is long.
    """
    check_arguments(prior, data)
    seed = secrets.randbits(32) if seed is None else checked_count(seed, "seed", 0)
    if seed >= 2**63:
        raise ValueError(f"seed must be below 2**63, not {seed}.")
    extend = num_samples is None and sweeps is None
    num_warmup = checked_count(num_warmup, "num_warmup", 0)
    num_chains = checked_count(num_chains, "num_chains", 1)
    num_samples = checked_count(
        NUM_SAMPLES if num_samples is None else num_samples, "num_samples", 1
    )
    with jax.enable_x64(True):
        prior = (prior or DirichletPrior())._with_defaults(data)
    sweeps = _usual_sweeps(data, prior) if sweeps is None else checked_count(sweeps, "sweeps", 1)

    capacity = 1.0
    states = _start(data, prior, seed, num_chains, num_samples, capacity)
    while True:
        try:
            with _progress(num_chains * (num_warmup + num_samples), sweeps, progress_bar) as bar:
                states, sites = run_chains(
                    states, num_warmup, num_samples, sweeps, bar.update, meanwhile=arviz
                )
        except SlotsShort as short:
            capacity *= max(2.0, 1.5 * short.demand)
            states = _start(data, prior, seed, num_chains, num_samples, capacity)
            continue
        draws, parameters = split_sites(sites)
        posterior = Posterior(
            data, prior, seed, gather_curves(draws, parameters, prior), parameters
        )
        if posterior.converged:
            return posterior
        ess = convergence.least_ess(posterior.diagnostics, num_chains * num_samples)
        longer = max(2, math.ceil(2.5 * convergence.LOWEST_ESS / ess))
        if not extend or sweeps == MOST_SWEEPS:
            break
        # The run so far becomes warm-up.
        sweeps = min(sweeps * min(longer, 8), MOST_SWEEPS)
        del posterior, sites, draws

    if num_chains * num_samples < 4 * convergence.LOWEST_ESS:
        remedy = "Leave num_samples and num_chains at their defaults, or raise them."
    else:
        remedy = f"Run them longer, with sweeps={sweeps * longer}, or use a prior of larger mass."
    warnings.warn(f"{posterior._complaint} {remedy}", ConvergenceWarning, stacklevel=2)
    return posterior


def _usual_sweeps(data: SurvivalData, prior: DirichletPrior) -> int:
    bracketed = (np.isfinite(data.right) & ~data._exact).any()
    return USUAL_SWEEPS if bracketed or prior._hyperpriors or prior.grid else 1


def _start(
    data: SurvivalData, prior: DirichletPrior, seed: int, chains: int, draws: int, capacity: float
) -> list[SurvivalGibbsState]:
    """Start the chains, unless their draws would not fit in memory."""

    def model() -> None:
        observe("data", sample_curve("curve", prior, data), data)

    kernel = SurvivalGibbs(model, capacity=capacity)
    with jax.enable_x64(True):
        start = kernel._starter(0, (), {})
        keys = np.random.SeedSequence(seed).generate_state(2 * chains).reshape(chains, 2)
        wrap: Any = jax.random.wrap_key_data
        size = jax.eval_shape(start, wrap(keys[0], impl="threefry2x32")).z["curve"].shape[0]
        if 16 * size * chains * draws > MOST_BYTES:
            raise ModelError(
                f"Each draw needs room for {size:,} atoms, so {chains * draws:,} draws would take "
                f"{16e-9 * size * chains * draws:,.0f} GB. Use a finite grid, as in "
                "cs.DirichletPrior(grid=100), or fewer draws."
            )
        return [start(wrap(key, impl="threefry2x32")) for key in keys]


def _progress(total: int, sweeps: int, wanted: bool | None) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(
        total=total,
        desc=f"Sampling, {sweeps} sweep(s) a draw",
        unit="draw",
        disable=None if wanted is None else not wanted,
        delay=0 if wanted else 10,
    )
