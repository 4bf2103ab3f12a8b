"""One replication's working state, and the bookkeeping of its queues.

Giving up needs no event. A waiting contact carries its deadline, and is booked as having left then once it
reaches the head of its queue or the epoch ends. Only where something reads the length of a queue are the
deadlines also kept in a heap.
"""

from typing import NamedTuple

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.compiled import natural, step
from twin.models.contact_center import layout as at
from twin.models.contact_center.agenda import Agenda, agenda_for, clear_agenda
from twin.models.contact_center.layout import Centre, Learned, Start
from twin.models.heap import drop_first, push
from twin.streams import Streams

# What a waiting contact carries. Its durations are still hazards, since they can depend on who answers.
ARRIVED, DEADLINE, SERVICE_HAZARD, WRAP_UP_HAZARD = range(_CARRIED := 4)
# Each class has a random stream for its contacts, and these follow.
LEVELS, HOT_START, CHOICES = range(_FURTHER_STREAMS := 3)


class Floor(NamedTuple):
    streams: Streams
    tally: Floats  # (classes, TALLIES)
    levels: Floats
    arrivals: Floats  # by class: the next
    pieces: Ints  # by class: the piece of its rates that the next is in
    idle: Ints
    agenda: Agenda
    queues: Floats  # (classes, room, _CARRIED)
    heads: Ints
    tails: Ints
    aged: Floats  # for each contact of the snapshot, the hazard that it has outlasted


class Scene(NamedTuple):
    """What features are read from, and into. It is kept small, since it is copied at each reading."""

    readings: Ints
    hour: float
    idle: Ints
    queues: Floats
    heads: Ints
    lengths: Ints  # by class; then the size of the heap of deadlines
    situation: Floats


class Desk(NamedTuple):
    """The further state of a centre that has `Learned` parts."""

    scene: Scene
    deadlines: Floats
    owners: Ints  # of the deadlines: place in the queue * classes + class
    stretches: Floats  # for each contact of the snapshot, the factor on its duration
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
        np.empty(classes, np.int64),
        np.empty(groups, np.int64),
        agenda_for(min(contacts - start.waiting + int(start.idle.clip(0).sum()), room) + 1),
        np.empty((classes, room, _CARRIED)),
        np.empty(classes, np.int64),
        np.empty(classes, np.int64),
        np.empty(contacts),
    )
    if learned is None:
        return floor, None
    lengths, situation = np.empty(classes + 1, np.int64), np.empty(len(learned.readings))
    return floor, Desk(
        Scene(learned.readings, learned.hour, floor.idle, floor.queues, floor.heads, lengths, situation),
        np.empty(classes * room),
        np.empty(classes * room, np.int64),
        np.empty(contacts),
        np.empty(max(classes, groups), np.bool_),
        np.empty(learned.functions.room),
        learned,
    )


@step
def clear(start: Start, floor: Floor, desk: Desk | None) -> None:
    clear_agenda(floor.agenda)
    for kind in range(len(floor.heads)):
        floor.heads[kind] = floor.tails[kind] = 0
        for entry in range(at.TALLIES):
            floor.tally[kind, entry] = 0.0
    for group in range(len(start.idle)):
        floor.idle[group] = start.idle[group]
    if desk is not None:
        for kind in range(len(desk.scene.lengths)):
            desk.scene.lengths[kind] = 0


@step
def join_queue(
    centre: Centre, floor: Floor, desk: Desk | None, kind: int, contact: tuple[float, float, float, float]
) -> None:
    place = natural(floor.tails[kind])
    floor.tails[kind] = place + 1
    for entry in range(_CARRIED):
        floor.queues[kind, place, entry] = contact[entry]
    if desk is not None:
        classes = len(floor.heads)
        desk.scene.lengths[kind] += 1
        if desk.learned.counts_queues and contact[DEADLINE] < centre.horizon:
            push(
                desk.deadlines,
                desk.owners,
                desk.scene.lengths[classes],
                contact[DEADLINE],
                place * classes + kind,
            )
            desk.scene.lengths[classes] += 1


@step
def count_queues(floor: Floor, desk: Desk | None, now: float) -> None:
    """Bring `desk.scene.lengths` up to `now`. It must precede every move of a queue's head at that time."""
    if desk is None:
        return
    classes = len(floor.heads)
    while desk.scene.lengths[classes] > 0 and desk.deadlines[0] < now:
        place, kind = divmod(desk.owners[0], classes)
        desk.scene.lengths[kind] -= place >= floor.heads[kind]
        drop_first(desk.deadlines, desk.owners, desk.scene.lengths[classes])
        desk.scene.lengths[classes] -= 1


@step
def leave_queue(centre: Centre, floor: Floor, kind: int, arrived: float, now: float, answered: bool) -> None:
    wait = now - arrived
    floor.tally[kind, at.LEFT] += 1
    floor.tally[kind, at.WAITED] += wait
    floor.tally[kind, at.QUEUED] += min(wait, now)
    floor.tally[kind, at.ABANDONED] += not answered
    floor.tally[kind, at.IN_TIME] += answered & (wait <= centre.threshold)


@step
def someone_waits(centre: Centre, floor: Floor, kind: int, now: float) -> bool:
    """Book those at the head who have given up by now, and say whether anyone is left."""
    while floor.heads[kind] < floor.tails[kind]:
        head = natural(floor.heads[kind])
        deadline = floor.queues[kind, head, DEADLINE]
        if deadline >= now:
            return True
        leave_queue(centre, floor, kind, floor.queues[kind, head, ARRIVED], deadline, False)
        floor.heads[kind] = head + 1
    return False


@step
def close_books(centre: Centre, floor: Floor) -> None:
    for kind in range(len(floor.heads)):
        for place in range(floor.heads[kind], floor.tails[kind]):
            arrived, deadline = floor.queues[kind, place, ARRIVED], floor.queues[kind, place, DEADLINE]
            if deadline < centre.horizon:
                leave_queue(centre, floor, kind, arrived, deadline, False)
            else:
                floor.tally[kind, at.QUEUED] += centre.horizon - max(arrived, 0.0)
