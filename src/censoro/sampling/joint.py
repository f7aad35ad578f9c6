"""Sample linked curves and ordinary sites together: the sites by NUTS, then each curve."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from censoro.errors import ModelError
from censoro.lifetimes import AcceleratedFailureTime
from censoro.sampling.arrays import HostArray
from censoro.sampling.linked.curve import SETTLING, Link, LinkedCurve
from censoro.sampling.linked.layout import Layout, lay_out
from censoro.sampling.nuts import Nuts, Step
from censoro.sampling.parameters import Parameters, metropolis
from censoro.sampling.replay import Call, Packing, replay
from censoro.sampling.slots import dust_needed
from censoro.sampling.structure import Found, Structure
from censoro.sampling.variates import fold, seed_from, split, uniform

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
    centre: HostArray
    radius: HostArray

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of a draw of each curve."""
        return {
            name: (*link.batch, self.layouts[name].edges.shape[1] + link.dust + bool(link.dust), 2)
            for name, link in self.links.items()
        }

    @property
    def slots(self) -> int:
        """The slots in a draw of all the curves."""
        return sum(math.prod(shape[:-1]) for shape in self.shapes.values())


class Joint(NamedTuple):
    """One chain."""

    plan: Plan
    curves: dict[str, LinkedCurve]
    centre: Array
    position: Array  # of the smooth sites, unconstrained
    adaptation: Any
    rough: Parameters
    done: Array  # sweeps so far


class Report(NamedTuple):
    """What became of the sweeps of one draw."""

    diverging: Array
    num_steps: Array
    possible: Array


def build_setting(structure: Structure, nuts: Nuts, capacity: float) -> Setting | None:
    """Lay out the linked curves and the sites, in NumPy. None if there are neither."""
    linked = {name: curve for name, curve in structure.curves.items() if not curve.plain}
    centres = dict(sorted(structure.centres.items(), key=lambda item: item[0] in structure.rough))
    if not (linked or centres):
        return None
    observes = (key for curve in structure.curves.values() for key in curve.observations)
    shapes = tuple((name, centre.shape) for name, centre in centres.items())
    packing = Packing(shapes, frozenset([*structure.curves, *observes]))
    smooth = sum(centre.size for name, centre in centres.items() if name not in structure.rough)
    radii = {
        name: np.full(shape, EFFECT_RADIUS if name in structure.effects else RADIUS)
        for name, shape in shapes
    }
    return Setting(
        Plan(packing, smooth, nuts),
        {name: _link(curve, capacity) for name, curve in linked.items()},
        {name: _layout(curve) for name, curve in linked.items()},
        packing.pack(centres),
        packing.pack(radii),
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
    layers = [layer for one in curve.observations.values() for layer in one.layers]
    rescaled = any(isinstance(layer, AcceleratedFailureTime) for layer in layers)
    return Link(curve.batch, tuple(curve.observations), dust, balances, rescaled)


def _layout(curve: Found) -> Layout:
    members, prior = math.prod(curve.batch), curve.prior
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(curve.given)):
        raise ModelError("A curve's prior is traced. Do not run the sampler inside jax.jit.")
    if not curve.base_parents:
        for observation in curve.observations.values():
            prior._check_reach(observation.data)
    fixed = None
    if not (curve.base_parents or curve.mass_parents):
        fixed = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), curve.given)
    grid = None if prior.grid is None else np.array([0.0, *prior.grid, np.inf])
    return lay_out(fixed, grid, members, [one[:2] for one in curve.observations.values()])


@jax.jit
def start_joint(rng_key: Array, setting: Setting, given: dict[str, Any]) -> Joint:
    """A chain at a dispersed start, but for the unconstrained values that are `given`."""
    plan, links, layouts, centre, radius = setting
    site_seed, *seeds = split(seed_from(rng_key), 1 + len(links))
    drawn = plan.packing.unpack(centre + radius * (2 * uniform(site_seed, len(centre)) - 1))
    parts = (jnp.broadcast_to(given.get(k, v), v.shape).ravel() for k, v in drawn.items())
    smooth, rough = jnp.split(jnp.concatenate([jnp.zeros(0), *parts]), [plan.smooth])
    curves = {
        name: LinkedCurve.start(seed, links[name], layouts[name])
        for name, seed in zip(links, seeds, strict=True)
    }
    adaptation = plan.nuts.start(smooth) if plan.smooth else None
    walk = Parameters(rough, EFFECT_RADIUS * jnp.eye(len(rough)), jnp.zeros(()))
    return Joint(plan, curves, centre, smooth, adaptation, walk, jnp.zeros((), jnp.int32))


def step_joint(
    rng_key: Array, joint: Joint, call: Call, sweeps: Array
) -> tuple[Joint, dict[str, Array], Report, Array]:
    """The next draw, its report, and the slots that it needed over those that it had."""
    plan, (sweep_seed, record_seed) = joint.plan, split(seed_from(rng_key), 2)
    links = {name: curve.link for name, curve in joint.curves.items()}
    surveyors = {name: curve.surveyor() for name, curve in joint.curves.items()}

    def read(smooth: Array, rough: Array) -> Any:
        return replay(call, plan.packing, links, jnp.concatenate([smooth, rough]))

    def sweep(i: Array, carry: tuple[Joint, Any, Report]) -> tuple[Joint, Any, Report]:
        joint, _, report = carry
        _, curves, centre, position, adaptation, rough, done = joint
        nuts_seed, rough_seed, *seeds = split(fold(sweep_seed, i), 2 + len(curves))
        adapt, still = done < plan.nuts.num_warmup, (done < SETTLING) & bool(curves)

        def log_density(smooth: Array, rough: Array) -> Array:
            energy, _, readings = read(smooth, rough)
            early = done < plan.nuts.num_warmup // 8
            parts = (curves[k].log_density(surveyors[k](readings[k]), early) for k in curves)
            total = sum(parts) - energy
            return jnp.where(jnp.isfinite(total), total, -jnp.inf)

        step = Step(position, adaptation, jnp.array(False), jnp.zeros((), int), jnp.array(True))
        if plan.smooth:
            step = plan.nuts.step(
                nuts_seed,
                lambda x: -log_density(x, rough.position),
                position,
                adaptation,
                done,
                still,
            )
        if len(rough.position):
            steps = 5 * len(rough.position) + 5
            rough = metropolis(
                rough_seed, rough, lambda x: log_density(step.position, x), adapt, steps
            )
        # A start that makes the data impossible, as by overflow, retreats towards the centre.
        nearer = centre[: plan.smooth] + (step.position - centre[: plan.smooth]) / 10
        position = jnp.where(adapt & ~step.possible, nearer, step.position)

        readings, possible = read(position, rough.position)[2], step.possible
        swept, jumps = {}, {}
        for (name, curve), seed in zip(curves.items(), seeds, strict=True):
            survey = surveyors[name](readings[name])
            swept[name], jumps[name], fits = curve.sweep(seed, survey, done, adapt)
            possible &= fits
        joint = Joint(plan, swept, centre, position, step.adaptation, rough, done + 1)
        report = Report(
            report.diverging | step.diverging, report.num_steps + step.num_steps, possible
        )
        return joint, jumps, report

    jumps = {name: jnp.zeros_like(curve.reference) for name, curve in joint.curves.items()}
    report = Report(jnp.array(False), jnp.zeros((), int), jnp.array(True))
    joint, jumps, report = lax.fori_loop(jnp.int32(0), sweeps, sweep, (joint, jumps, report))

    _, values, readings = read(joint.position, joint.rough.position)
    demand = jnp.zeros(())
    for i, (name, curve) in enumerate(joint.curves.items()):
        values[name], needed = curve.record(fold(record_seed, i), jumps[name], readings[name])
        demand = jnp.maximum(demand, needed)
    # An impossible draw of a curve keeps its times, unlike one that lacked slots.
    spoil = jnp.where(report.possible, 1.0, jnp.nan)
    values = {
        k: v.at[..., 1].multiply(spoil) if k in links else v * spoil for k, v in values.items()
    }
    return joint, values, report, demand
