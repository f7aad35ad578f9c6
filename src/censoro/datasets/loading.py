"""List, describe and load the bundled tables."""

from __future__ import annotations

import textwrap
from importlib import resources
from typing import TYPE_CHECKING

from censoro.datasets.catalogue import CATALOGUE, Dataset
from censoro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


def names() -> list[str]:
    """List the bundled tables.

    Returns:
        The names that `load` and `describe` accept, in alphabetical order.

    Example:
        >>> cs.datasets.names()
        ['channing', 'cosmesis', 'haemophilia', 'heart', 'leukaemia', 'marijuana', 'stanford',
         'transfusion', 'transplant']
    """
    return sorted(CATALOGUE)


def load(name: str) -> pd.DataFrame:
    """Load a bundled table.

    Args:
        name: One of `names()`.

    Returns:
        A fresh pandas DataFrame, with its credit in `attrs["credit"]`.

    Example:
        >>> table = cs.datasets.load("cosmesis")
        >>> len(table), list(table.columns)
        (94, ['left', 'right', 'treatment'])
    """
    import pandas as pd

    dataset = _find(name)
    with resources.files("censoro.datasets").joinpath(f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    table.attrs["credit"] = dataset.credit
    return table


def describe(name: str) -> str:
    """Describe a bundled table.

    Args:
        name: One of `names()`.

    Returns:
        Text that gives its columns and conventions, its credit, and the licence of the source copy.

    Example:
        >>> print(cs.datasets.describe("cosmesis"))
        cosmesis: Cosmetic deterioration after breast cancer treatment (94 rows; interval-censored)
        ...
    """
    dataset = _find(name)
    columns = "\n".join(f"  {column}: {meaning}" for column, meaning in dataset.columns.items())
    return "\n\n".join(
        [
            f"{name}: {dataset.title}",
            f"Columns:\n{columns}",
            textwrap.fill(f"Conventions: {dataset.conventions}", 88, break_on_hyphens=False),
            f"Use:\n  {dataset.usage}",
            f"Credit: {dataset.credit}",
        ]
    )


def _find(name: str) -> Dataset:
    if not isinstance(name, str) or name not in CATALOGUE:
        choices = ", ".join(map(repr, names()))
        raise DataError(f"There is no bundled data set {name!r}. Choose from {choices}.")
    return CATALOGUE[name]
