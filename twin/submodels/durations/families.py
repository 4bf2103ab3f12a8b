"""The families of durations: from weighted samples to parameters, and from those to tables.

A parameter has one value for each instance, and tables have shape (instances, nodes).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from twin.core.arrays import Floats
from twin.submodels.durations.likelihood import maximise
from twin.submodels.durations.sample import Sample
from twin.submodels.durations.table import CELLS, HAZARDS

Parameters = tuple[Floats, ...]
SCORES = -special.ndtri_exp(-HAZARDS)
_GAMMA_NODES = np.concatenate([np.arange(32), np.arange(32, 128, 4), np.arange(128, CELLS + 1, 16)])


@dataclass(frozen=True)
class FamilyFit:
    """A family fitted to each resample.

    `parameters` are given where all instances are of one parametric family. `reason` is why `auto` chose it.
    """

    family: str
    tables: Floats
    parameters: dict[str, Floats] = field(default_factory=dict)
    reason: str = ""


@dataclass(frozen=True)
class ParametricFamily:
    """A family of distributions, with its estimator and its quantile tables.

    `estimate` returns the `parameters` in order, and `tables` takes them. All but `locations` are positive.
    """

    name: str
    parameters: tuple[str, ...]
    estimate: Callable[[Sample, Floats], Parameters]
    tables: Callable[..., Floats]
    locations: tuple[str, ...] = ()

    @property
    def lower(self) -> Floats:
        return np.array([-np.inf if name in self.locations else 0.0 for name in self.parameters])

    def at(self, parameters: Parameters) -> FamilyFit:
        return FamilyFit(
            self.name, self.tables(*parameters), dict(zip(self.parameters, parameters, strict=True))
        )


def _exponential(sample: Sample, weights: Floats) -> Parameters:
    return (sample.time_an_event(weights),)


def _exponential_tables(means: Floats) -> Floats:
    return np.outer(means, HAZARDS)


def _average(weights: Floats, values: Floats) -> Floats:
    return (weights * values).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-9)


def _gamma_tables(shapes: Floats, scales: Floats) -> Floats:
    # Inverting the gamma function at every node would be most of a fit's time; the curve is smooth.
    exact = special.gammainccinv(shapes[:, None], np.exp(-HAZARDS[_GAMMA_NODES]))
    return PchipInterpolator(_GAMMA_NODES, exact, axis=1)(np.arange(CELLS + 1)) * scales[:, None]


def _gamma(sample: Sample, weights: Floats) -> Parameters:
    values, ended = sample.positive_values, sample.ended
    events = weights * ended
    count, total, logs = sample.events(weights), events @ values, events @ np.log(values)
    if not sample.censored:
        gap = np.maximum(np.log(np.maximum(total, values[0]) / count) - logs / count, 1e-9)
        shapes = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        for _ in range(4):
            slope = 1 / shapes - special.polygamma(1, shapes)
            shapes -= np.where(shapes < 1e4, (np.log(shapes) - special.digamma(shapes) - gap) / slope, 0)
        return shapes, sample.time_an_event(weights) / shapes

    def log_likelihood(at: Floats) -> Floats:
        shape, rate = np.exp(at[:, 0]), np.exp(at[:, 0] - at[:, 1])
        lasted = special.gammaincc(shape[:, None], rate[:, None] * sample.values[~ended])
        density = count * (shape * np.log(rate) - special.gammaln(shape)) + (shape - 1) * logs - rate * total
        return np.where(
            shape < 1e6, density + (weights[:, ~ended] * np.log(lasted + 1e-300)).sum(axis=1), -np.inf
        )

    start = np.column_stack([np.zeros(len(weights)), np.log(sample.time_an_event(weights) + 1e-12)])
    shapes, means = np.exp(maximise(log_likelihood, start)).T
    return shapes, means / shapes


def _normal_of(values: Floats, sample: Sample, weights: Floats) -> Parameters:
    ended = sample.ended
    lasted = ~ended & (sample.values > 0)
    informative = weights * (ended | lasted)
    means = _average(informative, values)
    spreads = np.sqrt(_average(informative, (values - means[:, None]) ** 2))
    if sample.censored:
        standard = (values - means[:, None]) / np.maximum(spreads, 1e-12)[:, None]

        def log_likelihood(at: Floats) -> Floats:
            scores = (standard - at[:, :1]) * np.exp(-at[:, 1:])
            density = -(weights[:, ended] * (scores[:, ended] ** 2 / 2 + at[:, 1:])).sum(axis=1)
            return density + (weights[:, lasted] * special.log_ndtr(-scores[:, lasted])).sum(axis=1)

        shift, log_stretch = maximise(log_likelihood, np.zeros((len(weights), 2))).T
        means, spreads = means + shift * spreads, spreads * np.exp(log_stretch)
    return means, spreads


def _normal(sample: Sample, weights: Floats) -> Parameters:
    return _normal_of(sample.values, sample, weights)


def _normal_tables(means: Floats, spreads: Floats) -> Floats:
    return means[:, None] + np.outer(spreads, SCORES)


def _lognormal(sample: Sample, weights: Floats) -> Parameters:
    return _normal_of(np.log(sample.positive_values), sample, weights)


def _lognormal_tables(means: Floats, spreads: Floats) -> Floats:
    return np.exp(np.minimum(_normal_tables(means, spreads), 100))


def _weibull(sample: Sample, weights: Floats) -> Parameters:
    """Fit the shape by bisection of the score. For a given shape the scale has a closed form."""
    weights = weights * (sample.ended | (sample.values > 0))
    logs = np.log(sample.positive_values)
    longest = np.where(weights > 0, logs, logs[0]).max(axis=1, keepdims=True)
    below = np.minimum(logs - longest, 0)
    typical = _average(weights * sample.ended, below)
    low, high = np.full(len(weights), np.log(0.05)), np.full(len(weights), np.log(1e4))
    for _ in range(22):
        middle = (low + high) / 2
        shapes = np.exp(middle)
        powers = weights * np.exp(shapes[:, None] * below)
        too_low = 1 / shapes + typical > _average(powers, below)
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return shapes, np.exp(longest[:, 0]) * (powers.sum(axis=1) / sample.events(weights)) ** (1 / shapes)


def _weibull_tables(shapes: Floats, scales: Floats) -> Floats:
    return scales[:, None] * HAZARDS ** (1 / shapes[:, None])


def _uniform(sample: Sample, weights: Floats) -> Parameters:
    """Fit a straight line to the empirical quantiles, since a sample's extremes cannot be bootstrapped."""
    after = sample.kaplan_meier(weights)
    mass = -np.diff(after, prepend=1.0)
    levels = 1 - after - mass / 2
    centre = _average(mass, levels)[:, None]
    variance = _average(mass, (levels - centre) ** 2) + 1e-12
    widths = _average(mass, (levels - centre) * sample.values) / variance
    lows = _average(mass, sample.values) - np.maximum(widths, 0) * centre[:, 0]
    return lows, lows + np.maximum(widths, 0)


def _uniform_tables(lows: Floats, highs: Floats) -> Floats:
    return lows[:, None] - np.outer(highs - lows, np.expm1(-HAZARDS))


def _empirical_tables(sample: Sample, weights: Floats) -> Floats:
    """Tabulate Kaplan-Meier estimates. Beyond the last observation, the sample's average hazard goes on."""
    tables = []
    values = np.maximum.accumulate(sample.values)
    survivals, means = sample.kaplan_meier(weights), sample.time_an_event(weights)
    for after, weight, mean in zip(survivals, weights, means, strict=True):
        reached = -np.log(np.maximum(after, 1e-300))
        cells = np.searchsorted(reached, HAZARDS)
        beyond = values[weight > 0][-1] + (HAZARDS - reached[-1]) * mean
        tables.append(np.where(cells < len(values), values[np.minimum(cells, len(values) - 1)], beyond))
    return np.array(tables)


PARAMETRIC = {
    family.name: family
    for family in (
        ParametricFamily("exponential", ("mean",), _exponential, _exponential_tables),
        ParametricFamily("gamma", ("shape", "scale"), _gamma, _gamma_tables),
        ParametricFamily(
            "lognormal", ("log_mean", "log_deviation"), _lognormal, _lognormal_tables, ("log_mean",)
        ),
        ParametricFamily("weibull", ("shape", "scale"), _weibull, _weibull_tables),
        ParametricFamily("normal", ("mean", "deviation"), _normal, _normal_tables, ("mean",)),
        ParametricFamily("uniform", ("low", "high"), _uniform, _uniform_tables, ("low", "high")),
    )
}
EMPIRICAL, AUTO = "empirical", "auto"
FAMILIES = (*PARAMETRIC, EMPIRICAL, AUTO)


def fit_family(name: str, sample: Sample, weights: Floats) -> FamilyFit:
    if name == EMPIRICAL:
        return FamilyFit(name, _empirical_tables(sample, weights))
    return PARAMETRIC[name].at(PARAMETRIC[name].estimate(sample, weights))
