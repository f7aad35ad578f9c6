"""The subjects who are seen, before any censoring: their entries, cutoffs, events and causes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from censoro.arguments import checked_count
from censoro.data import SurvivalData
from censoro.data.labels import UNKNOWN, read_labels
from censoro.errors import ModelError
from censoro.lifetimes import Lifetime
from censoro.lifetimes.competing import CompetingRisks
from censoro.simulate.draws import (
    chance_between,
    durations,
    event_causes,
    event_times,
    is_random,
    probability,
)

# A round of rejection sampling has about this many candidates, and at least one for each row.
_CANDIDATES = 4096
_MOST_ROUNDS, _ROUNDS_FOR_THE_FIRST = 5000, 50


class Cohort(NamedTuple):
    """Arrays (subject,), with what is needed to go on drawing."""

    rng: np.random.Generator
    entry: np.ndarray
    cutoff: np.ndarray
    event: np.ndarray
    lifetime: Lifetime
    unknown_cause: float

    def recorded(self, left: np.ndarray, right: np.ndarray) -> SurvivalData:
        """The data with these ends. A cause is learnt only with its event, where right < inf."""
        data = SurvivalData(left, right, entry=self.entry, cutoff=self.cutoff)
        if not isinstance(self.lifetime, CompetingRisks):
            return data
        names = list(self.lifetime.lifetimes)
        labels, position = read_labels("cause", names, len(names))
        cause = position[event_causes(self.rng, self.lifetime, self.entry, self.event)]
        known = np.isfinite(right) & (self.rng.random(len(right)) >= self.unknown_cause)
        # Every replication lists all the causes, though a rare one may have no event in it.
        return data._replaced(causes=tuple(labels), _cause=np.where(known, cause, UNKNOWN))

    def followed_until(self, end: np.ndarray, seen: np.ndarray) -> SurvivalData:
        """The data with an exact time where the event is `seen`, and else censored at `end`."""
        if np.isinf(left := np.where(seen, self.event, end)).any():
            raise ModelError(
                "Some subjects never have the event, and would be followed for ever. Give "
                "follow-up a finite end."
            )
        return self.recorded(left, np.where(seen, self.event, np.inf))


def draw_cohort(
    lifetime: Lifetime, n: int, entry: Any, cutoff: Any, unknown_cause: float, seed: Any
) -> Cohort:
    """n subjects with entry < T <= cutoff.

    Among those who live to enter, a pair (entry, cutoff) is seen with the probability
    P(T <= cutoff | T > entry). So the pair is kept with that probability, and T is then drawn
    between the two. That is the distribution of drawing all three and discarding T > cutoff.
    """
    rng, n = np.random.default_rng(seed), checked_count(n, "n", 1)
    if probability(unknown_cause, "unknown_cause") and not isinstance(lifetime, CompetingRisks):
        raise ModelError(
            "unknown_cause needs a lifetime with causes. Give a cs.CompetingRisks, with any "
            "wrappers inside it, or leave unknown_cause out."
        )

    def candidates(*shape: int) -> tuple[np.ndarray, list[np.ndarray]]:
        pair = [durations(rng, entry, "entry", *shape), durations(rng, cutoff, "cutoff", *shape)]
        return rng.random(shape) < chance_between(lifetime, *pair), pair

    entries, cutoffs = durations(rng, entry, "entry", n), durations(rng, cutoff, "cutoff", n)
    if not is_random(cutoff) and np.isinf(cutoffs).all():
        event = event_times(rng, lifetime, entries)
    else:
        if is_random(entry) or is_random(cutoff):
            entries, cutoffs = first_seen(candidates, n)
        event = event_times(rng, lifetime, entries, cutoffs)
    return Cohort(rng, entries, cutoffs, event, lifetime, float(unknown_cause))


def first_seen(
    candidates: Callable[[int, int], tuple[np.ndarray, list[np.ndarray]]], n: int
) -> list[np.ndarray]:
    """The values (row,) of each row's first candidate that is seen.

    `candidates(tries, n)` gives which are seen and their values, all of shape (tries, n). A row
    takes only its own candidates, so it keeps any parameters that are given by subject.
    """
    tries, rows, waiting = max(1, _CANDIDATES // n), np.arange(n), np.ones(n, bool)
    kept: Any = 0.0
    for count in range(1, _MOST_ROUNDS + 1):
        seen, values = candidates(tries, n)
        kept = np.where(waiting, np.stack(values)[:, seen.argmax(0), rows], kept)
        waiting &= ~seen.any(0)
        if not waiting.any():
            return list(kept)
        if waiting.all() and count == _ROUNDS_FOR_THE_FIRST:
            break
    raise ModelError(
        f"In {count * tries:,} tries, subject {waiting.argmax()} never had its event by its "
        "cutoff. Use later cutoffs, or shorter times to the event."
    )
