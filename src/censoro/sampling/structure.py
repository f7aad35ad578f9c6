"""Find the curve in a user's model, and refuse a model that the moves would sample wrongly."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import handlers

from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.priors import DirichletPrior
from censoro.sampling.sites import CurveSite, ObservedSite


class Structure(NamedTuple):
    """A model's curve, its prior and the data observed on it."""

    name: str
    prior: DirichletPrior
    data: SurvivalData
    has_deterministic: bool


def _unwrapped(site: dict[str, Any]) -> Any:
    """The site's distribution without the layers that plates and masks add."""
    law = site["fn"]
    while hasattr(law, "base_dist"):
        law = law.base_dist
    return law


def placeholder(site: dict[str, Any]) -> Any:
    """A value for a latent site that costs no sampling."""
    if site["type"] != "sample" or site["value"] is not None:
        return None
    if isinstance(_unwrapped(site), CurveSite):
        return jax.device_put(np.array([[1.0, 1.0], [np.inf, 1.0]]))
    return np.ones(site["fn"].shape(), int if site["fn"].support.is_discrete else float)


def find_structure(
    model: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Structure:
    """Trace the model once and check it."""
    with jax.ensure_compile_time_eval():
        trace = handlers.trace(handlers.substitute(model, substitute_fn=placeholder))
        sites = trace.get_trace(*args, **kwargs)
    sampled = {name: site for name, site in sites.items() if site["type"] == "sample"}

    def only(kind: type, statement: str) -> str:
        names = [name for name, site in sampled.items() if isinstance(_unwrapped(site), kind)]
        if len(names) != 1:
            raise ModelError(
                f"SurvivalGibbs needs exactly one {statement} statement, but the model has "
                f"{names or 'none'}. Fit separate curves separately; a model with only parametric "
                "lifetimes runs under NUTS."
            )
        return names[0]

    name, observed = only(CurveSite, "cs.sample_curve"), only(ObservedSite, "cs.observe")
    curve, observation = _unwrapped(sampled[name]), _unwrapped(sampled[observed])
    latent = [name, *(f"{name}_{key}" for key in curve.prior._hyperpriors)]
    others = [other for other in sampled if other not in (*latent, observed)]
    if others:
        raise ModelError(
            f"SurvivalGibbs cannot sample a model with the sites {others} beside its curve. To "
            "learn a parameter of the prior, give it a NumPyro distribution in the DirichletPrior."
        )
    for key, site in sampled.items():
        own = (
            site["fn"] is _unwrapped(site) if key in (name, observed) else site["fn"].shape() == ()
        )
        if not own or site["scale"] is not None or site["is_observed"] != (key == observed):
            raise ModelError(
                f"The site {key!r} is scaled, masked, conditioned or repeated by a plate, which "
                "SurvivalGibbs would ignore. Use the data's weights, or fix the value in the prior."
            )
    if getattr(observation.lifetime, "draw", None) is not sampled[name]["value"]:
        raise ModelError(
            f"The site {observed!r} must observe the curve {name!r} itself, as sample_curve "
            "returns it. SurvivalGibbs cannot sample a lifetime derived from it."
        )

    prior = curve.prior
    if prior.grid is not None:
        prior = DirichletPrior(prior.base, prior.mass, prior._edges(curve.data))
    has_deterministic = any(site["type"] == "deterministic" for site in sites.values())
    return Structure(name, prior, observation.data, has_deterministic)
