"""A finished run of any NumPyro model, for ArviZ."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpyro.distributions import MaskedDistribution, Unit

from censoro.data import coverage
from censoro.errors import ApproximationWarning, warn
from censoro.lifetimes.curves import StepCurve
from censoro.lifetimes.layers import unwrap
from censoro.model.distributions import CurveSite
from censoro.model.statements import CensoredOriginSite, ObservedSite, distribution_of
from censoro.results.export import containers
from censoro.results.export.power_scaling import site_log_prior
from censoro.results.export.variables import Request, Variables, add_incidence, add_rows
from censoro.results.extraction import observed_curve
from censoro.results.rows import RowDraws
from censoro.results.sampled import Sampled, map_draws
from censoro.unstable import mask_of

if TYPE_CHECKING:
    import xarray as xr
    from numpyro.infer import MCMC

Site = dict[str, Any]

# A curve's times are repeated up to this many, so that data with ties share compiled code.
DECILES = 9
# ArviZ's names for NumPyro's extra fields.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "num_steps": "n_steps",
    "accept_prob": "acceptance_rate",
}


def to_arviz(
    mcmc: MCMC,
    *,
    log_likelihood: bool | None = None,
    predictive: bool = False,
    log_prior: bool = False,
    seed: int | None = 0,
) -> Any:
    """A finished run, under `SurvivalGibbs` or under NUTS, as ArviZ wants it.

    The result holds the sites, each curve's S at the deciles of its data, the divergences, the
    data, and each subject's log likelihood given its entry, for `az.loo` and `az.compare`.
    ArviZ 1 allows no slash in a name, so there the site "a/b" of `handlers.scope` is "a.b".

    Args:
        mcmc: After its `run`.
        log_likelihood: By default it is left out, with a warning, if it is very large or would
            mislead.
        predictive: Add what predictive plots and LOO-PIT need: a replicate of each subject's event
            time at each draw, and as `observed_data` its own time, drawn within its interval if it
            is censored. The data's columns then go to `constant_data`.
        log_prior: Add what power-scaling needs: the log prior of each latent site. For a curve it
            is the term that makes ArviZ's power multiply the prior's mass.
        seed: Of the replicates and the completed times.

    Returns:
        An `InferenceData` under ArviZ 0.23, and an `xarray.DataTree` under 1.x.

    Example:
        >>> import jax
        >>> from numpyro.infer import MCMC, NUTS
        >>> data = cs.SurvivalData([1, 2, 4], [3, 5, None])
        >>> def model():
        ...     cs.observe("time", cs.Exponential(numpyro.sample("rate", dist.Gamma(2, 8))), data)
        >>> mcmc = MCMC(NUTS(model), num_warmup=100, num_samples=200, progress_bar=False)
        >>> mcmc.run(jax.random.key(0))
        >>> dict(cs.to_arviz(mcmc)["log_likelihood"]["time"].sizes)
        {'chain': 1, 'draw': 200, 'subject': 3}
    """
    request = Request.of(log_likelihood, predictive, log_prior, seed)
    return containers.wrap(export(Sampled.from_mcmc(mcmc), request))


def observed_rows(sampled: Sampled) -> dict[str, RowDraws]:
    """The rows of each `observe` statement. Those that a mask always leaves out have weight 0."""

    def rows(name: str, site: Site) -> RowDraws:
        def lifetime(values: dict[str, Any]) -> Any:
            return distribution_of(sampled.call.trace(values)[name]).lifetime

        fn, power = distribution_of(site), None
        data = fn.data._on_host()  # a copy
        if site["fn"] is not fn or site["scale"] is not None:
            # A plate may repeat the rows, which then count so many times.
            power = sampled.map(lambda trace: _power(trace[name]).reshape(-1, len(data)).sum(0))
            vars(data)["weights"] = data.weights * power.any((0, 1))
            if (power[..., data.weights > 0] == 1).all():
                power = None
        stepped = isinstance(unwrap(fn.lifetime)[0], StepCurve)
        origins = sampled.draws.get(f"{name}_origin")
        return RowDraws(data, sampled.latent, lifetime, stepped, power, origins)

    sites = sampled.structure.sites.items()
    return {
        name: rows(name, site)
        for name, site in sites
        if isinstance(distribution_of(site), ObservedSite)
    }


def export(
    sampled: Sampled, request: Request, observed: dict[str, RowDraws] | None = None
) -> dict[str, xr.Dataset]:
    """ArviZ's groups. The `observed` rows are by default those of the model's statements."""
    import xarray as xr

    sites, observed = sampled.structure.sites, observed or observed_rows(sampled)
    curves = sampled.structure.curves
    times = {name: coverage.typical_times(observed_curve(sampled, name).data()) for name in curves}
    groups: Variables = defaultdict(dict)
    groups["posterior"] = _posterior(sampled, times)
    groups["sample_stats"] = _sample_stats(sampled.stats)
    if request.log_prior:
        groups["log_prior"] = _log_prior(sampled, times)
        for name in curves:
            add_incidence(groups["posterior"], name, f"{name}_incidence")

    others = [name for name, site in sites.items() if site["is_observed"] and name not in observed]
    factors = [name for name in others if isinstance(distribution_of(sites[name]), Unit)]
    if factors and request.log_prior:
        warn(
            f"The factors {factors} may be prior or likelihood, so power-scaling leaves them as "
            "they are. To have one scaled, write it as a sample site.",
            ApproximationWarning,
        )
    _add_other_sites(groups, sampled, [name for name in others if name not in factors], request)

    plates = {plate.name for site in sites.values() for plate in site["cond_indep_stack"]}
    every_time, incomplete = np.concatenate([np.zeros(0), *times.values()]), False
    for name, rows in observed.items():
        prefix = f"{name}_" if len(observed) > 1 or plates & {"row", "subject"} else ""
        pointwise = request.log_likelihood is not False
        if pointwise and not rows.allows_pointwise(name, request.log_likelihood):
            pointwise, incomplete = False, incomplete or rows.too_many_integrals
        if pointwise and rows.power is not None:
            _warn_of_power(name)
        add_rows(groups, name, prefix, rows, request, pointwise, every_time)
    if incomplete and request.log_prior:
        # ArviZ would scale the other sites alone, and report that as the whole likelihood.
        groups["log_likelihood"] = {}
    return {name: xr.Dataset(variables) for name, variables in groups.items() if variables}


def _posterior(sampled: Sampled, times: dict[str, np.ndarray]) -> dict[str, xr.DataArray]:
    """The draws of the sites, with each curve as S at its `times`."""
    sites = sampled.structure.sites
    read = Partial(_survivals, {name: np.resize(own, DECILES) for name, own in times.items()})
    raw = {*times, *(f"{name}_origin" for name in _censored_origins(sites))}
    posterior = {k: _labelled(k, sites.get(k), v) for k, v in sampled.draws.items() if k not in raw}
    for name, values in (sampled.map(read) if times else {}).items():
        values = values[..., : len(times[name])]
        array, time = _labelled(name, sites[name], values, events=1), f"{name}_time"
        posterior[name] = array.rename({array.dims[-1]: time}).assign_coords({time: times[name]})
    return posterior


def _censored_origins(sites: dict[str, Site]) -> list[str]:
    return [k for k, site in sites.items() if isinstance(distribution_of(site), CensoredOriginSite)]


def _survivals(times: dict[str, Any], trace: dict[str, Site]) -> dict[str, jax.Array]:
    drawn = {name: distribution_of(trace[name]).curve(trace[name]["value"]) for name in times}
    return {name: curve[..., None].survival(times[name]) for name, curve in drawn.items()}


def _sample_stats(stats: dict[str, np.ndarray]) -> dict[str, xr.DataArray]:
    """NumPyro's extra fields. Under `Gibbs` their names are like "block_states.1.diverging"."""
    found = {}
    for field, name in _STATS.items():
        # A field is NaN where no site is sampled by NUTS.
        blocks = {
            key: values
            for key, values in stats.items()
            if key.split(".")[-1] == field and not np.isnan(values).all()
        }
        if blocks and field == "diverging":
            found[name] = np.any(list(blocks.values()), axis=0)
        else:
            found |= {key if len(blocks) > 1 else name: values for key, values in blocks.items()}
    return {name: _labelled("", None, values) for name, values in found.items()}


def _log_prior(sampled: Sampled, times: dict[str, np.ndarray]) -> dict[str, xr.DataArray]:
    """The term of each latent site."""
    terms, sites = sampled.map(Partial(_prior_terms)), sampled.structure.sites
    terms |= {name: terms[name] * site_log_prior(sampled, name, times[name]) for name in times}
    return {name: _labelled(name, sites[name], terms[name], events=0) for name in sampled.latent}


def _prior_terms(trace: dict[str, Site]) -> dict[str, jax.Array]:
    """The log prior of each latent site, but for a curve only the power of its prior."""
    return {
        name: _power(site) if isinstance(distribution_of(site), CurveSite) else _log_prob(site)
        for name, site in trace.items()
        if site["type"] == "sample" and not site["is_observed"]
    }


def _add_other_sites(
    groups: Variables, sampled: Sampled, names: list[str], request: Request
) -> None:
    """Add the data, log likelihood and replicates of observed sites that are not an `observe`."""
    if not names:
        return
    sites = sampled.structure.sites
    drawn = [name for name in names if request.predictive and _can_replicate(name, sites[name])]
    kept = names if request.log_likelihood is not False else []

    def read(pair: tuple[dict[str, Any], jax.Array]) -> Any:
        trace = sampled.call.trace(pair[0])
        keys = dict(zip(drawn, jax.random.split(jax.random.key(pair[1]), len(drawn)), strict=True))
        return (
            {name: _log_prob(trace[name]) for name in kept},
            {name: _power(trace[name]) for name in kept},
            {name: _expanded(trace[name]).sample(key) for name, key in keys.items()},
        )

    seeds = request.rng.integers(2**63, size=next(iter(sampled.latent.values())).shape[:2])
    log_probs, powers, replicates = map_draws(read, (sampled.latent, seeds))
    for name in names:
        site = sites[name]
        value = np.asarray(site["value"]) * np.ones(
            site["fn"].shape(), bool if name in drawn else float
        )
        group = "observed_data" if name in drawn else request.data_group
        groups[group][name] = _labelled(name, site, value, leading=0)
        if name in drawn:
            groups["posterior_predictive"][name] = _labelled(name, site, replicates[name])
        if name in kept:
            groups["log_likelihood"][name] = _labelled(name, site, log_probs[name], events=0)
            if (powers[name] != powers[name].any((0, 1))).any():
                _warn_of_power(name)


def _can_replicate(name: str, site: Site) -> bool:
    """Whether a site's value can be compared with draws from it. Warns if not."""
    try:
        with jax.enable_x64(True):
            jax.eval_shape(site["fn"].sample, jax.random.key(0))
        fault = "is masked" if _masks(site) else None
    except NotImplementedError:
        fault = "has a distribution with no sample method"
    if fault:
        warn(
            f"The site {name!r} {fault}, so it has no replicates and is left out of "
            "observed_data. To check it, observe just the values that count, under a distribution "
            "that can be sampled.",
            ApproximationWarning,
        )
    return not fault


def _expanded(site: Site) -> Any:
    """A site's distribution, with one element for each of its observed values."""
    fn, shape = site["fn"], np.shape(site["value"])
    return fn.expand(np.broadcast_shapes(fn.batch_shape, shape[: len(shape) - fn.event_dim]))


def _masks(site: Site) -> list[Any]:
    layer, masks = site["fn"], []
    while layer is not distribution_of(site):
        masks += [mask_of(layer)] if isinstance(layer, MaskedDistribution) else []
        layer = layer.base_dist
    return masks


def _power(site: Site) -> jax.Array:
    """The power to which a scale and masks raise each term of a site's probability."""
    power = jnp.ones(site["fn"].batch_shape) * (1.0 if site["scale"] is None else site["scale"])
    for mask in _masks(site):
        power *= mask
    return power


def _log_prob(site: Site) -> jax.Array:
    """What a site adds to the log posterior. Its distribution applies any mask."""
    return site["fn"].log_prob(site["value"]) * (1.0 if site["scale"] is None else site["scale"])


def _warn_of_power(name: str) -> None:
    warn(
        f"The site {name!r} is scaled, or masked at some draws only, and so is its log likelihood. "
        "Power-scaling and LOO-PIT need that, but its elpd is no predictive score. Give az.loo "
        "and az.compare the var_name of another site, or pass log_likelihood=False.",
        ApproximationWarning,
    )


def _labelled(
    name: str, site: Site | None, values: Any, leading: int = 2, events: int | None = None
) -> xr.DataArray:
    """The values with each axis named for its plate, or else by its number."""
    dims = ["chain", "draw"][:leading]
    dims += [f"{name}_dim_{i}" for i in range(values.ndim - leading)]
    if site:
        events = site["fn"].event_dim if events is None else events
        for plate in site["cond_indep_stack"]:
            dims[plate.dim - events] = plate.name
    return containers.by_number(np.array(values), dims)
