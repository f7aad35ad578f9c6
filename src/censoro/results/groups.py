"""The posteriors of several groups, and the differences between two."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro import plots
from censoro.arguments import (
    check_method,
    checked_before,
    checked_given,
    checked_probabilities,
    checked_times,
)
from censoro.data.coverage import last_cutoff
from censoro.errors import ExtrapolationWarning, ModelError, warn
from censoro.io.saving import save
from censoro.results import bands
from censoro.results.chains import ChainResult
from censoro.results.checks.faults import warn_of_faults
from censoro.results.export import containers
from censoro.results.export.groups import export_groups
from censoro.results.export.variables import Request, Variables
from censoro.results.extraction import Choice, extract, source_of
from censoro.results.posterior import Posterior
from censoro.results.sampled import Sampled
from censoro.summaries.grouped import Grouped
from censoro.summaries.query import Query
from censoro.summaries.tables import (
    pooled,
    stack_groups,
    summarise,
    summarise_open,
    with_probability,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpyro.infer import MCMC


class Groups(Grouped[Posterior], ChainResult):
    """Posteriors of separate groups of subjects by label, from `fit(data, by=...)` or a dict.

    The summaries take the arguments of `Posterior`'s, and return its tables stacked by group.
    Times default to deciles of the ends, up to where the first group's data run out.

    Example:
        >>> prior = cs.DirichletPrior(cs.Exponential(0.2), 1.0)
        >>> early = cs.exact_posterior(cs.SurvivalData([1, 2, 3, 6], [1, 2, 3, 6]), prior)
        >>> late = cs.exact_posterior(cs.SurvivalData([3, 5, 7, 8], [3, 5, 7, 8]), prior)
        >>> groups = cs.Groups({"early": early, "late": late})
        >>> groups.compare("late", "early").survival(4)["estimate"].round(1).item()
        0.4
    """

    def __init__(self, posteriors: Mapping[Any, Posterior]) -> None:
        members = posteriors.values() if isinstance(posteriors, Mapping) else []
        if not members or not all(isinstance(member, Posterior) for member in members):
            raise ModelError("Groups takes a dict from each group's label to its Posterior.")
        super().__init__(posteriors)

    @classmethod
    def from_mcmc(
        cls, mcmc: MCMC, curve: Choice = None, *, labels: Iterable[Hashable] | None = None
    ) -> Groups:
        """The posteriors of a batch of curves in a finished run of `MCMC(SurvivalGibbs(model))`.

        Args:
            mcmc: After its `run`.
            curve: As in `Posterior.from_mcmc`, but a curve in a plate, or a lifetime with an array
                of effects. By default, the model's only curve, or else each of its curves by name.
            labels: One for each of the batch. By default they count from 0.
        """
        sampled = Sampled.from_mcmc(mcmc)
        several = curve is None and len(sampled.structure.curves) > 1
        source = source_of(sampled, curve)
        found: dict[Hashable, Posterior] = {}
        for choice in sampled.structure.curves if several else [curve]:
            shape, parts = extract(sampled, choice)
            for index, part in zip(np.ndindex(shape), parts, strict=True):
                key = (choice, *index) if several else index or (0,)
                found[key if len(key) > 1 else key[0]] = Posterior._from_extract(part, source)
        names = list(found if labels is None else labels)
        if not len(set(names)) == len(names) == len(found):
            raise ModelError(f"There are {len(found)} curves, so give as many distinct labels.")
        groups = cls(dict(zip(names, found.values(), strict=True)))
        prefixed = {f"the group {name!r} at ": one for name, one in groups.items()}
        warn_of_faults(groups._complaint, prefixed, sampled)
        return groups

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's `parameters`."""
        return self._stacked("parameters", level)

    def to_arviz(
        self,
        times: Any = None,
        given: float | None = None,
        *,
        before: float | None = None,
        by: Any = None,
        log_likelihood: bool | None = None,
        predictive: bool = False,
        log_prior: bool = False,
        seed: int | None = 0,
    ) -> Any:
        """As `Posterior.to_arviz`, with a dimension `group` that holds the labels as text.

        Draws from one run stay in their pairs, and those of separate fits are independent. Each
        group gives as many chains and draws as the one that has fewest.

        Args:
            by: The column that was given to `fit`. The subjects then form one variable, `data`, in
                the order of their rows, so that `az.compare` can pair them with another model's.
                Without it each group has its own, named like `data[label]`.
        """
        request = Request.of(log_likelihood, predictive, log_prior, seed)
        return containers.wrap(self._export(request, times, given, before, by))

    def compare(self, first: Hashable, second: Hashable) -> Comparison:
        """The group `first` less the group `second`."""
        pair = Groups(self._two_members(first, second))
        return Comparison(pair, list(self).index(first) < list(self).index(second))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the groups to one netCDF file, which `censoro.load` reads."""
        save(self, path)

    def _export(
        self,
        request: Request,
        times: Any = None,
        given: float | None = None,
        before: float | None = None,
        by: Any = None,
    ) -> Variables:
        return export_groups(self, (self._times(times, given), given, before), by, request)

    @property
    def _diagnostics(self) -> pd.DataFrame:
        return stack_groups(list(self), [member._diagnostics for member in self.values()])

    @property
    def _complaint(self) -> str | None:
        """Each group is judged by its own number of draws."""
        return next(filter(None, (member._complaint for member in self.values())), None)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One group less another, from `Groups.compare`.

    Each table has a fifth column, `probability`: that the difference is positive, so that the first
    group does better, or under `incidence` has more events. A tie counts half. Arguments are as for
    `Posterior`.
    """

    _pair: Groups
    _in_order: bool

    def survival(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """The difference in S at each time."""
        return self._table(Posterior._survival, times, level, given, before)

    def incidence(
        self,
        times: Any = None,
        cause: Hashable | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        band: bool = False,
    ) -> pd.DataFrame:
        """The difference in the cumulative incidence of a cause, or of any event."""
        quantity = partial(Posterior._incidence, cause=cause)
        return self._table(quantity, times, level, given, before, "rank" if band else None)

    def band(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        method: bands.BandMethod = "rank",
    ) -> pd.DataFrame:
        """The difference in S, with limits that hold at all the times at once."""
        check_method(method, bands.METHODS)
        return self._table(Posterior._survival, times, level, given, before, method)

    def restricted_mean(
        self,
        times: Any,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """The difference in the mean of min(T, time)."""
        return self._table(Posterior._areas, checked_times(times), level, given, before)

    def quantile(
        self,
        probabilities: Any = 0.5,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
    ) -> pd.DataFrame:
        """The difference in quantiles; by default, in medians.

        A quantile beyond its group's data is only known to be later than their end, so a limit may
        be infinite.
        """
        p = checked_probabilities(probabilities)
        (a, a_low, a_high), (b, b_low, b_high) = (
            [
                self._paired(i, part)
                for part in member._quantiles(p, member._query(given, level, before=before))
            ]
            for i, member in enumerate(self._pair.values())
        )
        with np.errstate(invalid="ignore"):
            draws, low, high = a - b, a_low - b_high, a_high - b_low
        undecided = pooled((low < high) & (low <= 0) & (high >= 0)).mean(0)
        if undecided.max(initial=0) > (1 - level) / 2:
            warn(
                f"In {undecided.max():.0%} of the draws the data end too soon to say which group's "
                f"{p[undecided.argmax()]:g} quantile is later, so `probability` rests on the "
                "prior. Compare a lower quantile, or restricted means.",
                ExtrapolationWarning,
            )
        table = summarise_open(a_low - b_low, low, high, p, "quantile", level)
        return with_probability(table, draws)

    def plot(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        before: float | None = None,
        cause: Hashable | None = None,
        band: bool = True,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the difference in S, or in the incidence of a `cause`, and return the axes."""
        start = checked_given(given)
        stop = checked_before(before, start)
        if times is None:
            members = self._pair.values()
            times = np.concatenate([one._plot_times(None, one._start(given)) for one in members])
            times = times[times <= max(min(self._pair._last_time, stop), times.min())]
        times = np.unique(checked_times(times))
        first, second = self._pair
        quantity: Any = Posterior._survival
        name = plots.survival_name(start, stop)
        if cause is not None:
            quantity = partial(Posterior._incidence, cause=cause)
            name = plots.survival_name(start, stop, f"Incidence of {cause}")
        table = partial(self._table, quantity, times, level, given, before)
        name += f": {first} \N{MINUS SIGN} {second}"
        ax = plots.draw_curve(table(), table("rank") if band else None, level, name, ax, **style)
        ax.axhline(0, color="0.3", linewidth=0.8, zorder=1)
        return ax

    def __repr__(self) -> str:
        first, second = self._pair
        times = self._pair._times(None, None)
        query = Query(0.0, stop=min(last_cutoff(one.data) for one in self._pair.values()))
        draws = self._subtract([member._survival(times, query) for member in self._pair.values()])
        table = with_probability(summarise(draws, times, "time", 0.95), draws)
        name = plots.survival_name(0.0, query.stop)
        return f"{name} in {first!r} less {second!r}; means and 95% intervals\n{table.round(3)}"

    def _table(
        self,
        quantity: Callable[..., np.ndarray],
        times: Any,
        level: float,
        given: float | None,
        before: float | None,
        band: str | None = None,
    ) -> pd.DataFrame:
        """That of the difference in `quantity(posterior, times, query)`, pointwise or as a band."""
        times, members = self._pair._times(times, given), self._pair.values()
        draws = self._subtract(
            [quantity(one, times, one._asked(times, given, before=before)[1]) for one in members]
        )
        if band:
            return with_probability(bands.summarise_band(draws, times, level, band), draws)
        return with_probability(summarise(draws, times, "time", level), draws)

    def _subtract(self, draws: list[np.ndarray]) -> np.ndarray:
        return self._paired(0, draws[0]) - self._paired(1, draws[1])

    def _paired(self, member: int, draws: np.ndarray) -> np.ndarray:
        """A member's draws as (1, draw, quantity), as many as the other member has.

        Draws from one run of one model stay in their pairs. Others are shuffled, which makes them
        independent even if both fits had the same seed.
        """
        first, second = (one._source and one._source.token for one in self._pair.values())
        if first and first == second:
            return pooled(draws)[None]
        draws, count = pooled(draws), min(np.prod(m._shape) for m in self._pair.values())
        order = np.random.default_rng(member ^ self._in_order).permutation(len(draws))
        return draws[None, order[:count]]
