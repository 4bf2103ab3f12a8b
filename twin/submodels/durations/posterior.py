"""Conjugate posteriors, under the usual uninformative priors."""

import numpy as np

from twin.core.arrays import Floats
from twin.submodels.durations.families import PARAMETRIC, FamilyFit, Parameters
from twin.submodels.durations.sample import Sample
from twin.submodels.resampling import CANDIDATES, poisson_means, stratify


def conjugate(family: str, sample: Sample, size: int, rng: np.random.Generator) -> FamilyFit | None:
    """Draw `size` instances from the posterior, or return None where it has no closed form."""
    if family == "exponential":
        events, exposure = float(sample.events(sample.counts)), sample.counts @ sample.values
        return PARAMETRIC[family].at((exposure / poisson_means(events, 1.0, size, rng),))
    if sample.censored or family not in ("normal", "lognormal", "uniform"):
        return None
    values = np.log(sample.positive_values) if family == "lognormal" else sample.values
    draw = _uniform if family == "uniform" else _normal
    first, second = draw(values[sample.ended], sample.counts[sample.ended], size * CANDIDATES, rng)
    chosen = stratify(first + second if family == "uniform" else first, rng)
    return PARAMETRIC[family].at((first[chosen], second[chosen]))


def _normal(values: Floats, counts: Floats, size: int, rng: np.random.Generator) -> Parameters:
    rows, mean = counts.sum(), np.average(values, weights=counts)
    spreads = np.sqrt(counts @ (values - mean) ** 2 / rng.chisquare(rows - 1, size))
    return rng.normal(mean, spreads / np.sqrt(rows)), spreads


def _uniform(values: Floats, counts: Floats, size: int, rng: np.random.Generator) -> Parameters:
    seen = values.max() - values.min()
    widths = seen / rng.beta(counts.sum() - 1, 2, size)
    lows = values.min() - rng.random(size) * (widths - seen)
    return lows, lows + widths
