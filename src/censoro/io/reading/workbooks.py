"""Excel and OpenDocument workbooks: the cells of each sheet, and the choice of one."""

import io
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from censoro.errors import DataError
from censoro.io.reading import foreign, open_document, sheet_xml
from censoro.io.reading.header import find_header, no_header, positions
from censoro.io.reading.limits import check_size
from censoro.io.reading.options import Options
from censoro.io.reading.table import Table


class Sheet(NamedTuple):
    """A worksheet, whose cells (row, column) from A1 are loaded on demand."""

    name: str
    visible: bool
    load: Callable[[], np.ndarray]


def read_zipped(content: bytes, source: str, options: Options) -> Table:
    """The chosen sheet of an .ods workbook, or of one from Excel 2007 or later."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(source, bytes=sum(member.file_size for member in archive.infolist()))
    members = archive.namelist()
    if "mimetype" in members and archive.read("mimetype").startswith(open_document.MEDIA_TYPE):
        with archive.open("content.xml") as xml:
            sheets = [
                Sheet(
                    name, visible, partial(open_document.grid, cells, f"{source}, sheet {name!r}")
                )
                for name, visible, cells in open_document.sheets(xml)
            ]
        return _choose(sheets, source, options, "an OpenDocument")
    if "xl/workbook.xml" not in members:
        raise foreign.other_archive(archive, source)
    if damaged := archive.testzip():
        raise zipfile.BadZipFile(f"{damaged} fails its checksum")
    book, parts = CalamineWorkbook.from_filelike(io.BytesIO(content)), sheet_xml.parts(archive)

    def load(name: str) -> np.ndarray:
        faults = sheet_xml.scan(archive.read(parts[name]), f"{source}, sheet {name!r}")
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False) if sheet.end else []
        return _grid(rows, faults, sheet.merged_cell_ranges or ())

    sheets = [
        Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, partial(load, sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]
    return _choose(sheets, source, options)


def read_xls(content: bytes, source: str, options: Options) -> Table:
    """The chosen sheet of an older workbook. Unlike calamine, xlrd tells errors from blanks."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
    except xlrd.XLRDError:
        foreign.refuse_office(content, source)
        raise

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def load(sheet: Any) -> np.ndarray:
        merged = [((top, a), (end - 1, b - 1)) for top, end, a, b in sheet.merged_cells]
        return _grid([list(map(value, row)) for row in sheet.get_rows()], {}, merged)

    sheets = [Sheet(one.name, not one.visibility, partial(load, one)) for one in book.sheets()]
    return _choose(sheets, source, options)


def _grid(rows: list[Any], faults: dict[tuple[int, int], str], merged: Iterable[Any]) -> np.ndarray:
    """The cells, with their errors put back and each merged range filled with its value."""
    shape = len(rows), len(rows[0]) if rows else 0
    height, width = map(max, zip(shape, *((i + 1, j + 1) for i, j in faults), strict=True))
    cells = np.full((height, width), "", dtype=object)
    if rows:
        cells[: shape[0], : shape[1]] = np.array(rows, object)
    for place, fault in faults.items():
        cells[place] = fault
    for (top, first), (bottom, last) in merged:
        block = cells[top : bottom + 1, first : last + 1]
        block[:] = block[:1, :1]
    return cells


def _choose(sheets: list[Sheet], source: str, options: Options, kind: str = "an Excel") -> Table:
    names = [sheet.name for sheet in sheets]
    if options.sheet is None:
        sheets = [sheet for sheet in sheets if sheet.visible] or sheets
    elif not (sheets := [sheets[i] for i in positions(names, options.sheet)]):
        raise DataError(f"{source} has no sheet {options.sheet!r}. Its sheets are {names}.")
    tables = {}
    for name, _, load in sheets:
        cells, note = load(), f"Sheet {name!r} of {kind} workbook"
        lines = np.arange(1, len(cells) + 1)
        tables[name] = Table(f"{source}, sheet {name!r}", "row", cells, lines, [note])
    headers = {name: one for name, table in tables.items() if (one := find_header(table, options))}
    forms = options.preferred([form for header in headers.values() for form in header.forms])
    found = [name for name, header in headers.items() if header.forms[0] in forms]
    if not found:
        raise no_header(list(tables.values()), options)
    if len(found) > 1:
        raise DataError(
            f"{source} has the columns on each of the sheets {found}. Choose one, as in "
            f"sheet={found[0]!r}."
        )
    return tables[found[0]]
