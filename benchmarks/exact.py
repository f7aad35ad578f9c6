"""Wall time of the exact posterior's curve at 20 times, beside `fit` on the same problem.

python benchmarks/exact.py
"""

import time

import numpy as np
from scipy import stats

import censoro as cs


def problems():
    for arm, rows in cs.datasets.load("cosmesis").groupby("treatment"):
        data = cs.SurvivalData(rows["left"], rows["right"])
        yield f"cosmesis {arm}", data, cs.DirichletPrior(cs.Exponential(0.025), 7.0), 45
    data = cs.simulate.current_status(cs.Exponential(1.0), 1000, stats.uniform(0, 2), seed=0)
    yield "1,000 current-status rows", data, cs.DirichletPrior(cs.Exponential(1.0)), 1.9


if __name__ == "__main__":
    print("| Data | exact_posterior, s | fit, s | Ratio |")
    for name, data, prior, end in problems():
        seconds = []
        for estimator in (cs.exact_posterior, cs.fit):
            start = time.perf_counter()
            estimator(data, prior, seed=0).survival(np.linspace(0, end, 21)[1:])
            seconds.append(time.perf_counter() - start)
        print(f"| {name} | {seconds[0]:.1f} | {seconds[1]:.1f} | {np.divide(*seconds):.2f} |")
