"""The distribution of the value that will be observed: all replications of all configurations."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.core.arrays import Floats

_MOST_VALUES = 1024
_CELLS = 100


@dataclass(frozen=True)
class Predictive:
    """A predictive distribution, held as evenly spaced order statistics of the replications."""

    values: Floats

    @classmethod
    def of(cls, ordered: Floats) -> "Predictive":
        count = min(len(ordered), _MOST_VALUES)
        return cls(ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)])

    def normal_score(self, observed: float) -> tuple[float, float]:
        """Return where `observed` fell, as a score of mean zero, and the information that it carries.

        For a continuous KPI the score is standard normal and the information 1. A value shared by many
        replications (no wait at all) gets the mean score of their ranks, and a forecast that is mostly
        one value carries little information, unless what happens is far from it.
        """
        size = len(self.values)
        _, counts = np.unique(self.values, return_counts=True)
        edges = np.append(0, np.cumsum(counts)) / size
        variance = float(counts / size @ _mean_scores(edges[:-1], edges[1:]) ** 2)
        slack = 1e-9 * abs(observed)
        below = np.searchsorted(self.values, observed - slack)
        through = np.searchsorted(self.values, observed + slack, "right")
        score = float(_mean_scores(np.array(below / (size + 1)), np.array((through + 1) / (size + 1))))
        return score, variance + (1 - variance) * min(score**2 / 9, 1.0)

    def deviations(self) -> Floats:
        """Return a hundred equally likely departures from the mean."""
        totals = np.append(0, np.cumsum(self.values - self.values.mean()))
        edges = np.linspace(0, len(self.values), _CELLS + 1)
        return np.diff(np.interp(edges, np.arange(len(totals)), totals)) / edges[1]


def _mean_scores(lower: Floats, upper: Floats) -> Floats:
    """Return the mean of a standard normal between two of its probabilities."""
    densities = np.exp(-(special.ndtri([lower, upper]) ** 2) / 2) / np.sqrt(2 * np.pi)
    return (densities[0] - densities[1]) / (upper - lower)
