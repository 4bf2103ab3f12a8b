"""The pipeline over a file, with no broker and no store."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from twin.blueprint import Blueprint
from twin.compute import Workers
from twin.pipeline.twin import Twin
from twin.reading.data_files import read_data_file
from twin.results import Event, Result, Step
from twin.snapshot import Snapshot


@dataclass
class Backtest:
    """One twin's run. `outcomes` counts snapshots as the daemon does: accepted, duplicate, late, rejected."""

    blueprint: Blueprint
    twin: Twin
    steps: list[Step] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    _times: set[float] = field(default_factory=set)

    @classmethod
    def start(cls, blueprint: Blueprint, workers: Workers) -> "Backtest":
        return cls(blueprint, Twin(blueprint, {}, workers, partial(read_data_file, blueprint)))

    def take(self, snapshot: Snapshot) -> Result | None:
        if snapshot.time in self._times:
            self.outcomes["duplicate"] += 1
            return None
        self._times.add(snapshot.time)
        step = self.twin.step(snapshot)
        self.outcomes["late" if step.late else "accepted"] += 1
        self.steps.append(step)
        self.events += [*step.events, *self.twin.between_epochs()]
        return step.result
