"""The two statements that put survival data into a NumPyro model."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    MaskedDistribution,
    constraints,
)
from numpyro.primitives import Messenger

from censoro.data import CensoredOriginData, SurvivalData
from censoro.data.labels import position_of_cause
from censoro.data.support import check_support
from censoro.errors import ModelError
from censoro.lifetimes import Lifetime, log_likelihood
from censoro.lifetimes.base import as_float
from censoro.lifetimes.cdf import as_lifetime
from censoro.lifetimes.censored_origin import OriginAndDuration, as_origin_and_duration
from censoro.lifetimes.competing import check_causes, quickly
from censoro.lifetimes.curves import Curve
from censoro.lifetimes.inversion import first_passage_time
from censoro.lifetimes.truncated_origin import draw_seen
from censoro.model.distributions import CurveSite, DirichletProcess, GridDirichlet
from censoro.numerics.pytrees import is_traced
from censoro.numerics.variates import truncated_exponential
from censoro.priors import DirichletPrior


def sample_curve(
    name: str, prior: DirichletPrior | None, data: SurvivalData, *, cause: Hashable | None = None
) -> Curve:
    """Draw a survival curve from `prior`, as a site of a NumPyro model.

    Each parameter that has a prior becomes a site too, named like `f"{name}_scale"` or
    `f"{name}_mass"`. The curve's own site is an array (slot, 2) of times and hazard increments.
    Read it with `Posterior.from_mcmc`, or record `curve.survival(times)` as a deterministic site.

    On a grid the site has a density and a bijection, so the curve may be used in any way, and under
    NUTS and SVI too. The Dirichlet process itself needs `SurvivalGibbs`.

    Inside a plate the result is a batch of curves, and `curves[group]` gives each row its own.

    Args:
        name: The name of the site.
        prior: None is the default prior. Its base and mass may be computed from other sites.
        data: Sets what the prior leaves open: the default base and mass, and a grid's edges.
        cause: Under competing risks, the cause whose hazard the curve has. Its events alone then
            set the defaults.

    Returns:
        The curve, as a lifetime.

    Example:
        >>> data = cs.SurvivalData([0, 2, 5], [3, 6, None])
        >>> prior = cs.DirichletPrior(cs.Exponential(0.2), mass=5.0, grid=[2, 4])
        >>> def model():
        ...     curve = cs.sample_curve("curve", prior, data)
        ...     cs.observe("onset", curve, data)
        >>> sites = numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace()
        >>> sites["curve"]["value"][:, 0].tolist()  # the cells' right edges
        [2.0, 4.0, inf]
    """
    check_support(data, "sample_curve")
    check_prior(prior)
    if cause is not None:
        data = data._for_cause(position_of_cause(data.causes, cause))
    prior = (prior or DirichletPrior())._with_defaults(data)
    values = {key: numpyro.sample(f"{name}_{key}", fn) for key, fn in prior._hyperpriors.items()}
    fn = (DirichletProcess if prior.grid is None else GridDirichlet)(prior, values, data)
    return fn.curve(numpyro.sample(name, fn))


def observe(name: str, lifetime: Any, data: SurvivalData | CensoredOriginData) -> None:
    """State that `data` are censored and truncated observations of `lifetime`.

    The site's log probability is `log_likelihood(lifetime, data)` times the rows' weights. Under
    NumPyro's `Predictive` its value is a new, uncensored event time for each row, between its entry
    and its cutoff. Otherwise its value is the event times if every row is exact, and NaN if any is
    censored. A handler such as `condition` may not replace it: pass other `data` instead.

    For `CensoredOriginData`, `lifetime` is the pair (origin, duration), and a prediction is a new
    origin and end (row, 2). `SurvivalGibbs` records each row's origin as `f"{name}_origin"`.

    Args:
        name: The name of the site.
        lifetime: A family, a curve from `sample_curve`, a wrapper around either, a lifetime of your
            own, or a NumPyro distribution with a CDF. For data with causes, `CompetingRisks`.
        data: The rows.

    Example:
        >>> data = cs.SurvivalData.from_events([3.0, 5.0], [1, 0])
        >>> def model():
        ...     cs.observe("onset", cs.Exponential(rate=0.1), data)
        >>> log_density, _ = numpyro.infer.util.log_density(model, (), {}, {})
        >>> print(f"{log_density:.3f}")  # log(0.1) - 0.1 * (3 + 5)
        -3.103
    """
    predicting = numpyro.get_mask() is False
    check_support(data, "observe under Predictive" if predicting else "observe")
    fn: ObservedSite
    if isinstance(data, CensoredOriginData):
        fn, value = (
            CensoredOriginSite(as_origin_and_duration(lifetime), data),
            np.full((len(data), 2), np.nan),
        )
    else:
        label = f"The second argument of observe({name!r}, ...)"
        fn, value = ObservedSite(as_lifetime(lifetime, label), data), _observed_times(data)
        check_causes(fn.lifetime, data)
    if predicting:
        # Predictive masks the model, and would otherwise hand back that value as if predicted.
        key = numpyro.prng_key()
        numpyro.sample(name, fn, obs=value if key is None else fn.sample(key))
    else:
        with _FixedValue(value):
            numpyro.sample(name, fn, obs=value)


def _observed_times(data: SurvivalData) -> Any:
    """The event times if all are known, and otherwise NaN in every row.

    ArviZ compares a site's value with predicted times. An interval's end is no event time, and the
    exact times among censored data are a selected sample, so either would look like misfit.
    """
    xp: Any = jnp if is_traced(data) else np
    return xp.where(xp.all(data._exact), data.left, np.nan)


class _FixedValue(Messenger):
    """Refuses another value for an observed site, whose likelihood reads only its data."""

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__()

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample" or not msg["is_observed"] or msg["value"] is self.value:
            return
        pair, check = (msg["value"], self.value), partial(_check_same, msg["name"])
        # NumPyro traces the value to draw the model's graph, but never runs what it has traced.
        if is_traced(pair):
            jax.debug.callback(check, *pair)
        else:
            check(*pair)


def _check_same(name: str, given: Any, own: Any) -> None:
    if not np.array_equal(given, own, equal_nan=True):
        raise ModelError(
            f"A handler such as condition or substitute gives the site {name!r} a value, which "
            "cs.observe would ignore. Pass the times to the model as its data, as in "
            "cs.SurvivalData(times, times)."
        )


def distribution_of(site: dict[str, Any]) -> Any:
    """The site's distribution without the layers that plates and masks add."""
    fn = site["fn"]
    while isinstance(fn, ExpandedDistribution | MaskedDistribution):
        fn = fn.base_dist
    return fn


def is_changed(site: dict[str, Any]) -> bool:
    """Whether a handler scales or masks the site, or a plate repeats it."""
    return site["fn"] is not distribution_of(site) or site["scale"] is not None


def placeholder(site: dict[str, Any]) -> Any:
    """A value for a latent site that costs no sampling."""
    if site["type"] != "sample" or site["value"] is not None:
        return None
    if isinstance(distribution_of(site), CurveSite):
        draw = np.array([[1.0, 1.0], [np.inf, 1.0]])
        return jax.device_put(np.broadcast_to(draw, (*site["fn"].batch_shape, 2, 2)))
    return np.ones(site["fn"].shape(), int if site["fn"].support.is_discrete else float)


def check_prior(prior: object) -> None:
    """Refuse a prior of the wrong type."""
    if prior is not None and not isinstance(prior, DirichletPrior):
        raise ModelError(
            f"The prior must be a DirichletPrior, not {prior!r}. To centre it on a family, "
            "use cs.DirichletPrior(family)."
        )


class ObservedSite(Distribution):
    """The likelihood of each row. It reads the data, and not the site's value."""

    support = constraints.nonnegative
    pytree_data_fields = ("lifetime", "data")

    def __init__(self, lifetime: Any, data: Any, event_shape: tuple[int, ...] = ()) -> None:
        self.lifetime, self.data = lifetime, data
        super().__init__((len(data),), event_shape, validate_args=False)

    @property
    def parts(self) -> dict[int | None, Lifetime]:
        """The lifetimes that the site observes."""
        return {None: self.lifetime}

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        entry, cutoff = as_float(self.data.entry), self.data._cutoff
        if cutoff is None:
            return _event_times(key, self.lifetime, entry, sample_shape)
        cutoff = as_float(cutoff)
        seen = jnp.exp(self.lifetime._log_hazard_between(entry, cutoff, cutoff - entry))
        u = jax.random.uniform(key, sample_shape + seen.shape, entry.dtype)
        hazard = truncated_exponential(u, seen)
        times = first_passage_time(self.lifetime, jnp.broadcast_to(entry, u.shape), hazard)
        return jnp.minimum(times, cutoff)  # which rounding could pass

    def log_prob(self, value: Array) -> Array:
        weights = jnp.asarray(self.data.weights, float)
        lifetime = self.lifetime
        if getattr(self.data, "causes", ()) and weights.dtype == np.float64:
            lifetime = quickly(lifetime)  # an interval takes dozens of evaluations
        return weights * jnp.where(weights > 0, log_likelihood(lifetime, self.data), 0.0)


class CensoredOriginSite(ObservedSite):
    """The likelihood of each row whose origin is censored."""

    support = constraints.independent(constraints.nonnegative, 1)

    def __init__(self, lifetime: OriginAndDuration, data: CensoredOriginData) -> None:
        super().__init__(lifetime, data, (2,))

    @property
    def parts(self) -> dict[int | None, Lifetime]:
        return dict(enumerate(self.lifetime))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if self.data._cutoff is not None:
            return draw_seen(key, self.lifetime, self.data, sample_shape)
        zero, step = jnp.zeros(len(self.data)), self.data.lattice
        pairs = zip(jax.random.split(key), self.lifetime, strict=True)
        times = jnp.stack([_event_times(*pair, zero, sample_shape) for pair in pairs], axis=-1)
        return jnp.cumsum(jnp.ceil(times / step) * step if step else times, axis=-1)


def _event_times(key: Array, lifetime: Lifetime, entry: Array, leading: tuple[int, ...]) -> Array:
    shape = leading + jax.eval_shape(lifetime.log_survival, entry).shape
    hazard = jax.random.exponential(key, shape, entry.dtype)
    return first_passage_time(lifetime, jnp.broadcast_to(entry, shape), hazard)
