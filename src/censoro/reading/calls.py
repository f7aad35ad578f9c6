"""`read`."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, overload

from censoro.data import SurvivalData
from censoro.reading.assembly import read_file
from censoro.reading.options import Options
from censoro.reading.sources import Source

if TYPE_CHECKING:
    import pandas as pd

Names = str | Iterable[str]
Codes = str | float | Iterable[str | float]


@overload
def read(
    path: Source, *, covariates: Literal[False] | None = None, **options: Any
) -> SurvivalData: ...
@overload
def read(
    path: Source, *, covariates: Names | Literal[True], **options: Any
) -> tuple[SurvivalData, pd.DataFrame]: ...
def read(  # type: ignore[misc]
    path: Source,
    *,
    left: str | None = None,
    right: str | None = None,
    time: str | None = None,
    event: str | None = None,
    occurred: str | None = None,
    interval: str | None = None,
    subject: str | None = None,
    result: str | None = None,
    entry: str | Literal[False] | None = None,
    weights: str | Literal[False] | None = None,
    closed: Literal["right", "both"] | None = None,
    event_values: Codes = (),
    censored_values: Codes = (),
    reversals: Literal["refuse", "ignore"] = "refuse",
    origin: str | datetime.date | None = None,
    unit: str | None = None,
    covariates: Names | bool | None = None,
    categorical: Names = (),
    missing: Codes = (),
    skip: int | Iterable[int] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
) -> SurvivalData | tuple[SurvivalData, pd.DataFrame]:
    """Read survival data from a CSV, TSV, Excel or Parquet file.

    Name the columns of one form: `left` and `right`; `time` and `event`; `time` and `occurred`;
    `interval`; or `subject`, `time` and `result`. A column that is called by its keyword need
    not be named. Letter case and stray spaces do not matter.

    Args:
        path: The file's path, or the open file. The format is told from the content.
        left, right: The event lies in (left, right]. A blank, NA, "." or Inf is an open end.
        time, event: The time of an event (1, true, yes) or of right censoring (0, false, no).
        occurred: With `time`, whether the event had happened by that one inspection.
        interval: One column in the notations 12, 12+, <12 and (6, 10].
        subject, result: With `time`, a table with a row for each visit. It gives a row for each
            subject, from the last negative result to the first positive one.
        entry, weights: As in `SurvivalData`. False ignores a column of that name.
        closed: As in `SurvivalData`. By default "right", or what `interval`'s brackets say.
        event_values: The codes in `event`, `occurred` or `result` that mean an event.
        censored_values: The codes that mean none. Needed if there are several.
        reversals: Whether to "refuse" or "ignore" a negative result after a positive one.
        origin: The column from which times count, or one date for all rows.
        unit: For dates: "seconds", "minutes", "hours", "days", "weeks", "months" or "years".
        covariates: Columns to return as well, or True for all the others.
        categorical: Columns whose cells are labels, to be taken as they are written.
        missing: More codes for a missing time, result or covariate, such as -999.
        skip: Lines to leave out, numbered as errors number them.
        sheet: The sheet's name. By default, the only one that has the columns.
        encoding, separator, decimal, day_first, date_format: Needed only where the file does not
            show them. `date_format` is for `strptime`, or "serial" for spreadsheet day numbers.

    Returns:
        The data. With `covariates`, the data and a pandas DataFrame, row for row.

    Raises:
        DataError: If the file is faulty, ambiguous or too large. It names the line and the remedy.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    reading = read_file(path, Options(**options))
    if covariates is None or covariates is False:
        return reading.data
    return reading.data, reading.frame()
