"""Run one hot-started experiment through several epochs."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.results import DesignUsed
from twin.experiments.expected_value import ExpectedValue
from twin.experiments.setup import Outputs, Setup, WeightedSum
from twin.models.base import VALUE, WEIGHT
from twin.numerics.streams import key_of
from twin.submodels.arrivals.rates import Rates
from twin.submodels.base import Instances
from twin.submodels.periods import ByTime

# A KPI that fewer replications define is taken to have no value: the system is closed, but for a stray call.
_SELDOM = 0.1
# A replication with fewer arrivals, or none as in a closed loop, is taken to cost as much as this many.
_LEAST_ARRIVALS = 500


def looking_ahead(setup: Setup, epochs: int | None = None, replications: int | None = None) -> Setup:
    """Return the setup of an outlook from the same snapshot and fits, by default as the settings have it."""
    settings, time = setup.settings, setup.snapshot.time
    instances = settings.design.instances
    return replace(
        setup.with_settings(metamodel=None),
        epochs=epochs or settings.epochs_ahead(time),
        size=DesignUsed(instances, 1, instances, replications or settings.outlook.replications),
        key=key_of(settings.seed, setup.blueprint.name, float(time), "outlook"),
        instances={},
        design=None,
    )


def _expected_arrivals(setup: Setup, begin: float, end: float) -> float | None:
    """Add up the arrival processes over a part of the run. None if there are none."""
    rates = [
        each.between(begin, end) for each in setup.experiment.instances.values() if isinstance(each, Rates)
    ]
    means = [float(each.rates.mean(axis=0) @ np.diff(each.ends, prepend=0.0)) for each in rates]
    return sum(means) if means else None


def sized_for(setup: Setup, arrivals: float) -> Setup:
    """Give an outlook more replications, up to the twin's design, for about so many arrivals in all."""
    design, each_run = setup.settings.design, _expected_arrivals(setup, 0.0, setup.horizon) or 0.0
    affordable = int(arrivals / max(each_run, _LEAST_ARRIVALS) / design.instances)
    wanted = max(min(affordable, design.stacks * design.replications), setup.settings.outlook.replications)
    return looking_ahead(setup, setup.epochs, wanted)


def weighted_average(values: Floats, weights: Floats, earlier: WeightedSum) -> Floats:
    """Average each row, together with what came `earlier`. NaN where nothing has any weight."""
    total = (np.nan_to_num(values) * weights).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return (earlier.total + total) / (earlier.weight + weights.sum(axis=1))


@dataclass(frozen=True)
class Paths:
    """The replications of an outlook: each is one way in which the coming epochs may go."""

    setup: Setup
    outputs: Outputs

    @classmethod
    def run(cls, setup: Setup) -> Self:
        return cls(setup, setup.run())

    @cached_property
    def starts(self) -> Floats:
        return self.setup.snapshot.time + self.setup.experiment.edges[:-1]

    @cached_property
    def excluded(self) -> Flags:
        return np.array([self.setup.settings.excludes(start) for start in self.starts.tolist()])

    def values(self, kpi: str) -> Floats:
        """Return a KPI by replication and epoch, with NaN where it is undefined."""
        return self._of(kpi, VALUE).reshape(-1, len(self.starts))

    def weights(self, kpi: str) -> Floats:
        """Return each value's weight in a longer span's average. An excluded epoch has none."""
        counts = ~np.isnan(self.values(kpi)) & ~self.excluded
        return self._of(kpi, WEIGHT).reshape(counts.shape) * counts

    def is_open(self, kpi: str) -> Flags:
        """Tell for each epoch whether there is anything to forecast.

        Once arrivals have stopped, the few who are left over at closing time make no forecast.
        """
        defined = (~np.isnan(self.values(kpi))).mean(axis=0)
        return (defined >= np.where(self._is_quiet, 1 - _SELDOM, _SELDOM)) & ~self.excluded

    @cached_property
    def _is_quiet(self) -> Flags:
        edges = self.setup.experiment.edges.tolist()
        arrivals = [_expected_arrivals(self.setup, *span) for span in pairwise(edges)]
        return np.array([each is not None and each < _SELDOM for each in arrivals])

    def average(self, kpi: str, epochs: slice, earlier: WeightedSum) -> Floats:
        """Average a KPI over some epochs and over what came `earlier`, in each replication."""
        return weighted_average(self.values(kpi)[:, epochs], self.weights(kpi)[:, epochs], earlier)

    def by_configuration(self, kpi: str, epoch: int) -> Floats:
        """Return one epoch's values, shape (configurations, replications). The coming epoch is 0."""
        return self._of(kpi, VALUE)[:, :, epoch]

    def expected(self, kpi: str, epoch: int) -> ExpectedValue:
        return ExpectedValue.of(self.setup, self.in_epoch[epoch], self.by_configuration(kpi, epoch), kpi)

    @cached_property
    def in_epoch(self) -> list[Outputs]:
        """Each epoch's outputs as if it were an experiment, with the instances' features at that time."""
        instances, edges = self.setup.experiment.instances.values(), self.setup.experiment.edges
        return [
            replace(
                self.outputs,
                values=self.outputs.values[:, :, epoch, :, VALUE],
                features=[
                    _features_between(each, whole, edges[max(epoch - 1, 0)], *edges[epoch : epoch + 2])
                    for each, whole in zip(instances, self.outputs.features, strict=True)
                ],
            )
            for epoch in range(len(self.starts))
        ]

    def _of(self, kpi: str, part: int) -> Floats:
        return self.outputs.values[:, :, :, self.setup.settings.kpis.index(kpi), part]


def _features_between(instances: Instances, whole: Floats, before: float, begin: float, end: float) -> Floats:
    """Describe instances in one epoch. Arrivals in the one `before` count too, as they leave a queue."""
    if isinstance(instances, Rates):
        spans = [(begin, end), *([(before, begin)] if before < begin else [])]
        return np.column_stack([instances.between(*span).features[:, 0] for span in spans])
    return instances.at((begin + end) / 2).features if isinstance(instances, ByTime) else whole
