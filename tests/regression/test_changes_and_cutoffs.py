"""Regressions with histories, cutoffs and causes, against quadrature and by calibration."""

import lattices
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from joint_runs import sample_each
from monte_carlo import assert_calibrated, assert_mean, assert_moments, strong_priors, thorough_but

import censoro as cs

pytestmark = [pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning"), strong_priors]

RATE, MASS, EDGES, SPREAD, inf = 0.4, 6.0, [1.0, 2.0], 0.7, np.inf
PRIOR = cs.DirichletPrior(cs.Exponential(RATE), MASS, EDGES)
# Left, right, entry, cutoff, when treatment starts, and weight.
BETWEEN_EVENTS = [
    (0, 1, 0, inf, inf, 2),
    (0, 1, 0, inf, 0, 3),
    (1, 2, 0, inf, 0.5, 4),
    (1, 2, 0, inf, inf, 1),
    (2, inf, 0, inf, inf, 4),
    (2, inf, 1, inf, 1.5, 1),
]
SPANNED = [*BETWEEN_EVENTS, (0, 2, 0, inf, 1.5, 3), (0, 1, 0, inf, 0.7, 2)]
TRUNCATED = [*SPANNED, (0, 1, 0, 2, 1.2, 3), (1, 2, 0.5, 2, 0, 2)]


def cumulative_hazard(hazards, t):
    """That of a baseline whose cells have these discrete hazards (cell, ...)."""
    u = (np.expm1(-RATE * np.clip(t - cell, 0, 1)) / np.expm1(-RATE) for cell in (0, 1))
    within = sum(-np.log1p(-h * share) for h, share in zip(hazards, u, strict=True))
    return within + RATE * np.maximum(t - 2, 0)


def treated_hazard(hazards, effect, centre, start, t):
    """The same for a subject whose treatment starts then. The baseline is that at `centre`."""
    before, whole = cumulative_hazard(hazards, np.minimum(t, start)), cumulative_hazard(hazards, t)
    return np.exp(-effect * centre) * (before + np.exp(effect) * (whole - before))


def history_of(starts):
    """Each subject is untreated from 0, and treated from its start if it has one."""
    untreated = [(i, 0.0, 0) for i, start in enumerate(starts) if start > 0]
    treated = [(i, start, 1) for i, start in enumerate(starts) if start < inf]
    return pd.DataFrame(untreated + treated, columns=["subject", "start", "treated"])


CASES = {"truncated": TRUNCATED, "spanned": SPANNED, "between events": BETWEEN_EVENTS}


@pytest.mark.parametrize("case", thorough_but(CASES, 0))
def test_a_treatment_that_starts_matches_the_exact_posterior(case):
    left, right, entry, cutoff, starts, weights = np.transpose(CASES[case])
    data = cs.SurvivalData(
        left, right, entry=entry, cutoff=cutoff, weights=weights, subject=range(len(left))
    )
    options = {"prior": PRIOR, "coefficient_prior": dist.Normal(0, SPREAD), "num_samples": 2000}
    fit = cs.regress(data, None, "treated", history=history_of(starts), seed=0, **options)

    rules = lattices.hazard_rules(lattices.exponential_masses(RATE, MASS, EDGES), 30)
    (*hazards, effect), posterior = lattices.product([*rules, lattices.normal_rule(SPREAD, 40)])

    def survival(start, t):
        centre = fit._coding.terms.centre.item()
        return np.exp(-treated_hazard(hazards, effect, centre, start, t)) if t < inf else 0.0

    for *times, start, count in CASES[case]:
        at_left, at_right, at_entry, at_cutoff = (survival(start, t) for t in times)
        posterior = posterior * ((at_left - at_right) / (at_entry - at_cutoff)) ** count
    predicted = fit.predict(history={"start": [0, 0.5], "treated": [0, 1]}).draws([0.4, 1.5])
    assert_moments(
        predicted, *lattices.moments(np.array([survival(0.5, 0.4), survival(0.5, 1.5)]), posterior)
    )
    mean, sd = lattices.moments(effect[None], posterior)
    assert_mean(fit._coefficients, mean, within=0.05)
    assert_mean((fit._coefficients - mean) ** 2, sd**2, within=0.04)


class TestAllThreeAtOnce:
    """Two causes, some unknown; a treatment that starts within intervals; entries and cutoffs."""

    REPLICATIONS, SUBJECTS, DRAWS = 120, 30, 25
    CLOCK = np.linspace(0, 2.5, 1001)

    def chances(self, parameters, starts):
        """The chance (..., cause, subject, step) of an event in each step of the clock."""
        hazards, effect, centre = parameters
        hazards, effect = np.moveaxis(hazards, -1, 0)[..., None, None], effect[..., None, None]
        hazard = treated_hazard(hazards, effect, centre, starts[:, None], self.CLOCK)
        steps = np.diff(hazard)
        return (
            steps / steps.sum(-3, keepdims=True) * -np.diff(np.exp(-hazard.sum(-3, keepdims=True)))
        )

    def replicate(self, rng):
        """Every subject is followed to a cutoff, so the design, and the centre, are known first."""
        size, masses = self.SUBJECTS, lattices.exponential_masses(RATE, MASS, EDGES)
        entry, cutoff = rng.choice([0, 0.25], size), rng.choice([1.25, 2, 2.5], size)
        starts = rng.choice([0.5, 0.8, 1.1, inf], size)
        centre = np.mean(np.clip(cutoff - starts, 0, None) / (cutoff - entry))
        hazards = rng.beta(masses[:2], masses[::-1].cumsum()[1::-1], (2, 2))
        truth = hazards, rng.normal(0, SPREAD, 2), centre
        within = (entry[:, None] <= self.CLOCK[:-1]) & (self.CLOCK[1:] <= cutoff[:, None])
        chance = np.hstack(self.chances(truth, starts) * within)
        cause, step = np.divmod(
            [rng.choice(len(p), p=p / p.sum()) for p in chance], within.shape[1]
        )
        visits = np.sort(np.c_[entry, rng.choice(self.CLOCK[150:450], (size, 2)), cutoff])
        later = (visits < self.CLOCK[step + 1, None]).sum(1)
        left, right = (visits[np.arange(size), later + shift] for shift in (-1, 0))
        labels = np.where(np.arange(size) % 6, np.array(["a", "b"])[cause], None)
        labels[-2:] = np.array(["a", "b"])[cause[-2:]]
        data = cs.SurvivalData(
            left, right, entry=entry, cutoff=cutoff, cause=labels, subject=range(size)
        )
        return truth, (data, starts)

    def quantities(self, parameters, observed):
        data, starts = observed
        incidence = np.insert(self.chances(parameters, starts).cumsum(-1), 0, 0.0, -1)

        def between(low, high):
            at = (
                incidence[..., np.arange(len(data)), self.CLOCK.searchsorted(t)]
                for t in (high, low)
            )
            return np.subtract(*at)

        possible = np.array([[label in (cause, None) for label in data.cause] for cause in "ab"])
        seen = (between(data.left, data.right) * possible).sum(-2)
        logs = np.log(seen / between(data.entry, data.cutoff).sum(-2)).sum(-1)
        hazards, effect, _ = parameters
        return np.concatenate([hazards.reshape(*logs.shape, 4), effect, logs[..., None]], -1)

    @pytest.mark.thorough
    def test_the_sampler_is_calibrated(self, monkeypatch):
        rng, models = np.random.default_rng(0), []
        truths, datasets = [], []
        while len(truths) < self.REPLICATIONS:
            truth, observed = self.replicate(rng)
            if len(observed[0].causes) == 2:  # a choice by the data alone keeps the ranks uniform
                truths.append(truth), datasets.append(observed)

        def keep_model(self, model, *_):
            models.append(model)
            raise StopIteration

        with monkeypatch.context() as patched:
            patched.setattr("censoro.fitting.jobs.Job.__init__", keep_model)
            for data, starts in datasets:
                options = {"prior": PRIOR, "coefficient_prior": dist.Normal(0, SPREAD)}
                with pytest.raises(StopIteration):
                    cs.regress(data, None, "treated", history=history_of(starts), **options)
        arguments = [model.args for model in models]
        runs = sample_each(
            models[0].func, arguments, warmup=50, draws=self.DRAWS, chains=1, sweeps=3
        )

        def drawn(run, model, truth, observed):
            sites = [
                [run.draws[f"cause{k}/{name}"][0] for k in (0, 1)]
                for name in ("baseline", "scaled")
            ]
            hazards = -np.expm1(-np.stack(sites[0], 1)[:, :, :2, 1])
            effect = np.hstack(sites[1]) / model.args[2][0].scale
            return self.quantities((hazards, effect, truth[2]), observed)

        assert_calibrated(
            rng, self.quantities, truths, datasets, map(drawn, runs, models, truths, datasets)
        )
