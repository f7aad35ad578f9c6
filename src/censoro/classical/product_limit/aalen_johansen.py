"""The causes of exact events, among which each mass of a product-limit curve is shared.

The likelihood is that of any event, times a multinomial one for the causes at each time. So cause k
takes the share d_k / d of the mass at a time with d events of known cause, d_k of them its own.
That gives the estimator of Aalen and Johansen (1978), whatever the ties:

    incidence_k(t) = sum over the times s <= t of S(s-) d_k(s) / at_risk(s).

The mass at a time when no event has a known cause is of an unknown cause, as is any that is left
after the last time.
"""

from dataclasses import replace

import numpy as np

from censoro.classical.steps import Masses, Steps
from censoro.data import SurvivalData
from censoro.data.labels import UNKNOWN


def with_causes(steps: Steps, data: SurvivalData, weights: np.ndarray) -> Steps:
    """The curve of any event under these `weights`, with its masses split if there are causes."""
    if not data.causes:
        return steps
    known = (data._cause != UNKNOWN) & (weights > 0)
    counts = np.zeros((len(steps.right), 1 + len(data.causes)))  # the unknown cause is first
    interval = np.searchsorted(steps.right, data.right[known])
    np.add.at(counts, (interval, data._cause[known] + 1), weights[known])
    counts[:, 0] = ~counts.any(1)
    interval, column = np.nonzero(counts)
    events = counts[interval, column]
    share = events / counts.sum(1)[interval]
    split = Masses(steps.left[interval], steps.right[interval], column - 1, interval, share, events)
    return replace(steps, split=split)


def log_likelihood_of_causes(steps: Steps) -> float:
    """What the causes add to the log likelihood of any event."""
    split = steps.split
    return (
        0.0 if split is None or split.events is None else float(split.events @ np.log(split.share))
    )
