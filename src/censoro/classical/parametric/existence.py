"""Why a likelihood has no maximum: what the data show beforehand, and what a search shows after.

Separation is found beforehand, as in logistic regression. Let d be a change in the coefficients and
an intercept, with x'd > 0 meaning later events. No row loses by it if x'd >= 0 for every
right-censored row, x'd <= 0 for every left-censored one, and x'd = 0 for the others. If some row
also gains, the likelihood is monotone along d. Whether there is such a d is a linear program.
"""

from collections.abc import Sequence

import numpy as np

from censoro.classical.covariates import null_space
from censoro.classical.parametric.likelihood import ParametricLikelihood
from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.lifetimes import Family, GompertzMakeham, Lomax
from censoro.numerics.newton import Optimum

_NONE = "The likelihood has no maximum"
_BAYES = "cs.fit, whose posterior exists"
# On terms with a standard deviation of 1, less than this is rounding error.
_ROUNDING = 1e-9
_ROWS_ADDED = 200


def check_rows(rows: SurvivalData, family: type[Family], has_terms: bool) -> None:
    """Refuse rows that some limit of the family fits at least as well as any member."""
    events, followed = np.isfinite(rows.right), rows._followed > 0
    if not events.any():
        raise ModelError(
            f"{_NONE}: no subject has had the event, so ever longer lifetimes fit better. Follow "
            f"the subjects for longer, or use {_BAYES}."
        )
    if not followed.any():
        raise ModelError(
            f"{_NONE}: every subject is left-censored, with no time known to be event-free, so "
            f"ever shorter lifetimes fit better. Inspect the subjects earlier, or use {_BAYES}."
        )
    truncated = rows.entry.any() or np.isfinite(rows.cutoff).any()
    ends, simple = rows._distinct_ends(), not (has_terms or truncated)
    if len(family._constraints) == 1:  # with no shape, it cannot gather at one time
        return
    if simple and len(ends) == 1 and not rows._exact.any():
        raise ModelError(
            f"{_NONE} that the data single out: every subject was inspected at {ends[0]:g}, which "
            f"tells S at that time and no more. Fit an Exponential, or use {_BAYES}."
        )
    if family is Lomax:  # nor can this, whose hazard only falls
        return
    latest, earliest = rows._start[followed].max(), rows.right.min()
    # Intervals that only touch share the mass at that time, unless terms or truncation do better.
    touching = rows._exact.any() or simple
    if latest < earliest or (latest == earliest and touching):
        raise ModelError(
            f"{_NONE}: every row allows an event at or just after {earliest:g}, so the data set no "
            f"lower limit to the spread of a {family.__name__}. Fit an Exponential, which has no "
            f"shape, or use {_BAYES}."
        )


def separated_limit(
    likelihood: ParametricLikelihood, terms: Sequence[str]
) -> tuple[ParametricLikelihood, np.ndarray]:
    """The likelihood's limit where terms improve some censored rows for ever, and harm none.

    Those rows' probabilities tend to 1, so the limit is the likelihood of the rest. Beside it goes
    a basis (term + 1, k) of the changes in the coefficients and an intercept that leave it level.
    It is refused if no coefficient stays finite, or if the family cannot take up an intercept.
    """
    design = np.c_[likelihood.matrix, np.ones(len(likelihood.rows))]
    # 1 where later is always better, -1 where sooner is, and 0 where there is a best time.
    side = np.isinf(likelihood.rows.right) * 1.0 - (likelihood.rows._start == 0)
    loose, kept = null_space(design[side == 0]), np.ones(len(side), bool)
    while loose.size and side[kept].any():
        direction = harmless_direction((side[:, None] * design @ loose)[kept & (side != 0)])
        if direction is None:
            break
        kept &= np.abs(design @ loose @ direction) <= 1e-6
    if kept.all():
        return likelihood, np.zeros((design.shape[1], 0))
    level = null_space(design[kept])
    infinite = np.abs(level[:-1]).sum(1) > 0
    if likelihood.spec.closed and not infinite.all():
        rows, matrix = likelihood.rows._rows(kept), likelihood.matrix[kept]
        return ParametricLikelihood(likelihood.spec, rows, matrix), level
    named = [term for term, lost in zip(terms, infinite, strict=True) if lost]
    kinds = {1: "with no event", -1: "that are all left-censored"}
    raise ModelError(
        f"{_NONE}: the terms {named} set apart subjects "
        f"{' and subjects '.join(kinds[k] for k in kinds if k in side[~kept])}, so ever larger "
        "effects fit better. Merge those subjects' level with another, leave the terms out, or use "
        "cs.regress, whose prior keeps effects finite."
    )


def aliased(level: np.ndarray) -> np.ndarray:
    """Coefficients to hold at 0, so that none of the `level` changes (term + 1, k) is left."""
    from scipy.linalg import qr

    return qr(level[:-1].T, pivoting=True)[-1][: level.shape[1]]


def harmless_direction(margins: np.ndarray) -> np.ndarray | None:
    """A d for which `margins @ d` is nowhere negative and somewhere positive, if there is one.

    The linear program starts with no row, and takes in those that its answer harms most.
    """
    from scipy.optimize import linprog

    chosen, total = np.zeros(len(margins), bool), margins.sum(0)
    while True:
        direction = linprog(-total, -margins[chosen], np.zeros(chosen.sum()), bounds=(-1, 1)).x
        if direction is None:
            return None
        gains = margins @ direction
        harmed = np.flatnonzero((gains < -_ROUNDING) & ~chosen)
        if not harmed.size:
            return direction if gains.max() > 1e-6 and gains.min() >= -_ROUNDING else None
        chosen[harmed[np.argsort(gains[harmed])[:_ROWS_ADDED]]] = True


def explain(likelihood: ParametricLikelihood, optimum: Optimum, names: Sequence[str]) -> str:
    """What kept a search from a maximum, and what to do."""
    family, drift = likelihood.spec.family, _drift(likelihood, optimum)
    moves = [f"{n} {'rises' if d > 0 else 'falls'}" for n, d in zip(names, drift, strict=True) if d]
    trend = " and ".join(moves)
    if optimum.outcome == "unfinished":
        return (
            "The fit has not converged, so its numbers are not estimates. Raise max_iterations. If "
            f"that only goes on as {trend}, there is no maximum: fit a simpler family or formula."
        )
    if np.isfinite(likelihood.rows.cutoff).any():
        return (
            f"{_NONE} that the data single out: it stays level or keeps rising as {trend}. Under "
            "right truncation that happens if events show no sign of thinning out by the cutoffs, "
            "so that any share of them could come later. Use cs.npmle, whose curve is given an "
            f"event by the last cutoff, fit another family, or use {_BAYES}."
        )
    if family is Lomax and (drift[-2:] > 0).all():
        return (
            f"{_NONE}: the data show no fall in the hazard, so the scale and shape of a Lomax grow "
            "without end towards an exponential. Fit an Exponential, or a Weibull."
        )
    if family is GompertzMakeham and drift[-3] < 0 and optimum.point.position[-1] > 0:
        return (
            f"{_NONE}: the rate falls towards 0, leaving a constant background that may end in an "
            "ever sharper rise. Fit an Exponential, or a Weibull."
        )
    return (
        f"{_NONE} that the data single out: it stays level or keeps rising as {trend}. The data "
        f"are too few or too coarse for a {family.__name__}, or favour a limit of it. Fit another "
        f"family or fewer terms, or use {_BAYES}."
    )


def _drift(likelihood: ParametricLikelihood, optimum: Optimum) -> np.ndarray:
    """The main parts of the direction of least information, pointing the way the search went."""
    point, free = optimum.point, optimum.free
    drift, moved = np.zeros(len(free)), point.position - optimum.start
    if point.value > -np.inf:
        sizes, axes = np.linalg.eigh(point.information[free][:, free])
        drift[free] = axes[:, np.abs(sizes).argmin()]
    drift *= (np.abs(drift) > np.abs(drift).max() / 5) * (1 if drift @ moved >= 0 else -1)
    return np.where(np.abs(moved) > likelihood.reach, np.sign(moved), drift)
