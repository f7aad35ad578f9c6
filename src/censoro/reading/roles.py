"""Choose the column for each role that a form does not settle."""

from datetime import date, datetime

from censoro.errors import DataError
from censoro.reading import dates
from censoro.reading.cells import clean, code_of, quoted
from censoro.reading.decoding import UNDECODED, encoding_remedy
from censoro.reading.header import locate, positions
from censoro.reading.options import TIMES, Options
from censoro.reading.table import Column, Table
from censoro.reading.times import kind_of

_ALL_COLUMNS = "Or name only the covariates that you need."


def role_columns(table: Table, form: dict[str, int], options: Options) -> dict[str, Column]:
    """The form's columns, and those of the entry, the weights and the origin."""
    # A 0 that stands for a missing time is still a negative result.
    results = [code for code in options.missing if code_of(clean(code)) not in ("0", "1")]
    missing = dict.fromkeys((*TIMES, "entry"), options.missing) | {"result": results}
    columns = {role: table.column(at, missing.get(role, ())) for role, at in form.items()}
    for role in ("entry", "weights"):
        name, hint = getattr(options, role), ""
        if name is None and set(positions(table.names, role)) - set(form.values()):
            name, hint = role, f"The column is used because of its name; {role}=False ignores it."
        if name:
            columns[role] = table.column(locate(table, name), missing.get(role, ()), hint)

    origin = options.origin
    if origin is None and positions(table.names, "origin"):
        kinds = [kind_of(columns[role], options.date_format) for role in TIMES if role in columns]
        origin = "origin" if "date" in kinds else None
    if isinstance(origin, str) and fixed_origin(table, options) is None:
        columns["origin"] = table.column(locate(table, origin), options.missing)
    return columns


def fixed_origin(table: Table, options: Options) -> datetime | None:
    """The one date from which all rows count, if the origin is that and not a column."""
    origin = options.origin
    if isinstance(origin, date) or (origin and not positions(table.names, origin)):
        return dates.parse(clean(origin)).get(dates.CERTAIN)
    return None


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
    return {name: table.column(locate(table, name), options.missing, hint) for name in names}
