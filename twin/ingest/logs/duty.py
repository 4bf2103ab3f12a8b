"""Who was logged in, paused or logged out, from a log that records it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.core.rows import Rows
from twin.ingest.agent_states import AgentStates
from twin.ingest.logs import call_events as of

READY, PAUSED, OUT, _UNKNOWN = range(4)
# People forget to log out. After a double shift, what they last logged says nothing, and their calls tell.
LONGEST_SHIFT = 16 * 3600.0


class Status(NamedTuple):
    """An agent's state at some time, since when they have been in it, and their group."""

    state: int
    since: float
    group: int


@dataclass(frozen=True)
class Duty:
    """Spans in which an agent's state is known, in order of start.

    `answers` are the times of all answers, and `known_answers` of those by someone who was logged in.
    """

    agents: Floats
    starts: Floats
    ends: Floats
    states: Ints
    groups: Ints
    answers: Floats
    known_answers: Floats

    @classmethod
    def of(cls, events: Rows) -> Self | None:
        """Follow each agent through a log's events. None if it has none of agents."""
        kind = events["event"]
        events = events.take(((kind > of.RESTARTED) | (kind == of.ANSWERED)) & ~np.isnan(events["agents"]))
        if not (events["event"] > of.RESTARTED).any():
            return None
        keys = ("agents", "time", "event", "queues", "groups")
        table = np.column_stack([events[key] for key in keys])
        table = table[np.lexsort(table.T[::-1])]
        spans, known_answers = list[tuple[float, ...]](), list[float]()
        for agent, own in itertools.groupby(table.tolist(), lambda event: event[0]):
            history = _History()
            for time, at_once in itertools.groupby(own, lambda event: event[1]):
                history.take(time, [event[2:] for event in at_once])
            spans += [(agent, *span) for span in history.spans()]
            known_answers += history.answers
        columns = np.array(spans, float).reshape(-1, 5)
        agents, starts, ends, states, groups = columns[np.argsort(columns[:, 1], kind="stable")].T
        answers = np.sort(events["time"][events["event"] == of.ANSWERED])
        return cls(
            agents, starts, ends, states.astype(int), groups.astype(int), answers, np.sort(known_answers)
        )

    @property
    def is_login(self) -> Flags:
        return self.states == READY

    def names_differ(self, now: float) -> bool:
        """Tell whether calls have lately been answered, but none under a name that had logged in."""
        lately = [now - LONGEST_SHIFT, now]
        answered, known = (
            np.diff(np.searchsorted(each, lately))[0] for each in (self.answers, self.known_answers)
        )
        return bool(answered and not known)

    def near(self, since: float, now: float) -> Self:
        """Select the spans that touch a time from `since`, and hide all from `now` on.

        Log-ins under other names than those that answer would count each agent twice, and are left out.
        """
        which = (self.starts < now) & (self.ends >= since)
        if self.names_differ(now):
            which &= self.states == PAUSED
        ends = np.where(self.ends[which] < now, self.ends[which], np.inf)
        kept = {name: getattr(self, name)[which] for name in ("agents", "starts", "states", "groups")}
        return replace(self, ends=ends, **kept)

    def present(self) -> dict[float, Status]:
        """Return the status of each agent who has one, at the end of a view that `near` gave."""
        rows = np.flatnonzero(np.isinf(self.ends)).tolist()
        return {
            float(self.agents[row]): Status(
                int(self.states[row]), float(self.starts[row]), int(self.groups[row])
            )
            for row in rows
        }

    def spans_in(self, *states: int) -> AgentStates:
        which = np.isin(self.states, states)
        return AgentStates(self.agents[which], self.starts[which], self.ends[which])


class _History:
    """One agent's states, from their events in order of time."""

    def __init__(self) -> None:
        self.answers: list[float] = []
        self._changes: list[tuple[float, int, float]] = []
        # Until when each log-in to a queue, a pause and a log-out hold, if nothing ends them.
        self._queues: dict[float, float] = {}
        self._paused_until = self._out_until = -np.inf
        self._group = 0.0

    def take(self, time: float, events: list[list[float]]) -> None:
        """Apply the events of one second. Two that undo each other leave the agent as they were."""
        self._lapse(time)
        undoing = (of.UNPAUSED if self._paused_until > time else of.PAUSED, of.LOGGED_IN)
        for kind, queue, group in sorted(
            events,
            key=lambda event: (
                event[0] != of.ANSWERED,
                event[0] in (of.PAUSED, of.UNPAUSED),
                not (event[0] in undoing or (event[0] == of.LOGGED_OUT and event[1] in self._queues)),
                event[0] != of.LOGGED_OUT,
            ),
        ):
            self._apply(time, kind, queue, group)
        self._note(time)

    def _apply(self, time: float, kind: float, queue: float, group: float) -> None:
        until = time + LONGEST_SHIFT
        if kind == of.ANSWERED:
            self.answers += [time] if self._queues else []
            self._paused_until = self._out_until = -np.inf
        elif kind in (of.LOGGED_IN, of.LOGGED_IN_PAUSED):
            if not self._queues:
                self._group, self._paused_until = group, until if kind == of.LOGGED_IN_PAUSED else -np.inf
            self._queues[queue], self._out_until = until, -np.inf
        elif kind == of.LOGGED_OUT:
            # A log-out that names no queue is from all of them.
            self._queues = {each: end for each, end in self._queues.items() if queue and each != queue}
            if not self._queues:
                self._out_until, self._paused_until = until, -np.inf
        else:
            self._paused_until = until if kind == of.PAUSED else -np.inf

    def _lapse(self, time: float) -> None:
        """Let go of what has lasted too long by `time`."""
        latest = self._changes[-1][0] if self._changes else -np.inf
        for end in sorted((*self._queues.values(), self._paused_until, self._out_until)):
            if latest < end <= time:
                self._queues = {queue: until for queue, until in self._queues.items() if until > end}
                self._note(end)

    def _note(self, time: float) -> None:
        state = READY if self._queues else _UNKNOWN
        state = OUT if self._out_until > time else PAUSED if self._paused_until > time else state
        if state != (self._changes[-1][1] if self._changes else _UNKNOWN):
            self._changes.append((time, state, self._group))

    def spans(self) -> Iterator[tuple[float, float, int, float]]:
        self._lapse(np.inf)
        for (start, state, group), (end, _, _) in itertools.pairwise(self._changes):
            if state != _UNKNOWN:
                yield start, end, state, group
