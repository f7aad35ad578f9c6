"""Take the draws of one lifetime, or of a batch of them, out of a finished run."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.data import CensoredOriginData, SurvivalData
from censoro.errors import ModelError
from censoro.lifetimes import (
    AcceleratedFailureTime,
    CompetingRisks,
    Family,
    Lifetime,
    TimeVaryingHazards,
)
from censoro.lifetimes.curves import Curve, base_of
from censoro.lifetimes.effects import Wrapper
from censoro.lifetimes.layers import unwrap
from censoro.lifetimes.wrappers import WRAPPERS
from censoro.model.statements import ObservedSite, distribution_of
from censoro.model.structure import ModelCurve
from censoro.priors import DirichletPrior
from censoro.results.curves import CurveDraws, GridDraws, gather_curves
from censoro.results.sampled import Sampled
from censoro.sampling.origins.latent import DURATION

if TYPE_CHECKING:
    import pandas as pd

Choice = str | Callable[[dict[str, Any]], Lifetime] | None


class SourceModel(NamedTuple):
    """What a posterior keeps of the larger model that it is a part of."""

    token: str
    divergences: int
    diagnostics: pd.DataFrame  # of the model's other sites


class Extract(NamedTuple):
    """The fields of a `Posterior`."""

    data: SurvivalData
    prior: DirichletPrior | None
    curves: CurveDraws
    parameters: dict[str, np.ndarray]
    causes: dict[Hashable, Extract] | None = None  # of competing risks, each cause's own curve


def source_of(sampled: Sampled, choice: Choice) -> SourceModel | None:
    """The source of the chosen lifetime; None if that is all there is to the model."""
    if sampled.structure.single_curve and not callable(choice):
        return None
    return SourceModel(sampled.token, sampled.divergences, sampled.diagnostics)


def own_parameters(
    name: str, prior: DirichletPrior, sites: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The draws of the parameters that have a hyperprior."""
    return {key: sites[f"{name}_{key}"] for key in sorted(prior._hyperpriors)}


def within_reach(
    data: CensoredOriginData, origins: np.ndarray, rows: CensoredOriginData | None = None
) -> SurvivalData:
    """The durations' windows, cut at the longest that a typical draw of the origins gives.

    One wide origin would otherwise pass off the prior as data, far beyond all other durations.
    The origins are those of `rows`, or else of the data's own.
    """
    widest, rows = data.duration, data if rows is None else rows
    longest = (rows._last_end - origins).max(-1, where=rows.weights > 0, initial=0.0)
    [reach] = data._on_lattice(np.quantile(np.nan_to_num(longest), 0.5, method="higher"))
    cut = np.isfinite(widest.right) & (reach > widest.left)
    right = np.where(cut, np.minimum(widest.right, reach), widest.right)
    return SurvivalData(widest.left, right, weights=data.weights)


def observed_curve(sampled: Sampled, name: str) -> ModelCurve:
    """One of the model's curves, with any durations that it is observed on cut `within_reach`."""
    structure = sampled.structure
    observations = dict(structure.curves[name].observations)
    for (site, part), one in observations.items():
        if part == DURATION and (origins := sampled.draws.get(f"{site}_origin")) is not None:
            data = within_reach(structure.censored_origins[site].data._on_host(), origins)
            observations[site, part] = one._replace(data=data)
    return structure.curves[name]._replace(observations=observations)


def _base_and_mass(named: dict[str, None], trace: dict[str, Any]) -> tuple[Any, Any]:
    """Those of each member of a curve. Its name is a dict's key, which `jit` takes as static."""
    [name] = named
    site = distribution_of(trace[name])
    base, mass = site.prior._given(site.values)
    every = np.arange(np.prod(site.batch_shape, dtype=int))
    return base_of(base, site.batch_shape, every), mass + np.zeros(site.batch_shape)


def extract(sampled: Sampled, choice: Choice) -> tuple[tuple[int, ...], list[Extract]]:
    """The shape of the chosen lifetime, and each of its elements."""
    found = sampled.structure.curves
    if not found:
        raise ModelError("The model has no cs.sample_curve, so it has no curve's posterior.")
    if choice is None and len(found) == 1:
        [choice] = found
    if not callable(choice) and choice not in found:
        raise ModelError(
            f"Name one of the model's curves, {list(found)}, or pass a function from its sites to "
            f"a lifetime, not {choice!r}."
        )
    if sampled.structure.single_curve and isinstance(choice, str):
        prior = found[choice].prior
        parameters = own_parameters(choice, prior, sampled.latent)
        curves = gather_curves(sampled.latent[choice], parameters, prior)
        return (), [Extract(found[choice].data(), prior, curves, parameters)]

    if isinstance(choice, str):
        batch = found[choice].batch
        member = np.arange(np.prod(batch, dtype=int)).reshape(batch)
        base, mass = sampled.map(Partial(_base_and_mass, {choice: None}))
        return _elements(sampled, _Chosen(choice, member, (), base, mass))

    causes, chosen = _read(sampled, choice)
    if not causes:
        return _elements(sampled, chosen[0])
    shape = np.broadcast_shapes(*(one.shape for one in chosen))
    by_cause = [_elements(sampled, one, shape)[1] for one in chosen]
    _check_no_ties([parts[0] for parts in by_cause])
    data = _rows_with_causes(sampled, causes)
    return shape, [
        parts[0]._replace(
            data=parts[0].data if data is None else data,
            causes=dict(zip(causes, parts, strict=True)),
        )
        for parts in zip(*by_cause, strict=True)
    ]


class _Chosen(NamedTuple):
    """A curve inside wrappers. Arrays but `member` are (chain, draw, ...)."""

    name: str
    member: np.ndarray  # of the curve's plates, flattened
    layers: tuple[Wrapper, ...]
    base: Any
    mass: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the batch of lifetimes."""
        effects = (
            x.shape[2 : x.ndim - _own_axes(layer)]
            for layer in self.layers
            for x in jax.tree.leaves(layer)
        )
        return np.broadcast_shapes(self.member.shape, *effects)


def _own_axes(layer: Wrapper) -> int:
    """How many last axes of a layer's arrays belong to one lifetime: that of its spells."""
    return int(isinstance(layer, TimeVaryingHazards))


def _read(sampled: Sampled, choose: Any) -> tuple[tuple[Hashable, ...], list[_Chosen]]:
    """Any causes of the lifetime that a function chooses; and its curve, or each cause's."""
    found = sampled.structure.curves
    causes: list[Hashable] = []
    seen: list[tuple[str, np.ndarray]] = []

    def read(trace: dict[str, Any]) -> Any:
        sites = {name: site["value"] for name, site in trace.items()}
        sites |= {name: distribution_of(trace[name]).curve(sites[name]) for name in found}
        lifetime, arrays = choose(sites), []
        causes[:], seen[:] = lifetime.lifetimes if isinstance(lifetime, CompetingRisks) else (), []
        for part in lifetime.lifetimes.values() if causes else [lifetime]:
            curve, layers = unwrap(part, (*WRAPPERS, TimeVaryingHazards))
            names = [name for name in found if getattr(curve, "draw", None) is sites[name].draw]
            traced = isinstance(getattr(curve, "member", None), jax.core.Tracer)
            if traced or not (isinstance(curve, Curve) and names):
                raise ModelError(
                    "The function must return one of the model's curves, as it is, at a fixed "
                    "index, or inside censoro's own wrappers, or CompetingRisks of such curves, "
                    f"not a {type(curve).__name__}. For a lifetime of your own, record its "
                    "survival in the model, by numpyro.deterministic."
                )
            seen.append((names[0], np.asarray(curve._members)))
            arrays.append((layers, *_base_and_mass({names[0]: None}, trace)))
        return arrays

    arrays = sampled.map(read)
    return tuple(causes), [_Chosen(*fixed, *own) for fixed, own in zip(seen, arrays, strict=True)]


def _check_no_ties(parts: list[Extract]) -> None:
    """Refuse step functions of several causes that have an atom at one time."""
    stepped = [part.data for part in parts if part.curves.corners is None]
    own = [np.unique(data.right[data._exact & (data.weights > 0)]) for data in stepped]
    times, counts = np.unique(np.concatenate([[], *own]), return_counts=True)
    if (counts > 1).any():
        raise ModelError(
            f"Events of several causes tie at {times[counts > 1][0]:g}, where each curve has "
            "counted the others' subjects as at risk. Give the priors a finite grid, or use cs.fit."
        )


def _rows_with_causes(sampled: Sampled, causes: tuple[Hashable, ...]) -> SurvivalData | None:
    """The data of the model's one statement that observes these causes, if there is just one."""
    statements = map(distribution_of, sampled.structure.sites.values())
    observed = [fn.data for fn in statements if isinstance(fn, ObservedSite)]
    matching = [data for data in observed if set(getattr(data, "causes", ())) == set(causes)]
    return matching[0]._on_host() if len(matching) == 1 else None


def _elements(
    sampled: Sampled, chosen: _Chosen, shape: tuple[int, ...] | None = None
) -> tuple[tuple[int, ...], list[Extract]]:
    """The lifetimes of a batch, which may be broadcast to a larger `shape`."""
    name, member, layers, base, mass = chosen
    curve, draws = observed_curve(sampled, name), sampled.latent[name]
    if curve.prior.grid is None and any(isinstance(x, AcceleratedFailureTime) for x in layers):
        raise ModelError("AcceleratedFailureTime needs a curve on a finite grid.")
    batch = chosen.shape if shape is None else shape
    draws, mass = (
        x.reshape(*x.shape[:2], -1, *x.shape[2 + len(curve.batch) :]) for x in (draws, mass)
    )
    known = curve.prior if curve.own_prior else None

    def baseline(member: int) -> Extract:
        own = base
        if isinstance(base, Family):
            own = jax.tree.map(lambda x: x[:, :, member] if x.ndim > 2 else x, base)
        values = own.parameters | {"mass": mass[:, :, member]}
        parameters = {k: v for k, v in sorted(values.items()) if (v != v.flat[0]).any()}
        one = draws[:, :, member]
        curves: CurveDraws
        if curve.prior.grid is None:
            curves = gather_curves(one, parameters, curve.prior)
        else:
            curves = GridDraws(one[0, 0, :, 0].copy(), one[..., 1].copy(), own)
        return Extract(curve.data(member), known, curves, parameters)

    members = np.broadcast_to(member, batch)
    baselines = {member: baseline(member) for member in set(members.flat)}

    def element(index: tuple[int, ...]) -> Extract:
        def effect(own_axes: int, x: np.ndarray) -> np.ndarray:
            last = np.moveaxis(x, (0, 1), (-2 - own_axes, -1 - own_axes))
            each = np.broadcast_to(last, batch + last.shape[-2 - own_axes :])
            return each[index].astype(np.float64)

        unwrapped = baselines[members[index]]
        own = tuple(jax.tree.map(partial(effect, _own_axes(one)), one) for one in layers)
        return unwrapped._replace(curves=dataclasses.replace(unwrapped.curves, layers=own))

    return batch, [element(index) for index in np.ndindex(batch)]
