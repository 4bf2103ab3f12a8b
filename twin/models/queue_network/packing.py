"""Packing of the settings, a snapshot and instances into the kernel's records."""

import math
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from typing import Any, cast

import numpy as np
from scipy import special

from twin.models.base import Experiment
from twin.models.queue_network import layout as at
from twin.models.queue_network.layout import NONE, Records
from twin.models.queue_network.state import Entry, Machine, State, StationState
from twin.models.queue_network.system import EXIT, UNLIMITED, Station, System
from twin.models.queue_network.workspace import Workspace
from twin.submodels.arrivals.rates import PackedRates, Rates, pack_rates
from twin.submodels.durations.table import HAZARDS, Durations, pack
from twin.submodels.durations.varying import equilibrium, is_plain, pack_varying
from twin.submodels.sampling import check_arrivals
from twin.submodels.surrogates.bank import Bank
from twin.submodels.surrogates.functions import Decisions

_RULES = {
    "first_with_room": at.FIRST_WITH_ROOM,
    "shortest_queue": at.SHORTEST_QUEUE,
    "round_robin": at.ROUND_ROBIN,
}
_NO_RATES = PackedRates(np.empty((0, 1)), np.ones(1), np.empty((0, 1, 1)), np.zeros(1, np.int64))
_NO_DURATIONS = Durations(np.zeros((1, len(HAZARDS))))
_UNUSED = (0.0, NONE, 0, NONE)
# Any number gives the same results, since a run that lacks machines is repeated with more.
_PARTS_A_SPARE_MACHINE = 8


def features(system: System) -> list[str]:
    """List the features that a submodel can read, in the order of the kernel's `situation`."""
    return [f"{station}.{feature}" for station in system.stations for feature in at.FEATURE_NAMES]


def _records(kind: np.dtype[np.void], given: Iterator[Mapping[str, Any]]) -> Records:
    """Build an array of records. A field that is not given is zero, and None is NaN."""
    rows = list(given)
    records = np.zeros(len(rows), kind)
    for field in rows[0] if rows else ():
        records[field] = np.array([row[field] for row in rows], kind[field])
    return records


class PackedNetwork:
    """One experiment as the kernel takes it. Threads can share it, each with its own `workspace`."""

    def __init__(self, system: System, experiment: Experiment) -> None:
        self._system, self._experiment, self._instances = system, experiment, experiment.instances
        self._state: State = experiment.state
        self._numbers = {name: index for index, name in enumerate(system.stations)} | {EXIT: NONE}
        self._size = len(next(iter(self._instances.values())).features)
        uses = [use for station in system.stations.values() for use in station.submodels()]
        self._sources, self._timed = (
            list(dict.fromkeys(name for _, name, role in uses if role == wanted))
            for wanted in ("arrivals", "duration")
        )
        self.unlimited = [
            self._numbers[name] for name, each in self._state.items() if each.servers == math.inf
        ]
        self._plans = {name: self._plan(each) for name, each in self._state.items()}
        self.changes = np.sort(_records(at.CHANGE, self._each_change()), order=["time", "more"])
        self.bank, self._chances = Bank(features(system)), np.empty(0)
        self._stations = _records(at.STATION, self._each_station())
        self._ways = _records(at.WAY, self._each_way())
        self._machines = _records(at.MACHINE, self._each_machine())
        self.loose = _records(at.LOOSE_PART, self._each_loose_part())
        rates = [cast(Rates, self._instances[name]) for name in self._sources]
        for each in rates:
            check_arrivals((each.rates @ np.diff(each.ends, prepend=0.0)).max())
        self._rates = pack_rates(rates, experiment.edges) if rates else _NO_RATES
        timed = [self._instances[name] for name in self._timed]
        tables = [form for each in timed for form in (each, equilibrium(each))] or [_NO_DURATIONS]
        self.learned = None
        if is_plain(tables) and at.BY_SURROGATE not in self._stations["policy"]:
            self._durations = pack(cast(list[Durations], tables))
        else:
            self._durations, varying = pack_varying(tables, self.bank)
            self.learned = at.Learned(varying, self.bank.pack())

    def workspace(self, more_parts: int) -> Workspace:
        """Allocate a workspace with room for about so many parts beyond those of the snapshot."""
        all_machines = np.concatenate([self._machines, self._spare_machines(more_parts)], dtype=at.MACHINE)
        stations, machines = len(self._stations), len(all_machines)
        parts = len(self.loose) + 2 * machines + more_parts
        events, edges = parts + 2 * (machines + stations) + 1, self._experiment.edges
        return Workspace(
            stations=self._stations.copy(),
            ways=self._ways.copy(),
            machines=all_machines,
            rates=self._rates,
            durations=self._durations,
            chances=self._chances,
            instances=self._size,
            end=self._numbers[self._system.end],
            horizon=float(edges[-1]),
            edges=edges,
            normals=np.empty((len(self._sources), len(edges) - 1)),
            parts=np.empty(parts, at.PART),
            sizes=np.empty(1, at.SIZES),
            times=np.empty(events),
            tags=np.empty(events, np.int64),
            blocked=np.empty(machines, np.int64),
            seeds=np.empty(self._machines["stream"].max(initial=at.PURPOSES * stations) + 1, np.uint64),
            situation=np.empty(len(at.FEATURE_NAMES) * stations),
            work=np.empty(self.learned.functions.room if self.learned else 0),
            feasible=np.empty(self._stations["ways"].max(), bool),
        )

    def _spare_machines(self, more_parts: int) -> Records:
        """Make idle machines for the stations with unlimited servers. Each replication resets them all."""
        spare = np.zeros(len(self.unlimited), at.MACHINE)
        spare["station"], spare["age"] = self.unlimited, math.nan
        return np.repeat(spare, more_parts // _PARTS_A_SPARE_MACHINE)

    def _plan(self, state: StationState) -> dict[float, int]:
        """Return a station's servers from each time of the run on, the first being zero."""
        if state.servers == math.inf:
            return {0.0: len(state.machines) + len(state.waiting)}
        start, horizon = self._experiment.start, self._experiment.horizon
        return {0.0: state.servers} | {
            time - start: n for time, n in state.roster if 0 <= time - start < horizon
        }

    def _each_change(self) -> Iterator[dict[str, Any]]:
        for name, plan in self._plans.items():
            for (_, before), (time, servers) in pairwise(plan.items()):
                if more := servers - before:
                    due = math.nextafter(time, 0.0)
                    yield {"time": time, "due": due, "station": self._numbers[name], "more": more}

    def _use(self, name: str, first: int) -> tuple[float, int, int, int]:
        return 0.0, list(self._instances).index(name), first, NONE

    def _time(self, time: str | float) -> tuple[float, int, int, int]:
        if isinstance(time, str):
            return self._use(time, 2 * self._timed.index(time) * self._size)
        return time, NONE, 0, NONE

    def _routing(self, station: Station) -> dict[str, Any]:
        if (name := station.routing_submodel) and not self._has_no_features(name):
            decisions = cast(Decisions, self._instances[name])
            first = self.bank.add(decisions.functions, decisions.wiring(list(station.next)))
            return {"policy": at.BY_SURROGATE, "routing": self._use(name, first)}
        plain = at.ONE_WAY if len(station.next) == 1 else at.BY_CHANCE
        return {"policy": _RULES.get(station.routing or "", plain), "routing": _UNUSED}

    def _has_no_features(self, name: str) -> bool:
        """Tell whether a classifier is only a set of chances, which needs no learned function."""
        return not cast(Decisions, self._instances[name]).functions.inputs.names

    def _chances_of(self, station: Station) -> Iterator[tuple[float, int, int, int]]:
        """Yield the cumulative chance of each way."""
        if not ((name := station.routing_submodel) and self._has_no_features(name)):
            yield from map(self._time, accumulate(share or 0.0 for share in station.next.values()))
            return
        decisions, total = cast(Decisions, self._instances[name]), np.zeros(self._size)
        chances = special.softmax(decisions.functions.evaluate_all(np.empty((1, 0)))[:, 0], axis=1)
        for way in station.next:
            if way in decisions.choices:
                total = total + chances[:, decisions.choices.index(way)]
            yield self._use(name, len(self._chances))
            self._chances = np.append(self._chances, total)

    def _each_station(self) -> Iterator[dict[str, Any]]:
        first_way = 0
        for name, station in self._system.stations.items():
            state, arrivals = self._state[name], station.arrival_submodel
            source = self._sources.index(arrivals) if arrivals else NONE
            servers = self._plans[name][0.0]
            yield self._routing(station) | {
                "number": self._numbers[name],
                "first_places": station.places(servers),
                "leaving": max(len(state.machines) - servers, 0),
                "rostered": self._numbers[name] in self.changes["station"],
                "first_way": first_way,
                "ways": len(station.next),
                "source": source,
                "never_starved": station.arrivals == UNLIMITED,
                "fails_when_idle": station.fails == "any_time",
                "arrivals": self._use(arrivals, source * self._size) if arrivals else _UNUSED,
                "service": self._time(station.service),
                "uptime": self._time(math.inf if station.uptime is None else station.uptime),
                "repair": self._time(station.repair or 0.0),
            }
            first_way += len(station.next)

    def _each_way(self) -> Iterator[dict[str, Any]]:
        for station in self._system.stations.values():
            for way, chance in zip(station.next, self._chances_of(station), strict=True):
                transport = self._time(station.transport_to(way))
                yield {"destination": self._numbers[way], "chance": chance, "transport": transport}

    def _each_machine(self) -> Iterator[dict[str, Any]]:
        for name, station in self._system.stations.items():
            state, number = self._state[name], self._numbers[name]
            plan = self._plans[name]
            unmentioned = [Machine()] * (max(plan.values()) - len(state.machines))
            for place, machine in enumerate(state.machines + unmentioned):
                # The same when another station is given more machines, which keeps paired runs in step.
                stream = (at.PURPOSES + place) * len(self._system.stations) + number
                yield {
                    "station": number,
                    "stream": 0 if station.uptime is None else stream,
                    "age": machine.part.least_age if machine.part else None,
                    "elapsed": machine.part.elapsed if machine.part else None,
                    "blocked_way": self._blocked_way(station, machine),
                    "starts_down": machine.down,
                    "starts_off_duty": place >= max(plan[0.0], len(state.machines)),
                    "spell": machine.spell,
                }

    def _blocked_way(self, station: Station, machine: Machine) -> int:
        """Return the way that a blocked part waits for. If it names none, that is one to a full station."""
        if not (machine.part and machine.blocked):
            return at.UNDECIDED
        ways, state = list(station.next), self._state
        if station.routing in ("first_with_room", "shortest_queue"):
            return at.ANY_WAY
        if machine.part.other:
            return ways.index(machine.part.other)
        full = [
            way
            for way in ways
            if way != EXIT and state[way].parts >= self._system.stations[way].places(state[way].servers)
        ]
        return ways.index(full[0]) if full and not (station.routing_submodel and full == ways) else at.ANY_WAY

    def _each_loose_part(self) -> Iterator[dict[str, Any]]:
        """Yield the parts that are on no machine, first in line first."""
        stations = self._system.stations
        for name, state in self._state.items():
            # One that does not say where it comes from is on the first route that takes any time.
            feeders = self._system.feeders(name)
            usual = min(feeders, key=lambda each: stations[each].transport_to(name) == 0, default=None)
            waiting = [(part, None) for part in state.waiting]
            for part, origin in waiting + [(part, part.other or usual) for part in state.in_transit]:
                yield {
                    "station": self._numbers[name],
                    "age": part.least_age,
                    "origin": self._numbers[origin] if origin else NONE,
                    "way": list(stations[origin].next).index(name) if origin else 0,
                    "elapsed": part.elapsed if origin else self._waited(name, part),
                }

    def _waited(self, name: str, part: Entry) -> float:
        """Return a part's wait so far. If not stated, that is its age where parts come only from outside."""
        if part.elapsed is not None:
            return part.elapsed
        return 0.0 if self._system.feeders(name) else part.least_age
