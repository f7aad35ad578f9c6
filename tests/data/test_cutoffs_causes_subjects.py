"""The columns `cutoff`, `cause` and `subject`."""

import copy
import datetime
import pickle

import arro3.core as arro3
import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censoro as cs

Data, INF, NAN = cs.SurvivalData, np.inf, np.nan
# Ann has three spells with a gap, Bob two, and Cy and Di one each. The rows are in no order.
TABLE = pd.DataFrame(
    [
        ("ann", 6, 7, 9, INF, "relapse", 2),
        ("bob", 0, 3, INF, INF, None, 1),
        ("ann", 0, 2, INF, INF, None, 2),
        ("cy", 1, 4, 4, 8, "death", 3),
        ("bob", 3, 5, INF, INF, None, 1),
        ("ann", 2, 5, INF, INF, None, 2),
        ("di", 0, 0, 6, 7, None, 1),
    ],
    columns=["subject", "entry", "left", "right", "cutoff", "cause", "weights"],
)


def built(table, **options):
    return Data(**dict(table.items()), **options)


DATA = built(TABLE)


def test_the_columns_are_kept_and_counted_in_subjects():
    frame = DATA.to_frame()
    assert list(frame) == [
        "left",
        "right",
        "entry",
        "weights",
        "kind",
        "cutoff",
        "cause",
        "subject",
    ]
    assert built(frame.drop(columns="kind")) == DATA
    assert DATA.causes == ("death", "relapse")
    assert DATA.cause.tolist() == ["relapse", None, None, "death", None, None, None]
    assert DATA.subject.tolist() == TABLE["subject"].tolist()
    assert repr(DATA) == (
        "SurvivalData(7 rows, 7 subjects: 3 exact, 1 left-censored, 1 right-censored, "
        "2 interval-censored; 3 entering late; 4 with a cutoff; "
        "by cause 3 of 'death', 2 of 'relapse', 1 unknown)"
    )
    assert DATA.at_risk([0, 2, 3, 5, 5.5, 7]).tolist() == [4, 6, 6, 3, 0, 2]


def test_data_without_them():
    data = Data([1, 2], [2, INF], cutoff=INF)
    assert (data.cause, data.causes, data.subject) == (None, (), None)
    assert data.cutoff.tolist() == [INF, INF]
    assert jax.tree.structure(data) == jax.tree.structure(Data([1, 2], [2, INF]))


def test_every_constructor_takes_them():
    more = {"cutoff": [5, INF], "cause": ["a", None], "subject": [7, 8]}
    exact, early = Data([2, 3], [2, INF], **more), Data([0, 3], [2, INF], **more)
    assert Data.from_events([2, 3], [1, 0], **more) == exact
    assert Data.from_status([2, 3], [0, 1], coding="brms", **more) == exact
    assert Data.from_current_status([2, 3], [1, 0], **more) == early
    sides = {"left_censored": [1, 0], "right_censored": [0, 1]}
    assert Data.from_doubly_censored([2, 3], **sides, **more) == early
    assert exact != early


def test_an_interval_ends_at_its_cutoff():
    data = Data([1, 2, 4], [9, INF, 4], cutoff=4)
    assert data == Data([1, 2, 4], [4, 4, 4], cutoff=[4, 4, 4])
    assert data.to_frame()["kind"].tolist() == ["interval", "interval", "exact"]
    assert Data([0.1 + 0.2], [0.1 + 0.2], cutoff=0.3) == Data([0.3], [0.3], cutoff=0.3)


def test_a_censored_origins_cutoff_is_in_calendar_time():
    data = cs.CensoredOriginData([1, 2], [2, 4], [5, 6], [6, 12], cutoff=10)
    assert data.end_right.tolist() == [6, 10]
    assert data.duration.cutoff.tolist() == [9, 8]
    assert pickle.loads(pickle.dumps(data))[[1]] == cs.CensoredOriginData(
        [2], [4], [6], [10], cutoff=10
    )
    with pytest.raises(cs.DataError, match=r"lies beyond its cutoff \(row 1"):
        cs.CensoredOriginData([1, 2], [2, 4], [5, 6], [6, 12], cutoff=6)


@pytest.mark.parametrize(
    ("row", "changes", "message"),
    [
        (3, {"cutoff": 3.5}, r"lies beyond its cutoff \(row 3: left 4, .*cutoff 3.5\)"),
        (3, {"right": INF, "cutoff": 4, "cause": None}, "beyond its cutoff.*leave cutoff out"),
        (6, {"entry": 3, "cutoff": 3}, r"beyond its cutoff \(row 6.*entry 3"),
        (3, {"cutoff": NAN}, r"cutoff that is missing or not positive \(row 3.*Use inf"),
        (3, {"cutoff": 0}, "cutoff that is missing or not positive"),
        (4, {"cause": "death"}, r"a cause but no event \(row 4: cause 'death'\)"),
        (4, {"subject": None}, r"has no subject \(row 4"),
        (4, {"subject": " "}, r"has no subject \(row 4"),
        (4, {"entry": 2.5}, r"overlaps an earlier one of its subject \(row 4: subject 'bob'"),
        (4, {"entry": 0}, r"overlaps an earlier one of its subject \(row 4"),
        (1, {"left": 2, "right": 4}, r"overlaps an earlier one of its subject \(row 4"),
        (1, {"right": 3}, r"a spell after the event of its subject \(row 4.*frailty"),
        (4, {"weights": 2}, r"another weight than the spell before it \(row 4"),
        (0, {"cutoff": 20}, r"on one of several spells \(row 0.*history"),
    ],
)
def test_an_impossible_row_is_named(row, changes, message):
    table = TABLE.astype(dict.fromkeys(["entry", "left"], float))
    for name, value in changes.items():
        table.loc[row, name] = value
    with pytest.raises(cs.DataError, match=f"^1 row .*{message}"):
        built(table)


@pytest.mark.parametrize("name", ["cause", "subject"])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("ab", "one-dimensional column of labels"),
        (np.ones((2, 1)), "one-dimensional column of labels"),
        ([["a"], ["b"]], "one-dimensional column of labels"),
        (["a"], "has 1 row, and the times have 2"),
        (pd.Series(["a", "b"], [1, 0]), "different pandas index labels"),
        ([None, None], "No row has a cause|have no subject"),
    ],
)
def test_a_bad_column_of_labels(name, column, message):
    with pytest.raises(cs.DataError, match=message):
        Data(pd.Series([1, 2]), [1, 2], **{name: column})


def test_a_status_code_of_0_is_no_cause():
    status = pd.Series([2, 0, 1])
    with pytest.raises(cs.DataError, match=r"row 1: cause 0.*status.where\(status != 0\)"):
        Data.from_events([1, 2, 3], status != 0, cause=status)
    data = Data.from_events([1, 2, 3], status != 0, cause=status.where(status != 0))
    assert repr(data.causes) == "(1, 2)"


TEXT, CODES, DAY = ["b", None, "a"], [2, None, 1], datetime.date(2024, 1, 1)


@pytest.mark.parametrize(
    ("column", "causes"),
    [
        (TEXT, "ab"),
        (["b", "", "a"], "ab"),
        (np.array(["b", " ", "a"]), "ab"),
        (np.ma.array(["b", "c", "a"], mask=[0, 1, 0]), "ab"),
        (pd.Series(TEXT, dtype="string"), "ab"),
        (pd.Series(["b", NAN, "a"]), "ab"),
        (pl.Series(TEXT), "ab"),
        (pl.Series(TEXT, dtype=pl.Categorical), "ab"),
        (arro3.Array(TEXT, arro3.DataType.string()), "ab"),
        (pd.Categorical(TEXT, ["b", "unused", "a"]), "ba"),
        (pd.Series(pd.Categorical(TEXT, ["b", "a"])), "ba"),
        (pd.CategoricalIndex(TEXT, ["b", "a"]), "ba"),
        (pl.Series(TEXT, dtype=pl.Enum(["b", "unused", "a"])), "ba"),
    ],
)
def test_causes_in_text(column, causes):
    data = Data([1, 2, 3], [1, 2, 3], cause=column)
    assert (data.causes, data.cause.tolist()) == (tuple(causes), TEXT)


@pytest.mark.parametrize(
    "column",
    [
        CODES,
        np.array([2, NAN, 1]),
        pd.Series(CODES),
        pd.Series(CODES, dtype="Int8"),
        pl.Series(CODES),
    ],
)
def test_causes_in_numbers_stay_whole(column):
    assert repr(Data([1, 2, 3], [1, 2, 3], cause=column).cause.tolist()) == repr(CODES)


@pytest.mark.parametrize(
    "labels",
    [[2**62, 2**62 + 1], ["1", 1], ["007", "7"], [("a", 1), ("a", 2)], [True, False], [0.5, 1]],
)
def test_subjects_that_differ_stay_apart(labels):
    assert Data([1, 2], [1, 2], subject=labels).subject.tolist() == labels


def test_large_numbers_and_dates_from_other_tables():
    for labels in ([2**62, 2**62 + 1], [DAY, DAY.replace(day=2)]):
        for column in (pl.Series(labels), pd.Series(labels)):
            assert Data([1, 2], [1, 2], subject=column).subject.tolist() == labels


def test_one_causes_hazard_censors_the_others():
    more = {"entry": [0, 1, 0, 2], "weights": [1, 2, 3, 4], "subject": list("wxyz")}
    time = pd.Series([1, 2, 3, 4], list("abcd"))
    data = Data.from_events(time, [1, 1, 0, 1], cause=["a", "b", None, "a"], **more)
    for cause, event in (("a", [1, 0, 0, 1]), ("b", [0, 1, 0, 0]), (None, [1, 1, 0, 1])):
        found, expected = data.for_cause(cause), Data.from_events(time, event, **more)
        assert (found, found.causes, found.subject.tolist()) == (expected, (), list("wxyz"))
        jax.tree.map(assert_array_equal, found, expected)
        with pytest.warns(UserWarning, match="indexes"):
            found[time.sort_index(ascending=False) > 1]
    with pytest.raises(ValueError, match=r"no cause 'c'. The causes are \['a', 'b'\]"):
        data.for_cause("c")
    with pytest.raises(ValueError, match="The data have no causes"):
        data.for_cause(None).for_cause("a")


@pytest.mark.parametrize("change", [{"left": [1, 1]}, {"cause": ["a", None]}, {"cutoff": [INF, 5]}])
def test_a_likelihood_that_does_not_split_by_cause(change):
    columns = {"left": [1, 2], "right": [1, 2], "cause": ["a", "b"]} | change
    with pytest.raises(cs.DataError, match="1 row .*row 1.*fitted together"):
        Data(**columns).for_cause("a")
    assert Data(**columns, weights=[1, 0]).for_cause("a").right.tolist() == [1, INF]
    assert_array_equal(Data(**columns).for_cause(None).cutoff, Data(**columns).cutoff)


def test_spells_have_the_likelihood_of_their_subject():
    lifetime = cs.Weibull(3.0, 1.5)
    # The last interval is coded from 0, and the spell before it has no length.
    spells = Data([0, 2, 2], [5, INF, INF], entry=[2, 2, 0], subject=[1, 1, 1])
    expected = cs.log_likelihood(lifetime, Data([2], [5])).item()
    assert_allclose(cs.log_likelihood(lifetime, spells).sum(), expected, 1e-6)
    assert spells.at_risk([1, 2, 3]).tolist() == [1, 1, 0]


def test_a_spell_is_survived_to_its_end_even_if_ends_are_closed():
    spells = Data([2, 4, 2], [INF, 4, 2], entry=[0, 2, 0], subject=list("aab"), closed="both")
    assert cs.kaplan_meier(spells).survival(2)["estimate"].item() == 0.5


def test_a_subject_is_in_one_group():
    data = built(TABLE.drop(columns=["cutoff", "cause"]))
    with pytest.raises(cs.DataError, match=r"another group than.*\(row 4: subject 'bob'"):
        cs.npmle(data, by=list("xxxxyxy"))


def test_some_of_the_rows():
    rows = (TABLE["subject"] != "bob").to_numpy()
    assert DATA[rows] == built(TABLE[rows])
    assert DATA[rows].subject.tolist() == TABLE["subject"][rows].tolist()
    assert DATA[[1, 4]].causes == DATA.causes  # so that subsets share one model
    assert DATA[[1, 4]].for_cause(None) == built(TABLE.iloc[[1, 4]].drop(columns="cause"))
    assert "2 rows, 2 subjects" in repr(DATA[[2, 5]])
    with pytest.raises(cs.DataError, match="overlaps"):
        DATA[[1, 1]]
    chosen = jax.jit(lambda data, index: data[index])(DATA, np.array([3, 0]))
    assert (chosen.cause.tolist(), chosen.cutoff.tolist()) == (["death", "relapse"], [8, INF])


def test_each_column_is_part_of_the_value_but_subjects_names_are_not():
    renamed = built(TABLE.assign(subject=TABLE["subject"].str[::-1]))
    assert (renamed, hash(renamed)) == (DATA, hash(DATA))
    for name, old, new in (("cutoff", 8, 9), ("cause", "death", "dead"), ("cause", "death", None)):
        assert built(TABLE.replace({name: {old: new}})) != DATA
    assert built(TABLE.assign(subject=range(7))) != DATA


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda data: pickle.loads(pickle.dumps(data))])
def test_a_copy_keeps_its_labels_and_is_read_only(clone):
    data = clone(DATA)
    assert data == DATA
    pd.testing.assert_frame_equal(data.to_frame(), DATA.to_frame())
    assert not any(leaf.flags.writeable for leaf in jax.tree.leaves(data))


def test_they_pass_through_jit_and_vmap():
    data = jax.jit(lambda data: data)(DATA)
    assert (data, repr(data), data.cause.tolist()) == (DATA, repr(DATA), DATA.cause.tolist())
    assert data.subject.tolist() == [0, 1, 0, 2, 1, 0, 3]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), DATA, DATA[::-1])
    counts = [2, 0, 0, 3, 1, 0, 1]
    assert jax.vmap(lambda one: one._counts)(stacked).tolist() == [counts, counts[::-1]]
