"""Wrappers taken apart from their baselines, and put together again."""

import copy
import dataclasses
from typing import Any

from jax import Array

from censoro.lifetimes.base import Lifetime, fields_of, from_fields
from censoro.lifetimes.effects import TransformationModel, Wrapper
from censoro.lifetimes.wrappers import WRAPPERS


def transform_hazard(
    layers: tuple[TransformationModel, ...], hazard: Array, increment: Array
) -> tuple[Array, Array, list[Array]]:
    """A baseline's cumulative hazard and an increment from there, after each layer in turn.

    The third result is each layer's log hazard ratio at the start of the increment.
    """
    log_ratios = []
    for layer in layers:
        log_ratios.append(layer._log_hazard_ratio(hazard))
        hazard = layer._transformed(hazard)
        increment = layer._transformed_increment(log_ratios[-1], increment)
    return hazard, increment, log_ratios


def without_baseline(kind: type[Wrapper], *effect: Any) -> Wrapper:
    """A layer: a wrapper with no baseline, and its other fields unchecked."""
    return from_fields(kind, (one.name for one in dataclasses.fields(kind)), (None, *effect))


def unwrap(
    lifetime: Lifetime, kinds: tuple[type, ...] = WRAPPERS
) -> tuple[Lifetime, tuple[Wrapper, ...]]:
    """What lies inside wrappers of those kinds, and their layers, innermost first."""
    layers: list[Wrapper] = []
    while isinstance(lifetime, Wrapper) and type(lifetime) in kinds:
        _, *effect = fields_of(lifetime).values()
        layers.insert(0, without_baseline(type(lifetime), *effect))
        lifetime = lifetime.baseline
    return lifetime, tuple(layers)


def wrap(lifetime: Lifetime, layers: tuple[Wrapper, ...]) -> Lifetime:
    """The opposite of `unwrap`."""
    for layer in layers:
        baseline, lifetime = lifetime, copy.copy(layer)
        vars(lifetime).update(baseline=baseline)
    return lifetime
