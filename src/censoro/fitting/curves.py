"""The fit of one curve to ordinary data."""

import jax
import numpy as np
from jax.tree_util import Partial

from censoro.data import SurvivalData
from censoro.errors import warn
from censoro.fitting.jobs import FitOptions, Job
from censoro.kernel.runner import WIDTH, count_cores
from censoro.model.statements import observe, sample_curve
from censoro.priors import DirichletPrior
from censoro.results import Posterior
from censoro.results.cell_draws import CellDraws
from censoro.results.curves import CurveDraws, gather_curves
from censoro.results.extraction import own_parameters
from censoro.sampling.conjugate import Sampler
from censoro.sampling.grid.layout import has_many_repeats
from censoro.sampling.grid.sampler import GridSampler
from censoro.sampling.large.sampler import LargeSampler
from censoro.sampling.process.sampler import ProcessSampler
from censoro.sampling.reversal import ReversedSampler, is_reversible, reverse_rows

USUAL_SWEEPS = 3
# By default, independent draws are fewer where they would take more memory than this.
USUAL_BYTES, FEWEST_DRAWS = 8e8, 1000
# Up to this many subjects, a sweep over few atoms is hundreds of tiny operations, so chains that
# would queue for a core are vectorized. Under a fixed prior, about three give an effective draw.
FEW_SUBJECTS = 256
# From this many subjects on, a sweep of the Dirichlet process over intervals is costly.
# Under a fixed prior with many atoms, about three give an effective draw, so a draw is one sweep.
MANY_SUBJECTS, LARGE_SAMPLES, MOST_LARGE_SWEEPS = 20_000, 600, 16
# A learnt base takes some 30 sweeps to an effective draw. It and few atoms start with more.
SLOW_SUBJECTS, SLOW_SWEEPS = 50_000, 6
_GRID = "A finite grid, as in cs.DirichletPrior(grid=100), converges sooner."


def _model(prior: DirichletPrior, data: SurvivalData) -> None:
    observe("data", sample_curve("curve", prior, data), data)


class CurveJob(Job):
    """The fit of one curve to one data set."""

    defer_atoms = True
    slow = False  # whether to advise a grid

    def __init__(
        self,
        data: SurvivalData,
        prior: DirichletPrior,
        seed: int,
        options: FitOptions,
        share: float,
    ) -> None:
        self.data, runs = data, data._with_spells_joined()
        data, _ = runs._merged
        with jax.enable_x64(True):
            # Merged rows no longer tell which of them are of one subject.
            self.prior, self.weibull = prior._fitted_to(data if runs._subject is None else runs)
            model = Partial(_model, self.prior._for_one_curve(data), data)
        self.reversed = is_reversible(data)
        if self.reversed:  # the rows that the sampler sees
            data, _ = reverse_rows(data)
        intervals, by_row = (np.isfinite(data.right) & ~data._exact).any(), has_many_repeats(data)
        self.independent = not (intervals or self.prior._hyperpriors or self.prior.grid)
        sweeps = 1 if self.independent or by_row else USUAL_SWEEPS
        super().__init__(model, seed, options, sweeps, share)
        # Which sampler suits the posterior is known only once it is built.
        if isinstance(sampler := self._sampler, LargeSampler):
            self.sweeps = options.sweeps or 1
        elif isinstance(sampler, ProcessSampler) and intervals:
            self._suit_the_size(data.weights.sum(), sampler.levels.few_atoms)

    def _suit_the_size(self, subjects: float, few_atoms: bool) -> None:
        """Set the length of the chains of the Dirichlet process on interval-censored rows."""
        options = self.options
        if few_atoms and subjects <= FEW_SUBJECTS and not self.prior._hyperpriors:
            self.sweeps = options.sweeps or 1
            self.width = min(-(-options.num_chains // count_cores()), WIDTH)
        elif not (self.prior._hyperpriors or few_atoms):
            if subjects >= MANY_SUBJECTS and options.extend:
                self.sweeps, self.most_sweeps = 1, MOST_LARGE_SWEEPS
                self.num_samples = LARGE_SAMPLES
        elif subjects >= SLOW_SUBJECTS:
            self.slow = True
            self.sweeps, self.most_sweeps = options.sweeps or SLOW_SWEEPS, MOST_LARGE_SWEEPS
            warn(
                f"Under a learnt prior or a small mass, the Dirichlet process is slow with "
                f"{subjects:,.0f} subjects. {_GRID} So does the default prior.",
                UserWarning,
            )

    @property
    def _sampler(self) -> Sampler | None:
        """None if the curve is sampled jointly with its prior's parameters."""
        sampler = next((chain.sampler for chain in self.states[0].chains.values()), None)
        return sampler.sampler if isinstance(sampler, ReversedSampler) else sampler

    @property
    def remedy(self) -> str:
        return _GRID if self.slow else super().remedy

    def _plan(self, slots: int) -> None:
        options = self.options
        if self.independent and options.extend and self.capacity == 1:
            most = max(int(USUAL_BYTES / (16 * slots)), FEWEST_DRAWS) // options.num_chains
            self.num_samples = min(self.num_samples, max(most, 1))

    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> Posterior:
        parameters = own_parameters("curve", self.prior, sites)
        curves: CurveDraws
        if self.prior.grid is None and isinstance(self._sampler, GridSampler) and not self.reversed:
            curves = CellDraws(sites["curve"], parameters, self.prior, self.seed)
        else:
            curves = gather_curves(sites["curve"], parameters, self.prior)
        parameters |= self.weibull.draws(self.seed, diverging.shape) if self.weibull else {}
        return Posterior(self.data, self.prior, self.seed, curves, parameters)
