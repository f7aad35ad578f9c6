"""Priors as JSON. Reading builds only censoro's families and NumPyro's distributions."""

import inspect
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from censoro.errors import ModelError
from censoro.lifetimes import Family, families
from censoro.lifetimes.cdf import CdfLifetime
from censoro.priors import DirichletPrior

# The key that marks each kind of object, where to find it by name, and what it must derive from.
_KINDS: dict[str, tuple[Any, type]] = {
    "family": (families, Family),
    "distribution": (dist, dist.Distribution),
    "transform": (transforms, transforms.Transform),
}
_CONSTRAINTS = ("real", "positive", "unit_interval")


def encode_prior(prior: DirichletPrior) -> dict[str, Any]:
    """The prior as plain data."""
    return {name: _encode(getattr(prior, name)) for name in ("base", "mass", "grid")}


def decode_prior(plain: dict[str, Any]) -> DirichletPrior:
    """The prior that `encode_prior` was given."""
    with jax.enable_x64(True):
        return _on_host(DirichletPrior(**{name: _decode(value) for name, value in plain.items()}))


def encode_distribution(distribution: dist.Distribution) -> dict[str, Any]:
    """One of NumPyro's distributions as plain data."""
    return _encode(distribution)


def decode_distribution(plain: dict[str, Any]) -> dist.Distribution:
    """The distribution that `encode_distribution` was given."""
    with jax.enable_x64(True):
        return _on_host(_decode(plain))


def _on_host(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, tree)


def _encode(value: Any) -> Any:
    if value is None or isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return {"list": [_encode(item) for item in value]}
    for name in _CONSTRAINTS:
        if value is getattr(constraints, name):
            return {"constraint": name}
    if isinstance(value, CdfLifetime):
        return _encode(value.distribution)
    cls = type(value)
    names = [name for name in inspect.signature(cls).parameters if name != "validate_args"]
    # NumPyro keeps the argument `base_distribution` under a shorter name.
    attributes = {name: name.replace("_distribution", "_dist") for name in names}
    arguments = {name: getattr(value, stored, ...) for name, stored in attributes.items()}
    for kind, (module, parent) in _KINDS.items():
        known = getattr(module, cls.__name__, None) is cls and isinstance(value, parent)
        if known and not any(argument is ... for argument in arguments.values()):
            return {kind: cls.__name__, "arguments": {k: _encode(v) for k, v in arguments.items()}}
    raise ModelError(
        f"The prior holds a {cls.__name__}, which cannot be saved without its code. Use NumPyro's "
        "own distributions, or keep the draws with posterior.to_arviz(times).to_netcdf(path)."
    )


def _decode(plain: Any) -> Any:
    if isinstance(plain, list):
        return np.array(plain)
    if not isinstance(plain, dict):
        return plain
    if "list" in plain:
        return [_decode(item) for item in plain["list"]]
    if plain.get("constraint") in _CONSTRAINTS:
        return getattr(constraints, plain["constraint"])
    [kind] = plain.keys() & _KINDS
    module, parent = _KINDS[kind]
    cls = getattr(module, plain[kind], None)
    if not (isinstance(cls, type) and issubclass(cls, parent)):
        raise ValueError(f"its prior has the unknown {kind} {plain[kind]!r}")
    return cls(**{name: _decode(value) for name, value in plain["arguments"].items()})
