"""Text files, as people and their programs save them."""

import gzip
import io
from math import inf

import pandas as pd
import pytest

import censoro as cs
from censoro.io.reading import limits

CLEAN = "left,right,arm\n45,inf,Röntgen\n6.5,10,none\n0,1207.25,Röntgen\n"
DATA = cs.SurvivalData([45, 6.5, 0], [inf, 10, 1207.25])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "utf-16-be")},
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "|", "  ", " , ")},
    **{f"open end {end!r}": CLEAN.replace("inf", end) for end in ("", ".", "NA", "Inf", "∞")},
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1207", "1.207"),
    "narrow space": GERMAN.replace("1207", "1\u202f207"),
    "quoted thousands": CLEAN.replace("1207.25", '"1,207.25"'),
    "declared": "sep=;\n" + GERMAN,
    "title": "The left and right ends, 2024\nSubjects,3\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n6", "\n\n  \n,,\n6") + ",,\n\x1a",
    "header": CLEAN.replace("left,right,arm", " LEFT\xa0,Right ,Arm"),
    "decomposed": CLEAN.replace("ö", "o\u0308", 1),
    "full width": CLEAN.replace("45", "\uff14\uff15").replace("10", "1.0E+01"),
    "fence": f"```csv\n{CLEAN}```\n",
    "row names": '"left" "right" "arm"\n"1" 45 Inf Röntgen\n"2" 6.5 10 none\n"3" 0 1207.25 Röntgen',
}


@pytest.mark.parametrize("name", SAME)
def test_each_form_gives_the_clean_result(read, name):
    data, table = read(SAME[name], covariates="arm")
    assert data == DATA
    assert table["arm"].tolist() == ["Röntgen", "none", "Röntgen"]


REFUSED = [
    ("left,right\n1,2\n\nabout 3,4\n", "line 4: 'about 3' in column 'left' is not a number"),
    ("left,right\n1,12²\n", "'12²' in column 'right' is not a number"),
    ("left,right\n1,#N/A\n", "spreadsheet error. Mend the cell, or give missing='#N/A'"),
    ("time,event\n12+,1\n", "give interval='time'"),
    ("left;right\n1;2\n3;1.234\n", "line 3: '1.234' in column 'right' could have a decimal mark"),
    ('left,right\n1,"1,234"\n', "could have a decimal mark"),
    ('left,right\n1,1.234\n1,"2,5"\n', "line 3: '2,5'"),
    ("left;right\n1,5;2,5\n3.5;4\n", "line 3: '3.5' in column 'left' is not a number with a dec"),
    ("left,right\n1,2\n2,5,10\n", "line 3: '2,5,10' has 3 cells, but the header has 2"),
    ("left,right\n1,2\n3,4\n2,5,\n", "line 4: '2,5,' has 3 cells"),
    ("left,right,age\n1,2,50\n4,63\n", "line 3: '4,63' has 2 cells"),
    ("left,right\n1,2\nSource: registry\n", "skip=3"),
    ("id,left,right\n1,1,2\nSource: registry,,\n", "skip=3"),
    ("id,left,right\n1,1,2\n2,3,5\nTotal,4,7\n", "line 4: 'Total' in column 'id' marks a summary"),
    ("left,right\n1,2\n3,5\n2,4\n6,11\n", "line 5: the time 6 is the sum"),
    ("1,2\nleft,right\n3,4\n", "line 1: this looks like data"),
    ('left,right,note\n1,2,"big\n3,4,\n', "line 2: a cell of"),
    ('left,right,note\n1,2,"big\n3,4,\n5,6,7"\n', "line 2: a cell of"),
    ("left,right,Left \n1,2,3\n".replace("left", "LEFT"), "columns 1 and 3 of the header"),
    ("left,rihgt\n1,2\n", "no column 'right'. Did you mean 'rihgt'?"),
    ("1,2\n3,4\n", "no header"),
    ("left,right,time,event\n1,2,3,1\n", "Give left='left' and right='right', or time="),
    ("interval,status\n1,2\n", "is not an interval"),
    ("left,right\n", "no rows of data"),
    ("", "is empty"),
    ("<html><table>", "holds HTML"),
    (bytes(range(256)), "is not text"),
    (b"PK\x03\x04 cut short", "cannot be read as an Excel workbook"),
    (gzip.compress(CLEAN.encode())[:-9], "cannot be read as gzip"),
    ("left,right,weights\n1,2,0.5\n", "line 2: the row has a fractional weight ('0.5' in column"),
    ("left,right\n20240101,20240301\n", "is a date, but there is no origin"),
]


@pytest.mark.parametrize(("content", "words"), REFUSED, ids=range(len(REFUSED)))
def test_a_fault_is_named(refusal, content, words):
    assert words in refusal(content)


def test_the_datas_own_errors_speak_of_the_files_lines(refusal):
    content = 'Title\n\nIn,Out,Died,note\n1,2,1,"two\nlines"\n\n959,912,1,\n7,6,1,\n'
    assert refusal(content, time="out", event="died", entry="in").endswith(
        "study.csv, line 7: the row leaves before it enters ('959' in column 'In', '912' in column "
        "'Out'). The same goes for line 8. Both times count from the same origin."
    )


def test_options_settle_what_was_refused(read):
    assert read("left;right\n1;1.234\n", decimal=".").right == [1.234]
    assert read("left;right\n1;1.234\n", decimal=",").right == [1234]
    assert read("left,right\n1,1.234\n").right == [1.234]
    assert read("left,right\n1,-999.0\n2,never\n", missing=[-999, "Never"]).right.min() == inf
    assert len(read("left,right\ndays,days\n1,2\nTotal\n", skip=[2, 4])) == 1
    assert read("left:right\n1:2\n", separator=":").right == [2]


def test_a_code_page_matters_only_in_cells_that_are_used(read, refusal):
    content = CLEAN.replace("left", "début").encode("cp1252")
    assert read(content, left="Début") == DATA
    message = refusal(content, left="début", covariates="arm")
    assert "line 2: 'R?ntgen' in column 'arm'" in message
    assert "encoding='cp1252' for 'Röntgen'" in message
    assert read(content, left="début", covariates="arm", encoding="cp1252")[1].arm[0] == "Röntgen"
    assert "line 1: the bytes" in refusal(content, encoding="utf-8")


def test_columns_called_entry_and_weights_are_used(read, refusal):
    content = "time,event,Entry,weights\n5,1,2,3\n"
    assert read(content) == cs.SurvivalData([5], [5], entry=[2], weights=[3])
    assert read(content, entry=False, weights=False) == cs.SurvivalData([5], [5])
    assert "entry=False ignores it" in refusal("time,event,entry\n5,1,17\n")


def test_covariates_have_their_types(read):
    _, table = read(
        "left;right;age;n;arm;id;seen;ok\n1;2;61,5;1;None;007;31.01.2024;TRUE\n"
        "1;2;NA;2;NA;8;;false\n",
        covariates=True,
    )
    expected = {
        "age": [61.5, None],
        "n": [1, 2],
        "arm": pd.Categorical(["None", None]),
        "id": pd.Categorical(["007", "8"]),
        "seen": pd.Series(["2024-01-31", None], dtype="datetime64[us]"),
        "ok": [True, False],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


@pytest.mark.parametrize("labels", [["1", "2", "3a"], ["AA", "Aa", "Aa"], ["a", "b", "total"]])
def test_doubtful_labels_need_the_users_word(read, refusal, labels):
    content = "left,right,kind\n" + "".join(f"1,2,{label}\n" for label in labels)
    assert "categorical='kind'" in refusal(content, covariates="kind")
    assert read(content, covariates="kind", categorical="kind")[1]["kind"].tolist() == labels


def test_open_files_are_read():
    assert cs.read(io.StringIO(CLEAN)) == cs.read(io.BytesIO(CLEAN.encode())) == DATA


@pytest.mark.parametrize(("what", "most"), [("bytes", 200), ("rows", 50), ("cells", 100)])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_past_a_limit_is_refused(refusal, monkeypatch, what, most, pack):
    monkeypatch.setitem(limits.MOST, what, most)
    assert f"limit of {most} {what}" in refusal(pack(b"left,right\n" + b"1,2\n" * 100))


@pytest.mark.parametrize(
    "options",
    [
        {"left": [1, 2]},
        {"left": "a", "time": "b"},
        {"unit": "fortnights"},
        {"encoding": "ansi-ish"},
        {"decimal": ";"},
        {"skip": 99},
        {"sheet": "Data"},
        {"event_values": 2},
        {"categorical": "absent"},
    ],
    ids=str,
)
def test_options_that_cannot_apply_are_refused(read, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}|absent"):
        read(CLEAN, **options)
