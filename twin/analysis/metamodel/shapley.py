"""Shapley effects: the variance of a surface, divided fairly among independent factors.

The correlation is a product over factors, so the variance that any subset explains has a closed form, and
Owen's (1972) multilinear extension turns the sum over subsets into the integral of a polynomial. The
effects are therefore exact for any number of factors, in time that grows with its square.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.spatial.distance import cdist

from twin.analysis.metamodel.kriging import Surface
from twin.core.arrays import Floats

_TINY = 1e-300


def shapley_effects(surface: Surface, factors: Sequence[Floats]) -> Floats:
    """Return each factor's effect. Factors are (equally likely values, axes), in the surface's axis order."""
    edges = np.cumsum([0, *(each.shape[1] for each in factors)])
    points = surface.points / surface.lengths
    # The mean product of two points' correlations is `unknown` if a factor is averaged out of each
    # separately, and greater by `gained` if both are given its value.
    unknown, gained = np.empty((2, len(factors), len(points), len(points)))
    for index, (values, first, last) in enumerate(zip(factors, edges, edges[1:], strict=False)):
        apart = cdist(values / surface.lengths[first:last], points[:, first:last], "sqeuclidean")
        correlations = np.exp(-apart / 2)
        means = correlations.mean(axis=0)
        unknown[index] = np.outer(means, means)
        gained[index] = (correlations - means).T @ (correlations - means) / len(values)
    effects = np.zeros(len(factors))
    for node, weight in zip(*leggauss(len(factors) // 2 + 1), strict=True):
        partly = np.maximum(unknown + (node + 1) / 2 * gained, _TINY)
        effects += weight / 2 * (gained * (partly.prod(axis=0) / partly)) @ surface.weights @ surface.weights
    return np.maximum(effects, 0)
