"""`npmle`, and its choice of an estimator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from censoro.arguments import check_method, checked_count, checked_lattice
from censoro.classical import notes
from censoro.classical.estimate import CurveEstimate
from censoro.classical.groups import by_group
from censoro.classical.masses import fit as masses
from censoro.classical.masses.cells import Rows, telling_rows
from censoro.classical.masses.intervals import MassIntervals
from censoro.classical.origin.joint import joint_curves
from censoro.classical.origin.result import OriginEstimate
from censoro.classical.origin.two_step import two_step_curves, two_steps
from censoro.classical.origin.windows import windows_of
from censoro.classical.product_limit.aalen_johansen import log_likelihood_of_causes, with_causes
from censoro.classical.steps import Steps
from censoro.classical.turnbull.cells import Ranks, ranks_of
from censoro.classical.turnbull.fit import Fit, maximum
from censoro.classical.turnbull.intervals import Turnbull, WaldIntervals
from censoro.classical.turnbull.shen import self_consistent, with_middles
from censoro.data import CensoredOriginData, SurvivalData, coverage
from censoro.data.support import check_support, is_right_censored
from censoro.errors import ConvergenceWarning, ExtrapolationWarning, ModelError, warn
from censoro.numerics.active_set import TOLERANCE


def npmle(
    data: SurvivalData | CensoredOriginData,
    *,
    method: str | None = None,
    by: Any = None,
    lattice: float | None = None,
    max_iterations: int = 2000,
) -> Any:
    """The nonparametric maximum likelihood estimate of the curve.

    From `SurvivalData` it is a `CurveEstimate`, whose `survival` and `quantile` take the methods
    "likelihood-ratio", "log-log", "wald-1", "wald-2" and "cube-root". The first is the default up
    to 2,000 subjects, and the second beyond. From `CensoredOriginData` it is an `OriginEstimate`
    of the origin and the duration, taken to be independent.

    Under right truncation the curve is given an event by the last cutoff, so pass `before` to its
    summaries. With competing causes, `incidence` is the estimate of Hudgens, Satten and Longini
    (2001), which for right-censored rows is Aalen-Johansen. With cutoffs, or with causes and
    censored events, the methods are "log-log" and "wald-2".

    Args:
        data: Any mix of rows, with any entry times, cutoffs, causes, spells and weights.
        method: For `SurvivalData`, "turnbull", the default; or "self-consistent" for Shen's (2012)
            estimator, which keeps its mass on the middles of the rows' intervals. Under a censored
            origin, "joint" finds a local maximum in both curves at once (De Gruttola and
            Lagakos, 1989). "two-step" fits the origin first and the duration given that (Gomez and
            Lagakos, 1994); it is the default on a lattice. "modified" does so without needing a
            lattice, and is the default in continuous time.
        by: For `SurvivalData`, a column with each row's group. The result is `GroupEstimates`.
        lattice: Under a censored origin in continuous time, the step to round every time up to.
        max_iterations: The most Newton steps in each maximisation.

    Returns:
        A `CurveEstimate`, `GroupEstimates` or an `OriginEstimate`.

    Warns:
        ConvergenceWarning: If the optimality conditions do not hold in the end.
        ExtrapolationWarning: If truncation leaves the likelihood without a single maximum
            (Hudgens, 2005). The message names a `given` or `before` for which there is one.

    Example:
        >>> data = cs.SurvivalData([0, 1, 2, 3], [2, 2, 4, np.inf])
        >>> cs.npmle(data).support.round(3)
           left  right  mass  survival
        0   1.0    2.0   0.5       0.5
        1   3.0    4.0   0.5       0.0
    """
    max_iterations = checked_count(max_iterations, "max_iterations", 1)
    check_support(data, "npmle" if by is None else "npmle with by")
    if isinstance(data, CensoredOriginData):
        check_support(data, "npmle of a censored origin")
        return _origin_estimate(data, method, lattice, max_iterations)
    data = data._on_host()
    if lattice is not None:
        raise ModelError("lattice is for CensoredOriginData. Leave it out.")
    if method is not None:
        check_method(method, ("turnbull", "self-consistent"))
    shen = method == "self-consistent"
    if shen:
        check_support(data, "npmle with method='self-consistent'")
    return by_group(data, by, partial(_curve_estimate, shen=shen, max_iterations=max_iterations))


def _curve_estimate(given: SurvivalData, shen: bool, max_iterations: int) -> CurveEstimate:
    """Turnbull's estimate or Shen's, with a warning if it does not exist or was not reached."""
    data = given._with_spells_joined()
    truncated = data._truncated
    if truncated or (data.causes and not shen and not is_right_censored(data)):
        return _mass_estimate(given, data, max_iterations)
    if shen:
        fitter = partial(self_consistent, data, *with_middles(data), max_iterations)
    else:
        fitter = partial(_turnbull, data, ranks_of(data), max_iterations)
    fit, name = fitter(data.weights), "Self-consistent estimate" if shen else "NPMLE"
    if not fit.optimum.converged:
        notes.warn_unconverged(name, fit.optimum.violation, max_iterations)
    if data.entry.any():
        notes.warn_of_late_entry(data, np.array([np.inf]), coverage.first_entry(data))
    inference = (WaldIntervals if shen else Turnbull)(fit.steps, data, fit)
    value = fit.log_likelihood + log_likelihood_of_causes(fit.steps)
    return CurveEstimate(
        inference, name, given, value, fit.optimum.converged, partial(_refit, fitter)
    )


def _turnbull(data: SurvivalData, ranks: Ranks, max_iterations: int, weights: np.ndarray) -> Fit:
    fit = maximum(data, ranks, max_iterations, weights)
    return fit._replace(steps=with_causes(fit.steps, data, weights))


def _mass_estimate(given: SurvivalData, data: SurvivalData, max_iterations: int) -> CurveEstimate:
    """The estimate under right truncation, or of causes whose times are censored."""
    rows, cutoff = Rows.of(data), float(data.cutoff[telling_rows(data)].max())
    fitter = partial(masses.maximum, rows, data.closed, max_iterations)
    fit = fitter(data.weights)
    inference, converged = MassIntervals(fit.steps, rows, fit), fit.optimum.converged
    if fit.diverged and not converged:
        warn(
            "The NPMLE does not exist: the likelihood keeps rising as some masses tend to 0, and "
            "the search stopped before the others had settled. Use cs.fit, whose posterior exists.",
            ConvergenceWarning,
        )
    elif not converged:
        notes.warn_unconverged("NPMLE", fit.optimum.violation, max_iterations)
    elif note := inference.note():
        warn(note, ExtrapolationWarning)
    refit = partial(_refit, fitter)
    return CurveEstimate(
        inference, "NPMLE", given, fit.log_likelihood, converged, refit, _cutoff=cutoff
    )


def _refit(
    fitter: Callable[[np.ndarray], Fit | masses.MassFit], weights: np.ndarray
) -> tuple[Steps, bool]:
    fit = fitter(weights)
    return fit.steps, fit.optimum.converged


def _origin_estimate(
    data: CensoredOriginData, method: str | None, lattice: float | None, max_iterations: int
) -> OriginEstimate:
    """What `npmle` gives for a censored origin."""
    lattice = checked_lattice(lattice) or data.lattice
    if data.lattice not in (None, lattice):
        raise ModelError(
            f"The data are already on a lattice of step {data.lattice:g}. Leave out lattice here, "
            "or leave it out of the data."
        )
    if method is None:
        method = "two-step" if lattice else "modified"
    check_method(method, ("joint", "two-step", "modified"))
    if method != "modified" and not lattice:
        raise ModelError(
            f"{method=} needs a lattice, but the data are in continuous time. Pass lattice=step to "
            "round the times up to multiples of a step, or use method='modified'."
        )
    windows = windows_of(data, lattice)
    if method == "joint":
        curves = joint_curves(windows, max_iterations)
    else:
        curves = two_step_curves(windows, two_steps(windows, method == "modified", max_iterations))
    converged = curves.violation <= TOLERANCE
    if not converged:
        remedy = ", or use a coarser lattice"
        notes.warn_unconverged(f"{method} estimate", curves.violation, max_iterations, remedy)
    return OriginEstimate(
        data, method, lattice, curves.origin, curves.duration, curves.log_likelihood, converged
    )
