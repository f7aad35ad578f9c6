"""Which latent sites each part of a model's density depends on, found by tracing it."""

from collections.abc import Iterable
from itertools import compress
from typing import Any, NamedTuple

import jax

from censoro.errors import ModelError
from censoro.lifetimes.curves import Curve, GridCurve
from censoro.lifetimes.layers import unwrap
from censoro.lifetimes.wrappers import AcceleratedFailureTime
from censoro.model.distributions import GRID_REMEDY
from censoro.model.replay import Call
from censoro.model.starts import Sites
from censoro.model.statements import ObservedSite, distribution_of, is_changed
from censoro.numerics.pytrees import is_traced
from censoro.sampling.nonconjugate.conditional import StatementKey
from censoro.unstable import dependencies

Keys = Iterable[StatementKey]


class Parents(NamedTuple):
    """The latent sites that each part of one site's density depends on, as trees of sets."""

    rest: Any  # all but the parts below; for a curve, its base and its mass
    layers: Any = ()  # the wrappers of each part of an `observe`
    rows: Any = ()  # its data, and the curve of each row


def union(tree: Any) -> frozenset[str]:
    """All the sites in a tree of sets."""
    return frozenset().union(*jax.tree.leaves(tree))


def find_parents(call: Call, sites: Sites, observed: dict[str, Keys]) -> dict[str, Parents]:
    """The parents of each site. The statements `observed` on a curve do not count that curve."""
    keys = {key for keys in observed.values() for key in keys}

    def read(name: str, site: dict[str, Any]) -> Parents:
        fn = distribution_of(site)
        if name in observed:
            return Parents(fn.prior._given(fn.values))
        if not isinstance(fn, ObservedSite):
            return Parents((site["fn"].log_prob(site["value"]), site["scale"]))
        inner, layers = zip(*map(unwrap, fn.parts.values()), strict=True)
        recorded = [(name, part) in keys for part in fn.parts]
        rows = fn.data, [one.member for one in compress(inner, recorded)]
        if any(recorded):
            rest = [
                one.log_survival(1.0) for one, own in zip(inner, recorded, strict=True) if not own
            ]
            return Parents(rest, layers, rows)
        return Parents((site["fn"].log_prob(site["value"]), site["scale"]), layers, rows)

    def inputs(**values: Any) -> dict[str, Parents]:
        trace = call.trace(values)
        return {name: read(name, trace[name]) for name in sites}

    latent = {name: site["value"] for name, site in sites.items() if not site["is_observed"]}
    return dependencies(inputs, **latent)


def needs_density(
    name: str, keys: Keys, sites: Sites, parents: dict[str, Parents], given: frozenset[str]
) -> bool:
    """Whether the curve needs its density, which the process lacks. `given` sites set its prior."""
    faults = [
        f"The prior of the curve {name!r} depends on the site {site!r} of another Gibbs block."
        for site in sorted(given)
    ]
    for key, _ in keys:
        faults += [
            f"The site {key!r} chooses its rows or their curves by the site {site!r}."
            for site in sorted(union(parents[key].rows))
        ]
    for key in sites:
        if name in union(parents[key]):
            how = "is scaled, masked or repeated, and " if is_changed(sites[key]) else ""
            faults.append(f"The site {key!r} {how}depends on the curve {name!r}.")
    if faults and distribution_of(sites[name]).prior.grid is None:
        raise ModelError(
            f"{faults[0]} A curve of the Dirichlet process can be used only in "
            "numpyro.deterministic, and in cs.observe with fixed rows, either as it is or inside "
            "censoro's own wrappers with constant effects. Rows with a cutoff can serve only a "
            f"curve on its own, and only if none enters late. {GRID_REMEDY}"
        )
    return bool(faults)


def find_effects(
    sites: Sites, parents: dict[str, Parents]
) -> tuple[frozenset[str], frozenset[str]]:
    """The sites behind the wrappers of curves; and those that move exact times along a grid."""
    effects: frozenset[str] = frozenset()
    nonsmooth: frozenset[str] = frozenset()
    for name, site in sites.items():
        fn = distribution_of(site)
        for part, lifetime in fn.parts.items() if isinstance(fn, ObservedSite) else ():
            inner = unwrap(lifetime)[0]
            for layer in parents[name].layers[part or 0] if isinstance(inner, Curve) else ():
                effects |= union(layer)
                moved = isinstance(layer, AcceleratedFailureTime) and isinstance(inner, GridCurve)
                if moved and _has_exact(site, part):
                    nonsmooth |= union(layer)
    return effects, nonsmooth


def fixed_data(site: dict[str, Any]) -> Any:
    """The data of an `observe` that the kernel samples by moves of its own, in NumPy."""
    if is_traced(distribution_of(site).data):
        raise ModelError(
            f"The data of {site['name']!r} must be fixed values when sampling starts, since they "
            "size the sampler. Do not run it inside jax.jit."
        )
    return distribution_of(site).data._on_host()


def _has_exact(site: dict[str, Any], part: int | None) -> bool:
    """Whether some time on this lifetime is exact, or is so given its latent origin."""
    data = fixed_data(site)
    if part is None:
        return bool(data._exact.any())
    return not data.lattice and (part == 0 or bool((data.end_left == data.end_right).any()))
