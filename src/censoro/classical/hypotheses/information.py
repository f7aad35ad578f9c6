"""The score test for interval-censored data (Finkelstein, 1986; Fay, 1999).

Each group g has an effect b_g on the hazard increments h, with `derivatives` v = dh/db as in
`scores`. The nuisance parameters are the pooled NPMLE's increments, on its support. Let I_g be the
observed information about h from group g, I their sum, and s_g the group's gradient in h. Then

    cross_g = -d2l / (dh db_g) = I_g v - (dv/dh)' s_g,
    own_g = -d2l / db_g^2 = v' cross_g,

and the covariance of the scores is the efficient information, diag(own) - cross' I^-1 cross.
"""

import numpy as np

from censoro.classical.hypotheses.samples import Sample, is_current_status
from censoro.classical.hypotheses.scores import PooledNpmle, pooled_fit
from censoro.classical.hypotheses.significance import SINGULAR
from censoro.classical.hypotheses.weightings import Stratum, Weighting
from censoro.classical.runs import cover_sums
from censoro.classical.turnbull.likelihood import Likelihood
from censoro.data import SurvivalData
from censoro.errors import ApproximationWarning, ModelError, warn

_DENSE, _ACCURACY = 1500, 1e-10
_LEAST_SHARING = 10  # the subjects to a visit time, on average, for it to count as a fixed one
_LEAST_SUBJECTS = 80  # to a stratum, on average, for the level to be near the nominal one
_REMEDY = "Without late entry, use method='permutation'; with it, cs.regress."


def information_stratum(sample: Sample, weighting: Weighting) -> Stratum:
    """One stratum's scores and efficient information."""
    pooled = pooled_fit(sample.data, weighting)
    scores, groups = pooled.scores(), len(sample.counts)
    covariance = np.zeros((groups, groups))
    if len(pooled.increments):
        whole = _likelihood(pooled, sample.data.weights)
        sums = whole.sums(pooled.increments)
        cross = np.zeros((len(pooled.increments), groups))
        for group, counts in enumerate(sample.counts):
            part = _likelihood(pooled, counts.astype(float))
            second_order = _second_order_term(pooled, weighting, part.gradient(sums))
            cross[:, group] = part.information(sums).times(pooled.derivatives) - second_order
        # Applying the effects a and then b is applying a + b, so d2h/db2 = (dv/dh) v.
        own = pooled.derivatives @ cross
        solve = whole.information(sums).solver(_DENSE, _ACCURACY)
        covariance = np.diag(own) - cross.T @ solve(cross)
        silent = np.abs(np.diag(covariance)) <= SINGULAR * np.abs(own)
        covariance[silent], covariance[:, silent] = 0.0, 0.0
    return Stratum(sample.counts, lambda counts: (counts @ scores, covariance), {})


def check_information(covariance: np.ndarray) -> None:
    """Refuse an information that is no covariance."""
    if np.isfinite(covariance).all() and (np.diag(covariance) >= 0).all():
        values = np.linalg.eigvalsh(covariance)
        if values[0] >= -SINGULAR * values[-1]:
            return
    raise ModelError(
        "The observed information is not positive definite, so there is no score test. The sample "
        f"is small or the groups are far apart. {_REMEDY}"
    )


def warn_if_liberal(samples: list[Sample]) -> None:
    """Warn where the pooled NPMLE has too many parameters for the subjects that estimate them."""
    if any(_has_scattered_single_visits(sample.data) for sample in samples):
        warn(
            "On current-status data with scattered visit times the score test rejects too often: "
            f"6 to 7% of the time at the 5% level, with 100 subjects. {_REMEDY}",
            ApproximationWarning,
        )
    elif sum(sample.counts.sum() for sample in samples) < _LEAST_SUBJECTS * len(samples):
        warn(
            f"With fewer than {_LEAST_SUBJECTS} subjects{' to a stratum' * (len(samples) > 1)} the "
            "score test rejects too often: about 7% of the time at the 5% level, with 30 subjects. "
            f"{_REMEDY}",
            ApproximationWarning,
        )


def _has_scattered_single_visits(data: SurvivalData) -> bool:
    visits = len(data._distinct_ends())
    return is_current_status(data) and data.weights.sum() < _LEAST_SHARING * visits


def _likelihood(pooled: PooledNpmle, weights: np.ndarray) -> Likelihood:
    exposure = cover_sums(weights, pooled.entry, pooled.first, len(pooled.increments))
    live = pooled.live
    return Likelihood(pooled.first[live], pooled.stop[live], weights[live], exposure)


def _second_order_term(
    pooled: PooledNpmle, weighting: Weighting, gradient: np.ndarray
) -> np.ndarray:
    """(dv/dh)' s: the derivative of gradient @ derivatives in h, at a fixed gradient."""
    if weighting.name == "finkelstein":
        return gradient
    if weighting.name == "peto-prentice":  # proportional odds: the derivative of -log S is 1 - S
        terms = -np.diff(gradient, append=0.0) * np.exp(-pooled.increments.cumsum())
        return terms[::-1].cumsum()[::-1]
    return gradient * pooled.weights * np.exp(-pooled.increments)
