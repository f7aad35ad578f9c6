"""Formulas on columns of every type, and the same terms for new rows."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import censoro as cs
from censoro.data.design import Design
from censoro.data.frames import as_frame


def learn(formula, column):
    table = pl.DataFrame({"x": column}) if isinstance(column, pl.Series) else {"x": column}
    return Design.learn(formula, as_frame(table))


@pytest.mark.parametrize(
    "column",
    [
        np.array([45, 20, 100], np.int8),
        np.array([45, 20, 100], np.uint8),
        pd.array([45, 20, 100], "Int8"),
        np.array([45.0, 20, 100], object),
        pl.Series([decimal.Decimal(x) for x in (45, 20, 100)]),
    ],
)
def test_numbers_of_any_type_are_numbers(column):
    design, matrix = learn("I(x**2) + I(x - 60)", column)
    assert matrix.tolist() == [[2025, -15], [400, -40], [10000, 40]]
    assert design.matrix(as_frame({"x": [0.5]})).tolist() == [[0.25, -59.5]]
    with pytest.raises(cs.DataError, match="fitted as numbers, but is '1'"):
        design.matrix(as_frame({"x": ["1"]}))


@pytest.mark.parametrize("dtype", [object, str, "string", "category"])
def test_text_of_any_type_is_categorical(dtype):
    design, matrix = learn("x", pd.Series(["2", "1", "3"], dtype=dtype))
    assert matrix.tolist() == [[1, 0], [0, 0], [0, 1]]
    assert design.matrix(as_frame({"x": ["3"]})).tolist() == [[0, 1]]
    with pytest.raises(cs.DataError, match=r"unknown level \(row 0: x 3\).*\['1', '2', '3'\]"):
        design.matrix(as_frame({"x": [3]}))


@pytest.mark.parametrize("formula", ["x", "C(x)"])
@pytest.mark.parametrize(
    "fitted", [[0, 1], [0.0, 1.0], [False, True], np.array([False, True], object)]
)
@pytest.mark.parametrize("new", [[1, 0], [1.0, 0.0], [True, False]])
def test_booleans_and_zeros_and_ones_stand_for_each_other(formula, fitted, new):
    assert learn(formula, fitted)[0].matrix(as_frame({"x": new})).tolist() == [[1], [0]]


def test_new_rows_keep_the_fitted_statistics_or_are_refused():
    new = as_frame({"x": [7.0]})
    assert learn("center(x)", [1, 2, 6])[0].matrix(new).tolist() == [[4]]
    with pytest.raises(cs.ModelError, match="statistic of a whole column"):
        learn("I(x - x.mean())", [1, 2, 6])[0].matrix(new)
    with pytest.raises(cs.DataError, match=r"unknown level \(row 0: x 7"):
        learn("C(x)", [1, 2, 6])[0].matrix(new)


@pytest.mark.parametrize(
    "column",
    [
        pd.to_datetime(["2020-01-01", "2021-01-01"]),
        pd.to_timedelta([1, 2], "D"),
        pl.Series([datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)]),
    ],
)
def test_dates_and_durations_are_refused(column):
    with pytest.raises(cs.DataError, match="Divide a duration by a unit"):
        learn("x", column)
