"""Dirichlet priors on a survival curve."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from censoro.data import SurvivalData
from censoro.data.coverage import first_entry, last_cutoff, last_time
from censoro.errors import ModelError
from censoro.lifetimes.cdf import CdfLifetime, as_lifetime
from censoro.lifetimes.curves import Base
from censoro.lifetimes.parameters import checked, describe, is_prior
from censoro.lifetimes.reciprocal import Reciprocal
from censoro.numerics.pytrees import distribution_at, in_float64, with_sorted_fields
from censoro.priors.default_base import WeibullFit, chance_by, fit_weibull, learnt_base
from censoro.priors.default_mass import array_module, prior_events, prior_subjects

# In a cell with no more events than this, the base's shape hardly shows.
FEW_EVENTS = 5


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, repr=False)
class DirichletPrior:
    """A Dirichlet prior on the distribution of the event time, or a mixture of such priors.

    Args:
        base: The prior's mean curve: a family such as `Weibull(scale=30.0, shape=1.5)`, or a
            NumPyro distribution with a CDF. A family's parameter given as a NumPyro distribution is
            learnt from the data. The default is the Weibull that fits the data.
        mass: How many subjects the base is worth: a positive number or a NumPyro distribution.
            For a fixed base of your own, the default is the square root of the number of subjects.
            For a base that comes from the data it is at most that, and falls to the worth of one
            event as the events are seen more closely.
        grid: None for the Dirichlet process, whose draws are step functions. Otherwise the cells
            of a finite grid, within which a draw follows the base: either their number, to place
            the edges at quantiles of the data's distinct ends, or the edges themselves.

    Example:
        >>> cs.DirichletPrior(cs.Exponential(rate=0.025), mass=7.0, grid=20)
        DirichletPrior(base=Exponential(rate=0.025), mass=7, grid=20)
    """

    base: Any = None
    mass: Any = None
    grid: Any = None

    def __post_init__(self) -> None:
        if is_prior(self.base):
            object.__setattr__(self, "base", as_lifetime(self.base, "The base"))
            if isinstance(self.base, CdfLifetime) and self.base.distribution.batch_shape:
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
        return (self.base, with_sorted_fields(self.mass)), self.grid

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
        if isinstance(self.base, Reciprocal):
            base: Base = Reciprocal(dataclasses.replace(self.base.forward, **parameters))
        else:
            base = dataclasses.replace(self.base, **parameters)
        return base, values.get("mass", self.mass)

    def _with_defaults(self, data: SurvivalData, curves: int = 1) -> "DirichletPrior":
        """This prior with its base and mass filled in, for one of `curves` in a larger model.

        The rows need not follow the curve itself, which may be that at covariates of 0, so the
        default base is learnt with the rest of the model. The data may be traced.
        """
        filled = DirichletPrior(learnt_base(data) if self.base is None else self.base)
        mass = self.mass
        if mass is None and filled._random_base:
            # A learnt base can put all of its mass among the events, however rare they are.
            mass = prior_events(data, self._cells, curves)
        elif mass is None:
            mass = array_module(data).sqrt(data._counts.sum() / curves)
        return DirichletPrior(filled.base, mass, self.grid)

    def _fitted_to(
        self, data: SurvivalData, weibull: WeibullFit | None = None
    ) -> tuple["DirichletPrior", WeibullFit | None]:
        """This prior filled in for a curve that all rows follow, and the fit behind its base.

        For a curve that they do not, `weibull` is that of a model like theirs.
        """
        if self.base is not None:
            return self._with_defaults(data), None
        data = data._on_host()
        weibull, usual = weibull or fit_weibull(data), prior_subjects(data, self._cells)
        given = usual if self.mass is None or is_prior(self.mass) else float(np.max(self.mass))
        # The prior's subjects, like the data's, are among those who could have been seen.
        cutoff, mass = last_cutoff(data), self.mass
        centre, seen = weibull.within_sight(cutoff)
        base = centre.base(data, given / seen if mass is None else given, self._shapes_cells(data))
        seen = float(chance_by(base, cutoff))
        if mass is None:
            # Those subjects are at risk when the first row enters, and others have gone before.
            entry = np.nan_to_num(first_entry(data), posinf=0.0)
            mass = usual / seen * float(np.exp((entry / base.scale) ** base.shape))
        return DirichletPrior(base, mass, self.grid), weibull

    @property
    def _cells(self) -> float:
        """The number of the grid's cells; infinite without one."""
        return len(self.grid) + 1 if isinstance(self.grid, tuple) else self.grid or math.inf

    def _shapes_cells(self, data: SurvivalData) -> bool:
        """Whether some cell of the grid holds so many events that the shape within it matters."""
        event = (data.weights > 0) & np.isfinite(data.right)
        # Events at one time have no shape to keep.
        if self.grid is None or len(np.unique(data.right[event])) < 2:
            return False
        cell = self._edges(data).searchsorted(data.right[event])
        return bool(np.bincount(cell, data.weights[event]).max(initial=0) > FEW_EVENTS)

    def _for_one_curve(self, data: SurvivalData) -> "DirichletPrior":
        """This prior in NumPy's float64, once checked against the data. Both must be concrete."""
        for name, shape in self._shapes.items():
            if shape != ():
                raise ModelError(
                    f"The prior's {name} must be one number, or a prior on one, but has shape "
                    f"{shape}. Only curves in a plate of your own model can have a value each."
                )
        prior = in_float64(self)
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
        if len(ends) < self.grid:
            # A cell across a visit that subjects share would tie the periods on either side of it.
            event = np.isfinite(data.right) & ~data._exact
            limits = np.r_[data.left[event], data.right[event]]
            counts = np.bincount(
                np.append(0.0, ends).searchsorted(limits).clip(max=len(ends)),
                np.tile(data.weights[event], 2),
                len(ends) + 1,
            )
            shared = np.flatnonzero(counts[1:] > 1)
            nearest = np.floor((shared + 1) * (self.grid - 1) / len(ends) + 0.5).astype(int)
            edges[nearest] = ends[shared]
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


def without_edges(model: Any) -> Any:
    """A tree with the edges taken out of its priors, so that other edges share compiled code.

    It serves wherever the curves have been drawn already, since each draw holds its own edges.
    """

    def strip(node: Any) -> Any:
        if isinstance(node, DirichletPrior) and node.grid is not None:
            return node.tree_unflatten(2, (node.base, node.mass))
        return node if (distribution := distribution_at(node)) is None else distribution

    def is_whole(node: Any) -> bool:
        # Distributions are passed on whole, since flattening may change a user's own.
        return isinstance(node, DirichletPrior) or distribution_at(node) is not None

    return jax.tree.map(strip, model, is_leaf=is_whole)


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
