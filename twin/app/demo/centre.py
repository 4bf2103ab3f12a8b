"""A contact centre in plain Python that stands in for the real one, and reports snapshots.

It shares no code with the twin's compiled model, so it also serves as the truth in tests and studies.
"""

import heapq
import itertools
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from twin.core.clock import iso

Draw = Callable[[random.Random], float]


@dataclass
class Demand:
    """One class of calls. `rate` gives arrivals a second at a time, and never exceeds `peak`."""

    rate: Callable[[float], float]
    peak: float
    service: Draw
    patience: Draw | None = None
    wrap_up: Draw | None = None


@dataclass
class Team:
    """A group of agents. `skills` gives each class's priority, lowest first. Snapshots count `absent` too."""

    agents: int
    skills: dict[str, int]
    absent: int = 0


@dataclass(eq=False)
class Call:
    kind: str
    arrived: float
    answered: float = 0.0
    team: str = ""
    hung_up: float | None = None


@dataclass
class _EpochLog:
    """What one epoch has seen. `left` holds (class, wait, answered)."""

    start: float
    observations: dict[str, list[Any]] = field(default_factory=dict)
    arrivals: Counter[str] = field(default_factory=Counter)
    left: list[tuple[str, float, bool]] = field(default_factory=list)
    queued: dict[str, float] = field(default_factory=dict)


class DemoCentre:
    """The simulated centre, which runs one epoch at a time.

    Observations are `<class>_calls`, `_handling`, `_patience` and `_wrap_up`; one class needs no prefix.
    """

    def __init__(self, demands: dict[str, Demand], teams: dict[str, Team], start: float, seed: int) -> None:
        self.demands, self.teams, self.now = demands, teams, start
        self.waiting: list[Call] = []
        self.busy: list[Call] = []
        self._rng = random.Random(seed)
        self._events: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._order = itertools.count()
        self._log = _EpochLog(start)
        for kind in demands:
            self._expect_call(kind)

    def _after(self, seconds: float, action: Callable[[Any], None], subject: Any) -> None:
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action, subject))

    def _observe(self, kind: str, what: str, observation: Any) -> None:
        name = what if len(self.demands) == 1 else f"{kind}_{what}"
        self._log.observations.setdefault(name, []).append(observation)

    def _expect_call(self, kind: str) -> None:
        if self.demands[kind].peak > 0:
            self._after(self._rng.expovariate(self.demands[kind].peak), self._arrive, kind)

    def _arrive(self, kind: str) -> None:
        self._expect_call(kind)
        demand = self.demands[kind]
        if self._rng.random() * demand.peak >= demand.rate(self.now):
            return
        self._log.arrivals[kind] += 1
        call = Call(kind, self.now)
        self.enqueue(call, demand.patience(self._rng) if demand.patience else None)
        able = [name for name, team in self.teams.items() if kind in team.skills and self._has_room(name)]
        if able:
            best = min(able, key=lambda name: (self.teams[name].skills[kind], len(self.teams[name].skills)))
            self._answer(call, best)

    def enqueue(self, call: Call, patience_left: float | None) -> None:
        self.waiting.append(call)
        if patience_left is not None:
            self._after(patience_left, self._give_up, call)

    def serve(self, call: Call, time_left: float) -> None:
        self.busy.append(call)
        self._after(time_left, self._hang_up if call.hung_up is None else self._come_free, call)

    def _has_room(self, name: str) -> bool:
        team = self.teams[name]
        return sum(call.team == name for call in self.busy) < team.agents - team.absent

    def _leave_queue(self, call: Call, *, answered: bool) -> None:
        self.waiting.remove(call)
        wait = self.now - call.arrived
        self._log.left.append((call.kind, wait, answered))
        if self.demands[call.kind].patience:
            self._observe(call.kind, "patience", {"value": wait, "censored": answered})

    def _give_up(self, call: Call) -> None:
        if call in self.waiting:
            self._leave_queue(call, answered=False)

    def _answer(self, call: Call, team: str) -> None:
        self._leave_queue(call, answered=True)
        call.answered, call.team = self.now, team
        self.serve(call, self.demands[call.kind].service(self._rng))

    def _hang_up(self, call: Call) -> None:
        call.hung_up = self.now
        self._observe(call.kind, "handling", self.now - call.answered)
        wrap_up = self.demands[call.kind].wrap_up
        self._after(wrap_up(self._rng) if wrap_up else 0.0, self._come_free, call)

    def _come_free(self, call: Call) -> None:
        if self.demands[call.kind].wrap_up and call.hung_up is not None:
            self._observe(call.kind, "wrap_up", self.now - call.hung_up)
        self.busy.remove(call)
        self._take_calls(call.team)

    def _take_calls(self, name: str) -> None:
        skills = self.teams[name].skills
        while self._has_room(name) and (calls := [call for call in self.waiting if call.kind in skills]):
            self._answer(min(calls, key=lambda call: (skills[call.kind], call.arrived)), name)

    def _move_clock(self, time: float) -> None:
        for call in self.waiting:
            self._log.queued[call.kind] = self._log.queued.get(call.kind, 0.0) + time - self.now
        self.now = time

    def run(self, seconds: float) -> dict[str, Any]:
        """Run one epoch and return its closing snapshot."""
        end = self.now + seconds
        for name in self.teams:
            self._take_calls(name)
        while self._events and self._events[0][0] <= end:
            time, _, action, subject = heapq.heappop(self._events)
            self._move_clock(time)
            action(subject)
        self._move_clock(end)
        for kind in self.demands:
            calls = {"start": iso(self._log.start), "end": iso(end), "count": self._log.arrivals[kind]}
            self._observe(kind, "calls", calls)
        log, self._log = self._log, _EpochLog(end)
        kpis = _kpis(log, list(self.demands), seconds)
        for kind in self.demands:
            kpis |= {f"{kind}.{name}": value for name, value in _kpis(log, [kind], seconds).items()}
        return {"time": iso(end), "state": self.state(), "kpis": kpis, "observations": log.observations}

    def state(self) -> dict[str, Any]:
        def at_work(call: Call, since: float) -> dict[str, Any]:
            return {"class": call.kind, "group": call.team, "elapsed": self.now - since}

        return {
            "agents": {name: team.agents for name, team in self.teams.items()},
            "waiting": [{"class": call.kind, "waited": self.now - call.arrived} for call in self.waiting],
            "in_service": [at_work(call, call.answered) for call in self.busy if call.hung_up is None],
            "wrapping_up": [at_work(call, call.hung_up) for call in self.busy if call.hung_up is not None],
        }


def _kpis(log: _EpochLog, kinds: list[str], seconds: float) -> dict[str, float]:
    kpis = {"mean_queue_length": sum(log.queued.get(kind, 0.0) for kind in kinds) / seconds}
    if left := [(wait, answered) for kind, wait, answered in log.left if kind in kinds]:
        kpis["mean_wait_seconds"] = sum(wait for wait, _ in left) / len(left)
        kpis["abandon_ratio"] = sum(not answered for _, answered in left) / len(left)
        kpis["service_level_ratio"] = sum(answered and wait <= 20 for wait, answered in left) / len(left)
    return kpis
