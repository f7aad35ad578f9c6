"""The NPMLE under truncation and competing causes, by EM on every point and cause."""

from typing import NamedTuple

import numpy as np

import censoro as cs


def seen_rows(seed, n, *, cutoffs=True, late=True, causes=False, exact=False, closed="right"):
    """Weighted rows of every kind on whole times, of those subjects whose events can be seen."""
    rng = np.random.default_rng(seed)
    time, entry = rng.integers(1, 9, 20 * n), rng.integers(0, 5, 20 * n) * late
    entry *= rng.random(20 * n) < 0.5
    cutoff = entry + rng.integers(3, 10, 20 * n) if cutoffs else np.full(20 * n, np.inf)
    seen = np.flatnonzero((time > entry) & (time <= cutoff))[:n]
    time, entry, cutoff = time[seen], entry[seen], cutoff[seen]
    wide = (rng.random(n) < 0.6) & (not exact)
    left = np.where(wide, np.maximum(time - rng.integers(1, 4, n), entry), time)
    right = np.where(wide, time + rng.choice([0, 1, 2, np.inf], n, p=[0.3, 0.3, 0.2, 0.2]), time)
    known = np.isfinite(right) & (rng.random(n) < 0.85)
    cause = np.where(known, rng.choice(["a", "b"], n), None) if causes else None
    more = {"cutoff": cutoff, "cause": cause, "weights": rng.integers(1, 4, n)}
    return cs.SurvivalData(left, right, entry=entry, closed=closed, **more)


class Places(NamedTuple):
    """A point in every place, for every cause; and which of those each row allows."""

    points: np.ndarray
    causes: np.ndarray
    holds: np.ndarray  # (row, place): the row's event may be there
    window: np.ndarray  # an event there would have been seen
    weights: np.ndarray

    @classmethod
    def of(cls, data):
        columns = np.array([data.left, data.right, data.entry, data.cutoff])
        ends = np.unique(np.r_[0, columns[np.isfinite(columns)]])
        points = np.sort(np.r_[ends[1:], (ends[1:] + ends[:-1]) / 2, ends[-1] + 1])
        labels = np.array(data.causes or [None], object)
        points, causes = np.repeat(points, len(labels)), np.tile(labels, len(points))
        left, right, entry, cutoff = columns[:, :, None]
        window = (points > entry) & (points <= cutoff)
        at_left = (points == left) & ((left == right) | (data.closed == "both"))
        holds = ((points > left) | at_left) & (points <= right) & window
        if data.causes:
            holds &= np.array([(causes == one) | (one is None) for one in data.cause])
        return cls(points, causes, holds, window, data.weights)

    def log_likelihood(self, masses):
        return self.weights @ np.log(self.holds @ masses / (self.window @ masses))

    def maximum(self, iterations=3000, start=1.0):
        """The masses after Turnbull's iteration, as Efron and Petrosian (1999) sped it up."""
        holds, window = 1.0 * self.holds, 1.0 * self.window
        masses = start * holds.any(0)
        for _ in range(iterations):
            cost = self.weights / (window @ masses) @ window
            masses = masses * (self.weights / (holds @ masses) @ holds) / np.where(cost, cost, 1)
            masses /= masses.sum()
        return masses

    def incidence(self, masses, times, cause=None, given=0.0, before=np.inf):
        inside = masses * (self.points > given) * (self.points <= before)
        own = inside if cause is None else inside * (self.causes == cause)
        return (self.points <= np.reshape(times, (-1, 1))) @ own / inside.sum()
