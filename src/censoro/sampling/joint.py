"""Sample ordinary sites by NUTS, then any latent origins, then each linked curve."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from censoro.lifetimes.courses import Course
from censoro.lifetimes.curves import GridCurve
from censoro.lifetimes.wrappers import unwrap, wrap
from censoro.sampling.linked.curve import SETTLING, LinkedCurve, Survey
from censoro.sampling.nuts import Step
from censoro.sampling.origins import Subjects
from censoro.sampling.parameters import Parameters, metropolis
from censoro.sampling.replay import Call, Replay, replay
from censoro.sampling.setting import EFFECT_RADIUS, Plan, Setting
from censoro.sampling.variates import fold, seed_from, split, uniform


class Joint(NamedTuple):
    """One chain."""

    plan: Plan
    curves: dict[str, LinkedCurve]
    subjects: dict[str, Subjects]
    origins: dict[str, Array]  # (subject,)
    centre: Array
    position: Array  # of the smooth sites, unconstrained
    adaptation: Any
    rough: Parameters
    done: Array  # sweeps so far


class Report(NamedTuple):
    """What became of the sweeps of one draw."""

    jumps: dict[str, Array]  # of each curve
    diverging: Array
    num_steps: Array
    possible: Array


@jax.jit
def start_joint(rng_key: Array, setting: Setting, given: dict[str, Any]) -> Joint:
    """A chain at a dispersed start, but for the unconstrained values that are `given`."""
    plan, links, layouts, subjects, centre, radius, target = setting
    seeds = iter(split(seed_from(rng_key), 1 + len(links) + len(subjects)))
    drawn = plan.packing.unpack(centre + radius * (2 * uniform(next(seeds), len(centre)) - 1))
    parts = (jnp.broadcast_to(given.get(k, v), v.shape).ravel() for k, v in drawn.items())
    smooth, rough = jnp.split(jnp.concatenate([jnp.zeros(0), *parts]), [plan.smooth])
    curves = {name: LinkedCurve.start(next(seeds), links[name], layouts[name]) for name in links}
    origins = {k: one.propose(uniform(next(seeds), len(one.row)))[0] for k, one in subjects.items()}
    adaptation = plan.nuts.start(smooth, target) if plan.smooth else None
    walk = Parameters(rough, EFFECT_RADIUS * jnp.eye(len(rough)), jnp.zeros(()))
    return Joint(plan, curves, subjects, origins, centre, smooth, adaptation, walk, jnp.int32(0))


class _Model:
    """A model, bound to what stays fixed in a chain."""

    def __init__(self, call: Call, joint: Joint) -> None:
        self.call, self.plan, self.subjects = call, joint.plan, joint.subjects
        self.links = {name: curve.link for name, curve in joint.curves.items()}
        self.surveyors = {name: curve.surveyor() for name, curve in joint.curves.items()}
        self.curve_of = {key: name for name, link in self.links.items() for key in link.observes}

    def read(self, smooth: Array, rough: Array) -> Replay:
        """Run the model."""
        return replay(self.call, self.plan.packing, self.links, jnp.concatenate([smooth, rough]))

    def survey(self, name: str, said: Replay, origins: dict[str, Array]) -> Survey:
        """A curve's survey, with its rows where the origins put them."""
        reading, layers, completed = said.readings[name], [], []
        for (key, part), own in zip(self.links[name].observes, reading.layers, strict=True):
            subjects = self.subjects.get(key)
            layers.append(subjects.spread(own, part) if subjects else own)
            completed.append(subjects and subjects.completed(part, origins[key]))
        return self.surveyors[name](
            reading._replace(layers=tuple(layers), completed=tuple(completed))
        )

    def log_density(self, joint: Joint, smooth: Array, rough: Array) -> Array:
        """The log density of the ordinary sites, given all else."""
        said, early = self.read(smooth, rough), joint.done < self.plan.nuts.num_warmup // 8
        total = -said.energy
        for name, curve in joint.curves.items():
            total += curve.log_density(self.survey(name, said, joint.origins), early)
        for key, subjects in self.subjects.items():
            for part, lifetime in said.laws[key].parts.items():
                if (key, part) not in self.curve_of:
                    logs = subjects.log_part(part, lifetime, joint.origins[key])
                    total += jnp.where(subjects.data.weights > 0, logs, 0.0).sum()
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def move_sites(self, seed: Array, joint: Joint) -> tuple[Joint, Step]:
        """NUTS on the smooth sites, and Metropolis steps on the rough ones."""
        plan, rough, (nuts_seed, rough_seed) = self.plan, joint.rough, split(seed, 2)
        adapt, no, yes = joint.done < plan.nuts.num_warmup, jnp.array(False), jnp.array(True)
        step = Step(joint.position, joint.adaptation, no, jnp.zeros((), int), yes)
        if plan.smooth:
            step = plan.nuts.step(
                nuts_seed,
                lambda x: -self.log_density(joint, x, rough.position),
                joint.position,
                joint.adaptation,
                joint.done,
                still=(joint.done < SETTLING) & bool(joint.curves),
            )
        if size := len(rough.position):
            log_density = partial(self.log_density, joint, step.position)
            rough = metropolis(rough_seed, rough, log_density, adapt, 5 * size + 5)
        # A start that makes the data impossible, as by overflow, retreats towards the centre.
        centre = joint.centre[: plan.smooth]
        position = jnp.where(
            adapt & ~step.possible, centre + (step.position - centre) / 10, step.position
        )
        return joint._replace(position=position, adaptation=step.adaptation, rough=rough), step

    def move_curves(self, seed: Array, joint: Joint, said: Replay) -> tuple[Joint, Any, Array]:
        """Move the origins and sweep each curve; with the jumps, and whether the data fit them.

        Curves come last, since the units in which they are then held depend on the origins.
        """
        seeds = iter(split(seed, len(joint.curves) + len(self.subjects)))

        def drawn(key: str, part: int) -> Any:
            lifetime = said.laws[key].parts[part]
            if (name := self.curve_of.get((key, part))) is None:
                return lifetime
            curve, (inner, layers) = joint.curves[name], unwrap(lifetime)
            jump = curve.jumps(self.survey(name, said, joint.origins))
            draw, _ = curve.record(seed, jump, said.readings[name])
            return wrap(dataclasses.replace(cast(GridCurve, inner), draw=draw), layers)

        origins = {
            key: one.move(next(seeds), joint.origins[key], Course(drawn(key, 0), drawn(key, 1)))
            for key, one in self.subjects.items()
        }
        adapt, possible = joint.done < self.plan.nuts.num_warmup, jnp.array(True)
        curves, jumps = {}, {}
        for name, curve in joint.curves.items():
            survey = self.survey(name, said, origins)
            curves[name], jumps[name], fits = curve.sweep(next(seeds), survey, joint.done, adapt)
            possible &= fits
        return joint._replace(curves=curves, origins=origins), jumps, possible


def step_joint(
    rng_key: Array, joint: Joint, call: Call, sweeps: Array
) -> tuple[Joint, dict[str, Array], Report, Array]:
    """The next draw, its report, and the slots that it needed over those that it had."""
    model, (sweep_seed, record_seed) = _Model(call, joint), split(seed_from(rng_key), 2)

    rounds = max((subjects.rounds for subjects in joint.subjects.values()), default=0)

    def sweep(i: Array, carry: tuple[Joint, Report]) -> tuple[Joint, Report]:
        (joint, report), (site_seed, curve_seed) = carry, split(fold(sweep_seed, i), 2)
        joint, step = model.move_sites(site_seed, joint)
        said = model.read(joint.position, joint.rough.position)

        def turn(count: Any, carry: tuple[Joint, Any, Array]) -> tuple[Joint, Any, Array]:
            return model.move_curves(fold(curve_seed, count), carry[0], said)

        start = joint, report.jumps, report.possible
        joint, jumps, fits = lax.fori_loop(0, rounds, turn, start) if rounds else turn(0, start)
        diverging, steps = report.diverging | step.diverging, report.num_steps + step.num_steps
        report = Report(jumps, diverging, steps, step.possible & fits)
        return joint._replace(done=joint.done + 1), report

    jumps = {name: jnp.zeros_like(curve.reference) for name, curve in joint.curves.items()}
    report = Report(jumps, jnp.array(False), jnp.zeros((), int), jnp.array(True))
    joint, report = lax.fori_loop(jnp.int32(0), sweeps, sweep, (joint, report))

    said, spoil = (
        model.read(joint.position, joint.rough.position),
        jnp.where(report.possible, 1, np.nan),
    )
    origins = {f"{k}_origin": x[joint.subjects[k].first] for k, x in joint.origins.items()}
    values, demand = {k: v * spoil for k, v in (said.values | origins).items()}, jnp.zeros(())
    for i, (name, curve) in enumerate(joint.curves.items()):
        draw, needed = curve.record(fold(record_seed, i), report.jumps[name], said.readings[name])
        # An impossible draw keeps its times, unlike one that lacked slots.
        values[name], demand = draw.at[..., 1].multiply(spoil), jnp.maximum(demand, needed)
    return joint, values, report, demand
