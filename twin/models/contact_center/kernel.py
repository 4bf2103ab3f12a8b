"""The contact centre, event by event. Time is in seconds from the snapshot.

There are two kinds of event: a contact arrives, and an agent comes free. Giving up needs none. A waiting
contact carries its deadline, and is booked as having left then once it reaches the head of its queue or
the epoch ends. Nothing in between depends on it, so the outcome is exactly the same.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.compiled import kernel, step
from twin.models.heap import drop_first, push, replace_first
from twin.streams import Streams, exponential, normal, seed_streams, uniform
from twin.submodels.arrivals.rates import PackedRates, level_factor, next_arrival
from twin.submodels.durations.table import Packed, duration, remaining

NONE = -1
# The uses that a class has for submodels. A remainder is for work under way whose age is not known.
ARRIVALS, SERVICE, PATIENCE, WRAP_UP, SERVICE_REMAINDER, WRAP_UP_REMAINDER = range(USES := 6)
# What is tallied for each class.
LEFT, WAITED, ABANDONED, IN_TIME, QUEUED = range(TALLIES := 5)
# What a waiting contact carries.
_ARRIVED, _DEADLINE, _WORK = range(3)


class Centre(NamedTuple):
    """The system. Lists by class or by group are padded with NONE."""

    groups_to_try: Ints  # (classes, groups): where an arrival looks for a free agent, in order
    skills: Ints  # (groups, classes): the classes that a group serves, first priority first
    priorities: Ints  # (groups, classes): the priority of each of those
    sources: Ints  # (classes,): each class's arrival process, among the packed ones
    threshold: float
    horizon: float


class Start(NamedTuple):
    """The snapshot. Waiting contacts come longest wait first; a time spent is NaN where unknown."""

    agents: Ints
    waiting_classes: Ints
    waited: Floats
    busy_classes: Ints
    busy_groups: Ints
    busy_elapsed: Floats
    busy_with: Ints  # SERVICE or WRAP_UP


class Inputs(NamedTuple):
    """One configuration: `rows[class, use]` is a row of `rates` or of `durations`, or NONE."""

    rates: PackedRates
    durations: Packed
    rows: Ints


class _Floor(NamedTuple):
    """One replication's working state. A stream for each class, one for levels and one for the start."""

    streams: Streams
    levels: Floats
    arrivals: Floats
    pieces: Ints
    idle: Ints  # by group; negative while more are busy than on duty
    finish_times: Floats
    finish_groups: Ints
    queues: Floats  # (classes, room, 3)
    heads: Ints
    tails: Ints


@step
def _leave_queue(
    centre: Centre, tally: Floats, kind: int, arrived: float, now: float, answered: bool
) -> None:
    wait = now - arrived
    tally[kind, LEFT] += 1
    tally[kind, WAITED] += wait
    tally[kind, QUEUED] += min(wait, now)
    tally[kind, ABANDONED] += not answered
    tally[kind, IN_TIME] += answered and wait <= centre.threshold


@step
def _join_queue(floor: _Floor, kind: int, arrived: float, deadline: float, work: float) -> None:
    place = floor.tails[kind]
    floor.queues[kind, place, _ARRIVED] = arrived
    floor.queues[kind, place, _DEADLINE] = deadline
    floor.queues[kind, place, _WORK] = work
    floor.tails[kind] = place + 1


@step
def _draw_wrap_up(inputs: Inputs, floor: _Floor, kind: int, stream: int) -> float:
    row = inputs.rows[kind, WRAP_UP]
    return 0.0 if row == NONE else duration(inputs.durations, row, exponential(floor.streams, stream))


@step
def _draw_work(inputs: Inputs, floor: _Floor, kind: int, stream: int) -> float:
    """How long a contact will keep an agent: service, then wrap-up."""
    service = duration(inputs.durations, inputs.rows[kind, SERVICE], exponential(floor.streams, stream))
    return service + _draw_wrap_up(inputs, floor, kind, stream)


@step
def _schedule_arrival(inputs: Inputs, floor: _Floor, kind: int, now: float) -> None:
    hazard = exponential(floor.streams, kind) * floor.levels[kind]
    floor.arrivals[kind], floor.pieces[kind] = next_arrival(
        inputs.rates, inputs.rows[kind, ARRIVALS], now, floor.pieces[kind], hazard
    )


@step
def _free_group(centre: Centre, floor: _Floor, kind: int) -> int:
    for turn in range(centre.groups_to_try.shape[1]):
        group = centre.groups_to_try[kind, turn]
        if group == NONE or floor.idle[group] > 0:
            return group
    return NONE


@step
def _someone_waits(centre: Centre, floor: _Floor, tally: Floats, kind: int, now: float) -> bool:
    """Book those at the head who have given up by now, and say whether anyone is left."""
    while floor.heads[kind] < floor.tails[kind]:
        head = floor.heads[kind]
        deadline = floor.queues[kind, head, _DEADLINE]
        if deadline >= now:
            return True
        _leave_queue(centre, tally, kind, floor.queues[kind, head, _ARRIVED], deadline, False)
        floor.heads[kind] = head + 1
    return False


@step
def _class_to_serve(centre: Centre, floor: _Floor, tally: Floats, group: int, now: float) -> int:
    """The first priority at which anyone waits and, within it, the longest wait."""
    chosen, earliest = NONE, math.inf
    for turn in range(centre.skills.shape[1]):
        kind = centre.skills[group, turn]
        if kind == NONE or (
            chosen != NONE and centre.priorities[group, turn] > centre.priorities[group, turn - 1]
        ):
            break
        if _someone_waits(centre, floor, tally, kind, now):
            arrived = floor.queues[kind, floor.heads[kind], _ARRIVED]
            if arrived < earliest:
                chosen, earliest = kind, arrived
    return chosen


@step
def _answer_head(centre: Centre, floor: _Floor, tally: Floats, kind: int, now: float) -> float:
    """Returns when the agent will be free again."""
    head = floor.heads[kind]
    floor.heads[kind] = head + 1
    _leave_queue(centre, tally, kind, floor.queues[kind, head, _ARRIVED], now, True)
    return now + floor.queues[kind, head, _WORK]


@step
def _occupy(floor: _Floor, busy: int, group: int, until: float) -> int:
    floor.idle[group] -= 1
    push(floor.finish_times, floor.finish_groups, busy, until, group)
    return busy + 1


@step
def _arrive(centre: Centre, inputs: Inputs, floor: _Floor, tally: Floats, busy: int, kind: int) -> int:
    now = floor.arrivals[kind]
    # Every contact takes the same draws whatever becomes of it, which keeps paired runs in step.
    work, patience = _draw_work(inputs, floor, kind, kind), uniform(floor.streams, kind)
    _schedule_arrival(inputs, floor, kind, now)
    group = _free_group(centre, floor, kind)
    if group != NONE:
        tally[kind, LEFT] += 1
        tally[kind, IN_TIME] += 1
        return _occupy(floor, busy, group, now + work)
    row = inputs.rows[kind, PATIENCE]
    deadline = math.inf if row == NONE else now + duration(inputs.durations, row, -math.log(patience))
    _join_queue(floor, kind, now, deadline, work)
    return busy


@step
def _finish(centre: Centre, floor: _Floor, tally: Floats, busy: int) -> int:
    now, group = floor.finish_times[0], floor.finish_groups[0]
    kind = _class_to_serve(centre, floor, tally, group, now) if floor.idle[group] >= 0 else NONE
    if kind == NONE:
        floor.idle[group] += 1
        drop_first(floor.finish_times, floor.finish_groups, busy)
        return busy - 1
    replace_first(
        floor.finish_times, floor.finish_groups, busy, _answer_head(centre, floor, tally, kind, now), group
    )
    return busy


@step
def _resume_work(start: Start, inputs: Inputs, floor: _Floor, stream: int) -> int:
    for index in range(len(start.busy_classes)):
        kind, use, elapsed = start.busy_classes[index], start.busy_with[index], start.busy_elapsed[index]
        if math.isnan(elapsed):
            row, elapsed = inputs.rows[kind, SERVICE_REMAINDER if use == SERVICE else WRAP_UP_REMAINDER], 0.0
        else:
            row = inputs.rows[kind, use]
        hazard = exponential(floor.streams, stream)
        left = 0.0 if row == NONE else remaining(inputs.durations, row, elapsed, hazard)
        if use == SERVICE:
            left += _draw_wrap_up(inputs, floor, kind, stream)
        _occupy(floor, index, start.busy_groups[index], left)
    return len(start.busy_classes)


@step
def _resume_waiting(start: Start, inputs: Inputs, floor: _Floor, stream: int) -> None:
    for index in range(len(start.waiting_classes)):
        kind, waited = start.waiting_classes[index], start.waited[index]
        row, hazard = inputs.rows[kind, PATIENCE], exponential(floor.streams, stream)
        deadline = math.inf if row == NONE else remaining(inputs.durations, row, waited, hazard)
        _join_queue(floor, kind, -waited, deadline, _draw_work(inputs, floor, kind, stream))


@step
def _open_doors(centre: Centre, inputs: Inputs, floor: _Floor, stream: int) -> None:
    """Draw each arrival process's level, which the classes that share it share too, and first arrivals."""
    for source in range(len(inputs.rates.spreads)):
        spread = inputs.rates.spreads[source]
        factor = level_factor(spread, normal(floor.streams, stream)) if spread > 0 else 1.0
        for kind in range(len(centre.sources)):
            if centre.sources[kind] == source:
                floor.levels[kind], floor.pieces[kind] = 1 / factor, 0
                _schedule_arrival(inputs, floor, kind, 0.0)


@step
def _hot_start(centre: Centre, start: Start, inputs: Inputs, floor: _Floor, tally: Floats) -> int:
    classes = len(centre.sources)
    for kind in range(classes):
        floor.heads[kind] = floor.tails[kind] = 0
    for group in range(len(start.agents)):
        floor.idle[group] = start.agents[group]
    _open_doors(centre, inputs, floor, classes)
    busy = _resume_work(start, inputs, floor, classes + 1)
    _resume_waiting(start, inputs, floor, classes + 1)
    for group in range(len(start.agents)):
        while floor.idle[group] > 0:
            kind = _class_to_serve(centre, floor, tally, group, 0.0)
            if kind == NONE:
                break
            busy = _occupy(floor, busy, group, _answer_head(centre, floor, tally, kind, 0.0))
    return busy


@step
def _close_books(centre: Centre, floor: _Floor, tally: Floats) -> None:
    for kind in range(len(centre.sources)):
        for place in range(floor.heads[kind], floor.tails[kind]):
            arrived, deadline = floor.queues[kind, place, _ARRIVED], floor.queues[kind, place, _DEADLINE]
            if deadline < centre.horizon:
                _leave_queue(centre, tally, kind, arrived, deadline, False)
            else:
                tally[kind, QUEUED] += centre.horizon - max(arrived, 0.0)


@step
def _replicate(centre: Centre, start: Start, inputs: Inputs, floor: _Floor, tally: Floats) -> bool:
    """False if a queue ran out of room."""
    busy = _hot_start(centre, start, inputs, floor, tally)
    while True:
        kind = 0
        for other in range(1, len(centre.sources)):
            kind = other if floor.arrivals[other] < floor.arrivals[kind] else kind
        until = min(floor.arrivals[kind], centre.horizon)
        while busy > 0 and floor.finish_times[0] < until:
            busy = _finish(centre, floor, tally, busy)
        if until >= centre.horizon:
            break
        if floor.tails[kind] == floor.queues.shape[1] or busy == len(floor.finish_times):
            return False
        busy = _arrive(centre, inputs, floor, tally, busy, kind)
    _close_books(centre, floor, tally)
    return True


@kernel
def simulate(
    centre: Centre,
    start: Start,
    rates: PackedRates,
    durations: Packed,
    rows: Ints,
    key: int,
    first: int,
    room: int,
    tallies: Floats,
) -> bool:
    """Add to `tallies` (configurations, replications, classes, TALLIES), for configurations from `first`.

    `rows` has shape (configurations, classes, USES). `room` is how many contacts can join one queue, or be
    served at once, and at least those of the snapshot. Returns False if it proves too little.
    """
    classes = len(centre.sources)
    floor = _Floor(
        np.empty(classes + 2, np.uint64),
        np.empty(classes),
        np.empty(classes),
        np.empty(classes, np.int64),
        np.empty(len(start.agents), np.int64),
        np.empty(room),
        np.empty(room, np.int64),
        np.empty((classes, room, 3)),
        np.empty(classes, np.int64),
        np.empty(classes, np.int64),
    )
    for configuration in range(len(rows)):
        inputs = Inputs(rates, durations, rows[configuration])
        for replication in range(tallies.shape[1]):
            seed_streams(floor.streams, key, first + configuration, replication)
            if not _replicate(centre, start, inputs, floor, tallies[configuration, replication]):
                return False
    return True
