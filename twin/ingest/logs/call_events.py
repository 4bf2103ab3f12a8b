"""One record for each call, from a log that has a row for each event of one."""

import numpy as np

from twin.core.arrays import Flags
from twin.core.rows import Rows
from twin.ingest.logs.call_rows import HANDOVER
from twin.ingest.logs.records import changes, last_of_runs, over_runs

EVENTS = (
    *("arrived", "answered", "ended", "left", "restarted"),
    *("logged_in", "logged_in_paused", "logged_out", "paused", "unpaused"),
)
ARRIVED, ANSWERED, ENDED, LEFT, RESTARTED, LOGGED_IN, LOGGED_IN_PAUSED, LOGGED_OUT, PAUSED, UNPAUSED = range(
    len(EVENTS)
)


def calls_of(events: Rows, longest: float) -> Rows:
    """Put the events of each stay in a queue together. `wait` and `talk` stand in for events that are lost.

    A restart ends the calls that were under way, unless they had been for more than `longest` seconds.
    """
    restarts = np.sort(events["time"][events["event"] == RESTARTED])
    events = _in_order(events.take(events["event"] < RESTARTED))
    firsts = _first_events(events)
    time, kind, talk = events["time"], events["event"], np.nan_to_num(events["talk"])

    def first(which: Flags, values: np.ndarray = time) -> np.ndarray:
        return over_runs(np.fmin, np.where(which, values, np.nan), firsts)

    arrived = (time - np.nan_to_num(events["wait"]) - talk)[firsts]
    started = first(kind == ANSWERED)
    started = np.maximum(np.where(np.isnan(started), first(kind == ENDED, time - talk), started), arrived)
    last = last_of_runs(firsts)
    ended = np.fmin(first(kind == ENDED), np.where(kind[last] == LEFT, time[last], np.nan))
    restart = np.append(restarts, np.inf)[np.searchsorted(restarts, time[last], "right")]
    ended = np.where(np.isnan(ended) & (restart - arrived <= longest), restart, ended)
    # The first event that has an agent, if any has.
    answer = np.lexsort((~np.isin(kind, (ANSWERED, ENDED)), firsts.cumsum()))[firsts]
    return Rows.of(
        time=arrived,
        started=started,
        ended=ended,
        classes=events["classes"][firsts],
        queues=events["queues"][firsts],
        **{name: np.where(np.isnan(started), np.nan, events[name][answer]) for name in ("groups", "agents")},
    )


def _in_order(events: Rows) -> Rows:
    """Sort by call, queue and time. Within a second, what closes an earlier stay comes before an arrival."""
    spent = np.nan_to_num(events["wait"]) + np.nan_to_num(events["talk"])
    return events.take(
        np.lexsort((events["event"], spent == 0, events["time"], events["queues"], events["ids"]))
    )


def _first_events(events: Rows) -> Flags:
    """Flag the first event of each stay. A caller who is put straight back in the same queue waits on."""
    kind, since = events["event"], events["time"] - np.roll(events["time"], 1)
    before = np.roll(kind, 1)
    goes_on = ((before == LEFT) & (since <= HANDOVER)) | ((before == ARRIVED) & (since == 0))
    return changes(events["ids"], events["queues"]) | ((kind == ARRIVED) & ~goes_on)
