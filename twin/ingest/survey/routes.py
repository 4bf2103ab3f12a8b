"""Where parts enter a network, and where they go from each station."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.rows import Rows
from twin.ingest.logs.line_visits import next_stations

LEAVES = -1
# A way that fewer take is put down to lost rows.
_RARE_WAY = 0.01
# A part that passes one station so often on average is a pallet.
_LAPS = 3


@dataclass(frozen=True)
class Routes:
    """`entries` and `ways` count parts by station index. A `loop` is its first station and its pallets."""

    entries: dict[int, int]
    ways: list[dict[int, int]]
    loop: tuple[int, int] | None


def firsts(visits: Rows) -> Flags:
    """Flag each part's first visit, and those of nameless parts."""
    return np.append(True, visits["part"][1:] != visits["part"][:-1])


def gaps_before(visits: Rows) -> Floats:
    """Return the time from the part's last finish to each visit, or NaN."""
    return np.where(firsts(visits), np.nan, visits["time"] - np.roll(visits["finished"], 1))


def _common(counts: Counter[int]) -> dict[int, int]:
    least = min(max(_RARE_WAY * counts.total(), 2), counts.total() / 5, max(counts.values(), default=0))
    return {key: count for key, count in counts.most_common() if count >= least}


def find_routes(visits: Rows, count: int, returns_to: int | None, longest_stay: float) -> Routes:
    """Find the routes among `count` stations. `returns_to` is where the log says that parts go at the end."""
    stations, time = visits["station"].astype(int), visits["time"]
    if np.isnan(visits["part"]).all():
        return _nameless(visits, count)
    following = np.nan_to_num(next_stations(visits, longest_stay), nan=LEAVES).astype(int)
    gaps, end = np.roll(gaps_before(visits), -1), np.nanmax([time, visits["finished"]])
    ways = []
    for station in range(count):
        onward = (stations == station) & (following != LEAVES)
        # At the end of the log, a part that waits looks like one that has left.
        patience = np.nanmax(gaps[onward], initial=0.0)
        left = (stations == station) & (following == LEAVES) & (visits["finished"] <= end - patience)
        ways.append(_common(Counter(following[onward | left].tolist())) or {LEAVES: 1})
    # At its beginning, a part that is under way looks like one that enters.
    first = firsts(visits)
    settled = time >= time.min() + min(np.percentile(stays_of(visits), 90), (end - time.min()) / 4)
    entries = _common(Counter(stations[first & settled if (first & settled).any() else first].tolist()))
    start = int(np.bincount(stations[first]).argmax())
    if (stations == start).sum() >= _LAPS * first.sum() and not any(LEAVES in each for each in ways):
        return Routes({}, ways, (start, int(first.sum())))
    if returns_to == start and list(entries) == [start]:
        ways = [{start if way == LEAVES else way: n for way, n in each.items()} for each in ways]
        return Routes({}, _without_stray_returns(ways, start), (start, _most_under_way(visits, ways, start)))
    return Routes(entries, _with_ways_out(ways), None)


def stays_of(visits: Rows) -> Floats:
    """Return each part's time from its first sighting to its last."""
    first = np.flatnonzero(firsts(visits))
    return np.fmax.reduceat(np.fmax(visits["time"], visits["finished"]), first) - visits["time"][first]


def _nameless(visits: Rows, count: int) -> Routes:
    """Take stations that have about as many visits for a line, in the order in which they begin work."""
    stations = visits["station"].astype(int)
    sizes = np.bincount(stations, minlength=count)
    order = sorted(range(count), key=lambda each: visits["time"][stations == each].min(initial=np.inf))
    if sizes.min() < 0.8 * sizes.max():
        return Routes(dict(enumerate(sizes.tolist())), [{LEAVES: size} for size in sizes.tolist()], None)
    following = dict(zip(order, [*order[1:], LEAVES], strict=True))
    return Routes(
        {order[0]: sizes[order[0]]}, [{following[each]: sizes[each]} for each in range(count)], None
    )


def _without_stray_returns(ways: list[dict[int, int]], start: int) -> list[dict[int, int]]:
    """Nothing leaves a loop, so a part that vanishes on its way round was only lost from the log."""
    return [
        {way: n for way, n in each.items() if way != start or n >= sum(each.values()) / 10} for each in ways
    ]


def _most_under_way(visits: Rows, ways: list[dict[int, int]], start: int) -> int:
    """Count a loop's pallets, where each lap has a name of its own, by the most whole laps at one time."""
    first = np.flatnonzero(firsts(visits))
    last = np.append(first[1:], len(visits)) - 1
    ends = [station for station, each in enumerate(_without_stray_returns(ways, start)) if start in each]
    whole = np.isin(visits["station"][last], ends) & ~np.isnan(visits["finished"][last])
    began, ended = np.sort(visits["time"][first][whole]), np.sort(visits["finished"][last][whole])
    return int((np.arange(1, len(began) + 1) - np.searchsorted(ended, began, "right")).max(initial=1))


def _with_ways_out(ways: list[dict[int, int]]) -> list[dict[int, int]]:
    """Give an exit to stations from which the common ways lead to none."""
    leaving = {LEAVES}
    while stranded := [station for station in range(len(ways)) if station not in leaving]:
        if not (found := [station for station in stranded if ways[station].keys() & leaving]):
            ways[stranded[-1]][LEAVES] = 1
        leaving.update(found)
    return ways
