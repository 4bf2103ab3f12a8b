"""One record for each call, from a log that may hold several rows for one, or rows that never end."""

from collections import defaultdict

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.rows import Rows
from twin.ingest.logs.call_times import MAYBE_ANSWERED, UNTIMED
from twin.ingest.logs.records import changes, greatest_before, last_of_runs, last_times, over_runs, stacked

# A call that is handed on reaches the next phone or queue within seconds.
HANDOVER = 60.0
# A row that has stayed open for this long, and for so many times the longest of its kind, will not be closed.
_STALE_SECONDS, _STALE_FACTOR = 600.0, 3.0


def _progress(records: Rows) -> Floats:
    return np.where(np.isnan(records["ended"]), ~np.isnan(records["started"]), 2.0)


def one_row_a_call(records: Rows, between_rings: float) -> Rows:
    """Join the rows that share an id. Of the others, drop each that says less than one in another file."""
    named = ~np.isnan(records["ids"])
    unnamed = _without_outdated(records.take(~named))
    if not named.any():
        return unnamed
    records = _latest_versions(records.take(named))
    return stacked([unnamed, _joined(records, _first_rows(records, between_rings))])


def _without_outdated(records: Rows) -> Rows:
    progress, sources = _progress(records), records["source"]
    alike = defaultdict(list)
    for row in np.flatnonzero(np.isin(records["time"], records["time"][progress < 2])).tolist():
        alike[records["time"][row], records["classes"][row]].append(row)
    keep = np.ones(len(records), bool)
    for rows in alike.values():
        for row in rows:
            keep[row] = not ((progress[rows] > progress[row]) & (sources[rows] != sources[row])).any()
    return records.take(keep)


def _latest_versions(records: Rows) -> Rows:
    """Sort by id and time, the most complete row first, and drop those that were updated later."""
    records = records.take(np.lexsort((-_progress(records), records["time"], records["ids"])))
    firsts = changes(records["ids"], records["time"])
    latest = over_runs(np.fmax, records["updated"], firsts)[firsts.cumsum() - 1]
    return records.take(~(records["updated"] < latest))


def _first_rows(records: Rows, between_rings: float) -> Flags:
    """Flag the first row of each call. A call goes on through rounds of ringing and handovers."""
    time, new_id = records["time"], changes(records["ids"])
    reached = greatest_before(np.fmax.reduce([time, records["started"], records["ended"]]), new_id)
    talked_until = greatest_before(np.where(records["started"] >= 0, records["ended"], np.nan), new_id)
    # Whoever is sent on to another queue has to wait again, and counts there as a call of its own.
    queued_again = changes(records["queues"]) & (time > greatest_before(records["started"], new_id))
    is_over = (talked_until >= reached) & ((time > talked_until + HANDOVER) | queued_again)
    return new_id | is_over | (time > reached + between_rings if between_rings else changes(time))


def _joined(records: Rows, firsts: Flags) -> Rows:
    if firsts.all():
        return records
    call, time, started = firsts.cumsum() - 1, records["time"], records["started"]
    # The caller's own line is often logged as answered, by no agent, beside the agent's row.
    by_name = ~np.isnan(records["agents"])
    started = np.where(by_name | ~over_runs(np.logical_or, by_name, firsts)[call], started, np.nan)
    answered, is_open = ~np.isnan(started), np.isnan(records["ended"])
    counts = answered == over_runs(np.logical_or, answered, firsts)[call]

    earliest = np.lexsort((is_open, np.nan_to_num(started, nan=np.inf), call))[firsts]
    latest = np.lexsort((records["ended"] - time > 0, ~is_open, np.fmax(time, started), counts, call))
    latest = latest[last_of_runs(firsts)]
    ended = over_runs(np.fmax, np.where(counts, records["ended"], np.nan), firsts)
    columns = {name: records[name][firsts] for name in records.names} | {
        "started": started[earliest],
        "ended": np.where(is_open[latest], np.nan, ended),
        "groups": records["groups"][earliest],
        "agents": records["agents"][earliest],
        "wrapped": records["wrapped"][latest],
        "doubt": records["doubt"][latest],
    }
    return Rows.of(**columns)


def are_updates(calls: Rows) -> bool:
    """Tell whether too many unfinished rows share a finished one's arrival time for it to be chance."""
    finished = ~np.isnan(calls["ended"])
    doubled = np.isin(calls["time"][~finished], calls["time"][finished]).sum()
    return bool(doubled >= max(5, len(calls) / 5))


def with_missed_calls(calls: Rows, *, shows_steps: bool) -> Rows:
    """Take the rows that have neither an answer nor an end as given up, unless they may be under way.

    A log that `shows_steps` is known to write a call down before it has ended.
    """
    arrived, started, ended, doubt = (calls[name].copy() for name in ("time", "started", "ended", "doubt"))
    given_up = np.isnan(started) & ~np.isnan(ended) & (doubt != UNTIMED)
    # A wait of zero for every caller who gave up is a way to say that it was not measured.
    if given_up.sum() > 1 and (ended == arrived)[given_up].all():
        doubt[given_up], given_up[:] = UNTIMED, False
    blank, unsure = np.isnan(started) & np.isnan(ended), (doubt == MAYBE_ANSWERED) & np.isnan(ended)
    if (blank | unsure).any():
        longest_wait, longest_talk = (
            np.fmax.reduce(each, initial=0.0) for each in (np.fmin(started, ended) - arrived, ended - started)
        )
        limit = np.maximum(_STALE_SECONDS, _STALE_FACTOR * np.where(blank, longest_wait, longest_talk))
        missed = (blank | unsure) & (last_times(calls).max() - np.fmax(arrived, started) > limit)
        # Where that is how the log writes a missed call, its last few are missed too.
        if missed.any() and not (shows_steps or given_up.any() or (np.isnan(ended) & ~blank & ~unsure).any()):
            missed = blank | unsure
        ended[missed], doubt[missed & blank] = np.fmax(arrived, started)[missed], UNTIMED
        started[missed] = np.nan
    columns = {name: calls[name] for name in calls.names}
    return Rows.of(**columns | {"started": started, "ended": ended, "doubt": doubt})
