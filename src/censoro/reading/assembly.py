"""Put a file's columns together as survival data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censoro.data import SurvivalData
from censoro.errors import DataError
from censoro.reading import roles, totals
from censoro.reading.covariates import read_covariate
from censoro.reading.notation import split_intervals
from censoro.reading.numbers import read_numbers
from censoro.reading.options import Options
from censoro.reading.sources import Source, load
from censoro.reading.statuses import read_status
from censoro.reading.table import Column, Table
from censoro.reading.times import Times, read_times
from censoro.reading.visits import Subjects

if TYPE_CHECKING:
    import pandas as pd

_STATUSES: dict[str, Any] = {
    "event": SurvivalData.from_events,
    "occurred": SurvivalData.from_current_status,
}


class Field(NamedTuple):
    """Values for the data's rows, with the column and the table's row that each came from."""

    values: Any
    column: Column
    rows: np.ndarray


@dataclass(frozen=True)
class Reading:
    """All that was read from a file."""

    data: SurvivalData
    covariates: dict[str, Field]
    table: Table
    columns: dict[str, Column]  # by role
    rows: np.ndarray  # the table's first row for each of the data's

    def frame(self) -> pd.DataFrame:
        """The covariates, row for row with the data."""
        import pandas as pd

        values = {name: field.values for name, field in self.covariates.items()}
        return pd.DataFrame(values, pd.RangeIndex(len(self.data)))


def read_file(path: Source, options: Options) -> Reading:
    """Read the data and the covariates, keeping track of where each row came from."""
    table, form = load(path, options)
    totals.check_labels(table, options)
    columns = roles.role_columns(table, form, options)
    subjects = Subjects(columns["subject"], options) if "subject" in columns else None
    rows = subjects.first if subjects else np.arange(len(table.lines))

    timed, closed = {}, options.closed
    if "interval" in columns:
        timed["left"], timed["right"], closed = _intervals(columns["interval"], options)
    timed |= {r: columns[r] for r in ("left", "right", "time", "entry", "origin") if r in columns}
    times = _times(timed, subjects, options)
    fields = {role: Field(values, timed[role], rows) for role, values in times.items()}
    if "weights" in columns:
        [weights] = read_numbers([columns["weights"]], options)
        fields["weights"] = Field(weights, columns["weights"], rows)
    if subjects:
        fields = _by_subject(fields, subjects, columns["result"], options)
    else:
        totals.check_sums(table, [times[r] for r in ("left", "right", "time") if r in times])
    for role in _STATUSES.keys() & columns.keys():
        status = read_status(columns[role], options)
        remedy = "Fill it in, or remove the row."
        columns[role].refuse_rows(np.isnan(status), "gives no status", remedy, skip=True)
        fields[role] = Field(status, columns[role], rows)
    if (options.event_values or options.censored_values) and "time" not in columns:
        raise DataError("event_values= and censored_values= need a column of statuses or results.")
    data = _build(fields, columns.get("origin"), closed or "right")

    covariates = {}
    for name, column in roles.covariate_columns(table, columns, options).items():
        values = read_covariate(column, options)
        own = subjects.shared_rows(column, values) if subjects else rows
        covariates[name] = Field(values.iloc[own].reset_index(drop=True), column, own)
    return Reading(data, covariates, table, columns, rows)


def _intervals(column: Column, options: Options) -> tuple[Column, Column, Any]:
    left, right, closed = split_intervals(column, options.closed)
    if options.interval is None and left.values == right.values:
        fault = f"{column.quote(0)} is not an interval, nor is any cell below it"
        remedy = f"Give interval={column.name!r} if all are exact times, or name other columns."
        column.table.refuse([0], fault, remedy)
    return left, right, closed


def _times(
    columns: dict[str, Column], subjects: Subjects | None, options: Options
) -> dict[str, np.ndarray]:
    """The times (row,) from the origin, by role."""
    table = next(iter(columns.values())).table
    values, scale = read_times(columns, roles.fixed_origin(table, options), options)
    if origin := columns.get("origin"):
        if subjects:
            rows = subjects.shared_rows(origin, values["origin"])
            values["origin"] = values["origin"][rows][subjects.codes]
        remedy = "Every row needs one, since its times count from it."
        origin.refuse_rows(~np.isfinite(values["origin"]), "gives no origin", remedy, skip=True)
    return Times(values, scale).elapsed()


def _by_subject(
    fields: dict[str, Field], subjects: Subjects, result: Column, options: Options
) -> dict[str, Field]:
    """The fields of visits as those of subjects."""
    times, time, _ = fields.pop("time")
    negative, positive = subjects.bracketing_rows(
        time, times, result, read_status(result, options), options.reversals
    )
    either = np.maximum(negative, positive)
    merged = {
        role: Field(np.where(rows < 0, end, times[rows]), time, np.where(rows < 0, either, rows))
        for role, rows, end in (("left", negative, 0.0), ("right", positive, np.inf))
    }
    for role, (values, column, _) in fields.items():
        rows = subjects.shared_rows(column, values)
        merged[role] = Field(values[rows], column, rows)
    return merged


def _build(fields: dict[str, Field], origin: Column | None, closed: Any) -> SurvivalData:
    """The data. Their errors about rows are told again in terms of the file."""
    values: dict[str, Any] = {role: field.values for role, field in fields.items()}
    table = next(iter(fields.values())).column.table
    try:
        for role in _STATUSES.keys() & values.keys():
            data = _STATUSES[role](**values)
            values = {name: getattr(data, name) for name in ("left", "right", "entry", "weights")}
        return SurvivalData(**values, closed=closed)
    except DataError as error:
        if (fault := error._fault) is None:
            raise DataError(f"{table.source}: {error}") from None
    shown = [fields[role] for role in fault.columns if role in fields] or list(fields.values())
    rows = shown[-1].rows[fault.rows]
    cells = [(field.column, field.rows[fault.rows[0]]) for field in shown]
    if origin and "weights" not in fault.columns:
        cells.append((origin, rows[0]))
    quotes = dict.fromkeys(
        column.quote(row) + f" on {table.place(row)}" * int(row != rows[0]) for column, row in cells
    )
    remedies = [fault.remedy, *(column.hint for column, _ in cells)]
    if "no number" in fault.cause or "missing or infinite time" in fault.cause:
        remedies.append(table.skipping(rows[0]))
    cause = f"the row {fault.cause} ({', '.join(quotes)})"
    table.refuse(rows, cause, " ".join(filter(None, remedies)))
