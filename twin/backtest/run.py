"""The pipeline over a file, with no broker and no store."""

import math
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
    _newest: float = -math.inf

    @classmethod
    def start(cls, blueprint: Blueprint, workers: Workers) -> "Backtest":
        return cls(blueprint, Twin(blueprint, {}, workers, partial(read_data_file, blueprint)))

    def leaps_ahead(self, snapshot: Snapshot, now: float, tolerance: float) -> bool:
        """Whether its time is so far in the future that all later ones would be late, as the daemon judges.

        A file that begins in the future is in simulated time, and is taken as it is.
        """
        if not self.steps or self.steps[0].time > now:
            return False
        return snapshot.time > max(now, self._newest) + self.blueprint.settings.epoch + tolerance

    def take(self, snapshot: Snapshot) -> Result | None:
        if snapshot.time in self._times:
            self.outcomes["duplicate"] += 1
            return None
        self._times.add(snapshot.time)
        self._newest = max(self._newest, snapshot.time)
        step = self.twin.step(snapshot)
        self.outcomes["late" if step.late else "accepted"] += 1
        self.steps.append(step)
        self.events += [*step.events, *self.twin.between_epochs()]
        return step.result
