"""The NumPyro kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro import handlers
from numpyro.infer.mcmc import MCMC, MCMCKernel
from numpyro.util import identity, is_prng_key

from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.priors import DirichletPrior
from censoro.sampling.chains import Chain, build_sampler, require_float64, start_chain, step_chain
from censoro.sampling.structure import find_structure, placeholder


class SurvivalGibbsState(NamedTuple):
    """The state of `SurvivalGibbs`. `z` holds the value of each latent site."""

    z: dict[str, Array]
    chain: Chain
    checksum: Array  # of the model's arguments when the chain started
    rng_key: Array


class SurvivalGibbs(MCMCKernel):
    """A kernel for `numpyro.infer.MCMC` that samples a curve and its prior's parameters.

    The model holds one `sample_curve`, one `observe` on that curve, and any deterministic sites.
    Other models are refused. The kernel needs `numpyro.enable_x64()`.

    Args:
        model: The NumPyro model.
        capacity: Multiplies the number of atoms that a draw of the exact process has room for.
            A draw that needed more is NaN, and `Posterior.from_mcmc` says so.
    """

    sample_field = "z"

    def __init__(self, model: Callable[..., Any], *, capacity: float = 1.0) -> None:
        if not capacity > 0:
            raise ModelError(f"capacity must be positive, not {capacity!r}.")
        self._model, self._capacity = model, capacity
        self._has_deterministic = True  # until the model has been seen
        # MCMC calls `init` again on resuming unless this is set. A state here is self-contained.
        self._sample_fn = _sample

    @property
    def model(self) -> Callable[..., Any]:
        """The model that is sampled."""
        return self._model

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any = None,
        model_args: tuple[Any, ...] = (),
        model_kwargs: dict[str, Any] | None = None,
    ) -> SurvivalGibbsState:
        """Check the model, index its data and start a chain, or one for each of several keys."""
        if init_params is not None:
            raise ModelError(
                "SurvivalGibbs chooses its own dispersed starts, since most curves make the data "
                "impossible. Leave out init_params; to go on from a state, set post_warmup_state."
            )
        _, start = self._starter(num_warmup, model_args, model_kwargs or {})
        return start(rng_key) if is_prng_key(rng_key) else jax.vmap(start)(rng_key)

    def _starter(
        self, num_warmup: int, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> tuple[int, Callable[[Any], SurvivalGibbsState]]:
        """The slots in a draw, and a function that starts one chain from its key."""
        require_float64()
        name, prior, data, self._has_deterministic = find_structure(self._model, args, kwargs)
        with jax.ensure_compile_time_eval():
            sampler = build_sampler(prior, data, self._capacity)
        checksum = _checksum(args, kwargs)

        def start(rng_key: Array) -> SurvivalGibbsState:
            chain, values = start_chain(rng_key, sampler, num_warmup)
            z = {f"{name}_{key}" if key else name: value for key, value in values.items()}
            return SurvivalGibbsState(z, chain, jax.device_put(checksum), rng_key)

        return sampler.size, start

    def sample(
        self, state: SurvivalGibbsState, model_args: Any, model_kwargs: Any
    ) -> SurvivalGibbsState:
        """One draw. A chain resumed with other model arguments than it began with gives NaN."""
        step = partial(_sample, checksum=_checksum(model_args, model_kwargs))
        return step(state) if is_prng_key(state.rng_key) else jax.vmap(step)(state)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Any], Any]:
        """A function that adds the model's deterministic sites to a draw."""
        if not self._has_deterministic:
            return identity

        def replay(z: dict[str, Array]) -> dict[str, Array]:
            model = handlers.substitute(
                handlers.substitute(self._model, z), substitute_fn=placeholder
            )
            sites = handlers.trace(model).get_trace(*model_args, **(model_kwargs or {}))
            return z | {k: s["value"] for k, s in sites.items() if s["type"] == "deterministic"}

        return replay


def split_sites(sites: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The draws of the curve, and of its prior's parameters under their own names."""
    name = min(sites, key=len)
    return sites[name], {key[len(name) + 1 :]: v for key, v in sites.items() if key != name}


def read_run(mcmc: MCMC) -> tuple[SurvivalData, DirichletPrior, np.ndarray, dict[str, np.ndarray]]:
    """The data, the prior, and the draws of the curve and the parameters, of a finished run."""
    kernel = getattr(mcmc, "sampler", None)
    if not isinstance(kernel, SurvivalGibbs) or mcmc.last_state is None:
        raise ModelError("Pass an MCMC(cs.SurvivalGibbs(model), ...) after calling its run method.")
    name, prior, data, _ = find_structure(kernel.model, mcmc._args, mcmc._kwargs)
    samples = mcmc.get_samples(group_by_chain=True)
    draws, parameters = split_sites({key: np.asarray(samples[key]) for key in mcmc.last_state.z})
    if (np.asarray(mcmc.last_state.checksum) != _checksum(mcmc._args, mcmc._kwargs)).any():
        raise ModelError(
            "The chains were resumed with other model arguments than they began with. Run a new "
            "MCMC for new data, or set post_warmup_state = None."
        )
    if short := np.isnan(draws).any(axis=(2, 3)).sum():
        raise ModelError(
            f"{short:,} draws of {name!r} needed more atoms than they had room for. Run again with "
            f"cs.SurvivalGibbs(model, capacity={4 * kernel._capacity:g})."
        )
    return jax.tree.map(np.asarray, data), prior, draws, parameters


def _sample(state: SurvivalGibbsState, checksum: Any) -> SurvivalGibbsState:
    # `start_chain` folds other numbers into the same key.
    rng_key, step_key = jax.random.split(jax.random.fold_in(state.rng_key, 2**31 - 1))
    chain, values = step_chain(step_key, state.chain)
    name = min(state.z, key=len)
    z = {
        f"{name}_{key}" if key else name: jnp.where(checksum == state.checksum, value, jnp.nan)
        for key, value in values.items()
    }
    return state._replace(z=z, chain=chain, rng_key=rng_key)


def _checksum(args: Any, kwargs: Any) -> Any:
    """A weighted sum of the bits of all numbers among the arguments, traced or not."""
    total: Any = np.zeros(1, np.int64)
    bits: Any
    for leaf in jax.tree.leaves((args, kwargs)):
        if isinstance(leaf, jax.core.Tracer) and not is_prng_key(leaf):
            bits = lax.bitcast_convert_type(jnp.ravel(leaf).astype(float), jnp.int64)
        elif isinstance(leaf, int | float | np.number | np.ndarray | jax.Array) and _numeric(leaf):
            bits = np.asarray(leaf, float).ravel().view(np.int64)
        else:
            continue
        total = 31 * total + ((bits ^ (bits >> 32)) * np.arange(1, 2 * len(bits), 2)).sum()
    return total[0]


def _numeric(leaf: Any) -> bool:
    return not is_prng_key(leaf) and np.asarray(leaf).dtype.kind in "biuf"
