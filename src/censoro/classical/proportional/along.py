"""The curve of a subject whose covariates follow a given history.

Its cumulative hazard is the sum, over the baseline's increments, of the increment times the ratio
exp(x'b) that holds at its time. An increment of the full likelihood is known only to lie in an
interval. If the history changes inside that, the estimate spreads the increment evenly over the
interval, and the limits span its taking the highest ratio there and the lowest. Given T <= before,
they span the mixes of the two in `Predicted.alternatives`.
"""

from dataclasses import replace

import numpy as np

from censoro.classical.proportional.baseline import Baseline, Predicted
from censoro.errors import ExtrapolationWarning, warn


def along_history(
    baseline: Baseline,
    rows: np.ndarray,
    ratios: np.ndarray,
    changes: np.ndarray,
    covariance: np.ndarray,
) -> Predicted:
    """The curve under the terms (spell, term) and ratios (spell,) of spells, between `changes`."""
    steps, changes = baseline.steps, baseline.data._as_recorded(changes)
    last = np.searchsorted(changes, steps.right)
    first = np.searchsorted(changes, steps.left, "left" if steps.closed == "both" else "right")
    spanned = np.flatnonzero((first < last) & np.isfinite(steps.increments))

    def curve(row: np.ndarray, ratio: np.ndarray) -> Predicted:
        return Predicted(baseline.at(ratio, False), baseline, row, ratio, covariance, False)

    row, ratio, most, least = rows[last], ratios[last], last.copy(), last.copy()
    for k in spanned:
        held = np.arange(first[k], last[k] + 1)
        lengths = np.diff(np.r_[steps.left[k], changes[held[:-1]], steps.right[k]])
        parts = lengths / lengths.sum() * ratios[held]
        row[k], ratio[k] = parts @ rows[held] / parts.sum(), parts.sum()
        most[k], least[k] = held[ratios[held].argmax()], held[ratios[held].argmin()]
    vague = np.flatnonzero(ratios[most] > ratios[least])
    if not len(vague):
        return curve(row, ratio)
    doubt = (ratios[most] - ratios[least])[vague] @ steps.increments[vague]
    warn(
        f"The history changes between {steps.left[vague[0]]:g} and {steps.right[vague[0]]:g}, "
        "where the data do not say when the baseline's hazard acts. That leaves the cumulative "
        f"hazard at later times open by up to {doubt:.3g}. The estimate spreads the hazard evenly, "
        "and the limits span both extremes. For an identified curve, change at the ends of the "
        "intervals in .support.",
        ExtrapolationWarning,
    )
    extremes = tuple(curve(rows[spell], ratios[spell]) for spell in (most, least))
    return replace(curve(row, ratio), extremes=extremes)
