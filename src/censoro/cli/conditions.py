"""What the results are conditioned on: given < T <= before. It is checked before the fit."""

import numpy as np

from censoro.arguments import checked_before
from censoro.data import SurvivalData, coverage
from censoro.data.messages import exactly
from censoro.errors import warn


def check_given(given: float | None, parts: dict[str, SurvivalData]) -> None:
    """Refuse a time that the data of some group do not pass."""
    for label, data in parts.items():
        if given and given >= (last := coverage.last_time(data)):
            raise ValueError(
                f"--given is {exactly(given)}, but {_whose(label)} end at {exactly(last)}. Give an "
                "earlier time."
            )


def chosen_before(
    before: float | None, given: float | None, parts: dict[str, SurvivalData]
) -> float | None:
    """The time by which the event is taken to come, if any.

    By default it is the last cutoff, and of groups the earliest such, so that they can be compared.
    """
    start = given or 0.0
    if before is None:
        label = min(parts, key=lambda label: coverage.last_cutoff(parts[label]))
        if (before := coverage.last_cutoff(parts[label])) < np.inf:
            warn(
                f"No event after {before:g} could have been seen in {_whose(label)}, so the curve "
                f"is identified only given T <= {before:g}, and all results are conditional on "
                f"that. Give before={exactly(before)} to say so, or an earlier time.",
                UserWarning,
            )
    if (stop := checked_before(before, start)) == np.inf:
        return None
    for label, data in parts.items():
        begun = np.where(data._exact, data.left <= stop, data._start < stop)
        if not ((data.weights > 0) & begun & (data.right > start) & (data.right < np.inf)).any():
            raise ValueError(
                f"The results would be given {start:g} < T <= {stop:g}, but {_whose(label)} have "
                "no event in that span. Give a later --before."
            )
    return stop


def _whose(label: str) -> str:
    return f"the data of group {label!r}" if label else "the data"
