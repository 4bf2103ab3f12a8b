"""The instances of a copula, and how a kernel moves between normal scores and cumulative hazards."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from twin.arrays import Floats
from twin.compiled import step
from twin.submodels.durations.table import Durations

# Normal scores and cumulative hazards as tables of each other, which are right to a few parts in 10,000.
_CELLS = 2048
_LOWEST_LOG, _HIGHEST_LOG, _FARTHEST = -37.0, 4.0, 10.0
_SCORES = -special.ndtri_exp(-np.exp(np.linspace(_LOWEST_LOG, _HIGHEST_LOG, _CELLS + 1)))
_HAZARDS = -special.log_ndtr(-np.linspace(-_FARTHEST, _FARTHEST, _CELLS + 1))


@dataclass(frozen=True, eq=False)
class Joint:
    """Two named durations. `correlations` (B,) are those of their normal scores."""

    parts: dict[str, Durations]
    correlations: Floats

    @cached_property
    def features(self) -> Floats:
        first, second = (part.features for part in self.parts.values())
        # Two numbers for each part's shape are plenty, and leave the analysis room for the correlation.
        level = (first[:, 0] + second[:, 0]) / 2
        return np.column_stack([level, first[:, [0, 1, -1]], second[:, [0, 1, -1]], self.correlations])


@step
def _read(table: Floats, low: float, high: float, at: float) -> float:
    position = (min(max(at, low), high) - low) * (_CELLS / (high - low))
    cell = np.uint64(min(int(position), _CELLS - 1))
    return table[cell] + (position - cell) * (table[cell + np.uint64(1)] - table[cell])


@step
def _score(hazard: float) -> float:
    return _read(_SCORES, _LOWEST_LOG, _HIGHEST_LOG, math.log(hazard))


@step
def coupled_hazard(hazard: float, correlation: float, fresh: float) -> float:
    """One part's cumulative hazard, from the other's and a `fresh` standard exponential one."""
    score = correlation * _score(hazard) + math.sqrt(1 - correlation * correlation) * _score(fresh)
    return _read(_HAZARDS, -_FARTHEST, _FARTHEST, score)
