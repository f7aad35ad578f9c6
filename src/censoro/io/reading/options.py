"""The checked options of `read`."""

import datetime
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from censoro.arguments import check_method, checked_count, checked_lattice
from censoro.data.checks import check_closed
from censoro.errors import DataError

# The sets of columns that make survival data.
FORMS = (
    ("left", "right"),
    ("subject", "time", "result"),
    ("time", "event"),
    ("time", "occurred"),
    ("interval",),
    ("origin_left", "origin_right", "end_left", "end_right"),
    ("origin_left", "origin_right", "end", "event"),
    ("origin_left", "origin_right", "end"),
)
ADAM = {"time": "AVAL", "event": "CNSR"}
ROLES = tuple(dict.fromkeys(role for form in FORMS for role in form))
ORIGIN_TIMES = ("origin_left", "origin_right", "end_left", "end_right", "end")
TIMES = ("left", "right", "time", "interval", *ORIGIN_TIMES)
STATUSES = ("event", "occurred", "result")
OMISSIONS = ("unobserved", "prevalent")
DAY = 86400.0
SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
NAME_THE_COLUMNS = (
    "Name the columns with left= and right=; time= and event=; time= and occurred=; interval=; "
    "or subject=, time= and result=."
)
NAME_THE_WINDOWS = (
    "For a censored origin, name origin_left= and origin_right=, with end_left= and end_right=, or "
    "with end= and any event=."
)
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """The keywords of `read`. Those that take one value or several become tuples."""

    left: str | None = None
    right: str | None = None
    time: str | None = None
    event: str | Literal[False] | None = None
    occurred: str | None = None
    interval: str | None = None
    subject: str | Literal[False] | None = None
    result: str | None = None
    origin_left: str | None = None
    origin_right: str | None = None
    end_left: str | None = None
    end_right: str | None = None
    end: str | None = None
    where: Any = None
    entry: str | Literal[False] | None = None
    weights: str | Literal[False] | None = None
    cutoff: str | float | datetime.date | Literal[False] | None = None
    cause: str | Literal[False] | None = None
    closed: Literal["right", "both"] | None = None
    event_values: Any = ()
    censored_values: Any = ()
    unknown_cause: Any = ()
    reversals: str = "refuse"
    omit: Any = ()
    origin: str | datetime.date | None = None
    calendar_start: str | float | datetime.date | None = None
    lattice: float | None = None
    unit: str | None = None
    covariates: Any = None
    categorical: Any = ()
    value_labels: bool = True
    missing: Any = ()
    skip: Any = ()
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        for name in ("event_values", "censored_values", "categorical", "missing", "omit"):
            setattr(self, name, several(getattr(self, name)))
        self.unknown_cause = several(self.unknown_cause)
        if self.unknown_cause and not self.cause:
            raise DataError("unknown_cause= needs a column of causes. Name it with cause=.")
        if self.covariates is not True:
            self.covariates = () if self.covariates is False else several(self.covariates)
        self.skip = tuple(checked_count(line, "skip", 1) for line in several(self.skip))
        self.where = _conditions(self.where)
        self.lattice = checked_lattice(self.lattice)
        self._check_names()
        self._check_spelling()
        if self.closed is not None:
            check_closed(self.closed)
        check_method(self.reversals, ("refuse", "ignore"), "reversals")
        for kind in self.omit:
            check_method(kind, OMISSIONS, "omit")
        if self.unit is not None:
            plural = str(self.unit).lower().removesuffix("s") + "s"
            self.unit = plural if plural in SECONDS else self.unit
            check_method(self.unit, SECONDS, "unit")

    @property
    def has_cutoff(self) -> bool:
        """Whether the rows are right-truncated."""
        return self.cutoff is not None and self.cutoff is not False

    @property
    def names_windows(self) -> bool:
        """Whether some column of a censored origin is named."""
        return any(getattr(self, role) for role in ORIGIN_TIMES)

    @property
    def naming_remedy(self) -> str:
        """Which columns go together."""
        return NAME_THE_WINDOWS if self.names_windows else NAME_THE_COLUMNS

    @property
    def forms(self) -> list[dict[str, str]]:
        """The forms that have all the named roles, each with its columns' names by role."""
        named = {role for role in ROLES if getattr(self, role)}
        ignored = {role for role in ROLES if getattr(self, role) is False}
        forms: list[tuple[str, ...]] = list(FORMS)
        # A column of causes can be the status. Under a cutoff every row has its event.
        forms += [("time", "cause")] if self.cause else [("time",)] * self.has_cutoff
        if self.subject:  # whose rows are spells, unless they are visits
            forms += [
                ("subject", *form) for form in forms if not {"subject", "origin_left"} & set(form)
            ]
        fitting = [form for form in forms if named <= set(form) and not ignored & set(form)]
        if not fitting:
            given = ", ".join(
                f"{role}={'False' * (role in ignored)}" for role in ROLES if role in named | ignored
            )
            raise DataError(f"{given} do not go together. {self.naming_remedy}")
        return [{role: getattr(self, role) or role for role in form} for form in fitting]

    def preferred(self, forms: list[dict[str, str]]) -> list[dict[str, str]]:
        """Of the forms that a header fits, those that do not give way to another."""
        forms = [form for form in forms if "origin_left" not in form] or forms
        if all("origin_left" in form for form in forms):
            return forms[:1] if all("end" in form for form in forms) else forms[:2]
        if self.subject and (visits := [form for form in forms if "result" in form]):
            return visits
        if any(set(STATUSES) & set(form) for form in forms):
            return [form for form in forms if "time" not in form or set(STATUSES) & set(form)]
        return forms

    def check_form(self, form: Iterable[str]) -> None:
        """Refuse the options that the form of the data has no use for."""
        if "origin_left" not in form:
            for name in ("calendar_start", "lattice"):
                if getattr(self, name) is not None:
                    raise DataError(f"Only a censored origin takes {name}=. {NAME_THE_WINDOWS}")
        elif self.origin is not None:
            raise DataError(
                "origin= is for an origin that is known. Leave it out, and give the start of "
                "calendar time as calendar_start=."
            )
        elif self.cause or "prevalent" in self.omit:
            given = "cause=" if self.cause else "omit='prevalent'"
            raise DataError(f"A censored origin does not go with {given}. Leave that out.")
        elif "event" not in form and (self.event_values or self.censored_values):
            raise DataError("event_values= and censored_values= need a column of statuses.")

    def _check_names(self) -> None:
        names = [(role, getattr(self, role)) for role in (*ROLES, "cause")]
        ignored = [(role, False) for role in ("event", "subject", "cause")]
        names = [pair for pair in names if pair not in ignored]
        names += [(role, getattr(self, role) or None) for role in ("entry", "weights")]
        names += [("categorical", name) for name in self.categorical]
        if self.covariates is not True:
            names += [("covariates", name) for name in self.covariates]
        if not isinstance(self.origin, datetime.date):
            names.append(("origin", self.origin))
        if isinstance(self.cutoff, str):
            names.append(("cutoff", self.cutoff))
        elif self.has_cutoff and not isinstance(self.cutoff, datetime.date):
            value: Any = self.cutoff
            if value is True or not isinstance(value, numbers.Real) or math.isnan(value):
                raise ValueError(
                    f"cutoff takes a column's name, one number or one date, not {value!r}."
                )
        for role, name in [*names, ("sheet", self.sheet)]:
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise ValueError(f"{role} takes a name as the file has it, not {name!r}.")

    def _check_spelling(self) -> None:
        if self.decimal is not None:
            check_method(self.decimal, (".", ","), "decimal")
        if self.value_labels not in (True, False):
            raise ValueError(f"value_labels must be True or False, not {self.value_labels!r}.")
        if self.day_first not in (None, True, False):
            raise ValueError(f"day_first must be True or False, not {self.day_first!r}.")
        if self.separator is not None:
            self.separator = _SEPARATORS.get(self.separator, self.separator)
            if len(str(self.separator)) != 1 or str(self.separator) in '"\r\n':
                raise ValueError(
                    f"separator must be one character, 'tab' or 'space', not {self.separator!r}."
                )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise ValueError(
                    f"There is no encoding {self.encoding!r}. Use one such as 'cp1252'."
                ) from None
        if self.date_format not in (None, "serial") and "%" not in str(self.date_format):
            raise ValueError(
                f"date_format must be 'serial' or like '%d/%m/%Y', not {self.date_format!r}."
            )


def _conditions(where: Any) -> dict[str, tuple[Any, ...]]:
    """The values that `where` allows, by column."""
    if where is None:
        return {}
    if isinstance(where, Mapping):
        conditions = {name: ("",) if one is None else several(one) for name, one in where.items()}
        if all(isinstance(name, str) and values for name, values in conditions.items()):
            return conditions
    raise ValueError(
        f"where takes a value or a list of values for each column, such as {{'PARAMCD': 'OS'}}, "
        f"not {where!r}."
    )


def several(values: Any) -> tuple[Any, ...]:
    """One value or several, as a tuple."""
    if values is None:
        return ()
    single = isinstance(values, str | Mapping) or not isinstance(values, Iterable)
    return (values,) if single else tuple(values)
