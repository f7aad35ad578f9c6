"""The classical estimates of several groups."""

from collections.abc import Callable, Hashable
from typing import Any

from censoro.classical.comparison import ComparisonEstimate, check_independent
from censoro.data import SurvivalData
from censoro.data.grouping import code_rows
from censoro.summaries.grouped import Grouped


class GroupEstimates(Grouped[Any]):
    """Classical estimates by label, from an estimator's `by=` or a regression's `predict`.

    The summaries take the arguments of a member's, and return its tables stacked by group. Times
    default to deciles of the ends, up to where the first group's data run out.

    Example:
        >>> table = cs.datasets.load("leukaemia")
        >>> data = cs.SurvivalData.from_events(table["time"], table["event"])
        >>> arms = cs.kaplan_meier(data, by=table["group"])
        >>> arms.compare("6-MP", "control").restricted_mean(23).round(2)
              estimate    sd  lower  upper
        time
        23.0      9.24  2.08   5.17  13.31
    """

    def compare(self, first: Hashable, second: Hashable) -> ComparisonEstimate:
        """The group `first` less the group `second`, which were fitted to different subjects."""
        pair = self._two_members(first, second)
        check_independent(pair)
        return ComparisonEstimate(Grouped(pair))


def by_group(data: SurvivalData, by: Any, estimator: Callable[[SurvivalData], Any]) -> Any:
    """The estimate from all the rows if `by` is None, or else each group's."""
    if by is None:
        return estimator(data)
    labels, code = code_rows(data, by)
    return GroupEstimates({one: estimator(data._rows(code == i)) for i, one in enumerate(labels)})
