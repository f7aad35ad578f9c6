"""Curves and their likelihood in plain NumPy. A curve is a function from times to -log S."""

import numpy as np

# An exact time t is read as (t - NARROW * t, t], which gives its atom, or its density to a factor.
NARROW = 1e-7


def step_curve(atoms, hazard):
    """`hazard` is -log S before each of the sorted atoms, and after all."""
    return lambda t: hazard[atoms.searchsorted(t, "right")]


def grid_curve(edges, survival, rate):
    """S has the given values at the edges, and between them is linear in exp(-rate * t)."""

    @np.errstate(divide="ignore")
    def curve(t):
        return -np.log(np.interp(np.exp(-rate * t), np.exp(-rate * edges)[::-1], survival[::-1]))

    return curve


def drawn_steps(draw):
    """The curve of a draw (slot, 2) of the Dirichlet process."""
    return step_curve(draw[:, 0], np.append(0.0, draw[:, 1].cumsum()))


def drawn_grid(draw, edges, rate):
    """The curve of a draw (cell, 2) on a grid with an exponential base."""
    return grid_curve(edges, np.exp(-np.r_[0.0, draw[:-1, 1].cumsum(), np.inf]), rate)


@np.errstate(divide="ignore", invalid="ignore")
def log_likelihood(curve, data):
    """The sum of log P(left < T <= right | T > entry). `curve` maps (3, row) to (..., 3, row)."""
    left = np.where(data.left == data.right, data.left * (1 - NARROW), data.left)
    ends = np.stack([data.entry, np.maximum(left, data.entry), data.right])
    entry, start, stop = np.moveaxis(curve(np.where(ends < np.inf, ends, 0.0)), -2, 0)
    stop = np.where(data.right < np.inf, stop, np.inf)
    return np.where(start < np.inf, entry - start + np.log(-np.expm1(start - stop)), -np.inf).sum(
        -1
    )


def dirichlet(rng, shapes):
    """A draw for each row of shapes, however small they are."""
    logs = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(shapes.shape)) / shapes
    weights = np.exp(logs - logs.max(1, keepdims=True))
    return weights / weights.sum(1, keepdims=True)


def prior_curves(rng, edges, mass, scale, shape):
    """A function from times to S (draw, time), for draws of a grid curve with a Weibull base."""

    def base(t):
        return np.exp(-((t / scale[:, None]) ** shape[:, None]))

    at_edges = base(edges)
    own = -np.diff(at_edges)
    chance = dirichlet(rng, mass[:, None] * own + 1e-300)
    later = chance[:, ::-1].cumsum(1)[:, ::-1] - chance

    def survival(t):
        t = np.maximum(t, 0)
        cell = np.maximum(edges.searchsorted(t) - 1, 0)
        share = (base(t) - at_edges[:, cell + 1]) / (own[:, cell] + 1e-300)
        return later[:, cell] + chance[:, cell] * share

    return survival
