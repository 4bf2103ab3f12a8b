"""Put a snapshot on the floor. What is under way gets its remaining time from this configuration."""

import math

from twin.arrays import Ints
from twin.compiled import routine, step
from twin.models.queue_network import floor as on
from twin.models.queue_network import layout as at
from twin.models.queue_network.floor import Floor, draw_remaining, schedule
from twin.models.queue_network.layout import NONE, Learned, Record, Records
from twin.models.queue_network.routing import way_of
from twin.streams import exponential, normal, uniform
from twin.submodels.arrivals.rates import level_factor, next_arrival


@step
def _choose(use: Record, chosen: Ints) -> None:
    use["row"] = NONE if use["column"] == NONE else use["first"] + chosen[use["column"]]


@routine
def configure(floor: Floor, chosen: Ints) -> None:
    """`chosen` is a row of the design."""
    for index in range(len(floor.stations)):
        station = floor.stations[index]
        _choose(station["arrivals"], chosen)
        _choose(station["routing"], chosen)
        _choose(station["service"], chosen)
        _choose(station["uptime"], chosen)
        _choose(station["repair"], chosen)
    for index in range(len(floor.ways)):
        way = floor.ways[index]
        _choose(way["transport"], chosen)
        _choose(way["chance"], chosen)
        if way["chance"]["row"] != NONE:
            way["chance"]["fixed"] = floor.chances[way["chance"]["row"]]


@step
def schedule_arrival(floor: Floor, station: Record, now: float) -> None:
    hazard = exponential(station["streams"], at.ARRIVALS) / station["level"]
    time, piece = next_arrival(floor.rates, station["arrivals"]["row"], now, station["piece"], hazard)
    station["piece"] = piece
    schedule(floor, time, on.ARRIVAL, station["number"])


@step
def _clear(floor: Floor) -> None:
    sizes = floor.sizes[0]
    sizes["events"] = sizes["blocked"] = sizes["made"] = 0
    sizes["spare"], sizes["first_is_spent"] = NONE, False
    for index in range(len(floor.stations)):
        station = floor.stations[index]
        station["parts"] = station["waiting"] = station["down"] = 0.0
        station["head"] = station["idle"] = station["turn"] = NONE
        station["piece"], station["surplus"] = 0, station["leaving"]
        for purpose in range(at.PURPOSES):
            station["streams"][purpose] = floor.seeds[purpose * len(floor.stations) + index]
        for tally in range(at.TALLIES):
            station["tally"][tally] = 0.0


@step
def _open_doors(floor: Floor) -> None:
    """Draw each arrival process's level, which the stations that share it share too, and first arrivals."""
    for source in range(len(floor.rates.spreads)):
        level = math.nan
        for index in range(len(floor.stations)):
            station = floor.stations[index]
            if station["source"] != source:
                continue
            if math.isnan(level):
                level = level_factor(floor.rates.spreads[source], normal(station["streams"], at.LEVELS))
            station["level"] = level
            schedule_arrival(floor, station, 0.0)


@step
def _place_parts(floor: Floor, loose: Records) -> None:
    """Part i of the floor is part i of `loose`. Those on machines follow."""
    left = floor.horizon
    for index in range(len(loose)):
        station = floor.stations[loose[index]["station"]]
        part = on.make_part(floor, station, -loose[index]["age"], left)
        floor.parts[part]["link"] = station["number"]
        if loose[index]["origin"] == NONE:
            on.join_queue(floor, station, part, left)
    for number in range(len(floor.machines)):
        machine = floor.machines[number]
        station = floor.stations[machine["station"]]
        station["tally"][at.ON_DUTY] += left
        machine["status"], machine["down"] = at.IDLE, False
        machine["streams"][0] = floor.seeds[machine["stream"]]
        if not math.isnan(machine["age"]):
            machine["part"] = on.make_part(floor, station, -machine["age"], left)
            machine["status"], machine["way"] = at.WORKING, machine["blocked_way"]
            station["tally"][at.BUSY] += left
        if machine["starts_down"]:
            on.set_down(station, machine, True, left)


@step
def _resume_spell(floor: Floor, learned: Learned | None, station: Record, number: int) -> float:
    """Schedule the end of a machine's time up or down. Returns when it can work."""
    machine = floor.machines[number]
    down, machine["life"] = machine["down"], math.inf
    if station["uptime"]["fixed"] == math.inf:
        return 0.0
    use = station["repair"] if down else station["uptime"]
    lasts = draw_remaining(floor, learned, use, machine["spell"], uniform(machine["streams"], 0))
    if down or station["fails_when_idle"]:
        schedule(floor, lasts, on.REPAIRED if down else on.FAILURE, number)
    else:
        machine["life"] = lasts
    return lasts if down else 0.0


@step
def _resume_work(floor: Floor, learned: Learned | None, station: Record, number: int, ready: float) -> None:
    machine = floor.machines[number]
    if machine["way"] == at.UNDECIDED:
        share = uniform(station["streams"], at.RESUMING)
        machine["finish"] = ready + draw_remaining(
            floor, learned, station["service"], machine["elapsed"], share
        )
        on.wear(floor, number, ready)
    else:
        # A blocked part finishes once more, before all else and in the order of the machines.
        machine["finish"] = number - len(floor.machines)
    schedule(floor, machine["finish"], on.FINISH, number)


@routine
def hot_start(floor: Floor, learned: Learned | None, loose: Records) -> None:
    _clear(floor)
    _place_parts(floor, loose)
    _open_doors(floor)
    on.survey(floor.stations, floor.situation)
    for number in range(len(floor.machines)):
        station = floor.stations[floor.machines[number]["station"]]
        ready = _resume_spell(floor, learned, station, number)
        if floor.machines[number]["status"] == at.IDLE:
            on.stand_by(floor, station, number, floor.horizon)
        else:
            _resume_work(floor, learned, station, number, ready)
    for part in range(len(loose)):
        if loose[part]["origin"] != NONE:
            origin = floor.stations[loose[part]["origin"]]
            transport = way_of(floor, origin, loose[part]["way"])["transport"]
            share = uniform(origin["streams"], at.RESUMING)
            rest = draw_remaining(floor, learned, transport, loose[part]["elapsed"], share)
            schedule(floor, rest, on.DELIVERY, part)
    for index in range(len(floor.stations)):
        station = floor.stations[index]
        if learned is None:
            station["next_service"] = on.draw(
                floor, learned, station["service"], station["streams"], at.SERVICES, 0.0
            )
        if station["idle"] != NONE:
            schedule(floor, 0.0, on.OPENING, index)
