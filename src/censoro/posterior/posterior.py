"""The posterior of one survival curve."""

from __future__ import annotations

import textwrap
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro import plots
from censoro.arguments import checked_time, checked_times
from censoro.data import SurvivalData, coverage
from censoro.errors import ConvergenceWarning, ExtrapolationWarning
from censoro.posterior import containers, convergence
from censoro.posterior.curves import Curves, gather_curves
from censoro.posterior.tables import summarise
from censoro.priors import DirichletPrior
from censoro.sampling.kernel import read_run

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from numpyro.infer import MCMC

# The share of a conditional curve that its draws may leave unplaced, on average.
MOST_UNRESOLVED = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a survival curve S(t) = P(T > t), from `fit` or `Posterior.from_mcmc`.

    Where a method takes `times`, the default is the deciles of the data's ends. Where it takes
    `given`, the curve is S(t | T > given). Times at which nobody is under observation bring an
    `ExtrapolationWarning`.

    Attributes:
        data: The data that were fitted.
        prior: The prior, with its defaults filled in.
        seed: The seed of `fit`; None for a posterior from your own model.
    """

    data: SurvivalData
    prior: DirichletPrior
    seed: int | None
    _curves: Curves
    _parameters: dict[str, np.ndarray]  # (chain, draw) of each parameter that has a prior

    @classmethod
    def from_mcmc(cls, mcmc: MCMC) -> Posterior:
        """The posterior of the curve in a finished run of `MCMC(SurvivalGibbs(model))`."""
        data, prior, draws, parameters = read_run(mcmc)
        posterior = cls(data, prior, None, gather_curves(draws, parameters, prior), parameters)
        if posterior._complaint:
            remedy = "Raise num_samples and num_warmup, and use thinning to save memory."
            warnings.warn(f"{posterior._complaint} {remedy}", ConvergenceWarning, stacklevel=2)
        return posterior

    def survival(
        self, times: Any = None, level: float = 0.95, given: float | None = None
    ) -> pd.DataFrame:
        """The posterior mean of S at each time, its sd, and its equal-tailed interval."""
        times, start = self._asked(times, given)
        return summarise(self._survival(times, start), times, "time", level)

    def draws(self, times: Any = None, given: float | None = None) -> xr.DataArray:
        """Draws of S, with the dimensions (chain, draw, time)."""
        return self._labelled(*self._asked(times, given))

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each of the prior's parameters that has a prior of its own."""
        draws = np.moveaxis(np.reshape(list(self._parameters.values()), (-1, *self._shape)), 0, -1)
        return summarise(draws, list(self._parameters), "parameter", level)

    def plot(
        self,
        times: Any = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the curve and its pointwise interval on `ax`, or on new axes, and return them.

        The default times span the data. `style` goes to matplotlib's `plot`, as in `label="RT"`.
        """
        times, start = self._asked(self._plot_times(given) if times is None else times, given)
        times = np.sort(times)
        table = summarise(self._survival(times, start), times, "time", level)
        return plots.draw_curve(table, start, ax, **style)

    def to_arviz(self, times: Any = None, given: float | None = None) -> Any:
        """The draws of `survival` and of the prior's parameters, and the data, for ArviZ.

        The result is an `InferenceData` under ArviZ 0.23, and an `xarray.DataTree` under 1.x.
        """
        import xarray as xr

        variables = {name: (("chain", "draw"), v.copy()) for name, v in self._parameters.items()}
        survival = self._labelled(*self._asked(times, given))
        rows = self.data.to_frame().drop(columns="kind").rename_axis("row")
        return containers.wrap(
            {
                "posterior": xr.Dataset({"survival": survival, **variables}),
                "observed_data": xr.Dataset.from_dataframe(rows),
            }
        )

    @property
    def diagnostics(self) -> pd.DataFrame:
        """`r_hat`, `ess_bulk` and `ess_tail` of S at the default times and of the parameters.

        Under late entry the table also holds S given survival to the first of those times, or to
        the end of a gap in observation.
        """
        return self._diagnostics.copy()

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.01 and every effective sample size at least 400."""
        return self._complaint is None

    def __repr__(self) -> str:
        draws = np.stack(list(self._printed.values()), axis=-1)
        table = summarise(draws, list(self._printed), "quantity", 0.95).join(self._diagnostics)
        formats = ["{:.3f}"] * 5 + ["{:.0f}"] * 2
        shown = table.rename_axis(None).astype(object)
        for name, row in table.iterrows():
            forms = ["{:.4g}"] * 4 + formats[4:] if name in self._parameters else formats
            shown.loc[name] = [
                "-" if np.isnan(value) else form.format(value)
                for form, value in zip(forms, row, strict=True)
            ]
        notes = [
            self._complaint,
            coverage.extrapolation(self.data, coverage.typical_times(self.data), 0.0),
        ]
        chains, each = self._shape
        return "\n".join(
            [
                f"Posterior: {chains} x {each:,} draws; means and 95% intervals",
                repr(self.data),
                repr(self.prior),
                shown.to_string(),
                *(textwrap.fill(note, 100) for note in notes if note),
            ]
        )

    @property
    def _shape(self) -> tuple[int, int]:
        chains, draws, _ = self._curves.jumps.shape
        return chains, draws

    @cached_property
    def _printed(self) -> dict[str, np.ndarray]:
        """The draws (chain, draw) of S at the default times, and of the parameters."""
        times = coverage.typical_times(self.data)
        survival = np.moveaxis(self._survival(times, 0.0), -1, 0)
        return dict(zip(_labels(times, 0.0), survival, strict=True)) | self._parameters

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        # Under late entry S(t) can be mostly the prior's noise, which would hide stuck chains.
        monitored = dict(self._printed)
        for start, times in coverage.conditional_times(self.data).items():
            survival = np.moveaxis(self._survival(times, start), -1, 0)
            monitored.update(zip(_labels(times, start), survival, strict=True))
        return convergence.diagnose(monitored)

    @property
    def _complaint(self) -> str | None:
        return convergence.complaint(self._diagnostics, int(np.prod(self._shape)))

    def _asked(self, times: Any, given: float | None) -> tuple[np.ndarray, float]:
        """The checked times and start. A warning names the caller of the public method."""
        start = self._start(given)
        if times is None:
            times = coverage.typical_times(self.data)
            later = times[times > start]
            times = later if len(later) else max(start, coverage.last_time(self.data))
        times = checked_times(times)
        if note := coverage.extrapolation(self.data, times, start):
            warnings.warn(note, ExtrapolationWarning, stacklevel=3)
        return times, start

    def _start(self, given: float | None) -> float:
        start = checked_time(given or 0, "given")
        if start > 0 and self._curves.unresolved(start) > MOST_UNRESOLVED:
            raise ValueError(
                f"The draws do not resolve the curve given T > {start:g}, since nobody is known to "
                f"have lived past {self.data.left.max():g}. Use an earlier time, or a finite grid."
            )
        return start

    def _survival(self, times: np.ndarray, start: float) -> np.ndarray:
        hazard = self._curves.cumulative_hazard(np.append(start, np.maximum(times, start)))
        return np.exp(hazard[..., :1] - hazard[..., 1:])

    def _labelled(self, times: np.ndarray, start: float) -> xr.DataArray:
        import xarray as xr

        chains, draws = self._shape
        coords = {"chain": np.arange(chains), "draw": np.arange(draws), "time": times}
        return xr.DataArray(self._survival(times, start), coords, tuple(coords), "survival")

    def _plot_times(self, given: float | None) -> np.ndarray:
        """An even grid over the data, and both sides of each step where there are few enough."""
        start, stop = self._start(given), coverage.last_time(self.data) or 1.0
        ends = self.data._distinct_ends()
        ends = ends[ends > start] if len(ends) <= 300 else ends[:0]
        return np.concatenate([np.linspace(start, stop, 300), np.nextafter(ends, 0), ends])


def _labels(times: np.ndarray, start: float) -> list[str]:
    """Names for S(times | T > start), with enough digits to tell them apart."""
    digits = next(d for d in range(6, 18) if len({f"{t:.{d}g}" for t in times}) == len(times))
    given = f" | T > {start:.{digits}g}" if start else ""
    return [f"S({time:.{digits}g}{given})" for time in times]
