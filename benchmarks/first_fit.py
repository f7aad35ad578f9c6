"""Wall time to a first result in a fresh process, beside a four-chain NUTS Weibull fit.

python benchmarks/first_fit.py
"""

import statistics
import subprocess
import sys
import time
from importlib.resources import files

CENSORO = """
import censoro as cs
table = cs.datasets.load("cosmesis")
print(cs.fit(cs.SurvivalData(table["left"], table["right"]), seed=0))
"""
# Plain NumPyro, with its default settings.
NUTS = f"""
import jax, jax.numpy as jnp, numpy as np, numpyro, numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
path = {str(files("censoro.datasets") / "cosmesis.csv")!r}
left, right = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T

def model():
    scale = numpyro.sample("scale", dist.LogNormal(3.0, 2.0))
    shape = numpyro.sample("shape", dist.LogNormal(0.0, 1.0))
    def survival(t):
        inside = (t > 0) & np.isfinite(t)
        return jnp.where(inside, jnp.exp(-((np.where(inside, t, 1) / scale) ** shape)), t == 0)
    numpyro.factor("rows", jnp.log(survival(left) - survival(right)).sum())

mcmc = MCMC(NUTS(model), num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
mcmc.run(jax.random.key(0))
mcmc.print_summary()
"""


def seconds(script):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    runs = [(seconds(CENSORO), seconds(NUTS)) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*runs, strict=True))
    print(f"censoro {ours:.1f} s, NUTS {theirs:.1f} s, ratio {ours / theirs:.2f}")
