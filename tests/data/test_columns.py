import datetime
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

from censoro.data import SurvivalData
from censoro.errors import DataError

DAYS = [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)]
SPANS = [datetime.timedelta(days=1), datetime.timedelta(days=2)]


@pytest.mark.parametrize(
    "right",
    [
        [2, None, 4],
        (2.0, np.nan, 4.0),
        [np.int8(2), pd.NA, np.float32(4)],
        [Decimal(2), np.ma.masked, Fraction(4)],
        [jnp.array(2), None, np.array(4.0)],
        np.array([2, np.nan, 4], np.float32),
        np.array([2, np.nan, 4], np.longdouble),
        np.array([2, None, 4]),
        np.ma.array([2, -999, 4], mask=[0, 1, 0]),
        np.ma.array([2, "?", 4], mask=[0, 1, 0], dtype=object),
        jnp.array([2, jnp.nan, 4]),
        jnp.array([2, jnp.nan, 4], jnp.bfloat16),
        pd.Series([2, None, 4], index=[7, 3, 5]),
        pd.Series([2, None, 4], dtype="Int64"),
        pd.Series([2, None, 4], dtype="Float32"),
        pd.Series([2, pd.NA, 4], dtype=object),
        pd.Series(pd.Categorical([2, None, 4], categories=[4, 2])),
        pd.Series([2, None, 4], dtype="Sparse[float]"),
        pd.array([2, None, 4]),
        pd.Index([2, None, 4]),
        pl.Series([2, None, 4]),
        pl.Series([2, None, 4], dtype=pl.UInt8),
        pl.Series([2, None, 4], dtype=pl.Int128),
        pl.Series([2.0, None, 4.0]),
        pl.Series([Decimal(2), None, Decimal(4)]),
    ],
    ids=lambda column: f"{type(column).__name__}-{getattr(column, 'dtype', '')}",
)
def test_containers_and_their_missing_values(right):
    data = SurvivalData(range(1, 4), right)
    assert type(data.right) is np.ndarray
    assert data.right.dtype == np.float64
    assert data.right.tolist() == [2, np.inf, 4]


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pl.Series])
def test_a_column_with_nothing_in_it(container):
    assert SurvivalData([1, 2], container([None, None])).right.tolist() == [np.inf, np.inf]


@pytest.mark.parametrize(
    "container", [list, np.array, jnp.array, pd.array, pd.Categorical, pl.Series]
)
def test_booleans_serve_as_events_and_weights_but_not_as_times(container):
    flags = container([True, False])
    data = SurvivalData.from_events([1, 2], flags, weights=flags)
    assert data == SurvivalData([1, 2], [1, None], weights=[1, 0])
    with pytest.raises(DataError, match=r"2 rows have a boolean in right .*from_events"):
        SurvivalData([1, 2], flags)


@pytest.mark.parametrize("container", [list, pd.array, pd.Series, pl.Series])
def test_a_missing_boolean_is_not_false(container):
    with pytest.raises(DataError, match="row 1: event missing"):
        SurvivalData.from_events([1, 2], container([True, None]))


def test_one_boolean_among_numbers():
    with pytest.raises(DataError, match=r"1 row has a boolean in left \(row 1: left True\)"):
        SurvivalData([1, True], [2, 2])


@pytest.mark.parametrize("entry", [1, 1.0, np.float32(1), np.array(1), jnp.array(1), Decimal(1)])
def test_one_entry_time_serves_all_rows(entry):
    assert SurvivalData([2, 3], [4, 5], entry=entry).entry.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (True, "a boolean in entry"),
        (DAYS[0], "a date in entry"),
        (np.timedelta64(1, "ns"), "a timedelta in entry"),
        (pd.NA, "entry missing"),
        ("age", "it is the text 'age'"),
        ([1], "entry has 1 row"),
    ],
)
def test_a_bad_single_entry(entry, message):
    with pytest.raises(DataError, match=message):
        SurvivalData([2, 3], [4, 5], entry=entry)


@pytest.mark.parametrize(
    ("right", "quoted"),
    [
        ([2, "12+"], "'12+'"),
        ([2, "3"], "'3'"),
        ([2, ""], "''"),
        ([2, 1j], "1j"),
        (pd.Series([2, "n/a"]), "'n/a'"),
        (pd.Series([None, "n/a"], dtype="string"), "'n/a'"),
        (pd.Series([None, "n/a"], dtype="category"), "'n/a'"),
        (pl.Series([None, "n/a"]), "'n/a'"),
        (pl.Series([None, "n/a"], dtype=pl.Categorical), "'n/a'"),
        ([2, "x" * 500], "'" + "x" * 56 + "..."),
    ],
)
def test_a_cell_that_is_not_a_number(right, quoted):
    with pytest.raises(DataError) as error:
        SurvivalData([1, 1], right)
    assert f"1 row has a value that is not a number in right (row 1: right {quoted})" in str(
        error.value
    )


def test_an_array_of_text():
    with pytest.raises(DataError, match="row 0: right '2'; row 1: right '3'"):
        SurvivalData([1, 1], np.array(["2", "3"]))


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        np.array(DAYS, "datetime64[ns]"),
        pd.Series(pd.to_datetime(DAYS)),
        pd.Series(pd.to_datetime(DAYS, utc=True)),
        pd.Categorical(pd.to_datetime(DAYS)),
        pl.Series(DAYS),
        pl.Series(DAYS).cast(pl.Datetime("ns")),
    ],
)
def test_dates(dates):
    with pytest.raises(DataError, match=r"a date in right \(row 0: right 2020-01-01.*Subtract"):
        SurvivalData([0, 0], dates)


@pytest.mark.parametrize(
    "spans",
    [
        SPANS,
        np.array(SPANS, "timedelta64[ns]"),
        list(np.array(SPANS, "timedelta64[ns]")),
        pd.Series(SPANS),
        pl.Series(SPANS),
    ],
)
def test_timedeltas(spans):
    with pytest.raises(DataError, match=r"2 rows have a timedelta in right .*Choose a unit"):
        SurvivalData([0, 0], spans)


def test_the_advised_conversions_work():
    expected = SurvivalData([0, 0], [1, 2])
    assert SurvivalData([0, 0], pd.Series(SPANS) / np.timedelta64(1, "D")) == expected
    assert SurvivalData([0, 0], pl.Series(SPANS).dt.total_days()) == expected


@pytest.mark.parametrize(
    ("left", "message"),
    [
        (1, "it is a single int"),
        (None, "it is None"),
        ("left", "it is the text 'left'"),
        ({1, 2}, "it is a single set"),
        (iter([1, 2]), "it is a single list_iterator"),
        (pl.col("left"), "it is a single Expr"),
        (np.ones((2, 1)), r"it has shape \(2, 1\)"),
        (pd.DataFrame({"left": [1, 1]}), r"it has shape \(2, 1\)"),
        (pl.DataFrame({"left": [1, 1]}), r"it has shape \(2, 1\)"),
        ([[1], [1]], "2 rows have a sequence in left"),
        ([1, [1, 2]], r"row 1: left \[1, 2\]"),
        (pl.Series([[1], [1, 2]]), "2 rows have a sequence in left"),
    ],
)
def test_not_one_dimensional(left, message):
    with pytest.raises(DataError, match=message) as error:
        SurvivalData(left, [2, 2])
    assert "one-dimensional" in str(error.value)


def test_unequal_lengths():
    with pytest.raises(DataError, match="left has 2 rows, right has 2 rows, weights has 1 row"):
        SurvivalData([1, 1], [2, 2], weights=[1])


@pytest.mark.parametrize("empty", [[], np.array([]), pd.Series([]), pl.Series([])])
def test_no_rows(empty):
    with pytest.raises(DataError, match="no rows"):
        SurvivalData(empty, empty, entry=0)


def test_pandas_indexes_must_agree():
    table = pd.DataFrame({"left": [1, 2, 3], "right": [9, 7, 8], "n": 1}, index=[10, 20, 30])
    shuffled = table.sort_values("right")
    with pytest.raises(DataError, match=r"labels in left and right \(row 0: left label 10, right"):
        SurvivalData(table["left"], shuffled["right"])
    with pytest.raises(DataError, match="labels in right and weights"):
        SurvivalData([1, 2, 3], table["right"], weights=shuffled["n"])
    assert SurvivalData(shuffled["left"], shuffled["right"]).left.tolist() == [2, 3, 1]
    assert SurvivalData(table["left"], shuffled["right"].to_numpy()).right.tolist() == [7, 8, 9]


def test_equal_labels_agree_whatever_their_dtype():
    left = pd.Series([1, 2], index=[5, 6])
    right = pd.Series([3, 4], index=pd.Index([5, 6], dtype="Int64"))
    assert SurvivalData(left, right) == SurvivalData([1, 2], [3, 4])


def test_errors_count_rows_by_position_not_by_label():
    table = pd.DataFrame({"left": [1, 5], "right": [2, 3]}, index=[1, 0])
    with pytest.raises(DataError, match="row 1: left 5"):
        SurvivalData(table["left"], table["right"])


@pytest.mark.parametrize(
    "build",
    [
        lambda x: SurvivalData(x, [2, 2]),
        lambda x: SurvivalData([x[0], 1], [2, 2]),
        lambda x: SurvivalData([2, 2], [2, 2], entry=x[0]),
        lambda x: SurvivalData.from_events([2, 2], x > 0),
    ],
)
def test_traced_values(build):
    with pytest.raises(DataError, match="outside jit"):
        jax.jit(build)(jnp.ones(2))


def test_no_data_frame_library_is_imported():
    script = (
        "import sys, censoro.data, censoro.datasets;"
        "censoro.data.SurvivalData.from_events([1, 2], [True, False]);"
        "print([name for name in ('pandas', 'polars', 'narwhals') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
