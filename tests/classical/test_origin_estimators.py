"""The three estimators, against published values, plain versions and each other."""

import pickle

import numpy as np
import pytest
from scipy import stats

import censoro as cs
from censoro.classical import npmle

METHODS = ["joint", "two-step", "modified"]
INF = np.inf
unidentified = pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")

# The modified estimator's tables in section 2.6 of the thesis that proposes it: S by period.
# fmt: off
PUBLISHED = {
    "heavy": (
        {6: .9591, 7: .8624, 8: .8624, 9: .8623, 10: .6052, 11: .5497, 12: .4424, 13: .2930,
         14: .2595, 15: .0618, 16: .0615},
        [.9858, .9858, .9553, .9553, .8637, .8090, .7605, .7277, .7115],
    ),
    "light": (
        {3: .9666, 5: .9666, 8: .9389, 10: .9031, 11: .8246, 12: .6700, 13: .5307, 14: .4862,
         15: .4135, 16: .2688, 17: .2625},
        [.9895, .9895, .9704, .9592, .9221, .9221, .9072, .8747, .8122],
    ),
}
# fmt: on


def haemophilia(group):
    table = cs.datasets.load("haemophilia")
    columns = table[table["group"] == group][["origin_left", "origin_right", "end", "event"]]
    return cs.CensoredOriginData.from_events(*columns.to_numpy().T, closed="both", lattice=1)


def every_kind(seed, n=30):
    """Whole-number columns with open, overlapping and bracketed windows, and weights from 0."""
    rng = np.random.default_rng(seed)
    origin = rng.integers(1, 7, n)
    end = origin + rng.integers(1, 7, n)
    return (
        np.maximum(origin - rng.integers(1, 4, n), 0.0),
        np.where(rng.random(n) < 0.2, INF, origin + rng.integers(0, 3, n)),
        np.maximum(end - rng.integers(1, 4, n), 0.0),
        np.where(rng.random(n) < 0.3, INF, end + rng.integers(0, 2, n)),
    ), rng.integers(0, 4, n)


def on_lattice(seed):
    columns, weights = every_kind(seed)
    return cs.CensoredOriginData(*columns, weights=weights, lattice=1)


def cohort(seed, n, lattice=None, exact=0.0, width=3):
    """Origins in windows of up to `width` either side, and ends that are exact until time 13."""
    rng = np.random.default_rng(seed)
    origin, duration = rng.uniform(0, 8, n), 6 * rng.weibull(3, n)
    reach = rng.uniform(0, width, (2, n)) * (rng.random(n) >= exact)
    if lattice:
        origin, duration, reach = np.ceil(origin), np.ceil(duration), np.floor(reach)
    end, window = origin + duration, (np.maximum(origin - reach[0], 0), origin + reach[1])
    return cs.CensoredOriginData.from_events(
        *window, np.minimum(end, 13), end <= 13, closed="both", lattice=lattice
    )


def reweighted(data, weights):
    columns = data.origin_left, data.origin_right, data.end_left, data.end_right
    return cs.CensoredOriginData(*columns, weights=weights, lattice=data.lattice)


POINTS = np.arange(1.0, 26)


def inside(times, left, right):
    shape = (-1,) + (1,) * times.ndim
    return (times > left.reshape(shape)) & (times <= right.reshape(shape))


def allowed(data):
    """Whether each row allows each origin and each duration: (row, origin, duration)."""
    origins = inside(POINTS, data.origin_left, data.origin_right)[:, :, None]
    return 1.0 * (origins & inside(POINTS[:, None] + POINTS, data.end_left, data.end_right))


def plain_em(matrix, weights, steps=4000):
    matrix, weights = 1.0 * matrix[weights > 0], weights[weights > 0]
    masses = np.full(matrix.shape[1], 1 / matrix.shape[1])
    for _ in range(steps):
        masses *= (weights / (matrix @ masses)) @ matrix / weights.sum()
    return masses, weights @ np.log(matrix @ masses)


def masses_of(curve):
    """The masses on POINTS, spread evenly in each interval; an open one is at the last point."""
    masses = np.zeros(len(POINTS))
    for left, right, mass, _ in curve.support.to_numpy():
        held = (left <= POINTS) & (right >= POINTS) if right < INF else POINTS[-1] == POINTS
        masses += mass * held / held.sum()
    return masses


@pytest.mark.parametrize("group", PUBLISHED)
@pytest.mark.parametrize("method", ["two-step", "modified"])
def test_haemophilia_matches_the_published_tables(group, method):
    fit, (origin, latency) = npmle(haemophilia(group), method=method), PUBLISHED[group]
    found = fit.origin.survival(list(origin))["estimate"]
    assert found.tolist() == pytest.approx(list(origin.values()), abs=0.02)
    assert fit.duration.survival(range(1, 10))["estimate"].tolist() == pytest.approx(
        latency, abs=0.02
    )


def plain_joint_em(data, origin, duration):
    alpha = allowed(data)
    for _ in range(3000):
        by_origin, by_duration = alpha @ duration, origin @ alpha
        pull = 1 / (by_origin @ origin) / len(data)
        origin, duration = origin * (pull @ by_origin), duration * (pull @ by_duration)
    return origin, duration, np.log(alpha @ duration @ origin).sum()


@pytest.mark.parametrize("group", PUBLISHED)
def test_haemophilia_joint_estimate_is_the_limit_of_plain_em(group):
    """No table of it is published, and it is up to 0.1 from the modified estimator's."""
    data, even = haemophilia(group), np.full(25, 0.04)
    fit = npmle(data, method="joint")
    found = masses_of(fit.origin), masses_of(fit.duration)
    # In the light group EM from even masses ends lower. This start leads it to the highest maximum.
    start = np.random.default_rng(1).dirichlet(np.ones(25), 2) if group == "light" else [even] * 2
    *best, height = plain_joint_em(data, *start)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-3)
    for masses, plain in zip(found, best, strict=True):
        assert masses.cumsum()[:13] == pytest.approx(plain.cumsum()[:13], abs=2e-3)


# With the last two seeds the search from even masses ends below the two-step estimate.
@pytest.mark.parametrize("seed", [*range(10), 58, 115])
def test_joint_estimate_is_a_maximum_no_lower_than_the_two_step_one(seed):
    data = on_lattice(seed)
    alpha, weights = allowed(data)[data.weights > 0], data.weights[data.weights > 0]
    two_step, joint = npmle(data), npmle(data, method="joint")
    origin, duration = masses_of(two_step.origin), masses_of(two_step.duration)
    assert two_step.log_likelihood == pytest.approx(weights @ np.log(alpha @ duration @ origin))
    assert joint.log_likelihood >= two_step.log_likelihood - 1e-9
    origin, duration = masses_of(joint.origin), masses_of(joint.duration)
    probabilities = alpha @ duration @ origin
    assert joint.log_likelihood == pytest.approx(weights @ np.log(probabilities))
    for slopes in alpha @ duration, origin @ alpha:
        assert (weights / probabilities @ slopes).max() == pytest.approx(weights.sum(), rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_two_step_estimate_matches_plain_em(seed):
    data = on_lattice(seed)
    fit = npmle(data, method="two-step")
    right = np.where(data.origin_right < INF, data.origin_right, data.end_right - 1)
    covers, origin = inside(POINTS, data.origin_left, right), masses_of(fit.origin)
    assert covers @ origin == pytest.approx(covers @ plain_em(covers, data.weights)[0], abs=2e-3)
    best = plain_em(origin @ allowed(data), data.weights)[1]
    assert best - 1e-7 <= fit.log_likelihood <= best + 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_modified_estimate_matches_plain_em(seed):
    timed = cohort(seed, 25, exact=0.2)
    brackets = np.resize([0, 0, 0.05, 2], 25)
    columns = timed.origin_left, timed.origin_right, timed.end_left, timed.end_right + brackets
    fit = npmle(cs.CensoredOriginData(*columns))
    pieces = []
    for row, (left, right, a, b) in enumerate(zip(*columns, strict=True)):
        for q, p, mass, _ in fit.origin.support.to_numpy():
            if (left < p or left == right) and left <= q and p <= right:
                middle = (q + p) / 2
                ends = (a - middle, b - middle)
                if b - a < p - q:
                    ends = ((a + b) / 2 - p, (a + b) / 2 - q)
                pieces.append((row, mass, *ends))
    times = np.array([high for *_, high in pieces if high > 0])
    matrix = np.zeros((25, len(times)))
    for row, mass, low, high in pieces:
        matrix[row] += mass * (((times > low) & (times <= high)) | (times == high))
    best = plain_em(matrix, np.ones(25))[1]
    assert best - 1e-7 <= fit.log_likelihood <= best + 2e-3


@pytest.mark.parametrize(
    ("method", "lattice", "n"),
    [*((method, 1, 80) for method in METHODS), ("modified", None, 80), ("modified", None, 900)],
)
def test_exact_origins_give_kaplan_meier_and_greenwood(method, lattice, n):
    data = cohort(1, n, lattice, exact=1.0)
    event = data.end_right < INF
    time = np.where(event, data.end_right, data.end_left) - data.origin_right
    plain = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    times = np.unique(time[event])[:-1]
    table = npmle(data, method=method).duration.survival(times, level=0.9)
    assert table["estimate"].tolist() == pytest.approx(plain.evaluate(times), abs=1e-8)
    at_risk, events = (time >= times[:, None]).sum(1), (time[event] == times[:, None]).sum(1)
    greenwood = plain.evaluate(times) * np.sqrt(np.cumsum(events / at_risk / (at_risk - events)))
    assert table["sd"].tolist() == pytest.approx(greenwood, rel=1e-6)
    power = np.exp(1.644853627 * greenwood / -plain.evaluate(times) / np.log(plain.evaluate(times)))
    assert table["lower"].tolist() == pytest.approx(plain.evaluate(times) ** power, abs=1e-6)
    assert table["upper"].tolist() == pytest.approx(plain.evaluate(times) ** (1 / power), abs=1e-6)


@unidentified
@pytest.mark.parametrize(
    ("method", "lattice", "n", "exact"),
    [*((method, 1, 400, 0) for method in METHODS), ("modified", None, 120, 0.5)],
)
def test_sd_matches_the_bootstrap(method, lattice, n, exact, monkeypatch):
    monkeypatch.setattr("censoro.classical.origin.joint._MOST_STARTS", 0)  # to save time
    data, rng, times = cohort(2, n, lattice, exact), np.random.default_rng(0), [3, 4, 5, 6]

    def curves(data):
        fit = npmle(data, method=method)
        return fit.origin, fit.duration

    resampled = (reweighted(data, rng.multinomial(n, np.full(n, 1 / n))) for _ in range(80))
    draws = [[c.bounds(times).to_numpy().mean(1) for c in curves(each)] for each in resampled]
    ratios = [curve.survival(times)["sd"] for curve in curves(data)] / np.std(draws, 0, ddof=1)
    # 80 resamples give each sd to 8%, so this is three standard errors.
    assert np.nanmean(ratios, axis=1) == pytest.approx([1, 1], abs=0.24)


def test_small_masses_do_not_inflate_the_sd():
    """Two masses under 0.01 have sds of 0.12 and 0.24 if they are free to turn negative."""
    data, rng, times = haemophilia("heavy"), np.random.default_rng(0), [9, 10, 11, 12]
    resampled = (reweighted(data, rng.multinomial(105, np.full(105, 1 / 105))) for _ in range(80))
    draws = [npmle(one, method="modified").duration.bounds(times).mean(axis=1) for one in resampled]
    sd = npmle(data, method="modified").duration.survival(times)["sd"]
    assert (sd / np.std(draws, 0, ddof=1)).tolist() == pytest.approx([1] * 4, abs=0.24)


@pytest.mark.parametrize("method", ["two-step", "modified"])
def test_two_step_variance_is_the_sum_of_squared_influences(method):
    """With many subjects to a row, so that the support stays put."""
    data, times = cohort(3, 40, 1), [4, 5, 6]
    weights = np.random.default_rng(0).integers(100_000, 200_000, 40)

    def table(weights):
        return npmle(reweighted(data, weights), method=method).duration.survival(times, given=3)

    base = table(weights)
    slopes = np.array([(table(weights + 20 * e) - base)["estimate"] / 20 for e in np.eye(40)])
    assert base["sd"].tolist() == pytest.approx(np.sqrt(weights @ slopes**2), rel=2e-3)


def test_joint_variance_inverts_the_observed_information():
    data = haemophilia("heavy")
    fit, alpha = npmle(data, method="joint"), allowed(data)
    masses = np.r_[masses_of(fit.origin), masses_of(fit.duration)]
    moves = np.concatenate(
        [
            np.diff(np.eye(50)[side & (masses > 0)], axis=0)
            for side in np.eye(2, dtype=bool).repeat(25, 1)
        ]
    )

    def score(masses):
        slopes = np.c_[alpha @ masses[25:], masses[:25] @ alpha]
        return moves @ (slopes / (slopes[:, :25] @ masses[:25])[:, None]).sum(0)

    information = [(score(masses - 1e-6 * m) - score(masses + 1e-6 * m)) / 2e-6 for m in moves]
    covariance = moves.T @ np.linalg.inv(information) @ moves
    for curve, part, time in (fit.origin, slice(11), 11), (fit.duration, slice(25, 32), 7):
        expected = np.sqrt(covariance[part, part].sum())
        assert curve.survival(time)["sd"].item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_self_consistent_origin_is_not_enough(method):
    left, right = [1, 3, 0, 5], [5, 7, 3, INF]
    data = cs.CensoredOriginData(left, right, [0] * 4, [INF] * 4, weights=[2, 2, 1, 1], lattice=1)
    assert npmle(data, method=method).origin.support["mass"].tolist() == pytest.approx([1 / 3] * 3)


def test_a_window_is_cut_at_its_end_only_if_it_must_be():
    late = cs.CensoredOriginData([0, 2], [4, 4], [3, 9], [3, 9])
    assert npmle(late).origin.support.to_numpy().tolist() == [[2, 4, 1, 0]]
    # Uncut, the first row's origin would be at 3, which is not before its end.
    tied = cs.CensoredOriginData([0, 3], [4, 3], [3, 9], [3, 9])
    assert npmle(tied).origin.support.to_numpy().tolist() == [[0, 3, 0.5, 0.5], [3, 3, 0.5, 0]]


@unidentified
@pytest.mark.parametrize(("method", "lattice"), [*((m, 1) for m in METHODS), ("modified", None)])
def test_row_order_repeats_and_the_time_unit_change_nothing(method, lattice):
    columns, weights = every_kind(5)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(30), weights))
    fit = npmle(cs.CensoredOriginData(*columns, weights=weights, lattice=lattice), method=method)
    scaled = [column[rows] * 0.1 for column in columns]
    other = npmle(cs.CensoredOriginData(*scaled, lattice=lattice and 0.1), method=method)
    assert other.log_likelihood == pytest.approx(fit.log_likelihood)
    times = np.arange(12)
    for one, two in (fit.origin, other.origin), (fit.duration, other.duration):
        np.testing.assert_allclose(one.survival(times), two.survival(times / 10), atol=1e-7)


def test_discretising_rounds_up_and_keeps_durations_positive():
    times = (
        [0.05, 0.1, 0.21, 0.3],
        [0.3, 0.1, 0.28, INF],
        [0.61, 0.7, 0.29, 0.45],
        [0.61, 0.7, 0.29, INF],
    )
    periods = [0, 0.1, 0.2, 0.3], [0.3, 0.1, 0.3, INF], [0.7, 0.7, 0.2, 0.4], [0.7, 0.7, 0.4, INF]
    found = npmle(cs.CensoredOriginData(*times), lattice=0.1)
    expected = npmle(cs.CensoredOriginData(*periods, lattice=0.1))
    assert (found.method, found.lattice) == ("two-step", 0.1)
    assert found.origin.support.equals(expected.origin.support)
    assert found.duration.support.equals(expected.duration.support)


@pytest.mark.parametrize("method", METHODS)
def test_stopping_early_warns(method):
    with pytest.warns(cs.ConvergenceWarning, match="Raise max_iterations") as caught:
        fit = npmle(haemophilia("heavy"), method=method, max_iterations=1)
    assert caught[0].filename == __file__
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_the_result_prints_pickles_and_is_frozen():
    fit = npmle(haemophilia("light"))
    assert fit.converged
    assert "two-step on a lattice of step 1" in repr(fit)
    assert "S(12)     0.670" in repr(fit.origin)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    with pytest.raises(AttributeError):
        fit.converged = False


@pytest.mark.parametrize(
    ("lattice", "arguments", "error", "message"),
    [
        (None, {"method": "joint"}, cs.ModelError, "Pass lattice=step"),
        (None, {"method": "two-step"}, cs.ModelError, "Pass lattice=step"),
        (None, {"method": "em"}, ValueError, "method must be one of"),
        (None, {"lattice": 0}, ValueError, "positive step"),
        (None, {"lattice": True}, ValueError, "positive step"),
        (None, {"lattice": 1e-7}, cs.ModelError, "coarser lattice"),
        (None, {"max_iterations": 0}, ValueError, "at least 1"),
        (1, {"lattice": 2}, cs.ModelError, "already on a lattice"),
    ],
)
def test_bad_arguments(lattice, arguments, error, message):
    with pytest.raises(error, match=message):
        npmle(cs.CensoredOriginData([0], [2], [5], [5], lattice=lattice), **arguments)
