"""Simulated data: event times from any lifetime, seen through the usual observation schemes.

All but `censored_origin` and `outbreak` take the `lifetime` and the number of subjects `n`, and
return `SurvivalData`. A `CompetingRisks` lifetime gives data with causes.

- A *duration*, such as `censoring` or `gap`, is a number, one number per subject, a `Lifetime`, or
  a NumPyro or SciPy distribution. It counts from the subject's entry.
- `entry` is given in the same way, and counts from the origin. Each event time is drawn given that
  it comes after the subject's entry.
- `cutoff` is given as `entry` is. Subjects whose event comes after it are discarded and replaced.
- `seed` is anything that `numpy.random.default_rng` takes.
"""

from censoro.simulate.origins import censored_origin, outbreak
from censoro.simulate.schemes import (
    current_status,
    doubly_censored,
    interval_censored,
    right_censored,
    until_events,
)

__all__ = [
    "censored_origin",
    "current_status",
    "doubly_censored",
    "interval_censored",
    "outbreak",
    "right_censored",
    "until_events",
]
