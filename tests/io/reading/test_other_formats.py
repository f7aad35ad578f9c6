"""OpenDocument spreadsheets, and the formats that are refused by name."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile
from math import inf

import pytest

import censoro as cs

SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "style", "table", "text")
)
HIDDEN = '<style:style style:name="h"><style:table-properties table:display="false"/></style:style>'


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def cell(text="", more=""):
    return f"<table:table-cell {more}>{f'<text:p>{text}</text:p>' * bool(text)}</table:table-cell>"


def typed(value, kind="float", more=""):
    name = "value" if kind == "float" else f"{kind}-value"
    return cell("rounded", f'office:value-type="{kind}" office:{name}="{value}" {more}')


def row(*cells, times=1):
    body = "".join(cells) + cell(more='table:number-columns-repeated="16000"')
    return f'<table:table-row table:number-rows-repeated="{times}">{body}</table:table-row>'


def sheet(*rows, name="Data", style=""):
    body = row(cell("left"), cell("right")) + "".join(rows) + row(times=1_000_000)
    return f'<table:table table:name="{name}" table:style-name="{style}">{body}</table:table>'


def ods(*sheets):
    xml = f"<office:document-content {SPACES}>{HIDDEN}{''.join(sheets)}</office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": xml})


def test_repeated_and_merged_cells(read):
    rows = (
        row(typed(1.25), cell(), times=2),
        row(typed(3, more='table:number-columns-repeated="2"')),
        row(typed(4), typed(9, more='table:number-rows-spanned="2"')),
        row(typed(5), "<table:covered-table-cell/>"),
    )
    assert read(ods(sheet(*rows))) == cs.SurvivalData([1.25, 1.25, 3, 4, 5], [inf, inf, 3, 9, 9])


def test_dates_and_durations(read):
    dates = ods(sheet(row(typed("2024-01-03", "date"), typed("2024-01-04T12:00:00", "date"))))
    spans = ods(sheet(row(typed("PT48H00M00S", "time"), typed("P3DT12H", "time"))))
    expected = cs.SurvivalData([2], [3.5])
    assert read(dates, origin="2024-01-01", unit="days") == read(spans, unit="days") == expected


def test_the_choice_of_a_sheet(read, refusal):
    first, second = row(typed(1), typed(2)), row(typed(3), typed(4))
    assert read(ods(sheet(first, name="Old", style="h"), sheet(second))).left.tolist() == [3]
    both = ods(sheet(first, name="Old"), sheet(second))
    assert "sheet='Old'" in refusal(both)
    assert read(both, sheet="old").left.tolist() == [1]


@pytest.mark.parametrize(
    ("faulty", "words"),
    [
        (cell("#N/A", 'office:value-type="string" office:string-value=""'), "spreadsheet error"),
        (cell("Err:502", 'office:value-type="float" office:value="0"'), "spreadsheet error"),
        (cell(more='table:formula="of:=1+1"'), "without its result"),
    ],
)
def test_a_failed_formula_is_not_an_open_end(refusal, faulty, words):
    message = refusal(ods(sheet(row(times=3), row(typed(1), faulty))))
    assert "sheet 'Data', row 5" in message
    assert words in message


def test_a_sheet_that_is_too_large(refusal):
    assert "too large" in refusal(ods(sheet(row(typed(1), typed(2), times=10**9))))


FOREIGN = {
    "SAS CPORT": b"**COMPRESSED** **COMPRESSED**",
    "SAS catalog": bytes(12) + b"\xc2\xea\x81\x63",
    "R object": gzip.compress(b"X\n\0\0\0\3\0\4"),
    "R workspace": gzip.compress(b"RDX3\nX\n"),
    "Feather": b"ARROW1\0\0\xff",
    "HDF5": b"\x89HDF\r\n\x1a\n",
    "SQLite": b"SQLite format 3\0",
    "pickle": pickle.dumps({"left": [1.0]}),
    "bzip2": bz2.compress(b"left,right"),
    "xz": lzma.compress(b"left,right", preset=0),
    "PDF document": b"%PDF-1.7",
    "PNG": b"\x89PNG\r\n\x1a\n",
    ".xlsb": zipped({"xl/workbook.bin": ""}),
    "Word": zipped({"word/document.xml": ""}),
    "not a spreadsheet": zipped({"mimetype": "text", "content.xml": ""}),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_another_format_is_named(refusal, name):
    assert name in refusal(FOREIGN[name])
