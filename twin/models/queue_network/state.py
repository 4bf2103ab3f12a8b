"""The `state` of a queue network's snapshot."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from twin.core.errors import InputError
from twin.models.planned import read_planned_counts
from twin.models.queue_network.system import MOST_SERVERS, System
from twin.reading import values
from twin.reading.values import MOST_ENTITIES
from twin.settings.input import InputSettings

# The keys of each list's entries. The first names the station, and a bare number stands for the second.
_KEYS = {
    "waiting": ("station", "age", "waited"),
    "in_process": ("station", "elapsed", "age", "server"),
    "blocked": ("station", "age", "to", "server"),
    "in_transit": ("to", "elapsed", "age", "from"),
    "down": ("station", "elapsed", "server"),
    "up": ("station", "elapsed", "server"),
}


@dataclass(frozen=True)
class Entry:
    """A part or a machine. `other` is a blocked part's destination, or the origin of one in transit.

    A waiting part's `elapsed` is its time in the queue.
    """

    elapsed: float | None = None
    age: float | None = None
    other: str | None = None
    server: float | None = None

    @property
    def least_age(self) -> float:
        return (self.elapsed or 0.0) if self.age is None else self.age


@dataclass
class Machine:
    """A machine. `spell` is how long it has been down or, if it is not, up; None where not known."""

    part: Entry | None = None
    blocked: bool = False
    down: bool = False
    spell: float | None = None


@dataclass(frozen=True)
class StationState:
    """A station. `machines` are those of which something is known, and may exceed the `servers` on duty.

    `servers` is infinite where they are unlimited. `roster` holds those planned from each Unix time on.
    """

    servers: int
    machines: list[Machine] = field(default_factory=list)
    waiting: list[Entry] = field(default_factory=list)
    in_transit: list[Entry] = field(default_factory=list)
    roster: Sequence[tuple[float, int]] = ()

    @property
    def parts(self) -> int:
        return len(self.waiting) + len(self.in_transit) + sum(each.part is not None for each in self.machines)


State = Mapping[str, StationState]


def read_state(system: System, state: Mapping[str, Any], reading: InputSettings) -> State:
    """Read a state, whose lists may be objects of counts or lists by station. Raises InputError."""
    given = values.fields(state, ("servers", *_KEYS), "state")
    # These keys are not checked for typos: a publisher's own `rosters` must not be refused.
    further = values.fields(state, ("roster", "roster_problem"), "state", typos=False)
    if len(state) > len(further) and not given:
        raise InputError(f"state: none of its keys is known; use servers, {', '.join(_KEYS)}")
    lists, rosters = _read_lists(system, given), _read_roster(system, further.get("roster"), reading)
    stations = {
        name: StationState(
            servers,
            _machines(system, name, servers, lists[name]),
            lists[name]["waiting"],
            lists[name]["in_transit"],
            rosters[name],
        )
        for name, servers in _read_servers(system, given.get("servers")).items()
    }
    for name, station in stations.items():
        if station.roster and station.servers == math.inf:
            raise InputError(
                f"state.roster: {name} has unlimited servers; take it off the roster, or give it a number"
            )
    if system.loop and system.loop.parts:
        unplaced = system.loop.parts - sum(each.parts for each in stations.values())
        stations[system.loop.start].waiting.extend([Entry()] * unplaced)
    return stations


def _by_station(system: System, given: Any, place: str) -> Iterator[tuple[str, Any]]:
    if isinstance(given, dict):
        for key, inner in given.items():
            name = values.choice(key, system.stations, place)
            yield values.required(name, place, "name the station"), inner
    elif len(system.stations) == 1:
        yield next(iter(system.stations)), given
    elif not values.is_missing(given) and given != 0:
        example = f'{{"{next(iter(system.stations))}": 2}}'
        raise values.wrong(place, given, f"does not say at which station; write it like {example}")


def _read_servers(system: System, given: object) -> dict[str, int]:
    servers = {name: station.servers for name, station in system.stations.items()}
    for name, value in _by_station(system, given, "state.servers"):
        if (count := values.count(value, f"state.servers.{name}", MOST_SERVERS)) is not None:
            servers[name] = count
    return servers


def _read_roster(system: System, given: object, reading: InputSettings) -> dict[str, list[tuple[float, int]]]:
    planned = read_planned_counts(given, "servers", list(system.stations), reading)
    rosters = {name: planned.of(index, 0.0)[1] for index, name in enumerate(system.stations)}
    for name, roster in rosters.items():
        for _, count in roster:
            values.count(count, f"state.roster: servers.{name}", MOST_SERVERS)
    return rosters


def _read_lists(system: System, given: Mapping[str, Any]) -> dict[str, dict[str, list[Entry]]]:
    lists: dict[str, dict[str, list[Entry]]] = {name: {key: [] for key in _KEYS} for name in system.stations}
    total = 0
    for key in _KEYS:
        for place, station, item in _items(system, key, given.get(key)):
            station, entry, count = _read_entry(system, key, place, station, item)
            if (total := total + count) > MOST_ENTITIES:
                raise InputError(f"{place}: too many parts; the limit for a state is {MOST_ENTITIES:,}")
            lists[station][key] += [entry] * count
    return lists


def _items(system: System, key: str, given: Any) -> Iterator[tuple[str, str | None, Any]]:
    """Yield each entry with its place and, where the form gives it, its station. A count is one entry."""
    if isinstance(given, dict) and _KEYS[key][0] in given and _KEYS[key][0] not in system.stations:
        given = [given]
    groups = [(None, given)] if isinstance(given, list) else _by_station(system, given, f"state.{key}")
    for station, inner in groups:
        place = f"state.{key}.{station}" if station else f"state.{key}"
        if isinstance(inner, list):
            yield from ((f"{place}[{i}]", station, each) for i, each in enumerate(inner) if each is not None)
        elif isinstance(inner, dict):
            yield place, station, inner
        else:
            count = int(inner) if isinstance(inner, bool) else values.count(inner, place, MOST_ENTITIES)
            yield place, station, {"count": count}


def _read_entry(
    system: System, key: str, place: str, station: str | None, item: Any
) -> tuple[str, Entry, int]:
    where, clock = _KEYS[key][:2]
    if not isinstance(item, dict):
        is_name = station is None and isinstance(item, str) and values.find_name(item, system.stations)
        item = {where if is_name else clock: item}
    given = values.fields(item, (*_KEYS[key], "count"), place)
    only = next(iter(system.stations)) if len(system.stations) == 1 else None
    station = values.choice(given.get(where), system.stations, f"{place}.{where}") or station or only
    station = values.required(station, f"{place}.{where}", f"name one of {', '.join(system.stations)}")
    spent = "waited" if key == "waiting" else "elapsed"
    entry = Entry(
        values.seconds(given.get(spent), f"{place}.{spent}"),
        values.seconds(given.get("age"), f"{place}.age"),
        server=values.label(given.get("server"), (), f"{place}.server"),
    )
    count = values.count(given["count"], f"{place}.count", MOST_ENTITIES) or 0 if "count" in given else 1
    if count and key == "down" and system.stations[station].repair is None:
        raise InputError(
            f"{place}: {station} has no repair time; give it uptime and repair in the settings, "
            "or lower its count in state.servers"
        )
    if key == "blocked":
        ways = list(system.stations[station].next)
        entry = replace(entry, other=_neighbour(given.get("to"), ways, f"{place}.to"))
    elif key == "in_transit":
        entry = replace(entry, other=_neighbour(given.get("from"), system.feeders(station), f"{place}.from"))
    return station, entry, count


def _neighbour(value: object, names: list[str], place: str) -> str | None:
    try:
        return values.choice(value, names, place)
    except InputError:
        raise values.wrong(
            place, value, f"is on no route here; choose from {', '.join(names) or 'none'}"
        ) from None


def _machines(system: System, name: str, servers: int, lists: Mapping[str, list[Entry]]) -> list[Machine]:
    """Assemble a station's machines. Entries with the same `server` are of one machine.

    Without it, a machine that is down is one with a part; where machines fail at any time, one with none.
    """
    machines: list[Machine] = []
    labelled: dict[float, Machine] = {}
    for key in ("in_process", "blocked"):
        for entry in lists[key]:
            machines.append(Machine(entry, blocked=key == "blocked"))
            if (
                entry.server is not None
                and labelled.setdefault(entry.server, machines[-1]) is not machines[-1]
            ):
                raise InputError(
                    f"state.{key}: one server of {name} holds two parts; give each its own server"
                )
    spells = [(entry, key == "down") for key in ("down", "up") for entry in lists[key]]
    taken = {id(labelled[entry.server]) for entry, _ in spells if entry.server in labelled}
    unclaimed = [each for each in reversed(machines) if id(each) not in taken]
    idle_first = system.stations[name].fails == "any_time"
    for entry, down in spells:
        if entry.server in labelled:
            machine = labelled[entry.server]
        elif unclaimed and not (
            len(machines) < servers and (entry.server is not None or (down and idle_first))
        ):
            machine = unclaimed.pop()
        else:
            machines.append(machine := Machine())
        if down or not machine.down:
            machine.down, machine.spell = down, entry.elapsed
    return machines
