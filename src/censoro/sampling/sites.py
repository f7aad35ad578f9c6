"""The two statements that put survival data into a NumPyro model."""

import math
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import biject_to

from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.lifetimes import Lifetime, log_likelihood
from censoro.lifetimes.curves import GridCurve, StepCurve
from censoro.priors import DirichletPrior
from censoro.sampling.chains import build_sampler, draw_prior

# Draws from the prior have room for a random mass up to twice this. Beyond it they are NaN.
MOST_PRIOR_MASS = 1000.0


def sample_curve(name: str, prior: DirichletPrior | None, data: SurvivalData) -> Lifetime:
    """Draw a survival curve from `prior`, as a site of a NumPyro model.

    Each parameter that has a prior becomes a site too, named like `f"{name}_scale"` or
    `f"{name}_mass"`. The curve's own site is an array (slot, 2) of times and falls of log S; read
    it with `Posterior.from_mcmc`, or record `curve.survival(times)` as a deterministic site.

    Args:
        name: The name of the site.
        prior: None is the default prior.
        data: Sets what the prior leaves open: the default base and mass, and a grid's edges.
    """
    check_arguments(prior, data)
    prior = (prior or DirichletPrior())._with_defaults(data)
    values = {key: numpyro.sample(f"{name}_{key}", law) for key, law in prior._hyperpriors.items()}
    draw = numpyro.sample(name, CurveSite(prior, values, data))
    return StepCurve(draw) if prior.grid is None else GridCurve(draw, prior._given(values)[0])


def observe(name: str, lifetime: Lifetime, data: SurvivalData) -> None:
    """State that `data` are censored and truncated observations of `lifetime`.

    The site's log probability is `log_likelihood(lifetime, data)` times the rows' weights.
    """
    check_arguments(None, data)
    if not isinstance(lifetime, Lifetime):
        raise ModelError(
            f"observe({name!r}, ...) needs a lifetime, such as the result of sample_curve or a "
            f"family, but was given a {type(lifetime).__name__}."
        )
    numpyro.sample(name, ObservedSite(lifetime, data), obs=data.left)


def check_arguments(prior: object, data: object) -> None:
    """Refuse a prior or data of the wrong type."""
    if not isinstance(data, SurvivalData):
        raise ModelError(
            f"The data must be a SurvivalData, not a {type(data).__name__}. Build one with "
            "cs.SurvivalData(left, right) or cs.SurvivalData.from_events(time, event)."
        )
    if prior is not None and not isinstance(prior, DirichletPrior):
        raise ModelError(
            f"The prior must be a DirichletPrior, not {prior!r}. To centre it on a family, "
            "use cs.DirichletPrior(family)."
        )


class _Curves(constraints.Constraint):
    """The support of a curve's site."""

    event_dim = 2

    def __call__(self, value: Array) -> Array:
        return (value >= 0).all(axis=(-2, -1))

    def tree_flatten(self) -> tuple[tuple[()], tuple[tuple[()], dict[str, Any]]]:
        return (), ((), {})


@biject_to.register(_Curves)
def _refuse_gradient_methods(constraint: _Curves) -> NoReturn:
    raise ModelError(
        "A curve from sample_curve has no density for NUTS or SVI to follow. "
        "Run the model with MCMC(cs.SurvivalGibbs(model), ...)."
    )


class CurveSite(Distribution):
    """A Dirichlet prior given the `values` of its random parameters."""

    support = _Curves()
    pytree_data_fields = ("prior", "values", "data")

    def __init__(self, prior: DirichletPrior, values: dict[str, Any], data: SurvivalData) -> None:
        self.prior, self.values, self.data = prior, values, data
        # The sampler chooses the number of slots; 1 broadcasts against any.
        super().__init__(event_shape=(1, 2), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        prior = self.prior
        with jax.ensure_compile_time_eval():
            edges = None if prior.grid is None else prior._edges(self.data)
            largest = DirichletPrior(prior.base, prior._largest_mass(MOST_PRIOR_MASS), edges)
            sampler = build_sampler(largest, SurvivalData([0.0], [math.inf]), capacity=2.0)
        sampler = sampler._replace(prior=DirichletPrior(*prior._given(self.values)))
        keys = jax.random.split(key, math.prod(sample_shape))
        draws = jax.vmap(draw_prior, (None, 0))(sampler, keys)
        return draws.reshape(sample_shape + draws.shape[1:])

    def log_prob(self, value: Array) -> Array:
        # The process has no density. Its kernel never asks, and other kernels are refused.
        return jnp.zeros(jnp.shape(value)[:-2])


class ObservedSite(Distribution):
    """The likelihood of each row. The site's value, the left ends, only gives it a shape."""

    support = constraints.nonnegative
    pytree_data_fields = ("lifetime", "data")

    def __init__(self, lifetime: Lifetime, data: SurvivalData) -> None:
        self.lifetime, self.data = lifetime, data
        super().__init__(batch_shape=(len(data),), validate_args=False)

    def log_prob(self, value: Array) -> Array:
        weights = jnp.asarray(self.data.weights)
        return weights * jnp.where(weights > 0, log_likelihood(self.lifetime, self.data), 0.0)
