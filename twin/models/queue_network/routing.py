"""Where a finished part goes, inside the kernel."""

import math

from twin.compiled import natural, routine, step
from twin.models.queue_network import layout as at
from twin.models.queue_network.floor import Floor, survey
from twin.models.queue_network.layout import ANY_WAY, NONE, Learned, Record
from twin.streams import uniform
from twin.submodels.surrogates.evaluate import NO_CHOICE, choose


@step
def way_of(floor: Floor, station: Record, way: int) -> Record:
    return floor.ways[natural(station["first_way"] + way)]


@step
def _has_room(floor: Floor, station: Record, way: int) -> bool:
    """A part that returns to its own station keeps the place that it has."""
    destination = way_of(floor, station, way)["destination"]
    if destination < 0 or destination == station["number"]:
        return True
    return floor.stations[destination]["parts"] < floor.stations[destination]["places"]


@routine
def _ask_submodel(floor: Floor, learned: Learned | None, station: Record, share: float) -> int:
    if learned is None:
        return ANY_WAY
    for way in range(station["ways"]):
        floor.feasible[way] = _has_room(floor, station, way)
    survey(floor.stations, floor.situation)
    way = choose(
        learned.functions, station["routing"]["row"], floor.situation, floor.feasible, floor.work, share
    )
    return ANY_WAY if way == NO_CHOICE else way


@step
def decide(floor: Floor, learned: Learned | None, station: Record) -> int:
    """The way that the part will wait for, or ANY_WAY."""
    policy, ways = station["policy"], station["ways"]
    if policy == at.ONE_WAY:
        return 0
    if policy == at.FIRST_WITH_ROOM or policy == at.SHORTEST_QUEUE:
        return ANY_WAY
    share = uniform(station["streams"], at.ROUTES)
    if policy == at.ROUND_ROBIN:
        # A snapshot does not say whose turn it is, so the first is drawn.
        station["turn"] = int(share * ways) if station["turn"] == NONE else (station["turn"] + 1) % ways
        return station["turn"]
    if policy == at.BY_CHANCE:
        way = 0
        while way < ways - 1 and share >= way_of(floor, station, way)["chance"]["fixed"]:
            way += 1
        return way
    return _ask_submodel(floor, learned, station, share)


@step
def open_way(floor: Floor, station: Record, wanted: int) -> int:
    """The way that a part can take now, or NONE."""
    if wanted >= 0:
        return wanted if _has_room(floor, station, wanted) else NONE
    best, fewest = NONE, math.inf
    for way in range(station["ways"]):
        if not _has_room(floor, station, way):
            continue
        if station["policy"] != at.SHORTEST_QUEUE:
            return way
        parts = floor.stations[way_of(floor, station, way)["destination"]]["parts"]
        if parts < fewest:
            best, fewest = way, parts
    return best
