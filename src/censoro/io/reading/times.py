"""Columns of numbers, dates or durations as times from the origin."""

from collections import Counter
from datetime import datetime

import numpy as np

from censoro.io.reading import dates
from censoro.io.reading.cells import Cell, open_end
from censoro.io.reading.numbers import is_number, read_numbers
from censoro.io.reading.options import SECONDS, Options
from censoro.io.reading.table import Column

# The distinct cells that decide what a column holds. All are checked when it is read.
_SAMPLE = 200
# Past this, a number is a date in digits, or a count of seconds.
_MOST_DAYS = 100_000
_GIVE_UNIT = f"Give the unit of time, as in unit='days'. The choices are {', '.join(SECONDS)}."


def kind_of(column: Column, date_format: str | None = None) -> str | None:
    """What most of a column's cells are: "date", "duration" or "number"; None if it has none."""
    kinds = Counter(filter(None, (_kind(cell, date_format) for cell in column.values[:_SAMPLE])))
    return kinds.most_common(1)[0][0] if kinds else None


def _kind(cell: Cell, date_format: str | None) -> str | None:
    if dates.seconds_in(cell) is not None:
        return "duration"
    return "date" if dates.parse(cell, date_format) else "number" if is_number(cell) else None


def read_times(
    columns: dict[str, Column], start: datetime | None, options: Options
) -> tuple[dict[str, np.ndarray], float, bool]:
    """The values (row,) by role, how many of them make a unit, and whether they are dates.

    They may include an "origin". `start` is one origin for all rows.
    """
    counted = start is not None or "origin" in columns
    date_format = options.date_format if counted else None
    by_kind = {kind_of(column, date_format): column for column in reversed(columns.values())}
    listed, first = list(columns.values()), next(iter(columns.values()))
    # Times that are neither numbers nor durations, and count from an origin, are meant as dates.
    dated = bool("date" in by_kind or start or date_format or (counted and set(by_kind) == {None}))
    if dated:
        column = by_kind.get("date", first)
        if not counted:
            remedy = "Name the column that times count from with origin=, and give a unit=."
            _refuse_first(column, "is a date, but there is no origin", remedy)
        values = dict(zip(columns, dates.read_dates(listed, options), strict=True))
        if start:
            values["origin"] = np.full(len(first.codes), dates.seconds(start))
    elif "duration" in by_kind:
        column = by_kind["duration"]
        values = {role: dates.read_durations(one) for role, one in columns.items()}
    else:
        values = dict(zip(columns, read_numbers(listed, options), strict=True))
        # Day numbers give days whichever date they count from.
        if options.unit and not (counted and options.unit == "days"):
            serial = "date_format='serial'" + " and an origin=" * (not counted)
            remedy = f"For a spreadsheet's day numbers, give {serial}. Leave out unit= to keep "
            remedy += "other numbers in the file's own unit."
            _refuse_first(first, "is not a date, so it cannot be put in another unit", remedy)
        if "origin" in columns and options.unit:
            remedy = "Give a pattern such as date_format='%y%m%d', or leave out unit= to subtract."
            huge = np.abs(values["origin"]) >= _MOST_DAYS
            columns["origin"].refuse_rows(huge, "is too large for a number of days", remedy)
        return values, 1.0, False
    if options.unit is None:
        _refuse_first(column, "needs a unit to become a number", _GIVE_UNIT)
    first.table.notes.append(f"Times are in {options.unit}")
    return values, SECONDS[str(options.unit)], dated


def _refuse_first(column: Column, cause: str, remedy: str) -> None:
    row = column.first_row([open_end(cell) is None for cell in column.values])
    column.refuse_rows(np.arange(len(column.codes)) == row, cause, remedy)
