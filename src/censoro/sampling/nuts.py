"""One step of NumPyro's NUTS on a density that changes from step to step."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer import hmc_util

from censoro.sampling.variates import as_key, split, uniform

# Up to this many numbers, warm-up is long enough to learn their correlations.
MOST_DENSE = 12
TARGET_ACCEPT_PROB = 0.9
_UNKNOWN = 1e300


class Step(NamedTuple):
    """What a step did."""

    position: Array
    adaptation: Any
    diverging: Array
    num_steps: Array
    possible: Array  # whether it began at a finite density


@dataclasses.dataclass(frozen=True)
class Nuts:
    """The options that NUTS is compiled for."""

    max_tree_depth: int = 10
    dense_mass: bool | None = None
    num_warmup: int = 0

    def _adapter(self, size: int, target: Array) -> Any:
        dense = size <= MOST_DENSE if self.dense_mass is None else self.dense_mass
        return hmc_util.warmup_adapter(self.num_warmup, dense_mass=dense, target_accept_prob=target)

    def start(self, position: Array, target: Array) -> Any:
        """The state of adaptation before warm-up, with the acceptance rate that it aims for."""
        state = self._adapter(len(position), target)[0](
            (position,), as_key(jnp.uint64(0)), jnp.float64(0.1)
        )
        # Weak types would change in the first step, and so compile the sampler twice.
        return jax.tree.map(lambda x: x.astype(x.dtype), (state._replace(rng_key=None), target))

    def step(
        self,
        seed: Array,
        potential: Callable[[Array], Array],
        position: Array,
        adaptation: Any,
        count: Array,
        still: Array,
    ) -> Step:
        """Step number `count`, which goes nowhere if `still`."""
        adaptation, target = adaptation
        kinetic, root = hmc_util.euclidean_kinetic_energy, adaptation.mass_matrix_sqrt
        momentum_seed, tree_seed = split(seed, 2)
        u = uniform(momentum_seed, 2, len(position))
        noise = jnp.sqrt(-2 * jnp.log(u[0])) * jnp.cos(2 * jnp.pi * u[1])
        momentum = root @ noise if root.ndim == 2 else root * noise
        _, leapfrog = hmc_util.velocity_verlet(potential, kinetic)

        # The first tree is one step of length 0 from a huge potential. So it finds the potential
        # and its gradient at the start, and these are compiled only once.
        def grow(real: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            _, energy, gradient, *_ = carry
            possible = (energy < _UNKNOWN) & jnp.isfinite(gradient).all()
            depth = jnp.where(real, self.max_tree_depth * (possible & ~still), 1)
            tree = hmc_util.build_tree(
                leapfrog,
                kinetic,
                hmc_util.IntegratorState(position, momentum, energy, gradient),
                adaptation.inverse_mass_matrix,
                adaptation.step_size * real,
                as_key(tree_seed),
                max_tree_depth=(depth, self.max_tree_depth),
            )
            outcome = tree.diverging, tree.num_proposals, tree.sum_accept_probs, possible
            return tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad, *outcome

        start = position, _UNKNOWN, jnp.zeros_like(position), False, 0, 0.0, False
        moved, _, _, diverging, steps, accepted, possible = lax.fori_loop(0, 2, grow, start)
        rate = jnp.where(steps > 0, accepted / steps, target)
        adapted = self._adapter(len(position), target)[1](count, rate, (moved,), adaptation)
        adapted = jax.tree.map(
            lambda new, old: jnp.where(count < self.num_warmup, new, old), adapted, adaptation
        )
        return Step(moved, (adapted, target), diverging, steps, possible)
