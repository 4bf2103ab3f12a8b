"""One replication's working state, and the small moves that events are made of.

A time average is tallied without a clock of its own: whatever begins adds the time that is left until the
horizon, and takes off what is left when it ends.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.compiled import routine, step
from twin.models.heap import push
from twin.models.queue_network import layout as at
from twin.models.queue_network.layout import NONE, Inputs, Learned, Machines, Network
from twin.streams import Streams, exponential, uniform
from twin.submodels.durations.table import duration, remaining
from twin.submodels.durations.varying import duration_at, remaining_at

# An event's tag is its subject (a machine, a part or a station), shifted, and its kind.
FINISH, DELIVERY, ARRIVAL, FAILURE, REPAIRED, OPENING = range(6)
KIND_BITS = 3
IDLE, WORKING, BLOCKED, OFF_DUTY = range(4)
# Each station has a stream for each of these, and after them one for the breakdowns of each machine.
ARRIVALS, LEVELS, SERVICES, ROUTES, TRANSPORTS, RESUMING = range(PURPOSES := 6)
# The sizes of the heap, of the blocked machines and of the parts ever made; and the first part to reuse.
EVENTS, HELD_UP, MADE, SPARE = range(4)


class Floor(NamedTuple):
    streams: Streams
    sizes: Ints
    times: Floats  # the heap
    tags: Ints
    situation: Floats
    work: Floats
    feasible: Flags
    # By station.
    heads: Ints
    tails: Ints
    idle_counts: Ints
    surplus: Ints
    turns: Ints
    levels: Floats
    pieces: Ints
    # By machine.
    statuses: Ints
    down: Flags
    holds: Ints
    ways: Ints
    finishes: Floats
    lives: Floats  # how much more it can work before it fails
    idle: Ints  # a stack for each station, from its first machine on
    blocked: Ints  # longest first
    # By part.
    born: Floats
    links: Ints  # the next in its queue; in transit, its destination


def lay_out(network: Network, machines: Machines, room: int, work: int) -> Floor:
    """`room` is for parts, and `work` for learned functions."""
    stations, size = len(network.places), len(machines.stations)
    events = room + 2 * (size + stations)
    breakable = np.diff(machines.firsts)[network.fixed[:, at.UPTIME] < math.inf].max(initial=0)
    return Floor(
        streams=np.empty((PURPOSES + breakable) * stations, np.uint64),
        sizes=np.empty(4, np.int64),
        times=np.empty(events),
        tags=np.empty(events, np.int64),
        situation=np.empty(at.FEATURES * stations),
        work=np.empty(work),
        feasible=np.empty(network.destinations.shape[1], bool),
        heads=np.empty(stations, np.int64),
        tails=np.empty(stations, np.int64),
        idle_counts=np.empty(stations, np.int64),
        surplus=np.empty(stations, np.int64),
        turns=np.empty(stations, np.int64),
        levels=np.empty(stations),
        pieces=np.empty(stations, np.int64),
        statuses=np.empty(size, np.int64),
        down=np.empty(size, bool),
        holds=np.empty(size, np.int64),
        ways=np.empty(size, np.int64),
        finishes=np.empty(size),
        lives=np.empty(size),
        idle=np.empty(size, np.int64),
        blocked=np.empty(size, np.int64),
        born=np.empty(room),
        links=np.empty(room, np.int64),
    )


@step
def stream_of(floor: Floor, purpose: int, station: int) -> int:
    return purpose * len(floor.heads) + station


@step
def breakdown_stream(machines: Machines, floor: Floor, machine: int) -> int:
    """It stays the same when another station is given more machines, which keeps paired runs in step."""
    station = machines.stations[machine]
    return stream_of(floor, PURPOSES + machine - machines.firsts[station], station)


@step
def schedule(floor: Floor, time: float, kind: int, subject: int) -> None:
    push(floor.times, floor.tags, floor.sizes[EVENTS], time, subject << KIND_BITS | kind)
    floor.sizes[EVENTS] += 1


@step
def draw(
    network: Network,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    station: int,
    use: int,
    stream: int,
    now: float,
) -> float:
    row = inputs.duration_rows[station, use, at.WHOLE]
    if row == NONE:
        return network.fixed[station, use]
    hazard = exponential(floor.streams, stream)
    if learned is None:
        return duration(inputs.durations, row, hazard)
    return duration_at(
        inputs.durations, learned.varying, learned.functions, row, now, floor.situation, floor.work, hazard
    )


@routine
def draw_remaining(
    network: Network,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    station: int,
    use: int,
    stream: int,
    elapsed: float,
) -> float:
    unknown, share = math.isnan(elapsed), uniform(floor.streams, stream)
    row = inputs.duration_rows[station, use, at.REMAINDER if unknown else at.WHOLE]
    if row == NONE:
        whole = network.fixed[station, use]
        return whole * share if unknown else max(whole - elapsed, 0.0)
    spent, hazard = 0.0 if unknown else elapsed, -math.log(share)
    if learned is None:
        return remaining(inputs.durations, row, spent, hazard)
    return remaining_at(
        inputs.durations, learned.varying, learned.functions, row, spent, floor.situation, floor.work, hazard
    )


@step
def count(floor: Floor, station: int, feature: int) -> float:
    return floor.situation[at.FEATURES * station + feature]


@step
def add_parts(floor: Floor, tally: Floats, station: int, change: float, left: float) -> None:
    floor.situation[at.FEATURES * station + at.PARTS] += change
    tally[station, at.HELD] += change * left


@step
def set_down(floor: Floor, tally: Floats, station: int, machine: int, down: bool, left: float) -> None:
    change = 1.0 if down else -1.0
    floor.down[machine] = down
    floor.situation[at.FEATURES * station + at.DOWN] += change
    tally[station, at.BROKEN] += change * left
    if floor.statuses[machine] == WORKING:
        tally[station, at.BUSY] -= change * left


@step
def make_part(floor: Floor, tally: Floats, station: int, born: float, left: float) -> int:
    part = floor.sizes[SPARE]
    if part == NONE:
        part = floor.sizes[MADE]
        floor.sizes[MADE] += 1
    else:
        floor.sizes[SPARE] = floor.links[part]
    floor.born[part] = born
    add_parts(floor, tally, station, 1.0, left)
    return part


@step
def join_queue(floor: Floor, tally: Floats, station: int, part: int, left: float) -> None:
    floor.links[part] = NONE
    if floor.heads[station] == NONE:
        floor.heads[station] = part
    else:
        floor.links[floor.tails[station]] = part
    floor.tails[station] = part
    floor.situation[at.FEATURES * station + at.WAITING] += 1
    tally[station, at.QUEUED] += left


@step
def leave_queue(floor: Floor, tally: Floats, station: int, left: float) -> int:
    part = floor.heads[station]
    floor.heads[station] = floor.links[part]
    floor.situation[at.FEATURES * station + at.WAITING] -= 1
    tally[station, at.QUEUED] -= left
    return part


@step
def stand_by(machines: Machines, floor: Floor, tally: Floats, machine: int, left: float) -> None:
    """A machine that holds no part becomes ready for one or goes off duty, unless it is down."""
    station = machines.stations[machine]
    floor.statuses[machine] = IDLE
    if floor.down[machine]:
        return
    if floor.surplus[station] > 0:
        floor.surplus[station] -= 1
        floor.statuses[machine] = OFF_DUTY
        tally[station, at.ON_DUTY] -= left
    else:
        floor.idle[machines.firsts[station] + floor.idle_counts[station]] = machine
        floor.idle_counts[station] += 1


@step
def strike_off(entries: Ints, first: int, last: int, entry: int) -> None:
    """Remove an entry from a stretch of a list, and close the gap."""
    while entries[first] != entry:
        first += 1
    for place in range(first, last - 1):
        entries[place] = entries[place + 1]


@step
def wear(floor: Floor, machine: int, now: float) -> None:
    """Set the work that a machine has before it against its life."""
    needed = floor.finishes[machine] - now
    if floor.lives[machine] < needed:
        schedule(floor, now + floor.lives[machine], FAILURE, machine)
    else:
        floor.lives[machine] -= needed
