"""The queue network, event by event. Time is in seconds from the snapshot.

A finished part stays on its machine until the next station has a place for it. The place is taken as the
part sets off, so it is still there at the end of the transport.
"""

from twin.arrays import Floats, Ints
from twin.compiled import kernel, natural, routine, step
from twin.models.heap import drop_first
from twin.models.queue_network import floor as on
from twin.models.queue_network import layout as at
from twin.models.queue_network.floor import Floor, draw, schedule
from twin.models.queue_network.hot_start import configure, hot_start, schedule_arrival
from twin.models.queue_network.layout import NONE, Learned, Record, Records
from twin.models.queue_network.routing import decide, open_way, way_of
from twin.streams import seed_streams

_KIND = (1 << on.KIND_BITS) - 1


@step
def _work_on(floor: Floor, learned: Learned | None, station: Record, part: int, now: float) -> None:
    number = natural(station["idle"])
    machine = floor.machines[number]
    station["idle"] = machine["below"]
    machine["status"], machine["part"], machine["way"] = at.WORKING, part, at.UNDECIDED
    station["tally"][at.BUSY] += floor.horizon - now
    service = draw(floor, learned, station["service"], station["streams"], at.SERVICES, now)
    if learned is None:
        # Drawn one part ahead, so that the heap need not wait for the draw.
        service, station["next_service"] = station["next_service"], service
    machine["finish"] = now + service
    schedule(floor, now + service, on.FINISH, number)
    on.wear(floor, number, now)


@step
def _start_work(floor: Floor, learned: Learned | None, station: Record, now: float) -> None:
    while station["idle"] >= 0:
        if station["head"] >= 0:
            part = on.leave_queue(floor, station, floor.horizon - now)
        elif station["never_starved"]:
            part = on.make_part(floor, station, now, floor.horizon - now)
        else:
            return
        _work_on(floor, learned, station, part, now)


@step
def _send(
    floor: Floor, learned: Learned | None, station: Record, number: int, way: Record, now: float
) -> int:
    """Returns the destination if the part is there at once, else NONE."""
    part, destination, left = floor.parts[number], way["destination"], floor.horizon - now
    on.add_parts(station, -1.0, left)
    station["tally"][at.PASSED] += 1
    if destination == floor.end:
        station["tally"][at.COMPLETED] += 1
        station["tally"][at.CYCLES] += now - part["born"]
        part["born"] = now
    if destination < 0:
        part["link"], floor.sizes[0]["spare"] = floor.sizes[0]["spare"], number
        return NONE
    on.add_parts(floor.stations[destination], 1.0, left)
    transport = draw(floor, learned, way["transport"], station["streams"], at.TRANSPORTS, now)
    if transport > 0:
        part["link"] = destination
        schedule(floor, now + transport, on.DELIVERY, number)
        return NONE
    on.join_queue(floor, floor.stations[destination], number, left)
    return destination


@step
def _unblock(floor: Floor, now: float) -> tuple[int, int]:
    """Of the blocked machines whose part can now leave, the longest blocked, and its way; or NONE."""
    sizes = floor.sizes[0]
    for place in range(sizes["blocked"]):
        number = floor.blocked[place]
        station = floor.stations[floor.machines[number]["station"]]
        way = open_way(floor, station, floor.machines[number]["way"])
        if way >= 0:
            sizes["blocked"] -= 1
            for later in range(place, sizes["blocked"]):
                floor.blocked[later] = floor.blocked[later + 1]
            station["tally"][at.BLOCKED] -= floor.horizon - now
            return number, way
    return NONE, NONE


@step
def _finish(floor: Floor, learned: Learned | None, number: int, now: float) -> None:
    machine, left = floor.machines[number], floor.horizon - now
    station = floor.stations[machine["station"]]
    if not machine["down"]:
        station["tally"][at.BUSY] -= left
    if machine["way"] == at.UNDECIDED:
        machine["way"] = decide(floor, learned, station)
    way = open_way(floor, station, machine["way"])
    if way < 0:
        machine["status"] = at.BLOCKING
        floor.blocked[floor.sizes[0]["blocked"]] = number
        floor.sizes[0]["blocked"] += 1
        station["tally"][at.BLOCKED] += left
    # Each part that leaves frees a place, which may let one more leave, and so on up the line.
    while way >= 0:
        machine = floor.machines[number]
        station = floor.stations[machine["station"]]
        reached = _send(floor, learned, station, machine["part"], way_of(floor, station, way), now)
        on.stand_by(floor, station, number, left)
        _start_work(floor, learned, station, now)
        if reached >= 0:
            _start_work(floor, learned, floor.stations[reached], now)
        number, way = _unblock(floor, now)


@step
def _arrive(floor: Floor, station: Record, now: float) -> None:
    left = floor.horizon - now
    schedule_arrival(floor, station, now)
    station["tally"][at.OFFERED] += 1
    if station["parts"] >= station["places"]:
        station["tally"][at.LOST] += 1
    else:
        on.join_queue(floor, station, on.make_part(floor, station, now, left), left)


@routine
def _fail_or_recover(floor: Floor, learned: Learned | None, station: Record, number: int, now: float) -> None:
    machine = floor.machines[number]
    status, fails = machine["status"], not machine["down"]
    if status == at.OFF_DUTY:
        return
    on.set_down(station, machine, fails, floor.horizon - now)
    lasts = draw(
        floor, learned, station["repair"] if fails else station["uptime"], machine["streams"], 0, now
    )
    if fails or station["fails_when_idle"]:
        schedule(floor, now + lasts, on.REPAIRED if fails else on.FAILURE, number)
    else:
        machine["life"] = lasts
    if status == at.WORKING and fails:
        machine["finish"] += lasts
    elif status == at.WORKING:
        on.wear(floor, number, now)
    elif status == at.IDLE and fails:
        on.withdraw(floor, station, number)
    elif status == at.IDLE:
        on.stand_by(floor, station, number, floor.horizon - now)


@step
def _handle(floor: Floor, learned: Learned | None, kind: int, subject: int, now: float) -> None:
    """Any event but a finish."""
    index = subject
    if kind == on.DELIVERY:
        index = floor.parts[subject]["link"]
        on.join_queue(floor, floor.stations[index], subject, floor.horizon - now)
    elif kind == on.ARRIVAL:
        _arrive(floor, floor.stations[index], now)
    elif kind != on.OPENING:
        index = floor.machines[subject]["station"]
        _fail_or_recover(floor, learned, floor.stations[index], subject, now)
    _start_work(floor, learned, floor.stations[index], now)


@step
def _run(floor: Floor, learned: Learned | None) -> int:
    # One event makes at most a part for each machine, and one that arrives.
    sizes, most_parts = floor.sizes[0], len(floor.parts) - len(floor.machines) - 1
    for _ in range(at.MOST_EVENTS):
        if sizes["events"] <= 0:
            return at.FINISHED
        if sizes["made"] > most_parts:
            return at.OUT_OF_ROOM
        now, tag = max(floor.times[0], 0.0), floor.tags[0]
        kind, subject = tag & _KIND, natural(tag >> on.KIND_BITS)
        # Most events bring another, which can take their place in the heap in one move.
        sizes["first_is_spent"] = True
        if kind != on.FINISH:
            _handle(floor, learned, kind, subject, now)
        elif floor.machines[subject]["finish"] > now:
            # A breakdown puts a finish off without looking for it in the heap.
            schedule(floor, floor.machines[subject]["finish"], on.FINISH, subject)
        else:
            _finish(floor, learned, subject, now)
        if sizes["first_is_spent"]:
            drop_first(floor.times, floor.tags, sizes["events"])
            sizes["events"] -= 1
    return at.ENDLESS


@kernel
def simulate(
    floor: Floor, learned: Learned | None, loose: Records, design: Ints, key: int, first: int, tallies: Floats
) -> int:
    """Fill `tallies` (configurations, replications, stations, TALLIES), for configurations from `first`.

    Returns FINISHED, or why it could not.
    """
    for index in range(len(tallies)):
        configure(floor, design[first + index])
        for replication in range(tallies.shape[1]):
            seed_streams(floor.seeds, key, first + index, replication)
            hot_start(floor, learned, loose)
            outcome = _run(floor, learned)
            if outcome != at.FINISHED:
                return outcome
            for station in range(len(floor.stations)):
                for tally in range(at.TALLIES):
                    tallies[index, replication, station, tally] = floor.stations[station]["tally"][tally]
    return at.FINISHED
