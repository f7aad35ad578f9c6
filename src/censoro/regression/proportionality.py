"""A check of proportional hazards: one term's log hazard ratio in each of a few periods.

In period g, each row's log hazard at a posterior draw is moved by

    a_g + d_g x + (the other terms) c,

where x is the term. So the baseline and the other coefficients can follow the change. The
likelihood is that of the rows as they were seen, with no imputed time. Its log is averaged over a
few draws, and maximised under wide normal priors on a, d and c. The term's posterior mean plus d_g,
with the curvature there, is a normal approximation to the posterior of its value in period g.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from censoro import plots
from censoro.arguments import checked_times
from censoro.data import SurvivalData, coverage
from censoro.errors import ModelError
from censoro.lifetimes import CompetingRisks, TimeVaryingHazards, log_likelihood
from censoro.lifetimes.competing import Pieces, quickly
from censoro.numerics.newton import Iterate, maximise
from censoro.priors.default_base import COEFFICIENT_SPREAD
from censoro.results.curves import thinned
from censoro.results.rows import RowDraws
from censoro.summaries.tables import critical_value

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DRAWS = 10
# By default there are up to so many periods, each with at least so many events.
MOST_PERIODS, EVENTS_PER_PERIOD = 5, 15
_DIFFERENCE = 1e-5


def period_edges(data: SurvivalData, cause: int | None, times: Any) -> np.ndarray:
    """The inner edges of the periods: the `times`, or else ends that share out the events."""
    event = (data.weights > 0) & (
        np.isfinite(data.right) if cause is None else data._cause == cause
    )
    ends, weights = data.right[event], data.weights[event]
    if times is None:
        periods = int(np.clip(weights.sum() // EVENTS_PER_PERIOD, 2, MOST_PERIODS))
        shares = np.arange(1, periods) / periods
        times = np.quantile(ends, shares, method="inverted_cdf", weights=weights)
        times = times[times < ends.max()]
    edges = np.unique(checked_times(times))
    if not (len(edges) and edges[0] > 0 and edges[-1] < ends.max()):
        raise ModelError(
            f"The periods need an edge between 0 and the last event, {ends.max():g}, and none "
            "outside. Pass such times. If all events end at one time, there is nothing to check."
        )
    return edges


def changes_by_period(
    rows: RowDraws, cause: int | None, term: int, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The d_g of a scaled term, and their sds."""
    (matrix, _, _, own), size, periods = rows.covariates, len(rows.data), len(edges) + 1
    if own is None:
        matrix, own = matrix[:, None], np.zeros((size, 0))
    # Each row's time is cut at its own changes and at the edges.
    changes = np.sort(np.c_[own, np.tile(edges, (size, 1))])
    starts = np.c_[np.zeros(size), changes]
    spell = (starts[..., None] >= own[:, None]).sum(-1)
    terms = np.take_along_axis(matrix, spell[..., None], axis=1)
    period = np.eye(periods)[edges.searchsorted(starts, "right")]
    design = np.dstack([period * terms[..., term, None], period, np.delete(terms, term, -1)])

    chosen = np.linspace(0, np.prod(rows.shape) - 1, DRAWS).astype(int)
    draws = jax.tree.map(lambda leaf: thinned(leaf, chosen)[0], rows.draws)
    fixed = rows.lifetime, draws, rows.covariates, rows.data, changes
    static = cause, rows.data._absent_kinds()

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        with jax.enable_x64(True):
            value, gradient = map(np.asarray, _with_gradient(design @ position, *fixed, *static))
        prior = position / COEFFICIENT_SPREAD**2
        return value - position @ prior / 2, np.tensordot(gradient, design) - prior

    def evaluate(position: np.ndarray) -> Iterate:
        value, gradient = objective(position)
        nearby = [objective(position + step)[1] for step in _DIFFERENCE * np.eye(len(position))]
        information = (gradient - np.array(nearby)) / _DIFFERENCE
        value = value if np.isfinite(information).all() else -np.inf
        return Iterate(position, value, gradient, (information + information.T) / 2)

    found = maximise(evaluate, evaluate(np.zeros(design.shape[-1])), 50, tolerance=1e-5, steady=0.1)
    if found.outcome != "maximum":
        raise ModelError("The ratios of these periods could not be fitted. Pass fewer times.")
    variances = np.diag(np.linalg.inv(found.point.information))
    return found.point.position[:periods], np.sqrt(variances[:periods])


@partial(jax.jit, static_argnums=(6, 7))
@jax.value_and_grad
def _with_gradient(
    effects: jax.Array,
    lifetime: Partial,
    draws: Any,
    covariates: Any,
    data: SurvivalData,
    changes: jax.Array,
    cause: int | None,
    absent: frozenset[str],
) -> jax.Array:
    """The mean log likelihood over the draws, with `effects` (row, piece) on the log hazard."""

    def at(draw: Any) -> jax.Array:
        rows = lifetime(draw, *covariates)
        if cause is None:
            rows = TimeVaryingHazards(rows, effects, changes)
        else:
            own = TimeVaryingHazards(rows.lifetimes[data.causes[cause]], effects, changes)
            rows = CompetingRisks(rows.lifetimes | {data.causes[cause]: own})
        logs = log_likelihood(quickly(rows, Pieces(8)), data._lacking(absent))
        return jnp.where(data.weights > 0, logs, 0.0) @ data.weights

    return jax.lax.map(at, draws).mean()


def draw_periods(
    data: SurvivalData,
    edges: np.ndarray,
    by_period: tuple[np.ndarray, np.ndarray],
    constant: pd.Series,
    level: float,
    name: str,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw each period's estimate and sd over the `constant` coefficient and its interval."""
    edges = np.r_[coverage.first_entry(data), edges, coverage.last_time(data)]
    ax, (estimate, sd), percent = plots.axes(ax), by_period, f"{100 * level:g}% interval"
    ax.axhspan(constant["lower"], constant["upper"], color="0.9", linewidth=0)
    label = f"Constant ratio, with its {percent}"
    ax.axhline(constant["estimate"], color="0.2", linestyle="--", linewidth=1, label=label)
    widths, limits = np.diff(edges) / 2, critical_value(level) * sd
    style = {"marker": "o", "linestyle": "", "label": f"In each period, with its {percent}"} | style
    [points] = ax.plot(edges[:-1] + widths, estimate, **style)
    ax.hlines(estimate, edges[:-1], edges[1:], points.get_color(), linewidth=1)
    ax.vlines(edges[:-1] + widths, estimate - limits, estimate + limits, points.get_color())
    ax.margins(y=0.2)  # for the legend
    return plots.finish(ax, "Time", name)
