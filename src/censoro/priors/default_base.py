"""The default base: a Weibull distribution, S(t) = exp(-(t / scale)^shape).

Its parameters have the priors

    log scale ~ Normal(mean log of the data's finite ends, 2),    log shape ~ Normal(0, 1).

Within a larger model they are sampled. For a curve on its own they are fixed at the maximum of
those priors times the Weibull likelihood of the censored rows. That is better where it can be done,
because a mixture of Dirichlet processes learns its base from the distinct event times alone, and
hardly from the censored subjects (Antoniak 1974, lemma 1).
"""

from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from censoro.data import SurvivalData
from censoro.data.coverage import first_entry
from censoro.lifetimes import Weibull
from censoro.priors.default_mass import array_module

# The standard deviations of log scale and of log shape.
SPREADS = np.array([2.0, 1.0])
# That of the effect of one sd of a covariate.
COEFFICIENT_SPREAD = 2.5
# The events that the prior has early on, and its survivors at the end.
LEAST_COUNT = 1 / 3
# The base is made no flatter than this.
LEAST_SHAPE = 0.1
# The least cumulative hazard of the base at the last cutoff.
LEAST_SEEN = 0.5


def learnt_base(data: SurvivalData) -> Weibull:
    """The Weibull with priors on its parameters. The data may be traced."""
    # Validation would compile a few tiny programs, to check what is known.
    scale = dist.LogNormal(_mean_log_end(data), float(SPREADS[0]), validate_args=False)
    return Weibull(scale, dist.LogNormal(0.0, float(SPREADS[1]), validate_args=False))


def _mean_log_end(data: SurvivalData) -> Any:
    xp = array_module(data)
    ends = xp.stack([data.left, data.right])
    informative = (ends > 0) & xp.isfinite(ends)
    weights = informative * data._counts
    return (weights * xp.log(xp.where(informative, ends, 1.0))).sum() / xp.maximum(weights.sum(), 1)


class WeibullFit(NamedTuple):
    """The mode of (log scale, log shape) under the Weibull model, and their covariance there."""

    mode: np.ndarray
    covariance: np.ndarray

    def base(self, data: SurvivalData, mass: float, keep_shape: bool) -> Weibull:
        """The fitted Weibull, moved as little as keeps the prior from being all but certain.

        A prior with next to no events before the first one seen gives intervals of next to no
        width there. So the base's risk F, given survival to the first entry, is held to

            c <= F(early) <= 1 - 2 c,    2 c <= F(last) <= 1 - c,    c = 1 / (3 mass), at most 1/4,

        where `last` is the last time that anybody is known to live, and `early` the second event or
        half way to `last`. The prior then has a third of an event early on and a third of a
        survivor at the end, as the neutral prior Beta(1/3, 1/3) of a proportion has (Kerman 2011).
        With `keep_shape` only the scale moves, to meet the lower bound at `last` and the upper one
        at `early`.
        """
        from scipy import optimize  # slow to import

        log_scale, shape = self.mode[0], np.exp(self.mode[1])
        entry, counted = first_entry(data), data.weights > 0
        # The first event can be early by chance, and would tilt the whole curve.
        order = np.argsort(data.right)
        second = np.r_[data.right[order], np.inf][data.weights[order].cumsum().searchsorted(2)]
        seen = data.right[counted & (data.right <= second) & (data.right < np.inf)]
        last = max(data.left[counted].max(initial=0.0), seen.max(initial=0.0))
        if not entry < last:
            return self.fitted
        early = min(second, (entry + last) / 2)

        def log_hazards(shape: float) -> np.ndarray:
            """The logs of H(early) - H(entry) and H(last) - H(entry), at a scale of `last`."""
            times = np.array([early, last])
            with np.errstate(divide="ignore"):
                gaps = shape * np.log1p((entry - times) / times)
            return shape * np.log(times / last) + np.log(-np.expm1(gaps))

        share = min(LEAST_COUNT / mass, 0.25)
        least, most = np.log(-np.log1p(-np.array([[share, 2 * share], [1 - 2 * share, 1 - share]])))
        fitted = log_hazards(shape) + shape * (np.log(last) - log_scale)
        if keep_shape:
            total = max(fitted[1] - max(fitted[0] - most[0], 0.0), least[1])
        else:
            part, total = np.clip(fitted, least, most)
            # A falling hazard would put the prior's events before anybody has entered.
            lowest = min(shape, 1.0 if entry else LEAST_SHAPE)

            def excess(shape: float) -> float:
                return float(np.subtract(*log_hazards(shape)) - (part - total))

            if excess(lowest) <= 0:
                shape = lowest
            elif excess(shape) < 0:
                shape = optimize.brentq(excess, lowest, shape, xtol=1e-14)
        if entry:
            # H(entry) is at most 1, so that the prior's subjects are still there to enter.
            shape = max(shape, np.logaddexp(0.0, total) / np.log1p((last - entry) / entry))
        log_scale = np.log(last) - (total - log_hazards(shape)[1]) / shape
        return Weibull(float(np.exp(log_scale)), float(shape))

    @property
    def fitted(self) -> Weibull:
        """The Weibull at the mode."""
        return Weibull(*np.exp(self.mode).tolist())

    def within_sight(self, cutoff: float) -> tuple["WeibullFit", float]:
        """The fit, and its chance of an event by the last cutoff.

        Right-truncated data hardly tell that chance, and a tiny one would need a huge mass. So the
        scale is lowered until the cumulative hazard there is `LEAST_SEEN`.
        """
        log_scale = min(self.mode[0], np.log(cutoff) - np.log(LEAST_SEEN) / np.exp(self.mode[1]))
        lowered = self._replace(mode=np.array([log_scale, self.mode[1]]))
        return lowered, float(chance_by(lowered.fitted, cutoff))

    def draws(self, seed: int, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """Draws (chain, draw) of the parameters, from the normal approximation to their logs."""
        from scipy import special  # slow to import

        # Each chain holds the same normal quantiles, shuffled, so chance cannot spoil its R-hat.
        quantiles = special.ndtri((np.arange(shape[1]) + 0.5) / shape[1])[:, None]
        noise = np.random.default_rng(seed).permuted(quantiles + np.zeros((*shape, 2)), axis=1)
        values = np.exp(self.mode + noise @ np.linalg.cholesky(self.covariance).T)
        return {"scale": values[..., 0].copy(), "shape": values[..., 1].copy()}


def chance_by(base: Weibull, times: Any) -> Any:
    """The base's chance of an event by the times, in NumPy."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.power(times / base.scale, base.shape))


def fit_weibull(data: SurvivalData, matrix: np.ndarray | None = None) -> WeibullFit:
    """Maximise the posterior density of (log scale, log shape). The priors ensure a maximum.

    With a scaled `matrix` (row, term), it is the baseline of a proportional hazards model.
    """
    from scipy import optimize  # slow to import

    centre, counted = _mean_log_end(data), data.weights > 0
    matrix = np.zeros((len(data), 0)) if matrix is None else matrix
    objective = _Objective(data._rows(counted), centre, matrix[counted])
    found = optimize.minimize(
        objective,
        np.zeros(len(objective.spreads)),
        jac=True,
        hess=objective.hessian,
        method="trust-exact",
        options={"gtol": 1e-9},
    )
    # Where the likelihood is not concave, the covariance is that of the priors.
    units = np.outer(objective.spreads, objective.spreads)
    curvature, axes = np.linalg.eigh(objective.hessian(found.x) * units)
    covariance = (axes / np.maximum(curvature, 1.0)) @ axes.T * units
    return WeibullFit(found.x[:2] + np.array([centre, 0.0]), covariance[:2, :2])


class _Objective:
    """Minus the log posterior density of (log scale - centre, log shape, b), and its gradient.

    With H(t) = exp(x b) (t / scale)^shape for its covariates x, a row adds H(entry) - H(start) to
    the log likelihood. An exact event then adds the log hazard, and one in (start, stop] adds
    log(1 - exp(H(start) - H(stop))). A cutoff subtracts that of (entry, cutoff].
    """

    def __init__(self, data: SurvivalData, centre: float, matrix: np.ndarray) -> None:
        def span(rows: np.ndarray, length: np.ndarray, stop: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                log_ratio = np.log1p(-np.minimum(length[rows] / stop[rows], 1.0))
            columns = data.weights[rows], np.log(stop[rows]) - centre, log_ratio
            return np.vstack([*columns, matrix[rows].T])

        self.spreads = np.r_[SPREADS, np.full(matrix.shape[1], COEFFICIENT_SPREAD)]
        self.survived = span(data._followed > 0, data._followed, data._start)
        self.intervals = span(np.isfinite(data.right) & ~data._exact, data._width, data.right)
        seen = span(np.isfinite(data.cutoff), data.cutoff - data.entry, data.cutoff)
        seen[0] *= -1
        self.intervals = np.c_[self.intervals, seen]
        self.exact = span(data._exact, data._width, data.right)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        shape = np.exp(position[1])
        with np.errstate(over="ignore", invalid="ignore"):
            log_hazard, slopes = _log_cumulative_hazard(position, self.survived)
            hazard = self.survived[0] * np.exp(log_hazard)
            value, gradient = -hazard.sum(), -slopes @ hazard

            # exp(-750) is 0, and below exp(-40) a hazard is its own probability.
            log_hazard, slopes = _log_cumulative_hazard(position, self.intervals)
            hazard = np.exp(np.clip(log_hazard, -40, np.log(750)))
            value += self.intervals[0] @ np.where(
                log_hazard < -40, log_hazard, np.log(-np.expm1(-hazard))
            )
            gradient += slopes @ (self.intervals[0] * hazard / np.expm1(hazard))

        weights, score = self.exact[0], shape * (self.exact[1] - position[0])
        value += weights @ (position[1] + score + position[2:] @ self.exact[3:])
        gradient += [-shape * weights.sum(), weights @ (1 + score), *self.exact[3:] @ weights]
        if not np.isfinite([value, *gradient]).all():
            return np.inf, np.zeros(len(position))
        scores = position / self.spreads
        return (scores**2).sum() / 2 - value, scores / self.spreads - gradient

    def hessian(self, position: np.ndarray) -> np.ndarray:
        """By central differences of the gradient."""
        steps = 1e-5 * np.r_[np.exp(-position[1]), np.ones(len(position) - 1)]
        rows = np.array([self(position + h)[1] - self(position - h)[1] for h in np.diag(steps)])
        rows /= 2 * steps[:, None]
        return (rows + rows.T) / 2


def _log_cumulative_hazard(
    position: np.ndarray, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log(H(stop) - H(start)) of each span, and its gradient (parameter, span).

    A span is its weight, log(stop) - centre, log(start / stop), and then its covariates.
    """
    shape = np.exp(position[1])
    score, gap = shape * (spans[1] - position[0]), -shape * spans[2]
    narrowing = np.where(np.isinf(gap), 0.0, gap / np.expm1(gap))
    slopes = np.vstack([np.full(len(score), -shape), score + narrowing, spans[3:]])
    return score + np.log(-np.expm1(-gap)) + position[2:] @ spans[3:], slopes
