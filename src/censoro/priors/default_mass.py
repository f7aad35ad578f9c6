"""How much the default prior weighs, from how closely the events are seen.

Wide intervals that overlap need a large mass, or the curve is too rough and its limits too narrow.
Closely seen events need none, and a large mass then biases the curve. So the prior is worth

    max(1, sqrt(min(k, m)) min(1, C / K)^2)

events, where the data have k events, whose intervals have m distinct ends and tell K times apart.
C is 10 for a base that is fitted, and 6 for one that is learnt, which a large mass biases sooner.
K depends continuously on the ends, so an exact time and a very narrow interval give the same prior.
m matters where all subjects share a few visits: more subjects then say nothing more of the curve
between visits, so the prior must not grow surer of it. It is left out on a grid of under 2 m cells,
which hardly divides the time between visits.

The data may be traced.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from censoro.data import SurvivalData

# C: data that tell at most this many event times apart get the full weight.
COARSE_IF_FITTED, COARSE_IF_LEARNT = 10.0, 6.0


def prior_events(
    data: SurvivalData, cells: float = np.inf, curves: int = 1, coarse: float = COARSE_IF_LEARNT
) -> Any:
    """The events that the default prior is worth, if that many `curves` share the subjects.

    A grid tells no more times apart than it has `cells`.
    """
    xp = array_module(data)
    coarseness = coarse / xp.maximum(xp.minimum(distinct_times(data, curves), cells), coarse)
    counted = (data.weights > 0) & (data.right < np.inf)
    ends = xp.sort(xp.where(counted, xp.stack([data.left, data.right]), 0.0).ravel())
    events, visits = count_events(data) / curves, (xp.diff(ends, prepend=0.0) > 0).sum()
    size = xp.where(2 * visits < cells, xp.minimum(events, visits), events)
    return xp.maximum(xp.sqrt(size) * coarseness**2, 1.0)


def prior_subjects(data: SurvivalData, cells: float) -> float:
    """The subjects among whom the data have `prior_events`: from 2 to the root of all subjects."""
    subjects, events = data._counts.sum(), max(count_events(data), 1)
    worth = prior_events(data, cells, coarse=COARSE_IF_FITTED)
    return float(max(min(worth * subjects / events, subjects**0.5), 2))


def count_events(data: SurvivalData) -> Any:
    """The number of subjects who are known to have had the event."""
    return (data.weights * (data.right < np.inf)).sum()


def distinct_times(data: SurvivalData, curves: int = 1) -> Any:
    """About how many event times the data tell apart: K = sum of 1 / (1 + k p) over the k events.

    p is the probability of an event's interval, so k p other events are expected in it. An exact
    event counts 1, and the events of one interval count about 1 together. p comes from the
    log-logistic distribution that has the mean and variance of the events' log times.
    """
    xp = array_module(data)
    counted = (data.right < np.inf) & (data.right > 0)
    weights = xp.where(counted, data.weights, 0.0)
    start, width = xp.where(counted, data._start, 1.0), xp.where(counted, data._width, 0.0)
    middle, events = start + width / 2, xp.maximum(weights.sum(), 1)

    mean = (weights * xp.log(middle)).sum() / events
    squares = (xp.log(middle) - mean) ** 2 + (width / middle) ** 2 / 12
    # The 1 keeps the variance positive when all events are at one time.
    scale = xp.sqrt(3 * (1 + (weights * squares).sum()) / events) / np.pi

    def cdf(time: Any) -> Any:
        score = (xp.log(xp.where(time > 0, time, 1.0)) - mean) / scale
        return xp.where(time > 0, (1 + xp.tanh(score / 2)) / 2, 0.0)

    others = events / curves * (cdf(start + width) - cdf(start))
    return (weights / curves / (1 + others)).sum()


def array_module(data: SurvivalData) -> Any:
    """JAX for traced data. Otherwise NumPy, which compiles nothing."""
    return jnp if isinstance(data.left, jax.core.Tracer) else np
