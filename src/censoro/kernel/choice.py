"""Choose the moves for each non-conjugate curve: NUTS with the other sites, or Gibbs moves."""

import math

import numpy as np

from censoro.data import SurvivalData
from censoro.data.intervals import interval_terms
from censoro.lifetimes import AcceleratedFailureTime
from censoro.model.structure import ModelCurve, Structure
from censoro.priors.filling import prior_masses, well_filled
from censoro.sampling.nonconjugate.conditional import CurveSpec
from censoro.sampling.parameters.metric import LEAST_WARMUP, MOST_NUMBERS
from censoro.sampling.parameters.nuts import Nuts
from censoro.sampling.process.truncation_levels import small_atoms_needed

PAIR_UPDATES, MOST_PAIRS = 4, 32
# Two cells make a ridge if they share this many events for each unit of their prior mass.
RIDGE = 100


def choose_for_nuts(
    structure: Structure, curves: dict[str, ModelCurve], nuts: Nuts
) -> tuple[dict[str, np.ndarray], bool]:
    """The curves that NUTS moves, each at its centre; and whether its metric comes from the mode.

    Those are the curves that the Gibbs moves cannot serve, and the well-filled ones if that metric
    can be had.
    """

    def centres(names: list[str]) -> dict[str, np.ndarray]:
        return {k: np.zeros((math.prod(curves[k].batch), len(curves[k].prior.grid))) for k in names}

    def has_metric(chosen: dict[str, np.ndarray]) -> bool:
        count = sum(centre.size for centre in (structure.centres | chosen).values())
        allowed = nuts.num_warmup >= LEAST_WARMUP and nuts.dense_mass is not False
        # Early in warm-up, a rescaled curve with Gibbs moves is replaced by its base.
        allowed &= not any(_is_rescaled(one) for name, one in curves.items() if name not in chosen)
        return bool(chosen) and allowed and count <= MOST_NUMBERS

    needed = [name for name, one in curves.items() if one.needs_density]
    wanted = centres([name for name, one in curves.items() if name in needed or _suits_nuts(one)])
    if not has_metric(wanted):
        wanted = centres(needed)
    return wanted, has_metric(wanted)


def _is_rescaled(curve: ModelCurve) -> bool:
    layers = [layer for one in curve.observations.values() for layer in one.layers]
    return any(isinstance(layer, AcceleratedFailureTime) for layer in layers)


def _suits_nuts(curve: ModelCurve) -> bool:
    """Whether the curve's posterior is about normal.

    A random mass makes it a funnel, and rows that move along the grid give it ridges.
    """
    moving = _is_rescaled(curve) or any(part is not None for _, part in curve.observations)
    if curve.prior.grid is None or moving or curve.mass_parents:
        return False
    return _filled(curve) and not any(_has_ridge(*member) for member in _members(curve))


def _members(curve: ModelCurve) -> list[tuple[np.ndarray, np.ndarray, SurvivalData]]:
    """For each member of a plate, the cells' prior masses and right edges, and its rows."""
    stops, base = np.array([*curve.prior.grid, np.inf]), curve.given.base
    masses = prior_masses(None if curve.base_parents else base, curve.given.mass, stops)
    # Of rows that a curve may share with others in some other way, none can be counted on.
    members = range(math.prod(curve.batch))
    return [(masses, stops, curve.observed(i, indirect=True)) for i in members]


def _filled(curve: ModelCurve) -> bool:
    return all(well_filled(*member) for member in _members(curve))


def _has_ridge(masses: np.ndarray, stops: np.ndarray, data: SurvivalData) -> bool:
    """Whether many events fix the sum of two neighbouring cells, and only the prior their shares.

    That is so where the grid is finer than visits that all subjects share. The posterior then lies
    along a thin, curved ridge, on which NUTS needs more steps the more subjects there are.
    """
    edges = np.append(0.0, stops)
    terms = interval_terms(data, edges)
    _, weight, _, _, first, last = terms.select(np.isfinite(terms.stop))
    share = weight / (last + 1 - first)
    events = np.bincount(np.r_[first, last + 1], np.r_[share, -share], len(edges)).cumsum()[:-2]
    # An exact time tells its cell from the one before, even where it lies on the right edge.
    exact = terms.start[terms.start == terms.stop]
    ends = np.unique(np.r_[terms.start, terms.stop, np.nextafter(exact, 0)])
    undivided = ends.searchsorted(edges[2:-1]) == ends.searchsorted(edges[:-3], "right")
    heavy = events[:-1] + events[1:] > RIDGE * (masses[:-1] + masses[1:])
    return bool((undivided & heavy).any())


def choose_moves(curve: ModelCurve, capacity: float, in_nuts: bool) -> CurveSpec:
    """How many of each update a sweep makes, and how many atoms a draw has room for."""
    small_atoms, observes, rescaled = 0, tuple(curve.observations), _is_rescaled(curve)
    if in_nuts:
        cells = math.prod(curve.batch) * len(curve.prior.grid)
        # NUTS takes any other curve only if it is well filled.
        pairs = min(cells, MOST_PAIRS) if curve.needs_density and not _filled(curve) else 0
        return CurveSpec(curve.batch, observes, 0, 0, rescaled, True, pairs)
    if curve.prior.grid is None:
        mass = float(np.max(np.asarray(curve.given.mass)))
        if curve.mass_parents:
            # Under a vague prior it is the data that bound the mass.
            subjects = sum(one.data.weights.sum() for one in curve.observations.values())
            mass = 4 * max(mass, math.sqrt(subjects))
        # Small masses share compiled code.
        small_atoms = math.ceil(capacity * 64 * math.ceil(small_atoms_needed(mass, 0, False) / 64))
    # With no interval-censored row, the Gibbs update does nearly all that is needed.
    data = curve.data()
    pair_updates = PAIR_UPDATES if (np.isfinite(data.right) & ~data._exact).any() else 1
    if all(part is not None for _, part in curve.observations) and curve.observations:
        pair_updates = 0  # the latent origins pin the curve down more than any interval does
    return CurveSpec(curve.batch, observes, small_atoms, pair_updates, rescaled, False, 0)
