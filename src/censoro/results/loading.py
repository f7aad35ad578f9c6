"""Read saved posteriors. `docs/saving.md` describes the format."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from censoro.io.stored_data import decode_data, decode_label
from censoro.io.stored_priors import decode_prior
from censoro.lifetimes import TimeVaryingHazards
from censoro.lifetimes.layers import without_baseline
from censoro.lifetimes.wrappers import WRAPPERS
from censoro.results import Posterior
from censoro.results.checks import convergence
from censoro.results.competing import CompetingPosterior, rows_of_cause
from censoro.results.curves import CurveDraws, StepDraws, grid_draws
from censoro.results.exact import ExactPosterior
from censoro.results.extraction import SourceModel

if TYPE_CHECKING:
    import xarray as xr

# From the name of a file's group to its checked arrays and settings.
Reader = Callable[[str], tuple["xr.Dataset", dict[str, Any]]]

_WRAPPERS = {wrapper.__name__: wrapper for wrapper in (*WRAPPERS, TimeVaryingHazards)}


def load_posterior(read: Reader, name: str) -> tuple[Any, Posterior]:
    """The label and the posterior in a group. An older format lacks some of the settings."""
    dataset, settings = read(name)
    data, label, seed = (
        decode_data(dataset, settings),
        decode_label(settings["label"]),
        settings["seed"],
    )
    source, diverged = None, settings.get("divergences", 0)
    if "source" in settings:
        token, divergences, names = settings["source"]
        diagnostics = convergence.tabulate(names, dataset["diagnostics"].values)
        source = SourceModel(token, divergences, diagnostics)

    if "curves" in settings:
        parts = {}
        for k, cause in enumerate(map(decode_label, settings["curves"])):
            prior, *draws = _decode_curve(*read(f"{name}_cause_{k}"))
            rows = data if source else rows_of_cause(data, k, prior)
            parts[cause] = Posterior(rows, prior, seed, *draws)
        return label, CompetingPosterior._of(data, parts, seed, source, diverged)

    prior, curves, parameters = _decode_curve(dataset, settings)
    fields = data, prior, seed, curves, parameters
    if (marginal := settings["log_marginal_likelihood"]) is not None:
        return label, ExactPosterior(*fields, marginal)
    return label, Posterior(*fields, _source=source, _diverged=diverged)


def _decode_curve(dataset: xr.Dataset, settings: dict[str, Any]) -> tuple[Any, Any, Any]:
    """A curve's prior, its draws, and those of its parameters."""
    prior = settings["prior"] and decode_prior(settings["prior"])
    parameters = {name: dataset[f"parameter_{name}"].values for name in settings["parameters"]}
    times, increments = dataset["time"].values, dataset["jump"].values
    curves: CurveDraws = StepDraws(times, increments)
    if times.ndim == 1:
        # A fixed base holds in every draw, even if its parameters' uncertainty is on record.
        varying = {k: v for k, v in parameters.items() if not prior or k in prior._hyperpriors}
        first_prior = prior or decode_prior(settings["first_prior"])
        curves = grid_draws(times, increments, varying, first_prior)
    layers = []
    for i, kind in enumerate(settings.get("wrappers", [])):
        fields = [
            dataset[name].values for name in (f"effect_{i}", f"changes_{i}") if name in dataset
        ]
        layers.append(without_baseline(_WRAPPERS[kind], *fields))
    return prior, dataclasses.replace(curves, layers=tuple(layers)), parameters
