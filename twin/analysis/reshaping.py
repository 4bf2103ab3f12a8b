"""Move a forecast's replications to its recalibrated quantiles, which gives it a whole distribution."""

import numpy as np
from scipy import special

from twin.analysis.intervals import prediction_quantiles
from twin.analysis.recalibration import Scale
from twin.core.arrays import Floats


def reshaped(values: Floats, wanted: Floats, level: float, scale: Scale) -> Floats:
    """Give defined `values` the `wanted` lower, median and upper quantiles. They come back in order of size.

    Each side of the median keeps its simulated shape as far as it stays in place, and for the rest takes
    that of a normal, by rank. So a mass of equal values (no wait at all) spreads out when it is moved.
    """
    old, new = scale.transform(prediction_quantiles(values, level)), scale.transform(wanted)
    overlap = np.maximum(np.minimum(old, new)[1:] - np.maximum(old, new)[:-1], 0)
    union = np.maximum(old, new)[1:] - np.minimum(old, new)[:-1]
    old_sides, new_sides = np.diff(old), np.diff(new)
    kept = np.divide(overlap * new_sides, union * old_sides, out=np.ones(2), where=union * old_sides > 0)
    ranks = (np.arange(len(values)) + 0.5) / len(values)
    side, normal = (ranks > 0.5).astype(int), special.ndtri(ranks) / special.ndtri((1 + level) / 2)
    simulated = scale.transform(np.sort(values)) - old[1]
    return scale.invert(new[1] + kept[side] * simulated + (new_sides - kept * old_sides)[side] * normal)


def expected_value(
    values: Floats, mean: float, plain: Floats, published: Floats, level: float, scale: Scale
) -> float:
    """Return the mean of the published forecast: the simulation's own `mean`, unless it was recalibrated.

    It is held within the published interval, which a true mean leaves only if nearly all outcomes are equal.
    """
    if not np.array_equal(plain, published):
        mean = float(reshaped(values, published, level, scale).mean())
    return float(min(max(mean, published[0]), published[-1]))
