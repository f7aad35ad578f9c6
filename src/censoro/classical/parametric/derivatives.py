"""Each row's log likelihood, and its derivatives in the row's effect and the family's coordinates.

This is all that is compiled: one program for a family and a model, whatever the data, the formula
or the question, and a second for data with cutoffs. Sums over rows and terms are left to NumPy, and
the curves are read from the likelihood of made-up rows.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from censoro.classical.parametric.specification import Specification
from censoro.data import SurvivalData
from censoro.lifetimes import Family, Gamma, LogNormal, log_likelihood
from censoro.lifetimes.wrappers import MODELS

# Rows go through in blocks of one of two lengths.
_SHORT_BLOCK, _LONG_BLOCK = 128, 4096
# These families' functions are loops, whose second derivatives take nine times as long to compile
# as their values. Differences of the fourth order give them to about nine digits.
DIFFERENCED = LogNormal, Gamma
_STEP = 2e-3

# The values (row,), gradients (row, 1 + k) and Hessians (row, 1 + k, 1 + k); the effect is first.
Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]


def row_values(
    spec: Specification, coordinates: np.ndarray, effects: Any, rows: SurvivalData
) -> np.ndarray:
    """The log likelihood (row,), for one effect or one to a row."""
    return _in_blocks(spec, coordinates, effects, rows)[0]


def row_derivatives(
    spec: Specification, coordinates: np.ndarray, effects: Any, rows: SurvivalData
) -> Derivatives:
    """As `row_values`, with the first and second derivatives."""
    if spec.family not in DIFFERENCED:
        value, gradient, hessian = _in_blocks(spec, coordinates, effects, rows)
        return value, gradient, hessian

    def shifted(shift: np.ndarray) -> np.ndarray:
        return row_values(spec, coordinates + shift[1:], effects + shift[0], rows)

    with np.errstate(all="ignore"):
        return _differences(shifted, _STEP * _spans(spec, coordinates), spec.model is not None)


def _spans(spec: Specification, coordinates: np.ndarray) -> np.ndarray:
    """The distance in the effect and in each coordinate over which a row's gradient changes."""
    if spec.family is LogNormal:
        spread = np.exp(coordinates[1])
        spans = [spread, 1.0]
    else:
        spread = min(np.exp(-coordinates[0] / 2), 1.0)
        spans = [spread, spread]
    return np.array([spread if spec.model == "aft" else 1.0, *spans])


def _differences(
    shifted: Callable[[np.ndarray], np.ndarray], steps: np.ndarray, has_effect: bool
) -> Derivatives:
    """Five-point differences along each axis, and along the diagonal of each pair."""
    value, moves = shifted(0 * steps), np.diag(steps)

    def along(move: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        far_back, back, on, far_on = (shifted(k * move) - value for k in (-2, -1, 1, 2))
        first = (8 * (on - back) - far_on + far_back) / 12
        return first, (16 * (on + back) - far_on - far_back) / 12

    gradient = np.zeros((len(value), len(steps)))
    hessian = np.zeros((len(value), len(steps), len(steps)))
    axes = range(0 if has_effect else 1, len(steps))
    for i in axes:
        gradient[:, i], hessian[:, i, i] = along(moves[i])
    for i, j in combinations(axes, 2):
        mixed = along(moves[i] + moves[j])[1] - hessian[:, i, i] - hessian[:, j, j]
        hessian[:, i, j] = hessian[:, j, i] = mixed / 2
    return value, gradient / steps, hessian / np.outer(steps, steps)


def _in_blocks(
    spec: Specification, coordinates: np.ndarray, effects: Any, rows: SurvivalData
) -> list[np.ndarray]:
    count, parts = len(rows), []
    length = _SHORT_BLOCK if count <= _LONG_BLOCK else _LONG_BLOCK
    effects = np.broadcast_to(np.asarray(effects, np.float64), count)
    fixed = spec.family, spec.model or "aft", float(spec.unit), coordinates
    # The likelihood reads the ends that SurvivalData prepared, so `closed` is spent. Without it and
    # the labels, other data can use the same program.
    rows = rows._replaced(closed="right", _cause=None, _subject=None)
    with jax.enable_x64(True):
        for first in range(0, count, length):
            block = np.minimum(np.arange(first, first + length), count - 1)
            parts.append(_compiled(*fixed, effects[block], rows._rows(block)))
        return [np.concatenate(outputs)[:count] for outputs in zip(*parts, strict=True)]


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(
    family: type[Family],
    model: str,
    unit: Any,
    coordinates: Array,
    effects: Array,
    rows: SurvivalData,
) -> tuple[Array, ...]:
    """The rows' values and, unless the family is `DIFFERENCED`, their gradients and Hessians."""

    def value(shift: Array) -> tuple[Array, Array]:
        baseline = family(*Specification(family, model, unit).values(coordinates + shift[1:], jnp))
        result = log_likelihood(MODELS[model][0](baseline, effects + shift[0]), rows)
        return result, result

    def gradient(shift: Array) -> tuple[Array, tuple[Array, Array]]:
        gradients, result = jax.jacfwd(value, has_aux=True)(shift)
        return gradients, (result, gradients)

    no_shift = jnp.zeros(1 + len(coordinates))
    if family in DIFFERENCED:
        return value(no_shift)[:1]
    hessian, (result, gradients) = jax.jacfwd(gradient, has_aux=True)(no_shift)
    return result, gradients, hessian
