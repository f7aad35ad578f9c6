"""Columns of windows for an origin and for an end, as `CensoredOriginData`."""

from __future__ import annotations

from datetime import date, timedelta
from typing import Any

import numpy as np

from censoro.data import CensoredOriginData, SurvivalData
from censoro.errors import DataError, warn
from censoro.io.reading import dates, omissions, roles
from censoro.io.reading.cells import open_end, quoted
from censoro.io.reading.fields import Field, naming_lines
from censoro.io.reading.numbers import read_numbers
from censoro.io.reading.options import DAY, ORIGIN_TIMES, SECONDS, Options
from censoro.io.reading.statuses import read_status
from censoro.io.reading.table import Column, Table
from censoro.io.reading.times import kind_of, read_times

Times = dict[str, np.ndarray]


def read_windows(
    table: Table, columns: dict[str, Column], options: Options
) -> tuple[SurvivalData, CensoredOriginData, dict[str, Field], np.ndarray]:
    """The ends' windows before any cutoff, the data, their fields, and the table's rows."""
    if entry := columns.get("entry"):
        raise DataError(
            f"{table.source} has a column {quoted(entry.name)}, but a censored origin does not "
            "allow for late entry. Give entry=False to ignore it."
        )
    timed = {role: columns[role] for role in (*ORIGIN_TIMES, "cutoff") if role in columns}
    values, scale, dated = _calendar_times(table, timed, options)
    unobserved = ~np.any([np.isfinite(values[r]) for r in ORIGIN_TIMES if r in values], axis=0)
    if "end" in values:
        event = np.ones(len(table.lines))
        if "event" in columns:
            event = read_status(columns["event"], options)
            omissions.refuse_unobserved(
                columns["event"], np.isnan(event), "gives no status", options
            )
        undated = (event == 1) & ~np.isfinite(values["end"])
        omissions.refuse_unobserved(columns["end"], undated, "gives the event no time", options)
        unobserved |= np.isnan(event) | undated
        values["end_left"] = end = values.pop("end")
        values["end_right"] = np.where(event == 1, end, np.inf)
    omissions.refuse_unobserved(
        columns["origin_right"], unobserved, "is on a row without any time", options
    )
    if dated:
        _widen_days(table, values, "end" in columns, options)
    values = {role: times / scale for role, times in values.items()}
    if "weights" in columns:
        [values["weights"]] = read_numbers([columns["weights"]], options)

    rows = np.arange(len(table.lines))
    rows = rows[omissions.kept(table, rows, dict.fromkeys(options.omit, unobserved), "row")]
    values = {role: column[rows] for role, column in values.items()}
    sources = dict.fromkeys(["end_left", "end_right"], columns.get("end")) | columns
    fields = {
        r: Field(values[r], column, rows) for r, column in sources.items() if column and r in values
    }
    cutoff = values.pop("cutoff", None)
    build: Any = CensoredOriginData
    if "end" in columns and not dated:  # whose `closed` concerns only the origin
        build = CensoredOriginData.from_events
        values |= {"end": values.pop("end_left"), "event": values.pop("end_right") < np.inf}
        fields["end"] = fields["end_left"]
    closed = "right" if dated else options.closed or "right"
    settings = {**values, "closed": closed, "lattice": options.lattice}
    with naming_lines(fields, None, {}):
        ends = build(**settings)
        data = ends if cutoff is None else build(**settings, cutoff=cutoff)
    return SurvivalData(ends.end_left, ends.end_right), data, fields, rows


def _calendar_times(
    table: Table, columns: dict[str, Column], options: Options
) -> tuple[Times, float, bool]:
    """The times since `calendar_start`, how many make a unit, and whether they were dates."""
    dated = [one for one in columns.values() if kind_of(one, options.date_format) == "date"]
    if dated and options.calendar_start is None:
        moments = np.concatenate(dates.read_dates(dated, options))
        first = moments[np.isfinite(moments)].min()
        day = date(1970, 1, 1) + timedelta(seconds=first)
        column = dated[0]
        row = column.first_row([open_end(cell) is None for cell in column.values])
        table.refuse(
            [row],
            f"{column.quote(row)} is a date, but calendar time has no start",
            "Give the first day on which an origin was possible. For the earliest date in the "
            f"file, that is calendar_start={str(day)!r}.",
        )
    zero = 0.0
    if options.calendar_start is not None:
        zero = roles.fixed_time(table, "calendar_start", bool(dated), 1.0, options)
    start = roles.fixed_date(table, "calendar_start", options) if dated else None
    values, scale, _ = read_times(columns, start, options)
    values.pop("origin", None)
    zero *= 1.0 if dated else scale
    if options.has_cutoff and "cutoff" not in columns:
        cutoff = roles.fixed_time(table, "cutoff", bool(dated), scale, options)
        values["cutoff"] = np.full(len(table.lines), cutoff)
    for role, column in columns.items() if options.calendar_start is not None else ():
        early = np.isfinite(values[role]) & (values[role] < zero)
        column.refuse_rows(early, "is before calendar_start=", "Correct it, or start earlier.")
    return {role: times - zero for role, times in values.items()}, scale, bool(dated)


def _widen_days(table: Table, values: Times, one_end: bool, options: Options) -> None:
    """Let a date without a time of day stand for that whole day, the first being (0, 1].

    The windows in `values`, which are in seconds, become (left, right].
    """
    for name in ("origin", "end"):
        left, right = values[f"{name}_left"], values[f"{name}_right"]
        limits = name == "origin" or not one_end  # which `closed` is about
        if not _whole_days(moments := np.r_[left, right]):
            if (moments[np.isfinite(moments)] % DAY == 0).mean() > 0.5:
                warn(
                    f"{table.source}: some of the {name}'s dates have a time of day, so the others "
                    "are read as midnight and not as whole days. Give all of them a time, or none.",
                    UserWarning,
                )
            if options.lattice and limits and options.closed == "both":
                earlier = np.maximum(left - options.lattice * SECONDS[str(options.unit)], 0)
                values[f"{name}_left"] = np.where(left < right, earlier, left)
            continue
        if limits and options.closed is None and (np.isfinite(left) & (left != right)).any():
            raise DataError(
                f"{table.source}: the windows are dates, so it matters whether their first day "
                "counts. Give closed='both' if it does, as a first day of exposure does, or "
                "closed='right' if not, as after a last negative test."
            )
        counts = (limits and options.closed == "both") | (left == right)
        values[f"{name}_left"] = np.where(counts, left, left + DAY)
        values[f"{name}_right"] = right + DAY
        if name == "end" and "cutoff" in values and _whole_days(values["cutoff"]):
            values["cutoff"] = values["cutoff"] + DAY
        table.notes.append(f"The {name}'s dates stand for whole days")


def _whole_days(seconds: np.ndarray) -> bool:
    return not (seconds[np.isfinite(seconds)] % DAY).any()
