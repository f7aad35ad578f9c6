"""Find the row of names, and columns within it."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from censoro.errors import DataError
from censoro.io.reading.cells import clean, quoted, text_of
from censoro.io.reading.decoding import UNDECODED, decodings
from censoro.io.reading.options import ADAM, NAME_THE_WINDOWS, ORIGIN_TIMES, ROLES, Options
from censoro.io.reading.table import Table

# The header must be among this many rows from the top.
DEPTH = 200
_NAMES_SHOWN = 20


class Header(NamedTuple):
    """The row of names, and the forms whose columns it has."""

    row: int
    forms: list[dict[str, str]]


def folded(name: str) -> str:
    """What the spellings of one name share: "Last negative " and "last_negative"."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_]+|(?<=\w)[.-](?=[^\W\d])", " ", name).strip("#: ")


def words_of(name: str) -> str:
    """The name as words in lower case: "is alive" for "isAlive" or "IS_ALIVE"."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def names_of(row: Iterable[Any]) -> list[str]:
    """A row's cells as names."""
    return [text_of(clean(cell)) for cell in row]


def positions(names: Sequence[str], name: str) -> list[int]:
    """Where `name` is: as it is spelled, or else in any spelling or code page."""
    name = text_of(clean(name))
    if name in names:
        return [i for i, other in enumerate(names) if other == name]
    wanted = folded(name)
    return [i for i, other in enumerate(names) if other and wanted in _spellings(other)]


def _spellings(name: str) -> set[str]:
    return set(map(folded, decodings(name).values() if UNDECODED.search(name) else [name]))


def locate(table: Table, name: str) -> int:
    """The position of the one column called `name`."""
    found = positions(table.names, name)
    if not found:
        raise DataError(
            f"{table.source} has no column {name!r}.{_suggestion(name, table.names)} Its columns "
            f"are {_listed(table.names)}."
        )
    if len(found) > 1:
        raise DataError(
            f"{table.source}: columns {found[0] + 1} and {found[1] + 1} of the header are both "
            f"called {quoted(name)}. Rename one."
        )
    return found[0]


def is_adam(names: Sequence[str]) -> bool:
    """Whether these are the columns of ADaM's data set for times to event."""
    return all(positions(names, name) for name in ADAM.values())


def find_header(table: Table, options: Options) -> Header | None:
    """The first row that has all the columns of a form."""
    forms = options.forms
    # One word alone could be part of a title, so that form is the last resort.
    for group in ([f for f in forms if len(f) > 1], [f for f in forms if len(f) == 1]):
        header = None
        for row, cells in enumerate(table.cells[:DEPTH] if group else ()):
            names = [] if table.lines[row] in options.skip else names_of(cells)
            found = [form for form in group if all(positions(names, n) for n in form.values())]
            if all(set(form) <= {"subject", "time", "cause"} for form in found) and is_adam(names):
                found += _adam_forms(group, names, options)
            if found:
                # Merged cells repeat the names in the next row.
                header = Header(row, options.preferred(found))
            elif header:
                break
        if header:
            return header
    return None


def _adam_forms(
    forms: list[dict[str, str]], names: Sequence[str], options: Options
) -> list[dict[str, str]]:
    """The forms of a time and an event, with ADaM's column for each that the user has not named."""
    unnamed = {role: name for role, name in ADAM.items() if not getattr(options, role)}
    forms = [form | unnamed for form in forms if form.keys() >= ADAM.keys()]
    return [form for form in forms if all(positions(names, name) for name in form.values())]


def no_header(tables: Sequence[Table], options: Options) -> DataError:
    """The error for a file without the columns. It quotes the row that is most like a header."""
    forms = [form for form in options.forms if options.names_windows or "origin_left" not in form]
    wanted = {name for form in forms for name in form.values()}
    rows = [(t, i, names_of(cells)) for t in tables for i, cells in enumerate(t.cells[:DEPTH])]
    rows = [row for row in rows if any(row[2])]
    if not rows:
        return DataError(f"{tables[0].source} is empty. Export or save it again.")

    def likeness(candidate: tuple[Table, int, list[str]]) -> tuple[bool, int, int]:
        table, _, names = candidate
        words = sum(name[:1].isalpha() for name in names)
        return table.separator != " ", sum(bool(positions(names, n)) for n in wanted), words

    table, row, names = max(rows, key=likeness)
    lacking = [[n for n in form.values() if not positions(names, n)] for form in forms]
    absent = min(lacking, key=lambda some: (len(some), options.cause not in some))
    has = f"{table.place(row).capitalize()} has" if table.lines[row] else "It has"
    fault = f"no column {' or '.join(map(repr, absent))}.{_suggestion(absent[0], names)}"
    named = any(getattr(options, role) for role in ROLES)
    if not named and len(forms) > 1 and not any(positions(names, name) for name in wanted):
        fault = "no header with columns called left and right, or time and event."
    remedy = options.naming_remedy
    if not options.names_windows and any(positions(names, n) for n in ORIGIN_TIMES[:4]):
        remedy = NAME_THE_WINDOWS
    for role, meaning in (
        ("cause", "is blank on censored rows"),
        ("cutoff", "truncates the times"),
    ):
        if getattr(options, role) is None and positions(names, role):
            remedy += f" If the column {role!r} {meaning}, give {role}={role!r}."
    return DataError(f"{table.source} has {fault} {has} {_listed(names)}. {remedy}")


def blank_rows(cells: np.ndarray) -> np.ndarray:
    """Which rows have nothing in any cell."""
    blank = np.ones(len(cells), bool)
    for column in cells.T:
        blank[blank] = [clean(cell) == "" for cell in column[blank].tolist()]
    return blank


def _suggestion(name: str, names: Sequence[str]) -> str:
    known = {folded(other): other for other in names}
    close = difflib.get_close_matches(folded(name), known, 1)
    return f" Did you mean {quoted(known[close[0]])}?" if close else ""


def _listed(names: Sequence[str]) -> str:
    shown = [quoted(name) for name in names if name]
    return ", ".join(shown[:_NAMES_SHOWN]) + (" and more" if len(shown) > _NAMES_SHOWN else "")
