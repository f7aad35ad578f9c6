"""Lay out a model's linked curves, latent origins and ordinary sites for sampling, in NumPy."""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np

from censoro.errors import ModelError
from censoro.lifetimes import AcceleratedFailureTime
from censoro.sampling.arrays import HostArray
from censoro.sampling.linked.curve import Link
from censoro.sampling.linked.layout import Layout, lay_out
from censoro.sampling.nuts import Nuts
from censoro.sampling.origins import Subjects
from censoro.sampling.pytrees import is_traced
from censoro.sampling.replay import Packing
from censoro.sampling.slots import dust_needed
from censoro.sampling.structure import Found, Structure, fixed_data

# How far from its centre a site starts. An effect is multiplied by covariates of any size.
RADIUS, EFFECT_RADIUS = 1.0, 0.1
BALANCES = 4


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Plan:
    """What the sampler is compiled for."""

    packing: Packing
    smooth: int  # NUTS moves the first so many numbers, and Metropolis steps the rest
    nuts: Nuts


class Setting(NamedTuple):
    """All that stays fixed while chains run."""

    plan: Plan
    links: dict[str, Link]
    layouts: dict[str, Layout]
    subjects: dict[str, Subjects]  # of each statement with a censored origin
    centre: HostArray
    radius: HostArray
    target_accept_prob: HostArray

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of a draw of each curve, and of each statement's origins."""
        return self._curves | {f"{k}_origin": one.first.shape for k, one in self.subjects.items()}

    @property
    def _curves(self) -> dict[str, tuple[int, ...]]:
        return {
            name: (*link.batch, self.layouts[name].edges.shape[1] + link.dust + bool(link.dust), 2)
            for name, link in self.links.items()
        }

    @property
    def slots(self) -> int:
        """The slots in a draw of all of those, at two numbers to a slot."""
        return sum(map(math.prod, self.shapes.values())) // 2


def build_setting(
    structure: Structure, nuts: Nuts, target_accept_prob: float, capacity: float
) -> Setting | None:
    """Lay out the linked curves and the sites, in NumPy. None if there are neither."""
    linked = {name: curve for name, curve in structure.curves.items() if not curve.plain}
    centres = dict(sorted(structure.centres.items(), key=lambda item: item[0] in structure.rough))
    subjects = {name: Subjects.of(fixed_data(structure.sites[name])) for name in structure.courses}
    if taken := {f"{name}_origin" for name in subjects} & structure.sites.keys():
        raise ModelError(f"The name {min(taken)!r} is needed for the origins. Rename that site.")
    if not (linked or centres or subjects):
        return None
    observes = (key for curve in structure.curves.values() for key, _ in curve.observations)
    shapes = tuple((name, centre.shape) for name, centre in centres.items())
    packing = Packing(shapes, frozenset([*structure.curves, *observes, *subjects]))
    smooth = sum(centre.size for name, centre in centres.items() if name not in structure.rough)
    radii = {
        name: np.full(shape, EFFECT_RADIUS if name in structure.effects else RADIUS)
        for name, shape in shapes
    }
    return Setting(
        Plan(packing, smooth, nuts),
        {name: _link(curve, capacity) for name, curve in linked.items()},
        {name: _layout(curve, subjects) for name, curve in linked.items()},
        subjects,
        packing.pack(centres),
        packing.pack(radii),
        target_accept_prob,
    )


def _link(curve: Found, capacity: float) -> Link:
    dust = 0
    if curve.prior.grid is None:
        mass = float(np.max(np.asarray(curve.given.mass)))
        if curve.mass_parents:
            # Under a vague prior it is the data that bound the mass.
            subjects = sum(one.data.weights.sum() for one in curve.observations.values())
            mass = 4 * max(mass, math.sqrt(subjects))
        # Small masses share compiled code.
        dust = math.ceil(capacity * 64 * math.ceil(dust_needed(mass, 0, False) / 64))
    # With no bracket the redraw does nearly all that is needed.
    data = curve.data()
    balances = BALANCES if (np.isfinite(data.right) & ~data._exact).any() else 1
    if all(part is not None for _, part in curve.observations) and curve.observations:
        balances = 0  # the latent origins pin the curve down more than any bracket does
    layers = [layer for one in curve.observations.values() for layer in one.layers]
    rescaled = any(isinstance(layer, AcceleratedFailureTime) for layer in layers)
    return Link(curve.batch, tuple(curve.observations), dust, balances, rescaled)


def _layout(curve: Found, subjects: dict[str, Subjects]) -> Layout:
    members, prior = math.prod(curve.batch), curve.prior
    if is_traced(curve.given):
        raise ModelError("A curve's prior is traced. Do not run the sampler inside jax.jit.")
    if not curve.base_parents:
        for observation in curve.observations.values():
            prior._check_reach(observation.data)
    fixed = None
    if not (curve.base_parents or curve.mass_parents):
        fixed = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), curve.given)
    grid = None if prior.grid is None else np.array([0.0, *prior.grid, np.inf])
    observed = []
    for (name, part), (data, member, _) in curve.observations.items():
        if part is not None:
            data, row = subjects[name].stand_in(part)
            member = member[row]
        observed.append((data, member))
    return lay_out(fixed, grid, members, observed)
