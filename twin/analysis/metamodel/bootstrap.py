"""Pass the bootstrap through the metamodel: the intervals, and the split of their variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from scipy.optimize import brentq

from twin.analysis.design import latin_hypercubes
from twin.analysis.intervals import central, configuration_means
from twin.analysis.metamodel.design import Factor, locate
from twin.analysis.metamodel.kriging import krige
from twin.analysis.metamodel.shapley import shapley_effects
from twin.core.arrays import Floats, Ints
from twin.core.results import Interval, Metamodel

_DRAWS = 4096
_FEWEST_POINTS = 5


@dataclass(frozen=True)
class AssistedBootstrap:
    """The bootstrap, passed through a metamodel.

    `means` and `deviations` are the surface's at each draw. `variances` are each submodel's Shapley effect,
    and then the simulation's variance. `widening` gives the factor from a percentile interval to Student's.
    """

    means: Floats
    deviations: Floats
    variances: Floats
    widening: Callable[[float], float]

    def _percentiles(self, level: float) -> Interval:
        if not self.deviations.any():
            return float(self.means[0]), float(self.means[-1])
        return _percentiles(self.means, self.deviations, level)

    def published(self, level: float) -> Metamodel:
        effects, noise = float(self.variances[:-1].sum()), float(self.variances[-1])
        return Metamodel(central(self.means, level), self._percentiles(level), effects, noise)

    def confidence_interval(self, level: float) -> Interval:
        ends = np.array(self._percentiles(level))
        lower, upper = ends + (ends - np.median(self.means)) * (self.widening(level) - 1)
        return float(lower), float(upper)


def propagate(
    outputs: Floats, design: Ints, space: Sequence[Factor], sizes: Floats, rng: np.random.Generator
) -> AssistedBootstrap | None:
    """Fit a surface to the outputs and pass the bootstrap through it; None if too few points are defined.

    `outputs` is (points, replications). `sizes` are the submodels' numbers of observations.
    """
    defined = ~np.isnan(configuration_means(outputs))
    if defined.sum() < _FEWEST_POINTS:
        return None
    outputs, design = outputs[defined], design[defined]
    lowest, highest = float(np.nanmin(outputs)), float(np.nanmax(outputs))
    if highest - lowest <= 1e-12 * abs(highest) + 1e-150:
        ends = np.array([lowest, highest])
        return AssistedBootstrap(ends, np.zeros(2), np.zeros(len(sizes) + 1), lambda _: 1.0)
    # A factor that does not vary gets one constant axis, so that there is a surface even if none does.
    space = [
        each if each.coordinates.size else Factor(each.members, np.zeros((len(each.coordinates), 1)))
        for each in space
    ]
    surface = krige(locate(design, space), outputs)
    instances = len(space[0].coordinates)
    draws = latin_hypercubes(instances, -(-_DRAWS // instances), range(len(sizes)), rng)
    means, deviations = surface.predict(locate(draws, space))
    deviations = np.maximum(deviations, 1e-9 * (highest - lowest))

    effects = np.zeros(len(sizes))
    by_factor = shapley_effects(surface, [each.coordinates for each in space])
    for factor, effect in zip(space, by_factor, strict=True):
        effects[factor.members] = effect / len(factor.members)
    noise = float(np.mean(deviations**2))
    widening = partial(_widening, effects, noise, sizes, space)
    return AssistedBootstrap(means, deviations, np.append(effects, noise), widening)


def _percentiles(means: Floats, deviations: Floats, level: float) -> Interval:
    """Solve for the central interval of a mixture of normals. Drawing from it would add error."""
    span = float((means - 8 * deviations).min()), float((means + 8 * deviations).max())
    within = 1e-9 * (span[1] - span[0])

    def reaching(share: float) -> float:
        return brentq(lambda end: special.ndtr((end - means) / deviations).mean() - share, *span, xtol=within)

    return reaching((1 - level) / 2), reaching((1 + level) / 2)


def _widening(effects: Floats, noise: float, sizes: Floats, space: Sequence[Factor], level: float) -> float:
    """Return the factor from a percentile interval to Student's, with Satterthwaite's degrees of freedom.

    A resample of m observations has only (m - 1) / m of the variance, which is itself just an estimate.
    """
    freedom = np.maximum(sizes - 1, 1)
    unbiased = effects * (1 + 1 / freedom)
    total = unbiased.sum() + noise
    doubt = sum((unbiased[each.members].sum() / total) ** 2 / freedom[each.members].min() for each in space)
    tail = (1 + level) / 2
    student = special.stdtrit(1 / max(doubt, 1e-9), tail) / special.ndtri(tail)
    return float(student * np.sqrt(total / (effects.sum() + noise)))
