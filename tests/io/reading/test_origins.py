"""Files of censored origins."""

from math import inf

import pytest

import censoro as cs

HEADER = "origin_left,origin_right,end_left,end_right"
CASES = """id,first,last,onset,ill
a,2024-03-01,2024-03-03,2024-03-08,1
b,2024-03-04,2024-03-04,2024-03-04,1
c,,2024-03-05,2024-03-10,1
"""
NAMES = {"origin_left": "first", "origin_right": "last", "end": "onset"}
DATES = NAMES | {"unit": "days", "calendar_start": "2024-03-01", "closed": "both"}


@pytest.mark.parametrize("options", [{}, {"lattice": 1, "closed": "both"}, {"cutoff": 30}])
def test_numbers_are_read_as_the_class_takes_them(read, options):
    expected = cs.CensoredOriginData([None, 2], [3, 4], [7, 9], [7, 12], weights=[2, 1], **options)
    assert read(f"{HEADER},weights\n,3,7,7,2\n2,4,9,12,1\n", **options) == expected


@pytest.mark.parametrize("options", [{}, {"lattice": 1, "closed": "both"}])
def test_an_end_with_a_status(read, options):
    content = "origin_left,origin_right,end,event\n1980,1982,1987,1\n1981,1984,1989,0\n"
    expected = cs.CensoredOriginData.from_events([2, 3], [4, 6], [9, 11], [1, 0], **options)
    assert read(content, calendar_start=1978, **options) == expected


def test_a_date_is_a_whole_day(read):
    data, table = read(CASES, **DATES, cutoff="2024-03-10", covariates="id")
    assert data == cs.CensoredOriginData([0, 3, 0], [3, 4, 5], [7, 3, 9], [8, 4, 10], cutoff=10)
    assert table["id"].tolist() == ["a", "b", "c"]
    assert read(CASES, **DATES | {"closed": "right"}).origin_left.tolist() == [1, 3, 0]
    assert read(CASES, **DATES | {"unit": "hours"}).end_right.tolist() == [192, 96, 240]
    censored = read(CASES.replace("10,1", "10,0"), **DATES, event="ill")
    assert (censored.end_left[2], censored.end_right[2]) == (10, inf)


def test_dates_on_a_lattice_are_day_numbers(read):
    content = f"{HEADER}\n2024-03-01,2024-03-03,2024-03-06,2024-03-08\n"
    for closed in ("both", "right"):
        options = {"closed": closed, "lattice": 1}
        data = read(content, unit="days", calendar_start="2024-03-01", **options)
        assert data == cs.CensoredOriginData([1], [3], [6], [8], **options)


def test_a_time_of_day_is_an_instant(read):
    content = "first,last,onset\n2024-03-01,2024-03-02,2024-03-04 12:00\n"
    assert read(content, **DATES) == cs.CensoredOriginData([0], [2], [3.5], [3.5])
    with pytest.warns(UserWarning, match="the others are read as midnight"):
        read(CASES.replace("2024-03-04,1", "2024-03-04 18:00,1"), **DATES)
    hours = "first,last,onset\n2024-03-01 02:00,2024-03-01 05:00,2024-03-01 09:00\n"
    expected = cs.CensoredOriginData([2], [5], [9], [9], lattice=1, closed="both")
    assert read(hours, **DATES | {"unit": "hours"}, lattice=1) == expected


def test_day_numbers_of_a_spreadsheet(read, refusal):
    content = "first,last,onset\n45352,45354,45359\n"
    assert "date_format='serial'" in refusal(content, **DATES)
    assert read(content, **DATES, date_format="serial") == read(CASES, **DATES)[:1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"calendar_start": None}, "calendar_start='2024-03-01'"),
        ({"calendar_start": "2024-03-02"}, "line 2: '2024-03-01' in column 'first' is before"),
        ({"calendar_start": 0}, "must be written as they are"),
        ({"closed": None}, "closed='both'"),
        ({"unit": None}, "needs a unit"),
        ({"cutoff": "2024-03-09"}, "line 4: the row lies beyond its cutoff ("),
        ({"lattice": 1}, "line 3: the row has an end no later than its origin"),
        ({"origin": "2024-03-01"}, "calendar_start="),
        ({"cause": "ill"}, "does not go with cause="),
        ({"entry": "first"}, "does not allow for late entry"),
        ({"subject": "id"}, "do not go together"),
        ({"end": None}, "with end= and any event="),
        ({"event_values": 1}, "need a column of statuses"),
    ],
)
def test_refusals(refusal, change, words):
    assert words in refusal(CASES, **DATES | change)


def test_other_forms_are_as_they_were(read, refusal):
    assert "Only a censored origin takes lattice=" in refusal("left,right\n1,2\n", lattice=1)
    assert read(f"left,right,{HEADER}\n1,2,0,1,2,3\n") == cs.SurvivalData([1], [2])


def test_a_missing_end(read, refusal):
    content = CASES.replace("2024-03-08", "")
    assert "line 2: a blank in column 'onset' gives the event no time" in refusal(content, **DATES)
    with pytest.warns(UserWarning, match="Left out 1 row of 3"):
        _, table = read(content, **DATES, omit="unobserved", covariates="id")
    assert table["id"].tolist() == ["b", "c"]


def test_unused_columns(read, refusal):
    assert "event='status'" in refusal("origin_left,origin_right,end,status\n0,1,3,1\n0,1,4,0\n")
    for name, words in ("cutoff", "like cutoffs"), ("count", "frequencies"), ("id", "several rows"):
        with pytest.warns(UserWarning, match=words):
            read(f"{HEADER},{name}\n0,1,3,4,9\n0,2,3,5,9\n")
    with pytest.warns(UserWarning, match="just the end of follow-up"):
        read(f"{HEADER}\n0,1,3,\n", cutoff=9)
