"""The queue network, event by event. Time is in seconds from the snapshot.

A finished part stays on its machine until the next station has a place for it. The place is taken as the
part sets off, so it is still there at the end of the transport.
"""

from twin.arrays import Floats
from twin.compiled import kernel, routine, step
from twin.models.heap import drop_first
from twin.models.queue_network import floor as on
from twin.models.queue_network import layout as at
from twin.models.queue_network.floor import Floor, breakdown_stream, draw, schedule, stream_of
from twin.models.queue_network.hot_start import hot_start, schedule_arrival
from twin.models.queue_network.layout import NONE, Inputs, Learned, Machines, Network, Parts
from twin.models.queue_network.routing import decide, open_way
from twin.streams import seed_streams

_KIND = (1 << on.KIND_BITS) - 1


@step
def _start_work(
    network: Network,
    machines: Machines,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    tally: Floats,
    station: int,
    now: float,
) -> None:
    left = network.horizon - now
    while floor.idle_counts[station] > 0:
        if floor.heads[station] != NONE:
            part = on.leave_queue(floor, tally, station, left)
        elif network.never_starved[station]:
            part = on.make_part(floor, tally, station, now, left)
        else:
            return
        floor.idle_counts[station] -= 1
        machine = floor.idle[machines.firsts[station] + floor.idle_counts[station]]
        floor.statuses[machine], floor.holds[machine], floor.ways[machine] = on.WORKING, part, at.UNDECIDED
        tally[station, at.BUSY] += left
        stream = stream_of(floor, on.SERVICES, station)
        floor.finishes[machine] = now + draw(
            network, inputs, learned, floor, station, at.SERVICE, stream, now
        )
        schedule(floor, floor.finishes[machine], on.FINISH, machine)
        on.wear(floor, machine, now)


@step
def _send(
    network: Network,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    tally: Floats,
    station: int,
    part: int,
    way: int,
    now: float,
) -> int:
    """Returns the destination if the part is there at once, else NONE."""
    destination, left = network.destinations[station, way], network.horizon - now
    on.add_parts(floor, tally, station, -1.0, left)
    tally[station, at.PASSED] += 1
    if destination == network.end:
        tally[station, at.COMPLETED] += 1
        tally[station, at.CYCLES] += now - floor.born[part]
        floor.born[part] = now
    if destination == NONE:
        floor.links[part], floor.sizes[on.SPARE] = floor.sizes[on.SPARE], part
        return NONE
    on.add_parts(floor, tally, destination, 1.0, left)
    stream = stream_of(floor, on.TRANSPORTS, station)
    transport = draw(network, inputs, learned, floor, station, at.TRANSPORT + way, stream, now)
    if transport > 0:
        floor.links[part] = destination
        schedule(floor, now + transport, on.DELIVERY, part)
        return NONE
    on.join_queue(floor, tally, destination, part, left)
    return destination


@step
def _unblock(
    network: Network, machines: Machines, floor: Floor, tally: Floats, now: float
) -> tuple[int, int]:
    """Of the blocked machines whose part can now leave, the longest blocked, and its way; or NONE."""
    for place in range(floor.sizes[on.HELD_UP]):
        machine = floor.blocked[place]
        way = open_way(network, floor, machines.stations[machine], floor.ways[machine])
        if way != NONE:
            on.strike_off(floor.blocked, place, floor.sizes[on.HELD_UP], machine)
            floor.sizes[on.HELD_UP] -= 1
            tally[machines.stations[machine], at.BLOCKED] -= network.horizon - now
            return machine, way
    return NONE, NONE


@step
def _finish(
    network: Network,
    machines: Machines,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    tally: Floats,
    machine: int,
    now: float,
) -> None:
    station, left = machines.stations[machine], network.horizon - now
    if not floor.down[machine]:
        tally[station, at.BUSY] -= left
    if floor.ways[machine] == at.UNDECIDED:
        floor.ways[machine] = decide(network, inputs, learned, floor, station)
    way = open_way(network, floor, station, floor.ways[machine])
    if way == NONE:
        floor.statuses[machine] = on.BLOCKED
        floor.blocked[floor.sizes[on.HELD_UP]] = machine
        floor.sizes[on.HELD_UP] += 1
        tally[station, at.BLOCKED] += left
    # Each part that leaves frees a place, which may let one more leave, and so on up the line.
    while way != NONE:
        station = machines.stations[machine]
        reached = _send(network, inputs, learned, floor, tally, station, floor.holds[machine], way, now)
        on.stand_by(machines, floor, tally, machine, left)
        while station != NONE:
            _start_work(network, machines, inputs, learned, floor, tally, station, now)
            station, reached = reached, NONE
        machine, way = _unblock(network, machines, floor, tally, now)


@step
def _arrive(network: Network, inputs: Inputs, floor: Floor, tally: Floats, station: int, now: float) -> None:
    left = network.horizon - now
    schedule_arrival(inputs, floor, station, now)
    tally[station, at.OFFERED] += 1
    if on.count(floor, station, at.PARTS) >= network.places[station]:
        tally[station, at.LOST] += 1
    else:
        on.join_queue(floor, tally, station, on.make_part(floor, tally, station, now, left), left)


@routine
def _fail_or_recover(
    network: Network,
    machines: Machines,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    tally: Floats,
    machine: int,
    now: float,
) -> None:
    station, status, fails = machines.stations[machine], floor.statuses[machine], not floor.down[machine]
    if status == on.OFF_DUTY:
        return
    on.set_down(floor, tally, station, machine, fails, network.horizon - now)
    use, stream = at.REPAIR if fails else at.UPTIME, breakdown_stream(machines, floor, machine)
    lasts = draw(network, inputs, learned, floor, station, use, stream, now)
    if fails or network.fails_when_idle[station]:
        schedule(floor, now + lasts, on.REPAIRED if fails else on.FAILURE, machine)
    else:
        floor.lives[machine] = lasts
    if status == on.WORKING and fails:
        floor.finishes[machine] += lasts
    elif status == on.WORKING:
        on.wear(floor, machine, now)
    elif status == on.IDLE and fails:
        first = machines.firsts[station]
        on.strike_off(floor.idle, first, first + floor.idle_counts[station], machine)
        floor.idle_counts[station] -= 1
    elif status == on.IDLE:
        on.stand_by(machines, floor, tally, machine, network.horizon - now)


@step
def _handle(
    network: Network,
    machines: Machines,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    tally: Floats,
    tag: int,
    now: float,
) -> None:
    kind, subject = tag & _KIND, tag >> on.KIND_BITS
    if kind == on.FINISH:
        # A breakdown puts a finish off without looking for it in the heap.
        if floor.finishes[subject] > now:
            schedule(floor, floor.finishes[subject], on.FINISH, subject)
        else:
            _finish(network, machines, inputs, learned, floor, tally, subject, now)
        return
    station = subject
    if kind == on.DELIVERY:
        station = floor.links[subject]
        on.join_queue(floor, tally, station, subject, network.horizon - now)
    elif kind == on.ARRIVAL:
        _arrive(network, inputs, floor, tally, station, now)
    elif kind != on.OPENING:
        station = machines.stations[subject]
        _fail_or_recover(network, machines, inputs, learned, floor, tally, subject, now)
    _start_work(network, machines, inputs, learned, floor, tally, station, now)


@step
def _run(
    network: Network, machines: Machines, inputs: Inputs, learned: Learned | None, floor: Floor, tally: Floats
) -> int:
    # One event makes at most a part for each machine, and one that arrives.
    most_parts = len(floor.born) - len(machines.stations) - 1
    for _ in range(at.MOST_EVENTS):
        size = floor.sizes[on.EVENTS]
        if size == 0 or floor.times[0] >= network.horizon:
            return at.FINISHED
        if floor.sizes[on.MADE] > most_parts:
            return at.OUT_OF_ROOM
        now, tag = max(floor.times[0], 0.0), floor.tags[0]
        drop_first(floor.times, floor.tags, size)
        floor.sizes[on.EVENTS] = size - 1
        _handle(network, machines, inputs, learned, floor, tally, tag, now)
    return at.ENDLESS


@kernel
def simulate(
    network: Network,
    machines: Machines,
    parts: Parts,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    key: int,
    first: int,
    tallies: Floats,
) -> int:
    """Add to `tallies` (configurations, replications, stations, TALLIES), for configurations from `first`.

    Returns FINISHED, or why it could not.
    """
    for index in range(len(tallies)):
        configuration = first + index
        own = Inputs(
            inputs.rates,
            inputs.durations,
            inputs.arrival_rows[configuration],
            inputs.duration_rows[configuration],
            inputs.routing_rows[configuration],
        )
        for replication in range(tallies.shape[1]):
            tally = tallies[index, replication]
            seed_streams(floor.streams, key, configuration, replication)
            hot_start(network, machines, parts, own, learned, floor, tally)
            outcome = _run(network, machines, own, learned, floor, tally)
            if outcome != at.FINISHED:
                return outcome
    return at.FINISHED
