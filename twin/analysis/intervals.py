"""The published intervals of one experiment (Ghasemloo, Eckman and Li, equation 2).

`outputs` has shape (configurations, replications), with NaN where the KPI was undefined.
"""

import numpy as np

from twin.analysis.summaries import at_ranks, quantiles
from twin.core.arrays import Floats
from twin.core.results import Interval


def configuration_means(outputs: Floats) -> Floats:
    """Average each configuration's replications; NaN where the KPI was never defined."""
    undefined = np.isnan(outputs)
    if not undefined.any():
        return np.add.reduce(outputs, 1) / outputs.shape[1]
    with np.errstate(invalid="ignore"):
        return np.nansum(outputs, axis=1) / (~undefined).sum(axis=1)


def central(values: Floats, level: float) -> Interval:
    """Return the empirical quantiles that hold `level` of the defined values between them."""
    lower, upper = quantiles(values[~np.isnan(values)], [(1 - level) / 2, (1 + level) / 2])
    return float(lower), float(upper)


def quantile_interval(outputs: Floats, level: float) -> Interval:
    return central(configuration_means(outputs), level)


def prediction_quantiles(values: Floats, level: float) -> Floats:
    """Return the lower, median and upper quantiles for one more value.

    Weibull's plotting positions hold the level even when the values are few.
    """
    chances = (1 - level) / 2, 0.5, (1 + level) / 2
    return at_ranks(np.sort(values), [len(values) * chance + chance - 1 for chance in chances])
