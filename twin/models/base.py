"""What the pipeline asks of every simulation model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from twin.arrays import Floats, Ints
from twin.submodels.base import Instances


@dataclass(frozen=True)
class KpiRange:
    """The values that a KPI can take."""

    lower: float = -math.inf
    upper: float = math.inf


@dataclass(frozen=True)
class Experiment:
    """Everything that one epoch's replications depend on.

    `design` has shape (configurations, submodels): which instance of each submodel a configuration uses,
    with the columns in the order of `instances`. Replication j of configuration c draws from the random
    stream keyed by (`key`, c, j) and from nothing else.
    """

    state: Any
    start: float
    horizon: float
    kpis: Sequence[str]
    instances: Mapping[str, Instances]
    design: Ints
    replications: int
    key: int


class Simulation(Protocol):
    def __call__(self, first: int, last: int) -> Floats:
        """Run configurations `first` to `last - 1`; several threads may call it at once.

        Returns shape (last - first, replications, KPIs), with NaN where a KPI is undefined.
        """


class Model(Protocol):
    def needs(self) -> Sequence[tuple[str, str, str]]:
        """(place under `system` in the settings, submodel's name, role) for every use of a submodel."""

    def kpi_range(self, kpi: str) -> KpiRange:
        """Raises InputError for a KPI that the model does not have."""

    def read_state(self, state: Mapping[str, Any]) -> Any:
        """Check the `state` of a snapshot, as decoded JSON. Raises InputError."""

    def example_state(self) -> Mapping[str, Any]:
        """A plausible `state`, for `twin check`."""

    def prepare(self, experiment: Experiment) -> Simulation: ...
