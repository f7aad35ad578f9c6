"""Simulated studies with right truncation, competing risks, and a treatment that starts late.

No truth is a Weibull, which is what the default priors are centred on.
"""

import numpy as np
import pandas as pd
from scipy import stats

import censoro as cs

DELAY = cs.LogLogistic(4.0, 2.0)
RISKS = cs.CompetingRisks({"common": DELAY, "rare": cs.GompertzMakeham(0.008, 0.25)})
EFFECTS = {"treated": -0.7, "score": 0.4}
VISITS = {"gap": stats.uniform(0.5, 1.0), "visits": 6}


def truncated(n, seed, window=np.inf):
    """Exact times, each seen only if it comes by a cutoff; and within a `window` before that."""
    rng = np.random.default_rng(seed)
    time = DELAY.scale * np.exp(rng.logistic(size=20 * n) / DELAY.shape)
    cutoff = rng.uniform(0, 10, len(time))
    entry = np.maximum(cutoff - window, 0.0)
    seen = np.flatnonzero((entry < time) & (time <= cutoff))[:n]
    return cs.SurvivalData(time[seen], time[seen], entry=entry[seen], cutoff=cutoff[seen])


def two_causes(n, seed):
    """Six visits about one unit apart. Some 65% fail from one cause, and 6% from the other."""
    return cs.simulate.interval_censored(RISKS, n, **VISITS, seed=seed)


def late_treatment(n, seed):
    """The same visits. Treatment halves the hazard from a time between them, if it ever starts."""
    rng = np.random.default_rng([seed, 1])
    table = pd.DataFrame({"score": rng.normal(size=n), "start": rng.exponential(4.0, n)})
    effects = EFFECTS["score"] * table[["score"]].to_numpy() + [0.0, EFFECTS["treated"]]
    lifetime = cs.TimeVaryingHazards(DELAY, effects, table[["start"]].to_numpy())
    drawn = cs.simulate.interval_censored(lifetime, n, **VISITS, seed=seed)
    return cs.SurvivalData(drawn.left, drawn.right, subject=table.index), table


def history_of(starts):
    """Untreated from time 0, and treated from each subject's start."""
    subject = np.arange(len(starts))
    untreated = pd.DataFrame({"subject": subject, "start": 0.0, "treated": 0})
    return pd.concat([untreated, untreated.assign(start=np.asarray(starts), treated=1)])
