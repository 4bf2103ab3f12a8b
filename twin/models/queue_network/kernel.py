"""The queue network, event by event. Time is in seconds from the snapshot.

A finished part stays on its machine until the next station has a place for it. The place is taken as the
part sets off, so it is still there at the end of the transport.
"""

from twin.core.arrays import Floats, Ints
from twin.models.queue_network import layout as at
from twin.models.queue_network import workspace as on
from twin.models.queue_network.duty import change_servers, schedule_change
from twin.models.queue_network.hot_start import configure, hot_start, schedule_arrival, start_epoch
from twin.models.queue_network.layout import NONE, Learned, Record, Records
from twin.models.queue_network.routing import decide, open_way, way_of
from twin.models.queue_network.workspace import Workspace, draw, schedule
from twin.numerics.compiled import kernel, natural, routine, step
from twin.numerics.heap import drop_first
from twin.numerics.streams import seed_streams

_KIND = (1 << on.KIND_BITS) - 1


@step
def _work_on(space: Workspace, learned: Learned | None, station: Record, part: int, now: float) -> None:
    number = natural(station["idle"])
    machine = space.machines[number]
    station["idle"] = machine["below"]
    machine["status"], machine["part"], machine["way"] = at.WORKING, part, at.UNDECIDED
    station["tally"][at.BUSY] += space.horizon - now
    station["tally"][at.BEGUN] += 1
    service = draw(space, learned, station["service"], station["streams"], at.SERVICES, now)
    if learned is None:
        # Drawn one part ahead, so that the heap need not wait for the draw.
        service, station["next_service"] = station["next_service"], service
    machine["finish"] = now + service
    schedule(space, now + service, on.FINISH, number)
    on.use_uptime(space, number, now)


@step
def _start_work(space: Workspace, learned: Learned | None, station: Record, now: float) -> None:
    while station["idle"] >= 0:
        if station["head"] >= 0:
            part = on.leave_queue(space, station, space.horizon - now)
        elif station["never_starved"]:
            part = on.make_part(space, station, now, space.horizon - now)
        else:
            return
        _work_on(space, learned, station, part, now)


@step
def _send(
    space: Workspace, learned: Learned | None, station: Record, number: int, way: Record, now: float
) -> int:
    """Send a part on its way. Returns the destination if the part is there at once, else NONE."""
    part, destination, left = space.parts[number], way["destination"], space.horizon - now
    on.add_parts(station, -1.0, left)
    station["tally"][at.PASSED] += 1
    if destination == space.end:
        station["tally"][at.COMPLETED] += 1
        station["tally"][at.CYCLES] += now - part["born"]
        part["born"] = now
    if destination < 0:
        part["link"], space.sizes[0]["spare"] = space.sizes[0]["spare"], number
        return NONE
    on.add_parts(space.stations[destination], 1.0, left)
    transport = draw(space, learned, way["transport"], station["streams"], at.TRANSPORTS, now)
    if transport > 0:
        part["link"] = destination
        schedule(space, now + transport, on.DELIVERY, number)
        return NONE
    on.join_queue(space, space.stations[destination], number, left)
    return destination


@step
def _unblock(space: Workspace, now: float) -> tuple[int, int]:
    """Release the longest blocked machine whose part can now leave. Returns it and its way, or NONE."""
    sizes = space.sizes[0]
    for place in range(sizes["blocked"]):
        number = space.blocked[place]
        station = space.stations[space.machines[number]["station"]]
        way = open_way(space, station, space.machines[number]["way"])
        if way >= 0:
            sizes["blocked"] -= 1
            for later in range(place, sizes["blocked"]):
                space.blocked[later] = space.blocked[later + 1]
            station["tally"][at.BLOCKED] -= space.horizon - now
            return number, way
    return NONE, NONE


@step
def _finish(space: Workspace, learned: Learned | None, number: int, now: float) -> int:
    """Finish a machine's part. Returns the way that it can take, or NONE if it is blocked."""
    machine, left = space.machines[number], space.horizon - now
    station = space.stations[machine["station"]]
    if not machine["down"]:
        station["tally"][at.BUSY] -= left
    if machine["way"] == at.UNDECIDED:
        machine["way"] = decide(space, learned, station)
    way = open_way(space, station, machine["way"])
    if way < 0:
        machine["status"] = at.BLOCKING
        space.blocked[space.sizes[0]["blocked"]] = number
        space.sizes[0]["blocked"] += 1
        station["tally"][at.BLOCKED] += left
    return way


@step
def _pass_on(space: Workspace, learned: Learned | None, number: int, way: int, now: float) -> None:
    """Pass a machine's part on. That frees a place, which may let one more leave, and so on up the line."""
    left = space.horizon - now
    while way >= 0:
        machine = space.machines[number]
        station = space.stations[machine["station"]]
        reached = _send(space, learned, station, machine["part"], way_of(space, station, way), now)
        on.stand_by(space, station, number, left)
        _start_work(space, learned, station, now)
        if reached >= 0:
            _start_work(space, learned, space.stations[reached], now)
        number, way = _unblock(space, now)


@step
def _arrive(space: Workspace, station: Record, now: float) -> None:
    left = space.horizon - now
    schedule_arrival(space, station, now)
    station["tally"][at.OFFERED] += 1
    if station["parts"] >= station["places"]:
        station["tally"][at.LOST] += 1
    else:
        on.join_queue(space, station, on.make_part(space, station, now, left), left)


@routine
def _fail_or_recover(
    space: Workspace, learned: Learned | None, station: Record, number: int, now: float
) -> None:
    machine = space.machines[number]
    status, fails = machine["status"], not machine["down"]
    if status != at.OFF_DUTY:
        on.set_down(station, machine, fails, space.horizon - now)
    elif station["rostered"]:
        machine["down"] = fails  # It counts for nothing now, but may be called in again.
    else:
        return
    lasts = draw(
        space, learned, station["repair"] if fails else station["uptime"], machine["streams"], 0, now
    )
    if fails or station["fails_when_idle"]:
        schedule(space, now + lasts, on.REPAIRED if fails else on.FAILURE, number)
    else:
        machine["life"] = lasts
    if status == at.WORKING and fails:
        machine["finish"] += lasts
    elif status == at.WORKING:
        on.use_uptime(space, number, now)
    elif status == at.IDLE and fails:
        on.withdraw(space, station, number)
    elif status == at.IDLE:
        on.stand_by(space, station, number, space.horizon - now)


@step
def _handle(
    space: Workspace, learned: Learned | None, changes: Records, kind: int, subject: int, now: float
) -> None:
    """Handle any event but a finish."""
    index = subject
    if kind == on.DELIVERY:
        index = space.parts[subject]["link"]
        on.join_queue(space, space.stations[index], subject, space.horizon - now)
    elif kind == on.ARRIVAL:
        _arrive(space, space.stations[index], now)
    elif kind == on.CHANGE:
        index = changes[subject]["station"]
        change_servers(space, changes, subject)
    elif kind != on.OPENING:
        index = space.machines[subject]["station"]
        _fail_or_recover(space, learned, space.stations[index], subject, now)
    _start_work(space, learned, space.stations[index], now)


@step
def _run(space: Workspace, learned: Learned | None, changes: Records) -> int:
    """Handle the events of one epoch."""
    # One event makes at most a part for each machine, and one that arrives.
    sizes, most_parts = space.sizes[0], len(space.parts) - len(space.machines) - 1
    for _ in range(at.MOST_EVENTS):
        if sizes["events"] <= 0 or space.times[0] >= sizes["epoch_end"]:
            return at.FINISHED
        if sizes["made"] > most_parts:
            return at.OUT_OF_ROOM
        now, tag = max(space.times[0], 0.0), space.tags[0]
        kind, subject = tag & _KIND, natural(tag >> on.KIND_BITS)
        # Most events bring another, which can take their place in the heap in one move.
        sizes["first_is_spent"] = True
        way = NONE
        if kind != on.FINISH:
            now = changes[subject]["time"] if kind == on.CHANGE else now
            _handle(space, learned, changes, kind, subject, now)
            if kind == on.CHANGE:
                subject, way = _unblock(space, now)
        elif space.machines[subject]["finish"] > now:
            # A breakdown puts a finish off without looking for it in the heap.
            schedule(space, space.machines[subject]["finish"], on.FINISH, subject)
        else:
            way = _finish(space, learned, subject, now)
        _pass_on(space, learned, subject, way, now)
        if sizes["first_is_spent"]:
            drop_first(space.times, space.tags, sizes["events"])
            sizes["events"] -= 1
    return at.ENDLESS


@kernel
def simulate(
    space: Workspace,
    learned: Learned | None,
    loose: Records,
    changes: Records,
    design: Ints,
    key: int,
    first: int,
    tallies: Floats,
) -> int:
    """Fill `tallies` (configurations, replications, epochs, stations, TALLIES) from configuration `first` on.

    Each epoch's include those before it. Returns FINISHED, or why it could not.
    """
    for index in range(len(tallies)):
        configure(space, design[first + index])
        for replication in range(tallies.shape[1]):
            seed_streams(space.seeds, key, first + index, replication)
            hot_start(space, learned, loose)
            schedule_change(space, changes, 0)
            for epoch in range(tallies.shape[2]):
                if epoch:
                    start_epoch(space, epoch)
                outcome = _run(space, learned, changes)
                if outcome != at.FINISHED:
                    return outcome
                on.tally_until(space, space.edges[epoch + 1], tallies[index, replication, epoch])
    return at.FINISHED
