"""What the two data types share: each is an immutable pytree of columns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from censoro.data.messages import counted
from censoro.data.selection import check_traced, positions_of
from censoro.errors import DataError


class BaseData(ABC):
    """Rows that compare by value, and can be chosen with square brackets."""

    weights: np.ndarray
    _cutoff: Any  # None unless some row was given a finite cutoff
    # The columns in which two rows may differ, weights and subjects apart. Some may be None.
    _TIMES: ClassVar[tuple[str, ...]]
    # The pandas index of the columns given, to compare with that of a table or of groups. It is no
    # part of the value: it is not in the pytree, and is not compared, hashed, pickled or saved.
    _index: Any = None
    # Python would otherwise iterate by calling data[0], data[1] and so on.
    __iter__ = __reversed__ = None

    @abstractmethod
    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        """The columns, and the settings."""

    @abstractmethod
    def _assign(self, settings: Any, leaves: Iterable[Any]) -> None:
        """Set the attributes from what `tree_flatten` gave."""

    @abstractmethod
    def _key(self) -> tuple[Hashable, ...]:
        """What `==` and `hash` compare."""

    @classmethod
    def tree_unflatten(cls, settings: Any, leaves: Iterable[Any]) -> Self:
        # No checks: JAX and NumPyro rebuild pytrees around tracers and arbitrary placeholders.
        data = object.__new__(cls)
        data._assign(settings, leaves)
        return data

    @property
    def cutoff(self) -> np.ndarray:
        """The time by which each row's event had to come for the row to be seen; inf for none."""
        if self._cutoff is None:
            return np.broadcast_to(np.inf, np.shape(self.weights))
        return self._cutoff

    @property
    def _numpy(self) -> Any:
        return np if isinstance(self.weights, np.ndarray) else jnp

    def __len__(self) -> int:
        return len(self.weights)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, BaseData) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """One object, so that NumPy does not take the data for a sequence of rows."""
        array = np.empty((), object)
        array[()] = self
        return array

    def _indexed(self, index: Any) -> Self:
        vars(self)["_index"] = index
        return self

    def __getitem__(self, rows: Any) -> Self:
        """The rows at a boolean mask, at positions from 0, or in a slice.

        Positions may repeat, count from the end if negative, and be traced, as a minibatch is.
        Traced ones cannot be checked: one that is out of range gives a row of NaN.

        Raises:
            DataError: If `rows` is none of these, does not fit the data, or chooses no row.
        """
        if isinstance(rows, jax.core.Tracer):
            check_traced(rows)
            return jax.tree.map(lambda column: jnp.asarray(column).at[rows].get(mode="fill"), self)
        chosen = positions_of(rows, len(self), self._index)
        if not len(chosen):
            raise DataError(
                f"The selection keeps none of the {counted(len(self), 'row')}, and data need at "
                "least one. Check the condition, or skip this subset."
            )
        return self._rows(chosen)._indexed(None if self._index is None else self._index[chosen])

    def _rows(self, chosen: np.ndarray) -> Self:
        """The rows at a mask or at positions, unchecked and without a pandas index."""
        leaves, settings = self.tree_flatten()
        return self.tree_unflatten(settings, read_only(leaf[chosen] for leaf in leaves))

    @cached_property
    def _merged(self) -> tuple[Self, np.ndarray]:
        """The distinct rows, sorted and with their total weights; and each row's index in them."""
        data = self._on_host()
        times = np.stack([x for name in self._TIMES if (x := getattr(data, name)) is not None])
        order = np.lexsort(times[::-1])
        times, index = times[:, order], np.empty(len(self), np.intp)
        first = np.r_[True, (times[:, 1:] != times[:, :-1]).any(0)]
        index[order] = first.cumsum() - 1
        merged = data._rows(order[first])._without_subjects()
        [vars(merged)["weights"]] = read_only([np.bincount(index, data.weights)])
        return merged, index

    @property
    def _truncated(self) -> bool:
        """Whether some subject has a finite cutoff."""
        return bool((np.isfinite(self.cutoff) & (self.weights > 0)).any())

    def _without_subjects(self) -> Self:
        """The same rows, of which no two are known to be of one subject."""
        return self

    @property
    def _counts(self) -> Any:
        """The weights, with each subject counted in only one of its rows."""
        return self.weights

    def _on_host(self) -> Self:
        """The same data in NumPy arrays."""
        return jax.tree.map(np.asarray, self)._indexed(self._index)

    def _size_in_words(self) -> str | None:
        """Such as "3 rows, 20 subjects"; None if the data are traced or mapped."""
        if not all(is_concrete(leaf) and leaf.ndim == 1 for leaf in self.tree_flatten()[0]):
            return None
        weights = np.asarray(self._counts, np.float64)
        subjects = f", {counted(int(weights.sum()), 'subject')}" if (weights != 1).any() else ""
        return counted(len(self), "row") + subjects


def read_only(leaves: Iterable[Any]) -> list[Any]:
    """The leaves, with those in NumPy locked."""
    leaves = list(leaves)
    for leaf in leaves:
        if isinstance(leaf, np.ndarray):
            leaf.setflags(write=False)
    return leaves


def is_concrete(leaf: Any) -> bool:
    """Whether a leaf is an array with values."""
    return isinstance(leaf, np.ndarray | jax.Array) and not isinstance(leaf, jax.core.Tracer)


def leaf_key(leaf: Any) -> Hashable:
    """Stand for a leaf in `==` and `hash`.

    NumPyro's MCMC keys its cache on model arguments with each array replaced by its id, so
    placeholders must compare too. Tracers have no value, and compare by identity.
    """
    if is_concrete(leaf):
        return leaf.shape, np.asarray(leaf, np.float64).tobytes()
    try:
        hash(leaf)
    except TypeError:
        return "id", id(leaf)
    return ("id", id(leaf)) if isinstance(leaf, jax.core.Tracer) else leaf
