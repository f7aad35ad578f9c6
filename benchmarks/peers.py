"""The Dirichlet process with an Exp(1) base under NumPyro's NUTS and under JAGS.

Both sample the weights of the cells between all the times in play, which are Dirichlet. Each
function returns draws (chain, draw, time) of S(TIMES), and the CPU seconds without compilation.
"""

import resource
import subprocess
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from polya_urn import TIMES


def cells(left, right, mass):
    """The concentrations; each row's first cell and the one past its last; the cells of TIMES."""
    edges = np.unique(np.r_[0, left, right, TIMES, np.inf])
    low, high, marks = (np.searchsorted(edges, t) for t in (left, right, TIMES))
    return mass * -np.diff(np.exp(-edges)), low, high, marks


def nuts(left, right, mass, draws):
    concentration, low, high, marks = cells(left, right, mass)
    cell = np.arange(len(concentration))
    inside = ((low[:, None] <= cell) & (cell < high[:, None])).astype(float)

    def model():
        weight = numpyro.sample("weight", dist.Dirichlet(concentration))
        numpyro.factor("rows", jax.numpy.log(inside @ weight).sum())

    @jax.jit
    def chain(key):
        mcmc = MCMC(NUTS(model), num_warmup=draws // 2, num_samples=draws, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()["weight"] @ (cell[:, None] >= marks)

    with jax.enable_x64(True):
        compiled = chain.lower(jax.random.key(0)).compile()
        start = time.process_time()
        survival = np.stack([compiled(jax.random.key(seed)) for seed in range(4)])
    return survival, time.process_time() - start


JAGS_MODEL = """model {
  weight ~ ddirch(concentration)
  for (i in 1:length(inside)) {
    cell[i] ~ dcat(weight)
    inside[i] ~ dinterval(cell[i], c(low[i], high[i]))
  }
  for (t in 1:length(marks)) { S[t] <- sum(weight[(marks[t] + 1):length(concentration)]) }
}"""


def jags(left, right, mass, draws):
    concentration, low, high, marks = cells(left, right, mass)

    def dump(**columns):
        return "".join(f"{k} <- c({', '.join(map(str, v))})\n" for k, v in columns.items())

    def run(folder, seed, draws):
        rng = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed + 1}\n'
        start = np.random.default_rng(seed).integers(low, high) + 1
        (folder / "start").write_text(rng + dump(cell=start, weight=concentration / mass))
        (folder / "script").write_text(
            'model in "model"\ndata in "data"\ncompile\nparameters in "start"\ninitialize\n'
            f"update {draws // 3 + 1}\nmonitor S\nupdate {draws}\ncoda *\nexit\n"
        )
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        return np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(len(TIMES), -1).T, seconds

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model").write_text(JAGS_MODEL)
        (folder / "data").write_text(
            dump(concentration=concentration, low=low, high=high, marks=marks, inside=low * 0 + 1)
        )
        _, compiling = run(folder, 0, 1)
        survival, seconds = zip(*(run(folder, seed, draws) for seed in range(4)), strict=True)
    return np.stack(survival), sum(seconds) - 4 * compiling
