"""Run the pipeline over past snapshots, with no broker and no store."""

import math
import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from twin.backtests.outlook import is_noon, telling_leads, thinned
from twin.core.clock import iso
from twin.core.errors import InputError
from twin.core.results import Event, Result, Step
from twin.core.snapshot import Snapshot
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.roster import check_roster
from twin.ingest.roster_lapses import RosterLapses
from twin.ingest.settings_file import Settings
from twin.ingest.snapshot_files import Line
from twin.models.blueprint import Blueprint
from twin.pipeline.twin import Twin

_PROBLEMS_SHOWN = 20


@dataclass
class Backtest:
    """One twin's run. `outcomes` counts snapshots as the daemon does: accepted, duplicate, late, rejected.

    `steps` keep only the leads that are scored, as a year of whole outlooks would fill the memory. `noons`
    are the last two results of a noon, whole, and `days` has each day's value, by KPI and its end.
    """

    blueprint: Blueprint
    twin: Twin
    steps: list[Step] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    roster_lapses: RosterLapses = field(default_factory=RosterLapses)
    noons: deque[Result] = field(default_factory=lambda: deque(maxlen=2))
    days: dict[tuple[str, float], float] = field(default_factory=dict)
    _times: set[float] = field(default_factory=set)
    _newest: float = -math.inf

    @classmethod
    def start(cls, blueprint: Blueprint, workers: Workers) -> "Backtest":
        check_roster(blueprint)
        return cls(blueprint, Twin(blueprint, {}, workers, partial(read_data_file, blueprint)))

    def leaps_ahead(self, snapshot: Snapshot, now: float, tolerance: float) -> bool:
        """Tell whether a snapshot is so far in the future that all later ones would be late.

        The rule is the daemon's. A file that begins in the future is in simulated time, and is taken as is.
        """
        if not self.steps or self.steps[0].time > now:
            return False
        return snapshot.time > max(now, self._newest) + self.blueprint.settings.epoch + tolerance

    def take(self, snapshot: Snapshot) -> Result | None:
        """Run the pipeline on a snapshot, and return its whole result, if it gives one."""
        if snapshot.time in self._times:
            self.outcomes["duplicate"] += 1
            return None
        self._times.add(snapshot.time)
        self._newest = max(self._newest, snapshot.time)
        step = self.twin.step(snapshot)
        self.outcomes["late" if step.late else "accepted"] += 1
        self.steps.append(self._kept(step))
        self.roster_lapses.add(snapshot.time, snapshot.roster)
        self.events += [*step.events, *self.twin.between_epochs()]
        return step.result

    def _kept(self, step: Step) -> Step:
        settings, result = self.blueprint.settings, step.result
        if not settings.outlook.is_on:
            return step
        self.days |= self.twin.ended_days()
        if result is None:
            return step
        is_open = any(each.median is not None for each in result.kpis.values()) and not result.excluded
        if is_open and is_noon(step.time, settings):
            self.noons.append(result)
        return replace(step, result=thinned(result, telling_leads(settings)))

    def outcomes_by_forecast(self) -> dict[tuple[float, str], float]:
        """Give each scored value, by the time of the forecast that it was scored against and by KPI."""
        made, epoch = [step.time for step in self.steps if step.result], self.blueprint.settings.epoch
        found: dict[tuple[float, str], float] = {}
        for step in self.steps:
            after = bisect_left(made, start := step.time - epoch)
            nearby = made[max(after - 1, 0) : after + 1]
            nearest = min(nearby, key=lambda each: abs(each - start), default=0.0)
            found |= {
                (nearest, kpi): seen.value for kpi, seen in step.observed.items() if seen.mean is not None
            }
        return found


@contextmanager
def backtests_of(settings: Settings, twin: str | None) -> Iterator[dict[str, Backtest]]:
    """Start a backtest of one twin, or of each."""
    compute, backtests = settings.daemon.compute, {}
    with Workers(compute.workers, compute.scheduler) as workers, ExitStack() as stack:
        for name, blueprint in settings.chosen(twin).items():
            stack.callback(blueprint.close)
            backtests[name] = Backtest.start(blueprint, workers)
        yield backtests


def take_lines(
    backtests: Mapping[str, Backtest],
    lines: Iterable[Line],
    settings: Settings,
    source: object,
    warn: Callable[[str], object],
) -> Iterator[tuple[Line, Result | None]]:
    """Give each line to its twin, and yield it with its result. Lines that cannot be used are reported."""
    problems, tolerance = 0, settings.daemon.mqtt.clock_tolerance
    for line in lines:
        problem = line.problem
        if line.snapshot and line.twin:
            if not backtests[line.twin].leaps_ahead(line.snapshot, time.time(), tolerance):
                yield line, backtests[line.twin].take(line.snapshot)
                continue
            problem = f"time: {iso(line.snapshot.time)} is in the future; mend it or remove the line"
        problems += 1
        if line.twin and line.twin in backtests:
            backtests[line.twin].outcomes["rejected"] += 1
        if problems <= _PROBLEMS_SHOWN:
            warn(f"{source}, line {line.number}: {problem}")
    if problems:
        warn(f"{source}: lines set aside: {problems:,}")
    if not any(each.steps for each in backtests.values()):
        raise InputError(f"{source} holds no usable snapshot; `twin import` makes them from a log")
