"""Observed less expected events in the risk sets of right-censored data (Mantel, 1966)."""

import numpy as np

from censoro.classical.hypotheses.samples import Sample
from censoro.classical.hypotheses.significance import quotient
from censoro.classical.hypotheses.weightings import Stratum, Weighting
from censoro.classical.product_limit.risk import risk_sets


def risk_set_stratum(sample: Sample, weighting: Weighting) -> Stratum:
    """Given who is at risk, the events of each time are shared out hypergeometrically."""
    sets, subjects = risk_sets(sample.data), sample.data.weights
    events, at_risk = sets.events(subjects), sets.at_risk(subjects)
    if weighting.name == "gehan":
        weights = at_risk
    else:
        survivors = at_risk - events
        weights = weighting.weights(np.log1p(quotient(events, survivors)), not survivors[:-1].all())
    credit = np.where(sets.event, np.r_[0.0, weights][sets.stop], 0.0)
    spread = weights**2 * events * quotient(at_risk - events, at_risk - 1)

    def moments(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entered, gone = (_reached(counts, ends, len(events)) for ends in (sets.first, sets.stop))
        share, groups = (entered - gone) / at_risk, np.arange(counts.shape[-2])
        covariance = -(share * spread) @ np.swapaxes(share, -1, -2)
        covariance[..., groups, groups] = (share * (1 - share)) @ spread
        return counts @ credit - share @ (weights * events), covariance

    observed = sample.counts @ credit
    columns = {"observed": observed, "expected": observed - moments(sample.counts)[0]}
    return Stratum(sample.counts, moments, columns)


def _reached(counts: np.ndarray, ends: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` times, the total count (..., time) of the rows whose end has come."""
    order = np.argsort(ends, kind="stable")
    totals = np.zeros((*counts.shape[:-1], len(ends) + 1), np.int64)
    np.cumsum(counts[..., order], -1, out=totals[..., 1:])
    return totals[..., np.searchsorted(ends[order], np.arange(size), "right")]
