"""Observed durations, grouped so that the cost of a fit does not grow with their number."""

import math
from dataclasses import dataclass

import numpy as np

from twin.analysis.summaries import quantiles, variance
from twin.core.arrays import Flags, Floats, Ints

_CELLS_A_DEVIATION = 50


@dataclass(frozen=True)
class Sample:
    """Cells of nearly equal values in rising order, ended ones before censored ones at a tie.

    A cell spans a fiftieth of a standard deviation on the log scale and stands at its mean, which moves
    an estimate by parts in 100,000. `cell_of` gives each row's cell. Fits take `weights` of shape
    (instances, cells): how often each cell occurs in each resample.
    """

    values: Floats
    ended: Flags
    counts: Floats
    cell_of: Ints

    @classmethod
    def of(cls, values: Floats, ended: Flags) -> "Sample":
        positive = values > 0
        logs = np.log(values[positive])
        bins = np.full(len(values), -1.0)
        if len(logs):
            low, high = quantiles(logs, [0.16, 0.84])
            width = max(min(math.sqrt(variance(logs)), (high - low) / 2), 1e-3) / _CELLS_A_DEVIATION
            bins[positive] = np.round((logs - logs.min()) / width)
        keys, cell_of, counts = np.unique(2 * bins + ~ended, return_inverse=True, return_counts=True)
        return cls(np.bincount(cell_of, values) / counts, keys % 2 == 0, counts.astype(float), cell_of)

    @property
    def censored(self) -> bool:
        return bool((self.values[~self.ended] > 0).any())

    @property
    def positive_values(self) -> Floats:
        """The values with each zero taken as half the least positive one, for families that exclude zero."""
        return np.where(self.values > 0, self.values, self.values[self.values > 0].min() / 2)

    def events(self, weights: Floats) -> Floats:
        """Count the durations that ended; half a one where none did, so that rates stay finite."""
        return np.maximum(weights @ self.ended, 0.5)

    def time_an_event(self, weights: Floats) -> Floats:
        """Divide the total time by the events: the mean, if nothing is censored or the hazard is constant."""
        return weights @ self.values / self.events(weights)

    def kaplan_meier(self, weights: Floats) -> Floats:
        """Estimate the survival just after each cell, shape (instances, cells)."""
        at_risk = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        return np.cumprod(1 - weights * self.ended / np.maximum(at_risk, 1e-9), axis=1, dtype=float)
