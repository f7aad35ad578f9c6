"""Whether a grid's cells are filled well enough for NUTS.

A cell's weight is its prior mass, plus the events that can lie in no other cell. The posterior of a
light cell's probability piles up at 0. That only slows NUTS. But if an interval covers the cell and
another, its event must lie in one of them, and the posterior has an arm for each that NUTS seldom
leaves.
"""

import math
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from censoro.data import SurvivalData
from censoro.data.intervals import interval_terms
from censoro.lifetimes.parameters import is_prior
from censoro.numerics.pytrees import is_traced
from censoro.priors import DirichletPrior

# NUTS beats the Gibbs moves if at most this share of cells is so light, and none of them shared.
LIGHT, MOST_LIGHT = 0.4, 0.1
# It is a poor choice with one shared cell this light, or with this share of cells half as heavy.
SPARSE, MOST_SPARSE = 0.2, 0.25


def prior_masses(base: Any, mass: Any, stops: np.ndarray) -> np.ndarray:
    """Of each cell but the open one. A `base` that is yet to be learnt is None, and fills all."""
    if base is None:
        return np.full(len(stops) - 1, np.asarray(mass).min() / len(stops))
    with jax.ensure_compile_time_eval():
        own = (
            jax.tree.map(lambda leaf: np.asarray(leaf)[..., None], base)
            if base.parameters
            else base
        )
        survival = np.asarray(own.survival(np.append(0.0, stops[:-1])))
    return (np.asarray(mass)[..., None] * -np.diff(survival)).reshape(-1, len(stops) - 1).min(0)


def cell_events(data: SurvivalData, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The events that must lie in each cell but the open one, and whether any other may."""
    terms = interval_terms(data, np.append(0.0, stops))
    _, weight, _, _, first, last = terms.select((terms.weight > 0) & np.isfinite(terms.stop))
    size, across = len(stops) + 1, first < last
    certain = np.bincount(last, weight * ~across, size)
    covering = np.bincount(first, across, size) - np.bincount(last + 1, across, size)
    return certain[:-2], covering.cumsum()[:-2] > 0


def well_filled(masses: np.ndarray, stops: np.ndarray, data: SurvivalData) -> bool:
    """Whether NUTS suits a curve with these prior `masses` and rows."""
    certain, shared = cell_events(data, stops)
    light = masses + certain < LIGHT
    return bool(light.mean() <= MOST_LIGHT and not (light & shared).any())


def sparse_note(
    prior: DirichletPrior, data: SurvivalData, stops: np.ndarray, batch: tuple[int, ...]
) -> str | None:
    """A warning for a method that has only gradients; None if it will do, or if that is unknown."""
    mass = prior.mass
    if is_prior(mass):
        mass = np.nan
        with suppress(NotImplementedError), jax.ensure_compile_time_eval():
            mass = prior.mass.mean
    if is_traced((mass, data)):
        return None
    base = None if prior._random_base or is_traced(prior.base) else prior.base
    certain, shared = cell_events(data._on_host(), stops)
    weight = prior_masses(base, mass, stops) + certain / math.prod(batch)
    sparse = (weight < SPARSE / 2) | (shared & (weight < SPARSE))
    if not ((sparse & shared).any() or sparse.mean() > MOST_SPARSE):
        return None
    return (
        f"{sparse.sum()} of a curve's {len(stops)} cells have a prior mass under {SPARSE}, and no "
        "event that must lie in them. NUTS mixes badly there, and a normal guide fits badly. Run "
        "the model with MCMC(cs.SurvivalGibbs(model), ...), or use fewer cells or a larger mass."
    )
