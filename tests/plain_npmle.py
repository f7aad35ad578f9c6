"""Slow, plain versions of the NPMLE, on a matrix of rows by places, and data to try them on."""

import numpy as np
from scipy import optimize

import censoro as cs


def mixed_rows(seed, n, late=True, closed="right"):
    """Rows of every kind, with many ties."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 4, n) * (rng.random(n) < 0.5 * late)
    left = entry + rng.integers(0, 7, n)
    right = left + rng.choice([0, 1, 2, 3, 5, np.inf], n)
    right = np.where(right == entry, right + 1, right)
    left = np.where((rng.random(n) < 0.1) & (right < np.inf), 0, left)
    weights = rng.integers(1, 4, n)
    return cs.SurvivalData(left, right, entry=entry, weights=weights, closed=closed)


def incidence(data, extra=()):
    """A point in every place; which hold each row's event, and which come after its entry."""
    ends = np.unique(np.r_[0, data.left, data.right[data.right < np.inf], data.entry, extra])
    points = np.sort(np.r_[ends[1:], (ends[1:] + ends[:-1]) / 2, ends[-1] + 1])
    left, right, entry = (column[:, None] for column in (data.left, data.right, data.entry))
    at_left = (points == left) & ((left == right) | (data.closed == "both"))
    return (
        points,
        ((points > left) | at_left) & (points <= right) & (points > entry),
        points > entry,
    )


def turnbull(data, iterations=3000):
    """The points, their masses and the log likelihood after Turnbull's (1976) iteration."""
    points, holds, after = incidence(data)
    masses = np.ones(len(points))
    for _ in range(iterations):
        masses *= data.weights / (holds @ masses) @ holds + data.weights / (after @ masses) @ ~after
        masses /= masses.sum()
    return points, masses, data.weights @ np.log(holds @ masses / (after @ masses))


def profile(data, start, time, survival):
    """The greatest log likelihood with S(time | T > start) fixed, by a general optimiser."""
    points, holds, after = incidence(data, [start, time])
    between, later = (points > start) & (points <= time), points > time

    def loss(masses):
        inside, seen = holds @ masses, after @ masses
        slope = data.weights / seen @ after - data.weights / inside @ holds
        return -data.weights @ np.log(inside / seen), slope

    rules = np.array([np.ones(len(points)), survival * between - (1 - survival) * later])
    found = optimize.minimize(
        loss,
        np.full(len(points), 1 / len(points)),
        jac=True,
        method="SLSQP",
        bounds=[(1e-12, 1)] * len(points),
        constraints=[optimize.LinearConstraint(rules, [1, 0], [1, 0])],
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    return -found.fun


def hudgens(data):
    """Whether a chain of rows leads from each row to every other, as Hudgens (2005) requires."""
    _, holds, after = incidence(data)
    holds, after = (
        matrix[(holds != after).any(1) | (data.right < np.inf)] for matrix in (holds, after)
    )
    reach = (holds[:, None] <= after[None]).all(2).astype(float)
    return bool(np.linalg.matrix_power(reach + np.eye(len(reach)), len(reach)).all())
