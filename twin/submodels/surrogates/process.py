"""Gaussian-process regression, with each instance drawn as one whole function.

A function from the prior, made of random cosines, is bent through a posterior draw of its values at some
of the data (Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth, 2020). So an instance gives the same
answer whenever it is asked, at a cost that does not grow with the questions.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import linalg
from scipy.spatial.distance import cdist

from twin.core.arrays import Floats, Ints
from twin.core.sections import Section
from twin.submodels.surrogates.forms import Examples, Form, process

_WAVES = 128
_ROWS_FOR_KERNEL = 300
_JITTER = 1e-8


@dataclass(frozen=True)
class _Kernel:
    """A squared exponential kernel, with a length for each input. `factors` are one over those lengths."""

    variance: float
    factors: Floats
    noise: float

    @classmethod
    def fit(cls, inputs: Floats, targets: Floats) -> "_Kernel":
        """Fit by maximum marginal likelihood, starting from a long and from a short length."""
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

        fits = []
        for length in (1.0, 0.2):
            smooth = ConstantKernel(1.0, (1e-3, 1e3)) * RBF(np.full(inputs.shape[1], length), (1e-2, 1e3))
            regressor = GaussianProcessRegressor(smooth + WhiteKernel(0.1, (1e-6, 10)))
            with warnings.catch_warnings(action="ignore"):
                fits.append(regressor.fit(inputs, targets))
        values = np.exp(max(fits, key=lambda fit: fit.log_marginal_likelihood_value_).kernel_.theta)
        return cls(float(values[0]), 1 / values[1:-1], float(values[-1]))

    def between(self, some: Floats, others: Floats) -> Floats:
        return self.variance * np.exp(-cdist(some * self.factors, others * self.factors, "sqeuclidean") / 2)


def _spread_out(inputs: Floats, most: int) -> Ints:
    """Choose distinct inputs, each the farthest from those before it."""
    chosen, distances = [0], np.full(len(inputs), np.inf)
    while len(chosen) < most:
        distances = np.minimum(distances, ((inputs - inputs[chosen[-1]]) ** 2).sum(axis=1))
        if distances.max() < 1e-4:
            break
        chosen.append(int(distances.argmax()))
    return np.array(chosen)


class GaussianProcess(Section):
    """A Gaussian process's settings. The posterior is held at up to `points` inputs; every row counts."""

    points: int = Field(default=200, ge=2, le=2000)

    def draw(self, examples: Examples, weights: Floats, rng: np.random.Generator) -> list[Form]:
        """Draw one function for each row of `weights`, which multiply the observations' precision."""
        inputs = examples.inputs
        mean, scale = float(examples.targets.mean()), float(examples.targets.std()) or 1.0
        targets, some = (examples.targets - mean) / scale, rng.permutation(len(inputs))[:_ROWS_FOR_KERNEL]
        kernel = _Kernel.fit(inputs[some], targets[some])
        points = inputs[_spread_out(inputs * kernel.factors, self.points)]
        identity = np.eye(len(points))
        root = linalg.cholesky(
            kernel.between(points, points) + _JITTER * kernel.variance * identity, lower=True
        )
        basis = linalg.solve_triangular(root, kernel.between(points, inputs), lower=True)

        forms = []
        for member, weight in enumerate(weights):
            if member == 0 or not np.array_equal(weight, weights[member - 1]):
                weighted = basis * (weight / kernel.noise)
                precision = linalg.cholesky(identity + weighted @ basis.T)
                expected = linalg.cho_solve((precision, False), weighted @ targets)
            values = root @ (expected + linalg.solve_triangular(precision, rng.standard_normal(len(points))))
            waves = _prior_waves(kernel, rng)
            prior = np.cos(points @ waves[:, 2:].T + waves[:, 1]) @ waves[:, 0]
            heights = kernel.variance * linalg.cho_solve((root, True), values - prior)
            waves[:, 0] *= scale
            bumps = np.column_stack([heights * scale, points * kernel.factors])
            forms.append(process(mean, waves, kernel.factors, bumps))
        return forms


def _prior_waves(kernel: _Kernel, rng: np.random.Generator) -> Floats:
    """Draw a function from the prior: a row for each cosine, of its weight, phase and frequencies."""
    return np.column_stack(
        [
            rng.normal(0, np.sqrt(2 * kernel.variance / _WAVES), _WAVES),
            rng.uniform(0, 2 * np.pi, _WAVES),
            rng.standard_normal((_WAVES, len(kernel.factors))) * kernel.factors,
        ]
    )
