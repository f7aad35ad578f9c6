"""Comparisons whose tolerance is their Monte Carlo error."""

import numpy as np
import pytest
from scipy import stats

BATCHES = 25  # to a chain
# The suite makes about a thousand comparisons, so a right sampler passes them all 99 times in 100.
MOST_ERRORS = 4.7
# A check against an exact answer has most power where the prior and the data disagree.
strong_priors = pytest.mark.filterwarnings("ignore::censoro.PriorWarning")


def mean_and_error(draws):
    """The mean of draws (chain, draw, ...), and its standard error from batch means."""
    draws = np.asarray(draws)
    batches = draws.reshape(len(draws) * BATCHES, -1, *draws.shape[2:]).mean(1)
    return batches.mean(0), batches.std(0, ddof=1) / np.sqrt(len(batches))


def assert_mean(draws, expected, error=0.0, *, within=np.inf):
    """`error` is that of `expected`. The tolerance must be `within` a bound, to have power."""
    mean, own = mean_and_error(draws)
    tolerance = MOST_ERRORS * np.hypot(own, error)
    assert np.all(tolerance <= within), f"too few draws to tell: tolerance {tolerance}"
    assert np.all(np.abs(mean - expected) <= tolerance), (
        f"off by {np.round(MOST_ERRORS * (mean - expected) / tolerance, 1)} standard errors"
    )


def assert_moments(draws, mean, sd, errors=(0.0, 0.0)):
    """Draws of S have this mean, to 0.015 or better, and this variance."""
    assert_mean(draws, mean, errors[0], within=0.015)
    assert_mean((np.asarray(draws) - mean) ** 2, np.square(sd), errors[1], within=0.005)


def assert_uniform(ranks):
    """Each column of ranks (replication, quantity) is uniform: in centre, spread and shape."""
    root = np.sqrt(len(ranks))
    centre = (ranks - 1 / 2).mean(0) * np.sqrt(12) * root
    spread = ((ranks - 1 / 2) ** 2 - 1 / 12).mean(0) * np.sqrt(180) * root
    assert np.abs([centre, spread]).max() < 4, (centre.round(1), spread.round(1))
    assert stats.kstest(ranks, "uniform").pvalue.min() > 1e-4


def weighted(values, likelihood):
    """A self-normalised importance sampling mean, and its standard error."""
    weight = likelihood / likelihood.sum()
    mean = weight @ values
    return mean, np.sqrt(weight**2 @ (values - mean) ** 2)


def rank_among(rng, draws, truth):
    """The truth's rank in (0, 1) among draws (draw, quantity), with ties broken at random."""
    # The samplers leave out specks of mass, so values that close count as ties.
    below, tied = (draws - truth < -1e-4).sum(0), (np.abs(draws - truth) <= 1e-4).sum(0)
    return (below + rng.random(len(truth)) * (tied + 1)) / (len(draws) + 1)


def assert_calibrated(rng, quantities, truths, datasets, drawn):
    """Each truth's `quantities(truth, data)` have uniform ranks among its `drawn` (draw, quantity).

    Draws from the prior would pass for any quantity that does not depend on the data, so the last
    must be the log likelihood (Modrak et al. 2023). The other truths are such draws, and must fail.
    """
    ranks, ignoring = [], []
    for i, (data, draws) in enumerate(zip(datasets, drawn, strict=True)):
        assert np.isfinite(draws).all()
        own, *others = (quantities(truths[i - back], data) for back in range(len(draws) + 1))
        ranks.append(rank_among(rng, draws, own))
        ignoring.append(rank_among(rng, np.array(others), own))
    assert_uniform(np.array(ranks))
    with pytest.raises(AssertionError):
        assert_uniform(np.array(ignoring)[:, -1:])


def thorough_but(cases, *usual):
    """The cases as parameters, all but those at the `usual` places left to `-m thorough`."""
    return [
        pytest.param(case, marks=() if i in usual else pytest.mark.thorough)
        for i, case in enumerate(cases)
    ]
