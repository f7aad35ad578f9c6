"""SAS, Stata and SPSS files. All but one are written here, by pyreadstat or by pandas."""

import gzip
import io
from datetime import datetime
from math import inf, nan
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import censoro as cs
from censoro.io.reading import limits

DATA = cs.SurvivalData([3, 5, 8], [3, inf, 8])
ROWS = {"time": [3, 5, 8], "event": [1, 0, 1]}


@pytest.fixture
def written(tmp_path):
    def written(kind, columns, labels=None, **settings):
        settings |= {"variable_value_labels": labels} if labels else {}
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), tmp_path / "f", **settings)
        return (tmp_path / "f").read_bytes()

    return written


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("xport", {"file_format_version": 5}),
        ("xport", {"file_format_version": 8}),
        ("dta", {"version": 8}),
        ("dta", {"version": 13}),
        ("dta", {"version": 15}),
        ("sav", {}),
        ("sav", {"compress": True}),
    ],
)
def test_each_format(read, refusal, written, monkeypatch, kind, settings):
    content = written(kind, ROWS | {"site": ["Köln", "007", ""]}, **settings)
    data, table = read(content, covariates="site")
    assert data == DATA == read(gzip.compress(content)) == cs.read(io.BytesIO(content))
    assert table["site"].tolist()[:2] == ["Köln", "007"]
    assert table["site"].isna().tolist() == [False, False, True]
    assert "row 2: the row" in refusal(written(kind, ROWS | {"time": [3, -5, 8]}, **settings))
    assert "no column 'days'" in refusal(content, time="days")
    long = written(kind, {name: values * 40 for name, values in ROWS.items()}, **settings)
    assert "cut short" in refusal(long[:-100])
    monkeypatch.setitem(limits.MOST, "rows", 100)
    assert "too large" in refusal(long)


def test_a_sas_data_set():
    """Its rows are made up. ReadStat's C library wrote it, since pyreadstat cannot."""
    path, where = Path(__file__).with_name("adtte.sas7bdat.gz"), {"PARAMCD": "OS"}
    data, table = cs.read(path, where=where, covariates=["TRT01P", "STARTDT"])
    assert data == cs.SurvivalData([31, 61, 91], [31, inf, inf])
    assert table.iloc[1].tolist() == ["Placebo", datetime(2024, 1, 1)]
    dated = cs.read(path, where=where, time="ADT", origin="STARTDT", unit="days")
    assert dated.left.tolist() == [30, 60, 90]


def test_faults_of_a_transport_file(refusal, written):
    content = written("xport", {name: [1.0] * 20 for name in ("left", "right", "x")})
    assert "last record is incomplete" in refusal(content[:-80])
    assert "holds 2 data sets" in refusal(content + content[240:])


@pytest.mark.parametrize("kind", ["xport", "dta", "sav"])
def test_a_code_page_is_not_guessed(read, refusal, written, kind):
    content = written(kind, ROWS | {"site": ["KQQn"] * 3}).replace(b"KQQn", b"K\xf6ln")
    assert read(content) == DATA
    assert "encoding='cp1252' for 'Köln'" in refusal(content, covariates="site")
    assert read(content, covariates="site", encoding="cp1252")[1]["site"][0] == "Köln"


# 1 April 2024 is 23,467 days after 1960 began, and 161,242 days after 14 October 1582.
@pytest.mark.parametrize(
    ("kind", "display", "value"),
    [
        *(("xport", name, 23467) for name in ("DATE9.", "E8601DA10.", "WORDDATE18.", "MONYY7.")),
        *(("xport", name, 23467 * 86400) for name in ("DATETIME20.", "DTDATE9.", "E8601DT19.")),
        *(("dta", name, 23467) for name in ("%td", "%tdDD/NN/CCYY", "%-td", "%dD_m_Y")),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 23467 * 86400000),
        ("dta", "%tm", 64 * 12 + 3),
        ("dta", "%tq", 64 * 4 + 1),
        ("dta", "%tw", 64 * 52 + 13),
        *(("sav", name, 161242 * 86400) for name in ("DATE11", "EDATE10", "DATETIME20", "MOYR8")),
    ],
)
def test_dates(read, written, kind, display, value):
    columns = {"left": [float(value)], "right": [nan]}
    content = written(kind, columns, variable_format=dict.fromkeys(columns, display))
    assert read(content, origin="2024-03-01", unit="days") == cs.SurvivalData([31], [inf])


@pytest.mark.parametrize(("kind", "display"), [("xport", "TIME8."), ("sav", "DTIME11")])
def test_a_duration_keeps_its_days(read, written, kind, display):
    content = written(kind, {"time": [36 * 3600], "event": [1]}, variable_format={"time": display})
    assert read(content, unit="hours").left.tolist() == [36]


def test_a_stata_file_from_another_writer(read):
    frame = pd.DataFrame(ROWS).assign(dose=pd.Series([0.1, 0.2, nan], dtype="float32"))
    frame["arm"] = pd.Categorical(["placebo", "drug", "drug"], ["placebo", "drug"])
    frame["born"] = pd.to_datetime(["1950-02-03", None, "1971-05-06"])
    frame.to_stata(file := io.BytesIO(), write_index=False, convert_dates={"born": "td"})
    data, table = read(file.getvalue(), covariates=True)
    assert data == DATA
    assert table.iloc[0].tolist() == [0.1, "placebo", datetime(1950, 2, 3)]
    assert table["arm"].cat.categories.tolist() == ["placebo", "drug"]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_of_covariates(read, written, kind):
    labels = {"arm": {1: "None", 2: "10", 3: "Drug"}, "site": {1: "York", 2: "York"}}
    content = written(kind, ROWS | {"arm": [3, 1, 2], "site": [1, 2, 2]}, labels)
    table = read(content, covariates=True)[1]
    assert table["arm"].tolist() == ["Drug", "None", "10"]
    assert table["arm"].cat.categories.tolist() == ["None", "10", "Drug"]
    assert table["site"].tolist() == ["York (1)", "York (2)", "York (2)"]
    assert read(content, covariates="arm", value_labels=False)[1]["arm"].tolist() == [3, 1, 2]
    assert read(content, where={"arm": "drug"}) == read(content, where={"arm": 3}) == DATA[:1]


def test_a_labelled_number_among_others(read, written):
    content = written("sav", ROWS | {"age": [50, 999, 61]}, {"age": {999: "Not known"}})
    with pytest.warns(UserWarning, match=r"row 2: '999' \('Not known'\).*missing={'age': '999'}"):
        read(content, covariates="age")
    for code in (999, "not known"):
        assert read(content, covariates="age", missing={"age": code})[1]["age"].mean() == 55.5
    assert read(content, covariates="age", categorical="age")[1]["age"][1] == "Not known"


@pytest.mark.parametrize(
    ("codes", "labels", "needed"),
    [
        ([1, 0, 1], {0: "Censored", 1: "Died"}, False),
        ([1, 2, 1], {1: "Yes", 2: "No"}, False),
        ([0, 1, 0], {0: "Dead", 1: "Alive"}, True),
        ([0, 1, 0], {0: "Dead", 1: "Withdrew"}, True),
        ([0, 1, 0], {1: "Censored"}, True),
        ([0, 1, 0], {0: "Not censored", 1: "Lost"}, True),
    ],
)
def test_labels_of_a_status(read, refusal, written, codes, labels, needed):
    content = written("sav", ROWS | {"event": codes}, {"event": labels})
    if needed:
        assert "could mean an event or none" in refusal(content)
    else:
        assert read(content) == DATA
    assert read(content, event_values=codes[0]) == DATA
    assert read(content, censored_values=labels[codes[1]]) == DATA


def test_a_label_that_is_another_code(read, refusal, written):
    content = written("dta", ROWS | {"event": [2, 1, 2]}, {"event": {1: "0", 2: "1"}})
    assert read(content) == DATA == read(content, event_values=2, value_labels=False)
    assert "value_labels=False" in refusal(content, event_values=1)


def test_a_description_that_speaks_of_censoring(refusal, written):
    content = written("xport", ROWS, column_labels={"event": "Censored (1 = yes)"})
    assert "could mean an event or none" in refusal(content)


def test_labels_of_causes(read, refusal, written):
    labels = {"why": {0: "Alive", 1: "Relapse", 2: "Death", 9: "Unclear"}}
    content = written("dta", {"time": [1, 2, 3, 4], "why": [2, 0, 1, 9]}, labels)
    data = read(content, cause="why", unknown_cause=9)
    assert data.cause.tolist() == ["Death", None, "Relapse", None]
    assert data.right.tolist() == [1, inf, 3, 4]
    content = written("dta", {"time": [1, 2, 3], "why": [0, 1, nan]}, {"why": {0: "In study"}})
    assert "could be a cause or censoring" in refusal(content, cause="why")


@pytest.mark.parametrize(
    ("kind", "code", "settings"),
    [
        ("sav", 99, {"missing_ranges": {"x": [99]}}),
        ("sav", 99, {"missing_ranges": {"x": [{"lo": 90, "hi": 100}]}}),
        ("dta", "a", {"missing_user_values": {"x": ["a"]}}),
    ],
)
def test_declared_missing_values(read, refusal, written, kind, code, settings):
    content = written(kind, ROWS | {"x": [1, code, 2]}, **settings)
    assert read(content, covariates="x")[1]["x"].isna().tolist() == [False, True, False]
    assert f"{code}' in column 'x'" in refusal(content, time="x")
    # Where a blank cause is a censored row, a declared missing value must not become one.
    content = written(kind, {"time": [1, 2, 3], "x": [1, code, nan]}, **settings)
    assert "gives no status" in refusal(content, cause="x")
    unknown = code if kind == "sav" else ".a"
    assert read(content, cause="x", unknown_cause=unknown).right.tolist() == [1, 2, inf]
