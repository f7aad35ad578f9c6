"""Choose the column for each role that a form does not settle."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, cast

from censoro.errors import DataError
from censoro.io.reading import dates, value_labels
from censoro.io.reading.cells import clean, code_of, quoted, text_of
from censoro.io.reading.decoding import UNDECODED, encoding_remedy
from censoro.io.reading.header import locate, positions
from censoro.io.reading.options import TIMES, Options, several
from censoro.io.reading.table import Column, Table
from censoro.io.reading.times import kind_of

_ALL_COLUMNS = "Or name only the covariates that you need."


def role_columns(table: Table, form: dict[str, int], options: Options) -> dict[str, Column]:
    """The form's columns, and those of the entry, weights, cause, cutoff and origin."""
    columns = {
        role: _column(table, at, "visit" if role == "time" and "result" in form else role, options)
        for role, at in form.items()
    }
    for role in ("entry", "weights"):
        name, hint = getattr(options, role), ""
        if name is None and set(positions(table.names, role)) - set(form.values()):
            name, hint = role, f"The column is used because of its name; {role}=False ignores it."
        if name:
            columns[role] = _column(table, locate(table, name), role, options, hint)
    if options.cause:
        columns["cause"] = _column(table, locate(table, options.cause), "cause", options)
    cutoff = options.cutoff
    if isinstance(cutoff, str) and (
        positions(table.names, cutoff) or not _is_time(cutoff, options)
    ):
        columns["cutoff"] = _column(table, locate(table, cutoff), "cutoff", options)

    origin = options.origin
    if origin is None and "origin_left" not in form and positions(table.names, "origin"):
        kinds = [kind_of(columns[role], options.date_format) for role in TIMES if role in columns]
        origin = "origin" if "date" in kinds else None
    if isinstance(origin, str) and fixed_date(table, "origin", options) is None:
        columns["origin"] = _column(table, locate(table, origin), "origin", options)
    return columns


def _column(table: Table, position: int, role: str, options: Options, hint: str = "") -> Column:
    """The column, with blanks for its own codes in `missing` and for the plain ones that apply."""
    plain: list[Any] = []
    own: list[Any] = []
    for item in options.missing:
        name, equals, code = str(item).partition("=")
        if isinstance(item, str) and name and equals and positions(table.names, name):
            item = {name: code}  # as the command spells it
        if not isinstance(item, Mapping):
            plain.append(item)
            continue
        for name, codes in item.items():
            own += several(codes) if locate(table, name) == position else ()
    if role == "result":  # a 0 that stands for a missing time is still a negative result
        plain = [code for code in plain if code_of(clean(code)) not in ("0", "1")]
    elif role in ("event", "occurred", "cause", "subject", "weights"):
        plain = []
    if position not in table.variables:
        return table.column(position, role, plain + own, hint)
    cells = table.unchecked_column(position)
    absent = value_labels.stored(cells, plain + own)
    absent += value_labels.declared_missing(cells, role, options)
    return value_labels.labelled(table.column(position, role, absent, hint), options)


def _is_time(text: str, options: Options) -> bool:
    return _number(text) is not None or bool(_dates(text, options))


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _dates(value: Any, options: Options) -> dates.Readings:
    return dates.parse(clean(value), options.date_format) or dates.parse(clean(value))


def fixed_time(table: Table, role: str, dated: bool, scale: float, options: Options) -> float:
    """The one "cutoff" or "calendar_start", measured as the file's times are: `scale` to a unit."""
    value = getattr(options, role)
    if dated and _dates(value, options):
        return dates.seconds(cast(datetime, fixed_date(table, role, options)))
    if not dated and (number := _number(value)) is not None:
        return number * scale
    kind, example = ("dates", "'2020-01-31'") if dated else ("not dates", "30")
    serial = " If they are a spreadsheet's day numbers, give date_format='serial'." * (not dated)
    give = "Name a column of cutoffs, or give" if role == "cutoff" else "Give"
    raise DataError(
        f"{table.source}: the times are {kind}, and the {role.replace('_', ' ')} "
        f"{quoted(value)} must be written as they are. {give} one such as "
        f"{role}={example}.{serial}"
    )


def fixed_date(table: Table, role: str, options: Options) -> datetime | None:
    """The one "origin", "cutoff" or "calendar_start", if that is a date and not a column."""
    value = getattr(options, role)
    if not value or (isinstance(value, str) and positions(table.names, value)):
        return None
    found = _dates(value, options)
    asked = {None: None, True: "dmy", False: "mdy"}[options.day_first]
    moments = [found[asked]] if asked in found else list(dict.fromkeys(found.values()))
    if len(moments) == 1:
        return moments[0]
    if moments:
        choices = " or ".join(f"{role}={text_of(moment)!r}" for moment in moments)
        fault = f"as a date it is ambiguous. Give {choices}"
    elif sum(map(str.isdigit, str(value))) >= 4:
        fault = f"it is not a whole date either. Write a date as in {role}='2020-01-31'"
    else:
        return None
    raise DataError(f"{table.source} has no column {value!r}, and {fault}.")


def covariate_columns(table: Table, used: dict[str, Column], options: Options) -> dict[str, Column]:
    """The covariates, under the names that they were asked for by."""
    for name in options.categorical:
        locate(table, name)
    names, hint = options.covariates, ""
    if names is True:
        taken = {column.position for role, column in used.items() if role != "subject"}
        names = [name for at, name in enumerate(table.names) if name and at not in taken]
        hint = _ALL_COLUMNS
        for name in filter(UNDECODED.search, names):
            raise DataError(
                f"{table.source}: the name {quoted(name)} in the header is not UTF-8. "
                f"{encoding_remedy(name)}"
            )
    return {name: _column(table, locate(table, name), "covariate", options, hint) for name in names}
