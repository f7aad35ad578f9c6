"""The sheets of an OpenDocument spreadsheet (.ods).

calamine gives a blank for an error, which would pass for an open end, and no merged ranges.
"""

import re
from collections import defaultdict
from datetime import datetime, timedelta
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

import numpy as np

from censoro.io.reading.limits import check_size
from censoro.io.reading.table import UNCALCULATED

MEDIA_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_LIBREOFFICE_TYPE = (
    "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
)
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


class Block(NamedTuple):
    """A rectangle of cells with one value: repeated, merged, or a single cell."""

    top: int
    bottom: int
    first: int
    end: int
    value: Any


def sheets(xml: IO[bytes]) -> list[tuple[str, bool, list[Block]]]:
    """Each sheet's name, whether it is visible, and its cells that are not blank."""
    found, blocks, top = [], [], 0
    hidden: defaultdict[str | None, bool] = defaultdict(bool)
    for _, element in iterparse(xml):
        if element.tag == f"{_STYLE}style":
            shown = [part.get(f"{_TABLE}display") for part in element]
            hidden[element.get(f"{_STYLE}name")] |= "false" in shown
        elif element.tag == f"{_TABLE}table-row":
            bottom, first = top + _count(element, "rows-repeated"), 0
            for cell in element:
                end = first + _count(cell, "columns-repeated")
                if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) != "":
                    down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                    blocks.append(Block(top, bottom + down - 1, first, end + across - 1, value))
                first = end
            top = bottom
            element.clear()
        elif element.tag == f"{_TABLE}table":
            visible = not hidden[element.get(f"{_TABLE}style-name")]
            found.append((element.get(f"{_TABLE}name", ""), visible, blocks))
            blocks, top = [], 0
    return found


def grid(blocks: list[Block], source: str) -> np.ndarray:
    """The cells (row, column) from A1."""
    height = max((block.bottom for block in blocks), default=0)
    width = max((block.end for block in blocks), default=0)
    remedy = "Clear any stray cells far to the right of the table or below it"
    check_size(source, remedy, rows=height, cells=height * width)
    cells = np.full((height, width), "", object)
    for top, bottom, first, end, value in blocks:
        cells[top:bottom, first:end] = value
    return cells


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    text = " ".join(map(_text, cell.iterfind(f"{_TEXT}p")))
    if cell.get(_LIBREOFFICE_TYPE) == "error" or re.fullmatch(r"#.*[!?]|#N/A|Err:\d+", text):
        return text if text.startswith("#") else "#VALUE!"
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "date":
        return datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "boolean":
        return cell.attrib[f"{_OFFICE}boolean-value"].lower() in ("true", "1")
    if kind == "time" and (span := _DURATION.fullmatch(cell.attrib[f"{_OFFICE}time-value"])):
        days, hours, minutes, seconds = (float(part or 0) for part in span.groups()[1:])
        return timedelta(days, seconds, minutes=minutes, hours=hours) * (-1 if span[1] else 1)
    if cell.get(f"{_TABLE}formula") and kind is None and cell.find(f"{_TEXT}p") is None:
        return UNCALCULATED
    return cell.get(f"{_OFFICE}string-value") or text


def _text(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
