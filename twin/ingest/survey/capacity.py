"""How many servers a station has, and how long the way to it takes."""

import heapq
import math

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.core.rows import Rows

# At a limit, a good share of the starts fill the last server. With none, only the rare record does.
_AT_THE_LIMIT = 0.05
_REPLAYED = 5000


def _levels(started: Floats, finished: Floats) -> Ints:
    """Return how many were in process just after each start."""

    def counted(slack: float) -> Ints:
        ended = np.sort(np.maximum(finished - slack, (started + finished) / 2))
        return np.searchsorted(np.sort(started), started, "right") - np.searchsorted(ended, started, "right")

    # Rounding makes operations overlap a little. This forgives a tenth of the gap between two finishes.
    return counted(float(np.median(finished - started)) / counted(0.0).max() / 10)


def find_servers(visits: Rows) -> tuple[float, str]:
    """Return the servers of the station that has these visits, infinite if unlimited, and the reason."""
    visits = visits.take(visits["finished"] > visits["started"])
    if not len(visits):
        return math.inf, "the log shows no work that takes time"
    found = _levels(visits["started"], visits["finished"])
    # One start in a hundred may overlap by a fault of the clock.
    top = int(np.percentile(found, 99, method="higher"))
    visits = visits.take(np.argsort(visits["time"], kind="stable")[:_REPLAYED])
    waits, services = visits["started"] - visits["time"], visits["finished"] - visits["started"]
    if top == 1 or ((found >= top).mean() >= _AT_THE_LIMIT and (found >= top).sum() >= 10):
        return top, "the most at work at once"
    if waits.mean() < services.mean() / 100:
        return math.inf, "the log shows no limit and no wait"
    # Servers that vary through the day, or share their time, act like some steady number.
    errors = {
        servers: abs(_mean_wait(visits["time"], services, servers) - waits.mean())
        for servers in np.unique(np.geomspace(1, top, 60).round().astype(int)).tolist()
    }
    return min(errors, key=errors.__getitem__), "the number that best gives the log's waits"


def _mean_wait(arrivals: Floats, services: Floats, servers: int) -> float:
    free, waited = [-math.inf] * servers, 0.0
    for arrival, service in zip(arrivals.tolist(), services.tolist(), strict=True):
        start = max(arrival, free[0])
        heapq.heapreplace(free, start + service)
        waited += start - arrival
    return waited / len(arrivals)


def found_a_free_server(visits: Rows, ready: Floats, servers: float) -> Flags:
    """Flag a station's visits that had no part ahead of them when they were `ready` to set off for it."""
    known = ~np.isnan(visits["finished"])
    came = np.sort(np.fmin(ready, visits["time"])[known])
    ahead = np.searchsorted(came, ready) - np.searchsorted(np.sort(visits["finished"][known]), ready, "right")
    return (ahead < servers) & ~np.isnan(ready)


def gaps_between_laps(visits: Rows, last: int, first: int, servers: float) -> Floats:
    """Time the way back to a loop's `first` station, where a pallet gets a new name on each lap.

    A start on a server that had been idle is that of the pallet which last set off.
    """
    sent, begun, done = (
        np.sort(visits[time][(visits["station"] == station) & ~np.isnan(visits[time])])
        for time, station in (("finished", last), ("started", first), ("finished", first))
    )
    if not len(sent) or servers == math.inf:
        return np.empty(0)
    before = np.searchsorted(sent, begun, "right") - 1
    ahead = np.arange(len(begun)) - np.searchsorted(done, sent[before], "right")
    gaps = (begun - sent[before])[(before >= 0) & (ahead < servers)]
    return np.median(gaps, keepdims=True) if len(gaps) else gaps
