"""The posterior of an origin and of the duration that follows it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import CensoredOriginData, SurvivalData
from censoro.errors import ModelError
from censoro.priors import DirichletPrior
from censoro.results.chains import ChainResult
from censoro.results.checks import influence, model_influence
from censoro.results.curves import gather_curves
from censoro.results.export import containers
from censoro.results.export.model import export
from censoro.results.export.variables import Request
from censoro.results.extraction import Extract, SourceModel, extract, own_parameters, within_reach
from censoro.results.groups import Groups
from censoro.results.posterior import Posterior
from censoro.results.sampled import Sampled, token_of
from censoro.sampling.origins.draws import OriginDraws
from censoro.sampling.origins.sampler import NAMES as PARTS
from censoro.summaries import report
from censoro.summaries.tables import stack_groups, summarise_open

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# The draws of the origins that tell how long the durations can be.
REACH_DRAWS = 50
# Beyond this many rows, the origins of equal rows share one summary.
MANY_ROWS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class OriginPosterior(ChainResult):
    """The result of `fit` on `CensoredOriginData`.

    Attributes:
        data: The data that were fitted.
        origin: The `Posterior` of the origin's calendar time; under `by`, their `Groups`.
        duration: Likewise, of the time from the origin to the end.
        seed: The seed of `fit`.
    """

    data: CensoredOriginData
    origin: Any
    duration: Any
    seed: int
    _draw_origins: Callable[[], np.ndarray]  # (chain, draw, row)
    _diagnostics: pd.DataFrame
    _divergences: int
    _sampled: Sampled | None
    _summed: OriginDraws | None = None  # if the origins were summed out

    @classmethod
    def _from_run(cls, data: CensoredOriginData, seed: int, sampled: Sampled) -> OriginPosterior:
        """From a run in which the origins were latent or known, or were integrated out for NUTS."""
        parts = [extract(sampled, name)[1][0] for name in PARTS]
        if data._truncated:
            parts[0] = parts[0]._replace(data=_origin_windows(data))
        curves, source = _posteriors(parts, seed, sampled.token, sampled.divergences)
        known = np.broadcast_to(data._latest, (*parts[0].curves.shape, len(data)))
        origins = partial(np.asarray, sampled.draws.get("data_origin", known))
        if data._truncated:
            origins = partial(_if_known, data, known)
        return cls(data, *curves, seed, origins, source.diagnostics, source.divergences, sampled)

    @classmethod
    def _from_sums(
        cls,
        data: CensoredOriginData,
        priors: list[DirichletPrior],
        sampled: Sampled,
        summed: OriginDraws,
    ) -> OriginPosterior:
        """From a run in which the origins were summed out. They are drawn only on demand."""
        earliest = summed.origins(summed.spread(REACH_DRAWS), np.arange(len(summed.data)), True)
        windows, parts = (_origin_windows(data), _duration_windows(data, earliest)), []
        for name, prior, own in zip(PARTS, priors, windows, strict=True):
            parameters = own_parameters(name, prior, sampled.draws)
            drawn = gather_curves(sampled.draws[name], parameters, prior)
            parts.append(Extract(own, prior, drawn, parameters))
        curves, source = _posteriors(parts, summed.seed, token_of(sampled.draws), 0)
        origins = partial(_of_rows, summed, data._merged[1])
        return cls(data, *curves, summed.seed, origins, source.diagnostics, 0, sampled, summed)

    @classmethod
    def _from_groups(
        cls, data: CensoredOriginData, seed: int, code: np.ndarray, fits: dict[Hashable, Any]
    ) -> OriginPosterior:
        curves = (Groups({k: getattr(fit, name) for k, fit in fits.items()}) for name in PARTS)
        origins = partial(_of_groups, [fit._draw_origins for fit in fits.values()], code)
        diagnostics = stack_groups(list(fits), [fit._diagnostics for fit in fits.values()])
        divergences = sum(fit._divergences for fit in fits.values())
        origin, duration = curves
        return cls(data, origin, duration, seed, origins, diagnostics, divergences, None)

    @cached_property
    def _origins(self) -> np.ndarray:
        return np.where(self.data.weights > 0, self._draw_origins(), np.nan)

    def row_origins(self, level: float = 0.95) -> pd.DataFrame:
        """By row, the median of its own origin, the sd and the `level` interval.

        Where the origin may not have happened by the row's last look, the upper limit is inf; the
        estimate is NaN if that is as likely as not. A row of weight 0 is all NaN.
        """
        summed = self._summed
        if summed is None or len(self.data) <= max(MANY_ROWS, len(summed.data)):
            return _summarise(self._origins, self.data, level)
        distinct = _of_rows(summed, np.arange(len(summed.data)))
        table = _summarise(distinct, summed.data, level).iloc[self.data._merged[1]]
        table = table.reset_index(drop=True).rename_axis("row")
        return table.where(np.broadcast_to(self.data.weights[:, None] > 0, table.shape))

    def row_origin_draws(self) -> xr.DataArray:
        """Draws (chain, draw, row) of each row's origin; inf for one after the row's last look."""
        return containers.by_number(self._origins.copy(), ("chain", "draw", "row")).rename("origin")

    def __repr__(self) -> str:
        parts = repr(self.data), f"Origin\n{self.origin!r}", f"Duration\n{self.duration!r}"
        return "\n\n".join(filter(None, [*parts, report.with_notes((), self._prior_note)]))

    def _export(self, request: Request) -> dict[str, xr.Dataset]:
        if self._sampled is None:
            raise ModelError("Groups are separate runs. Export one curve of one, or fit it alone.")
        sampled = self._sampled
        if self._summed and request.predictive:
            sampled = replace(sampled, draws=sampled.draws | {"data_origin": self._origins})
        return export(sampled, request)

    @property
    def _shape(self) -> tuple[int, ...]:
        one = next(iter(self.origin.values())) if isinstance(self.origin, Groups) else self.origin
        return one._shape

    @cached_property
    def _prior_shift(self) -> influence.Shift | None:
        if self._sampled is None:
            return None
        curves = {"the origin's ": self.origin, "the duration's ": self.duration}
        if (summed := self._summed) is None:
            return model_influence.largest_shift(self._sampled, curves)
        weights, count = summed.data.weights, model_influence.FEWER_DRAWS
        return model_influence.shift_from_rows(summed.log_likelihoods, weights, count, curves)


def _posteriors(
    parts: list[Extract], seed: int, token: str, divergences: int
) -> tuple[tuple[Posterior, Posterior], SourceModel]:
    """Those of the origin and of the duration, each judged by the diagnostics of both."""
    import pandas as pd

    diagnostics = pd.concat(
        Posterior._from_extract(part, None).diagnostics.add_prefix(f"{name} ", axis=0)
        for name, part in zip(PARTS, parts, strict=True)
    )
    source = SourceModel(token, divergences, diagnostics)
    origin, duration = (Posterior._from_extract(part, source, seed) for part in parts)
    return (origin, duration), source


def _origin_windows(data: CensoredOriginData) -> SurvivalData:
    """The origins' windows, with each cutoff earlier by the shortest duration that was surely seen.

    Later origins had next to no chance of being seen, so their number rests on the prior.
    """
    windows = data.origin
    if not data._truncated:
        return windows
    [cutoff] = data._on_lattice(data.cutoff - data.duration.right[data.weights > 0].min())
    return _with_cutoffs(windows, cutoff)


def _duration_windows(data: CensoredOriginData, origins: np.ndarray) -> SurvivalData:
    """The durations' windows and cutoffs, cut at the longest that a typical draw gives.

    The `origins` are (draw, distinct row). The limit of the cutoffs is rounded up to two digits.
    """
    rows = data._merged[0]
    windows = within_reach(data, origins, rows)
    if not data._truncated:
        return windows
    counted, cutoff = (rows.weights > 0) & np.isfinite(rows.cutoff), data.duration.cutoff
    reach = np.quantile((rows.cutoff[counted] - origins[:, counted]).max(1), 0.5, method="higher")
    if not data.lattice:
        reach = float(Context(2, ROUND_CEILING).create_decimal(float(reach)))
    [cut] = data._on_lattice(np.where(cutoff < np.inf, np.minimum(cutoff, reach), np.inf))
    return _with_cutoffs(windows, cut)


def _with_cutoffs(windows: SurvivalData, cutoff: np.ndarray) -> SurvivalData:
    left, right, cutoff = windows.left, windows.right, np.maximum(cutoff, windows.right)
    cut = SurvivalData(left, right, weights=windows.weights, cutoff=cutoff)
    return cut._indexed(windows._index)


def _if_known(data: CensoredOriginData, latest: np.ndarray) -> np.ndarray:
    """The origins after a run that drew none."""
    if (data._on_lattice(data._earliest)[0] < data._latest)[data.weights > 0].any():
        raise ModelError(
            "This fit has no draws of the rows' origins: it ran by NUTS, which under a cutoff "
            "integrates them out. To have them, give each prior a base that is one of censoro's "
            "families and has some probability wherever the data lie, as the default has."
        )
    return latest


def _of_rows(summed: OriginDraws, rows: np.ndarray) -> np.ndarray:
    """Draws (chain, draw, row) of the origins of a subject in each of those distinct rows."""
    every = np.arange(np.prod(summed.shape))
    return summed.origins(every, rows).reshape(*summed.shape, len(rows))


def _summarise(origins: np.ndarray, data: CensoredOriginData, level: float) -> pd.DataFrame:
    low = np.minimum(origins, data._origin_bound)
    return summarise_open(low, low, origins, np.arange(len(data)), "row", level)


def _of_groups(groups: list[Callable[[], np.ndarray]], code: np.ndarray) -> np.ndarray:
    origins = np.concatenate([draw() for draw in groups], axis=-1)
    return origins[..., code.argsort(kind="stable").argsort()]
