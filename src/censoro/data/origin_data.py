"""Durations whose start, too, is interval-censored."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np

from censoro.arguments import checked_lattice
from censoro.data import codings
from censoro.data.base import BaseData, is_concrete, leaf_key, read_only
from censoro.data.checks import check_closed, check_cutoffs, check_weights
from censoro.data.columns import Columns, read_columns
from censoro.data.messages import refuse_rows
from censoro.data.survival_data import SurvivalData
from censoro.data.ties import restore_ties

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("origin_left", "origin_right", "end_left", "end_right", "weights")
# A time counts as on the lattice if it is within this many steps of a point.
_ROUNDING = 1e-6


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False, eq=False, repr=False)
class CensoredOriginData(BaseData):
    """An origin in (origin_left, origin_right], and a later end in (end_left, end_right].

    All four are calendar times, counted from a 0 at which no origin had yet happened. The duration
    is the end less the origin. Equal limits make a time exact, and the windows may overlap. Like
    `SurvivalData` it is immutable, compares by value, is a JAX pytree and takes `data[mask]`.

    Args:
        origin_left: 0, -inf or missing if the origin had happened by the first look.
        origin_right: inf or missing if it was never seen to happen.
        end_left: Missing if nothing is known before `end_right`.
        end_right: inf or missing if the end had not come by `end_left`.
        weights: The whole number of subjects that each row stands for.
        closed: "both" if each window includes its left limit. That matters only on a lattice.
        lattice: The step of a discrete time scale, such as 1 for whole periods. Origins and
            durations are then its positive multiples. By default time is continuous.
        cutoff: A column, or one calendar time. The row is seen only because its end came by then,
            as during an outbreak. A window that passes its cutoff is stored as ending there.

    Attributes:
        origin_left, origin_right, end_left, end_right, weights: Read-only float64 arrays (rows,),
            with 0 and inf for open limits. On a lattice each window is stored without its left
            limit, so that period k is (k - step, k]. Off a lattice, times that are equal but for
            rounding are all set to the least of them.

    Raises:
        DataError: If any row is not a possible observation. No row is ever dropped.

    Example:
        >>> cs.CensoredOriginData([0, 2], [3, 4], end_left=[7, 9], end_right=[7, None])
        CensoredOriginData(2 rows: 2 origins and 1 ends seen; continuous time)
    """

    origin_left: np.ndarray
    origin_right: np.ndarray
    end_left: np.ndarray
    end_right: np.ndarray
    weights: np.ndarray
    lattice: float | None
    _span: int  # on a lattice, a power of two above the points in any row's window; else 0
    _TIMES = (*_COLUMNS[:4], "_cutoff")

    def __init__(
        self,
        origin_left: Any,
        origin_right: Any,
        end_left: Any,
        end_right: Any,
        *,
        weights: Any = None,
        closed: Literal["right", "both"] = "right",
        lattice: float | None = None,
        cutoff: Any = None,
    ) -> None:
        times = dict(zip(_COLUMNS, (origin_left, origin_right, end_left, end_right), strict=False))
        columns, index = read_columns(times, {}, weights=weights, cutoff=cutoff)
        self._build(columns, {name: columns[name] for name in times}, closed, lattice)
        self._indexed(index)

    @classmethod
    def from_events(
        cls,
        origin_left: Any,
        origin_right: Any,
        end: Any,
        event: Any,
        *,
        weights: Any = None,
        closed: Literal["right", "both"] = "right",
        lattice: float | None = None,
        cutoff: Any = None,
    ) -> Self:
        """An exact `end` where `event` is 1, and one known to come after `end` where it is 0.

        `end` may be missing where `event` is 0. `closed` then concerns only the origin. The other
        arguments are those of the class.
        """
        times = {"origin_left": origin_left, "origin_right": origin_right, "end": end}
        columns, index = read_columns(times, {"event": event}, weights=weights, cutoff=cutoff)
        shown = {name: columns[name] for name in [*times, "event"]}
        happened, end = codings.event_indicator(columns), columns["end"]
        fault, remedy = "has an event with no finite end", "Fill in the end, or set event to 0."
        refuse_rows(happened & ~np.isfinite(end), fault, shown, remedy)
        columns |= {"end_left": end, "end_right": np.where(happened, end, np.inf)}
        data = object.__new__(cls)
        data._build(columns, shown, closed, lattice, closed_ends=False)
        return data._indexed(index)

    @property
    def _last_end(self) -> np.ndarray:
        """The last finite limit of each end."""
        return np.where(np.isinf(self.end_right), self.end_left, self.end_right)

    def _build(
        self, columns: Columns, shown: Columns, closed: str, step: Any, closed_ends: bool = True
    ) -> None:
        check_closed(closed)
        step = checked_lattice(step)
        origin = _window(columns, "origin", shown, closed == "both", step)
        end = _window(columns, "end", shown, closed == "both" and closed_ends, step)
        cutoff = columns.get("cutoff", np.full(len(end[0]), np.inf))
        if step is None:
            times = restore_ties([*origin, *end, cutoff], [origin, end, (origin[0], end[1])])
            origin, end, cutoff = (times[0], times[1]), (times[2], times[3]), times[4]
        else:  # an end is on the lattice, so it comes by the last point up to the cutoff
            cutoff = np.floor(cutoff / step + _ROUNDING) * step
        check_cutoffs(*end, cutoff, shown)
        refuse_rows(
            cutoff <= origin[0] + 1.5 * (step or 0),
            "has a cutoff no later than its origin can be",
            shown | {"cutoff": cutoff},
            "The cutoff is the calendar time by which the end had to come for the row to be seen, "
            "and not the longest duration.",
        )
        end = end[0], np.minimum(end[1], cutoff)
        refuse_rows(
            end[1] <= origin[0] + 1.5 * (step or 0),
            "has an end no later than its origin can be",
            shown,
            "The end is a calendar time like the origin, not a duration, and durations are "
            "positive. If the two can share a period, give both as windows in continuous time.",
        )
        check_weights(columns["weights"])
        cutoffs = [cutoff] if np.isfinite(cutoff).any() else []
        self._assign((step, 0), read_only([*origin, *end, columns["weights"], *cutoffs]))
        if step:
            # The chance of being seen is a sum over all origins up to the cutoff.
            lengths = np.r_[self._origin_bound - self.origin_left, cutoff[cutoff < np.inf]]
            points = round(lengths.max() / step)
            vars(self)["_span"] = 1 << points.bit_length()

    @property
    def origin(self) -> SurvivalData:
        """The windows of the origins, as ordinary data. No origin comes after its end."""
        cutoff = self._on_lattice(self.cutoff - (self.lattice or 0.0))[0]
        windows = SurvivalData(self.origin_left, self._latest, weights=self.weights, cutoff=cutoff)
        return windows._indexed(self._index)

    @property
    def duration(self) -> SurvivalData:
        """The widest interval that each duration can lie in, as ordinary data.

        These are the durations' own intervals only where origins are exact.
        """
        left, right = self.end_left - self._latest, self.end_right - self._earliest
        *ends, cutoff = self._on_lattice(np.maximum(left, 0), right, self.cutoff - self._earliest)
        return SurvivalData(*ends, weights=self.weights, cutoff=cutoff)._indexed(self._index)

    def to_frame(self) -> pd.DataFrame:
        """Return the five columns, and `cutoff` if the data have one."""
        import pandas as pd

        names = [*_COLUMNS, "cutoff"]
        return pd.DataFrame(dict(zip(names, map(np.array, self.tree_flatten()[0]), strict=False)))

    def _without_cutoffs(self) -> Self:
        """The same windows, as if every row would have been seen however late its end."""
        if self._cutoff is None:
            return self
        leaves, span = self.tree_flatten()[0][: len(_COLUMNS)], self._span
        if self.lattice and all(map(is_concrete, leaves)):
            host = self.tree_unflatten((self.lattice, span), map(np.asarray, leaves))
            points = round((host._origin_bound - host.origin_left).max() / self.lattice)
            span = 1 << points.bit_length()
        return self.tree_unflatten((self.lattice, span), leaves)

    def _up_to(self, cutoff: Any, weights: Any) -> Self:
        """Rows with both windows (0, cutoff], whose likelihood is the chance of being seen."""
        zero = (np if isinstance(cutoff, np.ndarray) else jnp).zeros_like(cutoff)
        return self.tree_unflatten((self.lattice, self._span), [zero, cutoff] * 2 + [weights])

    @cached_property
    def _with_cutoff_rows(self) -> tuple[Self, np.ndarray | None]:
        """The rows, then one of negative weight for each distinct cutoff; and each row's own.

        Their weighted log likelihood, with no cutoffs, is that of these data with theirs.
        """
        if self._cutoff is None:
            return self, None
        cutoffs, own = np.unique(self._cutoff, return_inverse=True)
        parts = self._without_cutoffs(), self._up_to(cutoffs, -np.bincount(own, self.weights))
        columns = map(np.concatenate, zip(*(one.tree_flatten()[0] for one in parts), strict=True))
        return self.tree_unflatten((self.lattice, self._span), columns), len(self) + own

    @property
    def _earliest(self) -> Any:
        """The lower limit of the origins; on a lattice, the first point."""
        return self.origin_left + (self.lattice or 0.0)

    @property
    def _latest(self) -> Any:
        """The last origin that the end allows."""
        last = self._numpy.minimum(self.origin_right, self.end_right - (self.lattice or 0.0))
        return self._on_lattice(last)[0]

    @property
    def _origin_bound(self) -> Any:
        """`_latest`; or if that is inf, the time after which an origin makes the end certain."""
        certain = self._numpy.maximum(self.end_left, self.origin_left)
        return self._numpy.where(self._latest < np.inf, self._latest, certain)

    def _on_lattice(self, *times: Any) -> tuple[Any, ...]:
        """Sums and differences of times, freed of their rounding errors on a lattice."""
        step = self.lattice
        return tuple((t / step).round() * step if step else t for t in times)

    def __repr__(self) -> str:
        if (size := self._size_in_words()) is None:
            return "CensoredOriginData(<traced or mapped>)"
        weights = np.asarray(self.weights)
        origins, ends = (weights[np.isfinite(t)].sum() for t in (self._latest, self.end_right))
        scale = f"a lattice of step {self.lattice:g}" if self.lattice else "continuous time"
        seen = f"{origins:,.0f} origins and {ends:,.0f} ends seen"
        if self._cutoff is not None:
            seen += f"; {weights[np.isfinite(self._cutoff)].sum():,.0f} with a cutoff"
        return f"CensoredOriginData({size}: {seen}; {scale})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, self.tree_flatten()[::-1]

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[float | None, int]]:
        names = _COLUMNS if self._cutoff is None else (*_COLUMNS, "_cutoff")
        return tuple(getattr(self, name) for name in names), (self.lattice, self._span)

    def _assign(self, scale: tuple[float | None, int], leaves: Iterable[Any]) -> None:
        vars(self).update(_cutoff=None, lattice=scale[0], _span=scale[1])
        vars(self).update(zip((*_COLUMNS, "_cutoff"), leaves, strict=False))

    def _key(self) -> tuple[Hashable, ...]:
        return (self.lattice, *map(leaf_key, self.tree_flatten()[0]))


def _restore(scale: tuple[float | None, int], leaves: Iterable[Any]) -> CensoredOriginData:
    return CensoredOriginData.tree_unflatten(scale, read_only(leaves))


def _window(
    columns: Columns, name: str, shown: Columns, closed: bool, step: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The checked limits of the origin or the end, without the left one on a lattice."""
    left, right = columns[f"{name}_left"], columns[f"{name}_right"]
    known = np.isfinite(left)

    def refuse(bad: np.ndarray, fault: str, remedy: str) -> None:
        refuse_rows(bad, f"has {fault}", shown, remedy)

    refuse(
        left == np.inf,
        f"an {name} that comes after +inf",
        f"If the {name} was not seen, give the last time known to be free of it.",
    )
    left, right = np.where(known, left, 0.0), np.where(np.isnan(right), np.inf, right)
    refuse(
        (left < 0) | (right <= 0),
        f"an {name} at or before time 0",
        "Count calendar time from before the first origin can be, and replace any code for an "
        "unknown time, such as -1.",
    )
    refuse(left > right, f"the limits of the {name} reversed", "The earlier limit comes first.")
    if step is None:
        return left, right
    first, last = np.round(left / step), np.round(right / step)
    with np.errstate(invalid="ignore"):
        off = np.fmax(np.abs(left / step - first), np.abs(right / step - last)) > _ROUNDING
    refuse(
        off | (last == 0),
        f"an {name} that is not on the lattice",
        f"Every time must be a multiple of {step:g}. Leave out lattice for continuous time.",
    )
    return np.maximum(first - ((first == last) | closed), 0) * step, last * step
