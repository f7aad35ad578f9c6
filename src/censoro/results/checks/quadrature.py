"""The error of the sampler's rule for an interval-censored event of a known cause, and its remedy.

The sampler cuts each interval into a few pieces (`lifetimes/cause_shares.py`). Let d be what four
times as many would add to the log likelihood of all rows. The finer posterior is the sampled one
weighted by exp(d), which moves the mean of any quantity by at most about sd(d) of its own sds. So
the draws are kept as they are if sd(d) is negligible, and resampled by those weights if it is
moderate. Otherwise the sampler needs the finer rule itself.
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
# The largest sd(d) that is negligible, and the largest that resampling corrects.
NEGLIGIBLE, MODERATE = 0.02, 0.5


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


def log_weights(rows: RowDraws, pieces: Pieces, count: int) -> np.ndarray:
    """The d of `count` evenly spaced draws, which were sampled with so many pieces."""
    chosen, counted = np.linspace(0, np.prod(rows.shape) - 1, count).round(), rows.data.weights > 0
    totals = []
    for block in np.resize(chosen.astype(int), (-(-count // BLOCK), BLOCK)):
        rough, fine = (quick_log_likelihoods(rows, one, block) for one in (pieces, finer(pieces)))
        totals.append((fine - rough)[:, counted] @ rows.data.weights[counted])
    return np.concatenate(totals)[:count]


def resampled(logs: np.ndarray, seed: int) -> np.ndarray:
    """Which draws (chain, draw) to take for these log weights, by systematic resampling.

    Each chain keeps its length and its order, and a draw is repeated or left out only as needed.
    """
    totals = np.exp(logs - logs.max(1, keepdims=True)).cumsum(1)
    offsets, count = np.random.default_rng(seed).random(len(logs)), logs.shape[1]
    pairs = zip(totals, offsets, strict=True)
    return np.array(
        [own.searchsorted((np.arange(count) + u) / count * own[-1]) for own, u in pairs]
    )


def _quickly(pieces: Pieces, lifetime: Partial, *arguments: Any) -> Lifetime:
    return quickly(lifetime(*arguments), pieces)
