"""SAS, Stata and SPSS store a date as a number, and only its display format tells it from others.

pyreadstat's own conversion knows fewer formats, and drops the whole days of a duration.
"""

import re
from collections.abc import Callable
from datetime import datetime, timedelta

Converter = Callable[[float], datetime | timedelta]

_SAS_EPOCH = _STATA_EPOCH = datetime(1960, 1, 1)
_SPSS_EPOCH = datetime(1582, 10, 14)
_SAS_DATES = re.compile(
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|YEAR|MINGUO|NENGO"
    r"|WEEKDAT[EX]|WORDDAT[EX]|(?:IS|[EB])8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(?:DD|DE|MY|WDX|WKX)"
)
_SAS_MOMENTS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|(?:IS|[EB])8601(?:D[NTXZ]|LX)"
    r"|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
_SAS_DURATIONS = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(?:IS|[EB])8601TM|NLTIME")
_SPSS_DATES = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}


def sas_format(display: str) -> Converter | None:
    """SAS counts days or seconds from 1960."""
    name = _without_width(display)
    if _SAS_DATES.fullmatch(name):
        return lambda days: _SAS_EPOCH + timedelta(days=days)
    if _SAS_MOMENTS.fullmatch(name):
        return lambda seconds: _SAS_EPOCH + _duration(seconds)
    return _duration if _SAS_DURATIONS.fullmatch(name) else None


def spss_format(display: str) -> Converter | None:
    """SPSS counts seconds from the eve of the Gregorian calendar."""
    name = _without_width(display)
    if _SPSS_DATES.fullmatch(name):
        return lambda seconds: _SPSS_EPOCH + _duration(seconds)
    return _duration if name in ("TIME", "DTIME", "MTIME") else None


def stata_format(display: str) -> Converter | None:
    """Stata counts milliseconds, days or longer periods from 1960. A period gives its first day."""
    if not (match := re.match(r"%-?(?:t([cCdwmqh])|d)", display)):
        return None
    period = match[1] or "d"
    if period == "d":
        return lambda days: _STATA_EPOCH + timedelta(days=days)
    if period in "cC":  # the leap seconds of %tC count as seconds
        return lambda count: _STATA_EPOCH + timedelta(milliseconds=count)

    def first_day(count: float) -> datetime:
        if period == "w":  # each year has 52, and the first starts on 1 January
            years, weeks = divmod(int(count), 52)
            return datetime(_STATA_EPOCH.year + years, 1, 1) + timedelta(weeks=weeks)
        years, months = divmod(int(count) * _MONTHS_IN[period], 12)
        return datetime(_STATA_EPOCH.year + years, months + 1, 1)

    return first_day


def _without_width(display: str) -> str:
    return display.upper().rstrip("0123456789. ")


def _duration(seconds: float) -> timedelta:
    return timedelta(seconds=seconds)
