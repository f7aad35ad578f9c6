"""Rows that share their times and their covariates, merged and padded to a standard number.

Compiled code then costs as much as the distinct rows do, and serves other data of a similar size.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from censoro.data.base import read_only
from censoro.data.survival_data import SurvivalData
from censoro.numerics.padding import standard_length


class DistinctRows(NamedTuple):
    """The distinct rows in order, with their total weights, and then copies of weight 0."""

    data: SurvivalData
    covariates: Any  # a tree of arrays (row, ...)
    position: np.ndarray  # of each original row among them

    @classmethod
    def of(cls, data: SurvivalData, covariates: Any) -> "DistinctRows":
        """From data, and a tree of arrays that have the same rows."""
        import pandas as pd

        position = data._merged[1]
        for leaf in jax.tree.leaves(covariates):
            for column in leaf.reshape(len(leaf), -1).T:
                codes, values = pd.factorize(column, sort=True)
                position = pd.factorize(position * len(values) + codes, sort=True)[0]
        count = int(position.max()) + 1
        chosen = np.full(standard_length(count), data.weights.argmax())
        chosen[position] = np.arange(len(data))
        merged = data._rows(chosen)._without_subjects()
        [vars(merged)["weights"]] = read_only([np.bincount(position, data.weights, len(chosen))])
        return cls(merged, jax.tree.map(lambda leaf: leaf[chosen], covariates), position)
