"""The cost of cutoffs, causes and histories: default fits of 10,000 subjects, with and without.

    python benchmarks/features.py [case ...]

Each fit runs in a fresh process with no cache of compiled programs, so its CPU seconds include
compiling. Under competing risks the ratio is by cause.
"""

import json
import os
import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
from feature_designs import RISKS, history_of, late_treatment, truncated, two_causes
from scipy import stats

import censoro as cs

SUBJECTS = 10_000


def cutoffs(feature, window=np.inf):
    data = truncated(SUBJECTS, 0, window)
    return partial(
        cs.fit, data if feature else cs.SurvivalData(data.left, data.right, entry=data.entry)
    )


def causes(feature, exact=False):
    data = two_causes(SUBJECTS, 0)
    if exact:
        data = cs.simulate.right_censored(RISKS, SUBJECTS, stats.uniform(0, 10), seed=0)
    return partial(cs.fit, data if feature else data.for_cause(None))


def regression_of_causes(feature):
    table = {"score": np.random.default_rng(1).normal(size=SUBJECTS)}
    own = cs.ProportionalHazards(RISKS.lifetimes["common"], 0.4 * table["score"])
    risks = cs.CompetingRisks(RISKS.lifetimes | {"common": own})
    data = cs.simulate.interval_censored(
        risks, SUBJECTS, gap=stats.uniform(0.5, 1), visits=6, seed=0
    )
    return partial(cs.regress, data if feature else data.for_cause(None), table, "score")


def treatment(feature):
    data, table = late_treatment(SUBJECTS, 0)
    history = history_of(table["start"]) if feature else None
    fixed = table[["score"]].assign(treated=(table["start"] < 3).astype(int))
    return partial(cs.regress, data, fixed, "treated + score", history=history)


# Each with the number of curves that it has with the feature.
CASES = {
    "right-truncated": (cutoffs, 1),
    "doubly-truncated": (partial(cutoffs, window=4.0), 1),
    "exact-causes": (partial(causes, exact=True), 2),
    "interval-causes": (causes, 2),
    "regression-of-causes": (regression_of_causes, 2),
    "late-treatment": (treatment, 1),
}


def measure(name, feature):
    """The CPU seconds, the least ESS, whether the fit converged, and the peak GB."""
    fit, start = CASES[name][0](feature), time.process_time()
    result = fit(seed=0, progress_bar=False)
    seconds, ess = time.process_time() - start, result.diagnostics[["ess_bulk", "ess_tail"]]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return seconds, float(ess.min(axis=None)), bool(result.converged), peak


def in_a_process(name, feature):
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, __file__, "--here", name, feature]
    run = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment)
    seconds, ess, converged, peak = json.loads(run.stdout.splitlines()[-1])
    verdict = "converged" if converged else "not converged"
    print(
        f"{name}, {feature}: {seconds:.1f} s, ESS {ess:,.0f}, {verdict}, {peak:.2f} GB", flush=True
    )
    return seconds


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        print(json.dumps(measure(sys.argv[2], sys.argv[3] == "with")))
    else:
        for case in sys.argv[1:] or CASES:
            ratio = in_a_process(case, "with") / in_a_process(case, "without") / CASES[case][1]
            print(f"{case}: ratio {ratio:.2f}", flush=True)
