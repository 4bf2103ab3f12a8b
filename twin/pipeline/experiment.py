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
    blueprint: Blueprint, state: Any, time: float, instances: Mapping[str, Instances]
) -> Experiment:
    settings = blueprint.settings
    key = key_of(settings.seed, blueprint.name, float(time))
    ties = [("tie", tie) if (tie := settings.submodels[name].tie) else name for name in instances]
    rng = generator(key, "design")
    if settings.metamodel:
        space = factors([each.features for each in instances.values()], ties)
        design = space_filling(space, settings.metamodel.points, rng)
    else:
        design = latin_hypercubes(settings.design.instances, settings.design.stacks, ties, rng)
    return Experiment(
        state, time, settings.epoch, settings.kpis, instances, design, settings.replications, key
    )


def simulate(blueprint: Blueprint, experiment: Experiment, workers: Workers) -> Outputs:
    values = workers.simulate(blueprint.model, experiment)
    return Outputs(
        values, experiment.design, [each.features for each in experiment.instances.values()], experiment.key
    )
