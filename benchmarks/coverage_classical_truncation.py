"""Coverage of the NPMLE's 95% limits under right truncation and with competing causes.

Usage: python benchmarks/coverage_classical_truncation.py [replications]

There are 300 subjects with Weibull times. The quantity is the incidence at the time 2: given T <= 5
under truncation, and otherwise that of a cause with three tenths of the events.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import censoro as cs

SUBJECTS, TIME, BEFORE, SHARE = 300, 2.0, 5.0, 0.3
TRUTH = stats.weibull_min(1.5, scale=3.0)


def sample(design: str, visits: str, rng: np.random.Generator) -> cs.SurvivalData:
    """Entries and cutoffs are whole times, and follow-up without a cutoff ends after six visits."""
    time, start = TRUTH.rvs(10 * SUBJECTS, rng), rng.integers(-2, 8, 10 * SUBJECTS)
    entry = np.maximum(start, 0) * (design == "double truncation")
    cutoff = start + (np.inf if design == "two causes" else 3)
    seen = np.flatnonzero((time > entry) & (time <= cutoff))[:SUBJECTS]
    time, entry, cutoff = time[seen], entry[seen], cutoff[seen]
    gaps = rng.exponential(size=(SUBJECTS, 6)) if visits == "random" else np.ones((SUBJECTS, 6))
    days = entry[:, None] + np.c_[0 * time, gaps.cumsum(1), np.full(SUBJECTS, np.inf)]
    after, rows = (days < time[:, None]).sum(1), np.arange(SUBJECTS)
    left, right = days[rows, after - 1], days[rows, after]
    if visits == "exact":
        left, right = np.where(right < np.inf, time, [left, right])
    cause = np.where(right < np.inf, np.where(rng.random(SUBJECTS) < SHARE, "rare", "common"), None)
    cause = cause if design == "two causes" else None
    return cs.SurvivalData(left, right, entry=entry, cutoff=cutoff, cause=cause)


def covers(data: cs.SurvivalData) -> float:
    """1 or 0, or NaN if there are no limits."""
    if data.causes:
        table, truth = cs.npmle(data).incidence(TIME, "rare"), SHARE * TRUTH.cdf(TIME)
    else:
        table = cs.npmle(data).incidence(TIME, before=BEFORE)
        truth = TRUTH.cdf(TIME) / TRUTH.cdf(BEFORE)
    lower, upper = table[["lower", "upper"]].iloc[0]
    return np.nan if np.isnan(lower + upper) else float(lower <= truth <= upper)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.ExtrapolationWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    for design in ("right truncation", "double truncation", "two causes"):
        for visits in ("exact", "fixed", "random"):
            rng = np.random.default_rng(0)
            found = np.array([covers(sample(design, visits, rng)) for _ in range(count)])
            coverage, missing = np.nanmean(found), np.isnan(found).sum()
            print(f"{design}, {visits}: {coverage:.3f}; {missing} without limits", flush=True)
