"""One replication's working state, and the bookkeeping of its queues.

Giving up needs no event. A waiting contact carries its deadline, and is booked as having left then once it
reaches the head of its queue or the epoch ends.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.compiled import natural, step
from twin.models.contact_center import layout as at
from twin.models.contact_center.agenda import Agenda, agenda_for, clear_agenda
from twin.models.contact_center.layout import Centre, Learned, Start
from twin.streams import Streams

# What a waiting contact carries.
ARRIVED, DEADLINE, SERVICE, WRAP_UP = range(_CARRIED := 4)
# Each class has a random stream for its contacts, and these follow.
LEVELS, HOT_START, CHOICES = range(_FURTHER_STREAMS := 3)


class Floor(NamedTuple):
    streams: Streams
    tally: Floats  # (classes, TALLIES)
    levels: Floats
    arrivals: Floats  # by class: the next
    following: Floats  # by class: the one after that
    pieces: Ints  # by class: the piece of its rates that the following one is in
    idle: Ints
    agenda: Agenda
    queues: Floats  # (classes, room, _CARRIED)
    heads: Ints
    tails: Ints
    aged: Floats  # for each contact of the snapshot, the hazard that it has outlasted
    stretches: Floats  # and the factor that its features put on its duration


class Scene(NamedTuple):
    """What features are read from, and into. It is kept small, since it is copied at each reading."""

    readings: Ints
    hour: float
    idle: Ints
    queues: Floats
    heads: Ints
    tails: Ints
    lengths: Ints
    valid_until: Floats  # of each length
    situation: Floats


class Desk(NamedTuple):
    """The further state of a centre that has `Learned` parts."""

    scene: Scene
    feasible: Flags
    work: Floats
    learned: Learned


def lay_out(centre: Centre, start: Start, learned: Learned | None, room: int) -> tuple[Floor, Desk | None]:
    """`room` is how many contacts can join one queue, or be served at once."""
    classes, groups, contacts = len(centre.sources), len(start.idle), len(start.spent)
    floor = Floor(
        np.empty(classes + _FURTHER_STREAMS, np.uint64),
        np.empty((classes, at.TALLIES)),
        np.empty(classes),
        np.empty(classes),
        np.empty(classes),
        np.empty(classes, np.int64),
        np.empty(groups, np.int64),
        agenda_for(min(contacts - start.waiting + int(start.idle.clip(0).sum()), room) + 1),
        np.empty((classes, room, _CARRIED)),
        np.empty(classes, np.int64),
        np.empty(classes, np.int64),
        np.empty(contacts),
        np.empty(contacts),
    )
    if learned is None:
        return floor, None
    further = np.empty(classes, np.int64), np.empty(classes), np.empty(len(learned.readings))
    return floor, Desk(
        Scene(learned.readings, learned.hour, floor.idle, floor.queues, floor.heads, floor.tails, *further),
        np.empty(max(classes, groups), np.bool_),
        np.empty(learned.functions.room),
        learned,
    )


@step
def _end_queue(floor: Floor, kind: int, tail: int) -> None:
    """Behind the last contact stands one that never arrives, so that an empty queue is no special case."""
    floor.tails[kind] = tail
    floor.queues[kind, tail, ARRIVED] = floor.queues[kind, tail, DEADLINE] = math.inf


@step
def clear(start: Start, floor: Floor, desk: Desk | None) -> None:
    clear_agenda(floor.agenda)
    for kind in range(len(floor.heads)):
        floor.heads[kind] = 0
        _end_queue(floor, kind, 0)
        for entry in range(at.TALLIES):
            floor.tally[kind, entry] = 0.0
    for group in range(len(start.idle)):
        floor.idle[group] = start.idle[group]
    if desk is not None:
        for kind in range(len(desk.scene.lengths)):
            desk.scene.lengths[kind], desk.scene.valid_until[kind] = 0, math.inf


@step
def join_queue(
    floor: Floor, desk: Desk | None, kind: int, contact: tuple[float, float, float, float]
) -> None:
    place = natural(floor.tails[kind])
    _end_queue(floor, kind, place + 1)
    for entry in range(_CARRIED):
        floor.queues[kind, place, entry] = contact[entry]
    if desk is not None:
        desk.scene.lengths[kind] += 1
        desk.scene.valid_until[kind] = min(desk.scene.valid_until[kind], contact[DEADLINE])


@step
def queue_length(scene: Scene, kind: int, now: float) -> int:
    """It is counted afresh only if someone may have given up since the last count."""
    if scene.valid_until[kind] < now:
        length, soonest = 0, math.inf
        for place in range(natural(scene.heads[kind]), scene.tails[kind]):
            deadline = scene.queues[kind, natural(place), DEADLINE]
            length += deadline >= now
            soonest = min(soonest, deadline if deadline >= now else math.inf)
        scene.lengths[kind], scene.valid_until[kind] = length, soonest
    return scene.lengths[kind]


@step
def leave_queue(centre: Centre, floor: Floor, kind: int, arrived: float, now: float, answered: bool) -> None:
    wait = now - arrived
    floor.tally[kind, at.LEFT] += 1
    floor.tally[kind, at.WAITED] += wait
    floor.tally[kind, at.QUEUED] += min(wait, now)
    floor.tally[kind, at.ABANDONED] += not answered
    floor.tally[kind, at.IN_TIME] += answered & (wait <= centre.threshold)


@step
def head_arrived(centre: Centre, floor: Floor, kind: int, now: float) -> float:
    """Book those at the head who have given up by now. Returns when the next came; infinity if none did."""
    while True:
        head = natural(floor.heads[kind])
        arrived, deadline = floor.queues[kind, head, ARRIVED], floor.queues[kind, head, DEADLINE]
        if not deadline < now:
            return arrived
        leave_queue(centre, floor, kind, arrived, deadline, False)
        floor.heads[kind] = head + 1


@step
def close_books(centre: Centre, floor: Floor) -> None:
    for kind in range(len(floor.heads)):
        for place in range(floor.heads[kind], floor.tails[kind]):
            arrived, deadline = floor.queues[kind, place, ARRIVED], floor.queues[kind, place, DEADLINE]
            if deadline < centre.horizon:
                leave_queue(centre, floor, kind, arrived, deadline, False)
            else:
                floor.tally[kind, at.QUEUED] += centre.horizon - max(arrived, 0.0)
