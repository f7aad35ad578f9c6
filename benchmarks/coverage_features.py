"""How often the default 95% intervals hold the truth under cutoffs, causes and histories.

    python benchmarks/coverage_features.py [truncated doubly causes treatment] [--replications 300]

Each fit has the default prior, and one chain of 1,000 draws, or of 500 with causes. Beside it stand
naive analyses.
"""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd
from feature_designs import DELAY, EFFECTS, RISKS, history_of, late_treatment, truncated, two_causes

import censoro as cs

SUBJECTS, TIMES, BEFORE = 300, np.array([2.0, 3.5, 5.0]), 8.0
CHAIN = {"num_chains": 1, "num_samples": 1000, "progress_bar": False}


def cutoffs(seed, window=np.inf):
    data = truncated(SUBJECTS, seed, window)
    failed = 1 - np.asarray(DELAY.survival(np.append(TIMES, BEFORE)))
    found = cs.fit(data, seed=seed, **CHAIN).survival(TIMES, before=BEFORE)
    seen = data.left[data.left <= BEFORE]
    found.index = [f"S({time:g} | T <= {BEFORE:g})" for time in TIMES]
    return found.assign(truth=1 - failed[:-1] / failed[-1], ignored=(seen > TIMES[:, None]).mean(1))


def causes(seed):
    data, tables = two_causes(SUBJECTS, seed), []
    posterior, event = (
        cs.fit(data, seed=seed, **CHAIN | {"num_samples": 500}),
        np.isfinite(data.right),
    )
    when_found = np.where(event, data.right, data.left)
    dated = cs.npmle(cs.SurvivalData.from_events(when_found, event, cause=data.cause))
    for cause in data.causes:
        alone = cs.SurvivalData.from_events(when_found, data.cause == cause)
        naive = {
            "dated at the visit": dated.incidence(TIMES, cause)["estimate"],
            "1 - Kaplan-Meier": 1 - cs.kaplan_meier(alone).survival(TIMES)["estimate"],
        }
        table = posterior.incidence(TIMES, cause)
        table = table.assign(truth=np.asarray(RISKS.incidence(TIMES, cause)), **naive)
        tables.append(table.set_axis([f"{cause} by {time:g}" for time in TIMES]))
    return pd.concat(tables)


def treatment(seed):
    (data, table), formula = late_treatment(SUBJECTS, seed), "treated + score"
    history, plan = history_of(table["start"]), {"start": [0.0, 2.0], "treated": [0, 1]}
    fit = cs.regress(data, table[["score"]], formula, history=history, seed=seed, **CHAIN)
    event = np.isfinite(data.right)
    when_found = np.where(event, data.right, data.left)
    dated = cs.SurvivalData.from_events(when_found, event, subject=data.subject)
    ever = table.assign(treated=(table["start"] < when_found).astype(int))
    naive = {
        "dated at the visit": cs.cox(dated, table[["score"]], formula, history=history),
        "ever treated": cs.cox(dated, ever, formula),
    }
    naive = {name: one.coefficients["estimate"] for name, one in naive.items()}
    planned = cs.TimeVaryingHazards(DELAY, np.array([0.0, EFFECTS["treated"]]), np.array([2.0]))
    curve = fit.predict({"score": 0.0}, history=plan).survival(TIMES)
    curve = curve.assign(truth=np.asarray(planned.survival(TIMES)))
    curve.index = [f"S({time:g}), treated from 2" for time in TIMES]
    return pd.concat([fit.coefficients.assign(truth=pd.Series(EFFECTS), **naive), curve])


STUDIES = {
    "truncated": cutoffs,
    "doubly": lambda seed: cutoffs(seed, window=4.0),
    "causes": causes,
    "treatment": treatment,
}


def summary(tables):
    """By quantity: its truth, the coverage, the mean posterior sd, and each analysis's bias."""
    rows = pd.concat(tables)
    held = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    errors = rows.drop(columns=["sd", "lower", "upper", "truth"]).sub(rows["truth"], axis=0)
    columns = rows[["truth", "sd"]].assign(coverage=held, **errors.add_prefix("bias: "))
    return columns.groupby(level=0, sort=False).mean().round(4).to_string()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--replications", type=int, default=300)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    # One chain is below the bar for publishing a fit.
    for category in (cs.ConvergenceWarning, cs.ExtrapolationWarning, cs.PriorWarning):
        warnings.simplefilter("ignore", category)
    for name in options.studies:
        tables = []
        for seed in range(options.replications):
            tables.append(STUDIES[name](seed))
            if len(tables) % 50 == 0 or len(tables) == options.replications:
                print(f"{name}, {len(tables)} replications\n{summary(tables)}", flush=True)


if __name__ == "__main__":
    main()
