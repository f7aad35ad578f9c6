"""`log_likelihood`."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from censoro.data import CensoredOriginData, SurvivalData
from censoro.data.base import is_concrete
from censoro.data.support import check_support
from censoro.errors import ModelError
from censoro.lifetimes.base import Lifetime
from censoro.lifetimes.cdf import as_lifetime
from censoro.lifetimes.censored_origin import as_origin_and_duration, censored_origin_log_likelihood
from censoro.lifetimes.competing import check_causes, competing_log_likelihood
from censoro.lifetimes.rows import row_log_likelihood


def log_likelihood(lifetime: Any, data: SurvivalData | CensoredOriginData) -> Array:
    """The log likelihood of each row, given that its event lies in (entry, cutoff].

    It works under `jit`, `grad` and `vmap`.

    Args:
        lifetime: A `Lifetime`, or a NumPyro distribution. For data with causes it is a
            `CompetingRisks`. For `CensoredOriginData` it is the pair (origin, duration), and a
            parameter is then one number, or one for each row.
        data: `SurvivalData`; or `CensoredOriginData`, whose origins are integrated out.

    Returns:
        An array of shape (rows,), broadcast against the lifetime's parameters. It is not multiplied
        by `data.weights`.

    Raises:
        DataError: If a row has its event at time 0, where most densities are 0 or infinite. Traced
            data cannot be checked, and such a row is then NaN.

    Example:
        >>> data = cs.SurvivalData(left=[0, 2, 3], right=[1, 2, np.inf])
        >>> np.asarray(cs.log_likelihood(cs.Exponential(0.5), data), float).round(3)
        array([-0.933, -1.693, -1.5  ])
    """
    if isinstance(data, CensoredOriginData):
        check_support(data, "log_likelihood")
        return censored_origin_log_likelihood(as_origin_and_duration(lifetime), data)
    if not isinstance(lifetime, Lifetime | Distribution):
        raise ModelError(
            "log_likelihood takes a lifetime first, such as Weibull(scale=2.0, shape=1.5), and "
            f"then the data. It was given a {type(lifetime).__name__}."
        )
    check_support(data, "log_likelihood")
    lifetime = as_lifetime(lifetime, "The first argument of log_likelihood")
    check_causes(lifetime, data)
    rows = (competing_log_likelihood if data.causes else row_log_likelihood)(lifetime, data)
    return rows if is_concrete(data.right) else jnp.where(data.right == 0, jnp.nan, rows)
