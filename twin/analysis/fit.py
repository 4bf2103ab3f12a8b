"""Judge how well the simulation itself fits, before any recalibration: its bias, and its own interval."""

import math

import numpy as np
from scipy import special

from twin.core.arrays import Floats
from twin.core.results import Fit

# Neighbouring epochs are alike, so errors come from the means of this many consecutive blocks.
BLOCKS = 20
LEAST_EPOCHS = 2 * BLOCKS
# The chance that one look finds an error in a simulation whose true errors are negligible.
FALSE_FINDINGS = 0.001
# No model is exact. A bias is in standard deviations of the errors, and misses are a multiple of those due.
_NEGLIGIBLE_BIAS, _NEGLIGIBLE_MISSES = 0.1, 1.25
# Cohen's "medium" effect, and for a 90% interval a coverage of 70%.
_LARGE_BIAS, _LARGE_MISSES = 0.5, 3.0


def standard_error(values: Floats) -> float:
    """Estimate the standard error of the mean of at least BLOCKS values, which are in order of time."""
    edges = np.arange(BLOCKS + 1) * len(values) // BLOCKS
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    return float(means.std(ddof=1)) / BLOCKS**0.5


def judged_fit(plain: Floats, observed: Floats, level: float, tolerance: float = 0.0) -> Fit | None:
    """Grade a simulation by its record, or return None if that is too short.

    `plain` has the columns lower, mean and upper. A bias within `tolerance` does not count.
    """
    if (epochs := len(observed)) < LEAST_EPOCHS:
        return None
    lower, mean, upper = plain.T
    errors, missed, due = mean - observed, ((observed < lower) | (observed > upper)).astype(float), 1 - level
    bias, misses = float(errors.mean()), float(missed.mean())
    # Rare large values may not have come yet, so the scatter is at least what the forecasts imply.
    beyond = np.maximum(mean - upper, lower - mean).clip(0)
    foreseen = ((upper - lower) / (2 * special.ndtri(1 - due / 2))) ** 2 + beyond**2 / (due / 2)
    scatter = math.sqrt(max(errors.var(), foreseen.mean()))
    # Three ways to be wrong share the chance: too high, too low and too narrow.
    reach = special.stdtrit(BLOCKS - 1, 1 - FALSE_FINDINGS / 3)
    sure_bias = abs(bias) - reach * max(standard_error(errors), scatter / epochs**0.5)
    sure_misses = misses - reach * max(standard_error(missed), (due * level / epochs) ** 0.5)
    biased = bool(sure_bias > max(_NEGLIGIBLE_BIAS * scatter, tolerance, 1e-9 * abs(observed).max()))
    narrow = bool(sure_misses > _NEGLIGIBLE_MISSES * due)
    # A simulation that has only ever given one value is refuted by a few others, however small.
    flat = bool(np.ptp(plain) == 0 and missed.sum() > -math.log(FALSE_FINDINGS))
    large = (biased and abs(bias) > _LARGE_BIAS * scatter) or (narrow and misses > _LARGE_MISSES * due)
    figures = epochs, bias, 1 - misses, biased or flat, narrow
    return Fit("poor" if flat or large else "rough" if biased or narrow else "good", *figures)
