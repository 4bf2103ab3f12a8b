"""What a call log does not record about the agents, inferred from the calls that they have handled."""

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.ingest.logs.calls import Calls
from twin.ingest.logs.duty import READY, Duty
from twin.settings.importing import Staffing


def agents_on_duty(
    known: Calls, duty: Duty | None, time: float, groups: int, staffing: Staffing
) -> list[int]:
    """Count, by group, the agents who are on a call at `time`, have lately ended one, or are logged as ready.

    Where calls name no agent, the most that were in service at once is a floor on their number.
    """
    lately = known.take(known.answered & ~(known.ended < time - staffing.idle_after))
    named = lately.take(~np.isnan(lately.agents))
    in_order = np.argsort(named.started, kind="stable")
    group_of = dict(zip(named.agents[in_order].tolist(), named.groups[in_order].tolist(), strict=True))
    for agent, status in duty.present().items() if duty else ():
        if status.state == READY:
            group_of.setdefault(agent, status.group)
        elif agent not in named.agents[named.in_service]:
            group_of.pop(agent, None)
    counts = np.bincount(list(group_of.values()), minlength=groups)
    if len(named.agents) == len(lately.agents):
        return counts.tolist()
    return [
        max(int(counts[each]), _most_at_once(lately.take(lately.groups == each))) for each in range(groups)
    ]


def _most_at_once(calls: Calls) -> int:
    started, ended = np.sort(calls.started), np.sort(calls.ended)
    at_once = np.arange(1, len(started) + 1) - np.searchsorted(ended, started, side="right")
    return int(at_once.max(initial=0))


def wrap_ups(known: Calls, since: float, staffing: Staffing) -> tuple[Ints, Floats]:
    """Return the class and the length of each wrap-up that ended from `since` on.

    Where its end is not logged, the gap between an agent's calls is wrap-up if the second waited through it.
    """
    logged = known.take((known.wrapped >= since) & (known.wrapped < np.inf))
    named = known.take(~np.isnan(known.agents))
    named = named.take(np.lexsort((named.started, named.agents)))
    before, after = named.take(slice(None, -1)), named.take(slice(1, None))
    gaps = after.started - before.ended
    back_to_back = (before.agents == after.agents) & (after.arrived <= before.ended)
    seen = back_to_back & (after.started >= since) & (gaps >= 0) & (gaps <= staffing.longest_wrap_up)
    seen &= np.isnan(before.wrapped)
    in_order = np.argsort(np.append(after.started[seen], logged.wrapped), kind="stable")
    lengths = np.append(gaps[seen], logged.wrapped - logged.ended)
    return np.append(before.classes[seen], logged.classes)[in_order], lengths[in_order]
