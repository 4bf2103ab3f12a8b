"""The correlation of two normal scores, either of which may be censored."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.core.arrays import Flags, Floats
from twin.submodels.durations.families import SCORES
from twin.submodels.durations.likelihood import maximise

STRONGEST = 0.99
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def scores_of(values: Floats, tables: Floats) -> Floats:
    """Turn values into normal scores (instances, values), cut above as far out as the tables cut below."""
    return np.minimum([np.interp(values, table, SCORES) for table in tables], -SCORES[0])


def _both_above(first: Floats, second: Floats, correlation: Floats) -> Floats:
    """Integrate the bivariate normal's upper orthant, over the arcsine of the correlation."""
    top = np.arcsin(correlation)
    total = special.ndtr(-first) * special.ndtr(-second)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        sine = np.sin(top * (1 + node) / 2)
        exponent = (2 * first * second * sine - first**2 - second**2) / (2 * (1 - sine**2))
        total += weight * top / (4 * np.pi) * np.exp(exponent)
    return np.maximum(total, 1e-300)


@dataclass(frozen=True)
class ScorePairs:
    """Two durations' normal scores, shape (instances, rows). One that did not end is a lower bound."""

    first: Floats
    second: Floats
    first_ended: Flags
    second_ended: Flags

    def log_likelihood(
        self, correlation: Floats, shift: Floats | float = 0.0, scale: Floats | float = 1.0
    ) -> Floats:
        """Return each row's log-likelihood, up to a constant.

        The true second score is (second - shift) / scale. Parameters have shape (instances, 1).
        """
        first, second, rest = self.first, (self.second - shift) / scale, np.sqrt(1 - correlation**2)
        heights = np.empty(second.shape)

        rows = self.first_ended & self.second_ended
        standard = (second[:, rows] - correlation * first[:, rows]) / rest
        heights[:, rows] = -(standard**2) / 2 - np.log(rest * scale)
        rows = self.first_ended & ~self.second_ended
        heights[:, rows] = special.log_ndtr((correlation * first[:, rows] - second[:, rows]) / rest)
        rows = ~self.first_ended & self.second_ended
        outlasted = special.log_ndtr((correlation * second[:, rows] - first[:, rows]) / rest)
        heights[:, rows] = outlasted - second[:, rows] ** 2 / 2 - np.log(scale)
        rows = ~self.first_ended & ~self.second_ended
        heights[:, rows] = np.log(_both_above(first[:, rows], second[:, rows], correlation))
        return heights

    def fit(self, weights: Floats, selected: bool, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Fit each instance's correlation, shift and scale; the last two are 0 and 1 unless `selected`.

        A weak prior, centred on a draw for each instance, spreads them out where the data say nothing.
        """
        centres = rng.normal(0, 0.5, len(weights))

        def parameters(at: Floats) -> tuple[Floats, Floats, Floats]:
            shift, log_scale = (at[:, 1:2], at[:, 2:3]) if selected else np.zeros((2, len(at), 1))
            return STRONGEST * np.tanh(at[:, :1]), shift, np.exp(log_scale)

        def height(at: Floats) -> Floats:
            prior = (at[:, 0] - centres) ** 2 + (at[:, 1:] ** 2).sum(axis=1)
            return (weights * self.log_likelihood(*parameters(at))).sum(axis=1) - prior / 2

        start = np.zeros((len(weights), 3 if selected else 1))
        correlations, shifts, scales = parameters(maximise(height, start))
        return correlations[:, 0], shifts[:, 0], scales[:, 0]
