"""The probability of meeting a target, and the level that is reached with a given probability.

`expected` is the question of Masciarelli and Matta (2022, section 3.2): in what share of the plausible
configurations does the expected KPI meet the target? They take simulation noise out with a metamodel. Here
the confidence interval, which is free of it, is read at every level.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.analysis.intervals import prediction_quantiles
from twin.analysis.recalibration import Scale
from twin.analysis.reshaping import reshaped
from twin.core.arrays import Floats
from twin.core.results import Attainment, Chance, Day, KpiResult, Lead
from twin.decisions.measures import Estimate
from twin.models.base import KpiRange
from twin.settings.decisions import Target

_HIGHEST_PROBABILITY = 0.9995
_BISECTIONS = 12


def meets(target: Target, value: Floats | float) -> np.ndarray:
    # 32 contacts of 40 meet a target of 0.8, however either was rounded.
    slack = 1e-9 * abs(target.bound)
    return np.asarray(
        value >= target.bound - slack if target.at_most is None else value <= target.bound + slack
    )


def expected_chance(target: Target, measured: Estimate) -> Chance:
    """Return the chance that the KPI's expected value meets the target."""

    def reached(probability: float) -> float:
        lower, upper = measured.interval(max(abs(2 * probability - 1), 1 - _HIGHEST_PROBABILITY))
        return lower if (probability >= 0.5) == (target.at_most is None) else upper

    level = reached(target.probability)
    if meets(target, reached(_HIGHEST_PROBABILITY)):
        return Chance(1.0, level)
    if not meets(target, reached(1 - _HIGHEST_PROBABILITY)):
        return Chance(0.0, level)
    # Starting from the wanted probability makes the two numbers agree on whether it is reached.
    low, high = (target.probability, 1.0) if meets(target, level) else (0.0, target.probability)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if meets(target, reached(middle)) else (low, middle)
    return Chance(low, level)


def observed_chance(target: Target, values: Floats) -> Chance:
    """Return the chance that the epoch's value meets the target, from a flat array of defined values."""
    sign = -1 if target.at_most is None else 1
    level = sign * np.quantile(sign * values, target.probability, method="inverted_cdf")
    return Chance(float(meets(target, values).mean()), float(level) + 0.0)


def attainment(
    target: Target, observed: Chance | None, expected: Chance | None = None, *, corrected: bool
) -> Attainment:
    return Attainment(target.at_least, target.at_most, target.probability, observed, expected, corrected)


@dataclass(frozen=True)
class Correction:
    """What recalibration did to a forecast whose plain interval was `width` wide, in the KPI's units.

    It moved the median by `shift`, and lengthened the two sides by `longer`. A scenario gets the same, or
    less if its own interval is narrower: with agents to spare, nobody waits in the real system either.
    """

    level: float
    width: float
    shift: float
    longer: Floats

    @classmethod
    def of(cls, result: KpiResult | Lead | Day | None, values: Floats, level: float) -> Self | None:
        """Measure the correction in `result`, given its replications. None if there was none."""
        values = values[~np.isnan(values)]
        if not result or result.median is None or not result.prediction_interval or not len(values):
            return None
        if result.prediction_interval == result.plain_prediction_interval:
            return None
        median, sides = _median_and_sides(values, level)
        corrected = abs(np.array(result.prediction_interval) - result.median)
        return cls(level, float(sides.sum()), result.median - median, corrected - sides)

    def applied(self, values: Floats, possible: KpiRange) -> Floats:
        """Correct defined values. They come back in order of size."""
        median, sides = _median_and_sides(values, self.level)
        part = min(sides.sum() / self.width, 1.0) if self.width else 1.0
        below, above = np.maximum(sides + part * self.longer, 0)
        wanted = median + part * self.shift + np.array([-below, 0, above])
        return reshaped(values, wanted, self.level, Scale(possible.lower, possible.upper))


def _median_and_sides(values: Floats, level: float) -> tuple[float, Floats]:
    """Return the median, and how far the plain interval reaches below and above it."""
    lower, median, upper = prediction_quantiles(values, level)
    return float(median), np.array([median - lower, upper - median])


def corrected(correction: Correction | None, values: Floats, possible: KpiRange) -> Floats:
    """Return the defined ones of these replications, under the correction if there is one."""
    defined = values[~np.isnan(values)]
    return correction.applied(defined, possible) if correction and len(defined) else defined
