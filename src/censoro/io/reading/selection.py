"""The rows that `where` chooses, and the endpoints that it must choose between."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from censoro.data.messages import counted
from censoro.errors import DataError, warn
from censoro.io.reading.cells import code_of, is_missing, quoted, text_of
from censoro.io.reading.covariates import is_categorical
from censoro.io.reading.header import locate, positions, words_of
from censoro.io.reading.numbers import is_number
from censoro.io.reading.options import Options
from censoro.io.reading.statuses import NO, YES, holdings
from censoro.io.reading.table import Column, Table
from censoro.io.reading.times import kind_of
from censoro.io.reading.value_labels import stored

# From the shortest values to the longest. ADaM calls an endpoint a parameter.
_ENDPOINTS = ("paramcd", "param", "paramn", r"end ?point(?: ?(?:code|name))?")
# A value on at most so many rows, and so similar to another, may be a slip for it.
_MOST_SLIPS, _NEARLY = 3, 0.85


def choose_rows(table: Table, options: Options) -> None:
    """Keep the rows that meet every condition. They keep their numbers in the file."""
    if not options.where:
        return
    met, unknown, conditions = [], [], []
    for name, wanted in options.where.items():
        column = table.column(locate(table, name), "where")
        met.append(_holding(column, wanted, options)[column.codes])
        unknown.append((column, _blank(column)[column.codes] & ~met[-1]))
        conditions.append(f"{quoted(column.name)} is {' or '.join(map(quoted, wanted))}")
    chosen, condition = np.all(met, axis=0), " and ".join(conditions)
    if not chosen.any():
        raise DataError(f"{table.source} has no row in which {condition}. Change where=.")
    possible = np.all([own | blank for own, (_, blank) in zip(met, unknown, strict=True)], axis=0)
    for column, blank in unknown:
        if len(rows := np.flatnonzero(blank & possible)):
            warn(
                f"{table.source}: Left out {counted(len(rows), 'row')} with no value in column "
                f"{quoted(column.name)} ({table.listing(rows)}), which where= chooses by.",
                UserWarning,
            )
    table.notes.append(f"Chose {chosen.sum():,} of {len(chosen):,} rows, where {condition}")
    table.keep(chosen)


def _holding(column: Column, wanted: Iterable[Any], options: Options) -> np.ndarray:
    """Which of the column's values are wanted."""
    spell = text_of if is_categorical(column.name, options) else code_of
    values, held = stored(column, wanted), np.zeros(len(column.values), bool)
    for value in values:
        same = [spell(cell) == spell(value) for cell in column.values]
        if not any(same):
            shown = [column.variable.labels.get(cell, cell) for cell in column.values]
            raise DataError(
                f"{column.table.source}: no row has {quoted(value)} in column "
                f"{quoted(column.name)}. {holdings(list(dict.fromkeys(shown)))} Give one of those "
                "in where=."
            )
        spellings = {cell for cell, one in zip(column.values, same, strict=True) if one}
        if len(spellings) > 1 and not is_number(value):
            column.refuse(
                [cell in spellings and cell not in values for cell in column.values],
                f"is nearly {quoted(value)}",
                f"List each spelling in where=, or give categorical={column.name!r} if they do "
                "differ.",
            )
        held |= same
    if not is_categorical(column.name, options):
        _warn_of_slips(column, held)
    return held


def _warn_of_slips(column: Column, held: np.ndarray) -> None:
    """Warn of a rare text that is left out, though it looks like a common one that is chosen."""
    counts = np.bincount(column.codes)
    words = [re.findall(r"[^\W_]+", code_of(cell)) for cell in column.values]
    rare = np.flatnonzero(~held & (counts <= _MOST_SLIPS))
    for chosen in np.flatnonzero(held & (counts > 1)):
        if not (wanted := "".join(words[chosen])).isalpha():
            continue
        for other in rare[2 * counts[rare] <= counts[chosen]]:
            near = difflib.get_close_matches(wanted, ["".join(words[other])], 1, _NEARLY)
            if near or wanted in words[other]:
                row = int((column.codes == other).argmax())
                return warn(
                    f"{column.table.source}, {column.table.place(row)}: {column.quote(row)} is "
                    f"left out, but looks like {quoted(column.values[chosen])}. Correct it, or "
                    f"give categorical={column.name!r} if they do differ.",
                    UserWarning,
                )


def _blank(column: Column) -> np.ndarray:
    """Which values say nothing. In a flag, such as ADaM's ITTFL, a blank says no."""
    blank = np.array([is_missing(v) or v in column.variable.missing for v in column.values])
    codes = {code_of(value) for value, empty in zip(column.values, blank, strict=True) if not empty}
    return blank & (not codes <= YES | NO)


def check_endpoints(
    table: Table, used: Sequence[Column], options: Options, *, refuse: bool
) -> bool:
    """Warn of rows of several endpoints, or `refuse` them. Return whether there are any."""
    found = [
        at
        for pattern in _ENDPOINTS
        for at, name in enumerate(table.names)
        if re.fullmatch(pattern, words_of(name))
    ]
    named = [*options.where, *(() if options.covariates is True else options.covariates)]
    asked_for = {at for name in named for at in positions(table.names, name)}
    taken = {column.position for column in used}
    # What the user has named comes first, since it accounts for the other such columns.
    for at in sorted((at for at in found if at not in taken), key=lambda at: at not in asked_for):
        column = table.unchecked_column(at)
        values = [value for value in dict.fromkeys(column.values) if not is_missing(value)]
        # A column called endpoint may as well hold the time at which an interval ends.
        times = kind_of(column) and not words_of(column.name).startswith("param")
        if len(values) > 1 and not times:
            if at in asked_for:
                return False
            message = (
                f"{table.source}: the rows are of {len(values):,} endpoints, by column "
                f"{quoted(column.name)}{'' if refuse else ', and are pooled'}. {holdings(values)} "
                f"Choose one, as in where={ ({column.name: text_of(values[0])})!r}; or give "
                f"covariates={column.name!r}, to analyse each on its own."
            )
            if refuse:
                raise DataError(message)
            warn(message, UserWarning)
            return True
    return False
