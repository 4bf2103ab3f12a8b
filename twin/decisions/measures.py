"""A KPI's mean or quantile in one experiment, in one form, and the difference between two paired runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from twin.analysis import spread
from twin.analysis.intervals import configuration_means
from twin.arrays import Floats
from twin.decisions import quantiles
from twin.decisions.changes import split_quantile
from twin.decisions.records import Difference, Interval, Quantile
from twin.decisions.setup import Setup
from twin.pipeline.experiment import Outputs
from twin.streams import generator

_ERRORS_TO_COUNT = 2.5


@dataclass(frozen=True)
class Measure:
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


def measure(setup: Setup, outputs: Outputs, name: str) -> Measure | None:
    """None where the KPI was defined too seldom."""
    kpi, probability = parts_of(setup, name)
    values, size = replications(setup, outputs, name), setup.blueprint.settings.design.instances
    if probability is not None:
        return _quantile(setup, outputs, values, probability)
    if np.isnan(values).all():
        return None
    separated, possible = (
        spread.separate(values, outputs.design, outputs.features),
        setup.blueprint.model.kpi_range(kpi),
    )

    def interval(level: float) -> Interval:
        lower, upper = np.clip(
            spread.confidence_interval(separated, size, level), possible.lower, possible.upper
        )
        return float(lower), float(upper)

    return Measure(separated.mean, interval, _linearised(values), input_variance(separated))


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


def _quantile(setup: Setup, outputs: Outputs, values: Floats, probability: float) -> Measure | None:
    settings = setup.blueprint.settings
    if (~np.isnan(values)).sum() < quantiles.least_replications(probability):
        return None
    fit = quantiles.fit_quantile(
        values, probability, outputs.design, outputs.features, generator(outputs.key, "ties")
    )

    def interval(level: float) -> Interval:
        lower, upper = spread.confidence_interval(fit.spread, settings.design.instances, level)
        return fit.value(lower), fit.value(upper)

    low, high = spread.confidence_interval(fit.spread, settings.design.instances, settings.level)
    estimate, lower, upper = fit.value(fit.spread.mean), fit.value(low), fit.value(high)
    slope = (upper - lower) / (high - low) if high > low else 0.0
    between = np.unique(fit.ordered[(fit.ordered >= lower) & (fit.ordered <= upper)])
    return Measure(
        estimate,
        interval,
        estimate + slope * (_linearised(fit.pseudo_values) - fit.spread.mean),
        slope**2 * input_variance(fit.spread),
        (upper - lower) / max(len(between) - 1, 1),
    )


def quantile_record(setup: Setup, outputs: Outputs, name: str, measured: Measure | None) -> Quantile:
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
    setup: Setup, outputs: Outputs, present: Measure | None, scenario: Measure | None
) -> Difference:
    """`outputs` are the present's. The scenario's instances are functions of its, so its features serve."""
    settings = setup.blueprint.settings
    before, after = (each.estimate if each else None for each in (present, scenario))
    own = scenario.interval(settings.level) if scenario else None
    if not (present and scenario) or np.isnan(paired := scenario.linear - present.linear).all():
        return Difference(None, None, before, after, own)
    separated = spread.separate(paired, outputs.design, outputs.features)
    lower, upper = _of_a_difference(separated, settings.design.instances, settings.level)
    rounding = (present.step + scenario.step) / 2 if np.nan_to_num(paired).any() else 0.0
    return Difference(separated.mean, (lower - rounding, upper + rounding), before, after, own)


def _of_a_difference(separated: spread.Spread, instances: int, level: float) -> Interval:
    """One more agent helps most at a middling load. Near such a peak every instance errs the same way, and
    percentiles miss the truth. So the short side reaches as far as a symmetric interval's, but no further
    than any configuration does.
    """
    lower, upper = spread.confidence_interval(separated, instances, level)
    least, most = spread.confidence_interval(replace(separated, shape=separated.shape * 0), instances, level)
    noise = special.ndtri((1 + level) / 2) * separated.variance_of_mean**0.5
    least = max(least, separated.mean + separated.shape.min() - noise)
    most = min(most, separated.mean + separated.shape.max() + noise)
    return float(min(lower, least)), float(max(upper, most))
