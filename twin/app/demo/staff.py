"""The demo's centre with single agents, who differ in speed, take breaks and work to a roster."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from twin.app.demo.centre import Call, Demand, DemoCentre, Draw, Team
from twin.core.clock import iso

_CLASS, _GROUP = "regular", "general"
_HOUR = 3600.0
# Shifts change at a quarter past the hour, within an epoch, so that a forecast has a use for the roster.
_CHANGE_AT = 900.0
_LONGEST_SHIFT = 8 * _HOUR
_MOST_LATE = 300.0
# From the change in force to one beyond midnight, at any time of day.
_HOURS_ROSTERED = 26


@dataclass(eq=False)
class Agent:
    """An agent, whose `factor` multiplies the length of a call. The times are of their latest shift."""

    extension: int
    factor: float
    began: float = 0.0
    last_call_ended: float = 0.0


class StaffedCentre(DemoCentre):
    """A centre with one class and one group, which also observes `away`, `agents`, `staffing`, `adherence`.

    `away` draws the time from a call's end until its agent is free. `planned` gives the number of agents for
    the hour that begins at a time.
    """

    def __init__(
        self,
        demand: Demand,
        agents: Sequence[Agent],
        away: Draw,
        planned: Callable[[float], int],
        start: float,
        seed: int,
    ) -> None:
        self._team = Team(0, {_CLASS: 0})
        super().__init__({_CLASS: demand}, {_GROUP: self._team}, start, seed)
        self._away, self._planned = away, planned
        self._off_duty, self._idle = deque(agents), deque[Agent]()
        self._agent_of: dict[Call, Agent] = {}
        self._changes, self._agent_seconds = Counter[str](), 0.0
        for _ in range(planned(self._last_change)):
            self._join()
        self._after(self._last_change + _HOUR - start, self._follow_roster, None)

    @property
    def _last_change(self) -> float:
        return self.now - (self.now - _CHANGE_AT) % _HOUR

    def _follow_roster(self, _: None) -> None:
        self._after(_HOUR, self._follow_roster, None)
        more = self._planned(self.now) - self._team.agents
        for _shift in range(more):
            late = self._rng.uniform(0, _MOST_LATE)
            self._after(late, self._start_shift, late)
        for _shift in range(-more):
            self._end_shift()

    def _join(self) -> None:
        self._team.agents += 1
        self._call_in()

    def _call_in(self) -> None:
        agent = self._off_duty.popleft()
        agent.began = agent.last_call_ended = self.now
        self._idle.append(agent)

    def _start_shift(self, late: float) -> None:
        self._observe(_CLASS, "adherence", {"event": "start", "delay": late})
        self._changes["joined"] += 1
        self._join()
        self._take_calls(_GROUP)

    def _end_shift(self) -> None:
        """Send an idle agent home. If there is none, the next to come free goes."""
        self._observe(_CLASS, "adherence", {"event": "end", "delay": 0.0})
        self._changes["left"] += 1
        self._team.agents -= 1
        if self._idle:
            self._off_duty.append(self._idle.popleft())

    def _has_room(self, name: str) -> bool:
        return bool(self._idle)

    def serve(self, call: Call, time_left: float) -> None:
        agent = self._agent_of[call] = self._idle.popleft()
        super().serve(call, agent.factor * time_left)

    def _hang_up(self, call: Call) -> None:
        agent, talked = self._agent_of[call], self.now - call.answered
        call.hung_up = agent.last_call_ended = self.now
        self._observe(_CLASS, "handling", talked)
        self._observe(_CLASS, "agents", {"agent": agent.extension, "value": talked})
        self._after(self._away(self._rng), self._come_free, call)

    def _come_free(self, call: Call) -> None:
        agent = self._agent_of.pop(call)
        self._observe(_CLASS, "away", self.now - agent.last_call_ended)
        if len(self.busy) > self._team.agents:
            self._off_duty.append(agent)
        elif self.now - agent.began > _LONGEST_SHIFT:
            # A colleague takes over the seat, so the number on duty stays.
            self._off_duty.append(agent)
            self._call_in()
        else:
            self._idle.append(agent)
        super()._come_free(call)

    def _move_clock(self, time: float) -> None:
        self._agent_seconds += self._team.agents * (time - self.now)
        super()._move_clock(time)

    def run(self, seconds: float) -> dict[str, Any]:
        self._changes, self._agent_seconds = Counter(joined=0, left=0), 0.0
        snapshot = super().run(seconds)
        span = {"start": iso(self.now - seconds), "end": iso(self.now)}
        on_duty = self._agent_seconds / seconds
        snapshot["observations"]["staffing"] = [{**span, "on_duty": on_duty, **self._changes}]
        return snapshot

    def state(self) -> dict[str, Any]:
        talking, between_calls = [], []
        for call, agent in self._agent_of.items():
            if call.hung_up is None:
                talking.append({"agent": agent.extension, "elapsed": self.now - call.answered})
            else:
                between_calls.append({"agent": agent.extension, "away_for": self.now - call.hung_up})
        between_calls += [
            {"agent": agent.extension, "since": self.now - agent.last_call_ended, "available": True}
            for agent in self._idle
        ]
        changes = [self._last_change + hour * _HOUR for hour in range(_HOURS_ROSTERED)]
        return {
            "agents": self._team.agents,
            "waiting": [{"waited": self.now - call.arrived} for call in self.waiting],
            "in_service": talking,
            "between_calls": between_calls,
            "roster": [{"time": iso(time), "agents": self._planned(time)} for time in changes],
        }
