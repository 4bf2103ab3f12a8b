"""Design and simulate: the experiment of one epoch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from twin.analysis.design import latin_hypercubes
from twin.arrays import Floats, Ints
from twin.blueprint import Blueprint
from twin.compute import Workers
from twin.metamodel.design import factors, space_filling
from twin.models.base import Experiment
from twin.pipeline.sizing import as_set
from twin.results import DesignUsed
from twin.streams import generator, key_of
from twin.submodels.base import Instances


@dataclass(frozen=True)
class Outputs:
    """`values` is (configurations, replications, KPIs). `features` are those of the design's columns."""

    values: Floats
    design: Ints
    features: list[Floats]
    key: int


def design_experiment(
    blueprint: Blueprint,
    state: Any,
    time: float,
    instances: Mapping[str, Instances],
    size: DesignUsed | None = None,
) -> Experiment:
    """Of the size in the settings, unless another is given."""
    settings = blueprint.settings
    size = size or as_set(settings)
    key = key_of(settings.seed, blueprint.name, float(time))
    ties = [settings.tie_label(name) for name in instances]
    rng = generator(key, "design")
    if size.stacks is None:
        space = factors([each.features for each in instances.values()], ties)
        design = space_filling(space, size.configurations, rng)
    else:
        design = latin_hypercubes(size.instances, size.stacks, ties, rng)
    return Experiment(state, time, settings.epoch, settings.kpis, instances, design, size.replications, key)


def simulate(blueprint: Blueprint, experiment: Experiment, workers: Workers) -> Outputs:
    values = workers.simulate(blueprint.model, experiment)
    return Outputs(
        values, experiment.design, [each.features for each in experiment.instances.values()], experiment.key
    )
