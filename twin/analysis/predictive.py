"""The distribution of the value that will be observed: all replications of all configurations."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from twin.analysis.summaries import mean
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
        ranks = np.concatenate([[0], np.flatnonzero(self.values[1:] != self.values[:-1]) + 1, [size]])
        counts, densities = ranks[1:] - ranks[:-1], _densities_at_ranks(size)[ranks]
        edges = ranks / size
        variance = float(counts / size @ ((densities[:-1] - densities[1:]) / (edges[1:] - edges[:-1])) ** 2)
        slack = 1e-9 * abs(observed)
        below = np.searchsorted(self.values, observed - slack)
        through = np.searchsorted(self.values, observed + slack, "right")
        score = _mean_score(below / (size + 1), (through + 1) / (size + 1))
        return score, variance + (1 - variance) * min(score**2 / 9, 1.0)

    def overshoot(self, observed: float, usual_miss: float) -> float:
        """Return what to add to the normal score of a value beyond all replications, where ranks end.

        Without it, a simulation that is always far off could show no further change. It grows by 1 when
        the distance beyond them is two thirds of the `usual_miss`, or of their standard deviation.
        """
        beyond = observed - min(max(observed, self.values[0]), self.values[-1])
        if abs(beyond) <= 1e-9 * abs(observed):
            return 0.0
        unit = max(float(self.values.std()), usual_miss) or abs(beyond)
        return float(2 * np.sign(beyond) * np.log1p(abs(beyond) / unit))

    def deviations(self) -> Floats:
        """Return a hundred equally likely departures from the mean."""
        totals = np.append(0, np.cumsum(self.values - mean(self.values)))
        edges = np.linspace(0, len(self.values), _CELLS + 1)
        return np.diff(np.interp(edges, np.arange(len(totals)), totals)) / edges[1]


def _densities(chances: Floats) -> Floats:
    """Return the density of a standard normal at its quantiles."""
    return np.exp(-(special.ndtri(chances) ** 2) / 2) / np.sqrt(2 * np.pi)


@lru_cache(maxsize=16)
def _densities_at_ranks(size: int) -> Floats:
    return _densities(np.arange(size + 1) / size)


def _mean_score(lower: float, upper: float) -> float:
    """Return the mean of a standard normal between two of its probabilities."""
    densities = _densities(np.array([lower, upper]))
    return float((densities[0] - densities[1]) / (upper - lower))
