"""A fit's results, as text for the console, as CSV and as JSON."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from censoro.cli.inputs import describe
from censoro.data.messages import counted, exactly
from censoro.results import Groups, Posterior

if TYPE_CHECKING:
    import pandas as pd

_FORMATS = {"time": "{:.6g}", "r_hat": "{:.3f}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}"}
# The columns that hold the user's own text.
LABELS = ("group", "cause")
_FORMULA = re.compile(r"(?!-\d+(?:\.\d+)?$)[=+\-@]")


@dataclass(frozen=True)
class Summary:
    """What every output is made from."""

    result: Posterior | Groups
    table: pd.DataFrame  # perhaps a group, then the time and the four columns
    incidence: pd.DataFrame | None  # the same for each cause, if there are any
    account: dict[str, str]  # how the file was read
    seed: int
    level: float
    given: float | None
    before: float | None
    time_label: str
    warnings: list[str]
    censored_origin: bool = False  # and then `result` is the duration's

    @property
    def posteriors(self) -> dict[Any, Posterior]:
        """By group; without groups, the one under None."""
        return dict(self.result) if isinstance(self.result, Groups) else {None: self.result}

    @property
    def causes(self) -> tuple[Hashable, ...]:
        """Those of the data, which all groups share."""
        return next(iter(self.posteriors.values())).data.causes

    def tables(self) -> dict[str, pd.DataFrame]:
        """The survival, and the causes' incidence if there are any, by title."""
        condition = f" | T > {exactly(self.given)}" if self.given else ""
        if self.before:
            start = f"{exactly(self.given)} < " if self.given else ""
            condition = f" | {start}T <= {exactly(self.before)}"
        ending = f"{condition}): posterior means and {100 * self.level:g}% intervals"
        if self.incidence is None:
            return {f"Survival S(t{ending}": self.table}
        return {
            f"Survival free of any event S(t{ending}": self.table,
            f"Cumulative incidence P(T <= t, cause{ending}": self.incidence,
        }

    def facts(self) -> list[tuple[str, str]]:
        """The file, the data, the prior and the chains."""
        facts = list(self.account.items())
        if self.censored_origin:
            facts.append(("Curve", "That of the duration T, from the censored origin to the end."))
        for label, posterior in self.posteriors.items():
            if label is not None:
                rows = counted(len(posterior.data), "row")
                told = rows if self.censored_origin else describe(posterior.data)
                facts.append(("Group", f"{label}: {told}"))
            if self.causes:
                facts += [("Prior", f"{cause}: {one!r}") for cause, one in posterior.prior.items()]
            else:
                facts.append(("Prior", repr(posterior.prior)))
        chains, draws = posterior._shape
        return [*facts, ("Chains", f"{chains} x {draws:,} draws, seed {self.seed}")]

    def diagnostics(self) -> pd.DataFrame:
        """Each group's worst figures, and its verdict."""
        import pandas as pd

        rows = [
            ({} if label is None else {"group": label})
            | {"r_hat": one.diagnostics["r_hat"].max()}
            | one.diagnostics[["ess_bulk", "ess_tail"]].min().to_dict()
            | {"converged": "yes" if one.converged else "NO"}
            for label, one in self.posteriors.items()
        ]
        return pd.DataFrame(rows)


def formatted(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, rounded for reading."""

    def cell(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return "-" if math.isnan(value) else _FORMATS.get(name, "{:.3f}").format(value)

    rows = [[cell(*item) for item in row.items()] for row in table.to_dict("records")]
    return [list(table.columns), *rows]


def aligned(rows: list[list[str]]) -> str:
    """Rows of cells, in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if name in LABELS else str.rjust for name in rows[0]]
    return "\n".join(
        "  ".join(pad(cell, n) for pad, cell, n in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    )


def headed(facts: Any) -> str:
    """Pairs of a heading and its text."""
    return "\n".join(f"{heading:<9} {text}" for heading, text in facts)


def as_text(summary: Summary) -> str:
    """What the command prints."""
    worst = "Diagnostics: the highest R-hat and the lowest effective sample sizes"
    tables = summary.tables() | {worst: summary.diagnostics()}
    titled = [f"{title}\n{aligned(formatted(table))}" for title, table in tables.items()]
    return "\n\n".join([headed(summary.facts()), *titled])


def as_csv(summary: Summary) -> str:
    """The tables as one. An apostrophe keeps a spreadsheet from running a label as a formula."""
    import pandas as pd

    table = summary.table
    if summary.incidence is not None:
        both = {"survival": table.assign(cause=""), "incidence": summary.incidence}
        table = pd.concat(both, names=["quantity"])[summary.incidence.columns].reset_index(0)
    for name in table.columns.intersection(LABELS):
        texts = [f"'{text}" if _FORMULA.match(text) else text for text in table[name]]
        table = table.assign(**{name: texts})
    return str(table.to_csv(index=False, lineterminator="\n"))


def as_json(summary: Summary) -> str:
    """The table with the settings and diagnostics. A figure that is not finite is null."""

    def records(table: pd.DataFrame) -> list[dict[str, Any]]:
        return [
            {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in r.items()}
            for r in table.to_dict("records")
        ]

    fits = [
        {
            "group": label,
            "rows": len(posterior.data),
            "subjects": int(posterior.data._counts.sum()),
            "prior": repr(posterior.prior),
            "num_chains": posterior._shape[0],
            "num_samples": posterior._shape[1],
            "converged": posterior.converged,
            "diagnostics": records(posterior.diagnostics.reset_index()),
        }
        for label, posterior in summary.posteriors.items()
    ]
    document = {
        "censoro": version("censoro"),
        "file": summary.account["File"],
        "seed": summary.seed,
        "level": summary.level,
        "given": summary.given,
        **({"before": summary.before} if summary.before else {}),
        "converged": summary.result.converged,
        "warnings": summary.warnings,
        "survival": records(summary.table),
        **({} if summary.incidence is None else {"incidence": records(summary.incidence)}),
        "fits": fits,
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"
