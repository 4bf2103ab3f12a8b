"""The regression of an experiment's outputs on its instances' features, as far as the design decides it.

Every KPI of an experiment has the same design and features, and most features outlast the epoch. So both
are prepared once, and recognised by their contents.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.core.arrays import Flags, Floats, Ints

_MOST_COMPONENTS = 8
_LEAST_COMPONENT = 0.1


@dataclass(frozen=True)
class Regressors:
    """The regressors of one design. Its arrays are shared between callers, and must not be changed."""

    columns: Floats  # (configurations, regressors), centred
    owner: Ints  # each regressor's submodel
    terms: Ints  # how many regressors each submodel has
    solver: Floats  # turns centred means into the regressors' weights
    freedom: int  # of the residuals
    covariance: Floats  # of the regressors over the instances
    leverage: Floats  # the variance that each regressor seems to explain, for a unit of noise
    untied: Flags  # (submodels, regressors): whether the regressor's instances are drawn apart from its
    levels: Ints  # (submodels, configurations): the instance
    pairs: Floats  # by submodel: the ordered pairs of configurations that share an instance
    firsts: Floats  # (submodels, configurations): the first feature, centred
    first_squares: Floats


@dataclass(frozen=True)
class _Contents:
    """An array as a cache's key. Its layout in memory is part of that, since it changes the last digits."""

    key: tuple[object, ...]
    array: NDArray[Any] = field(compare=False)


def _contents(array: NDArray[Any]) -> _Contents:
    return _Contents((array.tobytes(), array.shape, array.strides, array.dtype), array)


def regressors_of(design: Ints, features: Sequence[Floats]) -> Regressors:
    """Prepare the regression on `features`, which are (B, any) for each column of the design."""
    return _prepare(_contents(design), *map(_contents, features))


def row_products(left: Floats, right: Floats) -> Floats:
    """Return the dot product of each row with its counterpart."""
    return (left[:, None, :] @ right[:, :, None]).ravel()


@lru_cache(maxsize=8)
def _prepare(chosen: _Contents, *features: _Contents) -> Regressors:
    size, submodels = chosen.array.shape
    levels = chosen.array.T.copy()
    most = min((size - 1) // (2 * submodels), _MOST_COMPONENTS)
    blocks = [_basis(each, most)[own] for each, own in zip(features, levels, strict=True)]
    terms = np.array([block.shape[1] for block in blocks])
    owner = np.arange(submodels).repeat(terms)
    columns = np.concatenate(blocks, axis=1)
    columns -= np.add.reduce(columns) / size
    gram = columns.T @ columns
    inverse = _pseudo_inverse(gram)
    # Chance correlation between columns of the design is left out; that between tied submodels is real.
    tied = (levels[:, None] == levels).all(axis=2)[:, owner]
    covariance = gram * tied[owner] / (size * (1 - 1 / len(features[0].array)))
    firsts = np.array([each.array[own, 0] for each, own in zip(features, levels, strict=True)])
    firsts = firsts - np.add.reduce(firsts, 1, keepdims=True) / size
    return Regressors(
        columns=columns,
        owner=owner,
        terms=terms,
        solver=inverse @ columns.T,
        freedom=max(size - 1 - round(float((inverse @ gram).trace())), 1),
        covariance=covariance,
        leverage=(covariance @ inverse).diagonal(),
        untied=np.ascontiguousarray(~tied),
        levels=levels,
        pairs=np.array([counts @ counts - size for counts in map(np.bincount, levels)], float),
        firsts=firsts,
        first_squares=np.maximum(row_products(firsts, firsts), 1e-18),
    )


def _pseudo_inverse(gram: Floats) -> Floats:
    """Invert a symmetric matrix on its eigenvectors, leaving out those whose values are next to nothing."""
    values, vectors = np.linalg.eigh(gram)
    order = np.abs(values).argsort()[::-1]
    values, vectors = values[order], vectors.take(order, axis=1)
    kept = np.abs(values) > 1e-8 * np.abs(values[:1])
    return vectors @ (np.divide(1, values, out=np.zeros(len(values)), where=kept)[:, None] * vectors.T)


@lru_cache(maxsize=128)
def _basis(features: _Contents, most: int) -> Floats:
    """Return the leading principal components of standardised features, each of unit variance."""
    centred = features.array - features.array.mean(axis=0)
    spreads = centred.std(axis=0)
    varying = spreads > 1e-9
    if not varying.any():
        return centred[:, :0]
    left, sizes, _ = np.linalg.svd(centred[:, varying] / spreads[varying], full_matrices=False)
    return left[:, sizes > _LEAST_COMPONENT * sizes[0]][:, :most] * np.sqrt(len(centred) - 1)
