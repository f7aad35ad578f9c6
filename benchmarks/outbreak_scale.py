"""Time and peak memory of the default fit of a growing outbreak, with its cutoff and without.

    python benchmarks/outbreak_scale.py

The data are 10,000 cases of the first design of `coverage_outbreak.py`. Each fit runs in a process
of its own. Times are CPU seconds, and include compilation.
"""

import resource
import subprocess
import sys
import time

from coverage_outbreak import DESIGNS, outbreak, truth

import censoro as cs

CASES = 10_000


def measure(kind):
    design = DESIGNS[0]._replace(cases=CASES)
    data = outbreak(design, 0)
    if kind == "without":
        data = cs.CensoredOriginData(**data.to_frame().drop(columns="cutoff"))
    start = time.process_time()
    result = cs.fit(data, seed=0)
    seconds, table = time.process_time() - start, result.diagnostics
    print(
        f"{kind} the cutoff: {seconds:.0f} s, R-hat {table['r_hat'].max():.3f}, "
        f"ESS {table.iloc[:, 1:].min(axis=None):.0f}, converged {result.converged}; "
        f"peak {resource.getrusage(0).ru_maxrss / 1e6:.2f} GB"
    )
    found = result.duration.survival(design.times, before=design.before)
    print(found.assign(truth=truth(design, design.before)[:-1]).round(3), flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        for kind in ("with", "without"):
            subprocess.run([sys.executable, __file__, kind], check=True)
