"""The fit of data whose origin is censored."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.data import CensoredOriginData, SurvivalData
from censoro.data.coverage import typical_times
from censoro.errors import ApproximationWarning, ModelError, warn
from censoro.fitting.jobs import FitOptions, Job
from censoro.kernel.runner import Run
from censoro.kernel.survival_gibbs import SurvivalGibbsState, start_alone
from censoro.lifetimes import Family
from censoro.model.replay import Call
from censoro.model.statements import observe, sample_curve
from censoro.numerics.pytrees import survives_flattening
from censoro.priors import DirichletPrior
from censoro.results.checks import coarseness
from censoro.results.curves import GridDraws
from censoro.results.origins import OriginPosterior
from censoro.results.sampled import Sampled
from censoro.sampling.origins.draws import OriginDraws
from censoro.sampling.origins.grids import grids_under_cutoffs
from censoro.sampling.origins.nodes import TooManyTerms
from censoro.sampling.origins.sampler import OriginSampler
from censoro.sampling.origins.terms import tabulate_terms

# The default grid, unless the data lie on a lattice of few enough points.
CELLS, MOST_POINTS = 20, 200
# Nodes to a panel.
FEWEST_NODES, MOST_NODES = 2, 16
# Sweeps to a draw. With many distinct rows, a sweep is costly and one is mostly enough.
USUAL_SWEEPS, MANY_ROWS = 3, 1000
# How far the quadrature may move a posterior mean, in posterior sds.
MOST_ERROR = 0.01
# A latent origin costs about as much as this many terms. Up to the first number of terms are always
# quick, and more than the second take too much memory.
TERMS_PER_SUBJECT, MOST_TERMS = 500, (2e5, 5e6)


def _model(
    priors: list[DirichletPrior], parts: list[SurvivalData], data: CensoredOriginData | None
) -> None:
    names = "origin", "duration"
    curves = [sample_curve(*one) for one in zip(names, priors, parts, strict=True)]
    if data is not None:
        return observe("data", curves, data)
    for name, curve, part in zip(names, curves, parts, strict=True):
        observe(f"{name}_data", curve, part)
    return None


def _origins_are_known(data: CensoredOriginData) -> bool:
    """Whether no duration depends on where in its window an origin lies."""
    [earliest] = data._on_lattice(data._earliest)
    silent = np.isinf(data._latest) & (data.end_left <= earliest)
    return bool(((earliest == data._latest) | silent)[data.weights > 0].all())


def _with_grid(prior: DirichletPrior, part: SurvivalData, points: np.ndarray) -> DirichletPrior:
    """The prior on a grid. At a lattice's `points` it agrees with the Dirichlet process."""
    grid = prior.grid
    if grid is None and 0 < len(points) <= MOST_POINTS:
        grid = points
    elif grid is None:
        grid = CELLS if len(part._distinct_ends()) else [1.0]
    return DirichletPrior(prior.base, prior.mass, grid)


def _warn_if_coarse(curves: GridDraws, before: float = np.inf) -> None:
    if (error := coarseness.largest_error(curves, before)) > 1:
        warn(
            "The data are too precise for the duration's default grid: the base's shape within "
            f"cells may move its curve by {error:.0f} or more posterior sds. Give the prior a base "
            "of a family that fits better, such as cs.LogNormal, or a finer grid, and compare.",
            ApproximationWarning,
        )


def _points(data: CensoredOriginData) -> list[np.ndarray]:
    """The lattice's points as far as any origin may lie, and any duration; none if continuous."""
    reaches, step = (data._origin_bound, data._last_end - data._earliest), data.lattice or np.inf
    if data._truncated:  # the chance of being seen depends on every point before a cutoff
        seen = np.where(np.isfinite(data.cutoff), data.cutoff - (data.lattice or 0.0), 0.0)
        reaches = np.maximum(reaches[0], seen), np.maximum(reaches[1], seen)
    counts = (min(round(t[data.weights > 0].max() / step), MOST_POINTS + 1) for t in reaches)
    return [np.arange(1, count + 1) * step for count in counts]


class OriginJob(Job):
    """The fit of an origin and a duration to one data set."""

    def __init__(
        self,
        data: CensoredOriginData,
        priors: list[DirichletPrior],
        seed: int,
        options: FitOptions,
        share: float,
    ) -> None:
        self.truncated = data._truncated
        self.data = data = data if self.truncated else data._without_cutoffs()._indexed(data._index)
        # Under a cutoff even exact origins tie the two curves, through the chance of being seen.
        known = _origins_are_known(data) and not self.truncated
        parts = [data.origin, data.duration]
        filled, lattices = [], _points(data)
        on_lattice = 0 < len(lattices[1]) <= MOST_POINTS
        self.default_grid = priors[1].grid is None and not (known or on_lattice)
        if self.truncated:
            grids = zip(priors, grids_under_cutoffs(data, CELLS), lattices, strict=True)
            priors = [
                prior
                if prior.grid is not None or 0 < len(points) <= MOST_POINTS
                else DirichletPrior(prior.base, prior.mass, grid)
                for prior, grid, points in grids
            ]
        with jax.enable_x64(True):
            for prior, part, points in zip(priors, parts, lattices, strict=True):
                if not known:
                    telling = (part.weights > 0) & ((part.left > 0) | (part.right < np.inf))
                    part = part._rows(telling) if telling.any() else part
                    prior = _with_grid(prior, part, points)
                filled.append(prior._with_defaults(part)._for_one_curve(part))
        model = Partial(_model, filled, parts, None if known else data)
        self.priors, self.windows = filled, parts
        # The quadrature needs smooth bases, and a chain's state must be able to hold the priors.
        summed = all(isinstance(one.base, Family) and survives_flattening(one) for one in filled)
        self.order = FEWEST_NODES
        self.sampler = self._sampler(self.order)[0] if summed and not known else None
        few = self.sampler is not None and len(data._merged[0]) < MANY_ROWS
        super().__init__(model, seed, options, 2 if known else USUAL_SWEEPS if few else 1, share)

    def _sampler(self, order: int, room: float = 1.0) -> tuple[Any, Any]:
        """The sampler that sums the origins out, and its terms' strips; None if that is slower.

        Under cutoffs nothing else is quicker, since the origins cannot be latent.
        """
        rows = self.data._merged[0]
        edges = [prior._edges(part) for prior, part in zip(self.priors, self.windows, strict=True)]
        most = np.clip(TERMS_PER_SUBJECT * rows.weights.sum(), *MOST_TERMS)
        most = MOST_TERMS[1] if self.truncated else most
        try:
            terms, strips = tabulate_terms(rows, edges, order, room * most)
        except TooManyTerms:
            if self.truncated:
                raise ModelError(
                    f"Summing out the origins of {len(rows):,} distinct rows, with "
                    f"{len(np.unique(rows.cutoff)):,} distinct cutoffs, would take over "
                    f"{most:,.0f} terms. Use fewer cells in the grids, or record the times in a "
                    "coarser unit: widen each window to whole units, round each cutoff down, and "
                    "leave out the rows that then end after it."
                ) from None
            return None, None
        priors = tuple(DirichletPrior(prior.base, prior.mass) for prior in self.priors)
        return OriginSampler(priors, terms), strips

    def _starter(self) -> tuple[int, Callable[..., SurvivalGibbsState]]:
        if self.sampler is None:
            return super()._starter()
        start = partial(start_alone, self.sampler, self.options.num_warmup, self.sweeps)
        return self.sampler.size, start

    def finish(self, runs: list[Run]) -> bool:
        """First see that the quadrature was accurate. Else refine it, or sample the model."""
        if self.sampler is not None:
            finer = self._sampler(2 * self.order, np.inf)
            self._draws = OriginDraws(self.data._merged[0], *finer, self._sites, self.seed)
            if not (error := self._draws.error(self.sampler.terms)) <= MOST_ERROR:
                self.order *= 2
                refine = np.isfinite(error) and self.order <= MOST_NODES
                self.sampler = self._sampler(self.order)[0] if refine else None
                self._start()
                return False
        done = super().finish(runs)
        if done and self.default_grid and self.result.converged:
            before = typical_times(self.windows[1])[-1] if self.truncated else np.inf
            _warn_if_coarse(self.result.duration._curves, before)
        return done

    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> OriginPosterior:
        if self.sampler is not None:
            sampled = Sampled(Call(self.model, (), {}), sites, {"diverging": diverging})
            priors = [
                DirichletPrior(prior.base, prior.mass, factors.edges)
                for prior, factors in zip(self.priors, self.sampler.terms.factors, strict=True)
            ]
            return OriginPosterior._from_sums(self.data, priors, sampled, self._draws)
        sampled = Sampled.from_chains(self.model, sites, diverging)
        return OriginPosterior._from_run(self.data, self.seed, sampled)
