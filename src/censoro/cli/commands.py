"""`censoro fit` and `censoro check`, and their exit codes."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from censoro import arguments as checks
from censoro.cache import enable_cache
from censoro.cli import conditions, inputs, outputs, tables
from censoro.cli.console import collecting, complain, say, with_flags
from censoro.cli.parser import build_parser
from censoro.cli.priors import read_prior
from censoro.cli.summary import Summary, aligned, headed
from censoro.data import CensoredOriginData
from censoro.fitting import fit
from censoro.io.reading.options import ORIGIN_TIMES

DONE, NOT_WRITTEN, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's, and return its exit code."""
    warnings: list[str] = []
    try:
        try:
            arguments = build_parser().parse_args(argv)
            return (_fit if arguments.command == "fit" else _check)(arguments, warnings)
        finally:
            for warning in warnings:
                complain("warning", warning)
    except SystemExit:  # after --help or --version
        say("", sys.stdout, end="")  # flush here, where a closed pipe is harmless
        return DONE
    except ValueError as error:
        complain("error", with_flags(str(error)))
        return BAD_INPUT
    except OSError as error:  # such as a full disk behind standard output
        complain("error", str(error))
        return NOT_WRITTEN
    except MemoryError:
        complain("error", "There is not enough memory. Try --grid 100, or fewer draws.")
        return NOT_WRITTEN
    except KeyboardInterrupt:
        return INTERRUPTED


def _check(arguments: Namespace, warnings: list[str]) -> int:
    count = checks.checked_count(arguments.rows, "--rows", 0)
    with collecting(warnings):
        reading, groups = inputs.read_input(arguments)
    facts = list(inputs.account(reading).items())
    frame = reading.data.to_frame().head(count)
    columns = {reading.table.word: list(map(str, reading.table.lines[reading.rows[:count]]))}
    for name in (*ORIGIN_TIMES, "left", "right", "entry", "cutoff", "weights"):
        if name in frame and (name in reading.fields or name not in ("entry", "weights")):
            columns[name] = [f"{value:.10g}" for value in frame[name]]
    if "kind" in frame:
        columns["kind"] = list(frame["kind"])
    for name in ("cause", "subject"):
        if (labels := getattr(reading.data, name, None)) is not None:
            columns[name] = ["-" if label is None else str(label) for label in labels[:count]]
    if groups is not None:
        columns["group"] = list(groups[:count])
        parts = inputs.split(reading.data, groups)
        facts += [("Group", f"{label}: {inputs.describe(part)}") for label, part in parts.items()]
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    more = f"\nand {len(reading.data) - count:,} more" * (len(reading.data) > count)
    say(headed(facts) + f"\n\n{aligned(rows)}{more}" * (count > 0), sys.stdout)
    return DONE


def _fit(arguments: Namespace, warnings: list[str]) -> int:
    level, seed = checks.checked_level(arguments.level), checks.checked_seed(arguments.seed)
    times, given = arguments.times, checks.checked_given(arguments.given) or None
    if times is not None:
        checks.checked_times(times)
    paths = outputs.checked_outputs(arguments)
    if not arguments.no_cache:
        enable_cache()
    with collecting(warnings):
        prior = read_prior(arguments.base, arguments.mass, arguments.grid)
        reading, groups = inputs.read_input(arguments)
        inputs.check_positive(reading)
        lifetimes = inputs.lifetimes(reading.data)
        parts = inputs.split(lifetimes, groups)
        conditions.check_given(given, parts)
        windows, before = isinstance(reading.data, CensoredOriginData), arguments.before
        if before is not None or not windows:
            before = conditions.chosen_before(before, given, parts)
        result: Any = fit(
            reading.data,
            prior,
            by=groups,
            seed=seed,
            num_warmup=arguments.num_warmup,
            num_samples=arguments.num_samples,
            num_chains=arguments.num_chains,
            sweeps=arguments.sweeps,
            progress_bar=bool(sys.stderr and sys.stderr.isatty() and not arguments.no_progress),
        )
        if windows:
            result = result.duration  # which is judged by the diagnostics of both curves
            if arguments.before is None:  # the longest that could be seen rests on the origins
                fits = dict(result) if groups is not None else {"": result}
                parts = {label: one.data for label, one in fits.items()}
                before = conditions.chosen_before(None, given, parts)
    asked = {"level": level, "given": given, "before": before}
    times = tables.default_times(result, asked) if times is None else times
    table = tables.survival(result, times, asked, warnings)
    incidence = tables.incidence(result, times, asked, warnings) if lifetimes.causes else None
    label = arguments.time_label or f"Time ({arguments.unit})" * bool(arguments.unit) or "Time"
    account = inputs.account(reading)
    summary = Summary(
        result, table, incidence, account, seed, level, given, before, label, warnings, windows
    )
    if not outputs.deliver(summary, paths):
        return NOT_WRITTEN
    return DONE if result.converged else NOT_CONVERGED
