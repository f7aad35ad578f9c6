"""Warnings of what the data leave open in a nonparametric estimate."""

import numpy as np

from censoro.data import SurvivalData, coverage
from censoro.data.messages import exactly
from censoro.errors import ConvergenceWarning, ExtrapolationWarning, warn
from censoro.numerics.active_set import TOLERANCE


def warn_unconverged(name: str, violation: float, max_iterations: int, remedy: str = "") -> None:
    """Say how far the estimate is from the Kuhn-Tucker conditions. `remedy` ends the advice."""
    warn(
        f"The {name} has not converged: its optimality conditions are off by {violation:.1e}, and "
        f"should hold to {TOLERANCE:g}. Raise max_iterations from {max_iterations}{remedy}.",
        ConvergenceWarning,
    )


def warn_of_bounds(
    names: list[str],
    least: np.ndarray,
    most: np.ndarray,
    advice: str = "See .support and .bounds(times).",
) -> None:
    """Name the first quantity that is only bounded."""
    if not (vague := least < most).any():
        return
    i, count = vague.argmax(), int(vague.sum())
    others = f", as are {count - 1} more of those asked for" if count > 1 else ""
    warn(
        f"{names[i]} is not identified{others}: the data place it anywhere from {least[i]:.6g} to "
        f"{most[i]:.6g}. The estimate is midway, or NaN past the end of the data. {advice}",
        ExtrapolationWarning,
    )


def warn_if_flat(values: np.ndarray, name: str) -> None:
    """Name the times or probabilities at which the likelihood has more than one maximum."""
    if len(values):
        shown = ", ".join(f"{value:g}" for value in values[:5]) + ", ..." * (len(values) > 5)
        warn(
            f"The likelihood has no strict maximum in the curve at the {name} {shown}, so other "
            "values may fit as well, and there is no sd. Ask at other times, or use cs.fit. Under "
            "a censored origin, a coarser lattice may help.",
            ExtrapolationWarning,
        )


def gap(data: SurvivalData, times: np.ndarray, start: float) -> str:
    """The stretch that nobody lives through between `start` and the times, or "" if none."""
    crossed = coverage.between(coverage.intervals_without_survivors(data), start, times)
    if not len(crossed):
        return ""
    low, high = crossed[-1].tolist()
    others = f", nor {len(crossed) - 1} earlier stretch(es)" if len(crossed) > 1 else ""
    where = f"the time {high:g}" if f"{low:g}" == f"{high:g}" else f"{low:g} to {high:g}"
    return f"Nobody is seen to live through {where}{others}, yet others enter later."


def late_entry_note(data: SurvivalData, times: np.ndarray, start: float) -> str:
    """Why late entry leaves S(times | T > start) open, or "" if it does not."""
    crossed = coverage.between(coverage.intervals_without_survivors(data), start, times)
    if not len(crossed):
        return ""
    high = float(crossed[-1, 1])
    remedy = f"For S(t | T > {high:g}), pass given={exactly(high)}."
    if high <= coverage.first_entry(data):
        return f"Nobody enters before {high:g}, so the curve is given survival to then. {remedy}"
    return (
        f"{gap(data, times, start)} So the likelihood has no single maximum (Hudgens' condition "
        "fails): the curve drops to 0 there if it can, and otherwise stays level, whatever the "
        f"later subjects show. {remedy} cs.fit gives a posterior of the whole curve."
    )


def cutoff_note(cutoff: float, stop: float) -> str:
    """Why the last `cutoff` leaves S(t | T <= stop) open, or "" if it does not."""
    if stop <= cutoff:
        return ""
    return (
        f"The data say nothing of the chance of an event after {cutoff:g}, their last cutoff, so "
        f"the curve is given an event by then. For S(t | T <= {cutoff:g}), pass "
        f"before={exactly(cutoff)}."
    )


def warn_of_late_entry(data: SurvivalData | None, times: np.ndarray, start: float) -> None:
    """Warn with the `late_entry_note`, if there is one."""
    if data is not None and (note := late_entry_note(data, times, start)):
        warn(note, ExtrapolationWarning)
