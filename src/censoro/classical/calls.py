"""The entry point of the nonparametric maximum likelihood estimators."""

import math
import numbers
from typing import Any, Literal

from censoro.arguments import check_method, checked_count
from censoro.classical.joint import joint_curves
from censoro.classical.newton import TOLERANCE
from censoro.classical.result import OriginEstimate
from censoro.classical.two_step import two_step_curves, two_steps
from censoro.classical.windows import windows_of
from censoro.data import CensoredOriginData
from censoro.errors import ConvergenceWarning, ModelError, warn


def npmle(
    data: CensoredOriginData,
    *,
    method: Literal["joint", "two-step", "modified"] | None = None,
    lattice: float | None = None,
    max_iterations: int = 2000,
) -> OriginEstimate:
    """Estimate the curves of a censored origin and of its duration, taken to be independent.

    Args:
        data: The windows of the origins and the ends.
        method: "joint" climbs to a local maximum in both curves at once (De Gruttola and Lagakos,
            1989). "two-step" fits the origin first and the duration given that (Gomez and Lagakos,
            1994); it is the default on a lattice. "modified" does so without needing a lattice,
            and is the default in continuous time.
        lattice: For data in continuous time, the step to round every time up to.
        max_iterations: The most Newton steps in each maximisation.

    Warns:
        ConvergenceWarning: If the optimality conditions do not hold in the end.
    """
    if not isinstance(data, CensoredOriginData):
        raise ModelError(
            f"npmle takes a CensoredOriginData, not a {type(data).__name__}. For the curve of "
            "ordinary SurvivalData use cs.fit."
        )
    lattice = _checked_lattice(lattice, data)
    if method is None:
        method = "two-step" if lattice else "modified"
    check_method(method, ("joint", "two-step", "modified"))
    if method != "modified" and not lattice:
        raise ModelError(
            f"{method=} needs a lattice, but the data are in continuous time. Pass lattice=step to "
            "round the times up to multiples of a step, or use method='modified'."
        )
    max_iterations = checked_count(max_iterations, "max_iterations", 1)
    windows = windows_of(data, lattice)
    if method == "joint":
        curves = joint_curves(windows, max_iterations)
    else:
        curves = two_step_curves(windows, two_steps(windows, method == "modified", max_iterations))
    converged = curves.violation <= TOLERANCE
    if not converged:
        warn(
            f"The {method} estimate has not converged: its optimality conditions are off by "
            f"{curves.violation:.1e}, and should hold to {TOLERANCE:g}. Raise max_iterations from "
            f"{max_iterations}, or use a coarser lattice.",
            ConvergenceWarning,
        )
    return OriginEstimate(
        data, method, lattice, curves.origin, curves.duration, curves.log_likelihood, converged
    )


def _checked_lattice(step: Any, data: CensoredOriginData) -> float | None:
    if step is None:
        return data.lattice
    if (
        isinstance(step, bool)
        or not isinstance(step, numbers.Real)
        or not 0 < float(step) < math.inf
    ):
        raise ValueError(f"lattice must be a positive step of time, such as 1, not {step!r}.")
    if data.lattice not in (None, step):
        raise ModelError(
            f"The data are already on a lattice of step {data.lattice:g}. Leave out lattice here, "
            "or leave it out of the data."
        )
    return float(step)
