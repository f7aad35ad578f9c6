"""Text with separators: split it into cells, and refuse lines that do not match the header."""

import csv
import itertools
import re

import numpy as np

from censoro.errors import DataError
from censoro.io.reading.decoding import decode
from censoro.io.reading.header import DEPTH, blank_rows, find_header, no_header
from censoro.io.reading.limits import check_size
from censoro.io.reading.options import Options
from censoro.io.reading.table import Table

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
# The separator of a file with one column, whose cells may hold commas.
_NONE = "\x1f"
# A line after the last. It comes out as a row of its own unless a quote is still open.
_END = "\x1e"
_DECLARATION = re.compile(r'"?sep=(.)', re.IGNORECASE)
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)


def read_text(content: bytes, source: str, options: Options) -> Table:
    """The cells, split by the separator under which a line has the columns' names."""
    text, encoding = decode(content, options.encoding, source)
    text = text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_size(source, rows=text.count("\n") - 1)
    lines = (_FENCE.sub("", text) if "```" in text else text).split("\n")
    declared = _DECLARATION.match(lines[0])
    given = options.separator or (declared[1] if declared and declared[1] != '"' else None)
    separator = _separator(lines[:DEPTH], given, source, options)
    if separator != " ":
        check_size(source, cells=text.count(separator) + len(lines))
    table = _split(lines, separator, source, whole=True)
    split = f", separated by {_SEPARATORS.get(separator, repr(separator))}" * (separator != _NONE)
    table.notes.append(f"Text in {encoding}{split}")
    return table


def _separator(head: list[str], given: str | None, source: str, options: Options) -> str:
    tried = []
    for separator in given or _SEPARATORS:
        table = _split(head, separator, source, whole=False)
        tried.append(table)
        if (header := find_header(table, options)) and table.widths is not None:
            width, *below = table.widths[header.row : header.row + 3]
            # The words of a title are separated by spaces too.
            if separator != " " or given or not below or max(below) >= width:
                return separator if width > 1 else _NONE
    if "\0" in "".join(head):
        raise DataError(
            f"{source} is not text, nor in any format that censoro knows. Export it as CSV UTF-8."
        )
    _split(head, given or ",", source, whole=len(head) < DEPTH)  # an open quote hides a header
    raise no_header(tried, options)


def _split(lines: list[str], separator: str, source: str, *, whole: bool) -> Table:
    ended = itertools.chain((line + "\n" for line in lines), [_END])
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    flat: list[str] = []
    counts, ends = [], [0]
    try:
        for row in reader:
            flat += row
            counts.append(len(row))
            ends.append(reader.line_num)
        unclosed = None if row == [_END] else ends[-2] + 1
    except csv.Error:  # a cell longer than the module allows
        unclosed = ends[-1] + 1
        counts.append(0)
        ends.append(unclosed)
    if unclosed and whole:
        raise _open_quote(source, unclosed, lines)
    widths, starts = np.array(counts[:-1], np.intp), np.array(ends[:-1], np.intp) + 1
    width = int(widths.max(initial=1))
    check_size(source, cells=len(widths) * width)
    for record in np.flatnonzero(np.diff(starts) > 1) if whole else ():
        # Two stray quotes make one cell of all the rows between them.
        spanned = lines[starts[record] - 1 : starts[record + 1] - 1]
        if all(_is_row(line, separator, widths[record]) for line in spanned if line):
            raise _open_quote(source, starts[record], lines)
    cells = np.full((len(widths), width), "", object)
    cells[np.arange(width) < widths[:, None]] = np.array(flat[: widths.sum()], object)
    return Table(source, "line", cells, starts[:-1], [], separator, widths)


def _is_row(line: str, separator: str, width: int) -> bool:
    return line.count(separator) >= width - 1 and any(map(str.isdigit, line))


def _open_quote(source: str, line: int, lines: list[str]) -> DataError:
    return DataError(
        f"{source}, line {line}: a cell of {lines[line - 1][:60]!a} does not end where it should, "
        'so it would swallow the lines below. Close its quotation mark ("), or remove it.'
    )


def check_widths(table: Table, header_width: int) -> None:
    """Refuse a line with more or fewer cells than the header: they may have shifted."""
    if (widths := table.widths) is None:
        return
    if (widths == header_width + 1).all() and _counts_rows(table.cells[:, 0], table.separator):
        table.names = ["", *table.names[:-1]]  # R's write.table leaves its row names unnamed
        return
    named = max(i for i, name in enumerate(table.names) if name) + 1
    long = (widths > header_width) & ~blank_rows(table.cells[:, named:])
    if table.separator == ",":  # "6,5," may be 6.5 and a blank
        long |= widths > max(header_width, np.bincount(widths).argmax())
    for bad, remedy in (
        (long, "Put quotes around a cell that holds the separator, such as a decimal comma."),
        (widths < named, "Give every column a cell, even if it is blank."),
    ):
        if len(rows := np.flatnonzero(bad)):
            width = widths[rows[0]]
            line = str(table.separator).join(table.cells[rows[0], :width])[:60]
            fault = f"{line!r} has {width} cell{'s' * int(width > 1)}, but the header has {named}"
            table.refuse(rows, fault, f"{remedy} {table.skipping(rows[0])}")


def _counts_rows(cells: np.ndarray, separator: str | None) -> bool:
    """Whether these are R's row numbers, of a whole table or of a subset."""
    if len(cells) < 2 or not all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
        return False
    steps = np.diff([0, *map(int, cells)])
    # Between commas, rising numbers could as well be the whole parts of decimal commas.
    return bool((steps == 1 if separator == "," else steps > 0).all())
