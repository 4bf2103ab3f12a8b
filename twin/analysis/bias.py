"""The state-average bias: forecast minus observed, averaged over scored epochs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.analysis.intervals import central, configuration_means
from twin.analysis.summaries import mean, moments_of_picks, quantiles, variance
from twin.core.arrays import Floats
from twin.core.results import Interval

_DRAWS = 2000
_FORECAST_WEIGHT = 4
_MOST_CORRELATION = 0.9


@dataclass(frozen=True)
class Miss:
    """One scored epoch: the forecast mean, and each configuration's, minus the observed value.

    `deviations` are equally likely departures of an observation from its mean, as the forecast saw them.
    """

    overall: float
    by_configuration: Floats
    deviations: Floats


def estimate(misses: Sequence[Miss]) -> float:
    return mean(np.array([miss.overall for miss in misses]))


def quantile_interval(misses: Sequence[Miss], level: float) -> Interval | None:
    """Return the published interval for the bias (Ghasemloo, Eckman and Li, section 6.2).

    It takes each observation as free of noise.
    """
    # Where the design's size has changed, the configurations that all epochs have.
    common = min(len(miss.by_configuration) for miss in misses)
    by_epoch = np.array([miss.by_configuration[:common] for miss in misses])
    means = configuration_means(np.ascontiguousarray(by_epoch.T))
    return central(means, level) if not np.isnan(means).all() else None


def confidence_interval(misses: Sequence[Miss], level: float, rng: np.random.Generator) -> Interval | None:
    """Return a bootstrap-t interval for the bias that includes the observations' noise.

    The misses are skewed and unequal in variance, so Student's quantiles undercover. Those used here come
    from drawing each epoch's observation from its own forecast. The scale is the misses' own, so a twin
    that is overconfident still gets a wide enough interval.
    """
    size = len(misses)
    if size < 2:
        return None
    seen = np.array([miss.overall for miss in misses])
    deviations = np.array([miss.deviations for miss in misses])
    foreseen, scatter = mean(deviations**2), variance(seen)

    def standard_error(variances: Floats | float) -> Floats:
        # A little of the forecast variance keeps a run of equal values from giving a width of zero.
        pooled = (variances * size + _FORECAST_WEIGHT * foreseen) / (size - 1 + _FORECAST_WEIGHT)
        return np.sqrt(pooled / size)

    tails = np.array([1 + level, 1 - level]) / 2
    if foreseen > 1e-12 * scatter:
        picks = rng.integers(deviations.shape[1], size=(_DRAWS, size), dtype=np.uint32)
        means, variances = moments_of_picks(-deviations, picks)
        reach = quantiles(means / standard_error(variances), tails) * standard_error(scatter)
    else:
        reach = special.stdtrit(size - 1, tails) * seen.std(ddof=1) / np.sqrt(size)
    lower, upper = mean(seen) - reach * _widening_for_correlation(seen, level)
    return float(lower), float(upper)


def _widening_for_correlation(seen: Floats, level: float) -> float:
    """Return the factor by which autocorrelated misses widen the interval, taking them as AR(1)."""
    centred = seen - mean(seen)
    if not (centred @ centred > 0 and len(seen) >= 8):
        return 1.0
    lag_one = float(centred[1:] @ centred[:-1] / (centred @ centred))
    lag_one += (1 + 3 * lag_one) / len(seen)
    # It counts for nothing within one standard error of zero, and in full beyond two.
    correlation = min(lag_one * min(max(lag_one * len(seen) ** 0.5 - 1, 0.0), 1.0), _MOST_CORRELATION)
    inflation = (1 + correlation) / (1 - correlation)
    worth = max(len(seen) / inflation, 3.0)
    students = special.stdtrit([worth - 1, len(seen) - 1], (1 + level) / 2)
    # Streaks also hide some of the variance in the mean, and leave fewer degrees of freedom.
    return float(np.sqrt(inflation * (1 - 1 / len(seen)) / (1 - 1 / worth)) * students[0] / students[1])
