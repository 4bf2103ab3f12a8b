"""The state of a centre's agents, and the observations of the staff's submodels, from a call log."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.ingest.agent_states import states_of
from twin.ingest.logs.agent_spells import AgentCalls
from twin.ingest.logs.call_durations import rounded
from twin.ingest.logs.grid import Epoch
from twin.ingest.logs.logged_agents import as_logged, away_bounds, shift_edges
from twin.ingest.roster import Roster, roster_of
from twin.models.blueprint import Blueprint
from twin.models.contact_center.system import System
from twin.submodels.staff.adherence import ABSENT, DELAY_EDGES, END, START
from twin.submodels.staff.staffing import SLOT_SECONDS

# A shift's start or end belongs to a planned one that is at most this far off.
_REACH = float(DELAY_EDGES[-1])

Row = tuple[str, dict[str, Any]]


class AgentRows:
    def __init__(self, system: System, blueprint: Blueprint) -> None:
        self._system, self._blueprint = system, blueprint
        self._settings = blueprint.settings.importing.staffing
        self._classes, self._groups = list(system.classes), list(system.groups)

    def between_calls(self, log: AgentCalls) -> list[dict[str, Any]]:
        """List the agents who have ended a call and begun no other, the longest ago first."""
        which = log.open_gaps()
        which = which[np.argsort(log.free[which], kind="stable")]
        calls, now = log.calls.take(which), np.full(len(which), log.now)
        since, available = now - calls.ended, np.zeros(len(which), bool)
        counted = since <= self._settings.idle_after
        if states := states_of(self._blueprint):
            away, still = log.away_as_logged(which, now, states)
            # Whoever is in no logged state and yet has left callers waiting has logged out.
            missed = log.away_at_least(which, now)
            available = ~still & (missed <= away + self._settings.ringing) & counted
            away = np.where(still, since, missed)
        else:
            away = log.away_at_least(which, now)
        seconds = (rounded(each) for each in (since, np.minimum(away, since), calls.ended - calls.started))
        columns = _whole(calls.agents), calls.groups.tolist(), calls.classes.tolist()
        rows = zip(*columns, *seconds, available.tolist(), counted.tolist(), strict=True)
        entries = [
            {"agent": agent, "group": self._groups[group], "class": self._classes[kind]}
            | {"since": ago, "away_for": gone, "talked": talked}
            | ({"available": True} if idle else {})
            | ({} if on_duty else {"counted": False})
            for agent, group, kind, ago, gone, talked, idle, on_duty in rows
        ]
        return entries if log.duty is None else as_logged(entries, log, log.duty, self._groups)

    def observations(self, log: AgentCalls, epoch: Epoch) -> dict[str, list[Any]]:
        rows: dict[str, list[Any]] = defaultdict(list, self._away(log, epoch) | self._answered(log, epoch))
        for source in (self._staffing, self._adherence):
            for name, row in source(log, epoch):
                rows[name].append(row)
        return dict(rows)

    def _away(self, log: AgentCalls, epoch: Epoch) -> dict[str, list[Any]]:
        which = log.gaps_closed_since(epoch.since)
        ended, until = log.free[which], log.next_start[which]
        if states := states_of(self._blueprint):
            least = most = log.away_as_logged(which, until, states)[0]
        else:
            least, most = log.away_at_least(which, until), until - ended
        if log.duty and not states:
            least, most = away_bounds(log, log.duty, which, least, most)
        names = np.array([each.away or "" for each in self._system.classes.values()])[
            log.calls.classes[which]
        ]
        found = {}
        for name in filter(None, dict.fromkeys(names.tolist())):
            own = names == name
            rows = zip(rounded(most[own]), rounded(least[own]), _whole(np.floor(ended[own])), strict=True)
            found[name] = [{"value": upper, "at_least": lower, "time": time} for upper, lower, time in rows]
        return found

    def _answered(self, log: AgentCalls, epoch: Epoch) -> dict[str, list[Any]]:
        which = np.flatnonzero(log.calls.ended >= epoch.since)
        if not (self._system.agents and len(which)):
            return {}
        calls = log.calls.take(which[np.argsort(log.calls.ended[which], kind="stable")])
        columns = _whole(calls.agents), rounded(calls.ended - calls.started), _whole(calls.queues)
        rows: list[dict[str, Any]] = [
            {"agent": agent, "value": talk, "queue": queue}
            for agent, talk, queue in zip(*columns, strict=True)
        ]
        waits = (calls.started - calls.arrived).round(3)
        rang = np.flatnonzero((waits <= self._settings.ringing) & ~calls.untimed)
        for call, wait in zip(rang.tolist(), waits[rang].tolist(), strict=True):
            rows[call]["rang"] = wait
        for row, kind in zip(rows, calls.classes.tolist(), strict=True) if len(self._classes) > 1 else ():
            row["class"] = self._classes[kind]
        return {self._system.agents: rows}

    def _staffing(self, log: AgentCalls, epoch: Epoch) -> Iterator[Row]:
        """Yield the slots that ended a longest break ago, by when it is known who has gone home."""
        lag, today = self._settings.longest_break, epoch.quiet[0][0] if epoch.quiet else epoch.start
        first, last = (math.floor((each - lag) / SLOT_SECONDS) for each in (epoch.since, epoch.end))
        starts = SLOT_SECONDS * np.arange(first, last)
        # Days that the log lacks say nothing of the pattern.
        starts = starts[(starts < epoch.since) | (starts >= today)]
        _, began, ended, groups = log.shifts()
        for group, settings in enumerate(self._system.groups.values()):
            if not settings.staffing:
                continue
            joins, leaves, ends = (
                began[groups == group],
                ended[groups == group],
                starts[:, None] + SLOT_SECONDS,
            )
            on_duty = np.maximum(np.minimum(leaves, ends) - np.maximum(joins, starts[:, None]), 0).sum(axis=1)
            counts = (
                ((each >= starts[:, None]) & (each < ends)).sum(axis=1).tolist() for each in (joins, leaves)
            )
            for start, average, joined, left in zip(
                _whole(starts), rounded(on_duty / SLOT_SECONDS), *counts, strict=True
            ):
                span = {"start": start, "end": start + int(SLOT_SECONDS)}
                yield settings.staffing, span | {"on_duty": average, "joined": joined, "left": left}

    def _adherence(self, log: AgentCalls, epoch: Epoch) -> Iterator[Row]:
        """Yield how each planned start and end was kept, once the log can tell."""
        if not (roster := roster_of(self._blueprint)):
            return
        calls, lag = log.calls, _REACH + self._settings.longest_break
        for group, settings in enumerate(self._system.groups.values()):
            for event, found in (
                ((START, log.first_of_shift), (END, log.last_of_shift)) if settings.adherence else ()
            ):
                times, agents = _planned(
                    roster, group, event, epoch.since - lag - 2 * _REACH, epoch.end - lag + 2 * _REACH
                )
                which = np.flatnonzero(found & (calls.groups == group))
                if event == START:
                    latest = calls.started[which]
                    earliest = log.last_waiting(which, latest)
                else:
                    earliest, latest = calls.started[which], log.next_waiting(which)
                if log.duty:
                    logged = shift_edges(log, log.duty, which, starts=event == START)
                    earliest, latest = (
                        np.where(np.isnan(logged), each, logged) for each in (earliest, latest)
                    )
                matches = _matched(times, agents, calls.started[which], calls.agents[which])
                for time, agent, match in zip(times, agents, matches, strict=True):
                    if not epoch.since <= time + lag < epoch.end or not _log_covers(log, time):
                        continue
                    if match >= 0:
                        least, most = rounded(
                            np.clip([earliest[match] - time, latest[match] - time], -_REACH, _REACH)
                        )
                        yield settings.adherence or "", {"event": event, "delay": most, "at_least": least}
                    elif event == START and _stayed_away(log, agent, time):
                        yield settings.adherence or "", {"event": ABSENT, "delay": 0.0, "at_least": 0.0}


def _whole(numbers: np.ndarray) -> list[int]:
    return numbers.astype(np.int64).tolist()


def _planned(roster: Roster, group: int, event: str, begin: float, end: float) -> tuple[Floats, Floats]:
    """Return the time and the agent (or NaN) of each planned start or end in a span.

    Where one row ends as the next begins, only the difference comes or goes.
    """
    net: dict[tuple[float, float], int] = defaultdict(int)
    for times, sign in ((roster.starts, 1), (roster.ends, -1)):
        for row in np.flatnonzero((roster.groups == group) & (times >= begin) & (times < end)):
            net[times[row], np.nan_to_num(roster.agents[row], nan=-1.0)] += sign * int(roster.counts[row])
    events = [
        key for key, change in sorted(net.items()) for _ in range(change if event == START else -change)
    ]
    times, agents = np.array(events, float).reshape(-1, 2).T
    return times, np.where(agents < 0, np.nan, agents)


def _matched(planned: Floats, wanted: Floats, seen: Floats, agents: Floats) -> Ints:
    """Pair planned events with those seen, the nearest first, by name if the plan has one. -1 is none."""
    apart = abs(planned[:, None] - seen)
    rows, columns = np.nonzero((apart <= _REACH) & (np.isnan(wanted[:, None]) | (wanted[:, None] == agents)))
    matches = np.full(len(planned), -1)
    for index in np.argsort(apart[rows, columns], kind="stable"):
        if matches[rows[index]] < 0 and columns[index] not in matches:
            matches[rows[index]] = columns[index]
    return matches


def _log_covers(log: AgentCalls, time: float) -> bool:
    return bool((abs(log.calls.started - time) < _REACH).any())


def _stayed_away(log: AgentCalls, agent: float, time: float) -> bool:
    """Tell whether an agent had no call or log-in near their planned start, though callers waited."""
    calls, known = log.calls, log.known
    worked = (calls.agents == agent) & (abs(calls.started - time) < _REACH)
    waited = (np.fmin(known.left_queue, log.now) - known.arrived > log.settings.ringing) & (
        known.arrived > time
    )
    if log.duty and (log.duty.is_login & (log.duty.agents == agent) & (log.duty.ends > time)).any():
        return False
    return not worked.any() and bool((waited & (known.arrived < time + _REACH)).any())
