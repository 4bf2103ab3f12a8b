"""One epoch's experiment, with all that it takes to run it again under other conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from twin.blueprint import Blueprint
from twin.compute import Workers
from twin.models.base import Experiment
from twin.pipeline.experiment import Outputs, simulate
from twin.rows import Rows
from twin.submodels.base import Fitted, Instances
from twin.submodels.parametric import Parametric


@dataclass(frozen=True)
class Setup:
    """`state` is as it was written, and `recent` holds each submodel's live observations.

    Every variant keeps the experiment's design and key, so that its runs pair up with the present's.
    """

    blueprint: Blueprint
    experiment: Experiment
    state: Mapping[str, Any]
    fits: Mapping[str, Fitted]
    recent: Mapping[str, Rows]
    workers: Workers

    def run(self) -> Outputs:
        return simulate(self.blueprint, self.experiment, self.workers)

    def parametric(self, name: str) -> Parametric | None:
        return self.fits[name].parametric(self.experiment.start, self.experiment.horizon, self.recent[name])

    def varied(self, **fields: Any) -> Self:
        """With other fields of the experiment."""
        return replace(self, experiment=replace(self.experiment, **fields))

    def with_instances(self, instances: Mapping[str, Instances]) -> Self:
        return self.varied(instances={**self.experiment.instances, **instances})
