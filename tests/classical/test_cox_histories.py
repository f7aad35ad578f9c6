"""Cox regression on spells, histories and single causes, against R and slow plain versions."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import plain_npmle
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import censoro as cs
from censoro.classical.proportional.information import PiecewiseInformation

INF = np.inf
quiet = pytest.mark.filterwarnings(
    "ignore::censoro.ExtrapolationWarning", "ignore::censoro.ApproximationWarning"
)
HEART = cs.datasets.load("heart")
PEOPLE = HEART.groupby("subject").last().reset_index()
CHANGES = HEART[["subject", "entry", "transplant"]].rename(columns={"entry": "start"})


def spells(table, **options):
    columns = table["time"], table["event"]
    return cs.SurvivalData.from_events(*columns, subject=table["subject"], **options)


SPELLS = spells(HEART, entry=HEART["entry"])


def test_start_stop_rows_and_their_history_give_rs_coefficients():
    expected = [[0.0307423168, 0.0144960333], [-0.0041782653, 0.312085001]]  # R's survival 3.5-3
    for fit in (
        cs.cox(SPELLS, HEART, "age + transplant"),
        cs.cox(spells(PEOPLE), PEOPLE, "age + transplant", history=CHANGES),
        cs.cox(SPELLS, HEART[["age"]], "age + transplant", history=pl.DataFrame(dict(CHANGES))),
    ):
        assert_allclose(fit.coefficients[["estimate", "sd"]], expected, 1e-7)
        assert "75 exact, 0 left-censored, 28 right-censored" in repr(fit)
        assert fit.baseline.data.at_risk(0).item() == 103


@pytest.mark.parametrize(
    ("cause", "expected"),
    [  # R's survival 3.5-3, with Efron's ties
        ("relapse", [[0.610691031, 0.362120215], [-0.893962713, 0.442220325]]),
        ("death", [[0.0974976133, 0.402197348], [-0.33538559, 0.385087701]]),
    ],
)
def test_cause_specific_hazards_are_rs(cause, expected):
    table = cs.datasets.load("transplant")
    data = cs.SurvivalData.from_events(table["time"], table["cause"].notna(), cause=table["cause"])
    with pytest.raises(cs.DataError, match=r"data.for_cause\(label\)"):
        cs.cox(data, table, "group")
    fit = cs.cox(data.for_cause(cause), table, "group")
    assert_allclose(fit.coefficients[["estimate", "sd"]], expected, 1e-7)


def cohort(seed, n=60, late=True, closed="right"):
    """Rows of every kind, and up to three changes of x each, at visits and between them."""
    rows, rng = plain_npmle.mixed_rows(seed, n, late, closed), np.random.default_rng(seed)
    weights = rows.weights * (np.arange(n) != 5)
    data = cs.SurvivalData(
        rows.left, rows.right, entry=rows.entry, weights=weights, closed=closed, subject=range(n)
    )
    history = pd.DataFrame(
        {"subject": np.repeat(range(n), 4), "start": rng.integers(1, 20, 4 * n) / 2}
    )
    history.loc[::4, "start"] = 0
    history = history.drop_duplicates().sort_values(["subject", "start"], ignore_index=True)
    near = history["start"] + 2 > data.right[history["subject"]]
    history["x"] = rng.integers(0, 3, len(history)) + 1.0 * near
    return data, pd.DataFrame({"z": rng.normal(size=n), "s": np.arange(n) % 2}), history


def plain_profile(data, table, history):
    """The likelihood of (x, z), maximised over each stratum's increment at every place."""
    points, holds, after = plain_npmle.incidence(data, history["start"])
    x = np.array(
        [
            own["x"].to_numpy()[np.searchsorted(own["start"], points) - 1]
            for _, own in history.groupby("subject")
        ]
    )
    event, counted = np.isfinite(data.right), data.weights > 0
    lived = after & (holds.cumsum(1) == 0)

    def one_stratum(ratios, rows):
        cost = (data.weights * rows) @ (ratios * lived)
        live = rows & event & ~(holds & (cost == 0)).any(1)
        inside, weights = (ratios * holds / np.where(cost, cost, 1))[live], data.weights[live]

        def loss(expected):
            u = inside @ expected
            value = weights @ np.log(-np.expm1(-u)) - expected.sum()
            return -value, 1 - weights / np.expm1(u) @ inside

        options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 5000}
        start, bounds = np.ones(len(cost)), [(1e-12, None)] * len(cost)
        return -optimize.minimize(loss, start, jac=True, bounds=bounds, options=options).fun

    def profile(beta):
        ratios = np.exp(beta[0] * x + beta[1] * table[["z"]].to_numpy())
        return sum(one_stratum(ratios, counted & (table["s"] == s).to_numpy()) for s in (0, 1))

    return profile


@quiet
@pytest.mark.parametrize(
    ("seed", "late", "closed"), [(0, False, "right"), (1, True, "right"), (2, True, "both")]
)
def test_the_full_likelihood_with_a_history(seed, late, closed):
    data, table, history = cohort(seed, 60, late, closed)
    fit = cs.cox(data, table, "x + z", strata="s", history=history)
    profile, (found, sd) = plain_profile(data, table, history), fit.coefficients.to_numpy().T[:2]
    assert profile(found) == pytest.approx(fit.log_likelihood, abs=1e-6)
    steps = np.linalg.cholesky(fit.covariance).T
    for step in steps:
        falls = [fit.log_likelihood - profile(found + k * step) for k in (-1, -0.02, 0.02, 1)]
        assert min(falls) > 0
        assert falls[0] + falls[3] == pytest.approx(1, rel=0.15)
    null = -optimize.minimize_scalar(lambda z: -profile([0, z]), (-sd[1], sd[1]), tol=1e-4).fun
    _, score, ratio = fit.test("x")["statistic"]
    assert ratio == pytest.approx(2 * (fit.log_likelihood - null), abs=1e-5)
    assert np.isnan(score)


def test_the_information_of_pieces_is_solved_as_a_matrix_is():
    rng = np.random.default_rng(0)
    first = np.r_[np.arange(30), rng.integers(0, 28, 60)]
    stop = first + np.r_[np.ones(30, int), rng.integers(0, 4, 60)]
    event, ratios = np.r_[np.arange(30), rng.integers(25, 50, 60)], rng.lognormal(size=90)
    curvature, ridge, right = rng.random(event.max() + 1), rng.random(30), rng.random((30, 2))
    holds = (first[:, None] <= np.arange(30)) & (np.arange(30) < stop[:, None])
    matrix = (np.arange(len(curvature))[:, None] == event) @ (ratios[:, None] * holds)
    expected = np.linalg.solve(matrix.T * curvature @ matrix + np.diag(ridge), right)
    information = PiecewiseInformation(first, stop, ratios, event, curvature, ridge)
    for dense in (0, 100):
        assert_allclose(information.solver(dense, 1e-12)(right), expected, 1e-8)


def assert_same(first, second, row, scale=1.0, times=(2, 4, 6)):
    assert_allclose(first.coefficients, second.coefficients, 1e-6)
    assert first.log_likelihood == pytest.approx(second.log_likelihood)
    one, other = first.predict(row), second.predict(row)
    assert_allclose(one.support * [scale, scale, 1, 1], other.support, 1e-6)
    assert_allclose(one.survival(times), other.survival(np.multiply(times, scale)), 1e-6)


@quiet
@pytest.mark.parametrize("model", ["ph", "po"])
def test_a_history_that_never_changes_is_a_fixed_covariate(model):
    data, table, history = cohort(3)
    history["z"] = table["z"].to_numpy()[history["subject"]]
    fits = (
        cs.cox(data, table, "z", model=model),
        cs.cox(data, None, "z", model=model, history=history),
    )
    assert_same(*fits, {"z": 1})
    assert_allclose(*(fit.test() for fit in fits), 1e-6)


@quiet
def test_needless_splits_row_order_and_time_units_do_not_matter():
    (data, table, history), rng = cohort(4), np.random.default_rng(0)
    split = pd.concat(
        [history, history.assign(start=history["start"] + rng.random(len(history)) / 2)]
    )
    split = split.assign(start=split["start"] * 0.1).sample(frac=1, random_state=0)
    order = rng.permutation(len(data))
    left, right, entry = (column[order] / 10 for column in (data.left, data.right, data.entry))
    other = cs.SurvivalData(left, right, entry=entry, weights=data.weights[order], subject=order)
    second = pickle.loads(pickle.dumps(cs.cox(other, table.iloc[order], "x + z", history=split)))
    assert_same(cs.cox(data, table, "x + z", history=history), second, {"x": 1, "z": 0}, 0.1)


@quiet
@pytest.mark.parametrize("closed", ["right", "both"])
def test_a_history_gives_what_its_start_stop_rows_do_even_if_strata_change(closed):
    data, table, history = cohort(5, 90, False, closed)
    history = history[(history["start"] < data.left[history["subject"]]) | (history["start"] == 0)]
    history = history.assign(s=(history["start"] > 2) & (history["subject"] % 2 == 0))
    who, stop = history["subject"], history.groupby("subject")["start"].shift(-1)
    rows = cs.SurvivalData(
        np.where(stop.isna(), data.left[who], stop),
        np.where(stop.isna(), data.right[who], INF),
        entry=history["start"],
        weights=data.weights[who],
        subject=who,
        closed=closed,
    )
    first = cs.cox(data, table, "x + z", strata="s", history=history)
    second = cs.cox(rows, history.assign(z=table["z"].to_numpy()[who]), "x + z", strata="s")
    assert_same(first, second, {"x": 1, "z": 0, "s": False})


def test_strata_that_change_are_separate_risk_sets():
    apart = cs.SurvivalData.from_events(HEART["time"], HEART["event"], entry=HEART["entry"])
    fits = (cs.cox(data, HEART, "age", strata="transplant") for data in (SPELLS, apart))
    assert_allclose(*(fit.coefficients for fit in fits))


def test_a_subject_is_at_risk_once_at_time_0():
    table = pd.DataFrame({"subject": list("aabcd"), "time": [0, 2, 0, 1, 3], "x": [5, 1, 1, 0, 1]})
    table["event"] = [0, 1, 1, 1, 1]
    fits = (cs.cox(spells(rows), rows, "x") for rows in (table, table[1:]))
    assert_allclose(*(fit.coefficients for fit in fits))


def test_small_strata_are_counted_in_subjects():
    table = HEART.assign(s=HEART["subject"] % 5)
    twice = spells(HEART, entry=HEART["entry"], weights=np.full(len(HEART), 2))
    with pytest.warns(cs.ApproximationWarning, match="5 small strata"):  # 206 subjects, 344 spells
        cs.cox(twice, table, "age + transplant", strata="s", method="full")


def test_the_curve_along_a_history_is_breslows_with_tsiatis_variance():
    fit = cs.cox(SPELLS, HEART, "age + transplant", ties="breslow")
    entry, time, event = (HEART[name].to_numpy() for name in ("entry", "time", "event"))
    x, t = HEART[["age", "transplant"]].to_numpy(), time[(event == 1) & (time <= 365), None]
    own = np.c_[np.full(len(t), 5), t > 16]  # an event at 16 comes before the change
    differences = x - own[:, None]
    risks = ((entry < t) & (t <= time)) * np.exp(differences @ fit.coefficients["estimate"].values)
    rises = 1 / risks.sum(1)
    drift = np.einsum("t,ti,tik->k", rises**2, risks, differences)
    expected = [rises.sum(), np.sqrt(rises @ rises + drift @ fit.covariance @ drift)]
    path = {"start": [0, 16], "transplant": [0, 1]}
    for curve in (
        fit.predict({"age": 5}, history=path),
        fit.predict(history=path | {"age": [5, 5], "stop": [16, 20]}),
    ):
        assert_allclose(curve.cumulative_hazard(365).iloc[0, :2], expected)


def test_each_row_follows_its_own_history():
    fit = cs.cox(SPELLS, HEART, "age + transplant")
    paths = {"subject": ["b", "a", "b"], "start": [30, 0, 0], "transplant": [1, 0, 0]}
    for table in ({"age": 2}, pd.DataFrame({"age": 2, "transplant": 1}, ["a", "b"])):
        curves = fit.predict(table, history=paths)
        assert_allclose(
            *(c.survival(99) for c in (curves["a"], fit.predict({"age": 2, "transplant": 0})))
        )
        later = fit.predict({"age": 2, "transplant": 1}).survival(99, given=30)
        assert_allclose(curves["b"].survival(99, given=30), later)


def test_errors_along_a_history_are_those_of_the_whole_information():
    """Three visits. Treatment starts never, at 0, or at 1.5, between two of them."""
    counts = np.array([[300, 250, 200, 250], [450, 300, 150, 100], [290, 290, 260, 160]])
    left, right = [0, 1, 2, 3] * 3 + [1.5, 1], [1, 2, 3, INF] * 3 + [2, 1.5]
    data = cs.SurvivalData(left, right, weights=[*counts.ravel(), 40, 40], subject=range(14))
    history = {
        "subject": [*range(14), *range(8, 12)],
        "start": [0] * 14 + [1.5] * 4,
        "x": [0] * 4 + [1] * 4 + [0] * 6 + [1] * 4,
    }
    fit = cs.cox(data, None, "x", history=history)

    def curves(theta):
        ratios = np.exp(theta[0] * np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1]]))
        return np.exp(-np.c_[np.zeros(3), (ratios * theta[1:]).cumsum(1), np.full(3, INF)])

    def value(theta):
        visits, halves = curves(theta)[:, [0, 1, 3, 4, 5]], curves(theta)[0, 1:4]
        return (counts * np.log(-np.diff(visits))).sum() + 40 * np.log(-np.diff(halves)).sum()

    def gradient(theta):
        return np.array([value(theta + step).imag for step in 1e-20j * np.eye(5)]) / 1e-20

    base = -np.log(fit.baseline.bounds([0, 1, 1.5, 2, 3])["least"])
    theta = np.r_[fit.coefficients["estimate"], np.diff(base)]
    with np.errstate(invalid="ignore"):
        assert_allclose(gradient(theta), 0, 0, 1e-4)
        inverse = np.linalg.inv(-optimize.approx_fprime(theta, gradient))
    assert fit.coefficients["sd"].item() == pytest.approx(inverse[0, 0] ** 0.5, rel=2e-3)
    slope = optimize.approx_fprime(theta, lambda t: curves(t)[2, 4])
    found = fit.predict(history={"start": [0, 1.5], "x": [0, 1]}).survival(3).iloc[0, :2]
    assert_allclose(found, [curves(theta)[2, 4], np.sqrt(slope @ inverse @ slope)], 2e-3)

    early, late = (fit.predict(history={"start": [0, t], "x": [0, 1]}) for t in (2, 3))
    with pytest.warns(cs.ExtrapolationWarning, match="changes between 2 and 3"):
        between = fit.predict(history={"start": [0, 2.5], "x": [0, 1]})
    low, found, high = (one.survival(3).iloc[0] for one in (early, between, late))
    assert found["estimate"] == pytest.approx(np.sqrt(low["estimate"] * high["estimate"]))
    assert_allclose(found[["lower", "upper"]], [low["lower"], high["upper"]])


@pytest.mark.parametrize("changes", [[0.5], [0.5, 1.5], [0.5, 1.5, 2.5]])
def test_limits_given_an_event_span_every_timing_of_the_changes(changes):
    """Visits are at whole times, so each change may as well come at the last or at the next."""
    counts = [300, 250, 200, 150, 100, 600, 250, 100, 40, 10]
    data = cs.SurvivalData([0, 1, 2, 3, 4] * 2, [1, 2, 3, 4, INF] * 2, weights=counts)
    fit = cs.cox(data, {"x": [0] * 5 + [1] * 5}, "x")
    values = np.arange(len(changes) + 1) % 2

    def limits(start, x):
        curve = fit.predict(history={"start": start, "x": x})
        tables = curve.survival([1, 2, 3], before=4), curve.incidence(1, before=3)
        with pytest.warns(cs.ExtrapolationWarning, match="mean up to 3 is not identified"):
            mean = curve.restricted_mean(3, before=4)
        return pd.concat([*tables, mean])[["lower", "upper"]].to_numpy().T

    timings = [
        limits(range(len(values)), [*x, values[-1]]) for x in product([0, 1], repeat=len(changes))
    ]
    with pytest.warns(cs.ExtrapolationWarning, match="limits span both extremes"):
        lower, upper = limits([0, *changes], values)
    assert_allclose([lower, upper], [np.min(timings, 0)[0], np.max(timings, 0)[1]])


def test_a_changing_term_without_a_finite_or_a_single_estimate():
    data, table, history = cohort(0, 60, False)
    censored = np.isinf(data.right)[history["subject"]]
    history = history.assign(safe=1 * (censored & (history["start"] > 0)))
    with pytest.raises(cs.ModelError, match="no maximum.*'safe' falls"):
        cs.cox(data, None, "safe", history=history)
    with pytest.warns(cs.ConvergenceWarning, match=r"no finite estimate for \['safe'\]"):
        cs.cox(data, table, "x + safe", history=history)
    everyone = {"subject": np.repeat(range(60), 2), "start": [0, 2.5] * 60, "x": [0, 1] * 60}
    with pytest.raises(cs.ModelError, match=r"level in \['x'\]"):
        cs.cox(data, table, "x + z", history=everyone)


@quiet
def test_refusals_and_their_remedies():
    data, table, history = cohort(0, 60, False)
    moving = history.assign(s=history["x"] > 1)
    with pytest.raises(cs.DataError, match="change of stratum inside.*in the formula"):
        cs.cox(data, table, "z", strata="s", history=moving)
    cs.cox(data, table, "z + s", history=moving)
    with pytest.raises(cs.DataError, match="covariates change in time.*model='ph'"):
        cs.cox(data, table, "x", model="po", history=history)
    with pytest.raises(cs.DataError, match="row 2: subject 3.*model='ph'"):
        cs.cox(SPELLS, HEART, "transplant", model="po")
    with pytest.raises(cs.ModelError, match="model='ph'"):
        cs.cox(SPELLS, HEART, "age", model="po").predict(history={"start": [0], "age": [0]})
    gap = CHANGES.assign(transplant=CHANGES["transplant"].mask(CHANGES.index == 3))
    with pytest.raises(cs.DataError, match="row 2: subject 3, from time 1, transplant missing"):
        cs.cox(spells(PEOPLE), PEOPLE, "transplant", history=gap)

    fit = cs.cox(SPELLS, HEART, "age", strata="transplant")
    with pytest.raises(cs.DataError, match="changes its stratum.*given=change"):
        fit.predict({"age": 0}, history={"start": [0, 30], "transplant": [0, 1]})
    assert 0 < fit.predict({"age": 0, "transplant": 1}).survival(99, given=30).iloc[0, 0] < 1
