"""Put a file's columns together as survival data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import CensoredOriginData, SurvivalData
from censoro.data.messages import counted
from censoro.errors import DataError, warn
from censoro.io.reading import (
    adam,
    causes,
    omissions,
    origins,
    roles,
    selection,
    totals,
    value_labels,
)
from censoro.io.reading.cells import clean, is_missing, text_of
from censoro.io.reading.covariates import read_covariate
from censoro.io.reading.fields import Field, naming_lines
from censoro.io.reading.notation import split_intervals
from censoro.io.reading.numbers import read_numbers
from censoro.io.reading.options import STATUSES, Options
from censoro.io.reading.sources import Source, load
from censoro.io.reading.statuses import read_status
from censoro.io.reading.table import Column, Table
from censoro.io.reading.times import read_times
from censoro.io.reading.unused import Unused, check_unused
from censoro.io.reading.visits import Subjects, by_subject

if TYPE_CHECKING:
    import pandas as pd

_STATUSES: dict[str, Any] = {
    "event": SurvivalData.from_events,
    "occurred": SurvivalData.from_current_status,
}
_TIMED = ("left", "right", "time", "entry", "cutoff", "origin")
_NAME_THE_STARTS = (
    "Name the column in which spells start with entry=. If the rows are visits, name their status "
    "with result= instead."
)


@dataclass(frozen=True)
class Reading:
    """All that was read from a file."""

    data: SurvivalData | CensoredOriginData
    covariates: dict[str, Field]
    table: Table
    columns: dict[str, Column]  # by role
    rows: np.ndarray  # the table's first row for each of the data's
    fields: dict[str, Field]  # what the data were made of, by role

    def frame(self) -> pd.DataFrame:
        """The covariates, row for row with the data."""
        import pandas as pd

        values = {name: field.values for name, field in self.covariates.items()}
        return pd.DataFrame(values, pd.RangeIndex(len(self.data)))


def read_file(path: Source, options: Options) -> Reading:
    """Read the data and the covariates, keeping track of where each row came from."""
    table, form = load(path, options)
    options.check_form(form)
    selection.choose_rows(table, options)
    totals.check_labels(table, options)
    columns = roles.role_columns(table, form, options)
    as_adam = adam.with_censoring(table, columns, options)
    if selection.check_endpoints(table, [*columns.values()], options, refuse=bool(as_adam)):
        options = replace(options, subject=options.subject or False)  # one warning is enough
    adam.check_unit(table, columns)
    options = value_labels.in_labels(columns, as_adam or options)
    subjects = Subjects(columns["subject"], options) if "subject" in columns else None
    visits = subjects if "result" in columns else None

    data: SurvivalData | CensoredOriginData
    if "origin_left" in columns:
        ends, data, fields, rows = origins.read_windows(table, columns, options)
        truncated = np.isfinite(data.end_right)
    else:
        ends, data, fields, rows = _read_lifetimes(table, columns, subjects, options)
        truncated = np.isfinite(data.right)
    _warn_of_censoring_before_cutoffs(table, rows[np.isinf(ends.right) & truncated])

    covariates = {}
    for name, column in roles.covariate_columns(table, columns, options).items():
        values = read_covariate(column, options)
        sources = visits.shared_rows(column, values)[visits.codes[rows]] if visits else rows
        values = values.iloc[sources].reset_index(drop=True)
        if values.dtype == "category":
            values = values.cat.remove_unused_categories()
        covariates[name] = Field(values, column, sources)
    named = [field.column for field in covariates.values() if options.covariates is not True]
    check_unused(Unused(ends, table, rows, [*columns.values(), *named]), columns, named, options)
    return Reading(data, covariates, table, columns, rows, fields)


def _read_lifetimes(
    table: Table, columns: dict[str, Column], subjects: Subjects | None, options: Options
) -> tuple[SurvivalData, SurvivalData, dict[str, Field], np.ndarray]:
    """The two results of `_build`, their fields, and the table's first row for each of theirs."""
    visits = subjects if "result" in columns else None
    rows = visits.first if visits else np.arange(len(table.lines))

    timed, closed = {}, options.closed
    if "interval" in columns:
        timed["left"], timed["right"], closed = _intervals(columns["interval"], options)
    timed |= {role: columns[role] for role in _TIMED if role in columns}
    times, no_origin = _times(timed, subjects, options)
    fields = {role: Field(times[role], timed[role], rows) for role in timed if role in times}
    if "weights" in columns:
        [weights] = read_numbers([columns["weights"]], options)
        fields["weights"] = Field(weights, columns["weights"], rows)
    if not visits:
        totals.check_sums(table, [times[r] for r in ("left", "right", "time") if r in times])
    status = _status(columns, times, options)
    if "cause" in columns:
        labels = causes.read_causes(columns, status, subjects, options)
        fields["cause"] = Field(labels, columns["cause"], rows)
    if visits:
        results = np.where(no_origin, np.nan, status)
        fields, marked = by_subject(fields, visits, columns["result"], results, options)
    else:
        if "time" in columns:
            role = "occurred" if "occurred" in columns else "event"
            fields[role] = Field(status, columns.get(role, columns["time"]), rows)
        own = {role: field.values for role, field in fields.items()}
        marked = omissions.marked(own, False)
        if subjects:
            marked = omissions.of_whole_subjects(own, subjects.codes)
            column = replace(subjects.column, hint=_NAME_THE_STARTS * ("entry" not in columns))
            fields["subject"] = Field(subjects.labels, column, rows)

    omitted = {kind: chosen for kind, chosen in marked.items() if kind in options.omit}
    keep = omissions.kept(table, rows, omitted, "subject" if visits else "row")
    fields = {role: Field(f.values[keep], f.column, f.rows[keep]) for role, f in fields.items()}
    if "event" in fields:  # an exit before entry is more often measured from the entry
        del marked["prevalent"]
    by_role = {role: field.values for role, field in fields.items()}
    if "cutoff" in times:  # which has no field if it is one time for all rows
        by_role.setdefault("cutoff", times["cutoff"][rows[keep]])
    with naming_lines(fields, columns.get("origin"), {k: m[keep] for k, m in marked.items()}):
        ends, data = _build(by_role, closed or "right")
    return ends, data, fields, rows[keep]


def _status(
    columns: dict[str, Column], times: dict[str, np.ndarray], options: Options
) -> np.ndarray:
    """1 for each row of the table that has an event, 0 for none, and NaN if it does not say."""
    column = next((columns[role] for role in STATUSES if role in columns), None)
    visits, hint = "result" in columns, ""
    if causes.is_also_status(columns):
        column = column or columns["cause"]
        status = causes.status_from_causes(column, options, visits=visits)
        cell = column.table.cells[np.isnan(status).argmax(), column.position]
        if is_missing(clean(cell)):
            hint = (
                f" If it means censoring, add {text_of(clean(cell))!r} to censored_values=; if an "
                "event of an unknown cause, to unknown_cause=."
            )
    elif column:
        status = read_status(column, options)
    elif options.event_values or (options.censored_values and "cause" not in columns):
        raise DataError("event_values= and censored_values= need a column of statuses or results.")
    elif "time" in columns:
        return np.ones(len(times["time"]))
    else:
        seen = np.isfinite(times["right"])
        return np.where(seen | np.isfinite(times["left"]), seen, np.nan)
    if not visits:
        omissions.refuse_unobserved(column, np.isnan(status), "gives no status", options, hint)
    return status


def _intervals(column: Column, options: Options) -> tuple[Column, Column, Any]:
    left, right, closed = split_intervals(column, options.closed)
    if options.interval is None and left.values == right.values:
        fault = f"{column.quote(0)} is not an interval, nor is any cell below it"
        remedy = f"Give interval={column.name!r} if all are exact times, or name other columns."
        column.table.refuse([0], fault, remedy)
    return left, right, closed


def _times(
    columns: dict[str, Column], subjects: Subjects | None, options: Options
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The times (row,) from the origin, by role; and the rows whose origin is missing."""
    table = next(iter(columns.values())).table
    values, scale, dated = read_times(columns, roles.fixed_date(table, "origin", options), options)
    if options.has_cutoff and "cutoff" not in columns:
        cutoff = roles.fixed_time(table, "cutoff", dated, scale, options)
        values["cutoff"] = np.full(len(table.lines), cutoff)
    no_origin = np.zeros(len(table.lines), bool)
    if origin := columns.get("origin"):
        if subjects:
            rows = subjects.shared_rows(origin, values["origin"])
            values["origin"] = values["origin"][rows][subjects.codes]
        no_origin = ~np.isfinite(values["origin"])
        omissions.refuse_unobserved(origin, no_origin, "gives no origin to count from", options)
        values["origin"] = np.where(no_origin, np.nan, values["origin"])
    start = values.pop("origin", 0.0)
    return {role: (times - start) / scale for role, times in values.items()}, no_origin


def _build(values: dict[str, Any], closed: Any) -> tuple[SurvivalData, SurvivalData]:
    """The data as their ends alone give them; and with their cutoffs, causes and subjects."""
    more = {role: values.pop(role) for role in ("cutoff", "cause", "subject") if role in values}
    for role in _STATUSES.keys() & values.keys():
        data = _STATUSES[role](**values)
        values = {name: getattr(data, name) for name in ("left", "right", "entry", "weights")}
    ends = SurvivalData(**values, closed=closed)
    return ends, SurvivalData(**values, closed=closed, **more) if more else ends


def _warn_of_censoring_before_cutoffs(table: Table, censored: np.ndarray) -> None:
    """The date on which a study closed is called its cutoff too, and truncates nobody."""
    if len(censored):
        warn(
            f"{table.source}: an event between the censoring and the cutoff is assumed for "
            f"{counted(len(censored), 'right-censored row')} ({table.listing(censored)}), since a "
            "cutoff says that a row is in the file only because its event came by then. If the "
            "cutoff is just the end of follow-up, leave out cutoff=.",
            UserWarning,
        )
