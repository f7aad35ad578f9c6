"""Kaplan-Meier and Nelson-Aalen, against R and against hand calculations."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import censoro as cs
from censoro.classical.product_limit import critical

R = json.loads(Path(__file__).with_name("curves.json").read_text())
TABLE = cs.datasets.load("leukaemia")
BOTH = cs.SurvivalData.from_events(TABLE["time"], TABLE["event"])
TREATED = cs.kaplan_meier(BOTH, by=TABLE["group"])["6-MP"]
TIMES = R["leukaemia"]["time"]


def limits(reference):
    return np.transpose([reference["lower"], reference["upper"]])


def assert_curves(data, reference, given=None):
    times = reference["time"]
    found = np.c_[
        cs.kaplan_meier(data).survival(times, given=given)[["estimate", "sd"]],
        cs.nelson_aalen(data).cumulative_hazard(times, given=given)[["estimate", "sd"]],
    ]
    names = ["survival", "greenwood_se", "nelson_aalen", "nelson_aalen_se"]
    assert_allclose(found, np.array([reference[name] for name in names], float).T, 0, 1e-10)


def test_leukaemia():
    assert_curves(TREATED.data, R["leukaemia"])
    support = TREATED.support[:-1]
    assert support["at_risk"].tolist() == R["leukaemia"]["n_risk"]
    assert support["events"].tolist() == R["leukaemia"]["n_event"]
    assert_allclose(TREATED.restricted_mean(35).iloc[0, :2], R["mean"], 0, 1e-10)


@pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")
@pytest.mark.parametrize("name", R["channing"])
def test_channing(name):
    table, (sex, _, given) = cs.datasets.load("channing"), name.partition("_")
    table = table[(table["entry"] < table["time"]) & ((table["sex"] == sex) | (sex == "all"))]
    table = table.drop(433, errors="ignore")  # the bundled copy mends a row that R's drops
    data = cs.SurvivalData.from_events(table["time"], table["event"], entry=table["entry"])
    assert_curves(data, R["channing"][name], float(given or 0))


@pytest.mark.parametrize("method", ["plain", "log", "log-log", "arcsine"])
def test_intervals(method):
    reference = R["intervals"][method.replace("arcsine", "arcsin")]
    assert_allclose(TREATED.survival(TIMES, method=method).iloc[:, 2:], limits(reference), 0, 1e-10)
    median = TREATED.quantile(method=method).iloc[0]
    assert median.drop("sd").tolist() == [*reference["median"][:2], np.inf]


def test_thomas_grunkemeier():
    table = TREATED.survival(TIMES, method="thomas-grunkemeier")
    assert_allclose(table.iloc[:, 2:], limits(R["grunkemeier"]), 0, 1e-6)
    lower = TIMES[np.argmax(np.array(R["grunkemeier"]["lower"]) <= 0.75)]
    upper = TIMES[np.argmax(np.array(R["grunkemeier"]["upper"]) <= 0.75)]
    assert TREATED.quantile(0.25, method="thomas-grunkemeier").iloc[0, 2:].tolist() == [
        lower,
        upper,
    ]


def test_thomas_grunkemeier_has_an_upper_limit_where_the_curve_ends():
    fit = cs.kaplan_meier(cs.SurvivalData([1, 2, 3, 4], [1, 2, 3, 4]))
    binomial = 1 - np.exp(-stats.chi2.ppf(0.95, 1) / 8)
    assert_allclose(fit.survival(4, method="thomas-grunkemeier").iloc[0, 2:], [0, binomial])


BANDS = {
    "hall-wellner": ("hall-wellner", "plain"),
    "loghall": ("hall-wellner", "log-log"),
    "epband": ("equal-precision", "plain"),
    "logep": ("equal-precision", "log-log"),
}


@pytest.mark.parametrize("name", BANDS)
def test_bands(name, monkeypatch):
    method, interval = BANDS[name]
    expected = np.minimum(limits(R["bands"][name]), 1)
    band = TREATED.band(TIMES, method=method, interval=interval)
    assert_allclose(band.iloc[:, 2:], expected, 0, 1e-3 if method == "hall-wellner" else 1e-2)
    pointwise = TREATED.survival(TIMES, method=interval)
    assert (band["lower"] < pointwise["lower"]).all()
    assert (band["upper"] >= pointwise["upper"]).all()

    # km.ci interpolates its constants in printed tables. With those, the bands agree fully.
    monkeypatch.setattr(critical, "hall_wellner", lambda *_: 1.336214285714286)
    monkeypatch.setattr(critical, "equal_precision", lambda *_: 2.8582357142857124)
    assert_allclose(TREATED.band(TIMES, method=method, interval=interval).iloc[:, 2:], expected)


def test_hall_wellners_constant():
    assert critical.hall_wellner(1 / 7, 0.6544422800033878, 0.95) == pytest.approx(1.33745526)
    whole = critical.hall_wellner(1e-9, 1 - 1e-9, 0.9)
    assert whole == pytest.approx(stats.kstwobign.ppf(0.9))
    assert critical.hall_wellner(0.2, 0.2 + 1e-8, 0.95) == pytest.approx(1.96 * 0.4, abs=1e-3)


@pytest.mark.parametrize(("low", "high"), [(0.4, 0.41), (1 / 7, 0.65), (0.001, 0.99)])
def test_the_equal_precision_constant_holds_its_level_in_a_markov_chain(low, high):
    """The chain jumps between neighbouring points with the process's drift and variance."""
    bound = critical.equal_precision(low, high, 0.95)
    x, h = np.linspace(-bound, bound, 602, retstep=True)
    x, duration = x[1:-1], np.log(high / (1 - high) * (1 - low) / low) / 2
    up, down = 1 / h**2 - x / (2 * h), 1 / h**2 + x / (2 * h)
    from scipy.linalg import eigh_tridiagonal

    rates, modes = eigh_tridiagonal(-up - down, np.sqrt(up[:-1] * down[1:]))
    inside = (np.sqrt(stats.norm.pdf(x) * h) @ modes) ** 2 @ np.exp(rates * duration)
    assert inside == pytest.approx(0.95, abs=1e-4)


def test_strawderman_parzen_wells_follows_its_formula():
    d, y = (np.array(R["leukaemia"][name]) for name in ("n_event", "n_risk"))
    hazard, sd = np.cumsum(d / y), np.sqrt(np.cumsum(d / y**2))
    rho = np.cumsum(d / y**3) / sd**3

    def limit(alpha):
        z = stats.norm.ppf(1 - alpha)
        return hazard - sd * (z + (sd / 4 - rho / 3) * z**2 - (sd / 4 + rho / 6))

    expected = [TIMES[np.argmax(limit(alpha) >= -np.log(0.75))] for alpha in (0.975, 0.025)]
    method = {"method": "strawderman-parzen-wells"}
    assert TREATED.quantile(0.25, **method).iloc[0, 2:].tolist() == expected
    table = cs.nelson_aalen(TREATED.data).cumulative_hazard(TIMES, **method)
    assert_allclose(table.iloc[:, 2:], np.c_[limit(0.025), limit(0.975)])


def test_hutson_takes_the_order_statistics_of_complete_data():
    times = np.arange(1.0, 100)
    found = cs.kaplan_meier(cs.SurvivalData(times, times)).quantile(0.3, method="hutson")
    assert (
        found.iloc[0, 2:].tolist() == np.ceil(99 * stats.beta.ppf([0.025, 0.975], 30, 70)).tolist()
    )


@pytest.mark.parametrize("estimator", [cs.kaplan_meier, cs.npmle])
def test_an_entry_tied_with_an_event_is_not_at_risk_of_it(estimator):
    data = cs.SurvivalData([3, 5, 6, 7], [3, 5, 6, 7], entry=[0, 0, 3, 3])
    assert_allclose(estimator(data).survival([3, 5, 6])["estimate"], [1 / 2, 1 / 3, 1 / 6])


def test_a_gap_in_the_risk_set_is_named():
    fit = cs.kaplan_meier(
        cs.SurvivalData.from_events([2, 3, 6, 7], [1, 0, 1, 0], entry=[1, 1, 5, 5])
    )
    with pytest.warns(cs.ExtrapolationWarning, match="Nobody enters before 1.* given=1"):
        fit.survival(2)
    with pytest.warns(cs.ExtrapolationWarning, match="live through 3 to 5.* given=5"):
        fit.survival(6, given=1)
    with pytest.warns(cs.ExtrapolationWarning, match="live through 3 to 5"):
        fit.bounds(4, given=1)
    assert fit.survival(6, given=5)["estimate"].item() == pytest.approx(0.5)


def test_borrowed_quantile_limits_warn_where_they_do_not_suit():
    tied = cs.SurvivalData.from_events([1, 2, 3, 3], [1, 1, 1, 0], weights=[300, 300, 200, 200])
    with pytest.warns(cs.ApproximationWarning, match="off centre"):
        cs.kaplan_meier(tied).quantile(method="strawderman-parzen-wells")
    lost = cs.SurvivalData.from_events([1, 2, 3, 4], [0, 1, 1, 0], weights=[70, 10, 10, 10])
    with pytest.warns(cs.ApproximationWarning, match="too short"):
        cs.kaplan_meier(lost).quantile(method="hutson")


def test_the_mean_given_survival_is_that_of_the_survivors():
    later = TREATED.data._rows(TREATED.data.left > 8)
    assert_allclose(
        TREATED.restricted_mean(30, given=8), cs.kaplan_meier(later).restricted_mean(30)
    )
    with pytest.warns(cs.ExtrapolationWarning, match="The mean up to 40 is not identified"):
        assert TREATED.restricted_mean(40)["estimate"].isna().all()


def test_the_bootstrap_agrees_with_greenwood():
    fit = cs.kaplan_meier(BOTH)
    again = fit.bootstrap(1000, seed=0)
    # An sd from 1,000 resamples has a relative error of 0.022.
    assert_allclose(again.survival([5, 15])["sd"], fit.survival([5, 15])["sd"], 0.1)
    assert_allclose(again.restricted_mean(20), fit.restricted_mean(20), 0.1)
    assert_allclose(again.quantile(), fit.quantile(), 0.3)


def test_groups_stack_and_plot():
    groups = cs.kaplan_meier(BOTH, by=TABLE["group"])
    assert groups.survival([10]).loc["6-MP"].equals(TREATED.survival([10]))
    ax = groups.plot(band=True, at_risk=[0, 10], overlay={"NPMLE": cs.npmle(BOTH)})
    assert {"6-MP", "control", "NPMLE"} < {text.get_text() for text in ax.get_legend().get_texts()}
    assert "Kaplan-Meier" in repr(groups)


def test_refusals():
    with pytest.raises(cs.DataError, match="row 1: left 2, right 4.*cs.npmle"):
        cs.kaplan_meier(cs.SurvivalData([1, 2], [1, 4]))
    with pytest.raises(cs.ModelError, match="nelson_aalen takes SurvivalData"):
        cs.nelson_aalen(TABLE)
    with pytest.raises(ValueError, match="method must be one of"):
        TREATED.survival(method="hutson")
