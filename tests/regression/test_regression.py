import numpy as np
import numpyro.distributions as dist
import pandas as pd
import polars as pl
import pytest
from compiling import compilations
from monte_carlo import assert_mean, mean_and_error, thorough_but
from plain_wrappers import hazards, odds

import censoro as cs
from censoro.results.export.containers import arviz

TABLE = cs.datasets.load("cosmesis").eval("rct = (treatment == 'RCT') * 1.0")
DATA = cs.SurvivalData(TABLE["left"], TABLE["right"])
ARMS = pd.DataFrame({"rct": [0, 1]}, ["RT", "RCT"])


@pytest.fixture(scope="module")
def fitted():
    return cs.regress(DATA, TABLE, "rct", seed=0)


def draws_of(regression):
    return regression.to_arviz(log_likelihood=False)["posterior"]["coefficient"].to_numpy()


def short(data=DATA, table=TABLE, formula="rct", **options):
    with pytest.warns(cs.ConvergenceWarning, match="not converged"):
        return cs.regress(data, table, formula, seed=0, num_samples=50, num_chains=1, **options)


# icenReg 2.0.16: ic_sp(cbind(left, right) ~ rct, B = c(0, 1)). Its odds are those of survival.
@pytest.mark.parametrize(
    ("model", "expected", "wrapper"), [("ph", 0.797431, hazards), ("po", 0.901809, odds)]
)
def test_cosmesis_coefficients_are_near_the_npmle(model, expected, wrapper):
    regression = cs.regress(DATA, TABLE, "rct", model=model, seed=0)
    assert regression.converged
    estimate, sd, *_ = regression.coefficients.loc["rct"]
    assert abs(estimate - expected) < sd / 2

    arms = regression.predict(ARMS)
    np.testing.assert_allclose(
        arms["RCT"].draws(), wrapper(arms["RT"].draws(), draws_of(regression))
    )


def test_the_tables_agree(fitted):
    draws = draws_of(fitted)
    assert list(fitted.coefficients.columns) == ["estimate", "sd", "lower", "upper"]
    assert list(fitted.parameters().index) == ["rct", "baseline_scale", "baseline_shape"]
    ratios = fitted.ratios(0.5).loc["rct"]
    expected = np.exp(np.quantile(draws, [0.25, 0.5, 0.75]))
    np.testing.assert_allclose(ratios[["lower", "estimate", "upper"]], expected, 2e-3)
    assert ratios["probability"] == (draws > 0).mean()
    assert "log hazard ratios" in repr(fitted)


def test_a_prediction_has_every_summary(fitted, tmp_path):
    one = fitted.predict({"rct": 1})
    assert one.survival().equals(fitted.predict(ARMS)["RCT"].survival())
    assert (one.band()["upper"] >= one.survival()["upper"]).all()
    median = one.quantile(0.5)["estimate"].item()
    assert one.draws(median).median() == pytest.approx(0.5, abs=0.002)
    times = np.linspace(0, 30, 61)
    area = np.trapezoid(one.survival(times)["estimate"], times)
    assert one.restricted_mean(30)["estimate"].item() == pytest.approx(area, abs=0.01)
    one.plot(band=True)
    one.save(tmp_path / "one.nc")
    assert cs.load(tmp_path / "one.nc").survival().equals(one.survival())


@pytest.mark.thorough
def test_units_order_weights_and_codings_do_not_matter(fitted):
    rows = TABLE.groupby(["left", "right", "rct"]).size().reset_index(name="count")[::-1]
    data = cs.SurvivalData(rows["left"] * 30, rows["right"] * 30, weights=rows["count"])
    table = pl.DataFrame({"dose": 2000 + 50 * rows["rct"].to_numpy()})
    other = cs.regress(data, table, "dose", seed=1)
    assert_mean(50 * draws_of(other), *mean_and_error(draws_of(fitted)), within=0.05)
    curves = other.predict({"dose": 2050}).draws(720), fitted.predict({"rct": 1}).draws(24)
    assert_mean(curves[0], *mean_and_error(curves[1]), within=0.012)


@pytest.mark.thorough
def test_a_prior_is_on_the_coefficients_own_scale():
    regression = short(
        formula="I(10 * rct)", coefficient_prior=dist.Normal(np.array([-0.2]), 0.002)
    )
    assert regression.coefficients["estimate"].item() == pytest.approx(-0.2, abs=0.003)


def test_categories_take_their_order_from_the_table():
    arm = pd.Categorical(TABLE["treatment"], ["unused", "RT", "RCT"])
    regression = short(table=TABLE.assign(arm=arm), formula="arm")
    assert list(regression.coefficients.index) == ["arm[T.RCT]"]
    assert regression.coefficients["estimate"].item() > 0.5
    with pytest.raises(cs.DataError, match="unknown level.*row 1: arm 'CT'"):
        regression.predict({"arm": ["RT", "CT"]})
    with pytest.raises(cs.DataError, match="missing covariate.*row 0"):
        regression.predict({"arm": None})
    with pytest.raises(cs.ModelError, match="no frailty"):
        regression.frailties()


@pytest.mark.filterwarnings("ignore::censoro.ConvergenceWarning")
@pytest.mark.parametrize("length", thorough_but([{"num_samples": 300, "num_chains": 1}, {}], 0))
def test_strata_and_frailties_in_accelerated_time_recover_their_truth(length):
    rng, size = np.random.default_rng(0), 240
    table = pd.DataFrame({"age": rng.normal(60, 10, size), "site": np.arange(size) % 8 + 100})
    table["kind"] = rng.choice(["slow", "fast"], size)
    frailty, scale = rng.normal(0, 0.4, 8), np.where(table["kind"] == "slow", 3.0, 1.0)
    effect = -0.04 * (table["age"] - 60) + frailty[table["site"] - 100]
    event, phase = scale * rng.weibull(2, size) * np.exp(effect), rng.random(size)
    right = np.ceil(event - phase) + phase
    data = cs.SurvivalData(np.maximum(right - 1, 0), right)
    options = {"model": "aft", "strata": "kind", "frailty": "site", "seed": 0}
    regression = cs.regress(data, table, "age", **options, **length)
    assert length or regression.converged

    estimate, sd, *_ = regression.coefficients.loc["age"]
    assert abs(estimate + 0.04) < 3 * sd < 0.02
    frailties = regression.frailties()
    assert list(frailties.index) == list(range(100, 108))
    assert np.corrcoef(frailties["estimate"], frailty)[0, 1] > 0.8
    new = pd.DataFrame({"age": 70, "kind": ["slow", "fast"], "site": 103})
    medians = regression.predict(new).quantile(0.5)
    truth = np.array([3, 1]) * np.sqrt(np.log(2)) * np.exp(frailty[3] - 0.4)
    assert (np.abs(medians["estimate"] - truth) < 3 * medians["sd"]).all()
    assert (medians["sd"] < truth / 4).all()

    typical = regression.predict({"age": 70, "kind": "slow"})
    assert typical.data.weights.sum() == (table["kind"] == "slow").sum()
    exported = regression.to_arviz(log_prior=True)
    assert exported["posterior"]["frailty"].dims == ("chain", "draw", "cluster")
    assert exported["log_prior"]["frailty_score"].sel(cluster="103").dims == ("chain", "draw")
    assert exported["log_prior"]["baseline_shape"].sel(stratum="slow").ndim == 2
    with pytest.raises(cs.DataError, match="not fitted.*site 99"):
        regression.predict(new.assign(site=99))


def test_arviz_reads_it(fitted):
    exported, az = fitted.to_arviz(), arviz()
    assert not exported["sample_stats"]["diverging"].any()
    assert az.summary(exported)["r_hat"].astype(float).max() <= 1.01
    # The sampler merges equal rows and sorts them, but every row comes back in its own place.
    np.testing.assert_array_equal(exported["observed_data"]["left"], DATA.left)
    times = np.unique(np.r_[DATA.left, DATA.right])
    for arm, curve in fitted.predict(ARMS).items():
        assert curve.data == DATA
        alive = np.exp(-curve._curves.cumulative_hazard(times[:-1]))
        alive, rows = np.dstack([alive, 0 * alive[..., 0]]), (TABLE["treatment"] == arm).to_numpy()
        start, stop = (alive[..., times.searchsorted(t[rows])] for t in (DATA.left, DATA.right))
        pointwise = exported["log_likelihood"]["data"].to_numpy()[..., rows]
        np.testing.assert_allclose(np.exp(pointwise), start - stop, atol=1e-12)


@pytest.mark.filterwarnings("ignore::censoro.ConvergenceWarning")
@pytest.mark.parametrize("extras", thorough_but([False, True], 0))
def test_similar_data_do_not_recompile(fitted, extras):
    def use(regression):
        regression.predict(ARMS).survival([6, 12])
        regression.to_arviz(predictive=extras, log_prior=extras)

    use(fitted)
    table = TABLE.iloc[3:88].reset_index()
    data = cs.SurvivalData(1.5 * table["left"], 1.5 * table["right"])
    with compilations() as events:
        use(cs.regress(data, table, "rct", seed=1, num_samples=1000))
    assert not events


@pytest.mark.thorough
def test_arviz_gets_replicates_and_priors(fitted):
    exported = fitted.to_arviz(predictive=True, log_prior=True)
    effect = exported["posterior"]["coefficient"].sel(term="rct").to_numpy().ravel()
    # The prior is normal, so its log is quadratic.
    log_prior = exported["log_prior"]["coefficient"].sel(term="rct").to_numpy().ravel()
    assert np.corrcoef(effect**2, log_prior)[0, 1] == pytest.approx(-1)
    alive = exported["posterior_predictive"]["data"].to_numpy() > 30
    for arm, curve in fitted.predict(ARMS).items():
        share = alive[..., TABLE["treatment"] == arm].mean()
        assert share == pytest.approx(curve.survival(30)["estimate"].item(), abs=0.005)


def test_the_predictive_check_sees_that_hazards_cross(fitted):
    # Retraction comes later with chemotherapy at first, and then much sooner.
    check = cs.predictive_check(fitted, [10, 36], by=TABLE["treatment"])
    gap = (check["observed"] - check["estimate"])["RCT"]
    assert gap[10] > 0 > gap[36]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "left ~ rct"}, "names only covariates"),
        ({"formula": "rct +* 2"}, "Cannot read the formula"),
        ({"formula": "dose"}, "Cannot evaluate.*'treatment'"),
        ({"formula": "rct + treatment"}, r"'treatment\[T.RT\]' is constant, or a combination"),
        ({"formula": "0 + treatment"}, "do not remove the intercept"),
        ({"strata": "treatment"}, "'rct' is constant within each stratum"),
        ({"formula": "np.log(rct)"}, "46 rows have a term that is not finite"),
        ({"table": TABLE.assign(rct=TABLE["rct"].mask(TABLE.index == 7))}, "missing.*row 7: rct"),
        ({"table": TABLE[1:]}, "93 rows and the data 94"),
        ({"table": TABLE["rct"].to_numpy()}, "data frame"),
        ({"data": cs.SurvivalData(DATA.left + 1, [None] * 94)}, "No subject has had the event"),
        ({"frailty": "centre"}, "frailty must be the name of one of"),
        ({"strata": TABLE["rct"]}, "strata must be the name.*not a column"),
        ({"model": "cox"}, "model must be one of"),
        ({"model": "aft", "prior": cs.DirichletPrior()}, "finite grid"),
        ({"coefficient_prior": dist.Normal(np.zeros(2))}, r"for the terms \['rct'\]"),
        ({"frailty_prior": dist.HalfNormal()}, "needs frailty to name a column"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((cs.DataError, cs.ModelError), match=message):
        cs.regress(**{"data": DATA, "table": TABLE, "formula": "rct"} | options)


def test_a_saved_regression_answers_as_it_did(fitted, tmp_path):
    fitted.save(tmp_path / "regression.nc")
    loaded = cs.load(tmp_path / "regression.nc")
    assert (repr(loaded), loaded.data, loaded.seed) == (repr(fitted), DATA, 0)
    assert loaded.predict(ARMS).survival().equals(fitted.predict(ARMS).survival())
    logs = [one.to_arviz()["log_likelihood"]["data"] for one in (loaded, fitted)]
    assert logs[0].equals(logs[1])


def test_a_prediction_follows_its_history(fitted):
    plan = {"start": [0, 20], "rct": [0, 1]}
    arms, switched = fitted.predict(ARMS), fitted.predict(history=plan).draws([10, 30])
    np.testing.assert_allclose(switched[..., :1], arms["RT"].draws(10))
    expected = arms["RT"].draws(20).to_numpy() * arms["RCT"].draws(30, given=20)
    np.testing.assert_allclose(switched[..., 1:], expected, atol=1e-12)


def drawn_periods(ax):
    """The estimates, and the half lengths of their limits."""
    points, limits = ax.lines[-1], ax.collections[-1]
    assert len(ax.get_legend().get_texts()) == 2
    return points.get_ydata().astype(float), np.ptp(np.array(limits.get_segments())[..., 1], 1) / 2


def test_the_ratios_by_period_are_near_those_of_the_npmle(fitted):
    """`cox` fits the same model without a prior, from a history with a term for each period."""
    estimate, limit = drawn_periods(fitted.plot_proportionality(times=[12]))
    early = pd.DataFrame({"subject": TABLE.index, "start": 0, "early": TABLE["rct"], "late": 0})
    history = pd.concat([early, early.assign(start=12, early=0, late=TABLE["rct"])])
    data = cs.SurvivalData(DATA.left, DATA.right, subject=TABLE.index)
    classical = cs.cox(data, None, "early + late", history=history).coefficients
    np.testing.assert_array_less(abs(estimate - classical["estimate"]), classical["sd"] / 2)
    np.testing.assert_allclose(limit / 1.96, classical["sd"], 0.15)
    with pytest.raises(cs.ModelError, match="between 0 and the last event, 60"):
        fitted.plot_proportionality(times=[12, 100])
