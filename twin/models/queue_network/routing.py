"""Where a finished part goes, inside the kernel."""

import math

from twin.models.queue_network import layout as at
from twin.models.queue_network.layout import ANY_WAY, NONE, Learned, Record
from twin.models.queue_network.workspace import Workspace, read_features
from twin.numerics.compiled import natural, routine, step
from twin.numerics.streams import uniform
from twin.submodels.surrogates.evaluate import NO_CHOICE, choose


@step
def way_of(space: Workspace, station: Record, way: int) -> Record:
    return space.ways[natural(station["first_way"] + way)]


@step
def _has_room(space: Workspace, station: Record, way: int) -> bool:
    """Tell whether a way's station has room. A part that returns to its own station keeps its place."""
    destination = way_of(space, station, way)["destination"]
    if destination < 0 or destination == station["number"]:
        return True
    return space.stations[destination]["parts"] < space.stations[destination]["places"]


@routine
def _ask_submodel(space: Workspace, learned: Learned | None, station: Record, share: float) -> int:
    if learned is None:
        return ANY_WAY
    for way in range(station["ways"]):
        space.feasible[way] = _has_room(space, station, way)
    read_features(space.stations, space.situation)
    way = choose(
        learned.functions, station["routing"]["row"], space.situation, space.feasible, space.work, share
    )
    return ANY_WAY if way == NO_CHOICE else way


@step
def decide(space: Workspace, learned: Learned | None, station: Record) -> int:
    """Choose the way that a finished part will wait for, or ANY_WAY."""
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
        while way < ways - 1 and share >= way_of(space, station, way)["chance"]["fixed"]:
            way += 1
        return way
    return _ask_submodel(space, learned, station, share)


@step
def open_way(space: Workspace, station: Record, wanted: int) -> int:
    """Return the way that a part can take now, or NONE."""
    if wanted >= 0:
        return wanted if _has_room(space, station, wanted) else NONE
    best, fewest = NONE, math.inf
    for way in range(station["ways"]):
        if not _has_room(space, station, way):
            continue
        if station["policy"] != at.SHORTEST_QUEUE:
            return way
        parts = space.stations[way_of(space, station, way)["destination"]]["parts"]
        if parts < fewest:
            best, fewest = way, parts
    return best
