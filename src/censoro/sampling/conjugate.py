"""Build, start and step the chain of a conjugate curve: one whose rows depend on nothing else.

There are three samplers: `process/` for the Dirichlet process, `grid/` for a finite grid or for
rows that many subjects share, and `large/` for a grid with very many distinct rows. Each is a
pytree of what stays fixed, and has

- `start(rng_key, seed)`, which gives a state with the fields `parameters` and `overflow`;
- `sweep(seed, state, adapt)`, which makes one pass of its moves;
- `record(state)`, which gives the draw as an array (`size`, 2) of times and hazard increments.

Right-truncated rows are given to one of those in reversed time (`reversal.py`).

The sampler that `fit` uses under a censored origin runs in the same way, but has two curves. In
place of `record` it has `sites(state)`, which gives all of a draw by name.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from censoro.data import SurvivalData
from censoro.errors import ApproximationWarning, ModelError, warn
from censoro.numerics.arrays import HostArray
from censoro.numerics.pytrees import is_traced
from censoro.numerics.variates import fold, seed_from, split
from censoro.priors import DirichletPrior
from censoro.sampling.grid.layout import has_many_repeats
from censoro.sampling.grid.sampler import GridSampler
from censoro.sampling.large.sampler import LargeSampler, suits
from censoro.sampling.origins.sampler import OriginSampler
from censoro.sampling.parameters.metropolis import constrain
from censoro.sampling.process.sampler import ProcessSampler
from censoro.sampling.reversal import ReversedSampler, is_reversible, reverse

Sampler = ProcessSampler | GridSampler | LargeSampler | OriginSampler | ReversedSampler


class Chain(NamedTuple):
    """One chain on one curve, with all that it needs to go on."""

    sampler: Sampler
    state: Any
    warmup: HostArray  # () draws of warm-up still to come


def require_float64() -> None:
    """Refuse to go on in float32."""
    if jnp.result_type(float) != jnp.float64:
        raise ModelError(
            "Curves are sampled in float64, because float32 cannot tell neighbouring event times "
            "apart in large data. Call numpyro.enable_x64() at the start of your program."
        )


def build_sampler(
    prior: DirichletPrior, data: SurvivalData, capacity: float, defer_atoms: bool = False
) -> Sampler:
    """The sampler for a prior whose defaults are filled in. It and the data must be concrete.

    With `defer_atoms`, a sampler that can leaves the atoms within its cells to be drawn later.
    """
    require_float64()
    if is_traced((prior, data)):
        raise ModelError(
            "The prior and the data must be fixed values when sampling starts, since they size the "
            "sampler. Do not run it inside jax.jit."
        )
    data = data._merged[0]
    prior = prior._for_one_curve(data)
    if is_reversible(data):
        prior, data, *way_back = reverse(prior, data)
        return ReversedSampler._make([build_sampler(prior, data, capacity), *way_back])
    if prior.grid is None and not has_many_repeats(data):
        return ProcessSampler.build(prior, data, capacity)
    if suits(prior, data):
        if large := LargeSampler.build(prior, data):
            return large
        warn(
            "The posterior is too far from normal for the fast sampler of large data, so a much "
            "slower one takes its place. A grid without empty cells, or a larger mass, avoids it.",
            ApproximationWarning,
        )
    return GridSampler.build(prior, data, 0 if defer_atoms else capacity)


@jax.jit
def start_chain(rng_key: Array, sampler: Sampler, warmup: int) -> tuple[Chain, dict[str, Array]]:
    """A chain at a dispersed start, and placeholders shaped like its draws."""
    keys = jax.random.split(rng_key)
    chain = Chain(sampler, sampler.start(keys[0], seed_from(keys[1])), jnp.int32(warmup))
    if isinstance(sampler, OriginSampler):
        return chain, jax.tree.map(jnp.zeros_like, sampler.sites(chain.state))
    values = constrain(chain.state.parameters.position, sampler.prior)
    return chain, values | {"": jnp.zeros((sampler.size, 2))}


def _sites(sampler: Sampler, state: Any, overflow: Array) -> dict[str, Array]:
    if isinstance(sampler, OriginSampler):
        return sampler.sites(state)
    curve = jnp.where(overflow > 1, jnp.nan, sampler.record(state))
    return constrain(state.parameters.position, sampler.prior) | {"": curve}


def step_chain(
    rng_key: Array, chain: Chain, sweeps: Array
) -> tuple[Chain, dict[str, Array], Array]:
    """The next draw: the prior's random parameters by name, and the curve under "".

    Last comes the overflow: the factor by which the truncation levels fell short. If it is above 1
    the curve is NaN, so that it cannot pass for a right one.
    """
    sampler, seed = chain.sampler, seed_from(rng_key)

    def sweep(i: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state = sampler.sweep(fold(seed, i), carry[0], chain.warmup > 0)
        return state, jnp.maximum(carry[1], state.overflow)

    state, overflow = lax.fori_loop(jnp.int32(0), sweeps, sweep, (chain.state, jnp.zeros(())))
    values = _sites(sampler, state, overflow)
    return Chain(sampler, state, jnp.maximum(chain.warmup - 1, 0)), values, overflow


@jax.jit
def draw_prior(sampler: Any, rng_key: Array) -> Array:
    """A draw from a fixed prior. With no data, one sweep forgets its start."""
    start_seed, sweep_seed = split(seed_from(rng_key), 2)
    state = sampler.sweep(sweep_seed, sampler.start(rng_key, start_seed), jnp.array(False))
    return jnp.where(state.overflow > 1, jnp.nan, sampler.record(state))
