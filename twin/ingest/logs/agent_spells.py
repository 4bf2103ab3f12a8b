"""What a call log shows of each agent: the gaps between their calls, and their shifts.

A gap longer than `import.staffing.longest_break` parts two shifts. In a shorter one the agent was away for
at least as long as a caller waited whom they could have served, and at most until their next call.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.ingest.agent_states import AgentStates
from twin.ingest.logs.calls import Calls
from twin.ingest.logs.duty import READY, Duty
from twin.ingest.logs.records import changes, greatest_before, over_runs
from twin.settings.importing import Staffing

# An agent counts as able to serve the queues that they answered in so many seconds before a snapshot.
SKILL_SECONDS = 4 * 3600.0


class Shifts(NamedTuple):
    """Shifts as parallel arrays. One that may still go on ends at infinity."""

    agents: Floats
    starts: Floats
    ends: Floats
    groups: Ints


@dataclass(frozen=True)
class AgentCalls:
    """The answered calls that name their agent, by agent and then by time, as known at `now`.

    `free` is when the agent's calls so far had all ended (infinity while one goes on), and `next_start` when
    their next began (infinity if none has). `duty` holds their log-ins and pauses, where the log has them.
    """

    known: Calls
    now: float
    settings: Staffing
    calls: Calls
    free: Floats
    next_start: Floats
    duty: Duty | None

    @classmethod
    def of(cls, known: Calls, now: float, settings: Staffing, duty: Duty | None) -> Self:
        named = np.flatnonzero(~np.isnan(known.agents))
        calls = known.take(named[np.lexsort((known.started[named], known.agents[named]))])
        same = calls.agents[1:] == calls.agents[:-1]
        next_start = np.full(len(calls.agents), np.inf)
        next_start[:-1][same] = calls.started[1:][same]
        # Where two people share a name, or a call's end was lost, calls overlap: the later one then counts.
        return cls(known, now, settings, calls, np.nan_to_num(calls.ended, nan=np.inf), next_start, duty)

    @property
    def first_of_shift(self) -> Flags:
        return np.roll(self._parted, 1)

    @cached_property
    def _parted(self) -> Flags:
        """Whether each call is followed by no other of its agent's within the longest break."""
        return np.isinf(self.next_start) | (self.next_start > self.free + self.settings.longest_break)

    @property
    def last_of_shift(self) -> Flags:
        """Those after which the longest break has gone by with no call."""
        return self._parted & (self.free + self.settings.longest_break <= self.now)

    def gaps_closed_since(self, since: float) -> Ints:
        """Find the calls whose gap to the next, within a shift, ended from `since` on, in that order."""
        found = np.flatnonzero(~self._parted & (self.next_start >= since) & (self.next_start >= self.free))
        return found[np.argsort(self.next_start[found], kind="stable")]

    def open_gaps(self) -> Ints:
        """Find the last call of each agent who is between calls, and may still be on their shift."""
        busy = over_runs(np.logical_or, np.isinf(self.free), changes(self.calls.agents))
        lasts = np.flatnonzero(np.isinf(self.next_start))
        return lasts[~busy & ~self.last_of_shift[lasts]]

    @cached_property
    def _abilities(self) -> tuple[Flags, Ints, Floats]:
        """Who has answered which queue, the row of each call's agent, and the queue of each column."""
        skills = self.calls.skills
        queues = np.append(np.unique(skills), np.inf)
        agent_of = changes(self.calls.agents).cumsum() - 1
        able = np.zeros((agent_of.max(initial=0) + 1, len(queues)), bool)
        able[agent_of, np.searchsorted(queues, skills)] = True
        return able, agent_of, queues

    def _waits(self, which: Ints, after: float = -np.inf) -> tuple[Floats, Floats, Flags]:
        """Return when each wait beyond the ringing began and ended, and which each agent could serve."""
        known, settings = self.known, self.settings
        begins, ends = known.arrived + settings.ringing, np.fmin(known.left_queue, self.now)
        after = max(after, self.calls.started[which].min(initial=np.inf) - settings.longest_break)
        waited = (ends > begins) & (ends > after)
        able, agent_of, queues = self._abilities
        # The last column is for the queues that nobody has answered.
        skills = known.skills[waited]
        queue_of = np.searchsorted(queues, skills)
        queue_of[queues[queue_of] != skills] = len(queues) - 1
        return begins[waited], ends[waited], able[:, queue_of][agent_of[which]]

    def last_waiting(self, which: Ints, before: Floats, after: float = -np.inf) -> Floats:
        """Return the last moment from `after` to `before` at which a caller waited for each call's agent."""
        if not len(which):
            return np.zeros(0)
        begins, ends, able = self._waits(which, after)
        if not able.size:
            return np.full(len(which), -np.inf)
        latest_first = np.argsort(-ends)
        waiting = able[:, latest_first] & (begins[latest_first] < before[:, None])
        return np.minimum(
            np.where(waiting.any(axis=1), ends[latest_first][waiting.argmax(axis=1)], -np.inf), before
        )

    def next_waiting(self, which: Ints) -> Floats:
        """Return the first moment after each of these calls at which a caller waited for its agent."""
        begins, ends, able = self._waits(which)
        waiting = able & (ends > self.free[which, None] + self.settings.ringing)
        return np.maximum(np.where(waiting, begins, np.inf).min(axis=1, initial=np.inf), self.free[which])

    def away_at_least(self, which: Ints, until: Floats) -> Floats:
        waited_until = self.last_waiting(which, until, self.free[which].min(initial=np.inf))
        busy_until = np.fmax(waited_until, np.minimum(self.calls.wrapped[which], until))
        return np.maximum(busy_until - self.free[which], 0.0)

    def away_as_logged(self, which: Ints, until: Floats, states: AgentStates) -> tuple[Floats, Flags]:
        """Return the seconds in logged states from each call's end to `until`, and if one goes on then."""
        begins = self.free[which, None]
        near = (states.ends > begins.min(initial=np.inf)) & (states.starts < self.now)
        own = states.agents[near] == self.calls.agents[which, None]
        overlaps = np.minimum(states.ends[near], until[:, None]) - np.maximum(states.starts[near], begins)
        seconds = np.minimum((own * np.maximum(overlaps, 0)).sum(axis=1), until - self.free[which])
        return seconds, (own & (overlaps > 0) & (states.ends[near] >= until[:, None])).any(axis=1)

    def shifts(self) -> Shifts:
        """Return the agents' shifts.

        An agent takes no call after a shift's end, and finishes the one in hand. So the end lies somewhere
        in the last call, and its middle is taken.
        """
        calls, last = self.calls, self._parted
        ends = np.where(self.last_of_shift, (calls.started + self.free) / 2, np.inf)[last]
        first = self.first_of_shift
        shifts = Shifts(calls.agents[first], calls.started[first], ends, calls.groups[first])
        return shifts if self.duty is None else self._with_log_ins(shifts, self.duty)

    def _with_log_ins(self, shifts: Shifts, duty: Duty) -> Shifts:
        """Join the shifts that calls show with the spans in which agents were logged in and ready."""
        logged = Shifts(duty.agents, duty.starts, duty.ends, duty.groups)
        ready = duty.states == READY
        table = np.hstack([np.array(shifts, float), np.array(logged, float)[:, ready]])
        agents, starts, ends, groups = table[:, np.lexsort(table[1::-1])]
        new_agent = changes(agents)
        firsts = new_agent | (starts > greatest_before(ends, new_agent) + self.settings.longest_break)
        ends = over_runs(np.maximum, ends, firsts)
        ends[ends + self.settings.longest_break > self.now] = np.inf
        return Shifts(agents[firsts], starts[firsts], ends, groups[firsts].astype(np.int64))
