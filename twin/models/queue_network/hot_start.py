"""Start a replication from a snapshot. What is under way gets its remaining time from this configuration."""

import math

from twin.core.arrays import Ints
from twin.models.queue_network import layout as at
from twin.models.queue_network import workspace as on
from twin.models.queue_network.layout import NONE, Learned, Record, Records
from twin.models.queue_network.routing import way_of
from twin.models.queue_network.workspace import Workspace, draw_remaining, schedule
from twin.numerics.compiled import routine, step
from twin.numerics.streams import exponential, normal, uniform
from twin.submodels.arrivals.rates import level_in, next_arrival


@step
def _choose(use: Record, chosen: Ints) -> None:
    use["row"] = NONE if use["column"] == NONE else use["first"] + chosen[use["column"]]


@routine
def configure(space: Workspace, chosen: Ints) -> None:
    """Point each use of a submodel at its instance in `chosen`, a row of the design."""
    for index in range(len(space.stations)):
        station = space.stations[index]
        _choose(station["arrivals"], chosen)
        _choose(station["routing"], chosen)
        _choose(station["service"], chosen)
        _choose(station["uptime"], chosen)
        _choose(station["repair"], chosen)
    for index in range(len(space.ways)):
        way = space.ways[index]
        _choose(way["transport"], chosen)
        _choose(way["chance"], chosen)
        if way["chance"]["row"] != NONE:
            way["chance"]["fixed"] = space.chances[way["chance"]["row"]]


@step
def schedule_arrival(space: Workspace, station: Record, now: float) -> None:
    hazard = exponential(station["streams"], at.ARRIVALS) / station["level"]
    time, piece = next_arrival(space.rates, station["arrivals"]["row"], now, station["piece"], hazard)
    station["piece"] = piece
    # The next epoch has its own level and draws its first arrival anew, as a Poisson stream allows.
    if time < space.sizes[0]["epoch_end"]:
        schedule(space, time, on.ARRIVAL, station["number"])


@step
def _clear(space: Workspace) -> None:
    sizes = space.sizes[0]
    sizes["events"] = sizes["blocked"] = sizes["made"] = 0
    sizes["spare"], sizes["first_is_spent"] = NONE, False
    for index in range(len(space.stations)):
        station = space.stations[index]
        station["parts"] = station["waiting"] = station["down"] = 0.0
        station["head"] = station["idle"] = station["turn"] = NONE
        station["surplus"] = station["leaving"]
        station["places"] = station["first_places"]
        for purpose in range(at.PURPOSES):
            station["streams"][purpose] = space.seeds[purpose * len(space.stations) + index]
        for tally in range(at.TALLIES):
            station["tally"][tally] = 0.0


@routine
def start_epoch(space: Workspace, epoch: int) -> None:
    """Draw each arrival process's level, common to the stations that share it, and the first arrivals."""
    space.sizes[0]["epoch_end"], space.sizes[0]["first_is_spent"] = space.edges[epoch + 1], False
    for source in range(len(space.rates.paths)):
        level = math.nan
        for index in range(len(space.stations)):
            station = space.stations[index]
            if station["source"] != source:
                continue
            if math.isnan(level):
                space.normals[source, epoch] = normal(station["streams"], at.LEVELS)
                level = level_in(space.rates, source, epoch, space.normals)
            station["level"], station["piece"] = level, space.rates.first_pieces[epoch]
            schedule_arrival(space, station, space.edges[epoch])


@step
def _place_parts(space: Workspace, loose: Records) -> None:
    """Place the snapshot's parts. Part i of the workspace is part i of `loose`; those on machines follow."""
    left = space.horizon
    for index in range(len(loose)):
        station = space.stations[loose[index]["station"]]
        part = on.make_part(space, station, -loose[index]["age"], left)
        space.parts[part]["link"] = station["number"]
        if loose[index]["origin"] == NONE:
            on.join_queue(space, station, part, left)
            space.parts[part]["queued"] = -loose[index]["elapsed"]
    for number in range(len(space.machines)):
        machine = space.machines[number]
        station = space.stations[machine["station"]]
        machine["status"], machine["down"] = at.OFF_DUTY, False
        if not machine["starts_off_duty"]:
            machine["status"] = at.IDLE
            station["tally"][at.ON_DUTY] += left
        machine["streams"][0] = space.seeds[machine["stream"]]
        if not math.isnan(machine["age"]):
            machine["part"] = on.make_part(space, station, -machine["age"], left)
            machine["status"], machine["way"] = at.WORKING, machine["blocked_way"]
            station["tally"][at.BUSY] += left
        if machine["starts_down"]:
            on.set_down(station, machine, True, left)


@step
def _resume_spell(space: Workspace, learned: Learned | None, station: Record, number: int) -> float:
    """Schedule the end of a machine's time up or down. Returns when it can work."""
    machine = space.machines[number]
    down, machine["life"] = machine["down"], math.inf
    if station["uptime"]["fixed"] == math.inf:
        return 0.0
    use = station["repair"] if down else station["uptime"]
    lasts = draw_remaining(space, learned, use, machine["spell"], uniform(machine["streams"], 0))
    if down or station["fails_when_idle"]:
        schedule(space, lasts, on.REPAIRED if down else on.FAILURE, number)
    else:
        machine["life"] = lasts
    return lasts if down else 0.0


@step
def _resume_work(
    space: Workspace, learned: Learned | None, station: Record, number: int, ready: float
) -> None:
    machine = space.machines[number]
    if machine["way"] == at.UNDECIDED:
        share = uniform(station["streams"], at.RESUMING)
        machine["finish"] = ready + draw_remaining(
            space, learned, station["service"], machine["elapsed"], share
        )
        on.use_uptime(space, number, ready)
    else:
        # A blocked part finishes once more, before all else and in the order of the machines.
        machine["finish"] = number - len(space.machines)
    schedule(space, machine["finish"], on.FINISH, number)


@routine
def hot_start(space: Workspace, learned: Learned | None, loose: Records) -> None:
    _clear(space)
    _place_parts(space, loose)
    start_epoch(space, 0)
    on.read_features(space.stations, space.situation)
    for number in range(len(space.machines)):
        station = space.stations[space.machines[number]["station"]]
        ready = _resume_spell(space, learned, station, number)
        if space.machines[number]["status"] == at.IDLE:
            on.stand_by(space, station, number, space.horizon)
        elif space.machines[number]["status"] == at.WORKING:
            _resume_work(space, learned, station, number, ready)
    for part in range(len(loose)):
        if loose[part]["origin"] != NONE:
            origin = space.stations[loose[part]["origin"]]
            transport = way_of(space, origin, loose[part]["way"])["transport"]
            share = uniform(origin["streams"], at.RESUMING)
            rest = draw_remaining(space, learned, transport, loose[part]["elapsed"], share)
            schedule(space, rest, on.DELIVERY, part)
    for index in range(len(space.stations)):
        station = space.stations[index]
        if learned is None:
            station["next_service"] = on.draw(
                space, learned, station["service"], station["streams"], at.SERVICES, 0.0
            )
        if station["idle"] != NONE:
            schedule(space, 0.0, on.OPENING, index)
