"""What a result prints."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100


def labels(times: np.ndarray, start: float, stop: float = np.inf, name: str = "S") -> list[str]:
    """Names for S(times | start < T <= stop), with enough digits to tell them apart."""
    digits = next(d for d in range(6, 18) if len({f"{t:.{d}g}" for t in times}) == len(times))
    given = f" | T > {start:.{digits}g}" if start else ""
    if stop < np.inf:
        given = f" | {f'{start:.{digits}g} < ' * bool(start)}T <= {stop:.{digits}g}"
    return [f"{name}({time:.{digits}g}{given})" for time in times]


def by_label(
    times: np.ndarray, start: float, survival: np.ndarray, stop: float = np.inf, name: str = "S"
) -> dict[str, np.ndarray]:
    """Values (..., time) of S(times | start < T <= stop), by the name of each."""
    return dict(zip(labels(times, start, stop, name), np.moveaxis(survival, -1, 0), strict=True))


def formatted(table: pd.DataFrame, parameters: Collection[str] = ()) -> str:
    """A table of the four summaries, and perhaps R-hat and the two effective sample sizes.

    Probabilities get three decimals. The rows named in `parameters` may be of any size, so they get
    four significant digits.
    """
    shown, rows = table.map("{:.3f}".format).astype(object), table.index.isin(list(parameters))
    shown.iloc[rows, :4] = table.iloc[rows, :4].map("{:.4g}".format).to_numpy()
    shown.iloc[:, 5:] = table.iloc[:, 5:].map("{:.0f}".format).to_numpy()
    return str(shown.replace("nan", "-").rename_axis(None).to_string())


def with_notes(lines: Iterable[str], *notes: str | None) -> str:
    """The lines as they are, and then each note that is not empty as a paragraph."""
    return "\n".join([*lines, *(textwrap.fill(note, WIDTH) for note in notes if note)])
