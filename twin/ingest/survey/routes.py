"""Where parts enter a network, and where they go from each station."""

import itertools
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
# Chance gives ten rounds in turn once in half a million logs. A lost row spoils a round or two.
_TURNS, _IN_TURN = 10, 0.95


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


def find_routes(visits: Rows, count: int, stated: Floats | None, longest_stay: float) -> Routes:
    """Find the routes among `count` stations. `stated` is where each visit's part went, if the log says."""
    if np.isnan(visits["part"]).all():
        return _nameless(visits, count)
    stations, first = visits["station"].astype(int), firsts(visits)
    if stated is None:
        ways = _ways_seen(visits, count, longest_stay)
    else:
        said = (stated[(stations == each) & ~np.isnan(stated)].astype(int) for each in range(count))
        ways = [dict(Counter(each.tolist())) or {LEAVES: 1} for each in said]
    start = int(np.bincount(stations[first]).argmax())
    if sum(each.get(LEAVES, 0) for each in ways) <= _RARE_WAY * first.sum():
        closed = [{way: n for way, n in each.items() if way != LEAVES} or {start: 1} for each in ways]
        if (stations == start).sum() >= _LAPS * first.sum():
            return Routes({}, closed, (start, int(first.sum())))
        if stated is not None and (stated == start).any():
            return Routes({}, closed, (start, _most_under_way(visits, stated == start)))
    # At the beginning of the log, a part that is under way looks like one that enters.
    time = visits["time"]
    settled = first & (time >= time.min() + min(np.percentile(stays_of(visits), 90), np.ptp(time) / 4))
    entries = _common(Counter(stations[settled if settled.any() else first].tolist()))
    return Routes(entries, _with_ways_out(ways), None)


def _ways_seen(visits: Rows, count: int, longest_stay: float) -> list[dict[int, int]]:
    """Count where the parts of each station are seen next."""
    following = np.nan_to_num(next_stations(visits, longest_stay), nan=LEAVES).astype(int)
    gaps, end = np.roll(gaps_before(visits), -1), np.nanmax([visits["time"], visits["finished"]])
    ways = []
    for station in range(count):
        here = visits["station"] == station
        onward = here & (following != LEAVES)
        # At the end of the log, a part that waits looks like one that has left.
        left = here & ~onward & (visits["finished"] <= end - np.nanmax(gaps[onward], initial=0.0))
        ways.append(_common(Counter(following[onward | left].tolist())) or {LEAVES: 1})
    return ways


def goes_in_turn(visits: Rows, station: int, ways: int) -> bool:
    """Tell whether a station's parts take its ways one after the other, as chance would not have them."""
    following = next_stations(visits, np.inf)
    here = (visits["station"] == station) & ~np.isnan(following + visits["finished"])
    taken = following[here][np.argsort(visits["finished"][here], kind="stable")]
    if len(taken) < _TURNS * ways:
        return False
    rounds = np.sort(np.lib.stride_tricks.sliding_window_view(taken, ways))
    return bool((np.diff(rounds) > 0).all(axis=1).mean() >= _IN_TURN)


def stays_of(visits: Rows) -> Floats:
    """Return each part's time from its first sighting to its last."""
    first = np.flatnonzero(firsts(visits))
    return np.fmax.reduceat(np.fmax(visits["time"], visits["finished"]), first) - visits["time"][first]


def _nameless(visits: Rows, count: int) -> Routes:
    """Take the stations for a line if none ever begins more parts than the one before it has finished."""
    stations = visits["station"].astype(int)
    sizes = np.bincount(stations, minlength=count)
    order = sorted(range(count), key=lambda each: visits["time"][stations == each].min(initial=np.inf))

    def feeds(before: int, after: int) -> bool:
        sent, came = (
            np.sort(visits["finished"][stations == before]),
            np.sort(visits["time"][stations == after]),
        )
        both = min(len(sent), len(came))
        return bool(both >= 0.8 * len(sent) and (came[:both] >= sent[:both]).mean() > 0.98)

    if not all(itertools.starmap(feeds, itertools.pairwise(order))):
        return Routes(dict(enumerate(sizes.tolist())), [{LEAVES: size} for size in sizes.tolist()], None)
    following = dict(zip(order, [*order[1:], LEAVES], strict=True))
    return Routes(
        {order[0]: sizes[order[0]]}, [{following[each]: sizes[each]} for each in range(count)], None
    )


def _most_under_way(visits: Rows, ends_lap: Flags) -> int:
    """Count a loop's pallets, where each lap has a name of its own, by the most whole laps at one time."""
    first = np.flatnonzero(firsts(visits))
    last = np.append(first[1:], len(visits)) - 1
    began, ended = (
        np.sort(visits["time"][first][ends_lap[last]]),
        np.sort(visits["finished"][last][ends_lap[last]]),
    )
    return int((np.arange(1, len(began) + 1) - np.searchsorted(ended, began, "right")).max(initial=1))


def _with_ways_out(ways: list[dict[int, int]]) -> list[dict[int, int]]:
    """Give an exit to stations from which the common ways lead to none."""
    leaving = {LEAVES}
    while stranded := [station for station in range(len(ways)) if station not in leaving]:
        if not (found := [station for station in stranded if ways[station].keys() & leaving]):
            ways[stranded[-1]][LEAVES] = 1
        leaving.update(found)
    return ways
