"""One posterior as one netCDF group, and back."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.exact import ExactPosterior
from censoro.lifetimes.wrappers import WRAPPERS, emptied
from censoro.posterior import Posterior, convergence
from censoro.posterior.curves import Curves, GridDraws, StepDraws, grid_draws
from censoro.posterior.extraction import Source
from censoro.priors import DirichletPrior
from censoro.storage.priors import decode_prior, encode_prior

if TYPE_CHECKING:
    import xarray as xr

_COLUMNS = ("left", "right", "entry", "weights")
_WRAPPERS = {wrapper.__name__: wrapper for wrapper in WRAPPERS}


def to_dataset(posterior: Posterior, label: Any) -> xr.Dataset:
    """All that the posterior holds, with its group's label."""
    import xarray as xr

    curves, dims = posterior._curves, ("chain", "draw", "slot")
    variables: dict[str, Any] = {name: ("row", getattr(posterior.data, name)) for name in _COLUMNS}
    variables["time"] = dims[-curves.times.ndim :], curves.times
    variables["jump"] = dims, curves.jumps
    variables |= {f"parameter_{k}": (dims[:2], v) for k, v in posterior._parameters.items()}
    for i, effect in enumerate(jax.tree.leaves(curves.layers)):
        variables[f"effect_{i}"] = dims[:2], effect
    settings = {
        "label": label,
        "closed": posterior.data.closed,
        "prior": posterior.prior and encode_prior(posterior.prior),
        "parameters": list(posterior._parameters),
        "seed": posterior.seed,
        "log_marginal_likelihood": getattr(posterior, "log_marginal_likelihood", None),
        "wrappers": [type(layer).__name__ for layer in curves.layers],
    }
    if posterior.prior is None and isinstance(curves, GridDraws):
        settings["first_prior"] = encode_prior(_first_prior(curves))
    if source := posterior._source:
        variables["diagnostics"] = ("quantity", "figure"), source.diagnostics.to_numpy()
        settings["source"] = [source.token, source.divergences, list(source.diagnostics.index)]
    dataset = xr.Dataset(variables, attrs={"settings": json.dumps(settings)})
    return dataset.assign_attrs(sha256=_digest(dataset))


def _first_prior(curves: GridDraws) -> DirichletPrior:
    """The base of the first draw, and the grid. The parameters say how other draws differ."""
    leaves = jax.tree.leaves(curves.base)
    if not curves.base.parameters and any((leaf != leaf[0, 0]).any() for leaf in leaves):
        raise ModelError(
            "A NumPyro distribution that depends on other sites cannot be saved as a grid's base. "
            "Use one of censoro's families, or save posterior.to_arviz(times)."
        )
    return DirichletPrior(jax.tree.map(lambda leaf: leaf[0, 0], curves.base), None, curves.times)


def from_dataset(dataset: xr.Dataset) -> tuple[Any, Posterior]:
    """The label and the posterior. Format 1 has no wrappers and no source."""
    if _digest(dataset) != dataset.attrs["sha256"]:
        raise ValueError("its contents do not match their checksum")
    settings = json.loads(dataset.attrs["settings"])
    left, right, entry, weights = (dataset[name].values for name in _COLUMNS)
    data = SurvivalData(left, right, entry=entry, weights=weights, closed=settings["closed"])
    prior = settings["prior"] and decode_prior(settings["prior"])
    parameters = {name: dataset[f"parameter_{name}"].values for name in settings["parameters"]}

    times, jumps = dataset["time"].values, dataset["jump"].values
    curves: Curves = StepDraws(times, jumps)
    if times.ndim == 1:
        curves = grid_draws(
            times, jumps, parameters, prior or decode_prior(settings["first_prior"])
        )
    wrappers = enumerate(settings.get("wrappers", []))
    layers = (emptied(_WRAPPERS[name], dataset[f"effect_{i}"].values) for i, name in wrappers)
    curves = dataclasses.replace(curves, layers=tuple(layers))

    fields = data, prior, settings["seed"], curves, parameters
    if (marginal := settings["log_marginal_likelihood"]) is not None:
        return settings["label"], ExactPosterior(*fields, marginal)
    source = None
    if "source" in settings:
        token, divergences, names = settings["source"]
        source = Source(
            token, divergences, convergence.tabulate(names, dataset["diagnostics"].values)
        )
    return settings["label"], Posterior(*fields, _source=source)


def _digest(dataset: xr.Dataset) -> str:
    digest = hashlib.sha256(dataset.attrs["settings"].encode())
    for name in sorted(map(str, dataset.data_vars)):
        digest.update(f"{name}{dataset[name].shape}".encode())
        digest.update(np.ascontiguousarray(dataset[name].values, "<f8").data)
    return digest.hexdigest()
