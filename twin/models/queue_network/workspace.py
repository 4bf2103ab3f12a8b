"""One replication's working state, and the small moves that events are made of.

A time average is tallied without a clock of its own: whatever begins adds the time that is left until the
horizon, and takes off what is left when it ends.
"""

import math
from typing import NamedTuple

from twin.core.arrays import Flags, Floats, Ints
from twin.models.queue_network import layout as at
from twin.models.queue_network.layout import NONE, Learned, Record, Records
from twin.numerics.compiled import natural, routine, step
from twin.numerics.heap import push, replace_first
from twin.numerics.streams import Streams, exponential
from twin.submodels.arrivals.rates import PackedRates
from twin.submodels.durations.table import Packed, duration, remaining
from twin.submodels.durations.varying import duration_at, reads_situation, remaining_at

# An event's tag is its subject (a machine, a part, a station or a roster's change), shifted, and its kind.
FINISH, DELIVERY, ARRIVAL, FAILURE, REPAIRED, OPENING, CHANGE = range(7)
KIND_BITS = 3


class Workspace(NamedTuple):
    stations: Records
    ways: Records
    machines: Records
    rates: PackedRates
    durations: Packed
    chances: Floats
    instances: int  # after a duration's rows come as many for what remains of it at an unknown age
    end: int  # a part that is sent here is complete
    horizon: float
    edges: Floats  # of the run's epochs, from zero to the horizon
    normals: Floats  # (arrival processes, epochs): the draws behind their levels
    parts: Records
    sizes: Records
    times: Floats  # the heap
    tags: Ints
    blocked: Ints  # machines, longest blocked first
    seeds: Streams
    situation: Floats  # these three are for learned functions
    work: Floats
    feasible: Flags


@step
def schedule(space: Workspace, time: float, kind: int, subject: int) -> None:
    if time >= space.horizon:
        return
    sizes, tag = space.sizes[0], subject << KIND_BITS | kind
    if sizes["first_is_spent"]:
        sizes["first_is_spent"] = False
        replace_first(space.times, space.tags, sizes["events"], time, tag)
    else:
        push(space.times, space.tags, sizes["events"], time, tag)
        sizes["events"] += 1


@routine
def read_features(stations: Records, situation: Floats) -> None:
    """Write what submodels can read, station by station."""
    for index in range(len(stations)):
        station, first = stations[index], len(at.FEATURE_NAMES) * index
        situation[first] = station["parts"]
        situation[first + 1] = station["waiting"]
        situation[first + 2] = station["down"]


@routine
def _learned_duration(space: Workspace, learned: Learned, row: int, now: float, hazard: float) -> float:
    if reads_situation(learned.varying, row):
        read_features(space.stations, space.situation)
    return duration_at(
        space.durations, learned.varying, learned.functions, row, now, space.situation, space.work, hazard
    )


@step
def draw(
    space: Workspace, learned: Learned | None, use: Record, streams: Streams, purpose: int, now: float
) -> float:
    row = use["row"]
    if row < 0:
        return use["fixed"]
    hazard = exponential(streams, purpose)
    if learned is None:
        return duration(space.durations, row, hazard)
    return _learned_duration(space, learned, row, now, hazard)


@routine
def draw_remaining(
    space: Workspace, learned: Learned | None, use: Record, elapsed: float, share: float
) -> float:
    """Draw what remains of a duration after `elapsed` seconds (NaN if unknown). `share` is uniform."""
    unknown = math.isnan(elapsed)
    if use["row"] < 0:
        return use["fixed"] * share if unknown else max(use["fixed"] - elapsed, 0.0)
    row, spent = use["row"] + unknown * space.instances, 0.0 if unknown else elapsed
    hazard = -math.log(share)
    if learned is None:
        return remaining(space.durations, row, spent, hazard)
    return remaining_at(
        space.durations, learned.varying, learned.functions, row, spent, space.situation, space.work, hazard
    )


@step
def add_parts(station: Record, change: float, left: float) -> None:
    station["parts"] += change
    station["tally"][at.HELD] += change * left


@step
def set_down(station: Record, machine: Record, down: bool, left: float) -> None:
    change = 1.0 if down else -1.0
    machine["down"] = down
    station["down"] += change
    station["tally"][at.BROKEN] += change * left
    if machine["status"] == at.WORKING:
        station["tally"][at.BUSY] -= change * left


@step
def make_part(space: Workspace, station: Record, born: float, left: float) -> int:
    sizes = space.sizes[0]
    part = sizes["spare"]
    if part < 0:
        part = sizes["made"]
        sizes["made"] += 1
    else:
        sizes["spare"] = space.parts[part]["link"]
    space.parts[part]["born"] = born
    add_parts(station, 1.0, left)
    return part


@step
def join_queue(space: Workspace, station: Record, part: int, left: float) -> None:
    space.parts[natural(part)]["link"], space.parts[natural(part)]["queued"] = NONE, space.horizon - left
    if station["head"] < 0:
        station["head"] = part
    else:
        space.parts[station["tail"]]["link"] = part
    station["tail"] = part
    station["waiting"] += 1
    station["tally"][at.QUEUED] += left


@step
def leave_queue(space: Workspace, station: Record, left: float) -> int:
    part = natural(station["head"])
    station["head"] = space.parts[part]["link"]
    station["waiting"] -= 1
    station["tally"][at.QUEUED] -= left
    station["tally"][at.WAITED] += space.horizon - left - space.parts[part]["queued"]
    return part


@step
def stand_by(space: Workspace, station: Record, number: int, left: float) -> None:
    """Make a machine that holds no part ready for one, or take it off duty, unless it is down."""
    machine = space.machines[natural(number)]
    machine["status"] = at.IDLE
    if machine["down"]:
        return
    if station["surplus"] > 0:
        station["surplus"] -= 1
        machine["status"] = at.OFF_DUTY
        station["tally"][at.ON_DUTY] -= left
    else:
        machine["below"], station["idle"] = station["idle"], number


@step
def withdraw(space: Workspace, station: Record, number: int) -> None:
    """Take a machine out of those that are ready."""
    above, below = station["idle"], space.machines[number]["below"]
    if above == number:
        station["idle"] = below
        return
    while space.machines[above]["below"] != number:
        above = space.machines[above]["below"]
    space.machines[above]["below"] = below


@step
def use_uptime(space: Workspace, number: int, now: float) -> None:
    """Take a machine's work off its remaining uptime, or schedule its failure if that runs out first."""
    machine = space.machines[natural(number)]
    failure = now + machine["life"]
    if failure < machine["finish"]:
        schedule(space, failure, FAILURE, number)
    else:
        machine["life"] = failure - machine["finish"]


@routine
def tally_until(space: Workspace, end: float, tallies: Floats) -> None:
    """Write the tallies up to `end`, by taking off the time that is left from all that is under way."""
    left = space.horizon - end
    for index in range(len(space.stations)):
        station = space.stations[index]
        for tally in range(at.TALLIES):
            tallies[index, tally] = station["tally"][tally]
        tallies[index, at.HELD] -= station["parts"] * left
        tallies[index, at.QUEUED] -= station["waiting"] * left
        tallies[index, at.BROKEN] -= station["down"] * left
    for number in range(len(space.machines) if left else 0):
        machine = space.machines[number]
        index, status = machine["station"], machine["status"]
        tallies[index, at.BUSY] -= left * (status == at.WORKING and not machine["down"])
        tallies[index, at.BLOCKED] -= left * (status == at.BLOCKING)
        tallies[index, at.ON_DUTY] -= left * (status != at.OFF_DUTY)
