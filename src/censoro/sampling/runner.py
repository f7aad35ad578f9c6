"""Run chains under NumPyro's MCMC in short compiled stretches.

A state holds its own data, so one compiled stretch serves warm-up, sampling, every chain and every
data set of similar size. Between stretches the host can show progress and be interrupted.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC
from numpyro.util import identity

from censoro.sampling.kernel import SurvivalGibbs, SurvivalGibbsState

STRETCH = 50
# Chains to a vectorized call. More would leave the processor's cache.
WIDTH = 8


@dataclass
class Run:
    """One chain. `run_chains` advances its `state`, and fills in the rest."""

    state: SurvivalGibbsState
    sweeps: int  # to a draw
    draws: dict[str, np.ndarray]  # (draw, ...) of each site, after warm-up
    demand: float = 0.0  # above 1 if a draw lacked slots, by that factor; the rest are then unset


def _stretch(state: SurvivalGibbsState) -> tuple[SurvivalGibbsState, Any, jax.Array]:
    kernel = SurvivalGibbs(identity)  # a resumed run does not look at the model
    mcmc = MCMC(
        kernel, num_warmup=0, num_samples=STRETCH, progress_bar=False, postprocess_fn=identity
    )
    mcmc.post_warmup_state = state
    mcmc.run(state.rng_key, extra_fields=("chain.demand",))
    return mcmc.last_state, mcmc.get_samples(), mcmc.get_extra_fields()["chain.demand"]


@jax.jit
def _stretch_all(states: SurvivalGibbsState) -> tuple[SurvivalGibbsState, Any, jax.Array]:
    """A stretch of each of the stacked states."""
    if len(states.checksum) > 1:
        return jax.vmap(_stretch)(states)
    return jax.tree.map(lambda x: x[None], _stretch(jax.tree.map(itemgetter(0), states)))


def _lanes(runs: list[Run], width: int) -> list[list[Run]]:
    """The runs in groups of at most `width` that can share compiled code."""
    alike = defaultdict(list)
    for run in runs:
        leaves, structure = jax.tree.flatten(run.state)
        alike[structure, tuple(map(np.shape, leaves)), run.sweeps].append(run)
    return [like[i : i + width] for like in alike.values() for i in range(0, len(like), width)]


def _stacked(lane: list[Run], width: int, num_warmup: int) -> SurvivalGibbsState:
    """The lane's states as one, filled up to `width` with copies."""
    states = [run.state for run in lane] + [lane[0].state] * (width - len(lane))
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *states)
    warmup, sweeps = (np.full(width, count, np.int32) for count in (num_warmup, lane[0].sweeps))
    return jax.device_put(stack._replace(chain=stack.chain._replace(warmup=warmup, sweeps=sweeps)))


def run_chains(
    runs: list[Run],
    num_warmup: int,
    num_samples: int,
    vectorize: bool,
    advance: Callable[[int], object],
    meanwhile: Callable[[], object],
) -> None:
    """Run the chains side by side, calling `advance(draws)` as they go.

    The calling thread runs `meanwhile()` as the chains compile.
    """
    width = WIDTH if vectorize else 1
    stop, compiling = threading.Event(), threading.Lock()

    @jax.enable_x64(True)  # a setting of the thread
    def run_lane(lane: list[Run]) -> None:
        states = _stacked(lane, width, num_warmup)
        for first in range(-num_warmup, num_samples, STRETCH):
            if stop.is_set() or all(run.demand > 1 for run in lane):
                break
            with compiling:  # dispatch returns at once, except for the call that compiles
                states, *output = _stretch_all(states)
            values, demand = jax.tree.map(np.asarray, output)
            end = min(STRETCH, num_samples - first)
            kept = np.arange(max(-first, 0), end)
            for i, run in enumerate(lane):
                run.demand = demand[i, kept].max(initial=run.demand)
                for name, value in values.items():
                    run.draws[name][first + kept] = value[i, kept]
            advance(end * len(lane))
        states = jax.tree.map(np.asarray, states)
        for i, run in enumerate(lane):
            run.state = jax.tree.map(itemgetter(i), states)

    affinity = getattr(os, "sched_getaffinity", None)
    with ThreadPoolExecutor(len(affinity(0)) if affinity else os.cpu_count()) as pool:
        try:
            finished = pool.map(run_lane, _lanes(runs, width))
            meanwhile()
            list(finished)
        finally:
            stop.set()
