"""One posterior as one netCDF group, and back."""

from __future__ import annotations

import hashlib
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import SurvivalData
from censoro.exact import ExactPosterior
from censoro.posterior import Posterior
from censoro.posterior.curves import StepDraws, grid_draws
from censoro.storage.priors import decode_prior, encode_prior

if TYPE_CHECKING:
    import xarray as xr

_COLUMNS = ("left", "right", "entry", "weights")


def to_dataset(posterior: Posterior, label: Any) -> xr.Dataset:
    """All that the posterior holds, with its group's label."""
    import xarray as xr

    curves, dims = posterior._curves, ("chain", "draw", "slot")
    variables: dict[str, Any] = {name: ("row", getattr(posterior.data, name)) for name in _COLUMNS}
    variables["time"] = dims[-curves.times.ndim :], curves.times
    variables["jump"] = dims, curves.jumps
    variables |= {f"parameter_{k}": (dims[:2], v) for k, v in posterior._parameters.items()}
    settings = {
        "label": label,
        "closed": posterior.data.closed,
        "prior": encode_prior(posterior.prior),
        "parameters": list(posterior._parameters),
        "seed": posterior.seed,
        "log_marginal_likelihood": getattr(posterior, "log_marginal_likelihood", None),
    }
    dataset = xr.Dataset(variables, attrs={"settings": json.dumps(settings)})
    return dataset.assign_attrs(sha256=_digest(dataset))


def from_dataset(dataset: xr.Dataset) -> tuple[Any, Posterior]:
    """The label and the posterior."""
    if _digest(dataset) != dataset.attrs["sha256"]:
        raise ValueError("its contents do not match their checksum")
    settings = json.loads(dataset.attrs["settings"])
    left, right, entry, weights = (dataset[name].values for name in _COLUMNS)
    data = SurvivalData(left, right, entry=entry, weights=weights, closed=settings["closed"])
    prior = decode_prior(settings["prior"])
    parameters = {name: dataset[f"parameter_{name}"].values for name in settings["parameters"]}
    arrays = dataset["time"].values, dataset["jump"].values
    curves = StepDraws(*arrays) if prior.grid is None else grid_draws(*arrays, parameters, prior)
    fields = data, prior, settings["seed"], curves, parameters
    marginal = settings["log_marginal_likelihood"]
    posterior = Posterior(*fields) if marginal is None else ExactPosterior(*fields, marginal)
    return settings["label"], posterior


def _digest(dataset: xr.Dataset) -> str:
    digest = hashlib.sha256(dataset.attrs["settings"].encode())
    for name in sorted(map(str, dataset.data_vars)):
        digest.update(f"{name}{dataset[name].shape}".encode())
        digest.update(np.ascontiguousarray(dataset[name].values, "<f8").data)
    return digest.hexdigest()
