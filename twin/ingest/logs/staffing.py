"""What a call log does not record about the agents, inferred from the calls that they have handled."""

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.ingest.logs.calls import Calls
from twin.settings.importing import Staffing


def agents_on_duty(known: Calls, time: float, groups: int, staffing: Staffing) -> list[int]:
    """Count, by group, the agents who are on a call at `time` or have lately ended one.

    Where calls name no agent, the most that were in service at once is a floor on their number.
    """
    lately = known.take(known.answered & ~(known.ended < time - staffing.idle_after))
    named = lately.take(~np.isnan(lately.agents))
    in_order = np.argsort(named.started, kind="stable")
    group_of = dict(zip(named.agents[in_order].tolist(), named.groups[in_order].tolist(), strict=True))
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

    An agent's gap between two calls is wrap-up only where the second was waiting all through it.
    """
    named = known.take(~np.isnan(known.agents))
    named = named.take(np.lexsort((named.started, named.agents)))
    before, after = named.take(slice(None, -1)), named.take(slice(1, None))
    gaps = after.started - before.ended
    back_to_back = (before.agents == after.agents) & (after.arrived <= before.ended)
    seen = back_to_back & (after.started >= since) & (gaps >= 0) & (gaps <= staffing.longest_wrap_up)
    in_order = np.argsort(after.started[seen], kind="stable")
    return before.classes[seen][in_order], gaps[seen][in_order]
