"""R-hat and effective sample size of the default fit, on bundled and on large data.

python benchmarks/convergence.py
"""

import sys
import time

from polya_urn import inspection_data

import censoro as cs


def data_sets():
    for name in ("cosmesis", "marijuana"):
        table = cs.datasets.load(name)
        yield name, cs.SurvivalData(table["left"], table["right"], weights=table.get("count"))
    for name in ("leukaemia", "channing"):
        table = cs.datasets.load(name)
        time, event, entry = table["time"], table["event"], table.get("entry")
        yield name, cs.SurvivalData.from_events(time, event, entry=entry)
    for rows in (1000, 10_000):
        yield f"{rows:,} inspected", cs.SurvivalData(*inspection_data(rows))


def main():
    print("| Data | Largest R-hat | Least ESS | Seconds |")
    converged = []
    for name, data in data_sets():
        start = time.perf_counter()
        posterior = cs.fit(data, seed=0)
        seconds, table = time.perf_counter() - start, posterior.diagnostics
        ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
        print(f"| {name} | {table['r_hat'].max():.3f} | {ess:,.0f} | {seconds:.0f} |", flush=True)
        converged.append(posterior.converged)
    return all(converged)


if __name__ == "__main__":
    sys.exit(not main())
