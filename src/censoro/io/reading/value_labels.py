"""The value labels and declared missing values of a SAS, Stata or SPSS column."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from censoro.data.messages import counted
from censoro.errors import DataError, warn
from censoro.io.reading.cells import Cell, clean, code_of, is_missing, quoted, text_of
from censoro.io.reading.covariates import is_categorical
from censoro.io.reading.options import STATUSES, Options
from censoro.io.reading.statuses import means_no_event, suggests_no_event
from censoro.io.reading.table import Column

_CODED = (*STATUSES, "cause")


def stored(column: Column, given: Iterable[Any]) -> list[Cell]:
    """The values that the user has given by their code or by their label, as codes."""
    labels = column.variable.labels
    by_code = {code_of(value): value for value in labels}
    by_label = {code_of(label): value for value, label in labels.items()}
    values = []
    for value in map(clean, given):
        coded, labelled = by_code.get(code_of(value)), by_label.get(code_of(value))
        if None not in (coded, labelled) and coded != labelled:
            raise DataError(
                f"{column.table.source}: in column {quoted(column.name)}, {quoted(value)} is one "
                f"code and the label of another, {quoted(labelled)}. Give value_labels=False, and "
                "name the code."
            )
        values.append(next(one for one in (labelled, coded, value) if one is not None))
    return values


def declared_missing(column: Column, role: str, options: Options) -> set[Cell]:
    """The codes that the file calls missing, but for those to which an option gives a meaning."""
    missing = column.variable.missing
    if missing and role in _CODED:
        listed = (*options.event_values, *options.censored_values, *options.unknown_cause)
        meant = set(map(code_of, stored(column, listed)))
        missing = {value for value in missing if code_of(value) not in meant}
    if len(rows := np.flatnonzero(np.array([v in missing for v in column.values])[column.codes])):
        column.table.notes.append(
            f"The file declares {counted(len(rows), 'value')} of {quoted(column.name)} missing "
            f"({column.table.listing(rows)})"
        )
    return missing


def labelled(column: Column, options: Options) -> Column:
    """The column with labels for its codes, unless they are quantities."""
    labels = column.variable.labels
    given = [value for value in column.values if not is_missing(value)]
    if not (some := [value for value in given if value in labels]) or column.role == "subject":
        return column
    complete, texts = len(some) == len(given), all(isinstance(value, str) for value in given)
    groups = complete or texts or is_categorical(column.name, options)
    if column.role in _CODED or (column.role == "covariate" and groups):
        values = [labels.get(value, value) for value in column.values]
        return replace(column, values=values, labelled=True)
    if not complete:  # such as 999 for "not known", which nobody declared missing
        row = column.first_row([value == some[0] for value in column.values])
        group = f" categorical={column.name!r} if the column holds groups,"
        warn(
            f"{column.table.source}, {column.table.place(row)}: {column.quote(row)} has a label, "
            "but is read as a number like the values that have none. Give "
            f"missing={ ({column.name: text_of(some[0])})!r} if it stands for a blank,"
            f"{group * (column.role == 'covariate')} or value_labels=False if it is a number.",
            UserWarning,
        )
    return column


def in_labels(columns: dict[str, Column], options: Options) -> Options:
    """The options, with the codes of statuses and causes spelled as their columns now are."""

    def spelled(column: Column, given: Iterable[Any]) -> list[Cell]:
        return [column.variable.labels.get(value, value) for value in stored(column, given)]

    if (cause := columns.get("cause")) and cause.labelled:
        options = replace(options, unknown_cause=spelled(cause, options.unknown_cause))
    status = next((columns[role] for role in _CODED if role in columns), None)
    if not (status and status.labelled):
        return options
    events, censored = options.event_values, options.censored_values
    labels = status.variable.labels
    # The labels bear out the usual coding if 0, and no other code, means no event.
    usual = [code for code, label in labels.items() if means_no_event(label)] == [0]
    if usual and not (events or censored or suggests_no_event(status.name)):
        every_other = cause and cause.position == status.position
        return replace(
            options, censored_values=labels[0], event_values=() if every_other else labels.get(1, 1)
        )
    return replace(
        options, event_values=spelled(status, events), censored_values=spelled(status, censored)
    )
