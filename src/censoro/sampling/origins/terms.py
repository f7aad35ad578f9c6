"""The likelihood of two curves on grids, with the origins summed out.

Within a cell a curve follows its base. So the probability of a part of a cell, or the density at a
time in it, is the cell's probability times a *share* that depends on the base alone. Once the
limits at each node (`nodes.py`) are cut at the edges, a row's likelihood is a sum of terms

    weight * (share * probability)[origin] * (share * probability)[duration],

which is linear in the probabilities of either curve's cells.

Under a cutoff a row's likelihood is divided by P(origin + duration <= cutoff). So each distinct
cutoff is one more row, with both windows (0, cutoff] and a negative number of subjects.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from censoro.data import CensoredOriginData
from censoro.lifetimes import Weibull
from censoro.lifetimes.curves import Base
from censoro.numerics.arrays import HostArray, add_at, quick_log, take, unfused
from censoro.numerics.logspace import log1mexp
from censoro.numerics.padding import lengthened, short_length, standard_length
from censoro.sampling.origins.nodes import place_nodes, ranges

# A cell whose log probability under the base is below this counts as having that much, and no
# shares. `OriginDraws.error` finds out whether the data gave it any probability.
LEAST_LOG_CHANCE = -200.0


class Factors(NamedTuple):
    """One curve's part in each term."""

    edges: HostArray  # (cell + 1,) from 0 to inf
    # (term,) the cell; or `width` + the cell, for that one and all later ones; or, under cutoffs,
    # 2 `width` + the cell, for that one and all earlier ones
    slot: HostArray
    share: HostArray  # (term,) the index into `shares`
    times: HostArray  # (2, time) the distinct times of densities, and their logs
    parts: HostArray  # (4, part) the distinct parts of cells: start, stop, log stop, log ratio
    cell: HostArray  # (time + part,)
    # () Under cutoffs, how many of the first cells enter the likelihood. None without cutoffs.
    observable: HostArray | None = None

    def log_chances(self, base: Base) -> Array:
        """The log of each cell's probability under the base."""
        log_survival = jnp.pad(base.log_survival(self.edges[1:-1]), (1, 0))
        log_hazard = jnp.pad(log1mexp(-jnp.diff(log_survival)), (0, 1))
        return jnp.fmax(log_survival + log_hazard, LEAST_LOG_CHANCE)

    def shares(self, base: Base) -> Array:
        """1 for a whole cell, then the shares at the `times`, and those of the `parts`."""
        log_chance = self.log_chances(base)
        log_chance = jnp.where(log_chance > LEAST_LOG_CHANCE, log_chance, jnp.inf)
        densities, parts = unfused(self._relative_to, base, log_chance)
        return unfused(jnp.concatenate, [jnp.ones(1), densities, parts])

    def _relative_to(self, base: Base, log_chance: Array) -> tuple[Array, Array]:
        (times, log_times), (start, stop, log_stop, log_ratio) = self.times, self.parts
        at_times, of_parts = (take(log_chance, one) for one in jnp.split(self.cell, [len(times)]))
        if type(base) is not Weibull:
            # A difference loses digits only in parts so narrow that they hardly count. If they are
            # all that a row has, `OriginDraws.error` sees the noise.
            first, last = base.log_survival(jnp.stack([start, jnp.where(stop < jnp.inf, stop, 0)]))
            within = jnp.where(stop < jnp.inf, jnp.fmax(-jnp.expm1(last - first), 0.0), 1.0)
            return jnp.exp(base.log_density(times) - at_times), within * jnp.exp(first - of_parts)
        # The default base, in a few steps from the logs. Its H(t) is (t / scale)^shape.
        shape, log_scale = base.shape, jnp.log(base.scale)
        log_hazard = shape * (log_times - log_scale)
        densities = shape * jnp.exp(log_hazard - jnp.exp(log_hazard) - log_times - at_times)
        log_hazard = shape * (log_stop - log_scale)
        before = jnp.exp(log_hazard - shape * log_ratio)
        within = -jnp.expm1(jnp.exp(log_hazard) * jnp.expm1(-shape * log_ratio))
        return densities, jnp.where(stop < jnp.inf, within, 1.0) * jnp.exp(-before - of_parts)

    def values(self, shares: Array, log_probability: Array) -> Array:
        """The factor of each term, for cells of that log probability, padded to `width`."""
        by_slot = _by_slot if self.observable is None else _by_slot_under_cutoffs
        return take(shares, self.share) * take(unfused(by_slot, log_probability), self.slot)


def _by_slot(log_probability: Array) -> Array:
    probability = jnp.exp(log_probability)
    return jnp.concatenate([probability, jnp.cumsum(probability[::-1])[::-1]])


def _by_slot_under_cutoffs(log_probability: Array) -> Array:
    return jnp.concatenate([_by_slot(log_probability), jnp.cumsum(jnp.exp(log_probability))])


class OriginTerms(NamedTuple):
    """The terms of the distinct rows, in order of row and origin, padded with weights of 0."""

    subjects: HostArray  # (row,) negative for a cutoff
    row: HostArray  # (term,)
    weight: HostArray  # (term,)
    factors: tuple[Factors, Factors]  # of the origin and of the duration

    @property
    def width(self) -> int:
        """The cells of the longer grid."""
        return max(len(one.edges) for one in self.factors) - 1

    @property
    def truncated(self) -> bool:
        """Whether some rows stand for cutoffs."""
        return self.factors[0].observable is not None

    def by_row(self, terms: Array) -> Array:
        """The total of each row's terms."""
        return add_at(jnp.zeros(len(self.subjects)), self.row, terms)

    def log_likelihood(self, terms: Array) -> Array:
        """Of all subjects, given each term's value."""
        return self.subjects @ quick_log(jnp.where(self.subjects != 0, self.by_row(terms), 1.0))

    def by_cell(self, slot: Array, coefficient: Array) -> Array:
        """The likelihood (cell, row) if all of one curve's probability were in that cell."""
        rows, width, kinds = len(self.subjects), self.width, 3 if self.truncated else 2
        totals = add_at(jnp.zeros(kinds * width * rows), slot * rows + self.row, coefficient)
        own, onwards, *up_to = totals.reshape(kinds, width, rows)
        likelihood = own + np.tril(np.ones((width, width))) @ onwards
        return likelihood + np.triu(np.ones((width, width))) @ up_to[0] if up_to else likelihood


def tabulate_terms(
    data: CensoredOriginData, edges: list[np.ndarray], order: int, most: float
) -> tuple[OriginTerms, np.ndarray]:
    """The terms, and the limits (2, term) of the origins that each stands for; in NumPy.

    Raises `TooManyTerms` if there would be more than `most`.
    """
    truncated, (data, _) = data._cutoff is not None, data._with_cutoff_rows
    nodes, width = place_nodes(data, edges, order, most), max(map(len, edges)) - 1
    node = np.lexsort((nodes.strip.sum(0), nodes.row))
    node = node[nodes.duration[1, node] > 0]  # rounding may leave a panel of no length
    owner, slot, limits = _cut_at_edges(nodes.origin[:, node], edges[0], width, most)
    node = node[owner]
    owner, later_slot, later = _cut_at_edges(
        nodes.duration[:, node], edges[1], width, most, truncated
    )
    node, length = node[owner], standard_length(len(owner))
    origin = _factors(edges[0], slot[owner], limits[:, owner], length)
    factors = origin, _factors(edges[1], later_slot, later, length)
    subjects = lengthened(data.weights, short_length(len(data)), 0.0)
    row, weight = lengthened(nodes.row[node], length), lengthened(nodes.weight[node], length, 0.0)
    if truncated:
        first, second = (_with_observable(one, subjects[row] != 0, width) for one in factors)
        factors = first, second
    terms = OriginTerms(subjects, row.astype(np.int32), weight, factors)
    return terms, lengthened(nodes.strip[:, node], length)


def _with_observable(factors: Factors, counted: np.ndarray, width: int) -> Factors:
    """With the number of cells up to the last that a `counted` term has; two at least."""
    kind, cell = np.divmod(factors.slot[counted], width)
    count = len(factors.edges) - 1 if (kind == 1).any() else max(cell.max() + 1, 2)
    return factors._replace(observable=np.array(count, np.int32))


def _cut_at_edges(
    limits: np.ndarray, edges: np.ndarray, width: int, most: float, truncated: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parts of intervals that lie in one slot: each one's interval, its slot and its limits."""
    start, stop = limits
    last = edges.searchsorted(stop) - 1  # an edge belongs to the cell on its left
    first = np.minimum(edges.searchsorted(start, "right") - 1, last)
    # All the whole cells of an interval that has no end share one slot.
    onwards = np.where(np.isinf(stop), first + (start > edges[first]), np.inf)
    # Under cutoffs, so do those of a finite interval from 0.
    from_zero = truncated & (start == 0) & (stop < np.inf) & (last > 1)
    up_to = np.where(from_zero, last - 1, -1)
    owner, cell = ranges(np.maximum(first, up_to), np.minimum(last, onwards) + 1, most)
    parts = limits[:, owner].clip(edges[cell], edges[cell + 1])
    return owner, cell + width * ((cell == onwards[owner]) + 2 * (cell == up_to[owner])), parts


def _factors(edges: np.ndarray, slot: np.ndarray, limits: np.ndarray, length: int) -> Factors:
    start, stop = limits
    cell = edges.searchsorted(stop) - 1
    exact, whole = start == stop, (start == edges[cell]) & (stop == edges[cell + 1])
    share, tables, used = np.zeros(len(slot), np.int32), [], 1
    for chosen in (exact, ~exact & ~whole):
        keys = np.ascontiguousarray(limits[:, chosen].T).view(complex)[:, 0]  # sorts as pairs do
        _, example, index = np.unique(keys, return_index=True, return_inverse=True)
        tables.append(lengthened(chosen.nonzero()[0][example], standard_length(len(example))))
        share[chosen], used = used + index, used + len(tables[-1])

    times, (start, stop) = start[tables[0]], limits[:, tables[1]]
    with np.errstate(divide="ignore"):  # a part that has no end is measured from its start
        log_stop = np.log(np.where(stop < np.inf, stop, start))
        log_ratio = np.where(stop < np.inf, np.log1p((stop - start) / start), 0.0)
    columns = np.stack([times, np.log(times)]), np.stack([start, stop, log_stop, log_ratio])
    slot, share = (lengthened(one, length).astype(np.int32) for one in (slot, share))
    return Factors(edges, slot, share, *columns, np.take(cell, np.r_[*tables]).astype(np.int32))
