"""Whether the sampler's rule for an interval-censored event of a known cause is fine enough.

The sampler cuts each interval into a few pieces (`lifetimes/cause_shares.py`). Let d be what four
times as many would add to the log likelihood of all rows. The finer posterior is the sampled one
weighted by exp(d), which moves the mean of any quantity by at most about sd(d) of its own sds.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.data import SurvivalData
from censoro.data.labels import UNKNOWN
from censoro.lifetimes import Lifetime
from censoro.lifetimes.competing import Pieces, quickly
from censoro.results.checks.model_influence import BLOCK
from censoro.results.curves import thinned
from censoro.results.rows import RowDraws

FEWEST_PIECES, MOST_PIECES = Pieces(2), Pieces(128)
# The largest sd(d) that is let pass.
MOST_SHIFT = 0.2


def needs_pieces(data: SurvivalData) -> bool:
    """Whether some event of a known cause is left- or interval-censored."""
    if len(data.causes) < 2:
        return False
    return bool(((data.weights > 0) & ~data._exact & (data._cause != UNKNOWN)).any())


def finer(pieces: Pieces) -> Pieces:
    """The next rule."""
    return Pieces(4 * pieces.count)


def quick_log_likelihoods(rows: RowDraws, pieces: Pieces, chosen: np.ndarray) -> np.ndarray:
    """The sampler's log likelihoods (draw, row) at the `chosen` draws."""
    draws = jax.tree.map(partial(thinned, chosen=chosen), rows.draws)
    lifetime = Partial(_quickly, pieces, rows.lifetime)
    return rows._replace(draws=draws, lifetime=lifetime).log_likelihood()[0]


def quadrature_shift(rows: RowDraws, pieces: Pieces) -> float:
    """sd(d), for a posterior that was sampled with so many pieces."""
    chosen = np.linspace(0, np.prod(rows.shape) - 1, BLOCK).astype(int)
    rough, fine = (quick_log_likelihoods(rows, one, chosen) for one in (pieces, finer(pieces)))
    counted = rows.data.weights > 0
    return float(((fine - rough)[:, counted] @ rows.data.weights[counted]).std())


def _quickly(pieces: Pieces, lifetime: Partial, *arguments: Any) -> Lifetime:
    return quickly(lifetime(*arguments), pieces)
