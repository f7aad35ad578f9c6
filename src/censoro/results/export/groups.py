"""The posteriors of several groups as one, for ArviZ."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data.grouping import code_columns
from censoro.errors import DataError
from censoro.results import rows
from censoro.results.export.containers import by_number
from censoro.results.export.posterior import export_posterior, gives_pointwise
from censoro.results.export.variables import Request, Variables
from censoro.results.posterior import Posterior

if TYPE_CHECKING:
    import xarray as xr

# ArviZ's groups that describe the curves. The others describe the rows.
_OF_CURVES = ("posterior", "log_prior")


def export_groups(
    members: Mapping[Hashable, Posterior],
    asked: tuple[np.ndarray, float | None, float | None],
    by: Any,
    request: Request,
) -> Variables:
    """ArviZ's groups, as `Groups.to_arviz` describes them."""
    import pandas as pd
    import xarray as xr

    labels, posteriors = [str(label) for label in members], list(members.values())
    # The name of a variable may hold no slash.
    tags = {label: f"[{label.replace('/', '.')}]" for label in labels}
    if len(set(tags.values())) < len(labels):
        raise ValueError(
            f"The labels {list(members)} are not distinct as text. Rename them, as in "
            "cs.Groups(dict(zip(names, groups.values())))."
        )
    positions = None if by is None else _positions(members, by)
    # All have a pointwise log likelihood or none has, lest `loo` take some groups for the whole.
    wanted = request.log_likelihood
    pointwise = all(gives_pointwise(one, wanted) for one in posteriors)
    if pointwise and wanted is None:
        pointwise = sum(one._rows().size for one in posteriors) <= rows.MOST_POINTWISE

    parts = []
    for label, one in zip(labels, posteriors, strict=True):
        names = (f"data{tags[label]}", f"data{tags[label]}_") if positions is None else ()
        parts.append(export_posterior(one, asked, request, pointwise, *names))
    _pair_draws(parts, posteriors)

    groups: Variables = defaultdict(dict)
    for group, name in dict.fromkeys((g, k) for part in parts for g in part for k in part[g]):
        arrays = {k: p[group][name] for k, p in zip(labels, parts, strict=True) if name in p[group]}
        if group not in _OF_CURVES:
            own = list(arrays.values())
            groups[group][name] = (
                own[0] if positions is None else _in_order(own, positions, posteriors)
            )
        elif len(arrays) == len(parts):
            index = pd.Index(labels, object, name="group")
            stacked = xr.concat(list(arrays.values()), index, join="outer")
            groups[group][name] = stacked.transpose("chain", "draw", "group", ...)
        else:
            groups[group] |= {name + tags[label]: array for label, array in arrays.items()}
    return groups


def _pair_draws(parts: list[Variables], posteriors: list[Posterior]) -> None:
    """Cut the parts to one shape, and make separate runs independent even if they share a seed.

    Such runs take their chains in another order, which keeps each one's diagnostics. If there are
    more of them than chains, they also begin their draws at different points of a cycle.
    """
    chains, draws = np.min([one._shape for one in posteriors], axis=0)
    runs = [one._source.token if one._source else i for i, one in enumerate(posteriors)]
    seeds = {run: one.seed for run, one in zip(runs, posteriors, strict=True)}
    for part, run in zip(parts, runs, strict=True):
        alike = [other for other, seed in seeds.items() if seed == seeds[run]]
        cycle, turn = divmod(alike.index(run), chains)
        shift = cycle * draws // -(-len(alike) // chains)
        for variables in part.values():
            for name, array in variables.items():
                if "draw" in array.dims:
                    variables[name] = array[:chains, :draws].roll(chain=turn, draw=shift)


def _positions(members: Mapping[Hashable, Posterior], by: Any) -> list[np.ndarray]:
    """For each group, the positions of its rows in the column `by`."""
    several = np.ndim(by) == 2 and hasattr(by, "items") and np.shape(by)[1] > 1
    count = sum(len(one.data) for one in members.values())
    labels, code = code_columns(np.ones(count), dict(by.items()) if several else {"by": by})
    # A label with no subjects has no group. `fit` gives its rows to the first group.
    kept = [i for i, label in enumerate(labels) if label in members]
    code = np.where(np.isin(code, kept), code, kept[0] if kept else -1)
    positions = {label: np.flatnonzero(code == i) for i, label in enumerate(labels)}
    for label, one in members.items():
        if (found := len(positions.get(label, ()))) != len(one.data):
            raise DataError(
                f"The group {label!r} has {len(one.data):,} rows, but by has {found:,} with that "
                "label. Pass the column that the groups were fitted by."
            )
    return [positions[label] for label in members]


def _in_order(
    arrays: list[xr.DataArray], positions: list[np.ndarray], posteriors: list[Posterior]
) -> xr.DataArray:
    """The groups' values by row or by subject, in the order of the data; or their total."""
    dims, values = [str(dim) for dim in arrays[0].dims], [array.to_numpy() for array in arrays]
    if dims[-1] == "draw":
        return by_number(np.sum(values, axis=0), dims)
    if dims[-1] == "subject":
        positions = [
            own[one._rows().subjects] for own, one in zip(positions, posteriors, strict=True)
        ]
    order = np.concatenate(positions).argsort(kind="stable")
    return by_number(np.concatenate(values, axis=-1)[..., order], dims)
