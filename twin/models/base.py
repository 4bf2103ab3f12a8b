"""What the pipeline asks of every simulation model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol, runtime_checkable

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.errors import InputError, suggest
from twin.submodels.base import Instances, Submodel

_MOST_TALLIES = 1 << 20
# The last axis of the outputs of a run of several epochs.
VALUE, WEIGHT = range(2)


@dataclass(frozen=True)
class KpiRange:
    """The values that a KPI can take."""

    lower: float = -math.inf
    upper: float = math.inf


def built_in_range(kpi: str, known: Sequence[str], model: str) -> KpiRange:
    """Return the range of a built-in model's KPI: never negative, and at most 1 if it is a ratio."""
    if kpi not in known:
        raise InputError(f"{model} has no KPI {kpi!r}; {suggest(kpi, known)}")
    return KpiRange(0.0, 1.0) if kpi.endswith("_ratio") else KpiRange(0.0)


@dataclass(frozen=True)
class Experiment:
    """Everything that an experiment's replications depend on.

    `design` has shape (configurations, submodels): which instance of each submodel a configuration uses,
    with the columns in the order of `instances`. Replication j of configuration c draws from the random
    stream keyed by (`key`, c, j) and from nothing else. With `epochs`, the `horizon` is cut into so many
    equal ones, and each is measured by itself.
    """

    state: Any
    start: float
    horizon: float
    kpis: Sequence[str]
    instances: Mapping[str, Instances]
    design: Ints
    replications: int
    key: int
    epochs: int | None = None

    @property
    def edges(self) -> Floats:
        """Where the epochs begin and end, in seconds from the snapshot."""
        return self.horizon / (self.epochs or 1) * np.arange((self.epochs or 1) + 1.0)

    def outputs(self, tallies: Floats, measure: Callable[[str, Floats, float], tuple[Floats, Any]]) -> Floats:
        """Turn a kernel's running `tallies`, whose third axis is the epoch, into a `Simulation`'s result.

        `measure` gives a KPI and its weight from its name, the tallies of epochs and their length.
        """
        if self.epochs is None:
            return np.stack([measure(kpi, tallies[:, :, 0], self.horizon)[VALUE] for kpi in self.kpis], -1)
        # Rounding keeps the difference of two equal sums at zero.
        own = np.maximum(np.diff(tallies, axis=2, prepend=0.0).round(6), 0.0)
        outputs = np.empty((*own.shape[:3], len(self.kpis), 2))
        for index, kpi in enumerate(self.kpis):
            outputs[..., index, VALUE], outputs[..., index, WEIGHT] = measure(kpi, own, float(self.edges[1]))
        return outputs


class Simulation(Protocol):
    def __call__(self, first: int, last: int) -> Floats:
        """Run configurations `first` to `last - 1`; several threads may call it at once.

        Returns shape (last - first, replications, KPIs), with NaN where a KPI is undefined. With `epochs`
        the shape is (last - first, replications, epochs, KPIs, 2): each VALUE has its WEIGHT in a longer
        span's average, such as the number of calls.
        """


@runtime_checkable
class SelfSpreading(Protocol):
    """A simulation with workers of its own. It may hang, so it never gets the threads that twins share."""

    def spread(self, configurations: int, cores: int) -> Floats:
        """Run all configurations, on at most so many cores."""


def spans(configurations: int, most: int) -> list[tuple[int, int]]:
    """Split the configurations into at most `most` nearly equal parts, each as (first, last)."""
    parts = min(configurations, most)
    return list(pairwise(configurations * part // parts for part in range(parts + 1)))


def in_blocks(run: Callable[[int, int], Floats], first: int, last: int, tallies_each: int) -> Floats:
    """Run configurations a block at a time, since tallies are large beside the KPIs made of them."""
    stride = max(_MOST_TALLIES // tallies_each, 1)
    return np.concatenate([run(each, min(each + stride, last)) for each in range(first, last, stride)])


class Simulator(Protocol):
    def needs(self) -> Sequence[tuple[str, str, str]]:
        """List every use of a submodel as (place under `system` in the settings, submodel's name, role)."""

    def mistakes(self, submodels: Mapping[str, Submodel]) -> Iterator[str]:
        """Yield what else keeps it from using these submodels, as "place: problem", once `needs` are met."""

    def kpi_range(self, kpi: str) -> KpiRange:
        """Return the values that a KPI can take. Raises InputError if the model has no such KPI."""

    def read_state(self, state: Mapping[str, Any]) -> Any:
        """Check the `state` of a snapshot, as decoded JSON. Raises InputError."""

    def example_state(self) -> Mapping[str, Any]:
        """Return a plausible `state`, for `twin check`."""

    def prepare(self, experiment: Experiment) -> Simulation: ...
