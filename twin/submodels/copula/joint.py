"""The instances of a copula, and how a kernel moves between normal scores and cumulative hazards."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats
from twin.compiled import routine, step
from twin.submodels.durations.table import Durations

_SMALLEST = 1e-300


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
def hazard_of(score: float) -> float:
    """The cumulative hazard of a standard normal at `score`."""
    return -math.log(max(math.erfc(score * math.sqrt(0.5)) / 2, _SMALLEST))


@routine
def score_of(hazard: float) -> float:
    """The inverse of `hazard_of`, by Newton's method in whichever tail is nearer."""
    upper = hazard >= math.log(2.0)
    target = min(hazard if upper else -math.log(max(-math.expm1(-hazard), _SMALLEST)), 600.0)
    score = math.sqrt(max(2 * target - math.log(4 * target + 1.227), 0.0))
    for _ in range(3):
        reached = hazard_of(score)
        score -= (reached - target) * math.sqrt(2 * math.pi) * math.exp(score * score / 2 - reached)
    return score if upper else -score


@step
def correlated(score: float, correlation: float, standard_normal: float) -> float:
    """The other part's score, given this one's."""
    return correlation * score + math.sqrt(1 - correlation * correlation) * standard_normal
