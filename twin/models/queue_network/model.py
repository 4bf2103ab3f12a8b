"""The queue network as a model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import partial
from typing import Any, Literal

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import InputError, TwinError
from twin.core.snapshot import Snapshot
from twin.models.base import Experiment, KpiRange, Simulation, in_blocks
from twin.models.planned import StaffSteps
from twin.models.queue_network import kernel, kpis, packing
from twin.models.queue_network import layout as at
from twin.models.queue_network.state import State, read_state
from twin.models.queue_network.system import System
from twin.settings.input import InputSettings
from twin.submodels.base import Submodel
from twin.submodels.wiring import wiring_mistakes

# Seconds by which a tally, a difference of large sums, can miss zero.
_ROUNDING = 1e-4


class QueueNetwork:
    counted: Literal["agents", "servers"] = "servers"

    def __init__(self, system: Mapping[str, Any], zone: tzinfo = UTC) -> None:
        self._reading = InputSettings(timezone=str(zone))
        self.system = System.model_validate(system)
        self._names = list(self.system.stations)

    def needs(self) -> Sequence[tuple[str, str, str]]:
        return [
            (f"stations.{name}.{key}", submodel, role)
            for name, station in self.system.stations.items()
            for key, submodel, role in station.submodels()
        ]

    def mistakes(self, submodels: Mapping[str, Submodel]) -> Iterator[str]:
        offered = packing.features(self.system)
        found = (
            f"submodels.{name}.{mistake}"
            for station in self.system.stations.values()
            for _, name, _ in station.submodels()
            for mistake in wiring_mistakes(submodels[name], offered, list(station.next))
        )
        return iter(dict.fromkeys(found))

    def kpi_range(self, kpi: str) -> KpiRange:
        return kpis.kpi_range(kpi, self._names)

    def read_state(self, state: Mapping[str, Any]) -> State:
        return read_state(self.system, state, self._reading)

    def as_scenario(self, state: State, present: State) -> State:
        """Keep the servers that a scenario adds or removes through the roster's changes."""
        stations = dict(state)
        for name in state.keys() & present.keys():
            station, more = state[name], state[name].servers - present[name].servers
            if station.roster == present[name].roster and math.isfinite(more):
                roster = [(time, max(servers + more, 0)) for time, servers in station.roster]
                stations[name] = replace(station, roster=roster)
        return stations

    def planned_staff(self, experiment: Experiment) -> StaffSteps:
        state, start = experiment.state, experiment.start
        changes = {
            name: {0.0: state[name].servers}
            | {time - start: n for time, n in state[name].roster if time >= start}
            for name in self._names
            if state[name].servers < math.inf
        }
        if not changes:
            raise InputError("every station has unlimited servers, so there are none to plan")
        return StaffSteps.of(changes, "roster" if any(each.roster for each in state.values()) else "present")

    def with_staff(self, state: State, start: float, steps: StaffSteps) -> State:
        times = (start + steps.times).tolist()
        return dict(state) | {
            name: replace(state[name], roster=list(zip(times, counts, strict=True)))
            for name, counts in zip(steps.groups, steps.counts.T.tolist(), strict=True)
        }

    def groups_behind(self, kpi: str) -> Sequence[str]:
        name = kpi.rpartition(".")[0]
        limited = [each for each, station in self.system.stations.items() if station.servers < math.inf]
        return [name] if name in limited else limited

    def weight_parts(self, kpi: str, snapshot: Snapshot, epoch: float) -> tuple[float | None, float]:
        return kpis.weight_parts(kpi, snapshot, epoch)

    def example_state(self) -> Mapping[str, Any]:
        if self.system.loop and self.system.loop.parts:
            return {}
        return {
            "in_process": {
                name: 1 if each.servers == math.inf else each.servers
                for name, each in self.system.stations.items()
            }
        }

    def prepare(self, experiment: Experiment) -> Simulation:
        return _Simulation(self.system, experiment)


class _Simulation:
    def __init__(self, system: System, experiment: Experiment) -> None:
        self._experiment, self._names = experiment, list(system.stations)
        self._packed = packing.PackedNetwork(system, experiment)
        self._design = np.ascontiguousarray(experiment.design)
        self._shape = experiment.replications, experiment.epochs or 1, len(self._names), at.TALLIES

    def __call__(self, first: int, last: int) -> Floats:
        return in_blocks(self._run, first, last, math.prod(self._shape))

    def _run(self, first: int, last: int) -> Floats:
        experiment, packed = self._experiment, self._packed
        tallies = np.empty((last - first, *self._shape))
        room, outcome = 256, at.OUT_OF_ROOM
        while outcome == at.OUT_OF_ROOM:
            space, key = packed.workspace(room), experiment.key
            outcome = kernel.simulate(
                space, packed.learned, packed.loose, packed.changes, self._design, key, first, tallies
            )
            # A queue for unlimited servers shows that the workspace had too few of them.
            if outcome == at.FINISHED and (tallies[..., packed.unlimited, at.QUEUED] > _ROUNDING).any():
                outcome = at.OUT_OF_ROOM
            room *= 8
        packed.bank.raise_failure()
        if outcome == at.ENDLESS:
            raise TwinError(
                f"one replication of the network took more than {at.MOST_EVENTS:,} events; "
                "check for durations of zero and for the counts of arrivals, or shorten the epoch"
            )
        for station in packed.unlimited:
            tallies[..., station, at.MACHINE_TIME] = 0.0
        return experiment.outputs(tallies, partial(kpis.measure, stations=self._names))
