"""When the busy agents come free, as a tournament tree.

Unlike a heap's, its steps do not depend on the times, so the processor mispredicts none of them. A key is a
time with its slot's number in the last bits, which lets one minimum a level find both.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.numerics.compiled import natural, step


class Agenda(NamedTuple):
    """Node n of `keys` holds the lesser of nodes 2n and 2n + 1. Slots are the leaves, a power of two."""

    keys: Floats
    times: Floats
    groups: Ints
    spare: Ints  # the slots from position `busy` on are free


def agenda_for(most_busy: int) -> Agenda:
    slots = 1 << max(most_busy - 1, 1).bit_length()
    return Agenda(np.empty(2 * slots), np.empty(slots), np.empty(slots, np.int64), np.empty(slots, np.int64))


@step
def clear_agenda(agenda: Agenda) -> None:
    for slot in range(len(agenda.times)):
        agenda.keys[2 * slot] = agenda.keys[2 * slot + 1] = math.inf
        agenda.spare[slot] = slot


@step
def _set_key(agenda: Agenda, slot: int, key: float) -> None:
    node = np.uint64(len(agenda.times) + slot)
    while node > 1:
        agenda.keys[node] = key
        rival = agenda.keys[node ^ np.uint64(1)]
        key, node = rival if rival < key else key, node >> np.uint64(1)
    agenda.keys[1] = key


@step
def first_slot(agenda: Agenda) -> int:
    """Where times tie, the slot that was first to be taken."""
    return natural(np.float64(agenda.keys[1]).view(np.int64) & (len(agenda.times) - 1))  # type: ignore[arg-type]


@step
def reschedule(agenda: Agenda, slot: int, time: float) -> None:
    agenda.times[slot] = time
    bits = np.float64(min(time, 1e300)).view(np.int64) & -len(agenda.times) | slot
    _set_key(agenda, slot, np.int64(bits).view(np.float64))


@step
def occupy(agenda: Agenda, busy: int, group: int, until: float) -> int:
    slot = natural(agenda.spare[natural(busy)])
    agenda.groups[slot] = group
    reschedule(agenda, slot, until)
    return busy + 1


@step
def release(agenda: Agenda, busy: int, slot: int) -> int:
    _set_key(agenda, slot, math.inf)
    agenda.spare[natural(busy - 1)] = slot
    return busy - 1
