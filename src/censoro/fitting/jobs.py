"""Run the chains of several fits, again with more slots or more sweeps where they need them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from numpyro.util import identity

from censoro.arguments import checked_count, checked_seed
from censoro.errors import ConvergenceWarning, ModelError, PriorWarning, warn
from censoro.fitting.progress import Progress
from censoro.garbage import paused_collection
from censoro.kernel import distributed
from censoro.kernel.runner import Run, compile_lanes, run_lanes
from censoro.kernel.survival_gibbs import SurvivalGibbs, SurvivalGibbsState
from censoro.priors.dirichlet import without_edges
from censoro.results.checks import convergence
from censoro.sampling.parameters.nuts import TARGET_ACCEPT_PROB
from censoro.sampling.process.truncation_levels import MOST_BYTES

NUM_SAMPLES = 1000
MOST_SWEEPS = 64
# The acceptance rate that NUTS aims for when it runs again after divergences.
CAREFUL = 0.99
FAULTS_NAMED = 3
# From this many distinct rows on, chains of NUTS alone have so many draws by default.
MANY_ROWS, SHORT_SAMPLES = 4000, 400


class FitOptions:
    """The checked options of `fit`, which all of its jobs share and none changes."""

    def __init__(
        self,
        num_warmup: int,
        num_samples: int | None,
        num_chains: int,
        sweeps: int | None,
        progress_bar: bool | None,
        distributed: bool,
    ) -> None:
        self.extend = num_samples is None and sweeps is None
        self.num_warmup = checked_count(num_warmup, "num_warmup", 0)
        self.num_samples = checked_count(
            NUM_SAMPLES if num_samples is None else num_samples, "num_samples", 1
        )
        self.num_chains = checked_count(num_chains, "num_chains", 1)
        self.sweeps = None if sweeps is None else checked_count(sweeps, "sweeps", 1)
        self.progress, self.distributed = Progress(progress_bar), distributed


class Job(ABC):
    """The fit of one model, whose arguments are bound to it.

    `share` is its part of the memory that all jobs may use, and `sweeps` the default to a draw.
    """

    most_sweeps = MOST_SWEEPS
    width = 1  # chains to a call on a CPU
    defer_atoms = False  # whether `_result` can draw the atoms within cells itself

    def __init__(
        self, model: Partial, seed: int, options: FitOptions, sweeps: int, share: float = 1.0
    ) -> None:
        self.model, self.seed, self.options, self.share = model, seed, options, share
        self.sweeps, self.capacity = options.sweeps or sweeps, 1.0
        self.num_samples, self.target_accept_prob = options.num_samples, TARGET_ACCEPT_PROB
        self._start()

    @property
    def parts(self) -> list["Job"]:
        """The jobs to run, as for `Jobs`."""
        return [self]

    @property
    def draws(self) -> int:
        """Of all chains."""
        return self.options.num_chains * self.num_samples

    @abstractmethod
    def _result(self, sites: dict[str, np.ndarray], diverging: np.ndarray) -> Any:
        """The result of these draws, which has `diagnostics`, `_complaint` and `_prior_note`."""

    def _plan(self, slots: int) -> None:  # noqa: B027
        """Adapt `num_samples` to draws of this size, before the chains start."""

    def _shorten_if_large(self, rows: int) -> None:
        """Keep fewer draws of NUTS where they are costly. They are then also nearly independent."""
        if rows >= MANY_ROWS and self.options.extend:
            self.num_samples = SHORT_SAMPLES

    def _refine(self, sites: dict[str, np.ndarray]) -> bool:
        """Correct `result` for an approximate model; or replace that model, and return True."""
        return False

    def _starter(self) -> tuple[int, Callable[..., SurvivalGibbsState]]:
        """The slots in a draw, and a function that starts one chain from its key."""
        kernel = SurvivalGibbs(
            self.model, capacity=self.capacity, target_accept_prob=self.target_accept_prob
        )
        return kernel._starter(
            self.options.num_warmup, (), {}, self.sweeps, defer_atoms=self.defer_atoms
        )

    def _start(self) -> None:
        """Start the chains, unless their draws would not fit in memory."""
        keys = np.random.SeedSequence(self.seed).generate_state(2 * self.options.num_chains)
        with jax.enable_x64(True), self.options.progress.compiling(), paused_collection():
            slots, start = self._starter()
            self._plan(slots)
            if (needed := 16 * slots * self.draws / self.share) > MOST_BYTES:
                raise ModelError(
                    f"Each draw needs room for {slots:,} atoms, so all draws would take "
                    f"{needed / 1e9:,.0f} GB. Use a finite grid, as in cs.DirichletPrior(grid=100),"
                    " or fewer draws or data sets at a time."
                )
            self.states: list[Any] = []
            for key in keys.reshape(-1, 2):
                state = jax.device_get(start(key))
                if self.states:  # one copy of the indexed data serves all the chains
                    for name, first in self.states[0].chains.items():
                        state.chains[name] = state.chains[name]._replace(sampler=first.sampler)
                self.states.append(state)

    def runs(self) -> list[Run]:
        """The next run of each chain."""
        shape = (self.options.num_chains, self.num_samples)
        self._sites = {key: np.empty(shape + z.shape) for key, z in self.states[0].z.items()}
        self._diverging = np.zeros(shape, bool)
        # Conjugate curves carry all that they need, so they share code whatever their model.
        model = Partial(identity) if self.states[0].joint is None else without_edges(self.model)
        return [
            Run(
                model,
                state._replace(sweeps=np.int32(self.sweeps)),
                {name: draws[i] for name, draws in self._sites.items()},
                self._diverging[i],
                self.width,
            )
            for i, state in enumerate(self.states)
        ]

    def finish(self, runs: list[Run]) -> bool:
        """Set `result` from the runs, or else prepare to run again and return False."""
        sites = self._sites
        del self._sites
        if (overflow := max(run.overflow for run in runs)) > 1:
            self.capacity *= max(2.0, 1.5 * overflow)
            self._start()
            return False
        if self.options.extend and self._diverging.any() and self.target_accept_prob < CAREFUL:
            self.target_accept_prob = CAREFUL
            self._start()
            return False
        self.result = self._result(sites, self._diverging)
        if self._refine(sites):
            self._start()
            return False
        mixed = convergence.complaint(self.result.diagnostics, self.draws) is None
        if mixed or not self.options.extend or self.sweeps >= self.most_sweeps:
            return True
        # The run so far becomes warm-up.
        self.states = [run.state for run in runs]
        self.sweeps = min(self.sweeps * min(self._shortfall, 8), self.most_sweeps)
        del self.result
        return False

    @property
    def _shortfall(self) -> int:
        """How many times longer the chains should run."""
        ess = convergence.least_ess(self.result.diagnostics, self.draws)
        return max(2, math.ceil(2.5 * convergence.LOWEST_ESS / ess))

    @property
    def complaint(self) -> str:
        """Why the chains have not converged, and the remedy."""
        return f"{self.result._complaint} {self.remedy}"

    @property
    def remedy(self) -> str:
        """What to do if they have not."""
        remedy = "Leave num_samples and num_chains at their defaults, or raise them."
        if self._diverging.any():
            remedy = "Leave num_samples and sweeps at their defaults, or use narrower priors."
            if self.options.extend:
                remedy = "Use narrower priors, a grid of fewer cells, or fewer terms."
        elif self.draws >= 4 * convergence.LOWEST_ESS and self.num_samples >= NUM_SAMPLES // 10:
            sweeps = self.sweeps * self._shortfall
            remedy = f"Run them longer, with sweeps={sweeps}, or use a prior of larger mass."
        return remedy


class Jobs(ABC):
    """Independent jobs, whose results make up one."""

    parts: list[Any]

    @property
    @abstractmethod
    def result(self) -> Any:
        """That of all the parts, once they have run."""

    @property
    def complaint(self) -> str:
        """Why the chains have not converged, and the remedy."""
        slowest = max(self.parts, key=lambda job: (not job.result.converged, job._shortfall))
        return f"{self.result._complaint} {slowest.remedy}"


def derived_seeds(seed: int | None, count: int) -> list[int]:
    """Seeds for independent jobs."""
    seeds = np.random.SeedSequence(checked_seed(seed)).generate_state(count, np.uint64)
    return [int(seed) >> 1 for seed in seeds]


def run_jobs(fits: Iterable[Job | Jobs], vectorize: bool) -> None:
    """Give each job its result. `vectorize` asks for several chains to a call even on a CPU."""
    jobs = [job for one in fits for job in one.parts]
    options, description = jobs[0].options, "Sampling"
    spread = options.distributed and jax.process_count() > 1
    if spread:
        calls = [
            (job.model, job.seed, job.sweeps, job.num_samples, len(job.states)) for job in jobs
        ]
        distributed.check_agreement((calls, options.num_warmup, options.extend))
    while jobs:
        runs = [job.runs() for job in jobs]
        chains = [run for own in runs for run in own]
        _run(distributed.own_runs(chains) if spread else chains, options, vectorize, description)
        if spread:
            distributed.gather_runs(chains)
        del chains  # so that each job's raw draws are freed as it finishes
        jobs = [job for job in jobs if not job.finish(runs.pop(0))]
        description = "Sampling again, for longer or with more care"


def _run(chains: list[Run], options: FitOptions, vectorize: bool, description: str) -> None:
    """Compile all that the chains need, and then run them under one progress bar."""
    with options.progress.compiling(), paused_collection():
        lanes = compile_lanes(chains, vectorize)
    total = sum(options.num_warmup + len(run.diverging) for run in chains)
    with options.progress.sampling(description, total) as bar:
        run_lanes(lanes, options.num_warmup, bar.update)


def warn_of_results(jobs: Mapping[str, Job | Jobs]) -> None:
    """Warn of finished jobs that have not converged, and of those that their prior moves.

    The keys are what to put before each job's message.
    """
    unmixed = [name + job.complaint for name, job in jobs.items() if not job.result.converged]
    moved = [name + note for name, job in jobs.items() if (note := job.result._prior_note)]
    for faults, others, category in (
        (unmixed, "Nor have {:,} more: see each posterior's `converged`.", ConvergenceWarning),
        (moved, "It moves {:,} more, which say so when printed.", PriorWarning),
    ):
        if len(faults) > FAULTS_NAMED:
            faults[FAULTS_NAMED:] = [others.format(len(faults) - FAULTS_NAMED)]
        if faults:
            warn("\n".join(faults), category)
