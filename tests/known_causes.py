"""The exact posterior of two causes on a grid of two cells.

A row is its left, right, entry, cutoff, cause and weight.
"""

import lattices
import numpy as np

import censoro as cs

RATE, MASSES, EDGES, inf = 0.4, {"a": 5.0, "b": 8.0}, [1.0, 2.0], np.inf
PRIORS = {k: cs.DirichletPrior(cs.Exponential(RATE), mass, EDGES) for k, mass in MASSES.items()}


def data_of(rows):
    left, right, entry, cutoff, cause, weights = zip(*rows, strict=True)
    return cs.SurvivalData(left, right, entry=entry, cutoff=cutoff, cause=cause, weights=weights)


def exact_moments(rows):
    """Of each cause's incidence at the edges.

    With the base's share u of a cell, a cause's curve falls there as 1 - h u. So the cause has the
    density h (1 - h' u) in u, where h' is the hazard of the other cause.
    """
    masses = (lattices.exponential_masses(RATE, mass, EDGES) for mass in MASSES.values())
    nodes, weights = lattices.product([r for one in masses for r in lattices.hazard_rules(one, 18)])
    hazards = dict(zip(MASSES, nodes.reshape(2, 2, -1), strict=True))
    pairs = {"a": (hazards["a"], hazards["b"]), "b": (hazards["b"], hazards["a"])}
    reached = np.stack([np.ones(len(weights)), (1 - hazards["a"][0]) * (1 - hazards["b"][0])])

    def shares(t):
        return (np.expm1(-RATE * np.clip(t - np.arange(2), 0, 1)) / np.expm1(-RATE))[:, None]

    def incidence(t, causes):
        u = shares(t)
        return sum((reached * pairs[k][0] * (u - pairs[k][1] * u**2 / 2)).sum(0) for k in causes)

    def density(t, causes):
        return sum(reached * pairs[k][0] * (1 - pairs[k][1] * shares(t)) for k in causes)[int(t)]

    def failed(t):
        return incidence(t, "ab") if t < inf else 1.0

    for left, right, entry, cutoff, cause, count in rows:
        causes = cause or "ab"
        if right == inf:
            seen = 1 - failed(left)
        elif left == right:
            seen = density(left, causes)
        else:
            seen = incidence(right, causes) - incidence(left, causes)
        weights = weights * (seen / (failed(cutoff) - failed(entry))) ** count
    return lattices.moments(np.array([incidence(t, k) for k in "ab" for t in EDGES]), weights)
