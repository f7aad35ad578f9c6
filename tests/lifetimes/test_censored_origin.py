"""The likelihood of a censored origin, against closed forms and slow quadrature."""

from itertools import pairwise

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from monte_carlo import MOST_ERRORS
from scipy import special, stats

import censoro as cs
from censoro.lifetimes.censored_origin import OriginAndDuration
from censoro.lifetimes.curves import MAX_INCREMENT, GridCurve, StepCurve
from censoro.model.statements import CensoredOriginSite

inf = np.inf


def test_overlapping_origin_and_end():
    # In float32, too. An origin uniform on (0, 1), and an Exponential(1) delay.
    data = cs.CensoredOriginData([0, 0], [1, 1], [0, 1], [1, 2])
    found = jax.jit(cs.log_likelihood)(
        (cs.ProportionalHazards(dist.Uniform(0.0, 1.0), 0.0), cs.Exponential(1.0)), data
    )
    np.testing.assert_allclose(np.exp(found), [0.367879, 0.399576], atol=1e-6)


ROWS = [
    (0, 2, 3, 3),  # an exact end, after a window from 0
    (1, 4, 3, 3),  # an exact end inside the window
    (0, 4, 1, 3),  # windows that overlap
    (1, 2, 4, 4.000001),
    (1, 3, 5, inf),
    (1, 6, 2, inf),  # the origin may follow the last look at the end
    (2, inf, 0, inf),  # no origin seen
    (2, inf, 4, inf),  # nor, later, an end
    (2, inf, 3, 5),
    (2, 2, 5, 5),
    (2, 2, 1, 5),
    (2, 2, 1, inf),
    (0, 14, 15, 15),  # a wide window
    (0, 14, 15, inf),
    (30, 31, 90, 90),  # far in both tails
    (30, 31, 90, 91),
]
DATA = cs.CensoredOriginData(*np.transpose(ROWS))


def by_quadrature(origin, duration, knots=lambda end: (), rows=ROWS):
    """Each row's log likelihood from SciPy's distributions, by Gauss-Legendre on many pieces."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    shares = np.r_[0, np.geomspace(1e-30, 1e-2, 60), np.linspace(0.02, 0.5, 100)]
    middle, half = (shares[1:] + shares[:-1])[:, None] / 2, np.diff(shares)[:, None] / 2
    u, weights = (middle + half * nodes).ravel(), (half * weights).ravel()

    def log_end(left, right, x, earlier):
        start, stop = np.maximum(left - x + earlier, 0), right - x + earlier
        if left == right:
            return duration.logpdf(stop)
        with np.errstate(divide="ignore"):
            fall = duration.logsf(stop) - duration.logsf(start)
            return duration.logsf(start) + np.log(-np.expm1(fall))

    def row(low, high, left, right):
        if low == high:
            return origin.logpdf(low) + log_end(left, right, low, 0.0)
        high = min(high, right)
        logs = [origin.logsf(max(low, left))] if high == inf else []
        high = max(low, left) if high == inf else high
        cuts = np.unique(np.clip([low, high, left, *knots(left), *knots(right)], low, high))
        for a, b in pairwise(cuts):
            gap = (b - a) * u
            for x, end in ((a + gap, (a + gap, 0.0)), (b - gap, (b, gap))):
                logs.extend(
                    origin.logpdf(x) + log_end(left, right, *end) + np.log((b - a) * weights)
                )
        return special.logsumexp(logs)

    return np.array([row(*one) for one in rows])


@jax.jit
def weibulls(parameters):
    def value(p):
        return cs.log_likelihood((cs.Weibull(p[0], p[1]), cs.Weibull(p[2], p[3])), DATA)

    return value(parameters), jax.jacrev(value)(parameters)


@pytest.mark.parametrize(
    "parameters",
    [
        (5, 2, 3, 1.5),
        (5, 0.5, 3, 0.5),
        (9, 1, 6, 25),
        (4, 12, 9, 1),
        (1, 1, 0.02, 1),
        (5, 10, 5, 10),
    ],
    ids=["smooth", "singular", "a narrow duration", "a narrow origin", "steep", "two tails"],
)
def test_values_and_gradients_match_quadrature(parameters, x64):
    def expected(p):
        return by_quadrature(stats.weibull_min(p[1], 0, p[0]), stats.weibull_min(p[3], 0, p[2]))

    parameters = np.array(parameters, float)
    value, gradient = weibulls(parameters)
    np.testing.assert_allclose(value, expected(parameters), 1e-7, 1e-6)
    step = parameters * np.array([1, -1, 1, 2]) * 1e-5
    change = (expected(parameters + step) - expected(parameters - step)) / 2
    np.testing.assert_allclose(gradient @ step, change, 1e-4, 1e-9)


def test_lifetimes_that_end_within_the_window():
    data = cs.CensoredOriginData([0], [20], [11], [11])

    def value(rate):
        return cs.log_likelihood((cs.Exponential(rate), dist.Uniform(0.0, 5.0)), data)[0]

    # In float32: the origin lies in (6, 11].
    found, slope = jax.jit(jax.value_and_grad(value))(0.1)
    chances = np.exp([-0.6, -1.1]) * [1, -1]
    assert found == pytest.approx(np.log(chances.sum() / 5), 1e-5)
    assert slope == pytest.approx(-chances @ [6, 11] / chances.sum(), 1e-4)


def test_a_lattice_keeps_every_point_in_float32():
    periods = np.arange(1, 30)
    data = cs.CensoredOriginData.from_events(
        periods / 10, periods / 10, [4] * 29, [0] * 29, lattice=0.1
    )
    found = jax.jit(cs.log_likelihood)((cs.Exponential(1.0), cs.Exponential(1.0)), data)
    np.testing.assert_allclose(found, np.log(np.expm1(0.1)) - 4, 1e-5)
    with pytest.raises(cs.ModelError, match=r"shape \(5, 29\).*jax.vmap"):
        cs.log_likelihood((cs.Exponential(np.ones((5, 1))), cs.Exponential(1.0)), data)


class Histogram:
    """A curve on a grid with an Exponential(1/4) base, its times multiplied by `scale`."""

    edges, jumps = np.array([1.0, 2.5, 4.0, 9.0]), np.array([0.2, 0.01, 0.9, 0.3])

    def __init__(self, scale=1.0):
        self.scale, self.base = scale, np.r_[0, np.exp(-self.edges[::-1] / 4), 1]
        self.level = np.r_[0, np.exp(-self.jumps.cumsum()[::-1]), 1]

    def logsf(self, t):
        with np.errstate(divide="ignore"):
            return np.log(np.interp(np.exp(-t / self.scale / 4), self.base, self.level))

    def logpdf(self, t):
        tilt = (np.diff(self.level) / np.diff(self.base))[::-1]
        return (
            np.log(tilt[self.edges.searchsorted(t / self.scale)] / 4 / self.scale)
            - t / self.scale / 4
        )


@pytest.mark.thorough
def test_curves_on_grids_match_quadrature(x64):
    draw = np.c_[np.append(Histogram.edges, inf), np.append(Histogram.jumps, MAX_INCREMENT)]
    curve = GridCurve(draw, cs.Exponential(0.25))

    def ours(effect):
        return cs.log_likelihood((curve, cs.AcceleratedFailureTime(curve, effect)), DATA)

    def expected(effect):
        def knots(end):
            return np.r_[Histogram.edges, end - Histogram.edges * np.exp(effect)]

        return by_quadrature(Histogram(), Histogram(np.exp(effect)), knots)

    value, slope = jax.jit(lambda effect: jax.jvp(ours, (effect,), (1.0,)))(0.3)
    np.testing.assert_allclose(value, expected(0.3), 1e-7)
    np.testing.assert_allclose(slope, (expected(0.3001) - expected(0.2999)) / 2e-4, 1e-5, 1e-6)
    with pytest.raises(cs.ModelError, match="finite grid"):
        cs.log_likelihood((curve, StepCurve(draw)), DATA)
    with pytest.raises(cs.ModelError, match=r"pair of lifetimes, \(origin, duration\)"):
        cs.log_likelihood(curve, DATA)


def test_a_lattice_sums_over_every_pair_of_periods(x64):
    rows = np.array([row for row in ROWS if row[3] != 4.000001 and row[0] < 30])
    data = cs.CensoredOriginData(*rows.T / 10, closed="both", lattice=0.1)
    effect = np.linspace(-1, 1, len(rows))
    pair = cs.Weibull(0.5, 2.0), cs.ProportionalHazards(cs.Exponential(4.0), effect)
    found = jax.jit(cs.log_likelihood)(pair, data)

    periods = np.arange(400)
    origin, ends = periods[1:, None], periods[1:, None] + periods[1:]
    for (low, high, left, right), ratio, value in zip(rows, np.exp(effect), found, strict=True):
        chances = np.outer(
            np.diff(np.exp(-((periods / 5) ** 2))), np.diff(np.exp(-0.4 * ratio * periods))
        )
        seen = (low <= origin) & (origin <= high) & (left <= ends) & (ends <= right)
        assert value == pytest.approx(np.log(chances[seen].sum()), 1e-9)


@pytest.mark.parametrize(
    "parameters",
    [(60, 6, 6, 2), (5, 0.5, 3, 0.5), (9, 1, 6, 25), (300, 10, 200, 10)],
    ids=["growth", "singular", "a narrow duration", "hardly ever seen"],
)
def test_a_cutoff_divides_by_the_chance_of_being_seen(parameters, x64):
    def expected(p):
        pair = stats.weibull_min(p[1], 0, p[0]), stats.weibull_min(p[3], 0, p[2])
        rows = [(*row[:3], min(row[3], cutoff)) for row, cutoff in zip(SEEN, CUTOFFS, strict=True)]
        seen = by_quadrature(*pair, rows=[(0, cutoff, 0, cutoff) for cutoff in CUTOFFS])
        return by_quadrature(*pair, rows=rows) - seen

    parameters = np.array(parameters, float)
    value, change = truncated_weibulls(parameters, step := parameters * [1, -1, 1, 2] * 1e-5)
    np.testing.assert_allclose(value, expected(parameters), 1e-7, 1e-6)
    difference = (expected(parameters + step) - expected(parameters - step)) / 2
    np.testing.assert_allclose(change, difference, 1e-4, 1e-9)


SEEN = [(0, 2, 3, 3), (0, 4, 1, 3), (1, 3, 5, inf), (2, 2, 5, 5), (2, inf, 3, 5), (1, 3, 5, inf)]
CUTOFFS = [3, 8, 8, 40, 8, inf]


@jax.jit
def truncated_weibulls(parameters, step):
    data = cs.CensoredOriginData(*np.transpose(SEEN), cutoff=CUTOFFS)

    def value(p):
        return cs.log_likelihood((cs.Weibull(p[0], p[1]), cs.Weibull(p[2], p[3])), data)

    return jax.jvp(value, (parameters,), (step,))


def test_cutoffs_on_a_lattice_with_lifetimes_that_vary_by_row(x64):
    data = cs.CensoredOriginData(
        *np.transpose(SEEN) / 10, cutoff=np.divide(CUTOFFS, 10), closed="both", lattice=0.1
    )
    effect = np.linspace(-1, 1, len(SEEN))

    def values(effect, data):
        pair = cs.Weibull(0.5, 2.0), cs.ProportionalHazards(cs.Exponential(4.0), effect)
        return cs.log_likelihood(pair, data)

    found = jax.jit(values)(effect, data)
    assert np.isfinite(jax.jit(jax.grad(lambda effect: values(effect, data).sum()))(effect)).all()
    periods = np.arange(400)
    origin, ends = periods[1:, None], periods[1:, None] + periods[1:]
    for row, (low, high, left, right) in enumerate(SEEN):
        duration = np.diff(np.exp(-0.4 * np.exp(effect[row]) * periods))
        chances = np.outer(np.diff(np.exp(-((periods / 5) ** 2))), duration) * (
            ends <= CUTOFFS[row]
        )
        own = (low <= origin) & (origin <= high) & (left <= ends) & (ends <= right)
        assert found[row] == pytest.approx(np.log(chances[own].sum() / chances.sum()), 1e-9)


@pytest.mark.parametrize("lattice", [None, pytest.param(1, marks=pytest.mark.thorough)])
def test_predictions_are_seen_by_their_cutoffs(lattice):
    """In float32. The first row is seen once in a million, or less."""
    cutoffs, draws = np.array([4, 30, inf]), 4000
    data = cs.CensoredOriginData(
        [0] * 3, [1] * 3, [2] * 3, [3] * 3, cutoff=cutoffs, lattice=lattice
    )
    site = CensoredOriginSite(OriginAndDuration(cs.Weibull(40.0, 4.0), cs.Weibull(9.0, 2.0)), data)
    origin, end = np.asarray(jax.jit(lambda key: site.sample(key, (draws,)))(jax.random.key(0))).T
    assert ((origin > 0) & (origin < end) & (end <= cutoffs[:, None])).all()

    for row, cutoff in enumerate(cutoffs):
        edges = np.arange(0, min(cutoff, 100) + 1e-9, lattice or min(cutoff, 100) / 1000)
        times = edges[1:] if lattice else (edges[1:] + edges[:-1]) / 2
        chances = np.outer(*(np.diff(np.exp(-((edges / s) ** k))) for s, k in ((40, 4), (9, 2))))
        chances *= times[:, None] + times <= cutoff
        for axis, drawn in enumerate((end[row] - origin[row], origin[row])):
            expected = chances.sum(axis) @ times / chances.sum()
            assert abs(drawn.mean() - expected) < MOST_ERRORS * drawn.std() / draws**0.5
