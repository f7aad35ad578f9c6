"""Run the chains of several fits, again with more slots or more sweeps where they need them."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from censoro.arguments import checked_count
from censoro.data import SurvivalData
from censoro.errors import ModelError
from censoro.posterior import Posterior, convergence
from censoro.posterior.containers import arviz
from censoro.posterior.curves import gather_curves
from censoro.priors import DirichletPrior
from censoro.sampling.kernel import SurvivalGibbs, split_sites
from censoro.sampling.runner import Run, run_chains
from censoro.sampling.sites import observe, sample_curve
from censoro.sampling.slots import MOST_BYTES

NUM_SAMPLES = 1000
USUAL_SWEEPS, MOST_SWEEPS = 3, 64


class Settings:
    """The checked options of `fit`."""

    def __init__(
        self, num_warmup: int, num_samples: int | None, num_chains: int, sweeps: int | None
    ) -> None:
        self.extend = num_samples is None and sweeps is None
        self.num_warmup = checked_count(num_warmup, "num_warmup", 0)
        self.num_samples = checked_count(
            NUM_SAMPLES if num_samples is None else num_samples, "num_samples", 1
        )
        self.num_chains = checked_count(num_chains, "num_chains", 1)
        self.sweeps = None if sweeps is None else checked_count(sweeps, "sweeps", 1)
        self.draws = self.num_chains * self.num_samples


@dataclass
class Job:
    """The fit of one data set."""

    data: SurvivalData
    prior: DirichletPrior
    seed: int
    settings: Settings
    share: float  # of the memory that all jobs may use

    def __post_init__(self) -> None:
        with jax.enable_x64(True):
            self.prior = self.prior._with_defaults(self.data)
        bracketed = (np.isfinite(self.data.right) & ~self.data._exact).any()
        independent = not (bracketed or self.prior._hyperpriors or self.prior.grid)
        self.sweeps = self.settings.sweeps or (1 if independent else USUAL_SWEEPS)
        self.capacity = 1.0
        self._start()

    def _model(self) -> None:
        observe("data", sample_curve("curve", self.prior, self.data), self.data)

    def _start(self) -> None:
        """Start the chains, unless their draws would not fit in memory."""
        keys = np.random.SeedSequence(self.seed).generate_state(2 * self.settings.num_chains)
        with jax.enable_x64(True):
            size, start = SurvivalGibbs(self._model, capacity=self.capacity)._starter(0, (), {})
            needed = 16 * size * self.settings.draws / self.share
            if needed > MOST_BYTES:
                raise ModelError(
                    f"Each draw needs room for {size:,} atoms, so all draws would take "
                    f"{needed / 1e9:,.0f} GB. Use a finite grid, as in cs.DirichletPrior(grid=100),"
                    " or fewer draws or data sets at a time."
                )
            self.states = [jax.device_get(start(key)) for key in keys.reshape(-1, 2)]

    def runs(self) -> list[Run]:
        """The next run of each chain."""
        shape = (self.settings.num_chains, self.settings.num_samples)
        self._sites = {key: np.empty(shape + z.shape) for key, z in self.states[0].z.items()}
        return [
            Run(state, self.sweeps, {name: draws[i] for name, draws in self._sites.items()})
            for i, state in enumerate(self.states)
        ]

    def finish(self, runs: list[Run]) -> bool:
        """Set `posterior` from the runs, or else prepare to run again and return False."""
        draws, parameters = split_sites(self._sites)
        del self._sites
        if (demand := max(run.demand for run in runs)) > 1:
            self.capacity *= max(2.0, 1.5 * demand)
            self._start()
            return False
        curves = gather_curves(draws, parameters, self.prior)
        self.posterior = Posterior(self.data, self.prior, self.seed, curves, parameters)
        if self.posterior.converged or not self.settings.extend or self.sweeps == MOST_SWEEPS:
            return True
        # The run so far becomes warm-up.
        self.states = [run.state for run in runs]
        self.sweeps = min(self.sweeps * min(self._shortfall, 8), MOST_SWEEPS)
        del self.posterior
        return False

    @property
    def _shortfall(self) -> int:
        """How many times longer the chains should run."""
        ess = convergence.least_ess(self.posterior.diagnostics, self.settings.draws)
        return max(2, math.ceil(2.5 * convergence.LOWEST_ESS / ess))

    @property
    def complaint(self) -> str:
        """Why the chains have not converged, and the remedy."""
        remedy = "Leave num_samples and num_chains at their defaults, or raise them."
        if self.settings.draws >= 4 * convergence.LOWEST_ESS:
            sweeps = self.sweeps * self._shortfall
            remedy = f"Run them longer, with sweeps={sweeps}, or use a prior of larger mass."
        return f"{self.posterior._complaint} {remedy}"


def run_jobs(jobs: list[Job], vectorize: bool, progress_bar: bool | None) -> None:
    """Give each job its posterior."""
    settings, description = jobs[0].settings, "Sampling"
    while jobs:
        runs = [job.runs() for job in jobs]
        chains = [run for own in runs for run in own]
        lengths = settings.num_warmup, settings.num_samples
        with _progress(len(chains) * sum(lengths), description, progress_bar) as bar:
            run_chains(chains, *lengths, vectorize, bar.update, meanwhile=arviz)
        del chains  # so that each job's raw draws are freed as it finishes
        jobs = [job for job in jobs if not job.finish(runs.pop(0))]
        description = "Sampling again, for longer or with more atoms"


def _progress(total: int, description: str, wanted: bool | None) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    disable = None if wanted is None else not wanted
    return tqdm(None, description, total, unit="draw", disable=disable, delay=0 if wanted else 10)
