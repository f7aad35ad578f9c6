"""A regression as the groups of a saved file, and back. `docs/saving.md` describes the format."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data.covariates import Labels, Terms
from censoro.data.histories import Spells
from censoro.io.saving import sealed, write
from censoro.io.stored_data import decode_data, decode_label, encode_data, encode_label
from censoro.io.stored_formulas import decode_design, encode_design
from censoro.io.stored_priors import (
    decode_distribution,
    decode_prior,
    encode_distribution,
    encode_prior,
)
from censoro.regression.baselines import AnyBaseline, DirichletBaseline, SmoothBaseline
from censoro.regression.coding import CodedRows, Coding
from censoro.regression.model import Priors, RowCovariates
from censoro.regression.smooth import Knots
from censoro.regression.specification import Specification, form_of
from censoro.results.loading import Reader

if TYPE_CHECKING:
    import xarray as xr

    from censoro.regression.result import Regression

# One hazard's specification, the draws of its sites, and which of them followed a divergence.
Run = tuple[Specification, dict[str, np.ndarray], np.ndarray]

_SPELL = "row", "start", "stop"


def save_regression(parts: list[Regression], seed: int, path: str | os.PathLike[str]) -> None:
    """Write a regression, or that of each cause."""
    groups = {f"draws_{k}": _draws_group(part) for k, part in enumerate(parts)}
    groups["regression"] = _rows_group(parts[0]._specification, seed)
    write(path, {"kind": "regression"}, groups)


def read_regression(read: Reader) -> tuple[int, list[Run]]:
    """The seed, and the run of each part that `save_regression` was given."""
    dataset, settings = read("regression")
    coding, rows = _decode_rows(dataset, settings)
    form, runs = form_of(settings["model"], coding, rows), []
    for k in range(max(len(rows.data.causes), 1)):
        draws, own = read(f"draws_{k}")
        baseline: AnyBaseline
        if own["prior"] is None:
            baseline = SmoothBaseline(Knots(*(draws[f"knots_{x}"].values for x in Knots._fields)))
        else:
            baseline = DirichletBaseline(decode_prior(own["prior"]))
        coefficients, frailty = (decode_distribution(own[x]) for x in ("coefficients", "frailty"))
        priors = Priors(baseline, coefficients, coding.terms.scale, frailty)
        specification = Specification(form, coding, rows, priors, k if rows.data.causes else None)
        sites = {name: draws[f"site_{name}"].values for name in own["sites"]}
        runs.append((specification, sites, draws["diverging"].values > 0))
    return settings["seed"], runs


def _rows_group(specification: Specification, seed: int) -> xr.Dataset:
    """What all causes share."""
    (terms, strata, clusters, columns), rows = specification.coding, specification.rows
    (variables, settings), design = encode_data(rows.data), encode_design(terms.design)
    variables |= design[0] | {"centre": ("term", terms.centre), "scale": ("term", terms.scale)}
    by_spell = rows.covariates._asdict()
    if rows.spells is not None:
        by_spell |= {f"spell_{name}": getattr(rows.spells, name) for name in _SPELL}
    variables |= {k: (("spell", "term")[: v.ndim], v) for k, v in by_spell.items() if v is not None}
    settings |= design[1] | {
        "model": specification.form.model,
        "seed": seed,
        "strata": strata and encode_label((strata.column, tuple(strata.values)), "stratum"),
        "clusters": clusters and encode_label((clusters.column, tuple(clusters.values)), "cluster"),
        "table": sorted(name for name in columns if isinstance(name, str)),
    }
    return sealed(variables, settings)


def _decode_rows(dataset: xr.Dataset, settings: dict[str, Any]) -> tuple[Coding, CodedRows]:
    import pandas as pd

    def labels(stored: Any) -> Labels | None:
        return stored and Labels(decode_label(stored[0]), list(decode_label(stored[1])))

    arrays = {name: variable.values for name, variable in dataset.items()}
    terms = Terms(decode_design(dataset, settings), arrays["centre"], arrays["scale"])
    strata, clusters = labels(settings["strata"]), labels(settings["clusters"])
    spells = None
    if "spell_row" in arrays:
        spells = Spells(pd.DataFrame(), *(arrays[f"spell_{name}"] for name in _SPELL))
    covariates = RowCovariates(*map(arrays.get, RowCovariates._fields))
    coding = Coding(terms, strata, clusters, frozenset(settings["table"]))
    return coding, CodedRows(decode_data(dataset, settings), covariates, spells)


def _draws_group(part: Regression) -> xr.Dataset:
    """One hazard's priors and draws."""
    (baseline, coefficients, _, frailty), sites = part._specification.priors, part._sampled.draws
    arrays = {f"site_{name}": draws for name, draws in sites.items()}
    arrays["diverging"] = part._diverging.astype(np.int8)
    variables = {
        name: (("chain", "draw", *(f"{name}_{i}" for i in range(values.ndim - 2))), values)
        for name, values in arrays.items()
    }
    if smooth := isinstance(baseline, SmoothBaseline):
        for name, values in baseline.knots._asdict().items():
            variables[f"knots_{name}"] = ("cosine", "knot")[2 - np.ndim(values) :], values
    settings = {
        "sites": list(sites),
        "prior": None if smooth else encode_prior(baseline.prior),
        "coefficients": encode_distribution(coefficients),
        "frailty": encode_distribution(frailty),
    }
    return sealed(variables, settings)
