"""Cox's robust errors, offsets, residuals and test of proportionality, against R and plain sums."""

import pickle

import numpy as np
import pandas as pd
import plain_npmle
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.interpolate import CubicSpline

import censoro as cs

quiet = pytest.mark.filterwarnings(
    "ignore::censoro.ExtrapolationWarning", "ignore::censoro.ApproximationWarning"
)
HEART = cs.datasets.load("heart")
WHO = HEART["subject"]
HEART = HEART.assign(site=WHO % 40, s=WHO % 2, g=WHO % 3, o=WHO % 7 / 5 + HEART["transplant"] / 4)
MONTHS = HEART.assign(time=np.ceil(HEART["time"] / 30), entry=np.ceil(HEART["entry"] / 30))
MONTHS = MONTHS.query("time > entry")  # with many ties, and some who now enter late


def cox(table, formula="age + transplant", **options):
    more = {name: table.get(name) for name in ("entry", "subject", "weights")}
    data = cs.SurvivalData.from_events(table["time"], table["event"], **more)
    return cs.cox(data, table, formula, **options)


def test_the_heart_data_as_rows_and_as_a_history():
    """R's survival 3.5-3: coxph with cluster = subject, and cox.zph."""
    people = HEART.groupby("subject").last()
    data = cs.SurvivalData.from_events(people["time"], people["event"], subject=people.index)
    history = HEART[["subject", "entry", "age", "transplant"]].rename(columns={"entry": "start"})
    rows = cox(HEART, cluster="subject")
    whole = cs.cox(data, None, "age + transplant", history=history, cluster="subject")
    expected = [[0.768629971, 1, 0.380641216], [0.395701579, 1, 0.529317532]]
    for fit in (rows, whole):
        assert_allclose(fit.coefficients["sd"], [0.0151817693, 0.314151038], 1e-7)
        assert "robust to 103 clusters of 'subject'" in repr(fit)
    for fit in (rows, whole, cox(HEART)):
        assert_allclose(fit.test_proportionality(), [*expected, [1.50116301, 2, 0.472091949]], 1e-7)
    by_subject = rows.martingale_residuals().groupby(HEART["subject"]).sum()
    pd.testing.assert_series_equal(whole.martingale_residuals(), by_subject)
    assert_allclose(whole.schoenfeld_residuals(), rows.schoenfeld_residuals())


# R's survival 3.8-12, on MONTHS: age + factor(g) + strata(s) + offset(o), with cluster = site.
COXPH = {
    "efron": {
        "estimate": [0.032175030949, -0.275944128518, -0.285532711408],
        "sd": [0.014953574412, 0.340875538387, 0.303202010917],
        "wald": 4.767713361,
        "martingale": [0.89277219861, 0.94262279927, -0.33333113905, -0.23529575203],
        "squares": [79.065336942, 6309.750754259, 15.913550373, 13.454253394],
        "scaled": [1.3468428131, 501.6087201773, 423.5629624470],
        "km": [0.7106959008741, 0.0038043046354, 0.7168815981982],
        "identity": [2.0359546213, 1.0633306914, 2.9751406762],
        "log": [0.921012981379, 0.033118918894, 0.954674810169],
    },
    "breslow": {
        "estimate": [0.029383096702, -0.287351073477, -0.275290834089],
        "sd": [0.013853768016, 0.320035263246, 0.284162781326],
        "wald": 4.7079743947,
        "martingale": [0.87771482942, 0.90728695964, -0.29825992659, -0.21965077357],
        "squares": [70.919632231, 6178.122781643, 15.462876745, 13.196258366],
        "scaled": [1.2427178246, 479.1683791761, 412.2123115494],
        "km": [0.7548964687943, 0.0049137150932, 0.7566097566206],
        "identity": [2.1982728587, 1.0534117473, 3.1378957689],
        "log": [0.987570831350, 0.028921668979, 1.011037521588],
    },
}


@pytest.mark.parametrize("ties", COXPH)
def test_ties_strata_and_an_offset_as_in_r(ties):
    options = {"strata": "s", "offset": "o", "ties": ties}
    fit, plain = (cox(MONTHS, "age + C(g)", cluster=c, **options) for c in ("site", None))
    martingale = fit.martingale_residuals()
    found = dict(fit.coefficients) | {
        "wald": fit.test()["statistic"]["wald"],
        "martingale": martingale[[0, 1, 2, 4]],
        "squares": [martingale @ martingale, *(fit.schoenfeld_residuals() ** 2).sum()],
        "scaled": (fit.schoenfeld_residuals(scaled=True) ** 2).sum(),
    }
    found |= {k: plain.test_proportionality(k)["statistic"] for k in ("km", "identity", "log")}
    for name, expected in COXPH[ties].items():
        assert_allclose(found[name], expected, 1e-8, err_msg=name)
    assert plain.test_proportionality()["df"].to_dict() == {"age": 1, "C(g)": 2, "overall": 3}


def test_the_robust_score_test_is_rs():
    """Without the offset, which R leaves out of this statistic."""
    table = cox(MONTHS, "age + C(g)", strata="s", cluster="site").test()
    assert_allclose(table["statistic"], [3.7353094771, 5.5627603960, np.nan], 1e-8)


def at_each_event_time(table):
    """Start-stop rows that end at every event time, so that a term can be a function of time."""
    times = np.unique(table["time"][table["event"] == 1])
    rows = table.merge(pd.DataFrame({"t": times, "before": np.r_[0, times[:-1]]}), how="cross")
    rows = rows.query("entry < t <= time")
    return rows.assign(entry=rows["before"], time=rows["t"], event=rows.eval("event * (t == time)"))


@quiet
@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_test_is_the_score_test_of_terms_in_time(cluster):
    wider = cox(at_each_event_time(MONTHS), "age + g + age:t + g:t", strata="s", cluster=cluster)
    found = cox(MONTHS, "age + g", strata="s", cluster=cluster).test_proportionality("identity")
    assert_allclose(found.loc["overall"], wider.test(["age:t", "g:t"]).loc["score"], 1e-6)
    wider = cox(at_each_event_time(MONTHS), "age + g + g:t", strata="s", cluster=cluster)
    assert_allclose(found.loc["g"], wider.test("g:t").loc["score"], 1e-6)


@quiet
def test_robust_variances_are_the_infinitesimal_jackknifes():
    """The coefficient, and a cumulative hazard along a history, as each cluster's weight moves."""
    table = MONTHS.assign(site=MONTHS["subject"] % 9)
    t = table.query("event == 1")[["time", "s"]].to_numpy()
    entry, time, event, s, x, o = table[["entry", "time", "event", "s", "age", "o"]].to_numpy().T
    at_risk = (entry < t[:, :1]) & (t[:, :1] <= time) & (s == t[:, 1:])

    def estimates(weights):
        def score(b):
            risks = at_risk * weights * np.exp(b * x + o)
            return weights[event == 1] @ (x[event == 1] - risks @ x / risks.sum(1))

        b = optimize.brentq(score, -1, 1, xtol=1e-15)
        rises = weights[event == 1] / (at_risk @ (weights * np.exp(b * x + o)))
        own = np.exp(b * np.where(t[:, 0] > 2, 8, -3) + 0.5) * (t[:, 1] == 1) * (t[:, 0] <= 12)
        return np.array([b, rises @ own])

    steps = 1e-5 * (table["site"].to_numpy() == np.arange(9)[:, None])
    moves = [(estimates(1 + step) - estimates(1 - step)) / 2e-5 for step in steps]
    fit = cox(table, "age", strata="s", offset="o", cluster="site", ties="breslow")
    curve = fit.predict({"s": 1, "o": 0.5}, history={"start": [0, 2], "age": [-3, 8]})
    found = pd.concat([fit.coefficients, pickle.loads(pickle.dumps(curve)).cumulative_hazard(12)])
    assert_allclose(found["estimate"], estimates(np.ones(len(table))))
    assert_allclose(found["sd"], np.linalg.norm(moves, axis=0), 1e-6)


def test_no_cluster_moves_a_curve_if_all_are_alike():
    """Under Efron's ties too, the influences of a cluster's rows must then cancel."""
    table = pd.concat([MONTHS.assign(site=k) for k in range(30)]).drop(columns="subject")
    fit = cox(table, cluster="site")
    assert fit.predict({"age": 5, "transplant": 1}).survival(6)["sd"].item() < 1e-12


def summaries(fit, scale=1.0):
    curve = fit.predict({"age": 5, "transplant": 1, "s": 1, "o": 0}).survival(6 * scale)
    tests = fit.test("age"), fit.test_proportionality(), fit.test_proportionality("identity")
    line = fit.plot_proportionality("age").lines[1].get_ydata()
    return np.concatenate([np.ravel(one) for one in (fit.coefficients, curve, *tests, line)])


@quiet
@pytest.mark.parametrize("cluster", [None, "site"])
def test_weights_row_order_and_time_units(cluster):
    table = MONTHS.assign(weights=MONTHS["subject"] % 4)
    repeated = table.loc[table.index.repeat(table["weights"])].drop(columns="weights")
    repeated["subject"] += 1000 * repeated.groupby(level=0).cumcount()
    repeated = repeated.eval("time = time * 1e-3 \n entry = entry * 1e-3")
    first, second = (
        cox(one, strata="s", offset="o", cluster=cluster)
        for one in (table, repeated.sample(frac=1, random_state=0))
    )
    assert_allclose(summaries(first), summaries(second, 1e-3), 1e-7)
    each = second.martingale_residuals().groupby(level=0).mean()
    assert_allclose(first.martingale_residuals(), each.reindex(table.index), 1e-7)
    each = second.schoenfeld_residuals(scaled=True).groupby("row").mean()
    assert_allclose(first.schoenfeld_residuals(scaled=True).droplevel("time").sort_index(), each)


@quiet
def test_a_spell_that_ends_at_time_0_has_no_part():
    table = pd.DataFrame({"subject": list("aabcde"), "time": [0, 2, 0, 1, 3, 4], "event": 1})
    table = table.assign(x=[5, 1, 1, 0, 1, 0], event=[0, 1, 1, 1, 1, 1])
    first, second = (cox(rows, "x", cluster="subject") for rows in (table, table[1:]))
    assert_allclose(first.coefficients, second.coefficients)
    assert_allclose(first.test_proportionality(), second.test_proportionality())
    assert_allclose(first.martingale_residuals(), [0, *second.martingale_residuals()])
    with pytest.raises(cs.ModelError, match="time 0 has no log"):
        first.test_proportionality("log")


def mixed():
    data, rng = plain_npmle.mixed_rows(0, 80, False, "right"), np.random.default_rng(0)
    return data, pd.DataFrame({"x": rng.normal(size=80), "z": rng.normal(size=80)})


@quiet
@pytest.mark.parametrize(
    "options", [{"ties": "efron"}, {"ties": "exact"}, {"method": "full"}, {"model": "po"}]
)
def test_an_offset_is_a_term_whose_coefficient_is_known(options):
    data, table = mixed()
    if "ties" in options:
        data = cs.SurvivalData.from_events(data.left + 1, np.isfinite(data.right))
    both = cs.cox(data, table, "x + z", **options)
    table["o"] = 1000 + 3 * table["x"]
    shifted = cs.cox(data, table, "x + z", offset="o", **options)
    assert_allclose(shifted.coefficients["estimate"] + [3, 0], both.coefficients["estimate"], 1e-6)
    assert_allclose(shifted.covariance, both.covariance, 1e-5)
    curves = shifted.predict({"x": 1, "z": 2, "o": 1003}), both.predict({"x": 1, "z": 2})
    assert_allclose(*(curve.survival([3, 5]) for curve in curves), 1e-5)
    held = cs.cox(data, table, "x", offset="z", **options)
    ratio = both.test({"z": 1})["statistic"]["likelihood-ratio"]
    assert 2 * (both.log_likelihood - held.log_likelihood) == pytest.approx(ratio)
    assert_allclose(held.baseline.survival(3), held.predict({"x": 0, "z": 0}).survival(3))
    assert "offset 'z'" in repr(held)


@quiet
def test_an_offset_in_a_history():
    people = HEART.groupby("subject", as_index=False).last()
    data = cs.SurvivalData.from_events(people["time"], people["event"], subject=people["subject"])
    history = HEART[["subject", "entry", "o"]].rename(columns={"entry": "start"})
    for method in ("partial", "full"):
        found = cs.cox(data, people, "age", history=history, offset="o", method=method)
        expected = cox(HEART, "age", offset="o", method=method)
        assert_allclose(found.coefficients, expected.coefficients)
    gap = history.assign(o=history["o"].mask(history.index == 3))
    with pytest.raises(cs.DataError, match="no finite offset.*row 2: subject 3, from time 1"):
        cs.cox(data, people, "age", history=gap, offset="o")
    data = cs.SurvivalData(data.left * 0.5, data.right, subject=data.subject)
    with pytest.raises(cs.ModelError, match="offset changes inside an event's interval"):
        cs.cox(data, people, "age", history=history.query("start < 20"), offset="o")


def test_the_plot_shows_a_ratio_that_grows():
    rng = np.random.default_rng(0)
    x = 10.0 * rng.integers(0, 2, 4000)
    # The hazard is 1, or exp(0.4 t) where x is 10.
    time = rng.exponential(size=4000)
    time = np.where(x > 0, np.log1p(0.4 * time) / 0.4, time)
    fit = cs.cox(cs.SurvivalData.from_events(np.minimum(time, 2), time < 2), {"x": x}, "x")
    assert fit.test_proportionality()["p_value"].max() < 1e-6
    ax = fit.plot_proportionality(transform="identity", color="C3")
    constant, curve = ax.lines
    assert_allclose(constant.get_ydata(), fit.coefficients["estimate"].item())
    assert_allclose(curve.get_ydata(), 0.04 * curve.get_xdata(), 0, 0.025)
    scaled = fit.schoenfeld_residuals(scaled=True).droplevel("row").reset_index()
    points = np.asarray(ax.collections[0].get_offsets())
    assert_allclose(points[points[:, 0].argsort()], scaled)
    ax = fit.plot_proportionality()
    marks = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert_allclose(ax.get_xticks(), (time[:, None] < marks).mean(0), 0, 1e-3)


@quiet
def test_the_plots_limits_are_those_of_a_spline_in_time():
    """If the ratio is fitted by that spline and held as an offset, one step stays where it is."""
    rows = at_each_event_time(MONTHS)
    knots = np.quantile(rows["t"][rows["event"] == 1], [0, 1 / 3, 2 / 3, 1], method="inverted_cdf")
    knots = np.unique(knots)
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    terms = {f"b{k}": rows["age"] * one for k, one in enumerate(basis(rows["t"]).T)}
    wider = cox(rows.assign(**terms), " + ".join(terms), cluster="site")
    rows["o"] = np.transpose(list(terms.values())) @ wider.coefficients["estimate"]
    ax = cox(rows, "age", offset="o", cluster="site").plot_proportionality("age", "identity", 0.9)
    at = basis(ax.lines[1].get_xdata())
    sd = np.sqrt((at @ wider.covariance.to_numpy() * at).sum(1))
    assert_allclose(ax.lines[1].get_ydata(), 0, 0, 1e-8)
    assert_allclose(ax.collections[1].get_paths()[0].vertices[1:201, 1], -1.6448536 * sd, 1e-5)


def test_few_clusters_bring_a_warning():
    with pytest.warns(cs.ApproximationWarning, match="only 3 clusters.*frailty"):
        assert "only 3 clusters" in repr(cox(HEART, cluster="g"))
    with pytest.warns(cs.ApproximationWarning, match=r"'I\(site < 3\)' rests in effect on only"):
        cox(HEART, "age + I(site < 3)", cluster="site")


@quiet
def test_a_monotone_fit_has_robust_errors_for_its_finite_terms():
    table = HEART.assign(
        safe=HEART.groupby("subject")["event"].transform("max").eq(0) & HEART["s"].eq(1)
    )
    with pytest.warns(cs.ConvergenceWarning, match="no finite estimate"):
        fit = cox(table, "age + safe", cluster="site")
    limit = cox(table[~table["safe"]], "age", cluster="site")
    assert_allclose(fit.coefficients.loc["age"], limit.coefficients.loc["age"], 1e-5)
    assert_allclose(fit.test("age"), limit.test("age"), 1e-5)
    with pytest.raises(cs.ModelError, match="needs every coefficient"):
        fit.test_proportionality()


def test_a_term_that_one_event_time_informs_has_no_test():
    fit = cox(at_each_event_time(MONTHS), "age + I(g * (t == 1))")
    with pytest.warns(cs.ConvergenceWarning, match="too few event times"):
        assert fit.test_proportionality()["statistic"].isna().tolist() == [False, True, True]
    with pytest.raises(cs.ModelError, match="Too few event times"):
        fit.plot_proportionality("I(g * (t == 1))")


def test_a_kaplan_meier_curve_that_ends_early_is_no_scale():
    men = cs.datasets.load("channing").query("sex == 'male'")
    fit = cox(men, "entry")
    with pytest.warns(cs.ApproximationWarning, match="reaches 0 at 781.*'identity'"):
        fit.test_proportionality()
    assert fit.test_proportionality("identity").notna().all(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cox(HEART, cluster="site", method="full"), "need the partial likelihood.*frailty"),
        (lambda: cox(HEART, cluster="site", ties="exact"), "Use ties='efron'"),
        (lambda: cox(HEART, cluster="s"), "'s' has 2 clusters for 2 terms"),
        (lambda: cox(HEART, cluster=HEART["site"]), "cluster must be the name"),
        (lambda: cox(HEART.replace({"site": {2: np.nan}}), cluster="site"), r"no cluster \(row 1"),
        (lambda: cox(HEART, offset=HEART["o"]), "offset must be the name"),
        (lambda: cox(HEART.assign(o="a"), offset="o"), "offset 'o' is not a number"),
        (lambda: cox(HEART, offset="time"), "too far from the others.*pass its log"),
        (lambda: cox(HEART, "age", offset="o", model="po"), "covariates change in time"),
        (lambda: cox(HEART, "age", offset="o").predict({"age": 0}), "offset must be the name"),
        (lambda: cox(HEART, ties="exact").martingale_residuals(), "Use ties='efron'"),
        (lambda: cs.cox(*mixed(), "x").schoenfeld_residuals(), "need the partial likelihood"),
        (lambda: cox(HEART).test_proportionality("rank"), "transform must be one of"),
        (lambda: cox(HEART).plot_proportionality(), "Name one term"),
        (lambda: cox(HEART, "C(g)").plot_proportionality("g"), "Name one term"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_unfinished_fit_has_no_checks():
    with pytest.warns(cs.ConvergenceWarning):
        fit = cox(HEART, cluster="site", max_iterations=1)
    assert fit.coefficients["sd"].isna().all()
    with pytest.raises(cs.ModelError, match="has not converged"):
        fit.martingale_residuals()
