"""How far Edgeworth limits are from those of the mixture of Betas, on the designs of Tao's ch. 7.

python benchmarks/edgeworth.py
"""

import warnings

import numpy as np
from coverage_designs import DESIGNS
from coverage_study import CHAINS, PRIORS

import censoro as cs

REPLICATIONS = 24


def designs():
    for design in DESIGNS[:12]:
        yield design
        if design.name.startswith("Interval") and design.n == 100:
            yield design._replace(n=200)


if __name__ == "__main__":
    for category in (cs.ConvergenceWarning, cs.ExtrapolationWarning, cs.ApproximationWarning):
        warnings.simplefilter("ignore", category)
    print("| Design | n | Mean difference | Without the fallbacks | Share that fell back |")
    for number, design in enumerate(designs()):
        seeds = [[number, i] for i in range(REPLICATIONS)]
        datasets = [design.scheme(design.truth, design.n, seed=seed) for seed in seeds]
        gaps = []
        for posterior in cs.fit_batch(datasets, PRIORS["paper"], seed=number, **CHAINS):
            beta, edgeworth = (
                posterior.survival(design.times, method=m) for m in ("beta", "edgeworth")
            )
            gaps.append((beta - edgeworth)[["lower", "upper"]].abs())
        gaps = np.ravel(gaps)
        figures = f"{gaps.mean():.4f} | {gaps[gaps > 0].mean():.4f} | {(gaps == 0).mean():.2f}"
        print(f"| {design.name} | {design.n} | {figures} |", flush=True)
