"""A whole line's log as visits: one row for each stay of a part at a station. This looks ahead."""

from collections import defaultdict

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.rows import Rows
from twin.ingest.logs.line import ARRIVED, FINISHED, STARTED
from twin.ingest.logs.records import changes

_TIMES = {ARRIVED: "arrived", STARTED: "started", FINISHED: "finished"}
_COLUMNS = ("part", "station", "server", "arrived", "started", "finished", "record")


def repeats(records: Rows) -> Flags:
    """Flag the records that say again what a named part did. Two nameless parts can do the same at once."""
    keys = np.array([records[name] for name in ("part", "time", "event", "station", *_TIMES.values())])
    # No time or hash is negative, and unlike NaN that equals itself.
    order = np.lexsort(keys := np.nan_to_num(keys, nan=-1))
    found = np.zeros(len(records), bool)
    found[order] = ~changes(*keys[:, order])
    return found & ~np.isnan(records["part"])


def visits_of(records: Rows) -> Rows:
    """Pair the events of a log's records. `record` is the index of the one with the finish, or NaN.

    The visits are in order of part and then of `time`, which is the first that is known of each.
    """
    indexed = Rows((*records.names, "record"), np.column_stack([records.values, np.arange(len(records))]))
    indexed = indexed.take(~repeats(records))
    whole = indexed.take(np.isnan(indexed["event"]))
    table = np.vstack([np.column_stack([whole[name] for name in _COLUMNS]), *_paired(indexed)])
    visits = dict(zip(_COLUMNS, table.T, strict=True))
    time = np.fmin(np.fmin(visits["arrived"], visits["started"]), visits["finished"])
    visits["record"][np.isnan(visits["finished"])] = np.nan
    order = np.lexsort([visits["record"], visits["finished"], time, visits["part"]])
    return Rows.of(time=time, **visits).take(order)


def _paired(records: Rows) -> list[list[float]]:
    events = records.take(np.isin(records["event"], list(_TIMES)))
    # At one time an arrival comes first and a finish last, so that an operation can take no time.
    events = events.take(np.lexsort([events["event"], events["event"] == FINISHED, events["time"]]))
    visits: list[dict[str, float]] = []
    under_way = defaultdict[tuple[float, float], list[dict[str, float]]](list)
    columns = (events[name].tolist() for name in ("time", "event", "station", "part", "server", "record"))
    for time, kind, station, part, server, record in zip(*columns, strict=True):
        here, key = under_way[station, -1 if np.isnan(part) else part], _TIMES[int(kind)]
        lacking = [each for each in here if key not in each] if kind != ARRIVED else []
        begun = [each for each in lacking if each.get("started", time) < time]
        # Nameless parts keep their order. A named one that starts again has lost its first finish.
        if lacking:
            visit = (begun or lacking)[0 if np.isnan(part) else -1]
        else:
            here.append(visit := {"part": part, "station": station})
            visits.append(visit)
        visit |= {key: time, "record": record} | ({} if np.isnan(server) else {"server": server})
        if kind == FINISHED:
            here[:] = [each for each in here if each is not visit]
    return [[each.get(name, np.nan) for name in _COLUMNS] for each in visits]


def next_stations(visits: Rows, longest_stay: float) -> Floats:
    """Return where each visit's part is seen next, or NaN if it has no name or is not seen in time."""
    gaps = visits["time"][1:] - np.fmax(visits["time"], visits["finished"])[:-1]
    follows = (visits["part"][1:] == visits["part"][:-1]) & (gaps <= longest_stay)
    return np.append(np.where(follows, visits["station"][1:], np.nan), np.nan)[: len(visits)]
