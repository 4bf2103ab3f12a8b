"""Turnbull's (1976) estimator: a histogram from values that are only known to lie between two bounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.submodels.resampling import bootstrap

# The EM steps converge slowly where intervals are wide. After so many, a mean moves by under 1%.
_STEPS = 200
# The chance that a score gives to what a fit calls impossible, so that one such row does not decide it.
_LEAST_CHANCE = 1e-4


@dataclass(frozen=True)
class Intervals:
    """Observations grouped by the bins that they may lie in.

    `covers` has shape (cells, bins) and holds 0 or 1. `cell_of` gives each observation's cell.
    """

    covers: Floats
    counts: Floats
    cell_of: Ints

    @classmethod
    def of(cls, lower: Floats, upper: Floats, edges: Floats) -> Self:
        """Group by the bins between `edges`. What lies beyond them counts in the first or the last bin."""
        bins = np.arange(len(edges) - 1)
        first, last = (np.searchsorted(edges[1:-1], each) for each in (lower, upper))
        keys, cell_of, counts = np.unique(first * len(bins) + last, return_inverse=True, return_counts=True)
        covers = (bins >= keys[:, None] // len(bins)) & (bins <= keys[:, None] % len(bins))
        return cls(covers.astype(float), counts.astype(float), cell_of)

    def estimate(self, weights: Floats, prior: Floats | None = None, strength: float = 1.0) -> Floats:
        """Return the chance of each bin, for each row of `weights`, which has shape (fits, cells).

        The `prior` chances count as `strength` further observations.
        """
        chances = np.ones((len(weights), self.covers.shape[1])) * (1.0 if prior is None else prior)
        pseudo_counts = 1e-12 + (0.0 if prior is None else strength * prior)
        for _ in range(_STEPS):
            chances = chances * (weights / (chances @ self.covers.T) @ self.covers) + pseudo_counts
            chances /= chances.sum(axis=1, keepdims=True)
        return chances

    def expected(self, chances: Floats, values: Floats) -> Floats:
        """Return each cell's expected value, given the chance and the value of each bin."""
        return self.covers @ (chances * values) / (self.covers @ chances)

    def resampled(
        self,
        chances: Floats,
        values: Floats,
        instances: int,
        rng: np.random.Generator,
        prior: Floats | None = None,
    ) -> Floats:
        """Estimate anew on each bootstrap resample. They are spread evenly in the mean of `values`."""
        influence = self.expected(chances, values)
        return self.estimate(bootstrap(self.counts, lambda each: each @ influence, instances, rng), prior)

    def losses(self, chances: Floats) -> Floats:
        """Return each observation's log score. `chances` are for all of them, or have a row for each."""
        return -np.log((self.covers[self.cell_of] * chances).sum(axis=1) + _LEAST_CHANCE)


def cumulative(chances: Floats) -> Floats:
    """Return the distribution function at the bins' edges, along the last axis."""
    return np.concatenate([np.zeros((*chances.shape[:-1], 1)), np.cumsum(chances, axis=-1)], axis=-1)


def middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2
