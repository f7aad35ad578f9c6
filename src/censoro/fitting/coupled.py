"""The fit of curves on a grid by NUTS, for rows that no conjugate sampler serves.

Those are rows that are truncated on both sides, and competing risks with an event that is
censored, of an unknown cause, or truncated. `priors/default_grid.py` chooses the grid.
"""

from collections.abc import Hashable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.data import SurvivalData
from censoro.data.distinct import DistinctRows
from censoro.errors import ApproximationWarning, warn
from censoro.fitting.jobs import FitOptions, Job
from censoro.fitting.unseen import made_up_survivors, with_fresh_tail
from censoro.lifetimes import CompetingRisks, Lifetime
from censoro.lifetimes.competing import Pieces, quickly
from censoro.model.statements import observe, sample_curve
from censoro.priors import DirichletPrior
from censoro.priors.default_grid import with_default_grid, working_weibull
from censoro.results import Posterior
from censoro.results.checks import quadrature
from censoro.results.competing import CompetingPosterior
from censoro.results.curves import GridDraws, gather_curves
from censoro.results.extraction import own_parameters
from censoro.results.sampled import Sampled
from censoro.sampling.reversal import is_reversible


def needs_nuts(data: SurvivalData) -> bool:
    """Whether no conjugate sampler serves the rows."""
    if data.causes:
        return bool(data._couples_causes.any())
    return data._truncated and not is_reversible(data)


class RefiningJob(Job):
    """A job whose model takes `Pieces` first, and whose draws are corrected for their error."""

    data: SurvivalData

    def _refine(self, sites: dict[str, np.ndarray]) -> bool:
        if not quadrature.needs_pieces(self.data):
            return False
        (pieces, *arguments), rows = self.model.args, self.result._rows()
        shift = quadrature.log_weights(rows, pieces, quadrature.BLOCK).std()
        if shift > quadrature.MODERATE and pieces != quadrature.MOST_PIECES:
            self.model = Partial(self.model.func, quadrature.finer(pieces), *arguments)
            return True
        if not shift <= quadrature.MODERATE:
            warn(
                "The causes' hazards change so much within the events' intervals that the "
                f"integrals over those may move an estimate by {shift:.1f} posterior sds. Use a "
                "grid with fewer cells.",
                ApproximationWarning,
            )
        elif shift > quadrature.NEGLIGIBLE:
            logs = quadrature.log_weights(rows, pieces, self.draws).reshape(rows.shape)
            taken = np.arange(len(logs))[:, None], quadrature.resampled(logs, self.seed)
            self.result = self._result({k: v[taken] for k, v in sites.items()}, self._diverging)
        return False


class Statement(NamedTuple):
    """The distinct rows of one `observe` statement."""

    data: SurvivalData
    covariates: Any
    absent: dict[str, None]  # the kinds of row that they lack; `jit` takes a dict's keys as static

    def observe(self, name: str, lifetime: Lifetime, pieces: Pieces) -> None:
        """State that the rows follow the lifetime."""
        observe(name, quickly(lifetime, pieces), self.data._lacking(frozenset(self.absent)))


def events_apart(data: SurvivalData, covariates: Any = ()) -> list[Statement]:
    """A statement for the events, and one for any censored rows, which cost far less."""
    event, statements = np.isfinite(data.right), []
    for chosen in (event, ~event):
        if data.weights[chosen].any():
            rows = data._rows(chosen)
            distinct = DistinctRows.of(rows, jax.tree.map(itemgetter(chosen), covariates))
            statements.append(Statement(*distinct[:2], dict.fromkeys(rows._absent_kinds())))
    return statements


def _model(pieces: Pieces, priors: list[DirichletPrior], statements: list[Statement]) -> None:
    data = statements[0].data
    curves = [sample_curve(f"curve{k}", prior, data) for k, prior in enumerate(priors)]
    lifetime: Any = curves[0]
    if data.causes:
        lifetime = CompetingRisks(dict(zip(data.causes, curves, strict=True)))
    for i, statement in enumerate(statements):
        statement.observe(f"data{i}", lifetime, pieces)


class CoupledJob(RefiningJob):
    """The fit of one curve, or of one for each cause."""

    def __init__(
        self,
        data: SurvivalData,
        priors: list[DirichletPrior],
        seed: int,
        options: FitOptions,
        share: float,
    ) -> None:
        self.data, data = data, data._with_spells_joined()
        if data._subject is None:  # so that the order of the rows cannot matter, even by rounding
            data, _ = data._merged
        self.priors, self.weibulls = [], []
        for k, prior in enumerate(priors):
            cause = k if data.causes else None
            self.weibulls.append(working_weibull(data, cause) if prior.base is None else None)
            with jax.enable_x64(True):
                filled = with_default_grid(prior, data, cause, self.weibulls[k])
                self.priors.append(filled._for_one_curve(data))
        statements, self.survivors = events_apart(data), made_up_survivors(self.priors[0], data)
        if self.survivors is not None:
            statements += events_apart(self.survivors)
        model = Partial(_model, quadrature.FEWEST_PIECES, self.priors, statements)
        super().__init__(model, seed, options, 1, share)
        self._shorten_if_large(sum(len(one.data) for one in statements))

    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> Posterior:
        def posterior(k: int, data: SurvivalData, **more: Any) -> Posterior:
            parameters = own_parameters(f"curve{k}", self.priors[k], sites)
            curves = gather_curves(sites[f"curve{k}"], parameters, self.priors[k])
            if self.survivors is not None and isinstance(curves, GridDraws):
                curves = with_fresh_tail(curves, self.priors[k], self.seed)
            if weibull := self.weibulls[k]:
                parameters |= weibull.draws(self.seed + k, diverging.shape)
            return Posterior(data, self.priors[k], self.seed, curves, parameters, **more)

        Sampled.from_chains(self.model, sites, diverging)  # which refuses impossible draws
        data, diverged = self.data, int(diverging.sum())
        if not data.causes:
            return posterior(0, data, _diverged=diverged)
        parts: dict[Hashable, Posterior] = {
            cause: posterior(k, data._for_cause(k)) for k, cause in enumerate(data.causes)
        }
        return CompetingPosterior._of(data, parts, self.seed, None, diverged)
