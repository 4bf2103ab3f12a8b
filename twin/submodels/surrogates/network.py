"""A Bayesian neural network with one hidden layer of ReLU units.

Each draw from its approximate posterior maximises a randomly weighted likelihood under a prior that is
centred on a draw of its own (Newton, Polson and Xu, 2021; Pearce, Leibfried and Brintrup, 2020). The weights
give the doubt where there are data, and the prior's draw gives it where there are none. All the draws are
trained side by side with Adam.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from twin.core.arrays import Floats
from twin.core.sections import Section
from twin.submodels.surrogates.evaluate import RELU
from twin.submodels.surrogates.forms import Examples, Form, network

Singles = NDArray[np.float32]
_SIDE_BY_SIDE = 16
_BATCH = 32
_LEARNING_RATE = 0.02
_LEAST_NOISE = 1e-4


class BayesianNetwork(Section):
    """A network's settings. Every weight and bias has a normal prior with mean zero and `prior_variance`."""

    hidden: int = Field(default=128, ge=1, le=4096)
    prior_variance: float = Field(default=0.1, gt=0)
    steps: int = Field(default=1000, ge=10, le=1_000_000)

    def draw(self, examples: Examples, weights: Floats, rng: np.random.Generator) -> list[Form]:
        """Train one network for each row of `weights`."""
        inputs = np.column_stack([examples.inputs, np.ones(len(examples.inputs))]).astype(np.float32)
        centre, scale = 0.0, 1.0
        if examples.outputs == 1:
            centre, scale = float(examples.targets.mean()), float(examples.targets.std()) or 1.0
            targets = (examples.targets[:, None] - centre) / scale
        else:
            targets = examples.targets[:, None] == np.arange(examples.outputs)
        return [
            network([(first[:-1], first[-1]), (second * scale, bias[0] * scale + centre)], RELU)
            for start in range(0, len(weights), _SIDE_BY_SIDE)
            for first, second, bias in zip(
                *self._train(inputs, targets.astype(np.float32), weights[start : start + _SIDE_BY_SIDE], rng),
                strict=True,
            )
        ]

    def _train(
        self, inputs: Singles, targets: Singles, weights: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        members, outputs = len(weights), targets.shape[1]
        shapes = [(inputs.shape[1], self.hidden), (self.hidden, outputs), (1, outputs)]
        spread = math.sqrt(self.prior_variance)
        anchors = [rng.normal(0, spread, (members, *shape)).astype(np.float32) for shape in shapes]
        layers, adams = [each.copy() for each in anchors], [_Adam() for _ in anchors]
        batches = np.stack(
            [rng.choice(len(row), (self.steps, _BATCH), p=row / row.sum()) for row in weights], axis=1
        )
        prior = (1 / (self.prior_variance * weights.sum(axis=1))).astype(np.float32)[:, None, None]
        noise = np.ones_like(prior)
        for number, batch in enumerate(batches):
            slopes, errors = _slopes(layers, inputs[batch], targets[batch])
            if outputs == 1:
                noise += 0.02 * (np.mean(errors**2, axis=1, keepdims=True) + _LEAST_NOISE - noise)
            rate = _LEARNING_RATE * (1 + math.cos(math.pi * number / self.steps)) / 2
            for layer, anchor, slope, adam in zip(layers, anchors, slopes, adams, strict=True):
                layer -= rate * adam.direction(slope + noise * prior * (layer - anchor))
        return [layer.astype(float) for layer in layers]


def _slopes(layers: Sequence[Singles], inputs: Singles, targets: Singles) -> tuple[list[Singles], Singles]:
    """Return the mean loss's gradient for each layer, and the errors. The first axis is the member."""
    first, second, bias = layers
    hidden = np.maximum(inputs @ first, 0)
    answers = hidden @ second + bias
    if targets.shape[2] > 1:
        answers = np.exp(answers - answers.max(axis=2, keepdims=True))
        answers /= answers.sum(axis=2, keepdims=True)
    errors = answers - targets
    shares = errors / _BATCH
    back = (shares @ second.mT) * (hidden > 0)
    return [inputs.mT @ back, hidden.mT @ shares, shares.sum(axis=1, keepdims=True)], errors


class _Adam:
    def __init__(self) -> None:
        self._steps = 0
        self._mean: Any = 0.0
        self._square: Any = 0.0

    def direction(self, slope: Singles) -> Singles:
        self._steps += 1
        self._mean += 0.1 * (slope - self._mean)
        # The floor keeps the squares of idle units out of the denormal range, where arithmetic crawls.
        self._square += 0.01 * (slope * slope + 1e-16 - self._square)
        correction = math.sqrt(1 - 0.99**self._steps) / (1 - 0.9**self._steps)
        return correction * self._mean / np.sqrt(self._square)
