"""Cutting each row's follow-up at the changes of its covariates."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import censoro as cs
from censoro.data.histories import spells_of, spells_to_predict

INF, NAN = np.inf, np.nan
DATA = cs.SurvivalData([5, 3, 4], [5, 7, INF], entry=[0, 0, 2], subject=list("abc"))
TABLE = pd.DataFrame({"age": [30, 40, 50], "dose": -1})
HISTORY = pd.DataFrame(
    [
        ("c", 3, 9, 7),
        ("a", 0, 2, 1),
        ("a", 2, 5, 2),
        ("a", 5, 6, 3),  # from the time of the event
        ("b", 4, 7, 5),  # inside the event's interval
        ("b", -1, 4, 4),
        ("c", 0, 1, 0),  # over before the entry
        ("c", 1, 3, 6),
        ("d", 0, 1, 8),  # not in the data
    ],
    columns=["subject", "start", "stop", "dose"],
)
EXPECTED = [  # row, start, stop, age, dose
    [0, 0, 2, 30, 1],
    [0, 2, INF, 30, 2],
    [1, 0, 4, 40, 4],
    [1, 4, INF, 40, 5],
    [2, 2, 3, 50, 6],
    [2, 3, INF, 50, 7],
]


def listed(spells):
    return np.c_[spells.row, spells.start, spells.stop, spells.frame].tolist()


@pytest.mark.parametrize(
    "history",
    [
        HISTORY,
        HISTORY.drop(columns="stop"),
        HISTORY.replace({"stop": {9: NAN}}),
        HISTORY.set_axis([0] * 9),
        HISTORY.astype({"subject": "category"}),
        HISTORY.to_dict("list"),
        pl.DataFrame(HISTORY.to_dict("list")).cast({"subject": pl.Categorical}),
    ],
)
def test_the_spells_of_a_small_history(history):
    assert listed(spells_of(DATA, TABLE, history)) == EXPECTED


def test_the_forms_that_the_regressions_take():
    spells = spells_of(DATA, TABLE, HISTORY.drop(index=0).replace({"stop": {3: 4}}))
    spell, changes = spells.by_row()
    assert (spell.tolist(), changes.tolist()) == ([[0, 1], [2, 3], [4, 4]], [[2], [4], [INF]])
    assert spells.spanned(DATA).tolist() == [False, True, False]
    assert_allclose(spells.weights(DATA), [2 / 5, 3 / 5, 4 / 7, 3 / 7, 1])
    ends = DATA[[0, 2]]
    assert spells_of(ends, TABLE[::2], HISTORY).as_rows(ends) == cs.SurvivalData.from_events(
        [2, 5, 3, 4], [0, 1, 0, 0], entry=[0, 2, 2, 3], subject=list("aacc")
    )


@pytest.mark.parametrize("seed", range(3))
def test_each_time_at_risk_has_the_last_value_set_before_it(seed):
    rng, n = np.random.default_rng(seed), 40
    entry = rng.integers(0, 3, n)
    left = entry + rng.integers(1, 4, n)
    right = left + rng.choice([0, 1, 2, INF], n)
    cutoff = right + rng.choice([0, 2, INF], n)
    data = cs.SurvivalData(left, right, entry=entry, cutoff=cutoff, subject=rng.permutation(n))
    starts = np.c_[np.zeros(n), rng.integers(1, 16, (n, 4)) / 2].ravel()
    history = pd.DataFrame({"subject": np.repeat(range(n), 5), "start": starts}).drop_duplicates()
    history = history.assign(x=history.index).sample(frac=1, random_state=seed)
    spells = spells_of(data, pd.DataFrame(index=range(n)), history)
    spell, changes = spells.by_row()
    for row, last in enumerate(np.select([cutoff < INF, right < INF], [cutoff, right], left)):
        own = history[history["subject"] == data.subject[row]].sort_values("start")
        for t in np.arange(entry[row], last, 0.5) + 0.5:
            found = spells.frame["x"][spell[row, (changes[row] < t).sum()]]
            assert found == own["x"][own["start"] < t].iloc[-1]


def test_a_change_at_the_event_but_for_rounding_comes_after_it():
    data = cs.SurvivalData([0.1 + 0.2], [0.1 + 0.2], subject=[1])
    history = {"subject": [1.0, 1.0], "start": [0, 0.3], "x": [0, 1]}
    assert listed(spells_of(data, pd.DataFrame(index=[0]), history)) == [[0, 0, INF, 0]]


def test_a_row_without_time_at_risk_has_one_spell():
    data = cs.SurvivalData([0, 2, 9], [0, INF, INF], entry=[0, 2, 9], subject=list("bac"))
    assert spells_of(data, TABLE, HISTORY).frame["dose"].tolist() == [4, 2, 7]


def test_a_category_keeps_its_order():
    levels = pd.Categorical(np.where(HISTORY["dose"] > 3, "high", "low"), ["low", "high"])
    found = spells_of(DATA, TABLE, HISTORY.assign(dose=levels)).frame["dose"]
    assert found.cat.categories.tolist() == ["low", "high"]


@pytest.mark.parametrize(
    ("row", "name", "value", "message"),
    [
        (1, "start", 1, r"does not cover its follow-up \(row 0: subject 'a'.*just after 0\)"),
        (1, "stop", 1.5, r"does not cover its follow-up \(row 0.*just after 1.5\)"),
        (4, "stop", 6, r"does not cover its follow-up \(row 1.*to 7, no values just after 6\)"),
        (7, "start", 2.5, r"does not cover its follow-up \(row 2.*just after 2\)"),
        (1, "stop", 3, r"of the history has a period that overlaps.*\(row 1: subject 'a'"),
        (1, "stop", NAN, r"of the history has a period that overlaps.*\(row 1"),
        (2, "stop", 2, r"of the history has a stop no later than the start \(row 2"),
        (2, "start", NAN, r"of the history has no finite start \(row 2"),
        (2, "start", -INF, r"of the history has no finite start \(row 2"),
        (2, "subject", None, r"of the history has no subject \(row 2"),
    ],
)
def test_a_fault_in_a_history_is_named(row, name, value, message):
    history = HISTORY.astype({"start": float, "stop": float})
    history.loc[row, name] = value
    with pytest.raises(cs.DataError, match=f"^1 row .*{message}"):
        spells_of(DATA, TABLE, history)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (HISTORY.query("subject != 'b'"), r"not cover its follow-up \(row 1: subject 'b'"),
        (HISTORY.assign(subject=range(9)), "3 rows have histories that do not.*in type too"),
        (HISTORY.drop(columns="stop").replace({"start": {5: 2}}), "overlaps"),
        (HISTORY.drop(columns="subject"), "The history's subject must be the name"),
        (HISTORY.drop(columns="start"), "The history's start must be the name"),
        (HISTORY.assign(start=pd.Timestamp(0)), "a date in the history's start"),
        (HISTORY[:0], "history has no rows"),
    ],
)
def test_a_history_that_does_not_fit_the_data(history, message):
    with pytest.raises(cs.DataError, match=message):
        spells_of(DATA, TABLE, history)


def test_a_history_must_reach_the_cutoff():
    def spells(cutoff):
        data = cs.SurvivalData([1], [1], cutoff=cutoff, subject=["a"])
        return spells_of(data, TABLE[:1], HISTORY), data

    found, data = spells(6)
    assert (found.frame["dose"].tolist(), found.spanned(data).item()) == ([1, 2, 3], True)
    with pytest.raises(cs.DataError, match="just after 6.*or to its cutoff"):
        spells(7)


def test_the_data_need_their_subjects_labels():
    with pytest.raises(cs.DataError, match="Pass subject="):
        spells_of(cs.SurvivalData([1], [1]), TABLE[:1], HISTORY)
    # JAX numbers the subjects from 0, which here would give each the history of another.
    data = jax.device_put(cs.SurvivalData([1, 2], [1, 2], subject=[1, 2]))
    with pytest.raises(cs.DataError, match="passed through JAX"):
        spells_of(data, TABLE[:2], {"subject": [0, 1, 2], "start": [0, 0, 0], "x": [0, 1, 2]})


def test_a_prediction_runs_from_0_for_ever():
    table = TABLE[:2].set_axis(["b", "a"])
    assert listed(spells_to_predict(table, HISTORY)) == [
        [0, 0, 4, 30, 4],
        [0, 4, INF, 30, 5],
        [1, 0, 2, 40, 1],
        [1, 2, 5, 40, 2],
        [1, 5, INF, 40, 3],
    ]
    shared = spells_to_predict(table, {"start": [3, 0], "dose": [1, 0]})
    assert shared.frame.to_numpy().tolist() == [[30, 0], [30, 1], [40, 0], [40, 1]]
    with pytest.raises(cs.DataError, match="do not cover.*just after 0"):
        spells_to_predict(table, {"start": [3], "dose": [1]})
