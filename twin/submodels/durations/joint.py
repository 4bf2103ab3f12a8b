"""The instances of a copula, and how a kernel moves between normal scores and cumulative hazards."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from twin.core.arrays import Floats
from twin.numerics.compiled import natural, step
from twin.submodels.durations.table import Durations

# Normal scores and cumulative hazards as tables of each other, which are right to a few parts in 10,000.
_CELLS, _FARTHEST = 2048, 10.0
_HAZARDS = -special.log_ndtr(-np.linspace(-_FARTHEST, _FARTHEST, _CELLS + 1))
# The leading bits of a hazard pick its cell, 32 to an octave, which spares a logarithm.
_FINE_BITS = 47
_FIRST_BITS = int(np.float64(2.0**-58).view(np.int64))
_SCORES = -special.ndtri_exp(-(_FIRST_BITS + (np.arange(_CELLS + 1) << _FINE_BITS)).view(np.float64))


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
def _read(table: Floats, position: float) -> float:
    position = min(max(position, 0.0), _CELLS - 1e-9)
    cell = natural(int(position))
    return table[cell] + (position - cell) * (table[cell + 1] - table[cell])


@step
def _score(hazard: float) -> float:
    return _read(_SCORES, float(np.float64(hazard).view(np.int64) - _FIRST_BITS) * 2.0**-_FINE_BITS)


@step
def coupled_hazard(hazard: float, correlation: float, fresh: float) -> float:
    """Draw one part's cumulative hazard from the other's and a `fresh` standard exponential one."""
    score = correlation * _score(hazard) + math.sqrt(1 - correlation * correlation) * _score(fresh)
    return _read(_HAZARDS, (score + _FARTHEST) * (_CELLS / 2 / _FARTHEST))
