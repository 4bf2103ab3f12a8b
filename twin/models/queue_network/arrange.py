"""From the settings, a snapshot and instances to the kernel's arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from twin.models.base import Experiment
from twin.models.queue_network import layout as at
from twin.models.queue_network.layout import NONE
from twin.models.queue_network.state import Entry, Machine, State
from twin.models.queue_network.system import EXIT, UNLIMITED, Station, System
from twin.submodels.arrivals.rates import PackedRates, Rates, pack_rates
from twin.submodels.base import Instances
from twin.submodels.durations.table import HAZARDS, Durations, pack
from twin.submodels.durations.varying import at_random, is_plain, pack_varying
from twin.submodels.surrogates.bank import Bank
from twin.submodels.surrogates.functions import Decisions

_RULES = {
    "first_with_room": at.FIRST_WITH_ROOM,
    "shortest_queue": at.SHORTEST_QUEUE,
    "round_robin": at.ROUND_ROBIN,
}
_NO_RATES = PackedRates(np.empty((0, 1)), np.ones(1), np.empty(0))
_NO_DURATIONS = Durations(np.zeros((1, len(HAZARDS))))


def features(system: System) -> list[str]:
    """What a submodel can read, in the order of the kernel's `situation`."""
    return [f"{station}.{feature}" for station in system.stations for feature in at.FEATURE_NAMES]


def _times(station: Station) -> list[str | float]:
    """In the order of the kernel's durations. A machine that cannot break down is up for ever."""
    uptime = math.inf if station.uptime is None else station.uptime
    return [station.service, uptime, station.repair or 0.0, *map(station.transport_to, station.next)]


def _sources(system: System) -> list[str]:
    return list(dict.fromkeys(filter(None, (each.arrival_submodel for each in system.stations.values()))))


def _policy(station: Station, instances: Mapping[str, Instances]) -> int:
    if name := station.routing_submodel:
        return (
            at.BY_SURROGATE
            if cast(Decisions, instances[name]).functions.inputs.names
            else at.BY_FITTED_CHANCE
        )
    if station.routing:
        return _RULES[station.routing]
    return at.ONE_WAY if len(station.next) == 1 else at.BY_CHANCE


def _padded(lists: Sequence[Sequence[float]], kind: type) -> Any:
    width = max(map(len, lists))
    return np.array([[*each, *[0] * (width - len(each))] for each in lists], kind)


def network(system: System, experiment: Experiment) -> at.Network:
    stations, sources = system.stations.values(), _sources(system)
    numbers = {name: index for index, name in enumerate(system.stations)} | {EXIT: NONE}
    return at.Network(
        places=np.array(
            [each.places(experiment.state[name].servers) for name, each in system.stations.items()], float
        ),
        ways=np.array([len(each.next) for each in stations]),
        destinations=_padded([[numbers[name] for name in each.next] for each in stations], np.int64),
        chances=_padded([[share or 0 for share in each.next.values()] for each in stations], float).cumsum(
            axis=1
        ),
        policies=np.array([_policy(each, experiment.instances) for each in stations]),
        fixed=_padded(
            [[0 if isinstance(time, str) else time for time in _times(each)] for each in stations], float
        ),
        sources=np.array(
            [sources.index(name) if (name := each.arrival_submodel) else NONE for each in stations]
        ),
        never_starved=np.array([each.arrivals == UNLIMITED for each in stations]),
        fails_when_idle=np.array([each.fails == "any_time" for each in stations]),
        end=numbers[system.end],
        horizon=float(experiment.horizon),
    )


def _way(system: System, state: State, name: str, machine: Machine) -> int:
    """A blocked part that does not say where it is going waits for a station that is full."""
    if not (machine.part and machine.blocked):
        return at.UNDECIDED
    station = system.stations[name]
    ways = list(station.next)
    if station.routing in ("first_with_room", "shortest_queue"):
        return at.ANY_WAY
    if machine.part.other:
        return ways.index(machine.part.other)
    full = [
        way
        for way in ways
        if way != EXIT and state[way].parts >= system.stations[way].places(state[way].servers)
    ]
    return ways.index(full[0]) if full and not (station.routing_submodel and full == ways) else at.ANY_WAY


def machines(system: System, state: State) -> at.Machines:
    groups = {
        name: each.machines + [Machine()] * (each.servers - len(each.machines))
        for name, each in state.items()
    }
    sizes = np.array([len(group) for group in groups.values()])
    every = [machine for group in groups.values() for machine in group]
    return at.Machines(
        firsts=np.append(0, sizes.cumsum()),
        surplus=sizes - [each.servers for each in state.values()],
        stations=np.repeat(np.arange(len(sizes)), sizes),
        ages=np.array([each.part.least_age if each.part else None for each in every], float),
        elapsed=np.array([each.part.elapsed if each.part else None for each in every], float),
        ways=np.array(
            [_way(system, state, name, each) for name, group in groups.items() for each in group], np.int64
        ),
        down=np.array([each.down for each in every], bool),
        spells=np.array([each.spell for each in every], float),
    )


def parts(system: System, state: State) -> at.Parts:
    names = list(system.stations)
    entries: list[Entry] = []
    places: list[tuple[int, int, int]] = []
    for index, (name, station) in enumerate(state.items()):
        entries += station.waiting + station.in_transit
        places += [(index, NONE, 0)] * len(station.waiting)
        # One that does not say where it comes from is on the first route that takes any time.
        usual = min(
            system.feeders(name), key=lambda each: system.stations[each].transport_to(name) == 0, default=None
        )
        for origin in (each.other or usual for each in station.in_transit):
            way = list(system.stations[origin].next).index(name) if origin else 0
            places.append((index, names.index(origin) if origin else NONE, way))
    stations, origins, ways = np.array(places, np.int64).reshape(-1, 3).T.copy()
    ages, elapsed = [each.least_age for each in entries], [each.elapsed for each in entries]
    return at.Parts(stations, np.array(ages, float), origins, ways, np.array(elapsed, float))


def inputs(system: System, experiment: Experiment, bank: Bank) -> tuple[at.Inputs, at.Learned | None]:
    """Adds the learned functions to `bank`."""
    instances, stations, sources = experiment.instances, list(system.stations.values()), _sources(system)
    chosen = dict(zip(instances, experiment.design.T, strict=True))
    size = len(next(iter(instances.values())).features)
    times = [_times(each) for each in stations]
    timed = list(dict.fromkeys(time for each in times for time in each if isinstance(time, str)))

    arrival_rows, routing_rows = np.full((2, len(experiment.design), len(stations)), NONE)
    duration_rows = np.full((*arrival_rows.shape, max(map(len, times)), 2), NONE)
    for index, station in enumerate(stations):
        if name := station.arrival_submodel:
            arrival_rows[:, index] = sources.index(name) * size + chosen[name]
        if name := station.routing_submodel:
            decisions = cast(Decisions, instances[name])
            routing_rows[:, index] = (
                bank.add(decisions.functions, decisions.wiring(list(station.next))) + chosen[name]
            )
        for use, time in enumerate(times[index]):
            if isinstance(time, str):
                firsts = (2 * timed.index(time) + np.array([at.WHOLE, at.REMAINDER])) * size
                duration_rows[:, index, use] = firsts + chosen[time][:, None]

    rates = pack_rates([cast(Rates, instances[name]) for name in sources]) if sources else _NO_RATES
    tables = [form for name in timed for form in (instances[name], at_random(instances[name]))] or [
        _NO_DURATIONS
    ]
    if is_plain(tables) and (routing_rows == NONE).all():
        durations, learned = pack(cast(list[Durations], tables)), None
    else:
        durations, varying = pack_varying(tables, bank)
        learned = at.Learned(varying, bank.pack())
    return at.Inputs(rates, durations, arrival_rows, duration_rows, routing_rows), learned
