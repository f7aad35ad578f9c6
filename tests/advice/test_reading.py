"""The remedy in each message of `cs.read` works, in Python and as the command spells it."""

import codecs
import gzip
import io
import re
import shlex
import warnings
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest

import censoro as cs
from censoro.cli import main
from censoro.io.reading import limits

pytestmark = pytest.mark.usefixtures("as_a_script")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for place, row in rows.items() if isinstance(rows, dict) else enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                sheet.cell(place, column, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def without_references(content):
    """The workbook as some programs write it, with cells that do not say where they are."""
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(name, re.sub(rb'<c r="\w+"', b"<c", source.read(name)))
    return file.getvalue()


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("study.csv", text)
    return file.getvalue()


# In the tables a slash between spaces ends a line of the file.
ENDS, SHEET = "left,right / 1,2", [["left", "right"], [1, 2]]
DATED, VISITS = "origin,time,event / 2024-01-01,", "subject,time,result / a,0,0 / a,4,1"
DAYS, FROM_2024 = {"unit": "days"}, {"origin": "2024-01-01", "unit": "days"}
BY_COLUMN = {"origin": "origin", "unit": "days"}
CODES, ARM = {"event_values": "2", "censored_values": "0"}, {"covariates": "arm"}
WHY = {"cause": "why"}
OMIT_1 = "missing={'event': '1'} and omit='unobserved'", "--missing event=1 and --omit unobserved"
UNOBSERVED = "omit='unobserved'", "--omit unobserved"
PREVALENT = "omit='prevalent'", "--omit prevalent"

# The file, the options, and the options that the message adds in each of the two spellings.
ADD_OPTIONS = [
    (
        "left,right,time,event / 1,2,3,1",
        {},
        "left='left' and right='right'",
        "--left left and --right right",
    ),
    (
        "left,right,time,event / 1,2,3,1",
        {},
        "time='time' and event='event'",
        "--time time and --event event",
    ),
    ("interval,arm / 1,a", {}, "interval='interval'", "--interval interval"),
    ("time,event / 12+,0 / 3,1", {}, "interval='time'", "--interval time"),
    ("interval / 6-10", {}, "closed='right'", "--closed right"),
    ("interval / (1;2] / [6;10]", {}, "closed='both'", "--closed both"),
    (workbook(A=SHEET, B=SHEET), {}, "sheet='A'", "--sheet A"),
    (b"left,right,arm\n1,2,\xf6", ARM, "encoding='cp1252'", "--encoding cp1252"),
    ("left;right / 1;1.234", {}, "decimal=','", "--decimal ,"),
    ("left;right / 1;1.234", {}, "decimal='.'", "--decimal ."),
    ("1,2 / left,right / 3,4", {}, "skip=1", "--skip 1"),
    (f"{ENDS} / Source: registry", {}, "skip=3", "--skip 3"),
    (f"{ENDS} / days,days", {}, "skip=3", "--skip 3"),
    (f"{ENDS} / NA,NA", {}, "skip=3", "--skip 3"),
    (f"{ENDS} / 3,5 / 2,4 / 6,11", {}, "skip=5", "--skip 5"),
    ("id,left,right / 1,1,2 / Total,1,2", {}, "skip=3", "--skip 3"),
    ("id,left,right / 1,1,2 / Total,1,2", {}, "categorical='id'", "--categorical id"),
    ("left,right,arm / 1,2,1 / 1,2,3a", ARM, "categorical='arm'", "--categorical arm"),
    ("left,right,arm / 1,2,RT / 1,2,rt", ARM, "categorical='arm'", "--categorical arm"),
    (f"{VISITS} / A,2,0", {}, "categorical='subject'", "--categorical subject"),
    (f"{ENDS} / 3,never", {}, "missing='never'", "--missing never"),
    (f"{ENDS} / 3,-?-", {}, "missing='-?-'", "--missing='-?-'"),
    (
        f"{ENDS} / 3,n'existe pas",
        {},
        '''missing="n'existe pas"''',
        """--missing 'n'"'"'existe pas'""",
    ),
    (f"{ENDS} / 3,#N/A", {}, "missing='#N/A'", "--missing '#N/A'"),
    (
        "time,event / 1,1 / lost,0",
        {},
        "missing='lost' and omit='unobserved'",
        "--missing lost and --omit unobserved",
    ),
    (
        "time,event / 1,1 / 2,#N/A",
        {},
        "missing={'event': '#N/A'} and omit='unobserved'",
        "--missing 'event=#N/A' and --omit unobserved",
    ),
    ("time,event / 1,0 / 1,2 / 2,1", CODES, *OMIT_1),
    (
        "subject,time,result / a,1,0 / a,2,1 / a,3,2",
        CODES,
        "missing={'result': '1'}",
        "--missing result=1",
    ),
    (
        "time,event / 1,0 / 2,1",
        {"event_values": ["1", "2"]},
        "censored_values='0'",
        "--censored-values 0",
    ),
    (
        "time,event / 1,0 / 2,1",
        {"censored_values": ["0", "2"]},
        "event_values='1'",
        "--event-values 1",
    ),
    (
        "left,right / 2024-01-05,9999-12-31",
        FROM_2024,
        "missing='9999-12-31'",
        "--missing 9999-12-31",
    ),
    ("left,right / 2024-01-05,0", FROM_2024, "missing={'right': '0'}", "--missing right=0"),
    ("left,right / 2024-01-05,never", FROM_2024, "missing='never'", "--missing never"),
    ("left,right / 2 days,3 days / 4 days,never", DAYS, "missing='never'", "--missing never"),
    (f"{DATED}2024-02-01,1", {}, "unit='days'", "--unit days"),
    ("time,event / 3 days,1", {}, "unit='days'", "--unit days"),
    (f"{DATED}01/02/2024,1", DAYS, "day_first=True", "--day-first"),
    (f"{DATED}01/02/2024,1", DAYS, "day_first=False", "--month-first"),
    (
        f"{DATED}45300,1 / 2024-01-01,2024-02-01,1",
        BY_COLUMN,
        "date_format='serial'",
        "--date-format serial",
    ),
    (
        "start,time,event / 45292,45306,1",
        {"origin": "start", "unit": "weeks"},
        "date_format='serial'",
        "--date-format serial",
    ),
    (
        "start,time,event / 240115,240301,1",
        {"origin": "start", **DAYS},
        "date_format='%y%m%d'",
        "--date-format %y%m%d",
    ),
    (
        "time,event / 2024-03-01,1",
        {"origin": "01/02/2024", **DAYS},
        "origin='2024-02-01'",
        "--origin 2024-02-01",
    ),
    (
        "time,event / 2024-03-01,1",
        {"origin": "2020", **DAYS},
        "origin='2020-01-31'",
        "--origin 2020-01-31",
    ),
    ("time,event,entry / 5,1,17", {}, "entry=False", "--no-entry"),
    ("time,event,weights / 5,1,61.5", {}, "weights=False", "--no-weights"),
    ("left,right,count / 1,2,5", {}, "weights='count'", "--weights count"),
    ("left,right,count / 1,2,5", {}, "weights=False", "--no-weights"),
    ("left,right,event / 4,4,0", {}, "event=False", "--no-event"),
    (
        "left,right,event / 0,4,0 / 2,5,1",
        {},
        "entry='left', time='right' and event='event'",
        "--entry left, --time right and --event event",
    ),
    ("left,right,status / 4,4,0 / 5,5,1", {}, "event=False", "--no-event"),
    ("id,arm,left,right / 1,OS,1,2 / 1,PFS,1,2", {}, "covariates='arm'", "--by arm"),
    ("id,left,right / 1,1,2 / 1,1,2", {}, "subject=False", "--no-subject"),
    ("time,event,cutoff / 1,1,5", {}, "cutoff='cutoff'", "--cutoff cutoff"),
    ("time,event,cutoff / 1,1,5", {}, "cutoff=False", "--no-cutoff"),
    ("time,cutoff / 1,5", {}, "cutoff='cutoff'", "--cutoff cutoff"),
    ("time,status / 1,a / 2,b", {"cutoff": "5"}, "event=False", "--no-event"),
    ("time / 1", {"cutoff": "2024-01-01"}, "cutoff=30", "--cutoff 30"),
    (
        "origin,time / 45352,45370",
        BY_COLUMN | {"cutoff": "2024-04-15"},
        "date_format='serial'",
        "--date-format serial",
    ),
    ("time,cause / 1,a / 2,", {}, "cause='cause'", "--cause cause"),
    ("time,event / 1,0 / 1,1 / 2,2", {}, "cause='event'", "--cause event"),
    ("time,event,cause / 1,1,a / 2,1,b", {}, "cause='cause'", "--cause cause"),
    ("time,event,cause / 1,1,a / 2,1,b", {}, "cause=False", "--no-cause"),
    ("left,right,status / 1,2,1 / 1,2,2 / 3,,0", {}, "cause='status'", "--cause status"),
    ("left,right,status / 1,2,1 / 1,2,2 / 3,,0", {}, "cause=False", "--no-cause"),
    ("id,entry,time,event / 1,0,2,0 / 1,2,5,1", {}, "subject='id'", "--subject id"),
    ("id,entry,time,event / 1,0,2,0 / 1,2,5,1", {}, "subject=False", "--no-subject"),
    ("time,status,why / 1,1,a / 2,1,", WHY, "event='status'", "--event status"),
    ("time,why / 1,a / 2, / 3,unk", WHY, "unknown_cause='unk'", "--unknown-cause unk"),
    ("time,why / 1,a / 2, / 3,unk", WHY, "categorical='why'", "--categorical why"),
    ("time,why / 1,1 / 2,0 / 3,2 / 4,2a", WHY, "categorical='why'", "--categorical why"),
    ("time,why / 1,1 / 2,0 / 3,2 / 4,x", WHY, "unknown_cause='x'", "--unknown-cause x"),
    ("left,right,why / 1,2,1 / 2,2,0", WHY, "categorical='why'", "--categorical why"),
    ("time,event,why / 1,1,a / 2,0,0 / 3,1,0", WHY, "unknown_cause='0'", "--unknown-cause 0"),
    ("time,event,why / 1,1,a / 2,0,b", WHY, "missing={'why': 'b'}", "--missing why=b"),
    (f"{VISITS} / a,6,0", {}, "reversals='ignore'", "--reversals ignore"),
    (f"{VISITS} / b,,", {}, *UNOBSERVED),
    (f"{ENDS} / NA,NA", {}, *UNOBSERVED),
    ("time,event / 1,1 / 2,", {}, *UNOBSERVED),
    ("time,event / 1,1 / ,0", {}, *UNOBSERVED),
    (f"{DATED}2024-02-01,1 / ,2024-02-01,1", DAYS, *UNOBSERVED),
    (f"{VISITS} / b,0,1", {}, *PREVALENT),
    (f"{VISITS} / b,-3,1", {}, *PREVALENT),
    ("left,right,entry / 1,2,0 / ,3,3", {}, *PREVALENT),
]

# The file, the options, words of the message, and the options that do as they say.
CHANGE_OPTIONS = [
    ("time,event / 1,1 / 2,0", {"cutoff": "5"}, "is just the end of follow-up, leave out", {}),
    ("time,why / 1,a / 2,b", WHY, "all that mean censoring", WHY | {"censored_values": "b"}),
    ("time,why / 1,a / 2,b", WHY, "or all the causes", WHY | {"event_values": ["a", "b"]}),
    ("time,why / 1,1 / 2,0 / 3,", WHY, "add '' to", WHY | {"censored_values": ["0", ""]}),
    ("time,why / 1,1 / 2,0 / 3,NA", WHY, "of an unknown cause", WHY | {"unknown_cause": "NA"}),
    (
        "id,start,time,event / 1,0,2,0 / 1,2,5,1",
        {},
        "spells of one follow-up, give",
        {"subject": "id", "entry": "start"},
    ),
    (
        "id,time,event / 1,2,0 / 1,5,1",
        {"subject": "id"},
        "If the rows are visits",
        {"subject": "id", "result": "event"},
    ),
    (
        "time,event / 1,0 / 1,2 / 2,1",
        CODES | {"missing": "1"},
        "Take the plain code out",
        CODES | {"missing": "event=1", "omit": "unobserved"},
    ),
    ("a,b / 1,2", {}, "Name the columns with", {"left": "a", "right": "b"}),
    (ENDS, {"left": "left", "time": "right"}, "Name the columns with", {"left": "left"}),
    ("left,rihgt / 1,2", {}, "Did you mean 'rihgt'?", {"right": "rihgt"}),
    ("left,right,arms / 1,2,a", ARM, "Did you mean 'arms'?", {"covariates": "arms"}),
    (ENDS, {"sheet": "A"}, "Leave out", {}),
    (workbook(A=SHEET), {"sheet": "B"}, "Its sheets are ['Sheet', 'A']", {"sheet": "A"}),
    (ENDS, {"encoding": "ansi-ish"}, "such as 'cp1252'", {"encoding": "cp1252"}),
    (b"left,right,\xf6\n1,2,3", {"encoding": "utf-8"}, "Give another", {"encoding": "cp1252"}),
    ("left\tright / 1\t2", {"separator": "tabs"}, "'tab' or 'space'", {"separator": "tab"}),
    (ENDS, {"unit": "days"}, "Leave out", {}),
    (
        "start,time,event / 45292,45306,1",
        DAYS,
        "and an",
        {"origin": "start", "date_format": "serial", **DAYS},
    ),
    (
        "start,time,event / 240115,240301,1",
        {"origin": "start", **DAYS},
        "leave out",
        {"origin": "start"},
    ),
    (
        "start,time,event / 2024-01-01,2024-02-01,1",
        {},
        "Name the column that times count from",
        {"origin": "start", **DAYS},
    ),
    (f"{DATED}12,1", BY_COLUMN, "from the origin need no", {}),
    (f"{DATED}12 days,1", BY_COLUMN, "from the origin need no", DAYS),
    (f"{DATED}2024-045,1", BY_COLUMN, "give a pattern", {"date_format": "%Y-%j", **DAYS}),
    (f"{DATED}24/02/03,1", DAYS, "If the year does", {"date_format": "%y/%m/%d", **DAYS}),
    (
        f"{DATED}01/02/2024,1",
        {"date_format": "dd/mm/yyyy"},
        "like '%d/%m/%Y'",
        {"date_format": "%d/%m/%Y", **DAYS},
    ),
    ("time,event / 1,dead / 2,alive", {}, "Say which mean an event", {"event_values": "dead"}),
    (
        "time,event / 1,0 / 1,1 / 2,2",
        {},
        "and which mean none",
        {"event_values": "2", "censored_values": ["0", "1"]},
    ),
    (
        "time,survived / 1,0 / 2,1",
        {"event": "survived"},
        "Say which mean an event",
        {"event": "survived", "event_values": "0"},
    ),
    (
        "time,event / 1,0 / 1,2 / 2,1",
        CODES,
        "List each under one",
        CODES | {"event_values": ["1", "2"]},
    ),
    (
        "time,event / 1,Dead / 2,Alive",
        {"event_values": "death"},
        "Did you mean 'Dead'?",
        {"event_values": "Dead"},
    ),
]

# The file, the options, words of the message, and the file once that is done.
CHANGE_THE_FILE = [
    ("", {}, "Export or save it again", ENDS),
    ("left,right", {}, "Export it again", ENDS),
    (workbook(), {}, "Export or save it again", workbook(A=SHEET)),
    (
        without_references(workbook(A=[*SHEET, [1, "#REF!"]])),
        {},
        "save it again",
        workbook(A=SHEET),
    ),
    ('left,right,x / 1,2,"a / 3,4,b"', {}, "or remove it", "left,right,x / 1,2,a / 3,4,b"),
    ("left,right,weights / 1,2,0", {}, "a positive weight", "left,right,weights / 1,2,1"),
    ("<html><table>", {}, "Save it as CSV", ENDS),
    (bytes(range(256)), {}, "Export it as CSV UTF-8", ENDS),
    (zipped("left,right\n1,2"), {}, "Unpack it", ENDS),
    (
        gzip.compress(b"left,right\n1,2")[:-9],
        {},
        "Save it again",
        gzip.compress(b"left,right\n1,2"),
    ),
    (codecs.BOM_UTF16_LE + b"l\0e", {}, ". Save the file again as CSV UTF-8", ENDS),
    (b"left,right,arm\n1,2,\xf6", ARM, "Save the file as CSV UTF-8", "left,right,arm / 1,2,ö"),
    (workbook(A=[*SHEET, [1, "=1+1"]]), {}, "save it again", workbook(A=[*SHEET, [1, 2]])),
    (
        workbook(A={1: SHEET[0], 2: SHEET[1], 10**6: [*[None] * 99, "x"]}),
        {},
        "Clear any stray cells",
        workbook(A=SHEET),
    ),
    ("left,right,left / 1,2,3", {}, "Rename one", "left,right,other / 1,2,3"),
    ("3,4 / left,right / 1,2", {}, "Move the header to the top", f"{ENDS} / 3,4"),
    (
        'left,right,note / 1,2,"big / 3,4,',
        {},
        "Close its quotation mark",
        'left,right,note / 1,2,"big" / 3,4,',
    ),
    (f"{ENDS} / 2,5,10", {}, "Put quotes around a cell", f'{ENDS} / "2,5",10'),
    (f"{ENDS} / 3", {}, "Give every column a cell", f"{ENDS} / 3,"),
    (f"{ENDS} / 3,5 / 2,4 / 6,11", {}, "move it up", f"{ENDS} / 6,11 / 3,5 / 2,4"),
    ("left;right / 1,5;2,5 / 3.5;4", {}, "with the same mark", "left;right / 1,5;2,5 / 3,5;4"),
    (f"{ENDS} / about 3,4", {}, "Correct it", f"{ENDS} / 3,4"),
    ("left,right,weights / 1,2,#REF!", {}, "Mend the cell.", "left,right,weights / 1,2,3"),
    (
        "left,right,arm / 1,2,RT / 1,2,rt",
        ARM,
        "Spell them alike",
        "left,right,arm / 1,2,RT / 1,2,RT",
    ),
    ("interval / (6,5,10]", {}, "as (6,5; 10]", "interval / (6,5; 10]"),
    (
        "time,event / 3 days,1 / 4 days,1 / 5,1",
        DAYS,
        "Write it as '3 days'",
        "time,event / 3 days,1 / 5 days,1",
    ),
    (f"{DATED}5 marca 2024x,1", BY_COLUMN, "Write it as 2024-01-31", f"{DATED}2024-03-05,1"),
    (
        f"{DATED}5 lutego 2024,1",
        BY_COLUMN,
        "read only in English, German",
        f"{DATED}5 Februar 2024,1",
    ),
    (
        f"{DATED}13/02/2024,1 / 2024-01-01,02/13/2024,1",
        DAYS,
        "in one order",
        f"{DATED}13/02/2024,1",
    ),
    (f"{DATED}2024-02-01T00:00Z,1", DAYS, "a zone, or none", f"{DATED}2024-02-01T00:00,1"),
    (
        "origin,time,event / 1/31/68,1/31/24,1",
        DAYS,
        "with four digits",
        "origin,time,event / 1/31/1968,1/31/2024,1",
    ),
    (
        workbook(A=[["time", "event"], [date(2024, 3, 2), 1], ["25/02/2024", 1]]),
        FROM_2024,
        "again as 2024-01-31",
        workbook(A=[["time", "event"], ["2024-02-03", 1], ["2024-02-25", 1]]),
    ),
    ("time,event / 1,1 / 2,", {}, "Fill it in", "time,event / 1,1 / 2,0"),
    ("left,right,event / 4,4,0", {}, "has a blank right end", "left,right,event / 4,,0"),
    ("interval,event / 3+,0 / 4,0", {}, "written as 12+", "interval,event / 3+,0 / 4+,0"),
    ("id,left,right / 1,1,2 / 1,1,2", {}, "Keep one row for each subject", "id,left,right / 1,1,2"),
    (f"{VISITS} / ,5,0", {}, "Name the subject on every row", f"{VISITS} / b,5,0"),
    (f"{VISITS} / b,,0", {}, "with a result needs one", f"{VISITS} / b,5,0"),
    (f"{VISITS} / b,5,", {}, "Fill one in", f"{VISITS} / b,5,0"),
    (f"{VISITS} / a,6,0", {}, "Correct one of them", f"{VISITS} / a,6,1"),
    (
        "subject,time,result,arm / a,1,0,x / a,2,1,y",
        ARM,
        "one value",
        "subject,time,result,arm / a,1,0,x / a,2,1,x",
    ),
]

# These tell what was done as asked, and are no complaint.
REPORTS = "Left out", "no result is given"


def write(content):
    text = isinstance(content, str)
    Path("d").write_bytes(content.replace(" / ", "\n").encode() if text else content)


def in_python(options):
    """The complaints of `cs.read`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cs.read("d", **options)
        except ValueError as error:
            return str(error)
    return complaints(str(warning.message) for warning in caught)


def complaints(messages):
    return "".join(text for text in messages if not any(report in text for report in REPORTS))


@pytest.fixture
def in_the_command(capsys):
    """The complaints of `censoro check`, given the keywords of `cs.read` and further flags."""

    def check(options, flags=""):
        words = ["check", "d"]
        for name, value in options.items():
            flag = "by" if name == "covariates" else name.replace("_", "-")
            words += [f"--{flag}", *([value] if isinstance(value, str) else value)]
        code = main([*words, *shlex.split(flags)])
        said = complaints(capsys.readouterr().err.splitlines())
        assert code == (2 if "censoro: error" in said else 0)
        return said

    return check


def numbered(cases):
    return {"argvalues": cases, "ids": [f"{i} {case[2]}" for i, case in enumerate(cases)]}


@pytest.mark.parametrize(("content", "options", "keywords", "flags"), **numbered(ADD_OPTIONS))
def test_adding_options(in_the_command, content, options, keywords, flags):
    write(content)
    assert keywords in in_python(options)
    assert in_python(options | eval(f"dict({keywords.replace(' and ', ', ')})")) == ""
    assert flags in in_the_command(options)
    assert in_the_command(options, flags.replace(" and ", " ").replace(", --", " --")) == ""


@pytest.mark.parametrize(("content", "options", "words", "changed"), **numbered(CHANGE_OPTIONS))
def test_changing_options(in_the_command, content, options, words, changed):
    write(content)
    for run in (in_python, in_the_command):
        assert words in run(options)
        assert run(changed) == ""


@pytest.mark.parametrize(("content", "options", "words", "mended"), **numbered(CHANGE_THE_FILE))
def test_changing_the_file(in_the_command, content, options, words, mended):
    for run in (in_python, in_the_command):
        write(content)
        assert words in run(options)
        write(mended)
        assert run(options) == ""


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("left,right,weights / 1,2,#N/A", {}, "missing="),
        ("left,right,entry / 1,2,unknown", {}, "missing="),
        (f"{ENDS} / 3,>4", {}, "interval="),
        (f"{DATED}12,1", BY_COLUMN, "serial"),
    ],
)
def test_a_remedy_that_would_not_work_is_not_offered(content, options, words):
    write(content)
    assert (message := in_python(options))
    assert words not in message


def test_all_columns_as_covariates():
    write(b"left,right,age,note,r\xf6d\n1,2,50,#REF!,1")
    assert "encoding='cp1252'" in in_python({"covariates": True})
    assert "name only the covariates" in in_python({"covariates": True, "encoding": "cp1252"})
    assert in_python({"covariates": "age"}) == ""


def test_data_that_read_does_not_take(monkeypatch):
    columns = {"left": [1] * 9, "right": [2] * 9}
    with pytest.raises(cs.DataError, match=r"use cs\.SurvivalData"):
        cs.read(columns)
    monkeypatch.setitem(limits.MOST, "rows", 5)
    write("left,right" + " / 1,2" * 9)
    assert "Remove what you do not need, or load it yourself" in in_python({})
    assert len(cs.SurvivalData(**columns)) == 9
    write(ENDS)
    assert in_python({}) == ""
