"""Put a snapshot on the floor. What is under way gets its remaining time from this configuration."""

import math

from twin.arrays import Floats
from twin.compiled import routine, step
from twin.models.queue_network import floor as on
from twin.models.queue_network import layout as at
from twin.models.queue_network.floor import Floor, breakdown_stream, draw_remaining, schedule, stream_of
from twin.models.queue_network.layout import NONE, Inputs, Learned, Machines, Network, Parts
from twin.streams import exponential, normal
from twin.submodels.arrivals.rates import level_factor, next_arrival


@step
def schedule_arrival(inputs: Inputs, floor: Floor, station: int, now: float) -> None:
    hazard = exponential(floor.streams, stream_of(floor, on.ARRIVALS, station)) / floor.levels[station]
    time, floor.pieces[station] = next_arrival(
        inputs.rates, inputs.arrival_rows[station], now, floor.pieces[station], hazard
    )
    schedule(floor, time, on.ARRIVAL, station)


@step
def _clear(machines: Machines, floor: Floor) -> None:
    floor.sizes[on.EVENTS] = floor.sizes[on.HELD_UP] = floor.sizes[on.MADE] = 0
    floor.sizes[on.SPARE] = NONE
    for index in range(len(floor.situation)):
        floor.situation[index] = 0.0
    for station in range(len(floor.heads)):
        floor.heads[station] = floor.turns[station] = NONE
        floor.idle_counts[station] = floor.pieces[station] = 0
        floor.surplus[station] = machines.surplus[station]


@step
def _open_doors(network: Network, inputs: Inputs, floor: Floor) -> None:
    """Draw each arrival process's level, which the stations that share it share too, and first arrivals."""
    for source in range(len(inputs.rates.spreads)):
        spread = inputs.rates.spreads[source]
        level = level_factor(spread, normal(floor.streams, stream_of(floor, on.LEVELS, source)))
        for station in range(len(network.sources)):
            if network.sources[station] == source:
                floor.levels[station] = level
                schedule_arrival(inputs, floor, station, 0.0)


@step
def _place_parts(network: Network, machines: Machines, parts: Parts, floor: Floor, tally: Floats) -> None:
    """Part i of the floor is part i of `parts`. Those on machines follow."""
    left = network.horizon
    for index in range(len(parts.stations)):
        part = on.make_part(floor, tally, parts.stations[index], -parts.ages[index], left)
        floor.links[part] = parts.stations[index]
        if parts.origins[index] == NONE:
            on.join_queue(floor, tally, parts.stations[index], part, left)
    for machine in range(len(machines.stations)):
        station = machines.stations[machine]
        tally[station, at.ON_DUTY] += left
        floor.statuses[machine], floor.down[machine] = on.IDLE, False
        if not math.isnan(machines.ages[machine]):
            floor.holds[machine] = on.make_part(floor, tally, station, -machines.ages[machine], left)
            floor.statuses[machine], floor.ways[machine] = on.WORKING, machines.ways[machine]
            tally[station, at.BUSY] += left
        if machines.down[machine]:
            on.set_down(floor, tally, station, machine, True, left)


@step
def _resume_spell(
    network: Network, machines: Machines, inputs: Inputs, learned: Learned | None, floor: Floor, machine: int
) -> float:
    """Schedule the end of a machine's time up or down. Returns when it can work."""
    station, down = machines.stations[machine], machines.down[machine]
    floor.lives[machine] = math.inf
    if network.fixed[station, at.UPTIME] == math.inf:
        return 0.0
    use, stream = at.REPAIR if down else at.UPTIME, breakdown_stream(machines, floor, machine)
    lasts = draw_remaining(network, inputs, learned, floor, station, use, stream, machines.spells[machine])
    if down or network.fails_when_idle[station]:
        schedule(floor, lasts, on.REPAIRED if down else on.FAILURE, machine)
    else:
        floor.lives[machine] = lasts
    return lasts if down else 0.0


@step
def _resume_work(
    network: Network,
    machines: Machines,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    machine: int,
    ready: float,
) -> None:
    if machines.ways[machine] == at.UNDECIDED:
        station, elapsed = machines.stations[machine], machines.elapsed[machine]
        stream = stream_of(floor, on.RESUMING, station)
        rest = draw_remaining(network, inputs, learned, floor, station, at.SERVICE, stream, elapsed)
        floor.finishes[machine] = ready + rest
        on.wear(floor, machine, ready)
    else:
        # A blocked part finishes once more, before all else and in the order of the machines.
        floor.finishes[machine] = machine - len(machines.stations)
    schedule(floor, floor.finishes[machine], on.FINISH, machine)


@routine
def hot_start(
    network: Network,
    machines: Machines,
    parts: Parts,
    inputs: Inputs,
    learned: Learned | None,
    floor: Floor,
    tally: Floats,
) -> None:
    _clear(machines, floor)
    _place_parts(network, machines, parts, floor, tally)
    _open_doors(network, inputs, floor)
    for machine in range(len(machines.stations)):
        ready = _resume_spell(network, machines, inputs, learned, floor, machine)
        if floor.statuses[machine] == on.IDLE:
            on.stand_by(machines, floor, tally, machine, network.horizon)
        else:
            _resume_work(network, machines, inputs, learned, floor, machine, ready)
    for part in range(len(parts.stations)):
        origin, use = parts.origins[part], at.TRANSPORT + parts.ways[part]
        if origin != NONE:
            stream = stream_of(floor, on.RESUMING, origin)
            rest = draw_remaining(network, inputs, learned, floor, origin, use, stream, parts.elapsed[part])
            schedule(floor, rest, on.DELIVERY, part)
    for station in range(len(network.places)):
        if floor.idle_counts[station] > 0:
            schedule(floor, 0.0, on.OPENING, station)
