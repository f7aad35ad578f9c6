"""Give a column the type that its cells show: numbers, dates, booleans or labels."""

from __future__ import annotations

import re
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.io.reading import dates
from censoro.io.reading.cells import Cell, code_of, is_missing, quoted, text_of
from censoro.io.reading.header import folded
from censoro.io.reading.numbers import read_numbers, readings
from censoro.io.reading.options import Options
from censoro.io.reading.table import Column
from censoro.io.reading.times import kind_of

if TYPE_CHECKING:
    import pandas as pd

# Fewer than among numbers: "None" is a treatment, and "-" a test's result.
_NO_LABEL = {"", ".", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL"}
# Digits that a number would not keep: leading zeros, or more than a float holds.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,14})(?:[.,]00?)?")


def is_categorical(name: str, options: Options) -> bool:
    """Whether the user has said that the column holds labels."""
    return folded(name) in map(folded, options.categorical)


def read_covariate(column: Column, options: Options) -> pd.Series:
    """The column in its type, with pandas' missing value for a missing cell."""
    import pandas as pd

    cells, kind = column.values, kind_of(column, options.date_format)
    given = [cell for cell in cells if not is_missing(cell)]
    identifiers = any(_IDENTIFIER.fullmatch(str(c)) for c in given if isinstance(c, str | int))
    if identifiers and all(re.fullmatch(r"\d\d?", str(cell)) for cell in given):
        identifiers = False  # such as ages padded to two digits
    if is_categorical(column.name, options) or identifiers or column.labelled:
        return read_labels(column, options)
    if given and {str(cell).lower() for cell in given} <= {"true", "false"}:
        truths = np.array([None if is_missing(c) else str(c).lower() == "true" for c in cells])
        return pd.Series(truths[column.codes], dtype=bool if given == cells else "boolean")
    if given and all(isinstance(cell, timedelta) for cell in given):
        spans = pd.to_timedelta([None if is_missing(cell) else cell for cell in cells])
        return pd.Series(spans[column.codes])
    # Day numbers are dates only where they are times.
    if kind == "date" and options.date_format == "serial":
        kind = kind_of(column)
    if kind == "date" and _mostly(column, [dates.parse(c, options.date_format) for c in cells]):
        [seconds] = dates.read_dates([column], options)
        micros = np.where(np.isfinite(seconds), np.round(seconds * 1e6), np.nan)
        return pd.Series(micros.astype("datetime64[us]"))
    numeric = ~np.isnan(np.array(list(map(readings, cells)), np.float64)).all(axis=1)
    if set(cells) <= _NO_LABEL or _mostly(column, numeric):
        remedy = f"Correct it, or give categorical={column.name!r} if the column holds labels"
        [values] = read_numbers([column], options, remedy)
        whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        return pd.Series(values.astype(np.int64) if whole else values)
    return read_labels(column, options)


def _mostly(column: Column, marked: Any) -> bool:
    """Whether at least half of the rows that are not missing hold a `marked` value."""
    given = np.array([not is_missing(cell) for cell in column.values])[column.codes]
    count = np.array(list(map(bool, marked)))[column.codes].sum()
    return bool(count and 2 * count >= given.sum())


def read_labels(column: Column, options: Options) -> pd.Series:
    """The column as categories. Labels that look like one another's slips are refused."""
    import pandas as pd

    as_written = is_categorical(column.name, options) or column.labelled
    texts = list(map(text_of, column.values))
    labels = sorted(set(texts) - ({""} if as_written else _NO_LABEL), key=_natural)
    if column.labelled:  # in the order of their codes, so that the lowest is the reference
        order = {label: i for i, label in enumerate(column.variable.labels.values())}
        labels.sort(key=lambda label: order.get(label, len(order)))
    if not as_written:
        _check_spellings(column, texts, labels)
    codes = pd.Index(labels, object).get_indexer(texts)
    return pd.Series(pd.Categorical.from_codes(codes[column.codes], labels))


def with_whole_numbers(labels: pd.Series, column: Column, options: Options) -> pd.Categorical:
    """The labels as integers, if all are written as such and the column is not `categorical`."""
    found = [_WHOLE.fullmatch(label) for label in labels.cat.categories]
    numbers = [int(whole[1]) for whole in found if whole]
    if len(set(numbers)) == len(found) and not is_categorical(column.name, options):
        labels = labels.cat.rename_categories(numbers).cat.reorder_categories(sorted(numbers))
    return labels.array.copy()


def _natural(label: str) -> tuple[float, str]:
    """Whole numbers in their order, and then the rest in the alphabet's."""
    return (float(label) if label.isdecimal() else np.inf), label


def _check_spellings(column: Column, texts: list[str], labels: list[str]) -> None:
    seen: dict[Cell, str] = {}
    for label in labels:
        if (other := seen.setdefault(code_of(label), label)) != label:
            spelled = np.array(texts, object)[column.codes]
            rare, usual = sorted([spelled == label, spelled == other], key=np.sum)
            row = int(usual.argmax())
            column.refuse_rows(
                rare,
                f"is nearly {quoted(texts[column.codes[row]])} on {column.table.place(row)}",
                f"Spell them alike, or give categorical={column.name!r} if they do differ.",
            )
