"""The command's options."""

import argparse
import re
from importlib.metadata import version
from typing import Any, NoReturn

from censoro.cli.console import typed
from censoro.cli.priors import BASES
from censoro.io.reading.options import OMISSIONS, SECONDS

_COLUMNS = {
    "left": "the last time known to be free of the event",
    "right": "the first time by which it had happened; blank, NA or Inf if it never did",
    "time": "the time of the event, the censoring or the visit",
    "event": "1, true or yes for an event; 0, false or no for right censoring",
    "occurred": "whether the event had happened by the one inspection at --time",
    "interval": "times written as 12, 12+, <12 or (6, 10]",
    "subject": "the subject, in a table with a row for each visit, or for each spell from --entry",
    "result": "whether the event had happened by that visit",
    "origin-left": "for a censored origin, the first limit of its window in calendar time",
    "origin-right": "the last limit",
    "end-left": "the first limit of the end's window",
    "end-right": "the last limit; blank if the end has not come",
    "end": "in place of those two, the time of the end, or of censoring if --event says so",
    "entry": "when the subject came under observation",
    "weights": "how many subjects the row stands for",
    "cutoff": "a row is seen only because its event came by then: a column, or one number or date",
    "cause": "the cause of each event; it may be the status itself, with 0 or a blank if censored",
    "origin": "the date that times count from: a column, or one date such as 2020-01-31",
}
_IGNORED = {
    "entry": "ignore a column called entry",
    "weights": "ignore a column called weights, or one that looks like frequencies",
    "event": "do not compare the ends with a column of statuses",
    "cutoff": "do not look for a column of cutoffs",
    "cause": "do not look for a column of causes",
    "subject": "do not look for a subject on several rows",
}
_EXIT_CODES = (
    "Exit codes: 0 done, 1 a file could not be written, 2 bad input or options, 3 not converged."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # The usage is long enough to bury the message.
        raise ValueError(f"{message}. See '{self.prog} --help'.")


class _Numbers(argparse.Action):
    """Numbers with spaces or commas between them."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        for word in values:
            if re.fullmatch(r"\d+,\d+", word) or re.search(r",0\d", word):
                parser.error(
                    f"{option} {word} could be one number or several. Put spaces between numbers, "
                    "and write each with a decimal point and no thousands mark"
                )
        try:
            numbers = [float(word) for word in " ".join(values).replace(",", " ").split()]
        except ValueError:
            numbers = []
        if not numbers:
            parser.error(f"{option} takes numbers, not {' '.join(values)!r}")
        setattr(namespace, self.dest, numbers)


class _Conditions(argparse.Action):
    """COLUMN=VALUE, gathered as the values of each column."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        conditions = getattr(namespace, self.dest) or {}
        for word in values:
            name, equals, value = typed(word).partition("=")
            if not (name and equals) or name[-1] in "!<>" or value.startswith("="):
                parser.error(f"{option} takes COLUMN=VALUE, such as PARAMCD=OS, not {word!r}")
            conditions.setdefault(name.strip(), []).append(value)
        setattr(namespace, self.dest, conditions)


def build_parser() -> argparse.ArgumentParser:
    """The parser of `censoro fit` and `censoro check`."""
    parser = _Parser(
        prog="censoro",
        description="Bayesian survival curves from censored and truncated data.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"censoro {version('censoro')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in (
        ("fit", "estimate the survival curve from a file"),
        ("check", "show how a file is read, without fitting"),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage=f"censoro {name} FILE [options]",
            prog=f"censoro {name}",
            epilog=_EXIT_CODES,
            allow_abbrev=False,
        )
        command.add_argument(
            "file",
            metavar="FILE",
            help="CSV, TSV, Excel, ODS, Parquet, SAS, Stata or SPSS; - for standard input",
        )
        _add_columns(command)
        _add_spelling(command)
    _add_fitting(commands.choices["fit"])
    _add_outputs(commands.choices["fit"])
    commands.choices["check"].add_argument(
        "--rows", type=int, default=10, metavar="N", help="how many rows to show (default 10)"
    )
    return parser


def _several(metavar: str, kind: Any = typed) -> dict[str, Any]:
    return {"nargs": "+", "action": "extend", "type": kind, "metavar": metavar, "default": []}


def _add_columns(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "columns",
        "Name those of one form: --left and --right; --time and --event; --time and --occurred; "
        "--interval; --subject, --time and --result; or --origin-left and --origin-right, with "
        "--end-left and --end-right or with --end. A column that is called by its option's name is "
        "found without it, except for --cutoff, --cause, and the --subject of spells. So are "
        "ADaM's AVAL and CNSR.",
    ).add_argument
    for role, meaning in _COLUMNS.items():
        add(f"--{role}", type=typed, metavar="COLUMN", help=meaning)
    for role, meaning in _IGNORED.items():
        add(f"--no-{role}", dest=role, action="store_const", const=False, help=meaning)
    add("--by", **_several("COLUMN"), help="columns that divide the subjects into groups")
    add(
        "--where",
        nargs="+",
        action=_Conditions,
        metavar="COLUMN=VALUE",
        help="read only these rows, such as PARAMCD=OS; repeat a column to allow several values",
    )
    add(
        "--calendar-start",
        type=typed,
        metavar="TIME",
        help="for a censored origin, the first date on which one was possible, or a number",
    )
    add("--lattice", type=float, metavar="STEP", help="for a censored origin, a discrete time step")
    add("--unit", metavar="UNIT", help=f"for dates and durations: {', '.join(SECONDS)}")
    add("--closed", choices=["right", "both"], help="(left, right] or [left, right]")
    add("--event-values", **_several("CODE"), help="the codes that mean an event")
    add("--censored-values", **_several("CODE"), help="the codes that mean none")
    add(
        "--unknown-cause", **_several("CODE"), help="the codes in --cause for one that is not known"
    )
    add(
        "--reversals",
        choices=["refuse", "ignore"],
        default="refuse",
        help="what to do with a negative result after a positive one (default refuse)",
    )
    add(
        "--omit",
        **_several("WHOM"),
        choices=OMISSIONS,
        help="leave out and count the unobserved, who have no result, time or status; or the "
        "prevalent, whose event came by the origin, their entry or their first visit",
    )


def _add_spelling(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("where the file is ambiguous").add_argument
    add("--sheet", type=typed, metavar="NAME", help="the workbook's sheet")
    add("--encoding", metavar="NAME", help="the code page, such as cp1252")
    add("--separator", metavar="CHARACTER", help="between cells; also tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    order: dict[str, Any] = {"dest": "day_first", "action": "store_const"}
    add("--day-first", **order, const=True, help="01/02/2024 is in February")
    add("--month-first", **order, const=False, help="01/02/2024 is in January")
    add("--date-format", type=typed, metavar="PATTERN", help="such as %%d.%%m.%%Y, or serial")
    add(
        "--missing",
        **_several("CODE"),
        help="more codes for a missing cell, such as -999, or status=9 in one column",
    )
    add("--categorical", **_several("COLUMN"), help="columns of labels, to take as written")
    add(
        "--no-value-labels",
        dest="value_labels",
        action="store_false",
        help="keep the codes of a Stata or SPSS file",
    )
    add("--skip", **_several("LINE", int), help="lines that are not data")


def _add_fitting(command: argparse.ArgumentParser) -> None:
    numbers: dict[str, Any] = {"nargs": "+", "action": _Numbers}
    add = command.add_argument_group("the table").add_argument
    add("--times", **numbers, metavar="TIME", help="when to give S(t) (default the data's deciles)")
    add("--given", type=float, metavar="TIME", help="condition on surviving this time")
    add(
        "--before",
        type=float,
        metavar="TIME",
        help="condition on the event coming by this time (default the last cutoff, if any)",
    )
    add("--level", type=float, default=0.95, help="of the intervals (default 0.95)")

    add = command.add_argument_group(
        "the prior", "The default is weak, is centred on the data, and has no unit."
    ).add_argument
    add(
        "--base",
        metavar="FAMILY",
        help="the mean curve, such as 'weibull(scale=30, shape=1.5)' or "
        f"'exponential(rate=gamma(0.1, 0.1))'; one of {', '.join(BASES)}",
    )
    add("--mass", help="how many subjects the base is worth: a number, or a prior as above")
    add("--grid", **numbers, metavar="N", help="a finite grid: a number of cells, or their edges")

    add = command.add_argument_group("the chains").add_argument
    count: dict[str, Any] = {"type": int, "metavar": "N"}
    add("--seed", **count, help="by default one is drawn, and printed")
    add("--num-warmup", **count, default=200, help="draws to discard from each (default 200)")
    add("--num-samples", **count, help="draws to keep from each (default 1000)")
    add("--num-chains", **count, default=4, help="how many (default 4)")
    add("--sweeps", **count, help="sweeps to a draw (by default as many as are needed)")
    add("--no-progress", action="store_true", help="show no progress bar on a terminal")
    add("--no-cache", action="store_true", help="keep no compiled samplers for later runs")


def _add_outputs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("files to write").add_argument
    add("--csv", metavar="PATH", help="the table; - for standard output")
    add("--json", metavar="PATH", help="the table, settings and diagnostics; - likewise")
    add(
        "--plot",
        metavar="PATH",
        help="the curves, with any causes' incidence, as .png, .svg or .pdf",
    )
    add("--html", metavar="PATH", help="a report in one file")
    add("--netcdf", metavar="PATH", help="the draws, for censoro.load")
    add("--time-label", type=typed, metavar="TEXT", help="the title of the plot's time axis")
