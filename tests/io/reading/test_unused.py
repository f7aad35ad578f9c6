"""Columns that were not asked for, but show that the rows were misread."""

import pytest

import censoro as cs


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("left,right,event\n1,2,1\n4,4,0\n", "line 3: '0' in column 'event' contradicts the ends"),
        ("left,right,Event\n1,2,yes\n4,,yes\n", "line 3: 'yes' in column 'Event' contradicts"),
        ("left,right,occurred\n0,5,1\n2,6,1\n2,7,0\n", "line 4: '0' in column 'occurred'"),
        ("interval,event\n3+,0\n4,0\n5+,\n", "line 3: '0' in column 'event'"),
    ],
)
def test_a_status_that_contradicts_the_ends(read, refusal, content, words):
    assert words in refusal(content)
    assert read(content, event=False) == read(content.replace("\n", "x\n", 1))


@pytest.mark.parametrize(
    ("name", "yes", "no"), [("status", 1, 0), ("CNSR", 0, 1), ("event", "dead", "alive")]
)
def test_other_codes_raise_a_doubt(read, name, yes, no):
    content = f"left,right,{name}\n3,3,{yes}\n5,5,{yes}\n4,4,{no}\n"
    with pytest.warns(UserWarning, match=f"line 4: '{no}' in column '{name}' is not used"):
        read(content)
    read(content, covariates=name)


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("event", "1 1 1 1 0"),
        ("event", "1 1 0 0 0"),  # lifelines
        ("event", "1 1 2 3 0"),  # R
        ("event", "1 NA 1 1 0"),
        ("cens", "0 0 -1 2 1"),  # brms
        ("censored", "no no yes yes yes"),
        ("status", "death death death death alive"),
    ],
)
def test_a_status_that_agrees_with_the_ends(read, name, codes):
    rows = zip(["3,3", "4,4", "0,2", "1,5", "6,"], codes.split(), strict=True)
    assert len(read(f"left,right,{name}\n" + "\n".join(map(",".join, rows)))) == 5


def test_a_status_beside_a_time_is_that_times(read):
    assert read("left,right,time,event\n1,2,9,0\n3,4,9,1\n", left="left").right.tolist() == [2, 4]


@pytest.mark.parametrize(
    "name", ["count", "Freq", "_FREQ_", "N", "n_patients", "Number of subjects", "weight"]
)
def test_frequencies_left_unused(read, name):
    content = f"left,right,{name}\n1,2,12\n2,3,5\n"
    for covariates in (None, True):
        with pytest.warns(UserWarning, match=f"Give weights='{name}'"):
            read(content, covariates=covariates)
    assert read(content, weights=name).weights.tolist() == [12, 5]
    assert read(content, weights=False) == read(content, covariates=name)[0]


@pytest.mark.parametrize(
    "column",
    ["count 1 1", "count 0.5 2", "count few many", "n 1 2", "weight 61 80", "cd4_count 3 9"],
)
def test_columns_that_are_not_frequencies(read, column):
    read("left,right,{}\n1,2,{}\n2,3,{}\n".format(*column.split()))


ENDPOINTS = "{},note,outcome,time,event\n1,a,OS,9,0\n1,b,PFS,4,1\n2,c,OS,7,1\n2,d,PFS,7,1\n"


@pytest.mark.parametrize("name", ["USUBJID", "id", "PatientID", "subject", "subj_no"])
def test_one_subject_on_several_rows(read, name):
    content = ENDPOINTS.format(name)
    words = f"2 subjects, such as '1' in column '{name}' on lines 2, 3.*covariates='outcome'"
    with pytest.warns(UserWarning, match=words):
        pooled = read(content)
    assert read(content, subject=False) == pooled
    assert read(content, covariates="outcome")[0] == read(content, covariates=name)[0] == pooled


def test_a_row_number_does_not_hide_the_subject(read):
    with pytest.warns(UserWarning, match="'7' in column 'patient'"):
        read("id,patient,arm,left,right\n1,7,a,1,2\n2,7,a,1,2\n", covariates="arm")


def test_spells_of_one_subject_must_not_overlap(read):
    spells = "id,entry,time,event\n1,4,9,1\n1,0,4,{}\n,0,3,1\n,0,5,0\n"
    with pytest.warns(UserWarning, match=r"several spells of follow-up \(lines 2, 3\)"):
        data = read(spells.format(0))
    assert data == cs.SurvivalData([9, 4, 3, 5], [9, None, 3, None], entry=[4, 0, 0, 0])
    for content in (spells.format(1), spells.format(0).replace("1,4,9", "1,2,9")):
        with pytest.warns(UserWarning, match="1 subject, such as"):
            read(content)
