"""The three estimators that maximise a likelihood of the residuals, over the coefficients b.

Let S be the NPMLE of the residuals e = log T - x'b. A censored row contributes the mass that S
gives its interval. An event at e contributes

- to the semiparametric MLE (Yu and Wong, 2003), the mass S(e-) - S(e);
- to the partial MLE, nothing;
- to the smoothed MLE (Yu and Wong, 2005), the density (S(e - h) - S(e + h)) / (2 h), where h is the
  `bandwidth`.

Each likelihood is a step function of b, so for one term `search` finds all of its maximisers.
For several, `ascent` repeats that search.
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censoro.classical.linear import search
from censoro.classical.linear.ascent import ascend
from censoro.classical.linear.residuals import ResidualKaplanMeier, ResidualNpmle
from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.linear.solution import Settings, Solution, check_work
from censoro.errors import ModelError


class Likelihood(NamedTuple):
    """A log likelihood of the coefficients, for given rows."""

    ranked: LogTimeRows  # the rows whose NPMLE it needs
    of_probabilities: Callable[[np.ndarray], np.ndarray]  # theirs, if that is a product limit
    meetings: list[tuple[np.ndarray, np.ndarray]]  # where it changes, for `partition_of`

    def at(self, trials: np.ndarray) -> np.ndarray:
        """Its value at each of the coefficients (trial, term)."""
        rows = self.ranked
        if not rows.right_censored:
            return np.array([ResidualNpmle(rows, one[None]).log_likelihood for one in trials])
        return search.in_batches(
            lambda some: self.of_probabilities(ResidualKaplanMeier(rows, some).probability),
            trials,
            rows,
        )


def semiparametric(rows: LogTimeRows, settings: Settings) -> Likelihood:
    """The likelihood changes only where a left end meets a right end."""
    return Likelihood(rows, lambda own: np.log(own) @ rows.weights, [(rows.low, rows.high)])


def partial(rows: LogTimeRows, settings: Settings) -> Likelihood:
    """The likelihood changes only where a censored residual meets an event's."""
    if rows.exact.all():
        raise ModelError(
            "The partial likelihood is that of the censored subjects, and there are none. Use "
            "method='semiparametric-mle'."
        )

    censored = rows.weights * ~rows.exact
    meetings = [(search.only(rows.low, ~rows.exact), rows.high)]
    return Likelihood(rows, lambda own: np.log(own) @ censored, meetings)


def smoothed(rows: LogTimeRows, settings: Settings) -> Likelihood:
    """The likelihood changes where an event meets a censored residual, or the edge of a window."""
    h, exact, count = settings.bandwidth, rows.exact, len(rows.low)
    meetings = [(search.only(rows.low, ~exact), rows.high), (rows.high + h, rows.high)]
    # Censored rows of no weight read the curve at the windows' edges, and leave it as it is.
    edges = np.r_[rows.low[exact] - h, rows.low[exact] + h]
    zeros, matrix = np.zeros(len(edges)), np.tile(rows.matrix[exact], (2, 1))
    at_edges = LogTimeRows(edges, zeros + np.inf, zeros.astype(bool), matrix, weights=zeros)
    both = LogTimeRows(*map(np.concatenate, zip(rows, at_edges, strict=True)))

    def log_likelihood(probability: np.ndarray) -> np.ndarray:
        own, before, after = np.split(probability, [count, count + exact.sum()], axis=1)
        own[:, exact] = (before - after) / (2 * h)
        return np.log(own) @ rows.weights

    return Likelihood(both, log_likelihood, meetings)


def fit(
    likelihood: Callable[[LogTimeRows, Settings], Likelihood], rows: LogTimeRows, settings: Settings
) -> Solution:
    """Maximise one of the three likelihoods."""
    if rows.matrix.shape[1] == 1:
        return _maximum(likelihood(rows, settings), rows, settings)[0]
    alone = settings._replace(num_resamples=0)

    def at(trials: np.ndarray) -> np.ndarray:
        _check_bandwidth(rows, trials, settings)
        return likelihood(rows, settings).at(trials)

    return ascend(at, lambda line: _maximum(likelihood(line, alone), line, alone), rows, settings)


def _maximum(
    likelihood: Likelihood, rows: LogTimeRows, settings: Settings
) -> tuple[Solution, float]:
    """Every maximiser over one coefficient, and the work that it took."""
    partition = search.partition_of(rows, *likelihood.meetings)
    count = len(partition.trials)
    _check_bandwidth(rows, partition.trials, settings)
    if rows.right_censored:
        work: float = count * len(likelihood.ranked.low)
        check_work(work, rows, settings.num_resamples, 3)
        values = likelihood.at(partition.trials)
    else:
        # Bounds are loose around exact times, and otherwise leave few pieces to try.
        likely = count / 2 if rows.exact.any() else 4 * count**0.5
        check_work(likely * npmle_work(rows), rows, 0, 1)
        values, work = _branch_and_bound(rows, partition.trials)
        check_work(work, rows, settings.num_resamples, 1)
    return search.maximum(partition, values, rows), work


def _check_bandwidth(rows: LogTimeRows, trials: np.ndarray, settings: Settings) -> None:
    if (h := settings.bandwidth) <= 4 * rows.slack(trials).max():
        raise ModelError(f"A bandwidth of {h:g} is lost in rounding. Pass a larger one.")


def npmle_work(rows: LogTimeRows) -> float:
    """The cost of one NPMLE, for `check_work`."""
    return 25_000 + 50 * len(rows.low)


def _branch_and_bound(rows: LogTimeRows, trials: np.ndarray) -> tuple[np.ndarray, float]:
    """The log likelihood at each trial, or -inf where it must be below the maximum; and the work.

    Intervals that are widened to cover a range of coefficients fit at least as well as at any one.
    """
    values, floor, work = np.full(len(trials), -np.inf), -np.inf, 0.0
    # Each range of trials comes after minus its bound, so that the heap gives the highest first.
    ranges = [(-ResidualNpmle(rows, trials[[0, -1]]).log_likelihood, 0, len(trials) - 1)]
    while ranges and -ranges[0][0] >= floor:
        bound, first, last = heapq.heappop(ranges)
        if first == last:
            values[first], floor = -bound, max(floor, search.lowest_tie(-bound))
            continue
        middle, work = (first + last) // 2, work + 2 * npmle_work(rows)
        check_work(work, rows, 0, 1)
        for half in ([first, middle], [middle + 1, last]):
            bound = -ResidualNpmle(rows, trials[half]).log_likelihood
            heapq.heappush(ranges, (bound, half[0], half[1]))
    return values, work
