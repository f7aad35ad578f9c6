"""Save posteriors to netCDF files. `docs/saving.md` describes the format."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from censoro.errors import ModelError
from censoro.io.files import replacing
from censoro.io.stored_data import encode_data, encode_label
from censoro.io.stored_priors import encode_prior
from censoro.priors import DirichletPrior

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 4
_RELABEL = "Save cs.Groups({str(label): posterior for label, posterior in groups.items()})."


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a posterior, or their groups."""
    kind, members = "posterior", [(None, result)]
    if isinstance(result, Mapping):
        kind = "groups"
        members = [(encode_label(k, "group label", _RELABEL), v) for k, v in result.items()]
    groups = {}
    for i, (label, posterior) in enumerate(members):
        groups[f"posterior_{i}"] = _to_dataset(posterior, label)
        for k, part in enumerate(posterior._parts if posterior._causes else ()):
            groups[f"posterior_{i}_cause_{k}"] = sealed(*_encode_curve(part))
    write(path, {"kind": kind, "posteriors": len(members)}, groups)


def write(path: str | os.PathLike[str], header: dict[str, Any], groups: dict[str, Any]) -> None:
    """Write a file of `sealed` groups."""
    import xarray as xr

    root = xr.Dataset(
        attrs={"censoro_format": FORMAT, "censoro_version": version("censoro")} | header
    )
    with replacing(path) as draft:
        xr.DataTree.from_dict(groups | {"/": root}).to_netcdf(draft, engine="h5netcdf")


def sealed(variables: dict[str, Any], settings: dict[str, Any]) -> xr.Dataset:
    """A group of a file, with its checksum."""
    import xarray as xr

    dataset = xr.Dataset(variables, attrs={"settings": json.dumps(settings)})
    return dataset.assign_attrs(sha256=checksum(dataset))


def _to_dataset(posterior: Any, label: Any) -> xr.Dataset:
    """All that the posterior holds but the curves of its causes, with its group's label."""
    variables, settings = encode_data(posterior.data)
    settings |= {
        "label": label,
        "seed": posterior.seed,
        "log_marginal_likelihood": getattr(posterior, "log_marginal_likelihood", None),
        "divergences": posterior._diverged,
    }
    if posterior._causes:
        settings["curves"] = [encode_label(cause, "cause") for cause in posterior._causes]
    else:
        arrays, more = _encode_curve(posterior)
        variables, settings = variables | arrays, settings | more
    if source := posterior._source:
        variables["diagnostics"] = ("quantity", "figure"), source.diagnostics.to_numpy()
        settings["source"] = [source.token, source.divergences, list(source.diagnostics.index)]
    return sealed(variables, settings)


def _encode_curve(posterior: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and the settings that hold one curve's draws and its prior."""
    curves, dims = posterior._curves, ("chain", "draw", "slot")
    variables = {
        "time": (dims[-curves.times.ndim :], curves.times),
        "jump": (dims, curves.increments),
    }
    variables |= {f"parameter_{k}": (dims[:2], v) for k, v in posterior._parameters.items()}
    for i, layer in enumerate(curves.layers):
        for name, values in zip(("effect", "changes"), jax.tree.leaves(layer), strict=False):
            variables[f"{name}_{i}"] = (*dims[:2], f"{name}_{i}_index")[: values.ndim], values
    settings = {
        "prior": posterior.prior and encode_prior(posterior.prior),
        "parameters": list(posterior._parameters),
        "wrappers": [type(layer).__name__ for layer in curves.layers],
    }
    if posterior.prior is None and curves.times.ndim == 1:  # on a grid
        settings["first_prior"] = encode_prior(_first_prior(curves))
    return variables, settings


def _first_prior(curves: Any) -> DirichletPrior:
    """The base of the first draw, and the grid. The parameters say how other draws differ."""
    leaves = jax.tree.leaves(curves.base)
    if not curves.base.parameters and any((leaf != leaf[0, 0]).any() for leaf in leaves):
        raise ModelError(
            "A NumPyro distribution that depends on other sites cannot be saved as a grid's base. "
            "Use one of censoro's families, or save posterior.to_arviz(times)."
        )
    return DirichletPrior(jax.tree.map(lambda leaf: leaf[0, 0], curves.base), None, curves.times)


def checksum(dataset: xr.Dataset) -> str:
    """A checksum of the settings and the arrays."""
    digest = hashlib.sha256(dataset.attrs["settings"].encode())
    for name in sorted(map(str, dataset.data_vars)):
        digest.update(f"{name}{dataset[name].shape}".encode())
        digest.update(np.ascontiguousarray(dataset[name].values, "<f8").data)
    return digest.hexdigest()
