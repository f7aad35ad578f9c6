"""Files with right truncation, competing causes, or several rows for a subject."""

import datetime
from importlib.resources import files

import numpy as np
import pytest

import censoro as cs

EVENTS = cs.SurvivalData.from_events


def lines(text):
    return text.replace(" / ", "\n")


def test_the_bundled_files():
    folder = files("censoro.datasets")
    rows = cs.datasets.load("transfusion")
    data = cs.read(folder / "transfusion.csv", cutoff="cutoff")
    assert data == cs.SurvivalData(rows["time"], rows["time"], cutoff=rows["cutoff"])
    rows = cs.datasets.load("transplant")
    data = cs.read(folder / "transplant.csv", cause="cause")
    assert data == EVENTS(rows["time"], rows["cause"].notna(), cause=rows["cause"])
    rows = cs.datasets.load("heart")
    data, table = cs.read(folder / "heart.csv", subject="subject", covariates="transplant")
    assert data == EVENTS(rows["time"], rows["event"], entry=rows["entry"], subject=rows["subject"])
    assert data.subject.tolist() == rows["subject"].tolist()
    assert table["transplant"].tolist() == rows["transplant"].tolist()


def test_the_columns_are_used_only_when_named(read):
    content = lines("subject,entry,time,event,cause,cutoff / a,0,2,0,,9 / a,2,5,1,x,9")
    plain = EVENTS([2, 5], [0, 1], entry=[0, 2])
    with pytest.warns(UserWarning, match="Give cutoff='cutoff' if"):
        assert read(content, subject=False) == plain
    assert read(content, cutoff=False, subject=False) == plain
    assert read(content, covariates=["cutoff", "subject"])[0] == plain


@pytest.mark.parametrize(
    ("content", "options", "remedy"),
    [
        ("time,event,Truncation_Time / 5,1,9", {}, "cutoff='Truncation_Time'"),
        ("time,event,Cause of death / 1,1,a / 2,1,b", {}, "cause='Cause of death'"),
        ("time,event,failureMode / 1,1,1 / 2,1,2 / 3,0,0", {"covariates": True}, "cause='failu"),
        ("left,right,status / 1,2,1 / 1,3,2 / 4,,0", {}, "cause='status'"),
        ("subject,time,result,etype / a,1,0, / a,2,1,x / b,1,0, / b,2,1,y", {}, "cause='etype'"),
        ("id,entry,time,event,x / 1,0,2,0,0 / 1,2,5,1,1", {"covariates": "x"}, "subject='id' if"),
    ],
)
def test_a_column_that_is_left_unused_is_pointed_out(read, content, options, remedy):
    with pytest.warns(UserWarning, match=remedy):
        read(lines(content), **options)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,event,cutoff / 5,1,0.3 / 6,0,0.3", {}),  # of an assay
        ("time,event,reason / 1,1,died / 2,0,moved / 3,0,withdrew", {}),
        ("left,right,status / 1,1,1 / 0,3,2 / 2,3,3 / 4,,0", {}),  # R's kinds of censoring
        ("id,start,time,event,of / 1,0,2,0,OS / 1,0,2,1,PFS", {"covariates": "of"}),
    ],
)
def test_a_column_that_only_has_such_a_name_is_not(read, content, options):
    read(lines(content), **options)


def test_a_visit_table_stays_one(read):
    content = lines("id,time,result,event / a,2,0,1 / a,5,1,1")
    assert read(content, subject="id") == cs.SurvivalData([2], [5])


DATED = "onset,time,closed / 2024-01-01,2024-01-08,2024-01-29 / 2024-01-15,2024-01-29,2024-01-29"


@pytest.mark.parametrize(
    "cutoff", ["closed", "2024-01-29", "29/01/2024", "20240129", datetime.date(2024, 1, 29)]
)
def test_a_date_counts_from_each_origin(read, cutoff):
    data = read(lines(DATED), origin="onset", unit="weeks", cutoff=cutoff)
    assert data == cs.SurvivalData([1, 2], [1, 2], cutoff=[4, 2])


@pytest.mark.parametrize(
    ("content", "options", "cutoffs"),
    [
        ("left;right / 1,5;2 / 3;4", {"cutoff": "4.125"}, [4.125, 4.125]),
        ("interval / (1;2] / 3", {"cutoff": 8}, [8, 8]),
        ("time,c / 1,3 / 2,Inf", {"cutoff": "c"}, [3, np.inf]),
        ("born,time / 1980,1983 / 1982,1984", {"cutoff": 1986, "origin": "born"}, [6, 4]),
        ("time / 7 days / 14 days", {"cutoff": 3, "unit": "weeks"}, [3, 3]),
        ("subject,time,result,c / a,1,0, / a,2,1,5 / b,3,1,4", {"cutoff": "c"}, [5, 4]),
        ("subject,time,result / a,1,0 / a,2,1 / b,3,1", {"cutoff": 6}, [6, 6]),
    ],
)
def test_cutoffs_in_every_form(read, content, options, cutoffs):
    assert read(lines(content), **options).cutoff.tolist() == cutoffs


def test_a_censored_row_under_a_cutoff(read):
    with pytest.warns(UserWarning, match=r"1 right-censored row \(line 3\)"):
        data = read(lines("left,right,event / 1,2,1 / 3,,0"), cutoff=5)
    assert data == cs.SurvivalData([1, 3], [2, 5], cutoff=5)


@pytest.mark.parametrize(
    ("cells", "options", "causes"),
    [
        ("a,b,", {}, "ab"),
        ("a,b,NA", {}, "ab"),
        ("1,2,0", {}, (1, 2)),
        ("1.0,2.0,", {}, (1, 2)),
        ("1,3,2", {"censored_values": 2}, (1, 3)),
        ("0,1,", {"censored_values": ""}, None),
        ("0,1,", {"censored_values": "", "event_values": [0, 1]}, (0, 1)),
        ("a,b,Alive", {"censored_values": ["alive", "lost"]}, "ab"),
        ("a,b,c", {"event_values": ["a", "b"]}, "ab"),
        ("1,9,0", {"unknown_cause": 9}, (1, None)),
        ("1,,0", {"unknown_cause": ""}, (1, None)),
        ("a,?,", {"unknown_cause": "?"}, ("a", None)),
        ("a,?,c", {"unknown_cause": "?", "event_values": "a"}, ("a", None)),
        ("042,153,", {}, ("042", "153")),
    ],
)
@pytest.mark.parametrize("also", [{}, {"event": "status"}])
def test_one_column_for_the_status_and_the_cause(read, refusal, cells, options, causes, also):
    content = "time,status\n" + "".join(f"{t},{c}\n" for t, c in enumerate(cells.split(","), 4))
    options = {"cause": "status", **options, **also}
    if causes is None:
        assert "could be a cause or censoring" in refusal(content, **options)
    else:
        assert read(content, **options) == EVENTS([4, 5, 6], [1, 1, 0], cause=[*causes, None])


@pytest.mark.parametrize("none", ["", "0", "censored", "None"])
def test_causes_beside_a_status_or_two_ends(read, none):
    causes = [2, None, None]
    data = read(lines(f"time,event,why / 4,1,2 / 5,1, / 6,0,{none}"), cause="why")
    assert data == EVENTS([4, 5, 6], [1, 1, 0], cause=causes)
    data = read(lines(f"left,right,why / 1,4,2 / 2,5,9 / 6,,{none}"), cause="why", unknown_cause=9)
    assert data == cs.SurvivalData([1, 2, 6], [4, 5, None], cause=causes)


def test_causes_at_inspections(read):
    content = lines("subject,time,result / a,1,0 / a,2, / a,3,2 / a,4,2 / b,5,0")
    with pytest.warns(UserWarning, match="no result is given"):
        data = read(content, cause="result")
    assert data == cs.SurvivalData([1, 5], [3, None], cause=[2, None])
    data = read(lines("time,occurred / 3,2 / 5,0"), cause="occurred")
    assert data == cs.SurvivalData([0, 5], [3, None], cause=[2, None])


def test_a_missing_status_is_not_a_blank_cause(read):
    content = lines("time,why / 4,1 / 5,9 / 6,")
    with pytest.warns(UserWarning, match="Left out 1 row"):
        data = read(content, cause="why", missing={"why": 9}, omit="unobserved")
    assert data == EVENTS([4, 6], [1, 0], cause=[1, None])


SPELLS = {"subject": "id", "entry": "start", "time": "stop"}


def test_spells_with_dates_and_the_subjects_cause_on_each(read):
    content = lines(
        "id,born,start,stop,event,why,dose / 007,2024-01-01,2024-01-01,2024-01-03,0,x,1 / "
        "b,2024-02-01,2024-02-02,2024-02-05,0,,1 / 007,,2024-01-03,2024-01-09,1,x,2"
    )
    data, table = read(
        content, **SPELLS, cause="why", origin="born", unit="days", covariates="dose"
    )
    more = {"entry": [0, 1, 2], "cause": [None, None, "x"], "subject": ["007", "b", "007"]}
    assert data == EVENTS([2, 4, 8], [0, 0, 1], **more)
    assert (data.subject.tolist(), table["dose"].tolist()) == (more["subject"], [1, 1, 2])


def test_spells_whose_starts_are_not_named(read):
    content = lines("id,start,stop,event,x / 1,0,2,0,0 / 1,2,5,1,1")
    with pytest.warns(UserWarning, match="Give subject='id' and entry='start' if"):
        read(content, time="stop", covariates="x")
    data, _ = read(content, **SPELLS, covariates="x")
    assert data == EVENTS([2, 5], [0, 1], entry=[0, 2], subject=[1, 1])


def test_a_subject_is_left_out_with_all_its_spells(read, refusal):
    content = lines("id,start,stop,event / 1,0,2,0 / 1,2,5, / 2,0,3,1")
    with pytest.warns(UserWarning, match=r"Left out 2 rows of 3 .*\(lines 2, 3\)"):
        assert read(content, **SPELLS, omit="unobserved").subject.tolist() == [2]
    content = content.replace("2,5,", "2,2,1")
    assert "line 3: the row has its event no later" in refusal(content, **SPELLS, omit="prevalent")


CAUSE = {"cause": "why"}


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (
            "time,c / 1,3 / 4,3",
            {"cutoff": "c"},
            "line 3: the row lies beyond its cutoff ('4' in column 'time', '3' in column 'c')",
        ),
        ("time / 1 / 4", {"cutoff": 3}, "line 3: the row lies beyond its cutoff"),
        ("time / 1 / 4", {"cutoff": 0}, "line 2: the row has a cutoff that is missing or not"),
        ("time,c / 1,3 / 2,", {"cutoff": "c"}, "line 3: the row has a cutoff that is missing"),
        ("time,cut / 1,3", {"cutoff": "cutt"}, "Did you mean 'cut'?"),
        ("time / 1", {"cutoff": "2024-01-29"}, "the times are not dates"),
        (DATED, {"origin": "onset", "unit": "days", "cutoff": 30}, "the times are dates"),
        (DATED, {"origin": "onset", "unit": "days", "cutoff": "01/02/2024"}, "cutoff='2024-02-01'"),
        ("time,status / 1,1 / 2,0", {"cutoff": 5}, "line 3: '0' in column 'status' is not used"),
        ("time,status,why / 1,1,a / 2,1,", CAUSE, "line 3: '1' in column 'status' is not used"),
        ("time,event,why / 1,1,a / 2,0,b", CAUSE, "line 3: 'b' in column 'why' is a cause, but"),
        ("left,right,why / 1,,0 / 2,2,0", CAUSE, "line 3: '0' in column 'why' stands for no event"),
        ("time,why / 1,1 / 2,2 / 3,3", CAUSE, "line 2: '1' in column 'why' could be a cause or"),
        ("time,why / 1,a / 2, / 3,alive", CAUSE, "line 4: 'alive' in column 'why' could be"),
        ("time,why / 1,a / 2,well / 3,wel", CAUSE | {"censored_values": "well"}, "line 4: 'wel'"),
        ("time,why / 1,a / 2,b", CAUSE | {"censored_values": "c"}, "could be a cause or"),
        ("time,CNSR / 1,0 / 2,1 / 3,2", {"cause": "CNSR"}, "could be a cause or"),
        ("time,why / 1,1 / 2,0 / 3,", CAUSE, "line 4: a blank in column 'why' gives no status"),
        ("time,why / 1,a / 2, / 3,NA", CAUSE, "line 4: 'NA' in column 'why' gives no status"),
        ("time,why / 1,a / 2,", CAUSE | {"cutoff": 5}, "line 3: a blank in column 'why' gives no"),
        ("time,wy / 1,a / 2,", CAUSE, "no column 'why'. Did you mean 'wy'?"),
        ("time,why / 1,Aa / 2, / 3,Aa / 4,aa", CAUSE, "line 5: 'aa' in column 'why' is nearly"),
        ("id,start,stop,event / 1,0,2,0 / 1,1,5,1", SPELLS, "line 3: the row has a spell that"),
        ("id,start,stop,event / 1,0,2,1 / 1,2,5,1", SPELLS, "line 3: the row has a spell after"),
        ("id,start,stop,event / 1,0,2,0 / ,2,5,1", SPELLS, "line 3: a blank in column 'id'"),
        ("id,time,event / 1,2,0 / 1,5,1", {"subject": "id"}, "spells start with entry="),
    ],
)
def test_faults_name_their_lines(refusal, content, options, words):
    assert words in refusal(lines(content), **options)
