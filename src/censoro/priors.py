"""Dirichlet priors on a survival curve."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from censoro.data import SurvivalData
from censoro.data.coverage import last_time
from censoro.errors import ModelError
from censoro.lifetimes import LogLogistic, Weibull
from censoro.lifetimes.cdf import CdfLifetime, as_lifetime
from censoro.lifetimes.curves import Base
from censoro.lifetimes.parameters import checked, describe, is_prior

# Standard deviations of the default base's log scale and log shape.
SCALE_SPREAD, SHAPE_SPREAD = 2.0, 1.0
# Where most events are exact, S at the centre of the data has a uniform prior.
DIFFUSE_MASS = 2.0


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, repr=False)
class DirichletPrior:
    """A Dirichlet prior on the distribution of the event time, or a mixture of such priors.

    With no arguments at all, and data in which most events are exact, it is a weak fixed prior:
    a log-logistic base of shape 1, centred on the data, with mass 2. Otherwise the defaults are:

    Args:
        base: The prior's mean curve: a family such as `Weibull(scale=30.0, shape=1.5)`, or a
            NumPyro distribution with a CDF. A family's parameter given as a NumPyro distribution is
            learnt from the data. The default is a Weibull with log shape ~ Normal(0, 1) and
            log scale ~ Normal(mean log of the data's finite ends, 2).
        mass: How many subjects the base is worth: a positive number or a NumPyro distribution.
            The default is the square root of the number of subjects.
        grid: None for the exact process, whose draws are step functions. Otherwise the cells of a
            finite grid, within which a draw follows the base: either their number, to place the
            edges at quantiles of the data's distinct ends, or the edges themselves.
    """

    base: Any = None
    mass: Any = None
    grid: Any = None

    def __post_init__(self) -> None:
        if is_prior(self.base):
            object.__setattr__(self, "base", as_lifetime(self.base, "The base"))
            if self.base.distribution.batch_shape:
                raise ModelError(
                    "A NumPyro distribution as the base must have one value for each parameter. "
                    "For a base that varies within a plate, use one of censoro's families."
                )
        if self.base is not None and not isinstance(self.base, Base):
            raise ModelError(
                "The base must be one of censoro's families, such as cs.Weibull(scale=30.0, "
                f"shape=1.5), or a NumPyro distribution with a CDF, not {self.base!r}."
            )
        if self.mass is not None:
            object.__setattr__(self, "mass", checked("The mass", self.mass, constraints.positive))
        for name, value in self._values.items():
            if isinstance(value, dist.ImproperUniform):
                raise ModelError(
                    f"The prior on {name} is improper, and so may the posterior be. "
                    "Use a wide proper prior, such as LogNormal."
                )
        object.__setattr__(self, "grid", _checked_grid(self.grid))

    def __repr__(self) -> str:
        shown = {"base": self.base, "mass": self.mass, "grid": self.grid}
        if isinstance(self.grid, tuple):
            shown["grid"] = np.array(self.grid)
        arguments = (f"{k}={describe(value)}" for k, value in shown.items() if value is not None)
        return f"DirichletPrior({', '.join(arguments)})"

    def tree_flatten(self) -> tuple[tuple[Any, Any], Any]:
        return (self.base, self.mass), self.grid

    @classmethod
    def tree_unflatten(cls, grid: Any, children: tuple[Any, Any]) -> "DirichletPrior":
        prior = object.__new__(cls)
        vars(prior).update(base=children[0], mass=children[1], grid=grid)
        return prior

    @property
    def _values(self) -> dict[str, Any]:
        return ({} if self.base is None else self.base.parameters) | {"mass": self.mass}

    @property
    def _hyperpriors(self) -> dict[str, dist.Distribution]:
        """The priors of the parameters that have one, by name."""
        return {name: value for name, value in self._values.items() if is_prior(value)}

    @property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter. Curves in a plate may each have their own value."""
        return {k: v.shape() if is_prior(v) else np.shape(v) for k, v in self._values.items()}

    @property
    def _random_base(self) -> bool:
        return any(name != "mass" for name in self._hyperpriors)

    def _given(self, values: Mapping[str, Any]) -> tuple[Base, Any]:
        """The base and the mass, with `values` in place of the hyperpriors."""
        parameters = {name: value for name, value in values.items() if name != "mass"}
        return dataclasses.replace(self.base, **parameters), values.get("mass", self.mass)

    def _with_defaults(self, data: SurvivalData) -> "DirichletPrior":
        """This prior with its base and mass filled in. The data may be traced."""
        xp: Any = jnp if isinstance(data.left, jax.core.Tracer) else np
        base, mass = self.base, self.mass
        if base is None:
            ends = xp.stack([data.left, data.right])
            informative = (ends > 0) & xp.isfinite(ends)
            weights = informative * data.weights
            logs = xp.log(xp.where(informative, ends, 1.0))
            centre = (weights * logs).sum() / xp.maximum(weights.sum(), 1)
            # Traced data cannot choose a form. The kernel keeps the one that it started with.
            if mass is None and self.grid is None and xp is np and _mostly_exact(data):
                return DirichletPrior(LogLogistic(np.exp(centre), 1.0), DIFFUSE_MASS)
            base = Weibull(_log_normal(centre, SCALE_SPREAD), _log_normal(0.0, SHAPE_SPREAD))
        if mass is None:
            mass = xp.sqrt(data.weights.sum())
        return DirichletPrior(base, mass, self.grid)

    def _for_one_curve(self, data: SurvivalData) -> "DirichletPrior":
        """This prior in NumPy's float64, once checked against the data. Both must be concrete."""
        for name, shape in self._shapes.items():
            if shape != ():
                raise ModelError(
                    f"The prior's {name} must be one number, or a prior on one, but has shape "
                    f"{shape}. Only curves in a plate of your own model can have a value each."
                )
        # Parameters of any number type share the code compiled for float64.
        prior = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), self)
        prior._check_reach(data)
        return prior

    def _check_reach(self, data: SurvivalData) -> None:
        """Refuse a fixed base that cannot resolve the times in play."""
        if isinstance(self.base, CdfLifetime):
            edges = self.grid if isinstance(self.grid, tuple) else ()
            self.base._check_reach(max([last_time(data), *edges]))

    def _edges(self, data: SurvivalData) -> np.ndarray:
        """The edges of the grid, from 0 to infinity."""
        if isinstance(self.grid, tuple):
            return np.array([0.0, *self.grid, np.inf])
        ends = data._distinct_ends()
        if len(ends) == 0:
            raise ModelError("The data have no positive time to place a grid by. Give its edges.")
        edges = np.quantile(np.append(0.0, ends), np.linspace(0, 1, self.grid))
        return np.append(np.unique(edges), np.inf)

    def _largest_mass(self, most: float) -> float:
        """The mass, or a value up to `most` that a random one will seldom exceed."""
        if not is_prior(self.mass):
            return float(np.max(np.asarray(self.mass)))
        try:
            bound = float(np.max(np.asarray(self.mass.mean + 6 * self.mass.variance**0.5)))
        except NotImplementedError:
            bound = math.inf
        return float(np.fmin(bound, most))


def _mostly_exact(data: SurvivalData) -> bool:
    """Whether exact events outnumber bracketed ones.

    A base is then learnt almost from the exact times alone, which censoring has selected, and would
    pull the curve towards them.
    """
    exact, weights = np.asarray(data._exact), np.asarray(data.weights)
    return bool(weights[exact].sum() > weights[~exact & np.isfinite(data.right)].sum())


def _log_normal(loc: Any, scale: float) -> dist.Distribution:
    # Validation would compile a few tiny programs, to check what is known.
    return dist.LogNormal(loc, scale, validate_args=False)


def _checked_grid(grid: Any) -> int | tuple[float, ...] | None:
    """None, a number of cells, or the edges strictly between 0 and infinity."""
    if grid is None:
        return None
    if isinstance(grid, numbers.Integral):
        if int(grid) < 2:
            raise ModelError(f"A grid needs at least 2 cells, not {grid}.")
        return int(grid)
    try:
        edges = np.asarray(grid, float)
    except (TypeError, ValueError):
        edges = np.zeros(())
    if edges.ndim != 1:
        raise ModelError(f"grid must be a whole number of cells or a list of edges, not {grid!r}.")
    wrong = ~(edges >= 0) | np.append(False, edges[1:] <= edges[:-1])[: len(edges)]
    if wrong.any():
        raise ModelError(
            f"The grid's edges must be increasing and not negative, but edge {wrong.argmax()} is "
            f"{edges[wrong.argmax()]:g}. Sort them and remove repeats."
        )
    inner = edges[(edges > 0) & (edges < np.inf)]
    if len(inner) == 0:
        raise ModelError("The grid needs at least one edge between 0 and infinity.")
    return tuple(inner.tolist())
