"""What `regress` makes of subjects, histories and causes: its rows, its results, and its errors."""

import jax
import numpy as np
import pandas as pd
import pytest

import censoro as cs
from censoro.priors.default_grid import working_weibull

pytestmark = [
    pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning"),
    pytest.mark.filterwarnings("ignore:The chains have not converged"),
]
SHORT = {"seed": 0, "num_chains": 1, "num_warmup": 60, "num_samples": 40}
SPELLS = cs.datasets.load("heart")
PEOPLE = SPELLS.groupby("subject", as_index=False).last()
HISTORY = SPELLS[["subject", "entry", "transplant"]].rename(columns={"entry": "start"})
BY_SPELL = cs.SurvivalData.from_events(
    SPELLS["time"], SPELLS["event"], entry=SPELLS["entry"], subject=SPELLS["subject"]
)
BY_SUBJECT = cs.SurvivalData.from_events(PEOPLE["time"], PEOPLE["event"], subject=PEOPLE["subject"])


class Unsampled(Exception):
    pass


@pytest.fixture
def model_of(monkeypatch):
    """The model that `regress` would sample, with its arguments."""

    def stop(self, model, *_):
        raise Unsampled(model)

    def bound(*arguments, **options):
        with pytest.raises(Unsampled) as caught:
            cs.regress(*arguments, **options)
        return caught.value.args[0]

    monkeypatch.setattr("censoro.fitting.jobs.Job.__init__", stop)
    return bound


def assert_same_trees(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for pair in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(*pair, 1e-9, 1e-12)


def test_a_history_and_its_start_stop_rows_are_one_model(model_of):
    formula = "age + transplant"
    shuffled = HISTORY.sample(frac=1, random_state=0)
    assert_same_trees(
        model_of(BY_SUBJECT, PEOPLE, formula, history=shuffled), model_of(BY_SPELL, SPELLS, formula)
    )


@pytest.mark.parametrize("prior", [None, cs.DirichletPrior(cs.Exponential(0.01))])
def test_a_subject_counts_once_in_the_default_priors(model_of, prior):
    by_spell = model_of(BY_SPELL, SPELLS, "age", prior=prior).args[1]
    by_subject = model_of(BY_SUBJECT, PEOPLE, "age", prior=prior).args[1]
    assert_same_trees(by_spell, by_subject)


def test_a_change_that_the_formula_does_not_use_is_none(model_of):
    data = cs.SurvivalData([0, 1, 2], [2, 3, None], subject=[1, 2, 3])
    history = {"subject": [1, 1, 2, 3], "start": [0, 1, 0, 0], "x": [0, 0, 1, 2], "z": [0, 1, 0, 0]}
    assert not model_of(data, None, "x", history=history).args[0].by_nuts
    assert model_of(data, None, "x + z", history=history).args[0].by_nuts


def test_the_working_weibull_finds_the_baseline():
    rng, size = np.random.default_rng(0), 4000
    matrix = np.stack([rng.normal(size=(size, 1)).repeat(2, 1), np.tile([0.0, 1.0], (size, 1))], -1)
    changes = rng.exponential(3, (size, 1))
    own = cs.TimeVaryingHazards(cs.Weibull(4.0, 1.7), matrix @ [0.8, -0.7], changes)
    risks = cs.CompetingRisks({"a": cs.Exponential(0.1), "b": own})
    data = cs.simulate.interval_censored(risks, size, gap=0.8, visits=8, unknown_cause=0.05, seed=0)
    np.testing.assert_allclose(
        np.exp(working_weibull(data, 1, matrix, changes).mode), [4, 1.7], 0.08
    )


@pytest.mark.parametrize("model", ["po", "aft"])
def test_only_proportional_hazards_takes_changes_and_causes(model):
    for data, table, history in [(BY_SPELL, SPELLS, None), (BY_SUBJECT, PEOPLE, HISTORY)]:
        with pytest.raises(
            cs.DataError, match="(?s)covariates that change.*subject.?3.*model='ph'"
        ):
            cs.regress(data, table, "transplant", history=history, model=model)
    data = cs.SurvivalData([1, 2], [1, 2], cause=["a", "b"])
    with pytest.raises(cs.ModelError, match="cause-specific hazards.*for_cause"):
        cs.regress(data, {"x": [0, 1]}, "x", model=model)


def test_bad_histories_priors_and_causes_are_refused():
    data = cs.SurvivalData([0, 1, 2], [2, 3, 4], subject=["p", "q", "r"], cause=["a", "b", "a"])
    history = pd.DataFrame(
        {"subject": list("ppqr"), "start": [0, 1, 0, 0], "x": [0, 1, 1, 0], "g": list("uvuu")}
    )
    with pytest.raises(cs.DataError, match="does not cover its follow-up"):
        cs.regress(data, None, "x", history=history[1:])
    with pytest.raises(cs.DataError, match="(?s)missing covariate.*'q'"):
        cs.regress(data, None, "x", history=history.assign(x=[0, 1, None, 0]))
    with pytest.raises(cs.DataError, match="stratum that changes"):
        cs.regress(data, None, "x", history=history, strata="g")
    with pytest.raises(cs.DataError, match="No subject is known .* cause 'b'"):
        cs.regress(data[[0, 2]], None, "x", history=history)
    with pytest.raises(cs.ModelError, match=r"names \['c'\], but the data's causes are"):
        cs.regress(data, None, "x", history=history, prior={"c": cs.DirichletPrior()})
    exact = cs.SurvivalData([1, 2], [1, 2], cause=["a", "b"])
    with pytest.raises(cs.ModelError, match="finite grid, or none"):
        cs.fit(exact, {"a": cs.DirichletPrior(grid=3)})


def competing_study(exact):
    rng, size = np.random.default_rng(0), 100
    table = pd.DataFrame({"x": rng.normal(size=size), "start": rng.exponential(2, size)})
    own = cs.TimeVaryingHazards(
        cs.Weibull(2.0, 1.5), table[["x"]].to_numpy() - np.arange(2), table[["start"]].to_numpy()
    )
    risks = cs.CompetingRisks({"a": own, "b/c": cs.Exponential(0.2)})
    drawn = cs.simulate.interval_censored(
        risks, size, schedule=[1, 2, 3], exact=float(exact), seed=0
    )
    data = cs.SurvivalData(drawn.left, drawn.right, cause=drawn.cause, subject=table.index)
    first = pd.DataFrame({"subject": table.index, "start": 0.0, "on": 0})
    return data, table, pd.concat([first, first.assign(start=table["start"], on=1)])


@pytest.mark.thorough
@pytest.mark.parametrize("exact", [True, False], ids=["apart", "together"])
def test_a_regression_of_causes_predicts_exports_and_is_saved(exact, tmp_path):
    data, table, history = competing_study(exact)
    fit = cs.regress(data, table[["x"]], "x + on", history=history, **SHORT)
    assert fit.coefficients.index.tolist() == [(k, t) for k in data.causes for t in ("x", "on")]
    assert abs(fit.coefficients.loc[("a", "x"), "estimate"] - 1) < 0.5

    # A subject's likelihood is the predicted chance of what it showed, along its own history.
    exported = fit.to_arviz(predictive=True, log_prior=True)
    assert exported["posterior"]["coefficient"].dims == ("chain", "draw", "cause", "term")
    assert exported["posterior_predictive"].sizes["subject"] == len(data)
    changed = table["start"] < data.right.clip(max=3)
    row = np.flatnonzero(changed & (np.isinf(data.right) if exact else data.cause == "a"))[0]
    along = fit.predict(table.loc[[row], ["x"]], history=history)[row]
    chance = along.draws(3.0)
    if not exact:
        chance = along.draws([data.left[row], data.right[row]], cause="a").diff("time")
    logs = exported["log_likelihood"]["data"][..., row]
    np.testing.assert_allclose(logs, np.log(chance[..., 0]), atol=2e-3)
    checked = cs.predictive_check(fit, [1, 2], by=table["x"] > 0)
    assert checked["probability"].between(0.01, 0.99).all()

    # The effect of x is constant, and that of the other cause is 0.
    for cause, truth in zip(data.causes, (1, 0), strict=True):
        limits = fit.plot_proportionality("x", [1], 0.999, cause=cause).collections[-1]
        lower, upper = np.array(limits.get_segments())[..., 1].T
        np.testing.assert_array_less([lower - truth, truth - upper, upper - lower - 2.5], 0)

    fit.save(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.data, loaded.seed) == (repr(fit), data, 0)
    loaded.predict(table.loc[[row], ["x"]], history=history).save(tmp_path / "along.nc")
    again = cs.load(tmp_path / "along.nc")[row]
    assert again.incidence([1, 2.5], "a").equals(along.incidence([1, 2.5], "a"))
