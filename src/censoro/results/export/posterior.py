"""The posterior of one curve, for ArviZ."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.results.export.containers import by_number
from censoro.results.export.variables import Request, Variables, add_incidence, add_rows, columns

if TYPE_CHECKING:
    import xarray as xr

    from censoro.results.posterior import Posterior


def gives_pointwise(posterior: Posterior, wanted: bool | None) -> bool:
    """Whether each subject's log likelihood is exported. If `wanted`, it is or this raises."""
    asked = posterior._source is None if wanted is None else bool(wanted)
    return asked and not posterior._rows().obstacle(wanted)


def export_posterior(
    posterior: Posterior,
    asked: tuple[Any, float | None, float | None],
    request: Request,
    pointwise: bool,
    name: str = "data",
    prefix: str = "",
) -> Variables:
    """ArviZ's groups, as `asked` by times, given and before. The rest is as for `add_rows`."""
    times, given, before = asked
    groups: Variables = defaultdict(dict)
    survival = groups["posterior"]["survival"] = posterior.draws(times, given, before=before)
    data, parameters = posterior.data, posterior._parameters
    times = np.append(survival["time"], posterior._start(given))
    times = np.append(times, [] if before is None or before == np.inf else before)
    if pointwise or request.predictive or request.log_prior:
        add_rows(groups, name, prefix, posterior._rows(), request, pointwise, times)
    else:
        groups["observed_data"] = columns(data, prefix)
    if request.log_prior:
        # The default base's parameters are drawn apart from the curve. Weights cannot move them, so
        # they would seem insensitive to everything.
        terms = posterior._log_prior(times)
        parameters = {name: parameters[name] for name in terms if name != "survival"}
        groups["log_prior"] = _by_draw(terms)
    groups["posterior"] |= _by_draw(parameters)
    if posterior._causes:
        asked_times, causes = survival["time"].to_numpy(), list(map(str, posterior._causes))
        draws = posterior._incidences(asked_times, posterior._query(given, before=before))
        incidence = by_number(draws, ("chain", "draw", "cause", "time"))
        groups["posterior"]["incidence"] = incidence.assign_coords(cause=causes, time=asked_times)
    elif request.log_prior:
        add_incidence(groups["posterior"], "survival", "incidence")
    return groups


def _by_draw(arrays: dict[str, np.ndarray]) -> dict[str, xr.DataArray]:
    # A cause is part of a name, in which ArviZ allows no slash.
    return {
        name.replace("/", "."): by_number(values.copy(), ("chain", "draw"))
        for name, values in arrays.items()
    }
