"""A finished run of any NumPyro model, for ArviZ."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpyro.distributions import Unit

from censoro.data import coverage
from censoro.errors import ApproximationWarning, warn
from censoro.lifetimes.curves import StepCurve
from censoro.lifetimes.wrappers import unwrap
from censoro.posterior import containers
from censoro.posterior.rows import RowDraws
from censoro.posterior.sampled import Sampled
from censoro.sampling.sites import ObservedSite, law_of

if TYPE_CHECKING:
    import xarray as xr
    from numpyro.infer import MCMC

# ArviZ's names for NumPyro's extra fields.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "num_steps": "n_steps",
    "accept_prob": "acceptance_rate",
}


def to_arviz(mcmc: MCMC, *, log_likelihood: bool | None = None) -> Any:
    """A finished run, under `SurvivalGibbs` or under NUTS, as ArviZ wants it.

    The result holds the sites, each curve's S at the deciles of its data, the divergences, the
    data, and each subject's log likelihood given its entry, for `az.loo` and `az.compare`.

    Args:
        mcmc: After its `run`.
        log_likelihood: By default it is left out, with a warning, if it is very large or would
            mislead.
    """
    return containers.wrap(export(Sampled.from_mcmc(mcmc), log_likelihood))


def observed_rows(sampled: Sampled) -> dict[str, RowDraws]:
    """The rows of each `observe` statement."""

    def rows(name: str, law: ObservedSite) -> RowDraws:
        def lifetime(values: dict[str, Any]) -> Any:
            return law_of(sampled.call.trace(values)[name]).lifetime

        stepped = isinstance(unwrap(law.lifetime)[0], StepCurve)
        return RowDraws(law.data._on_host(), sampled.latent, lifetime, stepped)

    laws = {name: law_of(site) for name, site in sampled.structure.sites.items()}
    return {name: rows(name, law) for name, law in laws.items() if isinstance(law, ObservedSite)}


def export(sampled: Sampled, log_likelihood: bool | None) -> dict[str, xr.Dataset]:
    """ArviZ's groups."""
    import xarray as xr

    sites, curves = sampled.structure.sites, sampled.structure.curves
    observed = observed_rows(sampled)

    def labelled(name: str, values: Any, leading: int = 2, events: int | None = None) -> Any:
        """The values with each axis named for its plate, or else by its number."""
        dims = ["chain", "draw"][:leading] + [
            f"{name}_dim_{i}" for i in range(values.ndim - leading)
        ]
        for plate in sites[name]["cond_indep_stack"] if name in sites else ():
            dims[plate.dim - (sites[name]["fn"].event_dim if events is None else events)] = (
                plate.name
            )
        return xr.DataArray(
            values, dict(zip(dims, map(np.arange, values.shape), strict=True)), dims
        )

    others = {
        name: site
        for name, site in sites.items()
        if site["is_observed"] and name not in observed and not isinstance(law_of(site), Unit)
    }
    times = {name: coverage.typical_times(curve.data(None)) for name, curve in curves.items()}

    def read(trace: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        survival = {
            name: law_of(trace[name]).curve(trace[name]["value"])[..., None].survival(times[name])
            for name in curves
        }
        kept = others if log_likelihood is not False else ()
        return survival, {name: trace[name]["fn"].log_prob(trace[name]["value"]) for name in kept}

    survival, log_probs = sampled.map(read) if curves or others else ({}, {})
    posterior = {k: labelled(k, v.copy()) for k, v in sampled.draws.items() if k not in curves}
    for name, values in survival.items():
        array, dimension = labelled(name, values, events=1), f"{name}_time"
        posterior[name] = array.rename({array.dims[-1]: dimension}).assign_coords(
            {dimension: times[name]}
        )

    pointwise = {name: labelled(name, values, events=0) for name, values in log_probs.items()}
    data = {
        k: labelled(
            k,
            np.broadcast_to(s["value"], np.broadcast_shapes(np.shape(s["value"]), s["fn"].shape())),
            0,
        )
        for k, s in others.items()
    }
    for name, rows in observed.items():
        prefix = f"{name}_" if len(observed) > 1 else ""
        for column in ("left", "right", "entry", "weights"):
            data[prefix + column] = xr.DataArray(
                np.array(getattr(rows.data, column)), dims=f"{prefix}row"
            )
        if log_likelihood is False:
            continue
        if obstacle := rows.obstacle(log_likelihood):
            warn(f"The log likelihood of {name!r} is left out. {obstacle}", ApproximationWarning)
        else:
            pointwise[name] = rows.pointwise(f"{prefix}subject")

    stats = {_STATS[k]: labelled("", v.copy()) for k, v in sampled.stats.items() if k in _STATS}
    groups = {
        "posterior": posterior,
        "sample_stats": stats,
        "log_likelihood": pointwise,
        "observed_data": data,
    }
    return {name: xr.Dataset(variables) for name, variables in groups.items() if variables}
