"""Wall time of `fit_batch` beside a loop over `fit`, both compiled already, at 100 rows.

python benchmarks/batch.py
"""

import time
import warnings

from polya_urn import inspection_data

import censoro as cs

if __name__ == "__main__":
    datasets = [cs.SurvivalData(*inspection_data(100, seed)) for seed in range(16)]
    with warnings.catch_warnings(action="ignore", category=cs.ConvergenceWarning):
        cs.fit(datasets[0], num_warmup=0, num_samples=5)
        cs.fit_batch(datasets, num_warmup=0, num_samples=5)

    start = time.perf_counter()
    for seed, data in enumerate(datasets):
        cs.fit(data, seed=seed)
    loop = time.perf_counter() - start
    cs.fit_batch(datasets, seed=0)
    batch = time.perf_counter() - start - loop
    print(f"loop {loop:.1f} s, batch {batch:.1f} s: {loop / batch:.2f} times as fast")
