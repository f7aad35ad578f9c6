"""Groups and strata: several columns, groups without subjects, and rows in another order."""

import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import censoro as cs
from censoro.data.covariates import labelled_rows, matched_frame
from censoro.data.grouping import code_rows

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "time": RNG.exponential(size=48),
        "event": RNG.random(48) < 0.8,
        "x": RNG.normal(size=48),
        "sex": pd.Categorical(["f", "m"] * 24, ["m", "f"]),
        "site": np.repeat([3, 1, 2], 16),
    }
)
SORTED = TABLE.sort_values("x")


def events(table, **options):
    return cs.SurvivalData.from_events(table["time"], table["event"], **options)


DATA = events(TABLE)


def test_strata_of_several_columns_are_their_combinations():
    joined = TABLE.assign(both=TABLE["sex"].astype(str) + TABLE["site"].astype(str))
    several = cs.cox(DATA, TABLE, "x", strata=["sex", "site"])
    one = cs.cox(DATA, joined, "x", strata="both")
    assert_frame_equal(several.coefficients, one.coefficients)
    assert "6 strata of ('sex', 'site')" in repr(several)
    assert_frame_equal(
        several.predict({"x": 0.5, "sex": "f", "site": 2}).survival(0.5),
        one.predict({"x": 0.5, "both": "f2"}).survival(0.5),
    )
    with pytest.raises(cs.DataError, match=r"not fitted \(row 0: sex 'f', site 4\)"):
        several.predict({"x": 0.5, "sex": "f", "site": 4})
    assert_frame_equal(
        cs.logrank_test(DATA, TABLE["x"] > 0, strata=TABLE[["sex", "site"]]).table,
        cs.logrank_test(DATA, TABLE["x"] > 0, strata=joined["both"]).table,
    )


def test_combinations_keep_each_column_in_its_order():
    labels, codes = labelled_rows(DATA, TABLE, ("sex", "site"), "strata")
    assert labels.values == [(sex, site) for sex in "mf" for site in (1, 2, 3)]
    assert [labels.values[i] for i in codes] == list(zip(TABLE.sex, TABLE.site, strict=True))
    assert labelled_rows(DATA, TABLE, ["site"], "strata")[0] == ("site", [1, 2, 3])
    with pytest.raises(cs.DataError, match="frailty must be the name of one of"):
        labelled_rows(DATA, TABLE, ["sex", "site"], "frailty")


@pytest.mark.parametrize("site", [1, 2, 3])
@pytest.mark.parametrize(
    "analysis",
    [
        lambda data, table: cs.kaplan_meier(data, by=table["site"]).survival([0.2, 0.5]),
        lambda data, table: cs.logrank_test(data, table["site"]).table,
        lambda data, table: cs.logrank_test(data, table["sex"], strata=table["site"]).table,
        lambda data, table: cs.cox(data, table, "x", strata=["sex", "site"]).coefficients,
    ],
)
def test_a_group_without_subjects_is_as_if_absent(analysis, site):
    kept = TABLE["site"] != site
    assert_frame_equal(
        analysis(events(TABLE, weights=kept), TABLE), analysis(events(TABLE[kept]), TABLE[kept])
    )


def test_a_cluster_without_subjects_has_no_frailty():
    labels, codes = labelled_rows(events(TABLE, weights=TABLE.site != 2), TABLE, "site", "frailty")
    assert (labels.values, set(codes)) == ([1, 3], {0, 1})


@pytest.mark.parametrize(
    "analysis",
    [
        lambda table: cs.cox(DATA, table, "x", strata="site").coefficients,
        lambda table: cs.cox(DATA, dict(table.items()), "x").coefficients,
        lambda table: cs.kaplan_meier(DATA, by=table["site"]).survival(0.5),
        lambda table: cs.logrank_test(DATA, TABLE["sex"], strata=table["site"]).table,
    ],
)
def test_rows_in_another_order_pair_by_position_with_one_warning(analysis):
    with pytest.warns(UserWarning, match="pandas indexes of the data and .* disagree") as caught:
        result = analysis(SORTED)
    assert [one.filename for one in caught] == [__file__]
    assert_frame_equal(result, analysis(SORTED.set_axis(TABLE.index)))


def test_every_constructor_remembers_the_index():
    time, event = TABLE["time"], TABLE["event"]
    origins = cs.CensoredOriginData(time, time, time + 1, time + 2)
    for data in [
        cs.SurvivalData(time, time),
        cs.SurvivalData(time.to_numpy(), time.to_numpy(), weights=event),
        cs.SurvivalData.from_current_status(time, event),
        cs.SurvivalData.from_doubly_censored(time, left_censored=event, right_censored=~event),
        cs.SurvivalData.from_status(time, event, coding="survival"),
        cs.CensoredOriginData.from_events(time, time, time + 1, event),
        origins,
        origins.origin,
        origins.duration,
    ]:
        with pytest.warns(UserWarning, match=rf"\(row 0: labels 0 and {SORTED.index[0]}\)"):
            code_rows(data._on_host(), SORTED["site"])


def test_rows_without_labels_bring_no_warning():
    data, columns = events(SORTED), {"x": SORTED["x"].to_numpy()}
    for table in (columns, pl.DataFrame(columns), SORTED):
        matched_frame(data, table)
    matched_frame(cs.SurvivalData(data.left, data.right), SORTED)
    code_rows(data, SORTED["site"].to_numpy())


def test_the_index_is_no_part_of_the_value():
    other = events(TABLE.set_axis(TABLE.index + 100))
    assert (other, hash(other)) == (DATA, hash(DATA))
    assert jax.tree.structure(other) == jax.tree.structure(DATA)
    assert pickle.dumps(other) == pickle.dumps(DATA)
