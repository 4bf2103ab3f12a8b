"""One replication's working state, and the bookkeeping of its queues.

Giving up needs no event. A waiting contact carries its deadline, and is booked as having left then once it
reaches the head of its queue or an epoch ends.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.models.contact_center import layout as at
from twin.models.contact_center.event_list import EventList, clear_events, new_event_list
from twin.models.contact_center.layout import Centre, Learned, Start
from twin.numerics.compiled import natural, step
from twin.numerics.streams import Streams

# What a waiting contact carries.
ARRIVED, DEADLINE, SERVICE, WRAP_UP = range(_CARRIED := 4)
# Each class has a random stream for its contacts, and these follow.
LEVELS, HOT_START, CHOICES = range(_FURTHER_STREAMS := 3)


class Workspace(NamedTuple):
    streams: Streams
    tally: Floats  # (classes, TALLIES)
    talked: Floats  # (classes, epochs): the seconds with agents up to each epoch's end
    levels: Floats
    normals: Floats  # (classes, epochs): the draws behind the levels
    arrivals: Floats  # by class: the next
    following: Floats  # by class: the one after that
    pieces: Ints  # by class: the piece of its rates that the following one is in
    idle: Ints
    events: EventList
    queues: Floats  # (classes, room, _CARRIED)
    heads: Ints
    tails: Ints
    aged: Floats  # for each contact of the snapshot, the hazard that it has outlasted
    stretches: Floats  # and the factor that its features put on its duration


class FeatureView(NamedTuple):
    """The arrays that features are read from and into. It is small, since each reading copies it."""

    readings: Ints
    hour: float
    idle: Ints
    queues: Floats
    heads: Ints
    tails: Ints
    lengths: Ints
    valid_until: Floats  # of each length
    situation: Floats


class SurrogateSpace(NamedTuple):
    """The extra working state of a centre that has `Learned`."""

    features: FeatureView  # Numba allows no field named `view`
    feasible: Flags
    work: Floats
    learned: Learned


def allocate(
    centre: Centre, start: Start, learned: Learned | None, room: int, most_events: int | None
) -> tuple[Workspace, SurrogateSpace | None]:
    """Allocate the working state. `room` is how many contacts can join one queue, or be served at once."""
    classes, groups, contacts = len(centre.sources), len(start.idle), len(start.spent)
    space = Workspace(
        np.empty(classes + _FURTHER_STREAMS, np.uint64),
        np.empty((classes, at.TALLIES)),
        np.empty((classes, len(centre.edges) - 1)),
        np.empty(classes),
        np.zeros((classes, len(centre.edges) - 1)),
        np.empty(classes),
        np.empty(classes),
        np.empty(classes, np.int64),
        np.empty(groups, np.int64),
        new_event_list(
            (most_events or min(contacts - start.waiting + int(start.idle.clip(0).sum()), room)) + 1
        ),
        np.empty((classes, room, _CARRIED)),
        np.empty(classes, np.int64),
        np.empty(classes, np.int64),
        np.empty(contacts),
        np.empty(contacts),
    )
    if learned is None:
        return space, None
    further = np.empty(classes, np.int64), np.empty(classes), np.empty(len(learned.readings))
    return space, SurrogateSpace(
        FeatureView(
            learned.readings, learned.hour, space.idle, space.queues, space.heads, space.tails, *further
        ),
        np.empty(max(classes, groups), np.bool_),
        np.empty(learned.functions.room),
        learned,
    )


@step
def _end_queue(space: Workspace, kind: int, tail: int) -> None:
    """End a queue with a sentinel that never arrives, so that an empty queue is no special case."""
    space.tails[kind] = tail
    space.queues[kind, tail, ARRIVED] = space.queues[kind, tail, DEADLINE] = math.inf


@step
def clear(start: Start, space: Workspace, surrogates: SurrogateSpace | None) -> None:
    clear_events(space.events)
    for kind in range(len(space.heads)):
        space.heads[kind] = 0
        _end_queue(space, kind, 0)
        for entry in range(at.TALLIES):
            space.tally[kind, entry] = 0.0
        for epoch in range(space.talked.shape[1]):
            space.talked[kind, epoch] = 0.0
    for group in range(len(start.idle)):
        space.idle[group] = start.idle[group]
    if surrogates is not None:
        for kind in range(len(surrogates.features.lengths)):
            surrogates.features.lengths[kind], surrogates.features.valid_until[kind] = 0, math.inf


@step
def join_queue(
    space: Workspace, surrogates: SurrogateSpace | None, kind: int, contact: tuple[float, float, float, float]
) -> None:
    place = natural(space.tails[kind])
    _end_queue(space, kind, place + 1)
    for entry in range(_CARRIED):
        space.queues[kind, place, entry] = contact[entry]
    if surrogates is not None:
        surrogates.features.lengths[kind] += 1
        surrogates.features.valid_until[kind] = min(surrogates.features.valid_until[kind], contact[DEADLINE])


@step
def queue_length(view: FeatureView, kind: int, now: float) -> int:
    """Return a queue's length, recounting only if someone may have given up since the last count."""
    if view.valid_until[kind] < now:
        length, soonest = 0, math.inf
        for place in range(natural(view.heads[kind]), view.tails[kind]):
            deadline = view.queues[kind, natural(place), DEADLINE]
            length += deadline >= now
            soonest = min(soonest, deadline if deadline >= now else math.inf)
        view.lengths[kind], view.valid_until[kind] = length, soonest
    return view.lengths[kind]


@step
def leave_queue(centre: Centre, tally: Floats, kind: int, arrived: float, now: float, answered: bool) -> None:
    wait = now - arrived
    tally[kind, at.LEFT] += 1
    tally[kind, at.WAITED] += wait
    tally[kind, at.QUEUED] += min(wait, now)
    tally[kind, at.ABANDONED] += not answered
    tally[kind, at.IN_TIME] += answered & (wait <= centre.threshold)


@step
def tally_talk(centre: Centre, space: Workspace, kind: int, now: float, service: float) -> None:
    """Book a service as it begins, since no event marks its end: the agent's wrap-up follows at once."""
    if centre.counts_present:
        for epoch in range(space.talked.shape[1]):
            space.talked[kind, epoch] += min(max(centre.edges[epoch + 1] - now, 0.0), service)


@step
def head_arrived(centre: Centre, space: Workspace, kind: int, now: float) -> float:
    """Tally those at the head who have given up, and return when the next arrived (infinity if none)."""
    while True:
        head = natural(space.heads[kind])
        arrived, deadline = space.queues[kind, head, ARRIVED], space.queues[kind, head, DEADLINE]
        if not deadline < now:
            return arrived
        leave_queue(centre, space.tally, kind, arrived, deadline, False)
        space.heads[kind] = head + 1


@step
def tally_until(centre: Centre, space: Workspace, epoch: int, tally: Floats) -> None:
    """Write the run's tallies up to an epoch's end, with those who still stand in a queue. They stay."""
    end = centre.edges[epoch + 1]
    for kind in range(len(space.heads)):
        for entry in range(at.TALLIES):
            tally[kind, entry] = space.tally[kind, entry]
        for place in range(space.heads[kind], space.tails[kind]):
            arrived, deadline = space.queues[kind, place, ARRIVED], space.queues[kind, place, DEADLINE]
            if deadline < end:
                leave_queue(centre, tally, kind, arrived, deadline, False)
            else:
                tally[kind, at.QUEUED] += end - max(arrived, 0.0)
        tally[kind, at.PRESENT] = tally[kind, at.QUEUED] + space.talked[kind, epoch]
