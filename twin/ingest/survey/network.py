"""The settings of a queue network, from a log of stations whose columns are known."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from twin.core.arrays import Floats
from twin.core.clock import DAY, parse_duration
from twin.core.rows import Rows
from twin.core.wording import counted, duration
from twin.ingest.logs.importer import Importer
from twin.ingest.logs.line_visits import visits_of
from twin.ingest.survey.capacity import find_servers, found_a_free_server, gaps_between_laps
from twin.ingest.survey.draft import Draft, unused_name
from twin.ingest.survey.line_columns import LineColumns
from twin.ingest.survey.logs import Logs
from twin.ingest.survey.rhythm import Rhythm, arrival_submodel, find_epoch, find_hours, find_longest
from twin.ingest.survey.routes import LEAVES, Routes, find_routes, firsts, gaps_before, goes_in_turn, stays_of
from twin.models.queue_network.system import EXIT, UNLIMITED
from twin.reading.values import find_name

_ONLY_STATION, _POOL = "service", "other"
# More stations, or rarer ones, are pooled, so that the settings can still be read.
_MOST_STATIONS, _RARE_STATION = 20, 0.005
# Forecasts wait until every submodel has ten observations. What is much rarer than a part gets a fixed value.
_LEARNED_COUNT, _LEARNED_SHARE = 30, 0.2


def describe_network(logs: Logs, columns: LineColumns, draft: Draft) -> None:
    names = _stations(logs.words(columns.station.name) if columns.station else Counter(), draft)
    stations = list(dict.fromkeys(names.values()))
    _map_destinations(columns, names, draft)
    visits, stated = _visits(logs, stations, draft)
    first = firsts(visits)
    started = np.fmin(visits["started"], visits["finished"])
    rhythm = Rhythm(np.sort(visits["time"][first]), started, visits["finished"], draft.reading().zone)
    stays = stays_of(visits)
    draft.report(
        "parts",
        f"{first.sum():,}, in {counted(len(visits), 'operation')}, {rhythm.period()}; "
        f"mean stay {duration(float(stays.mean()))}",
    )
    find_hours(rhythm, draft)
    unseen = np.concatenate([gaps_before(visits), visits["finished"] - visits["time"]])
    find_longest(unseen, "import.longest_stay", draft)
    if not draft.get("import.longest_stay") and np.nanmax(unseen, initial=0.0) > DAY / 2:
        draft.guess(
            "import.longest_stay", f"{math.ceil(3 * np.nanmax(unseen) / DAY)}d", "well above the log's"
        )
    routes = find_routes(visits, len(stations), stated, _longest_stay(draft))
    if stated is None and any(LEAVES in ways and len(ways) > 1 for ways in routes.ways):
        draft.guess(
            "import.routes_from_later_rows", True, "only a part's later rows show whether it has left"
        )
    find_epoch(rhythm, float(np.median(stays)), 0.0, draft)
    _Network(visits, stations, routes, rhythm, draft).write()


def _longest_stay(draft: Draft) -> float:
    return parse_duration(draft.get("import.longest_stay") or DAY)


def _map_word(word: str, name: str, draft: Draft) -> None:
    if not find_name(word, [name]):
        draft.put(("import", "stations", word), name)


def _stations(words: Counter[str], draft: Draft) -> dict[str, str]:
    """Name the station of each of the log's words."""
    if not words:
        return {"": _ONLY_STATION}
    common = [
        word for word, count in words.most_common(_MOST_STATIONS) if count >= _RARE_STATION * words.total()
    ]
    common = list(words) if len(words) <= len(common) + 1 else common
    names: dict[str, str] = {}
    for word in sorted(common):
        # Words that differ only in their punctuation are one station.
        names[word] = unused_name(word, [EXIT, _POOL], "station")
        _map_word(word, names[word], draft)
    if len(common) < len(words):
        draft.guess(
            ("import", "stations", "*"), _POOL, f"{len(words) - len(common)} rare stations are pooled"
        )
    return names | {word: _POOL for word in words if word not in names}


def _visits(logs: Logs, stations: list[str], draft: Draft) -> tuple[Rows, Floats | None]:
    """Read the logs for stations that all lead to each other. Returns where the parts went too, if stated."""
    ways = {"next": [*stations, EXIT], "routing": "round_robin"} if draft.get("import.columns.to") else {}
    blueprint = draft.blueprint(
        kpis=["mean_work_in_progress"],
        system={"stations": {name: {"service": "work", **ways} for name in stations}},
        submodels={"work": {"kind": "gamma"}},
    )
    records = logs.records(Importer(blueprint))
    visits = visits_of(records)
    stated = np.append(records["to"], np.nan)[np.nan_to_num(visits["record"], nan=-1).astype(int)]
    return visits, np.where(stated == len(stations), LEAVES, stated) if ways else None


def _map_destinations(columns: LineColumns, names: dict[str, str], draft: Draft) -> None:
    """Map the words of the column `to`. One after which no part is seen is the exit, or names a station."""

    def numbers(word: str) -> list[str]:
        return re.findall(r"\d+", word)

    # As "Queue 3" leads to "Machine 3", "Queue 1" may lead to "Machine 1" and a new name for the pallet.
    by_number = all(numbers(word) == numbers(way) != [] for word, way in columns.ways.items() if way)
    for word, way in columns.ways.items() if columns.to else ():
        alike = (each for each in names if by_number and numbers(word) == numbers(each) != [])
        station = find_name(way or word, names) or next(alike, None)
        _map_word(word, names[station] if station else EXIT, draft)


def _as_setting(seconds: float) -> str:
    return f"{seconds:.0f}s" if seconds < 600 else f"{seconds / 60:.0f}m"


class _Network:
    """The writing of the stations and their submodels."""

    def __init__(self, visits: Rows, names: list[str], routes: Routes, rhythm: Rhythm, draft: Draft) -> None:
        self._visits, self._names, self._routes, self._rhythm, self._draft = (
            visits,
            names,
            routes,
            rhythm,
            draft,
        )
        self._at = [visits["station"] == index for index in range(len(names))]
        self._servers = [find_servers(visits.take(here)) for here in self._at]
        self._submodels: list[str] = []

    def write(self) -> None:
        draft, loop = self._draft, self._routes.loop
        if loop:
            start, parts = self._names[loop[0]], loop[1]
            draft.guess(
                "system.loop", {"start": start, "parts": parts}, "the most that were under way at once"
            )
            draft.report("loop", f"closed, from {start}, with at least {counted(parts, 'part')} in it")
        for index in self._in_order():
            self._station(index)
        waits = not np.isnan(self._visits["arrived"]).all() or len(self._names) > 1
        waits &= any(servers < math.inf for servers, _ in self._servers)
        kpis = [
            "utilisation_ratio" if loop and waits else "mean_work_in_progress",
            *["mean_wait_seconds"] * waits,
        ]
        kpis += ["throughput_per_hour", "mean_cycle_time_seconds"]
        draft.put("kpis", kpis)

    def _in_order(self) -> list[int]:
        """List the stations as parts meet them."""
        order = [self._routes.loop[0]] if self._routes.loop else list(self._routes.entries)
        for station in order:
            order += [way for way in sorted(self._routes.ways[station]) if way not in (*order, LEAVES)]
        return order + [station for station in range(len(self._names)) if station not in order]

    def _is_learned(self, count: int) -> bool:
        return count >= min(_LEARNED_COUNT, _LEARNED_SHARE * len(self._rhythm.arrivals))

    def _submodel(self, name: str, settings: dict[str, Any], comment: str = "") -> str:
        self._submodels.append(name := unused_name(name, self._submodels, ""))
        self._draft.put(("submodels", name), settings, comment)
        return name

    def _station(self, index: int) -> None:
        draft, name, visits = self._draft, self._names[index], self._visits.take(self._at[index])
        place, (servers, why) = ("system", "stations", name), self._servers[index]
        services = (visits["finished"] - visits["started"])[visits["finished"] >= visits["started"]]
        mean = float(services.mean()) if len(services) else 0.0
        if index in self._routes.entries:
            self._arrivals(index, visits, float(services.sum()))
        if services.any() and self._is_learned(len(services)):
            draft.put((*place, "service"), self._submodel(f"{name} time", {"kind": "auto"}))
        else:
            reason = "too few operations to learn it from" if len(services) else "the log has no starts here"
            draft.guess((*place, "service"), _as_setting(mean), reason)
        draft.guess((*place, "servers"), UNLIMITED if servers == math.inf else int(servers), why)
        onward = self._next(index)
        self._transport(index)
        size = "unlimited servers" if servers == math.inf else counted(int(servers), "server")
        work = (
            f"{size}, {duration(mean)} each" if len(services) else "no starts, so it is part of the way there"
        )
        draft.report("station", f"{name}: {work}, then {onward}")

    def _arrivals(self, index: int, visits: Rows, worked: float) -> None:
        key, (servers, _) = ("system", "stations", self._names[index], "arrivals"), self._servers[index]
        open_for = self._rhythm.gap * len(self._rhythm.arrivals)
        # Behind a queue that the log does not show, starts would pass for arrivals that are too regular.
        if (
            np.isnan(visits["arrived"]).all()
            and len(visits) >= _LEARNED_COUNT
            and worked > 0.9 * servers * open_for
        ):
            self._draft.guess(key, UNLIMITED, "it is hardly ever idle")
            return
        name = "arrivals" if len(self._routes.entries) == 1 else f"{self._names[index]} arrivals"
        self._draft.put(key, self._submodel(name, *arrival_submodel(self._rhythm, self._draft)))

    def _next(self, index: int) -> str:
        """Write where a station's parts go, and say it in words."""
        name, counts = self._names[index], self._routes.ways[index]
        place, total = ("system", "stations", name), sum(counts.values())
        shares = {
            EXIT if way == LEAVES else self._names[way]: count / total
            for way, count in sorted(counts.items())
        }
        if len(shares) == 1:
            (way,) = shares
            nameless = way != EXIT and np.isnan(self._visits["part"]).all()
            self._draft.put((*place, "next"), way, "guess: the log names no parts" * bool(nameless))
            return way
        if EXIT not in shares and goes_in_turn(self._visits, index, len(shares)):
            self._draft.put((*place, "next"), list(shares))
            self._draft.guess((*place, "routing"), "round_robin", "the parts go to each in turn")
            return f"{' or '.join(shares)}, in turn"
        # That a part has left shows only once the longest stay is over, unless a column says so.
        is_late = EXIT in shares and not self._draft.get("import.columns.to")
        if self._is_learned(total) and not (
            is_late and _longest_stay(self._draft) > self._rhythm.days * DAY / 10
        ):
            self._draft.put((*place, "next"), list(shares))
            routing = self._submodel(f"{name} route", {"kind": "classifier", "choices": list(shares)})
            self._draft.guess((*place, "routing"), routing, "by chance, in the log's proportions")
        else:
            rounded = {way: round(share, 3) for way, share in shares.items()}
            self._draft.guess((*place, "next"), rounded, "the log's proportions")
        return " or ".join(f"{way} {share:.0%}" for way, share in shares.items())

    def _transport(self, index: int) -> None:
        """Time each way by the parts that found a server free at its end, or whose arrival is logged."""
        visits, gaps, times = self._visits, gaps_before(self._visits), dict[str, str]()
        for way in self._routes.ways[index].keys() - {LEAVES}:
            there, servers = self._at[way], self._servers[way][0]
            from_here = np.roll(self._at[index], 1)[there] & (gaps[there] >= 0)
            free = found_a_free_server(visits.take(there), (visits["time"] - gaps)[there], servers)
            shown = gaps[there][from_here & (free | ~np.isnan(visits["arrived"][there]))]
            # Where there is always a queue, the quickest part is all that there is to go by.
            shown = shown if len(shown) else np.sort(gaps[there][from_here])[:1]
            if not len(shown) and self._routes.loop and way == self._routes.loop[0]:
                shown = gaps_between_laps(visits, index, way, servers)
            if not len(shown) or shown.mean() < 1:
                continue
            low, usual, high = np.percentile(shown, [25, 50, 75])
            if high - low > usual / 2 and len(shown) >= _LEARNED_COUNT:
                name = f"{self._names[index]} to {self._names[way]}"
                times[self._names[way]] = self._submodel(name, {"kind": "auto"})
            else:
                times[self._names[way]] = _as_setting(usual)
        if times:
            transport = (
                dict(sorted(times.items())) if len(self._routes.ways[index]) > 1 else times.popitem()[1]
            )
            key = ("system", "stations", self._names[index], "transport")
            self._draft.guess(key, transport, "the gap where no queue was in the way")
