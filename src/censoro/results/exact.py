"""The result of `exact_posterior`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.arguments import checked_count
from censoro.data import coverage
from censoro.exact.forward_backward import ForwardBackward
from censoro.exact.partition import partition
from censoro.results import Posterior
from censoro.results.checks import convergence
from censoro.summaries import report
from censoro.summaries.query import Query

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ExactPosterior(Posterior):
    """A posterior from `exact_posterior`, whose draws are independent.

    `moments`, and the `estimate` and `sd` of `survival`, are exact under a fixed prior. Under a
    mixture they are exact given the parameters, and averaged over their draws. Limits, all
    other summaries, and anything given `before` come from the draws.

    Attributes:
        log_marginal_likelihood: Of the subjects in their given order, with one density for each
            distinct exact time. Under a mixture it is an importance sampling estimate.
    """

    log_marginal_likelihood: float

    def moments(
        self,
        times: Any = None,
        orders: Any = (1, 2, 3, 4),
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """E[S(t)^k], with a row for each time and a column for each order k.

        Args:
            times: As in `survival`.
            orders: The powers k, which are whole numbers from 1.
            given: A time. If it is set, the moments are those of S(t | T > given).
            before: As in `survival`. The moments given T <= before come from the draws.
        """
        import pandas as pd

        orders = [checked_count(order, "An order", 1) for order in np.atleast_1d(orders).tolist()]
        times, query = self._asked(times, given, before=before)
        if query.stop < np.inf:
            moments = (self._survival(times, query)[..., None] ** np.array(orders)).mean((0, 1))
        else:
            moments = self._moments(times, query.start, orders).T
        return pd.DataFrame(moments, pd.Index(times, name="time"), pd.Index(orders, name="order"))

    def __repr__(self) -> str:
        import pandas as pd

        times = coverage.typical_times(self.data)
        table = self._survival_table(times, Query(0.0, 0.95, "draws"))
        table = pd.concat([table.set_axis(report.labels(times, 0.0)), self.parameters()])
        title = f"Exact posterior; log marginal likelihood {self.log_marginal_likelihood:.4f}"
        return self._report(f"{title}; 95% limits from {self._shape[1]:,} draws", table)

    @property
    def _complaint(self) -> str | None:
        draws = self._shape[1]
        few = draws < convergence.LOWEST_ESS
        return f"The limits rest on only {draws} draws. Raise num_samples." if few else None

    def _survival_table(self, times: np.ndarray, query: Query) -> pd.DataFrame:
        table = super()._survival_table(times, query)
        if query.stop < np.inf:
            return table
        mean, square = self._moments(times, query.start, [1, 2])
        # Rounding can leave the variance of a constant just below zero.
        return table.assign(estimate=mean, sd=np.sqrt(np.maximum(square - mean**2, 0.0)))

    def _moments(self, times: np.ndarray, start: float, orders: list[int]) -> np.ndarray:
        """E[S(t | T > start)^k], (order, time)."""
        times = self.data._as_recorded(np.append(start, times))
        cells = partition(self.data, times)
        first, passed = int(cells.passed(times[0])), cells.passed(np.maximum(times[1:], times[0]))
        if self.prior._hyperpriors:
            from censoro.exact.mixture import mean_moments  # scipy.stats is slow to import

            return mean_moments(self.prior, self._learnt, cells, first, passed, orders)
        recursion = ForwardBackward(self.data, self.prior, cells, self._recursion)
        return np.exp([recursion.log_moments(first, passed, order) for order in orders])

    @cached_property
    def _recursion(self) -> ForwardBackward:
        """The backward pass on the data's own cells, which every query reuses."""
        return ForwardBackward(self.data, self.prior, partition(self.data))
