"""The M-estimator of Zhang and Li (1996): the score equation under a kernel density of the errors.

It is the Buckley-James equation with the score psi = -f'/f in place of the residual. Here f is the
residuals' NPMLE, smoothed by a normal kernel whose sd is the `bandwidth`. A censored row of any
kind contributes the mean of psi over the NPMLE's masses within its interval. With P the
`projection` of least squares, a step of Fisher scoring is

    b <- b + P E[psi(error) | the row] / information,

where the information is the larger of the means of psi' and of psi^2 under that distribution.
"""

import numpy as np

from censoro.classical.linear import buckley_james
from censoro.classical.linear.iteration import iterate
from censoro.classical.linear.residuals import distribution
from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.linear.solution import Settings, Solution, check_work

_BATCH = 100_000  # pairs of residuals


def fit(rows: LogTimeRows, settings: Settings) -> Solution:
    """Fisher scoring from the Buckley-James estimate, as the equation may have remote roots."""
    work = float(rows.exact.sum()) ** 2
    check_work(work, rows, settings.num_resamples, 2)
    projection = rows.projection(rows.weights)

    def update(coefficients: np.ndarray) -> np.ndarray:
        errors = distribution(rows, coefficients[None])
        atoms, mass = errors.atoms
        _, scores, derivatives = kernel_density(atoms, atoms, mass, settings.bandwidth)
        # Both estimate the information, and the larger gives the safer step.
        information = max(mass @ derivatives, mass @ scores**2)
        return coefficients + projection @ errors.mean_over_atoms(scores) / information

    return iterate(update, buckley_james.preliminary(rows, settings), rows, settings)


def kernel_density(
    at: np.ndarray, atoms: np.ndarray, mass: np.ndarray, bandwidth: float
) -> np.ndarray:
    """f, psi and psi' (3, point). The last two are NaN where f underflows, far from any atom."""
    found = []
    for part in np.array_split(at, 1 + len(at) * len(atoms) // _BATCH):
        distance = (part[:, None] - atoms) / bandwidth
        kernel = np.exp(-0.5 * distance**2)
        total, moment = kernel @ mass, kernel * distance
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, square = moment @ mass / total, (moment * distance) @ mass / total
        density = total / (np.sqrt(2 * np.pi) * bandwidth)
        found.append([density, mean / bandwidth, (1 - square + mean**2) / bandwidth**2])
    return np.concatenate(found, axis=1)
