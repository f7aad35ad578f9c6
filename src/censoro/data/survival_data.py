"""The one data type: an interval, an entry time and a frequency for each row."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import jax
import numpy as np

from censoro import plots
from censoro.arguments import checked_times
from censoro.data import codings, spells
from censoro.data.base import BaseData, is_concrete, leaf_key, read_only
from censoro.data.checks import Ends, check_closed, check_cutoffs, check_rows
from censoro.data.columns import Columns, read_columns
from censoro.data.indexes import shared_index
from censoro.data.labels import UNKNOWN, label_array, position_of_cause, read_causes
from censoro.data.messages import refuse_rows
from censoro.data.ties import as_recorded, restore_ties

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_COLUMNS = ("left", "right", "entry", "weights")
_LEAVES = (*_COLUMNS, "_start", "_width", "_followed", "_exact")
# Leaves that are None unless given, so that compiled code knows that it has no use for them.
_OPTIONAL = ("_cutoff", "_cause", "_subject")


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False, eq=False, repr=False)
class SurvivalData(BaseData):
    """Event times, each known to lie in an interval (left, right].

    Columns may be lists, NumPy or JAX arrays, or pandas, Polars or Arrow columns. The result is
    immutable, compares by value, and is a JAX pytree, so it passes through `jit` and `vmap`.
    `data[mask]` gives some of the rows. The `from_...` constructors read other codings, and take
    `entry`, `weights`, `cutoff`, `cause` and `subject` as this one does.

    Args:
        left: Shape (rows,). 0, -inf or missing makes the row left-censored.
        right: Shape (rows,). inf or missing makes it right-censored; equal to `left`, exact.
        entry: Shape (rows,), or one number. The row is seen only because T > entry. It counts
            from the same origin as `left` and `right`. 0 means no truncation: the row is at risk
            at time 0, and may have its event then.
        weights: Shape (rows,). The whole number of subjects that each row stands for.
        closed: "right" for (left, right], or "both" for [left, right]. They differ only where
            the distribution has an atom at `left`. For whole periods, where period k stands
            for (k - 1, k], subtract 1 from `left` instead.
        cutoff: Shape (rows,), or one number. The row is seen only because T <= cutoff (right
            truncation), and inf means no truncation. An interval that reaches beyond its cutoff
            is stored as ending there.
        cause: Shape (rows,). The label of each event's cause, where causes compete. It is missing
            on a right-censored row, and on an event whose cause is unknown.
        subject: Shape (rows,). Rows with one label are spells of one subject, who counts once.
            Each enters no earlier than the one before it stops, and only the last has an event.

    Attributes:
        left, right, entry, weights: Read-only float64 arrays of shape (rows,), in the order
            given, with 0 and inf for open ends. Times that are equal but for rounding, such as
            0.1 + 0.2 and 0.3, are all set to the least of them.
        causes: The labels of the causes, sorted or in a categorical's order; empty without any.

    Raises:
        DataError: If any row is not a possible observation. No row is ever dropped.

    Example:
        >>> data = cs.SurvivalData(left=[0, 4, 6, 9], right=[3, 4, 8, None], entry=[0, 0, 2, 5])
        >>> data.to_frame()
           left  right  entry  weights      kind
        0   0.0    3.0    0.0      1.0      left
        1   4.0    4.0    0.0      1.0     exact
        2   6.0    8.0    2.0      1.0  interval
        3   9.0    inf    5.0      1.0     right
    """

    left: np.ndarray
    right: np.ndarray
    entry: np.ndarray
    weights: np.ndarray
    closed: str
    causes: tuple[Hashable, ...]

    # A row that is not exact says: at risk for `_followed` after entry, then the event in
    # (_start, _start + _width]. The differences are taken in float64, so that a narrow or late
    # interval keeps its length when JAX casts the leaves to float32.
    _start: np.ndarray
    _width: np.ndarray
    _followed: np.ndarray
    _exact: np.ndarray
    _cause: Any  # each row's position among the `causes`, or `UNKNOWN`
    _subject: Any  # each row's position among the `_labels`
    _TIMES = ("left", "right", "entry", "_start", "_cutoff", "_cause")
    # The subjects' labels. Like `_index` they are not in the pytree, and are not compared.
    _labels = None
    # Kinds of row that traced data are known to lack. Like `_index`, it is no part of the value.
    _absent = frozenset[str]()

    def __init__(
        self,
        left: Any,
        right: Any,
        *,
        entry: Any = None,
        weights: Any = None,
        closed: Literal["right", "both"] = "right",
        cutoff: Any = None,
        cause: Any = None,
        subject: Any = None,
    ) -> None:
        check_closed(closed)
        columns, index = read_columns({"left": left, "right": right}, {}, entry, weights, cutoff)
        built = self._from_ends(
            codings.interval_ends(columns), columns, index, cause, subject, closed
        )
        vars(self).update(vars(built))

    @classmethod
    def from_events(
        cls,
        time: Any,
        event: Any,
        *,
        entry: Any = None,
        weights: Any = None,
        cutoff: Any = None,
        cause: Any = None,
        subject: Any = None,
    ) -> Self:
        """Right-censored data: `event` is 1 or True at an event, 0 or False at a censoring."""
        columns, index = read_columns({"time": time}, {"event": event}, entry, weights, cutoff)
        return cls._from_ends(codings.event_ends(columns), columns, index, cause, subject)

    @classmethod
    def from_current_status(
        cls,
        time: Any,
        occurred: Any,
        *,
        entry: Any = None,
        weights: Any = None,
        cutoff: Any = None,
        cause: Any = None,
        subject: Any = None,
    ) -> Self:
        """One inspection per row: `occurred` says whether the event had happened by `time`."""
        codes = {"occurred": occurred}
        columns, index = read_columns({"time": time}, codes, entry, weights, cutoff)
        return cls._from_ends(codings.current_status_ends(columns), columns, index, cause, subject)

    @classmethod
    def from_doubly_censored(
        cls,
        time: Any,
        *,
        left_censored: Any,
        right_censored: Any,
        entry: Any = None,
        weights: Any = None,
        cutoff: Any = None,
        cause: Any = None,
        subject: Any = None,
    ) -> Self:
        """T <= time where `left_censored`, T > time where `right_censored`, else T = time."""
        sides = {"left_censored": left_censored, "right_censored": right_censored}
        columns, index = read_columns({"time": time}, sides, entry, weights, cutoff)
        return cls._from_ends(codings.doubly_censored_ends(columns), columns, index, cause, subject)

    @classmethod
    def from_status(
        cls,
        time: Any,
        status: Any,
        time2: Any = None,
        *,
        coding: Literal["survival", "brms", "surpyval"],
        entry: Any = None,
        weights: Any = None,
        cutoff: Any = None,
        cause: Any = None,
        subject: Any = None,
    ) -> Self:
        """Times with the status codes of another package, which `coding` must name.

        ==================  =====  ========  =========  ==================
        coding              exact  T > time  T <= time  time < T <= time2
        ==================  =====  ========  =========  ==================
        "survival"          1      0         2          3
        "brms", "surpyval"  0      1         -1         2
        ==================  =====  ========  =========  ==================

        "survival" is R's `Surv(type="interval")`. Only interval rows use `time2`.
        """
        times = {"time": time} if time2 is None else {"time": time, "time2": time2}
        columns, index = read_columns(times, {"status": status}, entry, weights, cutoff)
        return cls._from_ends(codings.status_ends(columns, coding), columns, index, cause, subject)

    @property
    def cause(self) -> np.ndarray | None:
        """Each row's cause, with None if it is unknown or censored; None if there are no causes."""
        return None if self._cause is None else label_array(self.causes)[np.asarray(self._cause)]

    @property
    def subject(self) -> np.ndarray | None:
        """Each row's subject, or None if none were given. After JAX the labels are numbers."""
        if self._subject is None or self._labels is None:
            return self._subject
        return self._labels[self._subject]

    def for_cause(self, cause: Hashable | None) -> Self:
        """The data without their causes: of one cause's hazard, or for None of any event.

        For one cause, events of the others are right-censored. That gives the likelihood of the
        cause-specific hazard, whose curve exp(-H) is not 1 minus the cause's incidence.

        Raises:
            DataError: If the likelihood does not split by cause: if an event is not exact, is of an
                unknown cause, or has a cutoff.
        """
        if cause is None:
            return self._replaced(_cause=None)._indexed(self._index)
        position = position_of_cause(self.causes, cause)
        refuse_rows(
            self._couples_causes,
            "has an event that is censored, of an unknown cause, or truncated",
            {name: getattr(self, name) for name in ("left", "right", "cutoff", "cause")},
            "Such a row depends on the hazards of all causes, so they must be fitted together. "
            "Give the data with their causes to cs.fit, cs.regress or cs.npmle.",
        )
        return self._for_cause(position)._indexed(self._index)

    def to_frame(self) -> pd.DataFrame:
        """Return the columns and each row's `kind`: exact, left, right or interval.

        `cutoff`, `cause` and `subject` are there only if the data have them.
        """
        import pandas as pd

        columns = {name: np.array(getattr(self, name)) for name in _COLUMNS}
        more = {name[1:]: np.array(getattr(self, name[1:])) for name in self._optional}
        return pd.DataFrame(columns | {"kind": self._kinds()} | more)

    def at_risk(self, times: Any) -> pd.Series:
        """The subjects who have entered, and are known to be event-free just before each time.

        An interval-censored subject counts up to its left end. Those who enter at 0 count at time
        0. `times` is one time or several.
        """
        import pandas as pd

        times, rows = checked_times(times), self._with_spells_joined()
        counts = [
            rows.weights[((rows.entry < t) | (rows.entry == 0)) & (t <= rows.left)].sum()
            for t in self._as_recorded(times)
        ]
        return pd.Series(counts, pd.Index(times, name="time"), np.int64, "at_risk")

    def plot(self, *, ax: Axes | None = None, color: Any = "C0") -> Axes:
        """Draw each subject's time under observation and its interval, and return the axes.

        `ax` is the matplotlib axes to draw on, by default new ones, and `color` the lines' colour.
        """
        return plots.draw_rows(self._with_spells_joined().to_frame(), ax, color)

    def __repr__(self) -> str:
        if (size := self._size_in_words()) is None:
            shape = getattr(self.left, "shape", None)
            return f"SurvivalData(<traced or mapped{'' if shape is None else f', shape {shape}'}>)"

        weights, kinds = np.asarray(self._counts, np.float64), self._kinds()
        groups = {"exact": kinds == "exact"}
        groups |= {f"{kind}-censored": kinds == kind for kind in ("left", "right", "interval")}
        groups["entering late"] = np.asarray(self._first_entries) > 0
        *counts, late = (f"{weights[rows].sum():,.0f} {name}" for name, rows in groups.items())
        parts = [", ".join(counts), late]
        if self._cutoff is not None:
            parts.append(f"{weights[np.isfinite(self._cutoff)].sum():,.0f} with a cutoff")
        if self.causes:
            event = kinds != "right"
            unknown, *known = np.bincount(self._cause + 1, weights * event, len(self.causes) + 1)
            causes = [f"{n:,.0f} of {cause!r}" for cause, n in zip(self.causes, known, strict=True)]
            parts.append(
                "by cause " + ", ".join(causes + [f"{unknown:,.0f} unknown"] * bool(unknown))
            )
        parts += ["closed='both'"] * (self.closed == "both")
        return f"SurvivalData({size}: {'; '.join(parts)})"

    def __getitem__(self, rows: Any) -> Self:
        chosen = super().__getitem__(rows)
        if chosen._subject is not None and is_concrete(chosen._subject):
            spells.check_spells(chosen._on_host())  # positions may repeat
        return chosen

    def __reduce__(self) -> tuple[Any, ...]:
        leaves, settings = self.tree_flatten()
        return _restore, (type(self), settings, leaves, self._labels)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        optional = self._optional
        settings = (self.closed, optional, self.causes) if optional else self.closed
        return tuple(getattr(self, name) for name in _LEAVES + optional), settings

    @property
    def _optional(self) -> tuple[str, ...]:
        """The names of those optional leaves that the data have."""
        return tuple(name for name in _OPTIONAL if getattr(self, name) is not None)

    def _assign(self, settings: Any, leaves: Iterable[Any]) -> None:
        closed, optional, causes = (settings, (), ()) if isinstance(settings, str) else settings
        vars(self).update(dict.fromkeys(_OPTIONAL), closed=closed, causes=causes)
        vars(self).update(zip(_LEAVES + optional, leaves, strict=True))

    @classmethod
    def _from_ends(
        cls,
        ends: Ends,
        columns: Columns,
        index: pd.Index | None,
        cause: Any,
        subject: Any,
        closed: str = "right",
    ) -> Self:
        left, right, entry, weights = ends.left, ends.right, columns["entry"], columns["weights"]
        cutoff = columns.get("cutoff", np.broadcast_to(np.inf, len(left)))
        left, right, entry, cutoff = restore_ties(
            [left, right, entry, cutoff], apart=[(left, right), (entry, right)]
        )
        check_rows(ends._replace(left=left, right=right), entry, weights)
        shown = ends.left_source | ends.right_source | ({"entry": entry} if entry.any() else {})
        check_cutoffs(np.maximum(left, entry), right, cutoff, shown)
        data = cls.tree_unflatten(closed, _leaves(left, right, entry, weights, closed))

        more: dict[str, Any] = {"_cutoff": cutoff if np.isfinite(cutoff).any() else None}
        if cause is not None:
            more["causes"], more["_cause"] = read_causes(cause, right)
        if subject is not None:
            more["_labels"], more["_subject"] = spells.read_subjects(subject, len(left))
        data = data._replaced(**more)
        if subject is not None:
            spells.check_spells(data)
        if data._cutoff is not None:
            data = data._with_times(left, np.minimum(right, cutoff), entry)
        if subject is not None and closed == "both":
            data = spells.survived_to_their_ends(data)
        labelled = {"the times": None if index is None else index.to_series()}
        return data._indexed(shared_index(labelled | {"cause": cause, "subject": subject}))

    def _replaced(self, **fields: Any) -> Self:
        """A copy with other leaves or settings, unchecked and without a pandas index."""
        leaves, settings = self.tree_flatten()
        data = self.tree_unflatten(settings, leaves)
        vars(data).update(_labels=self._labels, _absent=self._absent)
        vars(data).update(zip(fields, read_only(fields.values()), strict=True))
        vars(data)["causes"] = () if data._cause is None else data.causes
        return data

    def _with_times(self, left: np.ndarray, right: np.ndarray, entry: np.ndarray) -> Self:
        """The rows with other ends and entries, unchecked. A censored row loses its cause."""
        leaves = _leaves(left, right, entry, self.weights, self.closed)
        cause = None if self._cause is None else np.where(right < np.inf, self._cause, UNKNOWN)
        return self._replaced(**dict(zip(_LEAVES, leaves, strict=True)), _cause=cause)

    def _rows(self, chosen: np.ndarray) -> Self:
        rows = super()._rows(chosen)
        vars(rows)["_labels"] = self._labels
        return rows

    def _on_host(self) -> Self:
        data = super()._on_host()
        vars(data)["_labels"] = self._labels
        return data

    @classmethod
    def _joined(cls, parts: list[Self]) -> Self:
        """The rows of all the parts, without causes; or, if they hold no subject, a blank row."""
        if not any(part.weights.any() for part in parts):
            return cls([0.0], [np.inf])
        if len(parts) == 1:
            return parts[0]._on_host()._replaced(_cause=None)
        closed = "both" if any(part.closed == "both" for part in parts) else "right"
        leaves = [np.concatenate([getattr(part, name) for part in parts]) for name in _LEAVES]
        cutoff = np.concatenate([part.cutoff for part in parts])
        data = _restore(cls, closed, leaves)
        return data._replaced(_cutoff=cutoff) if np.isfinite(cutoff).any() else data

    @property
    def _couples_causes(self) -> np.ndarray:
        """Which rows have a likelihood that is no product of one factor for each cause."""
        event = (self.weights > 0) & np.isfinite(self.right)
        return event & (~self._exact | (self._cause == UNKNOWN) | np.isfinite(self.cutoff))

    def _for_cause(self, position: int) -> Self:
        """The rows with no cutoff, and each event that is not known to be of one cause censored.

        The censoring is at the start of the event's interval. The data may be traced.
        """
        xp, own = self._numpy, self._cause == position
        return self._replaced(
            left=xp.where(own, self.left, xp.maximum(self.left, self.entry)),
            right=xp.where(own, self.right, np.inf),
            _width=xp.where(own, self._width, np.inf),
            _exact=own & self._exact,
            _cause=None,
            _cutoff=None,
        )

    def _without_subjects(self) -> Self:
        return self._replaced(_subject=None, _labels=None)

    @property
    def _counts(self) -> Any:
        """The weights, but 0 on each spell that is not its subject's last. They may be traced."""
        if self._subject is None:
            return self.weights
        return self._numpy.where(spells.is_continued(self), 0.0, self.weights)

    @property
    def _subject_numbers(self) -> np.ndarray:
        """Each row's subject, counted from 0 in order of first appearance."""
        if self._subject is None:
            return np.arange(len(self))
        return spells.subject_numbers(self._subject)

    @property
    def _first_entries(self) -> np.ndarray:
        """For each row, when its subject first enters."""
        return spells.first_entries(self)

    @property
    def _shares(self) -> np.ndarray:
        """Each subject's weight, shared among its spells in proportion to their lengths."""
        return self.weights if self._subject is None else spells.shares(self)

    def _with_spells_joined(self) -> Self:
        """The same likelihood for one curve, with a row for each run of spells that has no gap."""
        return self if self._subject is None else spells.joined(self)[0]

    def _absent_kinds(self) -> frozenset[str]:
        """Which of "exact", "interval" (or left-censored) and "late" no row is."""
        interval = ~self._exact & (self.right < np.inf)
        kinds = {"exact": self._exact, "interval": interval, "late": self.entry > 0}
        return frozenset(kind for kind, rows in kinds.items() if not rows.any())

    def _lacking(self, absent: frozenset[str]) -> Self:
        """A copy of traced data that knows their `_absent_kinds`."""
        return self._replaced(_absent=absent)

    def _distinct_ends(self) -> np.ndarray:
        """The positive, finite ends of the subjects' last spells, sorted and without repeats."""
        ends = np.unique(np.stack([self.left, self.right])[:, self._counts > 0])
        return ends[(ends > 0) & (ends < np.inf)]

    def _as_recorded(self, times: np.ndarray) -> np.ndarray:
        """The times asked about; where one is a time of the data but for rounding, that time."""
        columns = self.left, self.right, self.entry, self.cutoff
        return as_recorded(times, [np.asarray(t) for t in columns])

    def _kinds(self) -> np.ndarray:
        tests = [np.asarray(self._exact), np.isinf(self.right), np.asarray(self.left) == 0]
        return np.select(tests, ["exact", "right", "left"], "interval")

    def _key(self) -> tuple[Hashable, ...]:
        columns = [getattr(self, name) for name in _COLUMNS]
        cutoff, subject = self._cutoff, self._subject
        if is_concrete(cutoff) and np.isinf(cutoff).all():
            cutoff = None
        if is_concrete(subject):  # only which rows belong together is part of the value
            subject = self._subject_numbers
        return (self.closed, self.causes, *map(leaf_key, [*columns, cutoff, self._cause, subject]))


def _leaves(
    left: np.ndarray, right: np.ndarray, entry: np.ndarray, weights: np.ndarray, closed: str
) -> list[np.ndarray]:
    exact = left == right
    start = np.maximum(left, entry)
    if closed == "both":
        # [left, right] is (the float below left, right]. Entry stays strict: T > entry.
        start = np.where(~exact & (left > entry), np.nextafter(left, 0), start)
    return read_only([left, right, entry, weights, start, right - start, start - entry, exact])


def _restore(cls: Any, settings: Any, leaves: Iterable[Any], labels: Any = None) -> Any:
    """Rebuild from arrays that nothing else owns. Pickling alone would leave them writable."""
    data = cls.tree_unflatten(settings, read_only(leaves))
    vars(data)["_labels"] = labels
    return data
