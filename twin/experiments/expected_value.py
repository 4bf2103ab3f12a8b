"""Estimate a KPI's expected value from an experiment, with its confidence interval."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.analysis.metamodel.bootstrap import AssistedBootstrap, propagate
from twin.analysis.metamodel.design import factors
from twin.analysis.spread import Spread, confidence_interval, separate
from twin.core.arrays import Floats
from twin.core.results import Interval
from twin.experiments.setup import Outputs, Setup
from twin.models.base import KpiRange
from twin.numerics.streams import generator
from twin.submodels.resampled import Resampled


@dataclass(frozen=True)
class ExpectedValue:
    """An estimate of the replications' mean. `assisted` is the metamodel's, where the twin has one."""

    spread: Spread
    assisted: AssistedBootstrap | None
    instances: int
    possible: KpiRange

    @classmethod
    def of(cls, setup: Setup, outputs: Outputs, values: Floats, kpi: str | None) -> Self:
        """Analyse `values`, of shape (configurations, replications). With `kpi`, keep to that one's range."""
        return cls(
            separate(values, outputs.design, outputs.features),
            _through_metamodel(setup, outputs, values) if setup.settings.metamodel else None,
            setup.settings.design.instances,
            setup.blueprint.model.kpi_range(kpi) if kpi else KpiRange(),
        )

    def interval(self, level: float) -> Interval:
        if self.assisted:
            lower, upper = self.assisted.confidence_interval(level)
        else:
            lower, upper = confidence_interval(self.spread, self.instances, level)
        return max(lower, self.possible.lower), min(upper, self.possible.upper)


def _through_metamodel(setup: Setup, outputs: Outputs, values: Floats) -> AssistedBootstrap | None:
    settings, submodels = setup.settings, dict(sorted(setup.settings.submodels.items()))
    space = factors(outputs.features, [settings.tie_label(name) for name in submodels])
    # Draws from a posterior, those of arrivals included, allow for a small sample by themselves.
    sizes = [
        getattr(setup.fits.get(name) or setup.instances[name], "observations", math.inf)
        if isinstance(each, Resampled) and not each.bayesian
        else math.inf
        for name, each in submodels.items()
    ]
    rng = generator(outputs.key, "metamodel")
    return propagate(values, outputs.design, space, np.array(sizes, float), rng)
