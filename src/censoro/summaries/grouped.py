"""What the results of several groups share, whether Bayesian or classical."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from censoro import plots
from censoro.arguments import checked_given, checked_times
from censoro.data import coverage
from censoro.summaries.tables import stack_groups

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Member = TypeVar("Member", bound=Any)


class Grouped(Mapping[Hashable, Member]):
    """Curves by label, whose tables are stacked and whose plots are overlaid."""

    def __init__(self, members: Mapping[Any, Member]) -> None:
        self._members = dict(members)

    def __getitem__(self, label: Hashable) -> Member:
        if label not in self._members:
            raise KeyError(f"There is no group {label!r}. The groups are {list(self)}.")
        return self._members[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return "\n\n".join(f"Group {label!r}\n{member!r}" for label, member in self.items())

    @property
    def converged(self) -> bool:
        """Whether every group's fit has converged."""
        return all(member.converged for member in self.values())

    def survival(
        self, times: Any = None, level: float = 0.95, given: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """Each group's `survival`."""
        return self._stacked("survival", self._times(times, given), level, given, **options)

    def band(
        self, times: Any = None, level: float = 0.95, given: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """Each group's `band`, simultaneous over the times but not over the groups."""
        return self._stacked("band", self._times(times, given), level, given, **options)

    def cumulative_hazard(
        self, times: Any = None, level: float = 0.95, given: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """Each group's `cumulative_hazard`."""
        times = self._times(times, given)
        return self._stacked("cumulative_hazard", times, level, given, **options)

    def incidence(
        self,
        times: Any = None,
        cause: Hashable | None = None,
        level: float = 0.95,
        given: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each group's `incidence`."""
        return self._stacked("incidence", self._times(times, given), cause, level, given, **options)

    def plot_incidence(self, *args: Any, ax: Axes | None = None, **options: Any) -> Axes:
        """Each group's `plot_incidence` on one set of axes, which are returned."""
        ax = plots.axes(ax)
        for label, member in self.items():
            member.plot_incidence(*args, ax=ax, label=str(label), **options)
        return ax

    def quantile(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Each group's `quantile`."""
        return self._stacked("quantile", *args, **options)

    def restricted_mean(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Each group's `restricted_mean`."""
        return self._stacked("restricted_mean", *args, **options)

    def plot(
        self,
        *args: Any,
        overlay: Mapping[str, Any] | None = None,
        at_risk: Any = False,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Each group's `plot` on one set of axes, which are returned."""
        ax = plots.axes(ax)
        for i, (label, member) in enumerate(self.items(), 1):
            others = overlay if i == len(self) else None
            member.plot(*args, ax=ax, label=str(label), overlay=others, **options)
        for label, member in self.items():
            plots.draw_at_risk(ax, member.data.at_risk, at_risk, str(label))
        return ax

    def _two_members(self, first: Hashable, second: Hashable) -> dict[Hashable, Member]:
        """The two members that are to be compared."""
        if self[first] is self[second]:
            raise ValueError(f"Compare two different groups, not {first!r} with itself.")
        return {first: self[first], second: self[second]}

    def _stacked(self, method: str, *args: Any, **options: Any) -> pd.DataFrame:
        tables = [getattr(member, method)(*args, **options) for member in self.values()]
        return stack_groups(list(self), tables)

    @property
    def _last_time(self) -> float:
        return min(coverage.last_time(member.data) for member in self.values())

    def _times(self, times: Any, given: float | None) -> np.ndarray:
        if times is not None:
            return checked_times(times)
        start = checked_given(given)
        usual = np.concatenate([coverage.later_times(one.data, start) for one in self.values()])
        usual = np.minimum(usual, max(self._last_time, start))
        return np.unique(np.quantile(usual, np.arange(1, 10) / 10, method="inverted_cdf"))
