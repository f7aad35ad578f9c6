"""What stands for a curve's log prior when ArviZ power-scales it (Kallioinen et al. 2024).

ArviZ weights each draw by exp((alpha - 1) log_prior). A Dirichlet density to the power alpha is
improper wherever a cell's prior mass is below 1 - 1 / alpha, and the process has no density. So the
curve's prior is strengthened or weakened by multiplying its mass M by alpha, and what is exported
is the derivative in alpha, at 1, of the log of that prior.

On cells with edges t_k the hazards are independent, h_k ~ Beta(a_k, b_k), with b_k = M S0(t_k) and
a_k = b_(k-1) - b_k. The derivative is the sum over the cells of

    a log h + b log(1 - h) - a digamma(a) - b digamma(b) + (a + b) digamma(a + b).

Its last three terms come from the normalising constant, which varies with a random base or mass.
The weights are right to first order in alpha - 1, which is all that a sensitivity needs.

In a sparse cell h can underflow. But the likelihood cannot tell one tiny h from another, so below
some c the posterior of h is its prior, with density proportional to h^(a - 1). There a log h is
replaced by its mean, a log c - 1, and likewise where 1 - h is tiny.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from censoro.data import SurvivalData, coverage
from censoro.lifetimes.curves import LARGE_INCREMENT, base_of
from censoro.model.statements import distribution_of
from censoro.numerics.padding import standard_length
from censoro.priors import DirichletPrior
from censoro.results.curves import CurveDraws, StepDraws, base_log_survival
from censoro.results.extraction import observed_curve

if TYPE_CHECKING:
    from censoro.results.sampled import Sampled

# Each cell adds Monte Carlo noise to the weights, so finer grids, and the process, are coarsened.
MOST_CELLS = 40
# A hazard is tiny if the subjects and the prior together would expect fewer events than this.
FEW_EVENTS = 0.01
# That counts at least so many subjects, since a curve may also serve data that are not its rows.
LEAST_SUBJECTS = 10_000


def partition(data: SurvivalData, grid: np.ndarray | None, times: np.ndarray) -> np.ndarray:
    """The finite, positive edges of the cells: a grid's own, or else the data's times.

    If there are too many, evenly spaced ones are kept. So are those at or around the `times`, and
    where observation begins and ends, since beyond those the prior acts alone.
    """
    times = data._as_recorded(times)
    if grid is None:
        edges = np.unique(np.r_[data._distinct_ends(), data.entry[data.weights > 0], times])
    else:
        edges = grid
    edges = edges[(edges > 0) & (edges < np.inf)]
    if len(edges) < MOST_CELLS:
        return edges
    spaced = np.linspace(-1, len(edges) - 1, MOST_CELLS).round().astype(int)[1:]
    times = np.r_[times, coverage.first_entry(data), coverage.last_time(data)]
    times = times[times > 0]
    around = np.r_[edges.searchsorted(times), edges.searchsorted(times, "right") - 1]
    return edges[np.union1d(spaced, around.clip(0, len(edges) - 1))]


def grouped_events(data: SurvivalData, times: np.ndarray) -> SurvivalData:
    """The data with each exact time known only to lie in its cell of the `partition`.

    Under the process every exact time has an atom, whose size is mostly noise.
    """
    edges, ends = partition(data, None, times), np.r_[0.0, data._distinct_ends(), np.inf]
    exact = data._exact & (data.weights > 0)
    cell = edges.searchsorted(data.right[exact])
    lower = np.r_[0.0, edges][cell]
    left, right = data.left.copy(), data.right.copy()
    # The interval starts past the lower edge, whose own atom a closed interval would take in.
    left[exact] = np.maximum(
        (lower + ends[ends.searchsorted(lower, "right")]) / 2, data.entry[exact]
    )
    right[exact] = np.minimum(edges[cell], data.cutoff[exact])
    return data._with_times(left, right, data.entry)


def posterior_log_prior(
    data: SurvivalData,
    prior: DirichletPrior,
    curves: CurveDraws,
    learnt: dict[str, np.ndarray],
    times: np.ndarray,
) -> dict[str, np.ndarray]:
    """The terms (chain, draw) of a curve on its own: its own, and each `learnt` parameter's."""
    shape = curves.increments.shape[:2]
    edges = partition(data, None if isinstance(curves, StepDraws) else curves.times, times)
    base, mass = prior._given(learnt)
    logs = base_log_survival(base, _repeated(edges))[:, : len(edges)]
    logs = np.broadcast_to(logs, (shape[0] * shape[1], len(edges)))
    increments = _cell_increments(
        np.broadcast_to(curves.times, curves.increments.shape), curves.increments, edges
    )
    terms = {
        "survival": mass_score(increments, logs.reshape(increments.shape), mass, data.weights.sum())
    }
    with jax.enable_x64(True):
        priors = prior._hyperpriors
        return terms | {k: np.array(priors[k].log_prob(values)) for k, values in learnt.items()}


def site_log_prior(sampled: Sampled, name: str, times: np.ndarray) -> np.ndarray:
    """The term (chain, draw, *plates) of a curve in a model."""
    found, draws = observed_curve(sampled, name), sampled.latent[name]
    draws, data = draws.reshape(*draws.shape[:2], -1, *draws.shape[-2:]), found.data()
    edges = partition(data, None if found.prior.grid is None else draws[0, 0, 0, :, 0], times)
    logs, mass = sampled.map(Partial(_base_and_mass, {name: _repeated(edges)}))
    logs = logs[..., : len(edges)]
    increments = np.stack(
        [_cell_increments(one[..., 0], one[..., 1], edges) for one in np.moveaxis(draws, 2, 0)], 2
    )
    return mass_score(increments, logs, mass, data.weights.sum()).reshape(
        draws.shape[:2] + found.batch
    )


def _repeated(edges: np.ndarray) -> np.ndarray:
    """At a standard length, so that other data share compiled code."""
    return np.resize(np.float64(edges), standard_length(len(edges)))


def _base_and_mass(edges: dict[str, Any], trace: dict[str, Any]) -> tuple[jax.Array, jax.Array]:
    """log S0 (member, edge) and the mass (member,) of the one curve that `edges` names."""
    [(name, times)] = edges.items()
    site = distribution_of(trace[name])
    base, mass = site.prior._given(site.values)
    mass = (mass + jnp.zeros(site.batch_shape)).ravel()
    logs = base_of(base, site.batch_shape, np.arange(len(mass))[:, None]).log_survival(times)
    return logs + jnp.zeros((len(mass), 1)), mass


def mass_score(
    increments: np.ndarray, log_base: np.ndarray, mass: Any, subjects: float
) -> np.ndarray:
    """The derivative above, from the cells' hazard increments and log S0 at their right edges."""
    from scipy.special import digamma  # slow to import

    mass = np.asarray(mass, np.float64)[..., None]
    b = mass * np.exp(log_base)
    total = np.concatenate([np.broadcast_to(mass, b[..., :1].shape), b[..., :-1]], axis=-1)
    a, hazard = total - b, -np.expm1(-increments)
    tiny = FEW_EVENTS / (max(subjects, LEAST_SUBJECTS) + mass)
    # With x digamma(x) = x digamma(x + 1) - 1, the terms hold where a or b is 0 too.
    event = a * (np.log(np.maximum(hazard, tiny)) - digamma(a + 1)) + (hazard > tiny)
    survival = -b * (np.minimum(increments, LARGE_INCREMENT) + digamma(b + 1)) + (
        increments < LARGE_INCREMENT
    )
    return (event + survival + total * digamma(total + 1) - 1).sum(-1)


def _cell_increments(times: np.ndarray, increments: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The hazard increment of each cell, from the slots (chain, draw, slot) of any curve."""
    hazard = StepDraws(times, np.asarray(increments, np.float64)).cumulative_hazard(edges)
    return np.diff(hazard, prepend=0.0)
