"""Build and run an experiment. The daemon, the commands, the studies and the library all do it here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from twin.analysis.design import latin_hypercubes
from twin.analysis.metamodel.design import factors, space_filling
from twin.core.arrays import Floats, Ints
from twin.core.errors import InputError
from twin.core.results import DesignUsed, KpiResult
from twin.core.rows import Rows
from twin.core.snapshot import Snapshot
from twin.experiments.sizing import configured_size
from twin.experiments.workers import Workers
from twin.models.base import Experiment
from twin.models.blueprint import Blueprint
from twin.numerics.streams import generator, key_of
from twin.settings.twins import TwinSettings
from twin.submodels.base import Fitted, Instances, Training
from twin.submodels.parametric import Parametric


@dataclass(frozen=True)
class Outputs:
    """An experiment's KPIs, in the shape that a `Simulation` gives, with the design that gave them."""

    values: Floats
    design: Ints
    features: list[Floats]  # of the instances, for each column of the design
    key: int


@dataclass(frozen=True)
class WeightedSum:
    """A KPI's observed values `since` some time, each times its weight, and the sum of the weights."""

    total: float = 0.0
    weight: float = 0.0
    since: float | None = None

    @property
    def mean(self) -> float | None:
        return self.total / self.weight if self.weight else None


@dataclass(frozen=True)
class Setup:
    """A twin at one snapshot: all that its experiment is built from.

    By submodel, `rows` are what it can be fitted on and `recent` its live observations. `published` is what
    the twin has forecast from this snapshot, if anything, which shows how it recalibrates. `today` is what
    has been observed of each KPI in the local day so far.
    """

    blueprint: Blueprint
    workers: Workers
    snapshot: Snapshot
    fits: Mapping[str, Fitted] = field(default_factory=dict)
    rows: Mapping[str, Rows] = field(default_factory=dict)
    recent: Mapping[str, Rows] = field(default_factory=dict)
    published: Mapping[str, KpiResult] = field(default_factory=dict)
    today: Mapping[str, WeightedSum] = field(default_factory=dict)
    # Each of these takes the place of what the fits and the settings would give.
    instances: Mapping[str, Instances] = field(default_factory=dict)
    size: DesignUsed | None = None
    design: Ints | None = None
    key: int | None = None
    epochs: int | None = None  # so many in one run, each measured by itself

    @property
    def settings(self) -> TwinSettings:
        return self.blueprint.settings

    @property
    def horizon(self) -> float:
        """How many seconds a replication runs: one epoch, or all of its `epochs`."""
        return self.settings.epoch * (self.epochs or 1)

    @cached_property
    def experiment(self) -> Experiment:
        """The experiment to run. Raises InputError if a submodel has too few observations."""
        self.require_fits()
        settings, time, size = self.settings, self.snapshot.time, self.size or configured_size(self.settings)
        # In order of name, so that the order of the settings decides nothing.
        instances = {
            name: self.instances.get(name) or self._fitted_instances(name)
            for name in sorted(settings.submodels)
        }
        key = key_of(settings.seed, self.blueprint.name, float(time)) if self.key is None else self.key
        ties, rng = [settings.tie_label(name) for name in instances], generator(key, "design")
        if self.design is not None:
            design = self.design
        elif size.stacks is None:
            space = factors([each.features for each in instances.values()], ties)
            design = space_filling(space, size.configurations, rng)
        else:
            design = latin_hypercubes(size.instances, size.stacks, ties, rng)
        run = self.snapshot.state, time, self.horizon, settings.kpis
        return Experiment(*run, instances, design, size.replications, key, self.epochs)

    def _fitted_instances(self, name: str) -> Instances:
        fitted, time, recent = self.fits[name], self.snapshot.time, self._recent(name)
        if self.epochs:
            return fitted.for_epochs(time, self.horizon / self.epochs, self.epochs, recent)
        return fitted.for_epoch(time, self.horizon, recent)

    def run(self) -> Outputs:
        experiment = self.experiment
        values = self.workers.simulate(self.blueprint.model, experiment)
        features = [each.features for each in experiment.instances.values()]
        return Outputs(values, experiment.design, features, experiment.key)

    def lacks(self) -> dict[str, str]:
        """Say what is missing, for each submodel that cannot be simulated yet."""
        return {
            name: submodel.lacks(self.rows.get(name, Rows.empty(submodel.columns))) or "could not be fitted"
            for name, submodel in self.settings.submodels.items()
            if name not in self.fits and name not in self.instances
        }

    def require_fits(self, mend: str = "give it more data") -> Self:
        if lacks := self.lacks():
            raise InputError("; ".join([*(f"submodels.{name} {lack}" for name, lack in lacks.items()), mend]))
        return self

    def _recent(self, name: str) -> Rows:
        return self.recent.get(name, Rows.empty(self.settings.submodels[name].columns))

    def parametric(self, name: str) -> Parametric | None:
        return self.fits[name].parametric(self.snapshot.time, self.horizon, self._recent(name))

    def fitted_to(self, rows: Mapping[str, Rows], recent: Mapping[str, Rows] | None = None) -> Self:
        """Return a copy with a first fit of each submodel that has enough of these rows."""
        submodels = self.settings.submodels
        rows = {name: each.last(submodels[name].window) for name, each in rows.items()}
        enough = [name for name, each in rows.items() if not submodels[name].lacks(each)]
        fits = {name: first_fit(self.blueprint, name, rows[name]) for name in enough}
        return replace(self, fits=fits, rows=rows, recent=recent or {})

    def with_settings(self, **settings: object) -> Self:
        return replace(self, blueprint=self.blueprint.with_settings(**settings))

    def paired(self, instances: Mapping[str, Instances] | None = None, **changes: Any) -> Self:
        """Return a variant with this design and these instances, so that its runs pair up with this one's."""
        kept = {**self.experiment.instances, **(instances or {})}
        return replace(replace(self, instances=kept, design=self.experiment.design), **changes)


def first_fit(blueprint: Blueprint, name: str, rows: Rows) -> Fitted:
    """Fit a submodel as a new twin would, if its data file held these rows."""
    submodel = blueprint.settings.submodels[name]
    rows = rows.last(submodel.window)
    if lack := submodel.lacks(rows):
        raise InputError(f"submodels.{name} {lack}; give it more data")
    numbers = -1 - np.arange(len(rows))
    return fit_submodel(blueprint, name, rows, Rows.empty(submodel.columns), numbers, (0, "final"))


def fit_submodel(
    blueprint: Blueprint, name: str, rows: Rows, earlier: Rows, numbers: Ints, stream: tuple[int, str]
) -> Fitted:
    """Fit a submodel. `stream` keys the random numbers: the last version's number, and the fit's purpose."""
    settings = blueprint.settings
    instances, rng = settings.design.instances, generator(settings.seed, blueprint.name, name, *stream)
    training = Training(rows, earlier, instances, rng, settings.zone, row_numbers=numbers, seed=settings.seed)
    return settings.submodels[name].fit(training)
