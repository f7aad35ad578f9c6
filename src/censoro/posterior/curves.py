"""Many draws of a curve, held in NumPy, and their values at any times."""

from dataclasses import dataclass

import jax
import numpy as np

from censoro.lifetimes import Family
from censoro.lifetimes.curves import GridCurve
from censoro.priors import DirichletPrior


@dataclass(frozen=True, eq=False)
class StepDraws:
    """Draws of the exact process. Unused slots lie at infinity and have no jump."""

    times: np.ndarray  # (chain, draw, slot) of the atoms, in order
    jumps: np.ndarray  # (chain, draw, slot) the fall of log S at each

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        """-log S at the times, (chain, draw, time)."""
        result = np.empty((*self.jumps.shape[:2], len(times)))
        fallen = np.zeros(self.jumps.shape[2] + 1)
        for draw in np.ndindex(result.shape[:2]):
            self.jumps[draw].cumsum(out=fallen[1:])
            result[draw] = fallen[self.times[draw].searchsorted(times, "right")]
        return result

    def unresolved(self, given: float) -> float:
        """The mean share of S(given) in the last atom, which stands for all that found no slot."""
        last = self.jumps.shape[2] - 1 - (self.jumps[..., ::-1] > 0).argmax(axis=2)
        between = (self.times > given) & (np.arange(self.jumps.shape[2]) < last[..., None])
        return float(np.exp(-self.jumps.sum(axis=2, where=between)).mean())


@dataclass(frozen=True, eq=False)
class GridDraws:
    """Draws on a finite grid."""

    times: np.ndarray  # (cell,) the right edges
    jumps: np.ndarray  # (chain, draw, cell) the fall of log S across each cell
    base: Family  # with parameters (chain, draw)

    def cumulative_hazard(self, times: np.ndarray) -> np.ndarray:
        """-log S at the times, (chain, draw, time)."""
        # Padded to a few lengths, each of which is compiled once.
        length = 16 ** max(1, -(-(len(times) - 1).bit_length() // 4))
        pieces = np.resize(times, (-(-len(times) // 256) or 1, min(length, 256)))
        with jax.enable_x64(True):
            logs = [_grid_log_survival(self.times, self.jumps, self.base, t) for t in pieces]
        return -np.concatenate(logs, axis=-1)[..., : len(times)]

    def unresolved(self, given: float) -> float:
        """A grid leaves nothing out."""
        return 0.0


Curves = StepDraws | GridDraws


@jax.jit
def _grid_log_survival(
    edges: jax.Array, jumps: jax.Array, base: Family, times: jax.Array
) -> jax.Array:
    def one(jump: jax.Array, base: Family) -> jax.Array:
        return GridCurve(jax.numpy.stack([edges, jump], axis=1), base).log_survival(times)

    return jax.vmap(jax.vmap(one))(jumps, base)


def gather_curves(
    draws: np.ndarray, parameters: dict[str, np.ndarray], prior: DirichletPrior
) -> Curves:
    """The curves in `draws`, which are (chain, draw, slot, 2) as the sampler records them."""
    times, jumps = draws[..., 0], draws[..., 1]
    if prior.grid is None:
        return StepDraws(times, jumps)
    base, _ = prior._given(parameters)
    base = jax.tree.map(lambda leaf: np.broadcast_to(np.float64(leaf), draws.shape[:2]), base)
    return GridDraws(times[0, 0].copy(), jumps.copy(), base)
