"""Pass the bootstrap through the metamodel: the intervals, and the split of their variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special
from scipy.optimize import brentq

from twin.analysis.design import latin_hypercubes
from twin.analysis.intervals import Interval, central, configuration_means
from twin.arrays import Floats, Ints
from twin.metamodel.design import Factor, factors, locate
from twin.metamodel.kriging import krige
from twin.metamodel.shapley import shapley_effects
from twin.pipeline.experiment import Outputs
from twin.results import Metamodel
from twin.settings.twins import TwinSettings
from twin.streams import generator
from twin.submodels.resampled import Resampled

_DRAWS = 4096
_FEWEST_POINTS = 5


class Counted(Protocol):
    @property
    def observations(self) -> int: ...


@dataclass(frozen=True)
class Assisted:
    """`variances` are each submodel's Shapley effect, and then the simulation's variance."""

    published: Metamodel
    confidence_interval: Interval
    variances: Floats


def assisted_bootstrap(
    settings: TwinSettings, outputs: Outputs, kpi: str, fits: Mapping[str, Counted]
) -> Assisted | None:
    """None where the KPI is defined at too few points for a surface."""
    submodels = dict(sorted(settings.submodels.items()))
    space = factors(outputs.features, [settings.tie_label(name) for name in submodels])
    # Draws from a posterior, those of arrivals included, allow for a small sample by themselves.
    sizes = [
        fits[name].observations if isinstance(each, Resampled) and not each.bayesian else np.inf
        for name, each in submodels.items()
    ]
    values, rng = outputs.values[:, :, settings.kpis.index(kpi)], generator(outputs.key, "metamodel")
    return propagate(values, outputs.design, space, np.array(sizes, float), settings.level, rng)


def propagate(
    outputs: Floats,
    design: Ints,
    space: Sequence[Factor],
    sizes: Floats,
    level: float,
    rng: np.random.Generator,
) -> Assisted | None:
    """`outputs` is (points, replications). `sizes` are the submodels' numbers of observations."""
    defined = ~np.isnan(configuration_means(outputs))
    if defined.sum() < _FEWEST_POINTS:
        return None
    outputs, design = outputs[defined], design[defined]
    lowest, highest = float(np.nanmin(outputs)), float(np.nanmax(outputs))
    if highest - lowest <= 1e-12 * abs(highest) + 1e-150:
        only = (lowest, highest)
        return Assisted(Metamodel(only, only, 0.0, 0.0), only, np.zeros(len(sizes) + 1))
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
    for factor, effect in zip(
        space, shapley_effects(surface, [each.coordinates for each in space]), strict=True
    ):
        effects[factor.members] = effect / len(factor.members)
    noise = float(np.mean(deviations**2))
    plus = _percentiles(means, deviations, level)
    ends = np.array(plus)
    lower, upper = ends + (ends - np.median(means)) * (_widening(effects, noise, sizes, space, level) - 1)
    return Assisted(
        Metamodel(central(means, level), plus, float(effects.sum()), noise),
        (float(lower), float(upper)),
        np.append(effects, noise),
    )


def _percentiles(means: Floats, deviations: Floats, level: float) -> Interval:
    """Those of a mixture of normals, solved for, so that no draw from it adds to their error."""
    span = float((means - 8 * deviations).min()), float((means + 8 * deviations).max())

    def reaching(share: float) -> float:
        return brentq(
            lambda end: special.ndtr((end - means) / deviations).mean() - share,
            *span,
            xtol=1e-9 * (span[1] - span[0]),
        )

    return reaching((1 - level) / 2), reaching((1 + level) / 2)


def _widening(effects: Floats, noise: float, sizes: Floats, space: Sequence[Factor], level: float) -> float:
    """From a percentile interval to Student's, with Satterthwaite's degrees of freedom.

    A resample of m observations has only (m - 1) / m of the variance, which is itself just an estimate.
    """
    freedom = np.maximum(sizes - 1, 1)
    unbiased = effects * (1 + 1 / freedom)
    total = unbiased.sum() + noise
    doubt = sum((unbiased[each.members].sum() / total) ** 2 / freedom[each.members].min() for each in space)
    tail = (1 + level) / 2
    student = special.stdtrit(1 / max(doubt, 1e-9), tail) / special.ndtri(tail)
    return float(student * np.sqrt(total / (effects.sum() + noise)))
