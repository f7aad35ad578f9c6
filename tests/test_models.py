"""Every script in models/ runs and converges. Those of MCMC leave a `posterior`."""

import examples
import jax
import numpy as np
import pytest
from examples import notebook
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import Predictive
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import expon, weibull_min

import censoro as cs

pytestmark = pytest.mark.usefixtures("as_a_script")
THOROUGH = {
    "horseshoe",
    "latent_classes",
    "outbreak",
    "registry",
    "truncated_cohort",
    "changing_covariate",
}
DETERMINISTIC = {"horseshoe": {"effects"}, "latent_classes": {"high"}}  # `diagnostics` omits these


def run(name):
    return notebook(name) if name == "hierarchical" else examples.script(name)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.thorough] * (name in THOROUGH))
        for name in [*examples.MODELS, "hierarchical"]
        if name != "svi"
    ],
)
def test_it_converges(name):
    script = run(name)
    result = script["posterior"]
    for posterior in result.values() if isinstance(result, cs.Groups) else [result]:
        assert posterior.converged
        assert posterior.diagnostics["r_hat"].max() <= 1.01
        assert posterior.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    if mcmc := script.get("mcmc"):
        assert not mcmc.get_extra_fields()["diverging"].any()
        monitored = {quantity.partition("[")[0] for quantity in posterior.diagnostics.index}
        sites = {k for k, v in mcmc.get_samples().items() if v.ndim < 3}
        assert monitored >= sites - DETERMINISTIC.get(name, set())
        for site in DETERMINISTIC.get(name, ()):
            draws = np.asarray(mcmc.get_samples(True)[site])
            assert split_gelman_rubin(draws).max() <= 1.01
            assert effective_sample_size(draws).min() >= 400


def test_the_cosmesis_hazard_ratio_is_near_the_npmle():
    # icenReg 2.0.16: ic_sp(cbind(left, right) ~ rct, model = "ph", B = c(0, 1))
    effect = np.asarray(run("proportional_hazards")["mcmc"].get_samples()["effect"])
    assert abs(effect.mean() - 0.797431) < effect.std() / 2


def test_the_transfusion_curve_is_near_the_npmle():
    script, times = run("right_truncation"), [2, 4, 6]
    found = script["posterior"].survival(times, before=7)
    classical = cs.npmle(script["data"]).survival(times, before=7)
    np.testing.assert_array_less(abs(found["estimate"] - classical["estimate"]), found["sd"] / 2)
    with pytest.warns(cs.ExtrapolationWarning, match="rests on the prior.*before=8"):
        script["posterior"].survival(times)


def test_the_incidence_of_relapse_is_near_aalen_johansen():
    script = run("competing_risks")
    found = script["posterior"].incidence([365, 730], "relapse")
    classical = cs.npmle(script["data"], by=script["table"]["group"]).incidence(
        [365, 730], "relapse"
    )
    np.testing.assert_array_less(abs(found["estimate"] - classical["estimate"]), found["sd"] / 2)
    np.testing.assert_allclose(found["sd"], classical["sd"], 0.15)


@pytest.mark.thorough
def test_the_heart_coefficients_are_near_those_of_cox():
    script = run("changing_covariate")
    found = script["regression"].coefficients
    classical = cs.cox(script["data"], script["table"], "age + transplant").coefficients
    np.testing.assert_array_less(abs(found["estimate"] - classical["estimate"]), found["sd"] / 2)
    assert script["regression"].to_arviz()["log_likelihood"].sizes["subject"] == 103


def test_groups_from_one_run_keep_their_draws_paired():
    script = run("proportional_hazards")
    effect = np.asarray(script["mcmc"].get_samples(True)["effect"])
    arms = script["posterior"]
    power = np.exp(effect)[..., None]
    np.testing.assert_allclose(
        arms["RCT"].draws(), arms["RT"].draws() ** power, atol=1e-12, equal_nan=False
    )
    assert arms.compare("RT", "RCT").survival(24)["probability"].item() == (effect > 0).mean()


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("frailty", {"effect": -0.7, "spread": 0.5}),
        ("joint_outcomes", {"link": 0.8, "noise": 0.7}),
    ],
)
def test_simulated_truths_are_recovered(name, truths):
    for site, truth in truths.items():
        draws = np.asarray(run(name)["mcmc"].get_samples()[site])
        assert abs(draws.mean() - truth) < 3 * draws.std() < abs(truth)


def assert_recovered(draws, truth, largest_sd):
    """The truth is within 3 posterior sds, and these are small enough for that to say something."""
    draws = np.asarray(draws).reshape(-1, *np.shape(truth))
    np.testing.assert_array_less(abs(draws.mean(0) - truth), 3 * draws.std(0))
    np.testing.assert_array_less(draws.std(0), largest_sd)


@pytest.mark.thorough
def test_a_registry_carries_the_curve_beyond_the_trial():
    def survival(t):
        return np.exp(-((t / 12) ** 0.6) - 0.12 * np.expm1(0.1 * t))

    script, months = run("registry"), [12, 36, 84, 180]
    times = script["times"][months]
    assert_recovered(script["survival"][..., months], survival(times), 0.025)
    assert_recovered(script["years_lived"], quad(survival, 0, 15)[0], 0.3)
    lifetime = script["WithBackground"](cs.Weibull(12.0, 0.6))
    density = (survival(times - 1e-5) - survival(times + 1e-5)) / 2e-5
    np.testing.assert_allclose(np.exp(lifetime.log_density(times)), density, rtol=1e-4)


@pytest.mark.thorough
def test_latent_classes_and_their_members_are_recovered():
    script, times = run("latent_classes"), np.array([2.0, 4, 6])
    sites, curves = script["mcmc"].get_samples(), script["posterior"]
    for site, truth in {"share": 0.4, "centre": 0.0, "gap": 3.0, "noise": 1.0}.items():
        assert_recovered(sites[site], truth, 0.2)
    low, high = expon(scale=10), weibull_min(1.5, scale=3)
    assert_recovered(curves["low"].draws(times), low.sf(times), 0.06)
    assert_recovered(curves["high"].draws(times), high.sf(times), 0.06)

    # Bayes' rule at the true parameters. The marker alone must do worse.
    data, by_marker = script["data"], np.log(0.4 / 0.6) + 3 * script["marker"]
    low, high = (np.log(one.sf(data.left) - one.sf(data.right)) for one in (low, high))
    expected = expit(by_marker + high - low)
    error = abs(script["subjects"]["P(high)"] - expected).mean()
    assert error < 0.6 * abs(expit(by_marker) - expected).mean()


@pytest.mark.thorough
def test_the_horseshoe_keeps_three_effects_and_shrinks_the_rest():
    effects = np.asarray(run("horseshoe")["mcmc"].get_samples()["effects"])
    assert_recovered(effects[:, :3], [0.8, -0.6, 0.5], 0.15)
    # Unshrunk, the estimates of the others would scatter by at least 1 / sqrt(200) = 0.07.
    assert np.sqrt(np.mean(effects[:, 3:].mean(0) ** 2)) < 0.035


@pytest.mark.thorough
def test_minibatches_recover_the_truth_with_the_precision_of_all_rows():
    script = run("svi")
    assert np.isfinite(script["result"].losses).all()
    # A batch that was not scaled up would give sds ten times as large.
    assert_recovered(script["draws"]["effects"], [0.5, -0.3, 0.0], 0.007)
    survival = weibull_min(1.5, scale=7).sf(script["TIMES"])
    assert_recovered(script["draws"]["survival"], survival, 0.003)


def test_arviz_gets_every_outcome_and_plate():
    script = run("joint_outcomes")
    exported = cs.to_arviz(script["mcmc"])
    assert exported["log_likelihood"]["marker"].dims == ("chain", "draw", "assay", "subject")
    assert exported["log_likelihood"]["onset"].dims == ("chain", "draw", "onset_subject")
    assert exported["posterior"]["level"].dims == ("chain", "draw", "subject")
    np.testing.assert_array_equal(exported["observed_data"]["marker"], script["marker"])

    curves = cs.to_arviz(run("hierarchical")["mcmc"])["posterior"]["curve"]
    first = next(iter(run("hierarchical")["posterior"].values()))
    np.testing.assert_allclose(
        curves.isel(arm=0), first.draws(curves["curve_time"]), atol=1e-12, equal_nan=False
    )


@pytest.mark.parametrize("name", ["cure", "hierarchical", "proportional_hazards"])
def test_curves_from_a_model_can_be_saved(name):
    saved = run(name)["posterior"]
    saved.save("curves.nc")
    loaded, labels = cs.load("curves.nc"), list(saved)
    assert repr(loaded) == repr(saved)
    assert loaded.compare(*labels).survival().equals(saved.compare(*labels).survival())


def test_a_cured_share_never_has_the_event():
    script = run("cure")
    treated, cured = script["posterior"]["6-MP"], script["mcmc"].get_samples(True)["cured"]
    with pytest.warns(cs.ExtrapolationWarning):
        limit = treated.draws(1e4)[..., 0]
    np.testing.assert_allclose(limit, cured[..., list(script["labels"]).index("6-MP")])


def test_predictive_draws_event_times_from_the_posterior(x64):
    script = run("proportional_hazards")
    treated = (script["table"]["treatment"] == "RCT").to_numpy()
    predictive = Predictive(script["model"], script["mcmc"].get_samples())
    times = predictive(jax.random.key(1), script["data"], treated)["retraction"]
    for arm, rows in {"RT": ~treated, "RCT": treated}.items():
        expected = script["posterior"][arm].survival(24)["estimate"].item()
        share = (times[:, rows] > 24).mean()
        assert abs(share - expected) < 4.7 * 0.5 / np.sqrt(times[:, rows].size)


def test_haemophilia_rows_keep_their_order_and_curves_their_summaries():
    script = run("incubation")
    result, data = script["result"], script["onset"]
    assert result.converged
    assert {"origin S(11)", "duration shape"} <= set(result.diagnostics.loc["light"].index)
    origins = result.row_origin_draws().to_numpy()
    assert ((data.origin_left < origins) & (origins <= data.origin_right)).all()
    # The published two-step estimates for the heavy group lie inside the bands.
    for curves, time, published in ((result.origin, 11, 0.5497), (result.duration, 7, 0.7605)):
        _, _, lower, upper = curves["heavy"].band([time]).iloc[0]
        assert lower < published < upper < lower + 0.25
        curves.plot(band=True)
        curves.save("curves.nc")
        assert cs.load("curves.nc").quantile(0.1).equals(curves.quantile(0.1))
        assert "survival" in curves["light"].to_arviz()["posterior"]


@pytest.mark.thorough
def test_the_transfusion_incubation_is_near_the_product_limit_in_reversed_time():
    classical = np.array([0.978763, 0.930603, 0.841594, 0.749006, 0.393981])  # at 1 to 4, and 6
    draws = run("outbreak")["posterior"].draws([1, 2, 3, 4], before=6).to_numpy().reshape(-1, 4)
    expected = (classical[:-1] - classical[-1]) / (1 - classical[-1])
    np.testing.assert_array_less(abs(draws.mean(0) - expected), draws.std(0) / 2)


def test_the_wrong_reader_names_the_right_one():
    mcmc = run("hierarchical")["mcmc"]
    with pytest.raises(cs.ModelError, match="cs.Groups.from_mcmc"):
        cs.Posterior.from_mcmc(mcmc)
    with pytest.raises(cs.ModelError, match=r"curves, \['curve'\]"):
        cs.Posterior.from_mcmc(mcmc, "other")
    with pytest.raises(cs.ModelError, match="2 curves, so give as many"):
        cs.Groups.from_mcmc(mcmc, labels=["a", "a"])
    with pytest.raises(cs.ModelError, match="must return one of the model's curves"):
        cs.Posterior.from_mcmc(mcmc, lambda sites: cs.Weibull(sites["scale"], sites["shape"]))
    with pytest.raises(cs.ModelError, match="finite grid"):
        cs.Posterior.from_mcmc(mcmc, lambda s: cs.AcceleratedFailureTime(s["curve"][0], 1.0))
    one = run("hierarchical")["posterior"]["RT"]
    assert one.prior is None
    with pytest.raises(ValueError, match="larger model"):
        one.survival(method="beta")
    with pytest.raises(cs.ModelError, match="cs.to_arviz"):
        one.to_arviz(log_likelihood=True)
