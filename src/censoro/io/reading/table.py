"""A file's cells with the lines that they came from, and errors that point at them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from censoro.errors import DataError
from censoro.io.reading.cells import Cell, clean, code_of, quoted, text_of
from censoro.io.reading.decoding import UNDECODED, encoding_remedy
from censoro.io.reading.options import ORIGIN_TIMES, STATUSES

UNCALCULATED = "#UNCALCULATED"
_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "####")
_LINES_SHOWN = 3
# The roles in which a cell may be blank, and those in which that leaves its row without an outcome.
_MAY_BE_BLANK = ("left", "right", "visit", "result", "cause", "covariate", *ORIGIN_TIMES[:4])
_OUTCOMES = ("time", "interval", "event", "occurred", "origin", "end")


@dataclass(frozen=True)
class Variable:
    """What a SAS, Stata or SPSS file says about one of its columns."""

    description: str = ""
    labels: dict[Cell, str] = field(default_factory=dict)  # by code, in the codes' order
    missing: set[Cell] = field(default_factory=set)  # the cells that it declares missing


@dataclass
class Table:
    """Rows of raw cells. `names` is empty until the header has been found and taken off."""

    source: str  # the file, and the sheet
    word: str  # what the file's rows are called: "line" or "row"
    cells: np.ndarray  # (row, column) of objects
    lines: np.ndarray  # (row,) each one's number in the file
    notes: list[str]  # how the file was read
    separator: str | None = None
    widths: np.ndarray | None = None  # (row,) how many cells each line of text had
    names: list[str] = field(default_factory=list)
    decimal: str | None = None  # as the cells read so far have shown it
    date_order: str | None = None
    variables: dict[int, Variable] = field(default_factory=dict)  # by position

    def keep(self, rows: np.ndarray) -> None:
        """Keep only these rows."""
        self.cells, self.lines = self.cells[rows], self.lines[rows]
        self.widths = None if self.widths is None else self.widths[rows]

    def column(
        self, position: int, role: str, missing: Iterable[Any] = (), hint: str = ""
    ) -> Column:
        """The cleaned column, with blanks for the codes in `missing`. Each cell is legible."""
        column = replace(self.unchecked_column(position), role=role, hint=hint)
        if absent := {code_of(clean(code)) for code in missing}:
            column.values = ["" if code_of(value) in absent else value for value in column.values]
        column.check_legible()
        return column

    def unchecked_column(self, position: int) -> Column:
        """The cleaned column, whatever it holds."""
        raw = self.cells[:, position].tolist()
        if bool in set(map(type, raw)):  # True would pass for 1
            raw = list(map(clean, raw))
        distinct: dict[Any, int] = {}
        codes = np.array([distinct.setdefault(cell, len(distinct)) for cell in raw], np.intp)
        return Column(self, position, codes, list(map(clean, distinct)))

    def place(self, row: int) -> str:
        """Such as "line 7"."""
        return f"{self.word} {self.lines[row]}"

    def listing(self, rows: np.ndarray) -> str:
        """Such as "lines 7, 9, 12 and 40 more"."""
        shown = ", ".join(map(str, self.lines[rows[:_LINES_SHOWN]]))
        more = f" and {len(rows) - _LINES_SHOWN:,} more" if len(rows) > _LINES_SHOWN else ""
        return f"{self.word}{'s' * (len(rows) > 1)} {shown}{more}"

    def skipping(self, row: int) -> str:
        """The remedy for a row that may not be data."""
        return f"If the {self.word} is not data, delete it or give skip={self.lines[row]}."

    def refuse(self, rows: Sequence[int] | np.ndarray, fault: str, remedy: str) -> NoReturn:
        """Raise an error that describes the first of the rows, and lists the others."""
        rest = np.asarray(rows[1:])
        others = f" The same goes for {self.listing(rest)}." if len(rest) else ""
        message = f"{self.source}, {self.place(rows[0])}: {fault}.{others} {remedy}"
        raise DataError(message.strip()) from None


@dataclass
class Column:
    """A column as its distinct cells, so that each is parsed once."""

    table: Table
    position: int
    codes: np.ndarray  # (row,) positions in `values`
    values: list[Cell]
    role: str = ""  # a keyword of `read`, "visit" for a visit's time, or "covariate"
    hint: str = ""  # added to the remedy of any error
    labelled: bool = False  # whether the file's value labels stand for its codes in `values`

    @property
    def variable(self) -> Variable:
        """What the file says about the column."""
        return self.table.variables.get(self.position, Variable())

    @property
    def name(self) -> str:
        """The name in the header."""
        return self.table.names[self.position]

    def first_row(self, marked: Any) -> int:
        """The first row that holds one of the `marked` values."""
        return int(np.asarray(marked)[self.codes].argmax())

    def quote(self, row: int) -> str:
        """Such as "'12' in column 'left'"."""
        cell = clean(self.table.cells[row, self.position])
        label = f" ({quoted(self.variable.labels[cell])})" if cell in self.variable.labels else ""
        return f"{quoted(cell)}{label} in column {quoted(self.name)}"

    def first_cell(self, marked: Any) -> str:
        """The whole text of the first cell that holds one of the `marked` values."""
        return text_of(clean(self.table.cells[self.first_row(marked), self.position]))

    def or_missing(self, marked: Any, meaning: str = "a blank") -> str:
        """The end of a remedy: to declare the first `marked` cell missing, where that would do."""
        if self.role not in (*_MAY_BE_BLANK, *_OUTCOMES):
            return ""
        cell = self.first_cell(marked)
        # In other columns a number or a status may well be a true value.
        own = self.role in STATUSES or code_of(cell).lstrip("-").replace(".", "").isdigit()
        setting = {self.name: cell} if own else cell
        omit = " and omit='unobserved'" * (self.role in _OUTCOMES)
        return f", or give missing={setting!r}{omit} if it stands for {meaning}"

    def refuse(self, marked: Any, cause: str, remedy: str, *, skip: bool = False) -> None:
        """Refuse the rows that hold any of the `marked` values. `skip` offers to leave one out."""
        if np.any(marked):
            self.refuse_rows(np.asarray(marked)[self.codes], cause, remedy, skip=skip)

    def refuse_rows(self, bad: np.ndarray, cause: str, remedy: str, *, skip: bool = False) -> None:
        """Refuse the `bad` rows, if there are any."""
        if len(rows := np.flatnonzero(bad)):
            parts = remedy, self.table.skipping(rows[0]) if skip else "", self.hint
            self.table.refuse(rows, f"{self.quote(rows[0])} {cause}", " ".join(filter(None, parts)))

    def check_legible(self) -> None:
        """Refuse undecoded bytes and spreadsheet errors."""
        texts = [value if isinstance(value, str) else "" for value in self.values]
        joined = "".join(texts)
        if UNDECODED.search(joined):
            marked = [bool(UNDECODED.search(text)) for text in texts]
            remedy = encoding_remedy(texts[marked.index(True)])
            self.refuse(marked, "is not UTF-8, and its letters depend on the code page", remedy)
        if "#" in joined:
            self.refuse(
                [text == UNCALCULATED for text in texts],
                "stands for a formula that was saved without its result",
                "Open the workbook in a spreadsheet program and save it again.",
            )
            if any(marked := [text.startswith(_ERRORS) for text in texts]):
                remedy = f"Mend the cell{self.or_missing(marked)}."
                self.refuse(marked, "is a spreadsheet error", remedy)
