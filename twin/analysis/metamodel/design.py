"""Where to simulate: a few configurations that fill the space of likely parameters.

The points are instances that the bootstrap gave, spread evenly in its own probabilities. So every point is
a valid distribution, and all replications together are a fair sample of what will be observed. A design
that is uniform over an ellipsoid, as published, would leave the prediction interval too wide.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from twin.core.arrays import Floats, Ints

_MOST_SHAPES = 4
_LEAST_SHAPE = 0.15
_PAIRS_TRIED = 200_000
_STRATA = 5


@dataclass(frozen=True)
class Factor:
    """Submodels that vary together: their columns of the design, and `coordinates` (B, a few)."""

    members: list[int]
    coordinates: Floats


def coordinates(features: Floats) -> Floats:
    """Turn features into uncorrelated unit axes: the first feature, then the main departures from it."""
    spreads = features.std(axis=0)
    varying = spreads > 1e-9
    standard = (features - features.mean(axis=0))[:, varying] / spreads[varying]
    if not varying.any():
        return standard
    first, root = standard[:, :1], np.sqrt(len(features))
    left, sizes, _ = np.linalg.svd(standard - first @ (first.T @ standard) / root**2, full_matrices=False)
    return np.hstack([first, root * left[:, sizes > _LEAST_SHAPE * root][:, :_MOST_SHAPES]])


def factors(features: Sequence[Floats], ties: Sequence[Hashable]) -> list[Factor]:
    """Group the submodels into factors. Those with the same label in `ties` make one."""
    groups = [[index for index, each in enumerate(ties) if each == tie] for tie in dict.fromkeys(ties)]
    return [Factor(group, np.hstack([coordinates(features[each]) for each in group])) for group in groups]


def locate(design: Ints, space: Sequence[Factor]) -> Floats:
    """Return the coordinates of configurations, shape (configurations, axes)."""
    return np.hstack([factor.coordinates[design[:, factor.members[0]]] for factor in space])


def space_filling(space: Sequence[Factor], points: int, rng: np.random.Generator) -> Ints:
    """Choose a Latin hypercube of instances whose points lie far apart, shape (points, submodels)."""
    design = np.empty((points, sum(len(factor.members) for factor in space)), np.int64)
    apart = np.zeros((points, points))
    for factor in space:
        ranked = np.argsort(factor.coordinates[:, :1].sum(axis=1), kind="stable")
        chosen = ranked[((np.arange(points) + rng.random(points)) * len(ranked) / points).astype(int)]
        own = squareform(pdist(factor.coordinates[chosen], "sqeuclidean"))
        orders = rng.permuted(np.tile(np.arange(points), (_PAIRS_TRIED // points**2 + 1, 1)), axis=1)
        together = apart + own[orders[:, :, None], orders[:, None, :]]
        best = np.sqrt(together).sum(axis=(1, 2)).argmax()
        apart, design[:, factor.members] = together[best], chosen[orders[best], None]
    return design


def strata(design: Ints, features: Sequence[Floats]) -> Ints:
    """Replace each instance by its fifth of the submodel's range, from the lowest mean to the highest.

    The points seldom share an instance, so a tree could divide them equally well by any submodel.
    """
    ranks = np.array([np.argsort(np.argsort(each[:, 0], kind="stable")) for each in features])
    return np.ascontiguousarray(ranks[np.arange(len(ranks)), design] * _STRATA // ranks.shape[1])
