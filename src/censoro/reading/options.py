"""The checked options of `read`."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from censoro.arguments import check_method, checked_count
from censoro.data.checks import check_closed
from censoro.errors import DataError

# The sets of columns that make survival data.
FORMS = (
    ("left", "right"),
    ("subject", "time", "result"),
    ("time", "event"),
    ("time", "occurred"),
    ("interval",),
)
ROLES = tuple(dict.fromkeys(role for form in FORMS for role in form))
TIMES = ("left", "right", "time", "interval")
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
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """The keywords of `read`. Those that take one value or several become tuples."""

    left: str | None = None
    right: str | None = None
    time: str | None = None
    event: str | None = None
    occurred: str | None = None
    interval: str | None = None
    subject: str | None = None
    result: str | None = None
    entry: str | Literal[False] | None = None
    weights: str | Literal[False] | None = None
    closed: Literal["right", "both"] | None = None
    event_values: Any = ()
    censored_values: Any = ()
    reversals: str = "refuse"
    origin: str | datetime.date | None = None
    unit: str | None = None
    covariates: Any = None
    categorical: Any = ()
    missing: Any = ()
    skip: Any = ()
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        for name in ("event_values", "censored_values", "categorical", "missing"):
            setattr(self, name, _several(getattr(self, name)))
        if self.covariates is not True:
            self.covariates = () if self.covariates is False else _several(self.covariates)
        self.skip = tuple(checked_count(line, "skip", 1) for line in _several(self.skip))
        self._check_names()
        self._check_spelling()
        if self.closed is not None:
            check_closed(self.closed)
        check_method(self.reversals, ("refuse", "ignore"), "reversals")
        if self.unit is not None:
            plural = str(self.unit).lower().removesuffix("s") + "s"
            self.unit = plural if plural in SECONDS else self.unit
            check_method(self.unit, SECONDS, "unit")

    @property
    def forms(self) -> list[dict[str, str]]:
        """The forms that have all the named roles, each with its columns' names by role."""
        named = {role for role in ROLES if getattr(self, role) is not None}
        fitting = [form for form in FORMS if named <= set(form)]
        if not fitting:
            given = ", ".join(f"{role}=" for role in ROLES if role in named)
            raise DataError(f"{given} do not go together. {NAME_THE_COLUMNS}")
        return [{role: getattr(self, role) or role for role in form} for form in fitting]

    def _check_names(self) -> None:
        names = [(role, getattr(self, role)) for role in ROLES]
        names += [(role, getattr(self, role) or None) for role in ("entry", "weights")]
        names += [("categorical", name) for name in self.categorical]
        if self.covariates is not True:
            names += [("covariates", name) for name in self.covariates]
        if not isinstance(self.origin, datetime.date):
            names.append(("origin", self.origin))
        for role, name in [*names, ("sheet", self.sheet)]:
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise ValueError(f"{role} takes a name as the file has it, not {name!r}.")

    def _check_spelling(self) -> None:
        if self.decimal is not None:
            check_method(self.decimal, (".", ","), "decimal")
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


def _several(values: Any) -> tuple[Any, ...]:
    if values is None:
        return ()
    single = isinstance(values, str) or not isinstance(values, Iterable)
    return (values,) if single else tuple(values)
