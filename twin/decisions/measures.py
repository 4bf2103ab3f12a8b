"""A KPI's mean or quantile in one experiment, in one form, and the difference between two paired runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from twin.analysis import spread
from twin.analysis.intervals import configuration_means
from twin.core.arrays import Floats
from twin.core.decision_results import Difference, Interval, Quantile
from twin.decisions import quantiles
from twin.experiments.expected_value import ExpectedValue
from twin.experiments.setup import Outputs, Setup
from twin.numerics.streams import generator
from twin.settings.changes import split_quantile

_ERRORS_TO_COUNT = 2.5


@dataclass(frozen=True)
class Estimate:
    """`interval` gives the confidence interval at a level.

    `linear` has shape (configurations, replications), and each row's expectation is that configuration's
    value of the KPI. `step` is the distance between the values that a quantile can take.
    """

    estimate: float
    interval: Callable[[float], Interval]
    linear: Floats
    variance: float
    step: float = 0.0


def replications(setup: Setup, outputs: Outputs, name: str) -> Floats:
    """Of the KPI `name`, or of the one that it is a quantile of."""
    return outputs.values[:, :, list(setup.experiment.kpis).index(parts_of(setup, name)[0])]


def parts_of(setup: Setup, name: str) -> tuple[str, float | None]:
    """A model's own KPI may be named like a quantile."""
    return (name, None) if name in setup.experiment.kpis else split_quantile(name)


def measure(setup: Setup, outputs: Outputs, name: str) -> Estimate | None:
    """None where the KPI was defined too seldom."""
    kpi, probability = parts_of(setup, name)
    values = replications(setup, outputs, name)
    if probability is not None:
        return _quantile(setup, outputs, values, probability)
    if np.isnan(values).all():
        return None
    expected = ExpectedValue.of(setup, outputs, values, kpi)
    return Estimate(
        expected.spread.mean, expected.interval, _linearised(values), input_variance(expected.spread)
    )


def input_variance(separated: spread.Spread) -> float:
    """An interval counts what the features miss on slight evidence, to be safe. A variance that did would be
    too high on average, so here it has to stand well out of the noise.
    """
    explained = max(float(separated.components.explained.sum()), 0.0)
    doubt = 2 * len(separated.shape) * separated.components.noise**2
    return explained + float(spread.standing_out(separated.variance - explained, doubt, _ERRORS_TO_COUNT))


def _linearised(values: Floats) -> Floats:
    """Leaving out the pairs in which either run is undefined would bias their difference."""
    means, defined = configuration_means(values)[:, None], ~np.isnan(values)
    shares = np.maximum(defined.mean(axis=1, keepdims=True), 1e-9)
    return np.where(
        defined.all(axis=1, keepdims=True), values, means + np.nan_to_num(values - means) / shares
    )


def _quantile(setup: Setup, outputs: Outputs, values: Floats, probability: float) -> Estimate | None:
    settings = setup.blueprint.settings
    if (~np.isnan(values)).sum() < quantiles.least_replications(probability):
        return None
    fit = quantiles.fit_quantile(
        values, probability, outputs.design, outputs.features, generator(outputs.key, "ties")
    )

    scores = ExpectedValue.of(setup, outputs, fit.pseudo_values, None)

    def interval(level: float) -> Interval:
        lower, upper = scores.interval(level)
        return fit.value(lower), fit.value(upper)

    low, high = scores.interval(settings.level)
    estimate, lower, upper = fit.value(fit.spread.mean), fit.value(low), fit.value(high)
    slope = (upper - lower) / (high - low) if high > low else 0.0
    between = np.unique(fit.ordered[(fit.ordered >= lower) & (fit.ordered <= upper)])
    return Estimate(
        estimate,
        interval,
        estimate + slope * (_linearised(fit.pseudo_values) - fit.spread.mean),
        slope**2 * input_variance(fit.spread),
        (upper - lower) / max(len(between) - 1, 1),
    )


def quantile_record(setup: Setup, outputs: Outputs, name: str, measured: Estimate | None) -> Quantile:
    probability = parts_of(setup, name)[1]
    if measured is None or probability is None:
        return Quantile(None, None, None, None)
    return Quantile(
        measured.estimate,
        measured.interval(setup.blueprint.settings.level),
        measured.variance,
        quantiles.sectioning_variance(replications(setup, outputs, name), probability),
    )


def difference(
    setup: Setup, outputs: Outputs, present: Estimate | None, scenario: Estimate | None
) -> Difference:
    """`outputs` are the present's. The scenario's instances are functions of its, so its features serve."""
    settings = setup.blueprint.settings
    before, after = (each.estimate if each else None for each in (present, scenario))
    own = scenario.interval(settings.level) if scenario else None
    if not (present and scenario) or np.isnan(paired := scenario.linear - present.linear).all():
        return Difference(None, None, before, after, own)
    expected = ExpectedValue.of(setup, outputs, paired, None)
    lower, upper = _difference_interval(expected, settings.level)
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
