"""Stacked Latin hypercube designs."""

from collections.abc import Hashable, Sequence

import numpy as np

from twin.core.arrays import Ints


def latin_hypercubes(instances: int, stacks: int, ties: Sequence[Hashable], rng: np.random.Generator) -> Ints:
    """Draw which instance of each submodel each configuration uses: shape (B * S, submodels).

    `ties` has a label for each submodel. Those with the same label share one permutation.
    """
    ordered = np.tile(np.arange(instances), (stacks, 1))
    columns = {tie: rng.permuted(ordered, axis=1).ravel() for tie in dict.fromkeys(ties)}
    return np.column_stack([columns[tie] for tie in ties])
