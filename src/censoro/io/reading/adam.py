"""CDISC's ADaM data set for times to event (ADTTE).

AVAL is the time. CNSR is 0 for an event, and a positive whole number for each reason for censoring.
"""

from dataclasses import replace

from censoro.errors import warn
from censoro.io.reading.cells import code_of, is_missing, quoted
from censoro.io.reading.header import is_adam, positions
from censoro.io.reading.options import ADAM, Options
from censoro.io.reading.statuses import codes_in, means_no_event
from censoro.io.reading.table import Column, Table


def with_censoring(table: Table, columns: dict[str, Column], options: Options) -> Options | None:
    """The options with the meaning of CNSR filled in, if it is the status and they give none."""
    column, cause = columns.get("event"), columns.get("cause")
    if not (column and is_adam(table.names)) or (cause and cause.position == column.position):
        return None
    if column.position not in positions(table.names, ADAM["event"]):
        return None
    if options.event_values or options.censored_values:
        events, censored = map(codes_in, (options.event_values, options.censored_values))
        if ("1" in events and not censored) or ("0" in censored and not events):
            warn(
                f"{table.source}: in ADaM, {quoted(column.name)} is 0 for an event and 1 for "
                "censoring, but it is read the other way round. Leave out event_values= and "
                "censored_values=; or if that is meant, give event_values=1 and censored_values=0.",
                UserWarning,
            )
        return None
    if means_no_event(column.variable.labels.get(0, "")):  # the file says otherwise
        return None
    codes = map(code_of, table.unchecked_column(column.position).values)
    reasons = {code for code in codes if code.isdecimal() and code != "0"}
    reasons -= set(map(code_of, column.variable.missing))
    table.notes.append(f"As in ADaM, {quoted(column.name)} is 0 for an event and else censored")
    return replace(options, event_values=0, censored_values=sorted(reasons) or 1)


def check_unit(table: Table, columns: dict[str, Column]) -> None:
    """Note the unit of AVAL, and warn if the rows have several."""
    if "time" not in columns or columns["time"].position not in positions(
        table.names, ADAM["time"]
    ):
        return
    for column in map(table.unchecked_column, positions(table.names, "AVALU")):
        units = {code_of(v).removesuffix("s"): v for v in column.values if not is_missing(v)}
        if len(units) > 1:
            warn(
                f"{table.source}: column {quoted(column.name)} gives the times in several units "
                f"({', '.join(map(quoted, units.values()))}), but they are read as they stand. "
                "Convert them to one, or choose rows with where=.",
                UserWarning,
            )
        elif units:
            table.notes.append(f"The unit of time is {quoted(*units.values())}")
