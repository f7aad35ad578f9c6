"""Open a file, tell its format from its first bytes, and take off the header."""

import gzip
import io
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from censoro.errors import DataError
from censoro.io.reading import delimited, foreign, limits, parquet, workbooks
from censoro.io.reading.header import blank_rows, find_header, locate, names_of, no_header
from censoro.io.reading.options import TIMES, Options
from censoro.io.reading.records import KINDS, read_records
from censoro.io.reading.table import Table

Source = str | os.PathLike[str] | IO[Any]

_RECORDS = {
    "xport": rb"HEADER RECORD\*{7}LIB(?:RARY|V8)",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]@\(#\)",
}
# The first bytes, the reader, and what the format is called.
_BINARY: list[tuple[bytes, Callable[[bytes, str, Options], Table], str]] = [
    (rb"PK\x03\x04.{26}mimetype", workbooks.read_zipped, "an OpenDocument workbook"),
    (rb"PK\x03\x04", workbooks.read_zipped, "an Excel workbook"),
    (rb"\xd0\xcf\x11\xe0", workbooks.read_xls, "an Excel workbook"),
    (rb"PAR1[\x15\x19]", parquet.read_parquet, "Parquet"),
    *((mark, partial(read_records, kind), KINDS[kind][0]) for kind, mark in _RECORDS.items()),
]
_CHUNK = 1 << 22


def load(path: Source, options: Options) -> tuple[Table, dict[str, int]]:
    """The rows of data, and the position of the column for each role of their form."""
    table = _cells(*_content(path), options)
    if not (header := find_header(table, options)):
        raise no_header([table], options)
    if len(header.forms) > 1:
        choices = ", or ".join(
            " and ".join(f"{role}={name!r}" for role, name in form.items()) for form in header.forms
        )
        table.refuse([header.row], "the header fits several forms of data", f"Give {choices}.")
    [form], table.names = header.forms, names_of(table.cells[header.row])
    header_width = 0 if table.widths is None else int(table.widths[header.row])
    skipped = np.isin(table.lines, options.skip)
    if absent := sorted(set(options.skip) - set(table.lines.tolist() if options.skip else ())):
        raise DataError(f"{table.source} has no {table.word} {absent[0]} to skip.")
    if table.lines[header.row]:
        table.notes.append(f"The header is on {table.place(header.row)}")
    if skipped.any():
        table.notes.append(f"Skipped {table.listing(np.flatnonzero(skipped))}")
    _check_title(table, np.flatnonzero(~skipped[: header.row]), form)

    table.keep((np.arange(len(skipped)) > header.row) & ~skipped & ~blank_rows(table.cells))
    if not len(table.lines):
        raise DataError(f"{table.source} has a header but no rows of data. Export it again.")
    delimited.check_widths(table, header_width)
    return table, {role: locate(table, name) for role, name in form.items()}


def _content(path: Source) -> tuple[bytes, str]:
    if isinstance(path, str | os.PathLike):
        source, file = os.fspath(path), Path(os.path.expanduser(path))
        limits.check_size(source, bytes=file.stat().st_size)
        with file.open("rb") as stream:
            return _bounded(stream, source), source
    if not hasattr(path, "read"):
        raise DataError(
            f"read takes a path or an open file, not a {type(path).__name__}. For columns in "
            "memory, use cs.SurvivalData."
        )
    source = str(getattr(path, "name", "The file"))
    return _bounded(path, source), source


def _bounded(stream: Any, source: str) -> bytes:
    """All of a stream, which may be a pipe or compressed, and so of unknown size."""
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk.encode("utf-8", "surrogateescape") if isinstance(chunk, str) else chunk)
        size += len(chunks[-1])
        limits.check_size(source, bytes=size)
    return b"".join(chunks)


def _cells(content: bytes, source: str, options: Options) -> Table:
    kind = "gzip"
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), source)
        for mark, reader, kind in _BINARY:  # noqa: B007
            if re.match(mark, content, re.DOTALL):
                return reader(content, source, options)
    except (DataError, ImportError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust reader is not an Exception
        raise DataError(
            f"{source} cannot be read as {kind} ({error}). It may be damaged, cut short or locked "
            "by a password. Save it again."
        ) from error
    foreign.refuse_known(content, source)
    if options.sheet is not None:
        raise DataError(f"{source} is text, and has no sheets. Leave out sheet=.")
    return delimited.read_text(content, source, options)


def _check_title(table: Table, above: np.ndarray, form: dict[str, str]) -> None:
    """Refuse data above the header, as after a sort that took the header along."""
    used = [locate(table, form[role]) for role in TIMES if role in form]
    named = sum(map(bool, table.names))
    for row in above:
        cells = names_of(table.cells[row])
        first = next(filter(None, cells), "")
        filled = sum(map(bool, cells)) >= named and (len(used) > 1 or first[:1].isdigit())
        if filled and named > 1 and all(cells[at][:1].isdigit() for at in used):
            remedy = f"Move the header to the top. {table.skipping(row)}"
            table.refuse([row], "this looks like data, but is above the header", remedy)
