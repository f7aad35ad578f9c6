"""Read the file that the options describe, and say how it was read."""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from censoro.cli.console import typed
from censoro.data import CensoredOriginData, SurvivalData, coverage
from censoro.data.grouping import code_columns
from censoro.data.support import check_support
from censoro.errors import DataError
from censoro.io.reading.assembly import Reading, read_file
from censoro.io.reading.cells import clean, quoted, text_of
from censoro.io.reading.fields import naming_lines
from censoro.io.reading.options import Options, several

if TYPE_CHECKING:
    import pandas as pd

MOST_GROUPS = 100
Data = TypeVar("Data", bound=SurvivalData | CensoredOriginData)


def read_input(arguments: Namespace) -> tuple[Reading, pd.Categorical | None]:
    """What the file holds, and each row's group."""
    named: dict[str, Any] = {
        field.name: getattr(arguments, field.name, None) for field in fields(Options)
    }
    options = Options(**named | {"covariates": arguments.by})
    try:
        reading = read_file(sys.stdin.buffer if arguments.file == "-" else arguments.file, options)
    except OSError as error:
        raise DataError(f"Cannot read {arguments.file}: {error.strerror or error}.") from None
    return reading, _groups(reading) if arguments.by else None


def check_positive(reading: Reading) -> None:
    """Refuse an event at time 0 as `fit` would, but by its line."""
    data, columns = reading.data, reading.columns
    if isinstance(data, CensoredOriginData):  # whose durations are all positive
        return
    with naming_lines(reading.fields, columns.get("origin"), {"prevalent": data.right == 0}):
        check_support(data, "fit", intervals="time" not in columns)


def _groups(reading: Reading) -> pd.Categorical:
    import pandas as pd

    table = reading.table
    for values, column, rows in reading.covariates.values():
        blank = np.isin(np.arange(len(table.lines)), rows[values.isna().to_numpy()])
        remedy = "Give it a label"
        if column.values[column.codes[blank.argmax()]] != "":  # such as NA, for North America
            remedy += f", or give categorical={column.name!r} if it is one"
        column.refuse_rows(blank, "gives no group", f"{remedy}.", skip=True)
        codes, subjects = pd.factorize(values)[0], lifetimes(reading.data)._subject_numbers
        first = np.unique(subjects, return_index=True)[1][subjects]
        column.refuse_rows(
            np.isin(np.arange(len(table.lines)), rows[codes != codes[first]]),
            "is another group than that of an earlier row of its subject",
            "A subject belongs to one group. For a label that changes, use cs.regress in Python.",
        )
    columns = {name: field.values for name, field in reading.covariates.items()}
    groups, codes = code_columns(np.ones(len(reading.data)), columns)
    if len(groups) > MOST_GROUPS:
        raise DataError(
            f"--by makes {len(groups):,} groups, and the limit is {MOST_GROUPS}. Choose a column "
            "with a few labels."
        )
    labels = [" / ".join(text_of(clean(cell)) for cell in several(group)) for group in groups]
    return pd.Categorical.from_codes(codes, labels)


def lifetimes(data: SurvivalData | CensoredOriginData) -> SurvivalData:
    """The data; or under a censored origin, the widest windows of the durations."""
    return data.duration if isinstance(data, CensoredOriginData) else data


def split(data: Data, groups: pd.Categorical | None) -> dict[str, Data]:
    """The data of each group; or all of them, under an empty label."""
    if groups is None:
        return {"": data}
    return {
        label: cast(Data, data._rows(groups.codes == i))
        for i, label in enumerate(groups.categories)
    }


def describe(data: SurvivalData | CensoredOriginData) -> str:
    """The numbers of rows of each kind."""
    return repr(data).partition("(")[2].removesuffix(")")


def account(reading: Reading) -> dict[str, str]:
    """How the file was read, by heading."""
    table = reading.table
    used = [*reading.columns.items(), *(("by", f.column) for f in reading.covariates.values())]
    taken = {column.position for _, column in used}
    others = [quoted(name) for at, name in enumerate(table.names) if name and at not in taken]
    notes = table.notes + ["Numbers have decimal commas"] * (table.decimal == ",")
    last = coverage.last_cutoff(lifetimes(reading.data))
    cutoff = f"The last is {last:g}, so the curve is identified only given T <= {last:g}."
    if isinstance(reading.data, CensoredOriginData):
        cutoff = f"No duration longer than {last:g} could have been seen."
    lines = {
        "File": typed(table.source),
        "Read as": ". ".join(notes) + ".",
        "Columns": ", ".join(f"{role} is {quoted(column.name)}" for role, column in used),
        "Not used": ", ".join(others[:20]) + " and more" * (len(others) > 20),
        "Data": describe(reading.data),
        "Cutoff": cutoff * (last < np.inf),
    }
    return {heading: text for heading, text in lines.items() if text}
