"""`where`, endpoints, and ADaM's conventions."""

from math import inf

import pytest

import censoro as cs

ADTTE = """USUBJID,PARAMCD,PARAM,ITTFL,AVAL,CNSR
1,OS,Overall,Y,9,0
1,PFS,Progression,Y,4,0
2,OS,Overall,Y,7,1
2,PFS,Progression,Y,5,0
3,OS,Overall,,6,2
3,PFS,Progression,,6,1
"""
OS, SURVIVAL = {"PARAMCD": "OS"}, cs.SurvivalData([9, 7, 6], [9, inf, inf])
NAMED = {"time": "AVAL", "event": "CNSR", "event_values": 0, "censored_values": [1, 2]}


@pytest.mark.parametrize("options", [{}, {"time": "aval"}, {"event": "cnsr"}, NAMED])
@pytest.mark.parametrize("where", [OS, {"paramcd": ["os"]}, {"PARAM": "Overall"}])
def test_one_endpoint(read, options, where):
    assert read(ADTTE, where=where, **options) == SURVIVAL


def test_every_condition_must_hold(read):
    data, table = read(ADTTE, where=OS | {"ITTFL": "Y", "USUBJID": [2.0, 3]}, covariates="USUBJID")
    assert (data, table["USUBJID"].tolist()) == (SURVIVAL[1:2], [2])
    assert read(ADTTE, where=OS | {"ITTFL": None}) == SURVIVAL[2:]


def test_errors_name_the_lines_of_the_file(read, refusal):
    content = ADTTE.replace("Y,5,0", "Y,-5,0")
    assert read(content, where=OS) == SURVIVAL
    assert "line 5: the row" in refusal(content, where={"PARAMCD": "PFS"})
    assert "line 6: '-1' in column 'CNSR'" in refusal(ADTTE.replace("6,2", "6,-1"), where=OS)


@pytest.mark.parametrize(
    "options", [{}, {"covariates": True}, {"covariates": "USUBJID"}, {"subject": False}]
)
def test_endpoints_are_never_pooled_silently(read, refusal, options):
    assert "where={'PARAMCD': 'OS'}" in refusal(ADTTE, **options)
    with pytest.warns(UserWarning, match="2 endpoints, by column 'PARAMCD', and are pooled"):
        read(ADTTE, **NAMED, **options)


def test_endpoints_that_were_asked_for(read):
    assert len(read(ADTTE, covariates="PARAM")[0]) == 6
    assert len(read(ADTTE, where={"PARAMCD": ["OS", "PFS"]}, subject=False)) == 6
    with pytest.warns(UserWarning, match="where={'Endpoint': 'OS'}"):
        read("Endpoint,time,event\nOS,3,1\nPFS,2,1\n")
    read("endpoint,time,event\n4,3,1\n5,2,1\n")


def test_cnsr_the_wrong_way_round(read):
    with pytest.warns(UserWarning, match="the other way round"):
        read("AVAL,CNSR\n3,0\n4,1\n", event_values=1)
    assert read("AVAL,CNSR\n3,0\n4,1\n", event_values=1, censored_values=0).right[0] == inf


def test_columns_called_time_and_event_come_first(read):
    assert read("time,event,AVAL,CNSR\n3,1,90,0\n").right.tolist() == [3]


def test_cnsr_is_not_overlooked_under_a_cutoff(read):
    with pytest.warns(UserWarning, match="just the end of follow-up"):
        read(ADTTE, where=OS, time="AVAL", cutoff=20)


def test_several_units(read):
    with pytest.warns(UserWarning, match="several units"):
        read("AVAL,AVALU,CNSR\n3,MONTHS,0\n40,DAYS,1\n")


def test_rows_that_may_have_been_wanted(read, refusal):
    content = ADTTE.replace("2,OS", "2,os")
    assert "line 4: 'os' in column 'PARAMCD' is nearly 'OS'" in refusal(content, where=OS)
    assert read(content, where={"PARAMCD": ["OS", "os"]}) == SURVIVAL
    assert len(read(content, where=OS, categorical="PARAMCD")) == 2
    with pytest.warns(UserWarning, match=r"1 row with no value in column 'PARAMCD' \(line 4\)"):
        read(ADTTE.replace("2,OS", "2,"), where=OS)


@pytest.mark.parametrize("slip", ["O S", "**OS**", "<b>OS</b>"])
def test_a_slip_is_not_left_out_silently(read, slip):
    content = ADTTE.replace("2,OS", f"2,{slip}")
    with pytest.warns(UserWarning, match="line 4: .* is left out, but looks like 'OS'"):
        read(content, where=OS)
    assert len(read(content, where=OS, categorical="PARAMCD")) == 2


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"PARAMCD": ["OS", "DFS"]}, "no row has 'DFS' in column 'PARAMCD'. The column holds 'OS'"),
        ({"PARMCD": "OS"}, "Did you mean 'PARAMCD'?"),
        (OS | {"AVAL": 4}, "no row in which 'PARAMCD' is 'OS' and 'AVAL' is '4'"),
    ],
)
def test_conditions_that_no_row_meets(refusal, where, words):
    assert words in refusal(ADTTE, where=where)


@pytest.mark.parametrize("where", ["PARAMCD=OS", {"PARAMCD": []}, {1: "OS"}])
def test_conditions_of_the_wrong_type(read, where):
    with pytest.raises(ValueError, match="where takes"):
        read(ADTTE, where=where)
