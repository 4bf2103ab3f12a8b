"""How far real arrivals stray from their profile, and where their level stands now.

A count is Poisson around its profile times (1 + wander + jitter). The wander is slow and mean-reverting
(a busy day), and a Kalman filter follows it. The jitter is new in each row. Both are zero unless the
training counts are clearly overdispersed, so a truly Poisson stream loses nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from twin.core.arrays import Floats
from twin.numerics.compiled import kernel

_SIGNIFICANCE = 1e-3
_WANDER_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.95)
_MEMORIES_IN_ROWS = (2, 5, 12, 30, 80)
_LOWEST_LEVEL = 0.05


@dataclass(frozen=True)
class Counts:
    """Rows in order of time: their middle, what arrived, and what the profile expects."""

    times: Floats
    seen: Floats
    expected: Floats


@kernel
def _kalman_filter(
    times: Floats, seen: Floats, expected: Floats, wander: float, jitter: float, memory: float, until: float
) -> tuple[float, float, float]:
    """Return the wander's mean and variance at `until`, and the log-likelihood of the counts."""
    mean, variance, likelihood = 0.0, wander, 0.0
    for row in range(len(times)):
        if expected[row] > 0:
            total = variance + jitter + max(1 + mean, 0.25) / expected[row]
            surprise = (seen[row] / expected[row] - 1 - mean) / math.sqrt(total)
            held = min(max(surprise, -4.0), 4.0)
            likelihood -= (math.log(total) + held * held) / 2
            mean += variance * held / math.sqrt(total)
            variance -= variance * variance / total
        gap = (times[row + 1] if row + 1 < len(times) else until) - times[row]
        kept = math.exp(-max(gap, 0.0) / memory)
        mean, variance = mean * kept, variance * kept**2 + wander * (1 - kept**2)
    return mean, variance, likelihood


@dataclass(frozen=True)
class Level:
    """The variances of wander and jitter, and the seconds over which the wander is forgotten."""

    wander: float = 0.0
    jitter: float = 0.0
    memory: float = 1.0

    @classmethod
    def fit(cls, counts: Counts, freedom: Floats, row_seconds: float) -> "Level":
        """Fit the overdispersion. `freedom` is the part of each row that fitting the profile left unused."""
        usable = (counts.expected >= 2) & (freedom > 0.01)
        seen, expected, freedom = counts.seen[usable], counts.expected[usable], freedom[usable]
        if freedom.sum() < 5:
            return cls()
        squares = (seen - expected) ** 2 / expected
        # One absurd count must not blur every later forecast.
        pearson = np.minimum(squares, 40 * max(np.median(squares), 0.5)).sum()
        if special.chdtrc(freedom.sum(), pearson) > _SIGNIFICANCE:
            return cls()
        total = float((pearson - freedom.sum()) / (expected @ freedom))
        candidates = [
            cls(total * share, total * (1 - share), rows * row_seconds)
            for share in _WANDER_SHARES
            for rows in _MEMORIES_IN_ROWS
        ]
        return max(candidates, key=lambda level: level._run(counts, counts.times[-1])[2])

    def _run(self, counts: Counts, until: float) -> tuple[float, float, float]:
        return _kalman_filter(
            counts.times, counts.seen, counts.expected, self.wander, self.jitter, self.memory, until
        )

    def at(self, time: float, recent: Counts) -> tuple[float, float]:
        """Predict the factor on the profile at `time`, and the standard deviation of its logarithm."""
        mean, variance, _ = self._run(recent, time)
        factor = max(1 + mean, _LOWEST_LEVEL)
        return factor, math.sqrt(math.log1p((variance + self.jitter) / max(factor, 0.5) ** 2))

    def path(self, time: float, epoch: float, count: int, recent: Counts) -> tuple[Floats, Floats]:
        """Predict the factor on the profile for `count` epochs, the first of which has its middle at `time`.

        The wander fades towards zero. Also returns the Cholesky factor of the logarithms' covariance.
        """
        mean, variance, _ = self._run(recent, time)
        steps = np.arange(count)
        kept = np.exp(-steps * epoch / self.memory)
        factors = np.maximum(1 + mean * kept, _LOWEST_LEVEL)
        if not self.wander + self.jitter:
            return factors, np.zeros((count, count))
        wanders = self.wander + (variance - self.wander) * kept**2
        shared = wanders[np.minimum.outer(steps, steps)] * linalg.toeplitz(kept)
        totals = wanders + self.jitter
        spreads = np.sqrt(np.log1p(totals / np.maximum(factors, 0.5) ** 2))
        return factors, (spreads / np.sqrt(totals))[:, None] * np.linalg.cholesky(
            shared + self.jitter * np.eye(count)
        )
