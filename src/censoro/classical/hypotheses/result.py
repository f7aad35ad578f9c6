"""The result of a test."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from censoro.classical.hypotheses.significance import Significance

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest:
    """A statistic and its p-value.

    Attributes:
        name: Which test it is.
        statistic: A chi-squared if there is a `df`. Otherwise a distance, or a z that is positive
            if the first group lives longer than the second, or the data than the hypothesis. Under
            the cube-root method that z has Chernoff's distribution.
        df: The degrees of freedom of a chi-squared; else None.
        p_value: By resampling, it is (1 + the resamples as extreme) / (1 + all the resamples).
        alternative: "two-sided", "longer" or "shorter".
        table: By group, what the statistic is made of.
        num_resamples, seed: None unless the p-value is by resampling.
    """

    name: str
    statistic: float
    df: int | None
    p_value: float
    alternative: str
    table: pd.DataFrame
    num_resamples: int | None
    seed: int | None
    _symbol: str
    _direction: str

    @property
    def monte_carlo_error(self) -> float | None:
        """The standard error that resampling leaves in the p-value; None without resampling."""
        if self.num_resamples is None:
            return None
        return math.sqrt(self.p_value * (1 - self.p_value) / self.num_resamples)

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df = {self.df}"
        p = f"p = {self.p_value:.3g}" if self.p_value else "p < 1e-300"
        line = f"{self._symbol} = {self.statistic:.4g}{df}, {p}"
        if self.num_resamples is not None:
            line += (
                f" (Monte Carlo error {self.monte_carlo_error:.2g}; "
                f"{self.num_resamples:,} resamples, seed {self.seed})"
            )
        table = self.table.rename_axis(None).to_string(float_format="{:.4g}".format, na_rep="-")
        return "\n".join([self.name, line, self._direction, table])


def reported(
    name: str,
    significance: Significance,
    alternative: str,
    labels: Sequence[Hashable],
    columns: Mapping[str, Any],
) -> HypothesisTest:
    """The result for the groups of these `labels`. One label stands for a one-sample test."""
    import pandas as pd

    index = pd.Index(labels, name="group", tupleize_cols=False)
    return HypothesisTest(
        name,
        float(significance.statistic),
        significance.df,
        float(significance.p_value),
        alternative,
        pd.DataFrame(dict(columns), index),
        significance.num_resamples,
        significance.seed,
        significance.symbol,
        _direction(alternative, labels, significance.direction),
    )


def _direction(alternative: str, labels: Sequence[Hashable], direction: float) -> str:
    if len(labels) > 2:
        return "Alternative: the groups' curves are not all the same."
    first, second = "in the data", "under the hypothesis"
    if len(labels) == 2:
        first, second = (f"in {label!r}" for label in labels)
    claim = "longer or shorter" if alternative == "two-sided" else alternative
    seen = f" Observed: {'longer' if direction > 0 else 'shorter'}." if direction else ""
    return f"Alternative: survival is {claim} {first} than {second}.{seen}"
