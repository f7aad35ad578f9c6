"""Exact posterior moments on a tiny lattice, by Gauss-Jacobi quadrature over the cells' hazards.

Under a Dirichlet prior the chance of an event in a cell, given survival to it, is Beta, and those
of different cells are independent.
"""

import numpy as np
from scipy import special


def beta_rule(a, b, nodes):
    """Nodes and weights for the mean under Beta(a, b)."""
    x, weights = special.roots_jacobi(nodes, b - 1, a - 1)
    return (x + 1) / 2, weights / weights.sum()


def hazard_rules(masses, nodes):
    """The rule of each cell's hazard but the last's, which is 1, from their Dirichlet masses."""
    return [beta_rule(mass, np.sum(masses[i + 1 :]), nodes) for i, mass in enumerate(masses[:-1])]


def normal_rule(sd, nodes):
    x, weights = special.roots_hermitenorm(nodes)
    return sd * x, weights / weights.sum()


def product(rules):
    """The nodes (variable, node) and the weights of independent variables."""
    nodes, weights = (np.meshgrid(*part, indexing="ij") for part in zip(*rules, strict=True))
    return np.reshape(nodes, (len(rules), -1)), np.prod(weights, axis=0).ravel()


def moments(quantities, weights):
    """The means and sds of quantities (quantity, node), under weights that need not sum to 1."""
    mean = np.average(quantities, 1, weights)
    return mean, np.sqrt(np.average((quantities - mean[:, None]) ** 2, 1, weights))


def exponential_masses(rate, mass, edges):
    """Those of the cells up to each edge, and of the one beyond."""
    return mass * -np.diff(np.exp(-rate * np.r_[0.0, edges, np.inf]))
