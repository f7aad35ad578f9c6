import json
import pickle
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import plain_linear as plain
import pytest

import censoro as cs
from censoro.classical.linear import ascent
from censoro.classical.linear.residuals import ResidualKaplanMeier, ResidualNpmle
from censoro.classical.linear.rows import LogTimeRows

STANFORD = cs.datasets.load("stanford")
SCORED = STANFORD.dropna()
MOTORS = pd.DataFrame(
    json.loads(Path(__file__).with_name("survreg.json").read_text())["motorettes"]
)
SEARCHES = ["semiparametric-mle", "partial-mle", "smoothed-mle"]
METHODS = ["buckley-james", "miller", "m-estimator", *SEARCHES]
FOR_INTERVALS = ["buckley-james", "m-estimator", "semiparametric-mle"]
TEN = np.log(10)
MANY = 205  # the seed of rows with several crossings


def seeds(quick, total):
    return [pytest.param(s, marks=[pytest.mark.thorough] * (s >= quick)) for s in range(total)]


def fit(table, formula="z", closed="right", **options):
    if "time" in table:
        table = table.assign(left=table["time"], right=table["time"].where(table["event"] == 1))
    data = cs.SurvivalData(table["left"], table["right"], weights=table.get("count"), closed=closed)
    return cs.linear_model(data, table, formula, **{"num_resamples": 0, "seed": 0} | options)


def quiet(table, formula="z", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.ConvergenceWarning)
        warnings.simplefilter("ignore", cs.ApproximationWarning)
        return fit(table, formula, **options)


def slope(found):
    return found.coefficients["estimate"].iloc[0]


def tied(seed, n=12):
    """Times and covariates with many ties, between slopes too."""
    rng = np.random.default_rng(seed)
    z, event = np.arange(n) % 4.0, np.r_[1, 1, 0, rng.random(n - 3) < 0.6]
    return pd.DataFrame({"time": rng.integers(1, 9, n) * (1 + z), "event": event, "z": z})


def visits(seed, n=10):
    """Left-, right- and interval-censored rows."""
    rng = np.random.default_rng(seed)
    left, z = np.r_[1, 2, rng.integers(0, 5, n - 2)], np.arange(n) % 2.0
    width = np.r_[1, 1, rng.choice([1, 2, np.inf], n - 2)]
    return pd.DataFrame({"left": left, "right": left + np.where(left, width, 1), "z": z})


def columns(table, z="z"):
    return np.log(table["time"].to_numpy()), table["event"].to_numpy() == 1, table[z].to_numpy()


def among(solutions, b):
    for left, right, closed in solutions[["left", "right", "closed"]].to_numpy():
        if abs(b - left) < 1e-9:
            return closed in ("left", "both")
        if abs(b - right) < 1e-9:
            return closed in ("right", "both")
        if left < b < right:
            return True
    return False


# From bj in R's rms 6.5-0, with eps=1e-10. Each ends with the intercept.
@pytest.mark.parametrize(
    ("table", "formula", "unit", "estimate", "sd"),
    [
        (
            SCORED,
            "age + t5",
            TEN,
            [-0.014834532013, -0.000841696926, 3.224363366826],
            [0.007693059037, 0.136116290432, 0.356586037864],
        ),
        (
            SCORED[SCORED["time"] >= 10],
            "age + I(age**2)",
            TEN,
            [0.106946988924, -0.001669637383, 1.353369695097],
            [0.037653218932, 0.000481802590, 0.711878415119],
        ),
        (
            MOTORS,
            "temperature",
            1,
            [-0.04444285477, 15.88215021685],
            [0.00608187025, 1.16595878936],
        ),
    ],
)
def test_buckley_james_matches_rms(table, formula, unit, estimate, sd):
    found = fit(table, formula, variance="events")
    assert found.converged
    assert found.cycle is None
    assert np.r_[found.coefficients["estimate"], found.intercept] / unit == pytest.approx(estimate)
    assert np.sqrt(np.diag(found.covariance)) / unit == pytest.approx(sd)
    assert found.coefficients["sd"].to_numpy() / unit == pytest.approx(sd[:-1])


def test_a_cycle_is_reported_and_surrounds_the_crossing():
    with pytest.warns(cs.ConvergenceWarning, match="cycle of 7 steps"):
        found = fit(STANFORD, "age", variance="events")
    assert not found.converged
    assert "cycle of 7 steps" in repr(found)
    cycle, rows = found.cycle["age"].to_numpy(), columns(STANFORD, "age")
    steps = np.array([plain.equation(b, *rows) for b in cycle]) / (184 * rows[2].var())
    assert cycle + steps == pytest.approx(np.roll(cycle, -1), abs=1e-9)
    assert slope(found) == pytest.approx(cycle.mean())
    (crossing,) = found.solutions.itertuples()
    assert not crossing.root
    assert cycle.min() < crossing.left < cycle.max()
    assert slope(found) / TEN == pytest.approx(-0.013626287, rel=1e-3)  # rms, which cycles too


def test_the_motorettes_have_one_crossing():
    """Two more were once published, by mistake, at -0.0207 and -0.0205 in logs to base 10."""
    (crossing,) = fit(MOTORS, "temperature").solutions.itertuples()
    assert crossing.root
    assert crossing.left == crossing.right == pytest.approx(-0.04444285477)
    rows = columns(MOTORS, "temperature")
    assert all(plain.equation(b * TEN, *rows) > 0 for b in np.linspace(-0.021, -0.0194, 17))


def test_the_motorettes_have_the_published_semiparametric_mle():
    solutions = quiet(MOTORS, "temperature", method="semiparametric-mle").solutions
    assert -0.0416 in (solutions["left"] / TEN).round(4).tolist()


def test_three_rows_have_a_point_and_a_ray_of_maximisers():
    table = pd.DataFrame({"time": np.exp([1, 2, 3]), "event": [1, 0, 1], "z": [1, 1, 0]})
    with pytest.warns(cs.ConvergenceWarning, match="has no bound"):
        found = fit(table, method="semiparametric-mle", num_resamples=200)
    np.testing.assert_allclose(found.solutions[["left", "right"]], [[-2, -2], [-1, np.inf]])
    assert found.solutions["closed"].tolist() == ["both", "neither"]
    assert found.log_likelihood == pytest.approx(np.log(4 / 27))
    assert np.isnan([slope(found), found.intercept]).all()
    assert not found.converged
    with pytest.raises(cs.ModelError, match="has no bound"):
        found.predict({"z": 0})


@pytest.mark.parametrize("seed", [*seeds(2, 30), MANY])
def test_crossings_match_a_plain_scan(seed):
    table = tied(seed)
    rows, found = columns(table), quiet(table).solutions
    points = plain.trials(rows[0], rows[2])[1::2]
    scan = np.r_[-99, (points[:, None] + [-1e-7, 0, 1e-7]).ravel(), 99]
    signs = np.sign(np.round([plain.equation(b, *rows) for b in scan], 10))
    change = np.flatnonzero(signs[:-1] * signs[1:] <= 0)
    inside = (found[["left"]].to_numpy() >= scan[change] - 1e-9) & (
        found[["left"]].to_numpy() <= scan[change + 1] + 1e-9
    )
    assert inside.any(0).all()
    assert inside.any(1).all()
    assert found["root"].tolist() == [abs(plain.equation(b, *rows)) < 1e-9 for b in found["left"]]
    assert seed != MANY or len(found) >= 3


@pytest.mark.parametrize("seed", seeds(3, 20))
@pytest.mark.parametrize("method", METHODS[:3])
def test_iterations_match_plain_versions(method, seed):
    table = tied(seed, 20)
    rows, found = columns(table), quiet(table, method=method)
    path = np.array([slope(found)]) if found.converged else found.cycle["z"].to_numpy()
    steps = np.roll(path, -1) - path
    if "open cycle" in repr(found):
        path, steps = path[:10], steps[:10]
    if method == "miller":
        assert [plain.miller_step(b, *rows) - b for b in path] == pytest.approx(steps, abs=1e-8)
    else:
        values = np.array([plain.equation(b, *rows, found.bandwidth) for b in path])
        assert np.sign(values.round(6)).tolist() == np.sign(steps).tolist()


@pytest.mark.parametrize("seed", seeds(2, 15))
@pytest.mark.parametrize("method", SEARCHES)
def test_maximisers_match_a_plain_search(method, seed):
    table, reach = tied(seed, 9), np.log(2) if method == "smoothed-mle" else None
    rows, found = columns(table), quiet(table, method=method, bandwidth=reach)
    trials = plain.trials(rows[0], rows[2], (0, -reach, reach) if reach else (0,))
    values = np.array([plain.log_likelihood(b, *rows, method, reach) for b in trials])
    solutions = found.solutions
    assert found.log_likelihood == pytest.approx(values.max())
    assert [among(solutions, b) for b in trials] == list(values > values.max() - 1e-9)
    assert among(solutions, slope(found)) == found.converged


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_intervals_match_plain_versions(seed):
    table = visits(seed)
    low, high = log_ends(table)
    z, found = table["z"].to_numpy(), quiet(table, method="semiparametric-mle")
    trials, solutions = plain.trials(np.r_[low, high], np.r_[z, z]), found.solutions
    values = np.array([plain.turnbull(low - b * z, high - b * z, 500)[0] for b in trials])
    assert found.log_likelihood == pytest.approx(values.max(), abs=1e-3)
    assert [among(solutions, b) for b in trials] == list(values > values.max() - 1e-3)

    def step(b):
        return np.polyfit(z, plain.turnbull(low - b * z, high - b * z)[1], 1)[0]

    found = quiet(table)
    path = [slope(found)] * 2 if found.converged else found.cycle["z"][:2].tolist()
    assert path[0] + step(path[0]) == pytest.approx(path[1], abs=1e-3)
    for b in found.solutions["left"]:
        around = [step(b + change) for change in (-1e-6, 0, 1e-6)]
        assert min(around) < 1e-3
        assert max(around) > -1e-3


def two_terms(seed, n, intervals=False, atom=0.0):
    """Coefficients of 1 and -1. The intervals' rows are of all four kinds."""
    rng = np.random.default_rng(seed)
    z, x = rng.normal(size=n), np.arange(n) % 3.0
    y = z - x + rng.normal(0, 0.5, n) * (rng.random(n) >= atom)
    stop = z - x + rng.normal(0.2, 0.5, n)
    if not intervals:
        return pd.DataFrame({"time": np.exp(np.fmin(y, stop)), "event": y < stop, "z": z, "x": x})
    low, high = y - 0.6 * rng.random(n), y + 0.6 * rng.random(n)
    low[0], high[1], low[2], high[2] = -np.inf, np.inf, y[2], y[2]
    return pd.DataFrame({"left": np.exp(low), "right": np.exp(high), "z": z, "x": x})


def log_ends(table):
    with np.errstate(divide="ignore"):
        return np.log(table[["left", "right"]].to_numpy().T)


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_the_m_estimator_of_intervals_matches_a_plain_version(seed):
    table = two_terms(seed, 14, intervals=True)
    found = quiet(table, "z + x", method="m-estimator")
    path = [found.coefficients["estimate"]] * 2 if found.converged else found.cycle.to_numpy()
    for b, following in list(pairwise(np.array(path)))[:3]:
        step = plain.m_estimator_step(
            b, *log_ends(table), table[["z", "x"]].to_numpy(), found.bandwidth
        )
        assert step == pytest.approx(following - b, abs=2e-5)


def test_the_m_estimator_of_narrow_intervals_is_that_of_exact_times():
    table = two_terms(0, 30).assign(event=1)
    narrow = table.assign(left=table["time"] * (1 - 1e-8)).rename(columns={"time": "right"})
    one, two = (fit(t, "z + x", method="m-estimator") for t in (table, narrow))
    assert two.bandwidth == pytest.approx(one.bandwidth)
    np.testing.assert_allclose(two.coefficients, one.coefficients, atol=1e-6)


@pytest.mark.parametrize("seed", seeds(1, 3))
@pytest.mark.parametrize(
    ("method", "intervals"), [*((m, False) for m in SEARCHES), ("semiparametric-mle", True)]
)
def test_no_change_in_one_of_several_coefficients_raises_the_likelihood(method, intervals, seed):
    table = two_terms(seed, 16 if method == "partial-mle" else 10, intervals)
    reach, z = 0.4 if method == "smoothed-mle" else None, table[["z", "x"]].to_numpy()
    ends = log_ends(table) if intervals else columns(table)[0][None]

    def log_likelihood(b):
        if intervals:
            return plain.turnbull(*(ends - z @ b), 300)[0]
        return plain.log_likelihood(1, ends[0], table["event"].to_numpy(), z @ b, method, reach)

    found = quiet(table, "z + x", method=method, bandwidth=reach)
    b, tolerance = found.coefficients["estimate"].to_numpy(), 1e-3 if intervals else 1e-9
    assert found.converged
    notes = " ".join(repr(found).split())
    assert "only a local one" in notes
    assert ("cover less often" in notes) == intervals
    assert found.log_likelihood == pytest.approx(log_likelihood(b), abs=tolerance)
    for term, axis in enumerate(np.eye(2)):
        shifts = (0, -reach, reach) if reach else (0,)
        changes = plain.trials((ends - z @ b).ravel(), np.tile(z[:, term], len(ends)), shifts)
        highest = max(log_likelihood(b + change * axis) for change in changes)
        assert highest <= found.log_likelihood + tolerance


def test_coordinate_ascent_climbs_from_a_poor_start(monkeypatch):
    monkeypatch.setattr(ascent, "_STARTS", 0)
    table = two_terms(0, 30)
    found, start = quiet(table, "z + x", method="smoothed-mle"), quiet(table, "z + x")
    y, event, z = columns(table, ["z", "x"])
    shift = z @ start.coefficients["estimate"]
    assert found.converged
    assert found.log_likelihood > 0.1 + plain.log_likelihood(
        1, y, event, shift, "smoothed-mle", found.bandwidth
    )
    assert not quiet(table, "z + x", method="smoothed-mle", max_iterations=1).converged


@pytest.mark.parametrize("method", ["semiparametric-mle", "smoothed-mle"])
def test_an_atom_in_the_errors_gives_several_coefficients_exactly(method):
    reach = 1e-7 if method == "smoothed-mle" else None
    found = quiet(two_terms(0, 40, atom=0.5), "z + x", method=method, bandwidth=reach)
    assert found.coefficients["estimate"].tolist() == pytest.approx([1, -1], abs=1e-6)


@pytest.mark.parametrize("method", SEARCHES)
def test_order_weights_and_units_do_not_matter_to_several_terms(method):
    table = two_terms(1, 20).assign(count=1 + np.arange(20) % 2)
    other = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    other = other.sample(frac=1, random_state=0).eval("time = 365.25 * time\nz = 3 - 10 * z")
    one, two = quiet(table, "z + x", method=method), quiet(other, "x + z", method=method)
    expected = one.coefficients["estimate"][::-1] / [1, -10]
    np.testing.assert_allclose(two.coefficients["estimate"], expected, atol=1e-7)


@pytest.mark.parametrize("last_is_censored", [False, True])
@pytest.mark.parametrize(
    ("method", "variance"),
    [
        *((m, "kaplan-meier") for m in METHODS[:2]),
        *((m, "information") for m in METHODS if m != "miller"),
    ],
)
def test_closed_forms_match_plain_versions(method, variance, last_is_censored):
    table = two_terms(2, 36).assign(count=1 + np.arange(36) % 2)
    table.loc[0, ["time", "event", "z", "x"]] = 400.0, not last_is_censored, 0.0, 1.0
    found = quiet(table, "z + x", method=method, variance=variance)
    rows = columns(table.loc[table.index.repeat(table["count"])], ["z", "x"])
    b = found.coefficients["estimate"].to_numpy()
    expected = plain.covariance(b, *rows, method, variance, found.bandwidth)
    np.testing.assert_allclose(found.covariance.iloc[:2, :2], expected, rtol=1e-5)
    assert found.covariance["Intercept"].isna().all()
    assert "not consistent in general" in " ".join(repr(found).split())


def test_without_censoring_the_weighted_formula_is_that_of_least_squares():
    table = two_terms(0, 30).assign(event=1)
    one, two = (fit(table, "z + x", variance=v).coefficients for v in ("events", "kaplan-meier"))
    np.testing.assert_allclose(one, two)


@pytest.mark.parametrize("closed", ["right", "both"])
def test_the_two_estimates_of_the_errors_agree(closed):
    table = tied(0, 30)
    right = table["time"].where(table["event"] == 1)
    rows = LogTimeRows.of(
        cs.SurvivalData(table["time"], right, closed=closed), table[["z"]].to_numpy()
    )
    for b in np.log([[[1.0]], [[2.0]], [[1.7]]]):
        quick, general = ResidualKaplanMeier(rows, b), ResidualNpmle(rows, b)
        np.testing.assert_allclose(quick.imputed, general.imputed, atol=1e-8)
        assert np.log(quick.probability[0]) @ rows.weights == pytest.approx(general.log_likelihood)


def test_an_iteration_that_never_repeats_is_reported():
    table = cs.datasets.load("cosmesis")
    with pytest.warns(cs.ConvergenceWarning, match="open cycle in its last 100 steps"):
        found = fit(table, "treatment")
    assert found.cycle.min().item() < np.log(4 / 3) < found.cycle.max().item()
    assert slope(found) == pytest.approx(np.log(4 / 3), abs=0.01)


def simulated(method, rng, n, intervals):
    """A coefficient of 1, in a design that suits the method."""
    z, error, stop = rng.normal(size=n), rng.normal(0, 0.5, n), rng.normal(1, 1, n)
    if intervals:
        z = np.arange(n) % 2
        first = np.exp(rng.normal(0.2, 0.6, (n, 1))) * [0, 1, 1.5, 2.25, np.inf]
        after = (first < np.exp(z + error)[:, None]).sum(1)
        return pd.DataFrame(
            {"left": first[range(n), after - 1], "right": first[range(n), after], "z": z}
        )
    if method == "miller":
        stop = z + rng.normal(0.5, 0.5, n)
    if method == "semiparametric-mle":
        error *= rng.random(n) < 0.6
    if method == "partial-mle":
        error, stop = error / 5, z + rng.normal(-0.15, 0.1, n) + 9 * (rng.random(n) < 0.6)
    return pd.DataFrame(
        {"time": np.exp(np.fmin(z + error, stop)), "event": z + error < stop, "z": z}
    )


@pytest.mark.parametrize(
    ("method", "intervals"),
    [
        *((method, False) for method in METHODS),
        pytest.param("buckley-james", True, marks=pytest.mark.thorough),
        pytest.param("semiparametric-mle", True, marks=pytest.mark.thorough),
    ],
)
def test_a_known_coefficient_is_recovered(method, intervals):
    rng = np.random.default_rng(0)
    found = [slope(quiet(simulated(method, rng, 50, intervals), method=method)) for _ in range(12)]
    error = np.std(found, ddof=1) / np.sqrt(len(found))
    assert error < 0.1
    assert abs(np.mean(found) - 1) < 3.5 * error + 1e-12


@pytest.mark.parametrize("seed", seeds(1, 5))
@pytest.mark.parametrize(
    ("method", "intervals"),
    [*((m, False) for m in METHODS), *((m, True) for m in FOR_INTERVALS)],
)
def test_order_weights_and_units_do_not_matter(method, intervals, seed):
    rng = np.random.default_rng(seed)
    table = visits(seed) if intervals else simulated(method, rng, 20, False)
    table["count"] = np.r_[1, 1, rng.integers(0, 4, len(table) - 2)]
    other = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    other = other.sample(frac=1, random_state=seed).assign(z=lambda t: 10 * t["z"])
    other[["left", "right"] if intervals else "time"] *= 365.25
    one, two = (quiet(t, method=method, num_resamples=3) for t in (table, other))
    if one._solution.outcome == two._solution.outcome == "wandering":
        # An open cycle may magnify rounding at each step, so the steps are compared before it has.
        assert one.cycle["z"].min() < 10 * slope(two) < one.cycle["z"].max()
        options = {"method": method, "num_resamples": 3, "max_iterations": 40}
        one, two = (quiet(t, **options) for t in (table, other))
    np.testing.assert_allclose(one.coefficients, 10 * two.coefficients, atol=1e-7)
    np.testing.assert_allclose(one.intercept + np.log(365.25), two.intercept, atol=1e-7)


def test_without_censoring_the_bootstrap_is_the_sandwich_of_least_squares():
    rng = np.random.default_rng(0)
    z = rng.normal(3, 2, 300)
    y, design = z + rng.normal(size=300), np.c_[z, np.ones(300)]
    found = fit(pd.DataFrame({"time": np.exp(y), "event": 1, "z": z}), num_resamples=300)
    solver = np.linalg.pinv(design)
    assert [slope(found), found.intercept] == pytest.approx(solver @ y)
    sandwich = solver * (y - design @ solver @ y) ** 2 @ solver.T
    np.testing.assert_allclose(found.covariance, sandwich, rtol=3.5 * np.sqrt(2 / 300))
    assert found.ratios(0.9)["estimate"].item() == pytest.approx(np.exp(slope(found)))


def test_a_prediction_is_the_curve_of_the_times_carried_to_its_row():
    found = pickle.loads(pickle.dumps(fit(SCORED, "age", num_resamples=30)))
    carried = SCORED["time"] * np.exp(slope(found) * (30 - SCORED["age"]))
    expected = cs.kaplan_meier(cs.SurvivalData.from_events(carried, SCORED["event"]))
    curve = found.predict({"age": 30})
    table = curve.survival([100, 1000])
    np.testing.assert_allclose(table["estimate"], expected.survival([100, 1000])["estimate"])
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    medians = found.predict({"age": [42, 0]}).quantile(0.5)
    middle, remote = np.log(medians["upper"] / medians["lower"])
    assert remote > 1.5 * middle
    groups = found.predict({"age": [30, 50]})
    assert groups.survival()["estimate"].notna().all()
    assert groups.plot([0, 1000]).lines
    with pytest.raises(cs.ModelError, match="has none"):
        fit(SCORED, "age").predict({"age": 30})


@pytest.mark.parametrize("method", ["miller", "semiparametric-mle", "partial-mle"])
def test_a_method_that_can_be_biased_says_so(method):
    table = simulated(method, np.random.default_rng(0), 40, False)
    with pytest.warns((cs.ApproximationWarning, cs.ConvergenceWarning)) as caught:
        found = fit(table, method=method)
    assert any("biased" in str(one.message) for one in caught)
    assert "biased" in repr(found)


def test_unfinished_fits_and_failed_resamples_are_reported():
    with pytest.warns(cs.ConvergenceWarning) as caught:
        found = fit(SCORED, "age", max_iterations=1, num_resamples=5)
    assert not found.converged
    assert ["Raise max_iterations" in str(one.message) for one in caught] == [True, True]
    with pytest.warns(cs.ConvergenceWarning, match=r"\d+ of 20 resamples have no finite estimate"):
        fit(tied(0).assign(event=1, z=np.arange(12) == 0), num_resamples=20)


SMALL = tied(0)
LARGE = simulated("", np.random.default_rng(0), 5000, False)


@pytest.mark.parametrize(
    ("table", "formula", "options", "message"),
    [
        (SMALL, "z + I(2 * z)", {}, "combination of the terms before"),
        (STANFORD, "t5", {}, "missing"),
        (SMALL.assign(event=0), "z", {}, "No subject has had the event"),
        (visits(0).assign(left=0), "z", {}, "Every subject is left-censored"),
        (SMALL, "1", {}, "has no terms"),
        (MOTORS, "C(temperature)", {}, "no bound: the terms .*170.* all censored"),
        (visits(0).assign(left=1, right=3), "z", {}, "a whole range"),
        (visits(0), "z", {"method": "miller"}, "left-censored.*buckley"),
        (visits(0), "z", {"variance": "events"}, "Use variance='bootstrap'"),
        (SMALL.assign(event=SMALL["z"] == 1), "z", {"method": "miller"}, "with an event"),
        (SMALL.assign(event=1), "z", {"method": "partial-mle"}, "there are none"),
        (LARGE, "z", {"method": "semiparametric-mle"}, "5,000 distinct rows are too many"),
        (LARGE[:300], "z", {"method": "smoothed-mle", "num_resamples": 200}, "num_resamples=0"),
        (LARGE, "z", {"method": "m-estimator", "num_resamples": 200}, "too long"),
        (SMALL, "z", {"method": "ols"}, "method must be one of"),
        (SMALL, "z", {"bandwidth": 1}, "has no bandwidth"),
        (SMALL, "z", {"method": "m-estimator", "bandwidth": 0}, "must be a positive"),
        (SMALL, "z", {"method": "miller", "variance": "events"}, "Only method"),
        (SMALL, "z", {"method": "miller", "variance": "information"}, "Only method"),
        (SMALL, "z", {"method": "m-estimator", "variance": "kaplan-meier"}, "james' or 'miller'"),
        (MOTORS, "C(temperature)", {"method": "smoothed-mle"}, "no bound: the terms"),
        (SMALL, "z + I(z**2)", {"method": "smoothed-mle", "num_resamples": 10**6}, "too long"),
        (SMALL, "z + I(z**2)", {"method": "smoothed-mle", "bandwidth": 1e-15}, "lost in rounding"),
        (SMALL, "z", {"num_resamples": 1}, "at least 2"),
    ],
)
def test_refusals(table, formula, options, message):
    with pytest.raises(ValueError, match=message):
        fit(table, formula, **options)


def test_late_entry_and_solutions_out_of_reach_are_refused():
    late = cs.SurvivalData.from_events(SMALL["time"], SMALL["event"], entry=0.5)
    with pytest.raises(cs.DataError, match="late entry.*model='aft'"):
        cs.linear_model(late, SMALL, "z")
    for table, formula, message in [(SCORED, "age + t5", "one term"), (LARGE, "z", "too many")]:
        with pytest.raises(cs.ModelError, match=message):
            _ = quiet(table, formula).solutions
