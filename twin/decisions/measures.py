"""Estimate a KPI's mean or quantile from one experiment, and the difference between two paired runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from twin.analysis import spread
from twin.analysis.intervals import configuration_means
from twin.core.arrays import Floats
from twin.core.results import Difference, Interval, Quantile
from twin.decisions import quantiles
from twin.experiments.expected_value import ExpectedValue
from twin.experiments.setup import Outputs, Setup
from twin.numerics.streams import generator
from twin.settings.changes import split_quantile

_ERRORS_TO_COUNT = 2.5  # standard errors


@dataclass(frozen=True)
class Estimate:
    """An estimate of a KPI's mean or quantile. `interval` gives its confidence interval at a level.

    `linear` has shape (configurations, replications), and each row's expectation is that configuration's
    value of the KPI. `step` is the distance between the values that a quantile can take.
    """

    estimate: float
    interval: Callable[[float], Interval]
    linear: Floats
    variance: float
    step: float = 0.0


def replications(setup: Setup, outputs: Outputs, name: str) -> Floats:
    """Return the replications of the KPI `name`, or of the one that it is a quantile of."""
    kpi, _ = split_quantile(name, setup.settings.kpis)
    return outputs.values[:, :, setup.settings.kpis.index(kpi)]


def measure(setup: Setup, outputs: Outputs, name: str) -> Estimate | None:
    """Estimate the KPI or quantile `name`. Return None where the KPI was defined too seldom."""
    kpi, probability = split_quantile(name, setup.settings.kpis)
    values = replications(setup, outputs, name)
    if probability is not None:
        return _quantile(setup, outputs, values, probability)
    if np.isnan(values).all():
        return None
    expected = ExpectedValue.of(setup, outputs, values, kpi)
    variance = input_variance(expected.spread)
    return Estimate(expected.spread.mean, expected.interval, _linearised(values), variance)


def input_variance(separated: spread.Spread) -> float:
    """Estimate the input variance, counting what the features miss only if it stands well out of the noise.

    An interval counts that on slight evidence, to be safe. A variance that did would be too high on average.
    """
    explained = max(float(separated.components.explained.sum()), 0.0)
    doubt = 2 * len(separated.shape) * separated.components.noise**2
    return explained + float(spread.shrink(separated.variance - explained, doubt, _ERRORS_TO_COUNT))


def _linearised(values: Floats) -> Floats:
    """Fill in undefined replications, keeping each row's mean. Dropping pairs would bias a difference."""
    means, defined = configuration_means(values)[:, None], ~np.isnan(values)
    shares = np.maximum(defined.mean(axis=1, keepdims=True), 1e-9)
    filled = means + np.nan_to_num(values - means) / shares
    return np.where(defined.all(axis=1, keepdims=True), values, filled)


def _quantile(setup: Setup, outputs: Outputs, values: Floats, probability: float) -> Estimate | None:
    if (~np.isnan(values)).sum() < quantiles.least_replications(probability):
        return None
    rng = generator(outputs.key, "ties")
    fit = quantiles.fit_quantile(values, probability, outputs.design, outputs.features, rng)
    scores = ExpectedValue.of(setup, outputs, fit.pseudo_values, None)

    def interval(level: float) -> Interval:
        lower, upper = scores.interval(level)
        return fit.value(lower), fit.value(upper)

    low, high = scores.interval(setup.settings.level)
    estimate, lower, upper = fit.value(fit.spread.mean), fit.value(low), fit.value(high)
    slope = (upper - lower) / (high - low) if high > low else 0.0
    between = np.unique(fit.ordered[(fit.ordered >= lower) & (fit.ordered <= upper)])
    linear = estimate + slope * (_linearised(fit.pseudo_values) - fit.spread.mean)
    step = (upper - lower) / max(len(between) - 1, 1)
    return Estimate(estimate, interval, linear, slope**2 * input_variance(fit.spread), step)


def quantile_record(setup: Setup, outputs: Outputs, name: str, measured: Estimate | None) -> Quantile:
    _, probability = split_quantile(name, setup.settings.kpis)
    if measured is None or probability is None:
        return Quantile(None, None, None, None)
    sectioning = quantiles.sectioning_variance(replications(setup, outputs, name), probability)
    return Quantile(measured.estimate, measured.interval(setup.settings.level), measured.variance, sectioning)


def difference(
    setup: Setup, outputs: Outputs, present: Estimate | None, scenario: Estimate | None
) -> Difference:
    """Estimate scenario minus present, with its confidence interval.

    `outputs` are the present's. Their features serve both, as the scenario's instances derive from them.
    """
    before, after = (each.estimate if each else None for each in (present, scenario))
    own = scenario.interval(setup.settings.level) if scenario else None
    if not (present and scenario) or np.isnan(paired := scenario.linear - present.linear).all():
        return Difference(None, None, before, after, own)
    expected = ExpectedValue.of(setup, outputs, paired, None)
    lower, upper = _difference_interval(expected, setup.settings.level)
    rounding = (present.step + scenario.step) / 2 if np.nan_to_num(paired).any() else 0.0
    return Difference(expected.spread.mean, (lower - rounding, upper + rounding), before, after, own)


def _difference_interval(expected: ExpectedValue, level: float) -> Interval:
    """Give the confidence interval of a paired difference.

    One more agent helps most at a middling load. Near such a peak every instance errs the same way, and
    percentiles miss the truth. So the short side reaches as far as a symmetric interval's, but no further
    than any configuration does.
    """
    lower, upper = expected.interval(level)
    if expected.assisted:
        return lower, upper
    separated = expected.spread
    least, most = replace(expected, spread=replace(separated, shape=separated.shape * 0)).interval(level)
    noise = special.ndtri((1 + level) / 2) * separated.variance_of_mean**0.5
    least = max(least, separated.mean + separated.shape.min() - noise)
    most = min(most, separated.mean + separated.shape.max() + noise)
    return float(min(lower, least)), float(max(upper, most))
