"""Values that remember their cells, so that an error about the data can name the file's lines."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from censoro.errors import DataError
from censoro.io.reading import omissions
from censoro.io.reading.options import TIMES
from censoro.io.reading.table import Column


class Field(NamedTuple):
    """Values for the data's rows, with the column and the table's row that each came from."""

    values: Any
    column: Column
    rows: np.ndarray


@contextmanager
def naming_lines(
    fields: dict[str, Field], origin: Column | None, omissible: dict[str, np.ndarray]
) -> Iterator[None]:
    """Tell errors about the data's rows again in terms of the file.

    `omissible` marks the rows for which each choice of `omit` is a remedy.
    """
    table = next(iter(fields.values())).column.table
    try:
        yield
        return
    except DataError as error:
        if (fault := error._fault) is None:
            raise DataError(f"{table.source}: {error}") from None
    roles = ["time" if r in ("left", "right") and "time" in fields else r for r in fault.columns]
    shown = [fields[role] for role in roles if role in fields]
    shown = shown or [fields[role] for role in TIMES if role in fields]
    rows = shown[-1].rows[fault.rows]
    cells = [(field.column, field.rows[fault.rows[0]]) for field in shown]
    if origin and "weights" not in fault.columns:
        cells.append((origin, rows[0]))
    where = {row: f" on {table.place(row)}" for _, row in cells if row != rows[0]}
    quotes = dict.fromkeys(column.quote(row) + where.get(row, "") for column, row in cells)
    remedies = [fault.remedy, *(column.hint for column, _ in cells)]
    remedies += [omissions.REMEDIES[k] for k, marked in omissible.items() if marked[fault.rows[0]]]
    if "no number" in fault.cause or "missing or infinite time" in fault.cause:
        remedies.append(table.skipping(rows[0]))
    cause = f"the row {fault.cause} ({', '.join(quotes)})"
    table.refuse(rows, cause, " ".join(filter(None, dict.fromkeys(remedies))))
