"""Find the curves in a user's model, and refuse a model that the moves would sample wrongly.

A curve is *conjugate* if it is observed as it is, outside any plate, and shares no site with the
rest of the model. Given the cell of each event, its posterior is then known in closed form.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.distributions import MaskedDistribution, constraints
from numpyro.distributions.transforms import biject_to

from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.lifetimes.cdf import CdfLifetime
from censoro.lifetimes.curves import Curve
from censoro.lifetimes.effects import Wrapper
from censoro.lifetimes.layers import unwrap
from censoro.lifetimes.time_varying import TimeVaryingHazards
from censoro.lifetimes.wrappers import WRAPPERS, AcceleratedFailureTime
from censoro.model.distributions import GRID_REMEDY, CurveSite
from censoro.model.parents import find_effects, find_parents, fixed_data, needs_density, union
from censoro.model.replay import Call
from censoro.model.starts import Sites, central_trace
from censoro.model.statements import CensoredOriginSite, ObservedSite, distribution_of, is_changed
from censoro.numerics.pytrees import is_traced, rebuilt, survives_flattening
from censoro.priors import DirichletPrior
from censoro.sampling.nonconjugate.conditional import StatementKey
from censoro.sampling.reversal import is_reversible


class Observation(NamedTuple):
    """An `observe` statement on a curve, with fixed rows and at most censoro's own wrappers.

    Under a censored origin, `data` are the widest windows.
    """

    data: SurvivalData
    member: np.ndarray  # (row,) of the curve's plates, flattened
    layers: tuple[Wrapper, ...]


class ModelCurve(NamedTuple):
    """A curve. Values that depend on other sites are those at the sites' centres."""

    prior: DirichletPrior  # with its grid as edges
    given: DirichletPrior  # the base and the mass alone, without hyperpriors
    batch: tuple[int, ...]
    observations: dict[StatementKey, Observation]
    rows: SurvivalData  # those that `sample_curve` was given
    needs_density: bool = False  # whether the model's density depends on it in any other way
    base_parents: frozenset[str] = frozenset()  # the sites that the base depends on
    mass_parents: frozenset[str] = frozenset()
    own_prior: bool = True  # whether `prior` is the whole truth, for any one member
    alone: bool = True  # whether no other site depends on its parameters
    # Rows that it is seen in under causes, changes or cutoffs, which only its density can serve.
    indirect: tuple[Observation, ...] = ()

    @property
    def conjugate(self) -> bool:
        """Whether the curve's posterior is the one that `fit` would give."""
        wrapped = any(one.layers or key[1] is not None for key, one in self.observations.items())
        return self.own_prior and self.alone and not (self.batch or wrapped or self.needs_density)

    def observed(self, member: int | None = None, *, indirect: bool = False) -> SurvivalData:
        """The rows observed on one member, or on all; or else a row that says nothing."""
        statements = [*self.observations.values(), *(self.indirect if indirect else ())]
        if member is None:
            return SurvivalData._joined([one.data for one in statements])
        return SurvivalData._joined([one.data._rows(one.member == member) for one in statements])

    def data(self, member: int | None = None) -> SurvivalData:
        """The `observed` rows. A curve that is seen only in other ways has those it was given."""
        unobserved = self.needs_density and not self.observations
        return self.rows._on_host() if unobserved else self.observed(member)


class Structure(NamedTuple):
    """A model's curves and its other sites."""

    sites: Sites  # all sample sites, at their centres
    curves: dict[str, ModelCurve]
    centres: dict[str, np.ndarray]  # of the latent sites outside conjugate curves, on the real line
    single_curve: bool  # whether there is one conjugate curve, observed once, and nothing else
    has_deterministic: bool
    censored_origins: dict[str, CensoredOriginSite]  # the statements whose origins are latent data
    effects: frozenset[str] = frozenset()  # the sites that some wrapper depends on
    nonsmooth: frozenset[str] = frozenset()  # the sites in which the likelihood has steps
    hierarchical: frozenset[str] = frozenset()  # the sites that may set the spread of others


def find_structure(call: Call) -> Structure:
    """Trace the model and check it. The sites of other Gibbs blocks count as ordinary ones."""
    in_block, others, call = call.others is not None, call.others or frozenset(), call.whole
    every = central_trace(call)
    sites = {name: site for name, site in every.items() if site["type"] == "sample"}
    has_deterministic = any(site["type"] == "deterministic" for site in every.values())
    # Another block's kernel integrates censored origins out, so they cannot be latent data.
    fixed = {
        name
        for name, site in sites.items()
        if isinstance(fn := distribution_of(site), ObservedSite)
        and site["is_observed"]
        and not (is_changed(site) or (in_block and isinstance(fn, CensoredOriginSite)))
    }
    # Only a conjugate curve has moves for cutoffs. Elsewhere they are part of the model's density.
    truncated = {name for name in fixed if _has_cutoff(distribution_of(sites[name]).data)}
    bare = {name for name in truncated if isinstance(distribution_of(sites[name]).lifetime, Curve)}
    fixed -= truncated - bare
    structure = _structure(call, sites, fixed, others, has_deterministic)
    for curve in structure.curves.values():
        if bare and not (curve.conjugate and is_reversible(curve.data())):
            fixed -= bare & {name for name, _ in curve.observations}
    return structure if bare <= fixed else _structure(call, sites, fixed, others, has_deterministic)


def _has_cutoff(data: Any) -> bool:
    if data._cutoff is None or is_traced(data):
        return data._cutoff is not None
    return bool(np.isfinite(data._cutoff)[np.asarray(data.weights) > 0].any())


def _structure(
    call: Call, sites: Sites, fixed: set[str], others: frozenset[str], has_deterministic: bool
) -> Structure:
    """The structure, if the kernel's own moves may serve the `fixed` statements."""
    with jax.ensure_compile_time_eval():
        curves = {
            name: _curve(name, sites, fixed)
            for name, site in sites.items()
            if isinstance(distribution_of(site), CurveSite) and _is_sampled(site, others)
        }

    def own(name: str) -> dict[str, Any]:
        return {f"{name}_{key}": fn for key, fn in curves[name].prior._hyperpriors.items()}

    def untouched(name: str) -> bool:
        """Whether the curve's hyperpriors are sites that no handler has changed.

        A conjugate curve's state holds them, so they must also survive flattening.
        """
        used = dict(zip(own(name), distribution_of(sites[name]).values.values(), strict=True))
        return all(
            key in sites.keys() - others
            and sites[key]["value"] is used[key]
            and distribution_of(sites[key]) is fn
            and survives_flattening(fn)
            and not isinstance(sites[key]["fn"], MaskedDistribution)
            and not (sites[key]["is_observed"] or sites[key]["scale"] is not None)
            for key, fn in own(name).items()
        )

    if len(curves) == 1:
        [(name, curve)] = curves.items()
        nothing_else = len(curve.observations) == 1 and len(sites) == 2 + len(own(name))
        if nothing_else and curve.conjugate and untouched(name):
            return Structure(sites, curves, {}, True, has_deterministic, {})

    parents = find_parents(call, sites, {k: one.observations for k, one in curves.items()})
    fixed = {name for name in fixed if not union(parents[name].rows)}
    for name, curve in curves.items():
        base, mass = (union(part) for part in parents[name].rest)
        mine = own(name).keys()
        elsewhere = union([parents[k] for k in sites if k != name and k not in mine])
        inherited = base | mass | union([parents.get(key) for key in mine])
        own_prior = untouched(name) and inherited <= mine and not any(curve.prior._shapes.values())
        curves[name] = curve._replace(
            observations={key: one for key, one in curve.observations.items() if key[0] in fixed},
            needs_density=needs_density(
                name, curve.observations, sites, parents, (base | mass) & others
            ),
            base_parents=base,
            mass_parents=mass,
            own_prior=own_prior,
            alone=not elsewhere & mine,
        )

    taken = {key for name in curves if curves[name].conjugate for key in own(name)} | curves.keys()
    with jax.ensure_compile_time_eval():
        centres = {
            name: np.asarray(biject_to(site["fn"].support).inv(site["value"]), float)
            for name, site in sites.items()
            if not (site["is_observed"] or name in taken | others or site["fn"].support.is_discrete)
        }
    statements = {name: distribution_of(site) for name, site in sites.items() if name in fixed}
    origins = {name: fn for name, fn in statements.items() if isinstance(fn, CensoredOriginSite)}
    effects, nonsmooth = find_effects(sites, parents)
    masses = [curve.mass_parents for curve in curves.values()]
    of_priors = [union(parents[name]) - {name} for name in centres]
    bounded = frozenset(name for name in effects if not is_unbounded(sites[name]))
    hierarchical = union([masses, of_priors, bounded])
    return Structure(
        sites, curves, centres, False, has_deterministic, origins, effects, nonsmooth, hierarchical
    )


def is_unbounded(site: dict[str, Any]) -> bool:
    """Whether each number of a site may be any real one."""
    support = site["fn"].support
    return getattr(support, "base_constraint", support) == constraints.real


def _is_sampled(site: dict[str, Any], others: frozenset[str]) -> bool:
    """Whether a curve's site is this kernel's to sample. Only a grid's may have a given value."""
    if is_changed(site):
        # The power of a curve's density depends on its coordinates, and may be improper.
        raise ModelError(
            f"The site {site['name']!r} is scaled, masked or repeated, which a curve's prior "
            "cannot be. Call sample_curve outside such handlers, and scale observe or the mass."
        )
    given = site["is_observed"] or site["name"] in others
    if given and distribution_of(site).prior.grid is None:
        raise ModelError(
            f"The curve {site['name']!r} is conditioned, or left to another kernel, but the "
            f"Dirichlet process has no density for that. {GRID_REMEDY}"
        )
    return not given


def _curve(name: str, sites: Sites, fixed: set[str]) -> ModelCurve:
    """The curve at a site, with those of the `fixed` statements that observe it."""
    site, fn = sites[name], distribution_of(sites[name])
    prior, observations = fn.prior, {}
    _check_base(name, fn)
    for key, other in sites.items():
        for part, lifetime in distribution_of(other).parts.items() if key in fixed else ():
            curve, layers = unwrap(lifetime)
            if isinstance(curve, Curve) and curve.draw is site["value"]:
                rescaled = any(isinstance(one, AcceleratedFailureTime) for one in layers)
                if prior.grid is None and (rescaled or part is not None):
                    raise ModelError(
                        f"The site {key!r} moves times along the curve {name!r}, whose draws are "
                        f"step functions. {GRID_REMEDY}"
                    )
                observations[key, part] = _observation(other, part, curve, layers)
    if prior.grid is not None:
        prior = DirichletPrior(prior.base, prior.mass, prior._edges(fn.data))
    given = DirichletPrior(*prior._given(fn.values))
    indirect = _indirect(
        site["value"], {k: v for k, v in sites.items() if (k, None) not in observations}
    )
    return ModelCurve(prior, given, fn.batch_shape, observations, fn.data, indirect=tuple(indirect))


def _indirect(draw: Any, sites: Sites) -> Iterator[Observation]:
    """The events that must come from a curve, in statements with causes, changes or cutoffs."""
    for site in sites.values():
        fn = distribution_of(site)
        if type(fn) is not ObservedSite or is_changed(site) or is_traced(fn.data):
            continue
        data = fn.data._on_host()
        for k, cause in enumerate(data.causes or [None]):
            lifetime = fn.lifetime.lifetimes[cause] if data.causes else fn.lifetime
            curve, _ = unwrap(lifetime, (*WRAPPERS, TimeVaryingHazards))
            if not (isinstance(curve, Curve) and curve.draw is draw):
                continue
            if np.shape(curve._members) in ((), (len(data),)):
                rows = data._for_cause(k) if data.causes else data._replaced(_cutoff=None)
                yield Observation(rows, np.broadcast_to(curve._members, len(data)), ())


def _check_base(name: str, fn: CurveSite) -> None:
    """Refuse a user's distribution as the base if compiled code would receive another one."""
    base = fn.prior.base
    if not isinstance(base, CdfLifetime) or survives_flattening(base):
        return
    times = fn.data._on_host()._distinct_ends()
    with suppress(AttributeError, NotImplementedError):
        if np.array_equal(rebuilt(base).log_survival(times), base.log_survival(times)):
            return
    raise ModelError(
        f"The base of {name!r}, a {type(base.distribution).__name__}, has attributes that are lost "
        "when JAX flattens it. List them in its class's pytree_data_fields."
    )


def _observation(
    site: dict[str, Any], part: int | None, curve: Curve, layers: tuple[Wrapper, ...]
) -> Observation:
    data = fixed_data(site)
    for shape in map(np.shape, [curve._members, *jax.tree.leaves(layers)]):
        if shape not in ((), (1,), (len(data),)):
            raise ModelError(
                f"The site {site['name']!r} has {len(data):,} rows, but its lifetime has shape "
                f"{shape}. Give each effect one value or one for each row, and index curves from a "
                "plate by each row's group, as in curves[group]."
            )
    own = data if part is None else (data.origin, data.duration)[part]
    return Observation(own, np.broadcast_to(curve._members, len(data)), layers)
