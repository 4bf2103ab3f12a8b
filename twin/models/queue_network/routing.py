"""Where a finished part goes, inside the kernel."""

import math

from twin.compiled import step
from twin.models.queue_network import layout as at
from twin.models.queue_network.floor import ROUTES, Floor, count, stream_of
from twin.models.queue_network.layout import ANY_WAY, NONE, Inputs, Learned, Network
from twin.streams import uniform
from twin.submodels.surrogates.evaluate import NO_CHOICE, choose


@step
def _has_room(network: Network, floor: Floor, station: int, way: int) -> bool:
    """A part that returns to its own station keeps the place that it has."""
    destination = network.destinations[station, way]
    if destination == NONE or destination == station:  # noqa: SIM109
        return True
    return count(floor, destination, at.PARTS) < network.places[destination]


@step
def _ask_submodel(
    network: Network, inputs: Inputs, learned: Learned | None, floor: Floor, station: int, share: float
) -> int:
    if learned is None:
        return ANY_WAY
    blind = network.policies[station] == at.BY_FITTED_CHANCE
    for way in range(network.ways[station]):
        floor.feasible[way] = blind or _has_room(network, floor, station, way)
    row = inputs.routing_rows[station]
    way = choose(learned.functions, row, floor.situation, floor.feasible, floor.work, share)
    return ANY_WAY if way == NO_CHOICE else way


@step
def decide(network: Network, inputs: Inputs, learned: Learned | None, floor: Floor, station: int) -> int:
    """The way that the part will wait for, or ANY_WAY."""
    policy = network.policies[station]
    if policy == at.ONE_WAY:
        return 0
    if policy == at.FIRST_WITH_ROOM or policy == at.SHORTEST_QUEUE:
        return ANY_WAY
    share = uniform(floor.streams, stream_of(floor, ROUTES, station))
    if policy == at.ROUND_ROBIN:
        # A snapshot does not say whose turn it is, so the first is drawn.
        last = floor.turns[station]
        floor.turns[station] = (
            int(share * network.ways[station]) if last == NONE else last + 1
        ) % network.ways[station]
        return floor.turns[station]
    if policy == at.BY_CHANCE:
        way = 0
        while way < network.ways[station] - 1 and share >= network.chances[station, way]:
            way += 1
        return way
    return _ask_submodel(network, inputs, learned, floor, station, share)


@step
def open_way(network: Network, floor: Floor, station: int, wanted: int) -> int:
    """The way that a part can take now, or NONE."""
    if wanted != ANY_WAY:
        return wanted if _has_room(network, floor, station, wanted) else NONE
    best, fewest = NONE, math.inf
    for way in range(network.ways[station]):
        if not _has_room(network, floor, station, way):
            continue
        if network.policies[station] != at.SHORTEST_QUEUE:
            return way
        parts = count(floor, network.destinations[station, way], at.PARTS)
        if parts < fewest:
            best, fewest = way, parts
    return best
