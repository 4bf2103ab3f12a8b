"""The times at which the busy agents come free, kept in a tournament tree.

Unlike a heap's, its steps do not depend on the times, so the processor mispredicts none of them. A key is a
time with its slot's number in the last bits, which lets one minimum a level find both.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.numerics.compiled import natural, step


class EventList(NamedTuple):
    """A tree whose leaves, a power of two, are the slots. Key n is the lesser of keys 2n and 2n + 1."""

    keys: Floats
    times: Floats
    tags: Ints  # whose event each is: a group, or an agent where they are told apart
    spare: Ints  # the slots from position `busy` on are free


def new_event_list(most_busy: int) -> EventList:
    slots = 1 << max(most_busy - 1, 1).bit_length()
    return EventList(
        np.empty(2 * slots), np.empty(slots), np.empty(slots, np.int64), np.empty(slots, np.int64)
    )


@step
def clear_events(events: EventList) -> None:
    for slot in range(len(events.times)):
        events.keys[2 * slot] = events.keys[2 * slot + 1] = math.inf
        events.spare[slot] = slot


@step
def _set_key(events: EventList, slot: int, key: float) -> None:
    node = np.uint64(len(events.times) + slot)
    while node > 1:
        events.keys[node] = key
        rival = events.keys[node ^ np.uint64(1)]
        key, node = rival if rival < key else key, node >> np.uint64(1)
    events.keys[1] = key


@step
def first_slot(events: EventList) -> int:
    """Return the slot with the earliest time; in a tie, the one that was taken first."""
    return natural(np.float64(events.keys[1]).view(np.int64) & (len(events.times) - 1))  # type: ignore[arg-type]


@step
def reschedule(events: EventList, slot: int, time: float) -> None:
    events.times[slot] = time
    bits = np.float64(min(time, 1e300)).view(np.int64) & -len(events.times) | slot
    _set_key(events, slot, np.int64(bits).view(np.float64))


@step
def occupy(events: EventList, busy: int, tag: int, until: float) -> int:
    slot = natural(events.spare[natural(busy)])
    events.tags[slot] = tag
    reschedule(events, slot, until)
    return busy + 1


@step
def release(events: EventList, busy: int, slot: int) -> int:
    _set_key(events, slot, math.inf)
    events.spare[natural(busy - 1)] = slot
    return busy - 1
