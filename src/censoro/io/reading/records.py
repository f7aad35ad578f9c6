"""SAS, Stata and SPSS files, read by ReadStat through pyreadstat."""

import io
import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from censoro.errors import DataError
from censoro.io.reading.cells import clean, code_of, text_of
from censoro.io.reading.display_formats import Converter, sas_format, spss_format, stata_format
from censoro.io.reading.header import find_header, no_header
from censoro.io.reading.limits import check_size
from censoro.io.reading.options import Options
from censoro.io.reading.table import Table, Variable

# By pyreadstat's name: what the file is called, and the meaning of its display formats.
KINDS: dict[str, tuple[str, Callable[[str], Converter | None]]] = {
    "xport": ("a SAS transport file", sas_format),
    "sas7bdat": ("a SAS data set", sas_format),
    "dta": ("a Stata file", stata_format),
    "sav": ("an SPSS file", spss_format),
}
# It maps each byte to a character, so that text can be decoded afterwards.
_BYTEWISE = "ISO-8859-1"
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD")
_RECORD = 80  # bytes in each record of a transport file


def read_records(kind: str, content: bytes, source: str, options: Options) -> Table:
    """The names as row 0, and the observations from row 1, as their own program numbers them."""
    called, meaning_of = KINDS[kind]
    if options.sheet is not None:
        raise DataError(f"{source} is {called}, and has no sheets. Leave out sheet=.")
    columns, meta, decode = _parse(kind, content, source, options)
    rows = len(next(iter(columns.values()), ()))
    cells, variables = np.empty((rows + 1, len(columns)), object), {}
    for at, (name, values) in enumerate(columns.items()):
        convert = meaning_of(meta.original_variable_types[name] or "")
        cell_of, variables[at] = _variable(name, set(values), meta, convert, decode)
        cells[0, at], cells[1:, at] = decode(name), [cell_of[value] for value in values]
        if not options.value_labels:
            variables[at].labels.clear()
    note = called.partition(" ")[2]
    table = Table(source, "row", cells[:1], np.arange(rows + 1), [note], variables=variables)
    if not find_header(table, options):
        raise no_header([table], options)
    table.cells = cells
    return table


def _parse(
    kind: str, content: bytes, source: str, options: Options
) -> tuple[dict[str, list[Any]], Any, Callable[[str], str]]:
    """The columns, pyreadstat's metadata, and the function that gives the true text of a string."""
    import pyreadstat

    def parse(**settings: Any) -> Any:
        settings |= {"output_format": "dict", "disable_datetime_conversion": True}
        settings |= {} if kind == "xport" else {"user_missing": True}
        return getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), **settings)

    def decode(text: str) -> str:
        return text.encode(_BYTEWISE).decode(options.encoding or "utf-8", "surrogateescape")

    meta = parse(metadataonly=True, encoding=_BYTEWISE)[1]
    rows = _transport_rows(content, meta, source) if kind == "xport" else meta.number_rows or 0
    check_size(source, rows=rows, cells=rows * meta.number_columns)
    # Transport files, and those of Stata 13 and earlier, do not state their encoding.
    unstated = kind == "xport" or (kind == "dta" and not re.search(rb">1(?:1[89]|2)", content[:32]))
    if not (unstated or options.encoding):
        with suppress(UnicodeDecodeError, pyreadstat.ReadstatError):  # if it is stated wrongly
            columns, meta = parse()
            return columns, meta, str
    columns, meta = parse(encoding=_BYTEWISE)
    return columns, meta, decode


def _transport_rows(content: bytes, meta: Any, source: str) -> int:
    """At most how many rows there are. ReadStat notices neither a second data set nor a cut."""
    if (members := len(_MEMBER.findall(content))) > 1:
        raise DataError(f"{source} holds {members} data sets. Export one to a file of its own.")
    if not (header := _OBSERVATIONS.search(content)):
        raise ValueError("it has no observations")
    width = sum(meta.variable_storage_width.values())
    rows, rest = divmod(len(content) - header.start() - _RECORD, width)
    if len(content) % _RECORD or content[len(content) - rest :].strip(b" \0"):
        raise ValueError("its last record is incomplete")
    return int(rows)


def _variable(
    name: str, values: set[Any], meta: Any, convert: Converter | None, decode: Callable[[str], str]
) -> tuple[dict[Any, Any], Variable]:
    """The cell for each of a column's values, and what the file says about them."""
    storage, ranges = meta.readstat_variable_types[name], meta.missing_ranges.get(name, ())

    def declared_missing(value: Any) -> bool:
        if isinstance(value, str) and storage != "string":
            return True  # .a to .z, of which pyreadstat gives the letter
        return value is not None and any(one["lo"] <= value <= one["hi"] for one in ranges)

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return decode(value) if storage == "string" else f".{value}"
        if value is None or math.isnan(value):
            return None
        if convert and not declared_missing(value):
            with suppress(OverflowError, ValueError):  # it stays a number, which no date can be
                return convert(value)
        return float(str(np.float32(value))) if storage == "float" else value  # 0.1, as typed

    given = sorted(
        meta.variable_value_labels.get(name, {}).items(),
        key=lambda pair: (isinstance(pair[0], str), pair[0]),
    )
    labels = {clean(cell(value)): text_of(clean(decode(label))) for value, label in given}
    labels = {value: label for value, label in labels.items() if label}
    spellings = list(map(code_of, labels.values()))
    for (value, label), spelling in zip(list(labels.items()), spellings, strict=True):
        if spellings.count(spelling) > 1:  # two codes stay two groups
            labels[value] = f"{label} ({text_of(value)})"
    missing = {clean(cell(value)) for value in values if declared_missing(value)}
    description = decode(meta.column_names_to_labels.get(name) or "")
    return {value: cell(value) for value in values}, Variable(description, labels, missing)
