"""Elementary functions in logs, with values and derivatives that hold over the whole float range.

A branch that `jnp.where` discards is still differentiated, and zero times infinity is NaN. So each
branch here is given a harmless argument wherever it is not the one in use.

Of these functions JAX has only `log1mexp`. In JAX 0.10 its second derivative is NaN where exp(x)
overflows, as for a row far in the upper tail. JAX 0.12 has mended that.
"""

import jax
import jax.numpy as jnp
from jax import Array

# Below exp(-20), two terms of a power series are exact in float64.
_SERIES_BELOW = -20.0
# exp(-exp(7)) is zero in float64.
CERTAIN_ABOVE = 7.0
# Up to this argument, `log_exprel_series` is exact in float64.
SERIES_REACH = 0.25

_Pair = tuple[Array, Array]


def is_interior(x: Array) -> Array:
    """Whether x is positive and finite."""
    return (x > 0) & (x < jnp.inf)


def _log_either(x: Array, root: Array) -> Array:
    """log(x), from its square root where x has left the float range."""
    return jnp.where(is_interior(x), 1, 2) * jnp.log(jnp.where(is_interior(x), x, root))


@jax.custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """log(a / b) for positive a and b, also where the ratio leaves the float range."""
    return _log_either(a / b, jnp.sqrt(a) / jnp.sqrt(b))


@log_ratio.defjvp
def _log_ratio_jvp(primals: _Pair, tangents: _Pair) -> _Pair:
    (a, b), (da, db) = primals, tangents
    return log_ratio(a, b), da / a - db / b


@jax.custom_jvp
def log_product(a: Array, b: Array) -> Array:
    """log(a * b) for positive a and b, also where the product leaves the float range."""
    return _log_either(a * b, jnp.sqrt(a) * jnp.sqrt(b))


@log_product.defjvp
def _log_product_jvp(primals: _Pair, tangents: _Pair) -> _Pair:
    (a, b), (da, db) = primals, tangents
    return log_product(a, b), da / a + db / b


@jax.custom_jvp
def exp_or_inf(x: Array) -> Array:
    """exp(x). Where that overflows it counts as a constant, so a later mask leaves no NaN."""
    return jnp.exp(x)


@exp_or_inf.defjvp
def _exp_or_inf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> _Pair:
    value = exp_or_inf(*primals)
    return value, jnp.where(value < jnp.inf, value, 0.0) * tangents[0]


def scaled_exp(scale: Array, x: Array) -> Array:
    """scale * exp(x), also where exp(x) alone leaves the float range."""
    root = jnp.exp(x / 2)
    return scale * root * root


@jax.custom_jvp
def _survival_odds(x: Array) -> Array:
    """1 / (exp(x) - 1): the odds of surviving a cumulative hazard x."""
    return jnp.where(x == 0, jnp.inf, 1 / jnp.expm1(x))


@_survival_odds.defjvp
def _survival_odds_jvp(primals: tuple[Array], tangents: tuple[Array]) -> _Pair:
    odds = _survival_odds(*primals)
    return odds, -odds * ((1 + odds) * tangents[0])


@jax.custom_jvp
def log1mexp(x: Array) -> Array:
    """log(1 - exp(-x)) for x > 0."""
    return -jnp.log1p(_survival_odds(x))


@log1mexp.defjvp
def _log1mexp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> _Pair:
    return log1mexp(*primals), _survival_odds(*primals) * tangents[0]


def log_or_minus_inf(x: Array) -> Array:
    """log(x). At 0 it counts as a constant, so a later mask leaves no NaN."""
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1.0, x)))


def log_event_probability(log_hazard: Array) -> Array:
    """log(1 - exp(-H)) from log H: the log probability of an event under cumulative hazard H."""
    rare, certain = log_hazard < _SERIES_BELOW, log_hazard > CERTAIN_ABOVE
    hazard = jnp.exp(jnp.where(certain, CERTAIN_ABOVE, log_hazard))
    return jnp.where(rare, log_hazard - hazard / 2, log1mexp(jnp.where(rare, 1.0, hazard)))


def log_sum(logs: Array) -> Array:
    """`logsumexp` down the first axis, with a gradient of 0 and not NaN where that is infinite."""
    top = jax.lax.stop_gradient(logs.max(0))
    infinite = jnp.isinf(top)
    return jnp.where(infinite, top, jax.nn.logsumexp(jnp.where(infinite, 0.0, logs), axis=0))


def log_softplus(x: Array) -> Array:
    """log(log(1 + exp(x))): the log cumulative hazard at log odds x."""
    small = x < _SERIES_BELOW
    series = x - jnp.exp(jnp.where(small, x, 0.0)) / 2
    return jnp.where(small, series, jnp.log(jax.nn.softplus(jnp.where(small, 0.0, x))))


def log_exprel_series(x: Array) -> Array:
    """log((exp(x) - 1) / x) for |x| < SERIES_REACH, by its power series."""
    even = jnp.zeros_like(x)
    for denominator in (479001600.0, -9676800.0, 181440.0, -2880.0, 24.0):
        even = (even + 1 / denominator) * x**2
    return x / 2 + even


def log_exprel(x: Array) -> Array:
    """log((exp(x) - 1) / x) for x >= 0."""
    small = x < SERIES_REACH
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    return jnp.where(small, log_exprel_series(near), far + log_ratio(-jnp.expm1(-far), far))


def log_plus_exp(a: Array, x: Array) -> Array:
    """log(a + exp(x)) for a >= 0, differentiable in a at zero too."""
    shift = jax.lax.stop_gradient(jnp.maximum(jnp.log(a), x))
    return shift + jnp.log(a * jnp.exp(-shift) + jnp.exp(x - shift))


@jax.custom_jvp
def log_span(start: Array, width: Array) -> Array:
    """log((start + width) / start) for positive arguments, however narrow or wide the interval."""
    huge = width / start == jnp.inf
    ratio = jnp.where(huge, jnp.sqrt(width) / jnp.sqrt(start), width / start)
    return jnp.where(huge, 2, 1) * jnp.log1p(ratio)


@log_span.defjvp
def _log_span_jvp(primals: _Pair, tangents: _Pair) -> _Pair:
    (start, width), (d_start, d_width) = primals, tangents
    return log_span(start, width), width / (start + width) * (d_width / width - d_start / start)
