"""Fits of right- and doubly truncated rows, against quadrature on a tiny lattice."""

import lattices
import numpy as np
import pytest
from monte_carlo import assert_moments, strong_priors, thorough_but

import censoro as cs
from censoro.sampling.grid import layout
from censoro.sampling.reversal import Reversal

pytestmark = [pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning"), strong_priors]

RATE, MASS, EDGES = 0.4, 5.0, [1.0, 2.0, 3.0]
# Left, right, entry, cutoff and weight.
INTERVALS = [(0, 1, 0, 1, 3), (0, 1, 0, 2, 1), (1, 2, 0, 2, 3), (0, 2, 0, 3, 2), (2, 3, 0, 3, 2)]
SOME_UNTRUNCATED = [*INTERVALS, (1, 3, 0, np.inf, 1), (2, np.inf, 0, np.inf, 2)]
EXACT = [(1, 1, 0, 1, 2), (1, 1, 0, 3, 1), (2, 2, 0, 2, 2), (2, 2, 0, 3, 1)]
MIXED = [*INTERVALS, (2, 2, 0, 2, 1), (2, 2, 0, 3, 1)]
DOUBLY = [*INTERVALS, (1, 2, 1, 3, 3), (2, 3, 1, 3, 1), (2, np.inf, 2, np.inf, 2)]


def data_of(rows):
    left, right, entry, cutoff, weights = np.transpose(rows)
    return cs.SurvivalData(left, right, entry=entry, cutoff=cutoff, weights=weights)


def exact_moments(rows):
    """Of S at the edges, and of S(1 | T <= 3). An exact time is a cell, whose mass is its count."""
    atoms = {t: sum(row[4] for row in rows if row[0] == row[1] == t) for t in EDGES}
    cells = zip([*EDGES, np.inf], lattices.exponential_masses(RATE, MASS, EDGES), strict=True)
    cells = [(t, mass) for t, own in cells for mass in (own, atoms.get(t, 0)) if mass]
    stops, masses = np.transpose(cells)
    hazards, weights = lattices.product(lattices.hazard_rules(masses, 40 - 5 * len(cells) + 5))

    def survival(t):
        return np.prod(1 - hazards[stops[:-1] <= t], axis=0) * (t < np.inf)

    for left, right, entry, cutoff, count in rows:
        seen = survival(left) - survival(right) if left < right else 1.0
        weights = weights * (seen / (survival(entry) - survival(cutoff))) ** count
    given = (survival(1) - survival(3)) / (1 - survival(3))
    return lattices.moments(np.array([*map(survival, EDGES), given]), weights)


def assert_exact(rows, grid):
    prior = cs.DirichletPrior(cs.Exponential(RATE), MASS, grid)
    posterior = cs.fit(data_of(rows), prior, seed=0, num_samples=3000, sweeps=2)
    draws = np.concatenate([posterior.draws(EDGES), posterior.draws([1.0], before=3)], axis=-1)
    assert_moments(draws, *exact_moments(rows))


CASES = {
    "exact and intervals": (MIXED, None),
    "all doubly truncated": (DOUBLY[:-1], EDGES),
    "doubly truncated": (DOUBLY, EDGES),
    "intervals": (INTERVALS, None),
    "exact": (EXACT, None),
    "some untruncated": (SOME_UNTRUNCATED, None),
    "grid": (SOME_UNTRUNCATED, EDGES),
}


@pytest.mark.parametrize("case", thorough_but(CASES, 0, 1))
def test_a_fit_matches_the_exact_posterior(case):
    assert_exact(*CASES[case])


@pytest.mark.thorough
def test_rows_that_many_share_match_it_too(monkeypatch):
    monkeypatch.setattr(layout, "FEWEST_COUNTED", 0)
    monkeypatch.setattr(layout, "SUBJECTS_PER_ROW", 0)
    assert_exact(MIXED, None)


def test_the_exact_posterior_depends_on_the_cutoffs():
    ignored = [(*row[:3], np.inf, row[4]) for row in MIXED]
    assert np.abs(exact_moments(MIXED)[0] - exact_moments(ignored)[0]).min() > 0.05


@pytest.mark.usefixtures("x64")
def test_reversed_times_come_back_as_they_were():
    """Even neighbouring floats, whose reciprocals round to one number."""
    times = np.unique(
        np.r_[np.random.default_rng(0).lognormal(0, 5, 50), 1.9 + np.arange(9) * 2.3e-16]
    )
    reversal = Reversal.of(times)
    exact, ends = reversal.reversed(times, True), reversal.reversed(times)
    assert (np.diff(exact) < 0).all()
    assert (ends < exact).all()
    np.testing.assert_array_equal(reversal.forward(exact), times)
    assert (reversal.forward(ends) > times).all()
