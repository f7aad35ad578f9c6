"""`read`."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

from censoro.data import CensoredOriginData, SurvivalData
from censoro.io.reading.assembly import read_file
from censoro.io.reading.options import Options
from censoro.io.reading.sources import Source

if TYPE_CHECKING:
    import pandas as pd

Names = str | Iterable[str]
Codes = str | float | Iterable[str | float]
ColumnCodes = Mapping[str, Codes]
Data = SurvivalData | CensoredOriginData


@overload
def read(  # type: ignore[overload-overlap]
    path: Source, *, origin_left: str, covariates: Literal[False] | None = None, **options: Any
) -> CensoredOriginData: ...
@overload
def read(  # type: ignore[overload-overlap]
    path: Source, *, origin_left: str, covariates: Names | Literal[True], **options: Any
) -> tuple[CensoredOriginData, pd.DataFrame]: ...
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
    event: str | Literal[False] | None = None,
    occurred: str | None = None,
    interval: str | None = None,
    subject: str | Literal[False] | None = None,
    result: str | None = None,
    origin_left: str | None = None,
    origin_right: str | None = None,
    end_left: str | None = None,
    end_right: str | None = None,
    end: str | None = None,
    where: Mapping[str, Any] | None = None,
    entry: str | Literal[False] | None = None,
    weights: str | Literal[False] | None = None,
    cutoff: str | float | datetime.date | Literal[False] | None = None,
    cause: str | Literal[False] | None = None,
    closed: Literal["right", "both"] | None = None,
    event_values: Codes = (),
    censored_values: Codes = (),
    unknown_cause: Codes = (),
    reversals: Literal["refuse", "ignore"] = "refuse",
    omit: Names = (),
    origin: str | datetime.date | None = None,
    calendar_start: str | float | datetime.date | None = None,
    lattice: float | None = None,
    unit: str | None = None,
    covariates: Names | bool | None = None,
    categorical: Names = (),
    value_labels: bool = True,
    missing: Codes | ColumnCodes | Iterable[str | float | ColumnCodes] = (),
    skip: int | Iterable[int] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
) -> Data | tuple[Data, pd.DataFrame]:
    """Read survival data from a CSV, TSV, Excel, ODS, Parquet, SAS, Stata or SPSS file.

    Name the columns of one form: `left` and `right`; `time` and `event`; `time` and `occurred`;
    `interval`; or `subject`, `time` and `result`. A column that is called by its keyword need
    not be named, except for `cutoff`, `cause`, and the `subject` of spells. With `cause` or
    `cutoff`, `time` needs no status. Letter case and stray spaces do not matter.

    An ADaM file's AVAL and CNSR need not be named either: CNSR is 0 for an event. `origin_left`
    and `origin_right`, with `end_left` and `end_right` or with `end`, give `CensoredOriginData`.

    Other columns are looked at for signs of a misreading: a status that contradicts the ends,
    frequencies, cutoffs, causes, and a subject on several rows. False for `event`, `weights`,
    `cutoff`, `cause` or `subject` turns that check off.

    Args:
        path: The file's path, or the open file. The format is told from the content.
        left: The event lies in (left, right]. A blank, NA, "." or Inf is an open end.
        right: The other end.
        time: The time of an event, of right censoring, of an inspection or of a visit.
        event: Whether `time` is that of an event (1, true, yes) or of censoring (0, false, no).
        occurred: With `time`, whether the event had happened by that one inspection.
        interval: One column in the notations 12, 12+, <12 and (6, 10].
        subject: With `time` and `result`, a table with a row for each visit. It gives a row for
            each subject, from the last negative result to the first positive one. In any other
            form, rows with one label are spells of one subject, which start at `entry`.
        result: Whether the event had happened by that visit.
        origin_left: A censored origin lies in (origin_left, origin_right], in calendar time. A
            date without a time of day stands for that whole day, and needs `closed`.
        origin_right: The other limit of the origin.
        end_left: With a censored origin, the end lies in (end_left, end_right].
        end_right: The other limit of the end.
        end: In place of those two, the time of the end, or of censoring if `event` says so.
        where: The rows to read, as a value or a list of values for each of some columns, such as
            {"PARAMCD": "OS"}. A row must match in all of them.
        entry: As in `SurvivalData`. False ignores a column of that name.
        weights: Likewise.
        cutoff: A row is seen only because its event came by then. A column, or one number or date
            for all rows, written as the file's times are and counted from the `origin` likewise.
        cause: The cause of each event. It may be the status itself, in which 0, or else a blank,
            or the `censored_values` mean censoring and all other codes are causes.
        closed: As in `SurvivalData`. By default "right", or what `interval`'s brackets say.
        event_values: The codes in `event`, `occurred` or `result` that mean an event.
        censored_values: The codes that mean none. Needed if there are several.
        unknown_cause: The codes in `cause` that mean an event whose cause is not known.
        reversals: Whether to "refuse" or "ignore" a negative result after a positive one.
        omit: Whom to leave out, with a warning that counts them. "unobserved": those with no
            result, time or status. "prevalent": those whose event came by the origin, by their
            entry or by their first visit; the others then enter at their first visit.
        origin: The column from which times count, or one date for all rows.
        calendar_start: With a censored origin, the number or date at which calendar time is 0:
            the first day on which an origin was possible. Dates need it.
        lattice: As in `CensoredOriginData`.
        unit: For dates and durations: "seconds", "minutes", "hours", "days", "weeks", "months"
            or "years".
        covariates: Columns to return as well, or True for all the others.
        categorical: Columns whose cells are labels, to be taken as they are written.
        value_labels: Whether statuses, causes and covariates take the value labels of a Stata or
            SPSS file. Options may name a value by its code or its label.
        missing: More codes for a missing time, result or covariate, such as -999. Those of one
            column, which may be the status, are given as in {"status": 9}.
        skip: Lines to leave out, numbered as errors number them.
        sheet: The sheet's name. By default, the only one that has the columns.
        encoding: The code page, such as "cp1252". It and the options below are needed only where
            the file does not show them.
        separator: The character between cells, "tab" or "space".
        decimal: The decimal mark.
        day_first: Whether 01/02/2024 is in February.
        date_format: A pattern for `strptime`, or "serial" for a spreadsheet's day numbers.

    Returns:
        The data. With `covariates`, the data and a pandas DataFrame, row for row.

    Raises:
        DataError: If the file is faulty, ambiguous or too large. It names the line and the remedy.

    Example:
        >>> import io
        >>> file = io.StringIO("months;status\\n4,5;dead\\n7;alive")
        >>> cs.read(file, time="months", event="status", event_values="dead").to_frame()
           left  right  entry  weights   kind
        0   4.5    4.5    0.0      1.0  exact
        1   7.0    inf    0.0      1.0  right
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    reading = read_file(path, Options(**options))
    if covariates is None or covariates is False:
        return reading.data
    return reading.data, reading.frame()
