"""Run chains under NumPyro's MCMC in short compiled stretches.

A state holds its own data, so one compiled stretch serves warm-up, sampling, every chain and every
data set of similar size. Between stretches the host can show progress and be interrupted.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from numpyro.infer import MCMC
from numpyro.util import identity

from censoro.sampling.kernel import SurvivalGibbs, SurvivalGibbsState

STRETCH = 50

Draws = dict[str, np.ndarray]


class SlotsShort(Exception):
    """A draw needed `demand` times the slots that it had."""

    def __init__(self, demand: float) -> None:
        self.demand = demand


@jax.jit
def _stretch(state: SurvivalGibbsState) -> tuple[SurvivalGibbsState, Draws, jax.Array]:
    kernel = SurvivalGibbs(identity)  # a resumed run does not look at the model
    mcmc = MCMC(
        kernel, num_warmup=0, num_samples=STRETCH, progress_bar=False, postprocess_fn=identity
    )
    mcmc.post_warmup_state = state
    mcmc.run(state.rng_key, extra_fields=("chain.demand",))
    return mcmc.last_state, mcmc.get_samples(), mcmc.get_extra_fields()["chain.demand"]


def run_chains(
    states: list[SurvivalGibbsState],
    num_warmup: int,
    num_samples: int,
    sweeps: int,
    advance: Callable[[int], object],
    meanwhile: Callable[[], object],
) -> tuple[list[SurvivalGibbsState], Draws]:
    """Run the chains side by side, with `sweeps` sweeps to a draw, and call `advance(draws)`.

    The calling thread runs `meanwhile()` as the chains compile.
    Returns their last states, and each site's draws after warm-up as (chain, draw, ...).
    """
    shape = (len(states), num_samples)
    draws = {name: np.empty(shape + value.shape) for name, value in states[0].z.items()}
    stop, compiling = threading.Event(), threading.Lock()

    def run(index: int) -> SurvivalGibbsState:
        state = states[index]
        chain = state.chain._replace(warmup=np.int32(num_warmup), sweeps=np.int32(sweeps))
        with jax.enable_x64(True):  # a setting of the thread
            state = jax.device_put(state._replace(chain=chain))
            for first in range(-num_warmup, num_samples, STRETCH):
                if stop.is_set():
                    break
                with compiling:  # dispatch returns at once, except for the call that compiles
                    state, values, demand = _stretch(state)
                start, end = max(-first, 0), min(STRETCH, num_samples - first)
                if (most := np.asarray(demand)[start:end].max(initial=0.0)) > 1:
                    stop.set()
                    raise SlotsShort(float(most))
                if start < end:
                    for name, value in values.items():
                        draws[name][index, first + start : first + end] = np.asarray(value)[
                            start:end
                        ]
                advance(end)
        return state

    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with ThreadPoolExecutor(min(len(states), cores)) as pool:
        try:
            finished = pool.map(run, range(len(states)))
            meanwhile()
            return list(finished), draws
        finally:
            stop.set()
