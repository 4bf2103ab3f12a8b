"""One learned function as plain arrays, in the forms that `evaluate.py` describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.submodels.surrogates.evaluate import FOREST, IDENTITY, NETWORK, PROCESS


@dataclass(frozen=True, eq=False)
class Examples:
    """The training data of a learned function.

    `inputs` (rows, inputs) are standardised. `targets` are indices of choices, or values if `outputs` is 1.
    """

    inputs: Floats
    targets: Floats
    outputs: int


@dataclass(frozen=True, eq=False)
class Form:
    """One function as arrays. `widest` is the most values that it holds at once between input and output."""

    kind: int
    layout: Ints
    numbers: Floats
    widest: int = 0


def network(layers: Sequence[tuple[Floats, Floats]], activation: int = IDENTITY) -> Form:
    """Pack layers of weights (inputs, units) and biases. A linear model is one layer."""
    widths = [len(biases) for _, biases in layers]
    numbers = [np.column_stack([biases, weights.T]).ravel() for weights, biases in layers]
    layout = np.array([activation, len(layers), *widths])
    return Form(NETWORK, layout, np.concatenate(numbers, dtype=float), max(widths))


def constant(inputs: int, outputs: Floats) -> Form:
    return network([(np.zeros((inputs, len(outputs))), outputs)])


def forest(trees: Sequence[Any], values: Sequence[Floats]) -> Form:
    """Pack the `tree_` of scikit-learn's trees, given for each the outputs at its nodes."""
    count = sum(tree.node_count for tree in trees)
    nodes, thresholds, leaves = np.empty((count, 2), np.int64), np.zeros(count), []
    free, stored = len(trees), 0
    for root, (tree, outputs) in enumerate(zip(trees, values, strict=True)):
        splits = tree.children_left >= 0
        lefts = free + 2 * np.arange(splits.sum())
        places = np.full(tree.node_count, root)
        places[tree.children_left[splits]], places[tree.children_right[splits]] = lefts, lefts + 1
        nodes[places[splits]] = np.column_stack([tree.feature[splits], lefts])
        thresholds[places[splits]] = tree.threshold[splits]
        leaves.append(outputs[~splits].ravel())
        nodes[places[~splits], 0] = -1
        nodes[places[~splits], 1] = stored + np.arange(0, len(leaves[-1]), outputs.shape[1])
        free, stored = free + 2 * len(lefts), stored + len(leaves[-1])
    return Form(FOREST, np.append([len(trees), count], nodes), np.concatenate([thresholds, *leaves]))


def process(mean: float, waves: Floats, factors: Floats, bumps: Floats) -> Form:
    """Pack a sum of cosines, a row of `waves` each, and of Gaussian `bumps` over inputs times `factors`."""
    numbers = np.concatenate([[mean], waves.ravel(), factors, bumps.ravel()])
    return Form(PROCESS, np.array([len(waves), len(bumps)]), numbers)
