"""What agents' log-ins and pauses add to that which their calls show of them."""

from typing import Any

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.ingest.logs.agent_spells import AgentCalls
from twin.ingest.logs.duty import OUT, PAUSED, Duty, Status

Entry = dict[str, Any]


def as_logged(entries: list[Entry], log: AgentCalls, duty: Duty, groups: list[str]) -> list[Entry]:
    """Correct a state's `between_calls`: drop who has gone, add who has had no call, mark who is ready."""
    known, settings = log.known, log.settings
    by_agent = {float(each["agent"]): each for each in entries}
    left_at = np.fmin(known.left_queue, log.now)
    last_waiting = left_at[left_at - known.arrived > settings.ringing].max(initial=-np.inf)
    on_calls = set(known.agents[known.in_service].tolist())
    for agent, status in duty.present().items():
        lasted = round(log.now - status.since, 3)
        if status.state == OUT or (status.state == PAUSED and lasted > settings.longest_break):
            by_agent.pop(agent, None)
        elif entry := by_agent.get(agent):
            missed = entry["away_for"] - max(entry["since"] - lasted, 0.0)
            _mark(entry, status, missed, entry["since"], log)
        elif agent not in on_calls:
            entry = {"agent": int(agent), "group": groups[status.group], "since": lasted, "away_for": 0.0}
            # Which queues they serve is not known, so any caller who waited casts doubt on their being idle.
            _mark(entry, status, last_waiting - status.since, np.inf, log)
            by_agent[agent] = entry
    return sorted(by_agent.values(), key=lambda entry: -entry["since"])


def _mark(entry: Entry, status: Status, missed: float, since_call: float, log: AgentCalls) -> None:
    """Mark an agent who is logged in. `missed` is how long after they became ready a caller still waited."""
    longest_wrap_up = log.settings.longest_wrap_up
    if status.state == PAUSED:
        entry["away_for"] = entry["since"]
        entry.pop("available", None)
    elif missed > max(log.settings.ringing, longest_wrap_up):
        # They have left their desk without a pause, so only their calls can tell.
        return
    elif since_call > longest_wrap_up:
        entry["available"] = True
    entry.pop("counted", None)


def away_bounds(
    log: AgentCalls, duty: Duty, which: Ints, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """Narrow the bounds on the time away after each of these calls. Wrap-up may come on top of the pauses."""
    paused = log.away_as_logged(which, log.next_start[which], duty.spans_in(PAUSED, OUT))[0]
    upper = paused + log.settings.longest_wrap_up
    logs_breaks = np.isin(log.calls.agents[which], duty.agents) & (least <= upper)
    return np.maximum(least, paused), np.where(logs_breaks, np.minimum(most, upper), most)


def shift_edges(log: AgentCalls, duty: Duty, which: Ints, *, starts: bool) -> Floats:
    """Return when the shift of each of these calls began or ended, where that is logged; otherwise NaN."""
    shifts, calls, edges = log.shifts(), log.calls.take(which), np.full(len(which), np.nan)
    times, logged = (shifts.starts, duty.starts) if starts else (shifts.ends, duty.ends)
    holds = (shifts.agents == calls.agents[:, None]) & (shifts.starts <= calls.started[:, None])
    call, shift = np.nonzero(holds & (calls.started[:, None] <= shifts.ends))
    shown = (duty.agents == shifts.agents[shift, None]) & (logged == times[shift, None]) & duty.is_login
    edges[call] = np.where(shown.any(axis=1) & np.isfinite(times[shift]), times[shift], np.nan)
    return edges
