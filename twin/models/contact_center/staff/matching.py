"""Match contacts with single agents by their skills. Without `staff`, any agent of a group will do."""

import math

from twin.models.contact_center.layout import NONE, Centre
from twin.models.contact_center.staff.layout import PROFILES, QUEUES, StaffSpace
from twin.models.contact_center.workspace import ARRIVED, DEADLINE, Workspace, head_arrived
from twin.numerics.compiled import natural, step
from twin.numerics.streams import uniform


@step
def draw_queue(staff: StaffSpace | None, kind: int) -> float:
    """Draw an arriving contact's queue, and return the factor that this puts on its service."""
    if staff is None:
        return 1.0
    skills, share = staff.given.skills, uniform(staff.streams, QUEUES)
    queue, row = natural(skills.first_queues[kind]), natural(staff.rows[PROFILES])
    while skills.shares[row, queue] < share:
        queue += 1
    staff.wanted[0] = skills.bits[queue]
    return skills.queue_factors[queue]


@step
def _unlink(space: Workspace, staff: StaffSpace, group: int, before: int) -> int:
    """Take out of a group's idle list the agent who follows `before`, and return them."""
    agent = natural(staff.next_idle[before])
    staff.next_idle[before] = staff.next_idle[agent]
    if staff.last_idle[group] == agent:
        staff.last_idle[group] = before
    space.idle[group] -= 1
    return agent


@step
def has_idle(space: Workspace, staff: StaffSpace | None, group: int, now: float) -> bool:
    """Tell whether a group has an idle agent for the arriving contact. Those whose shift is over drop out."""
    if staff is None:
        return space.idle[group] > 0
    before = natural(len(staff.groups) + group)
    while staff.next_idle[before] != NONE:
        agent = natural(staff.next_idle[before])
        if staff.leaves[agent] <= now:
            _unlink(space, staff, group, before)
        elif staff.masks[agent] & staff.wanted[0]:
            staff.found[group] = before
            return True
        else:
            before = agent
    return False


@step
def take_idle(space: Workspace, staff: StaffSpace | None, group: int) -> int:
    """Make busy the agent that `has_idle` found. Returns their event's tag: the agent, or their group."""
    if staff is None:
        space.idle[group] -= 1
        return group
    return _unlink(space, staff, group, natural(staff.found[group]))


@step
def go_idle(space: Workspace, staff: StaffSpace | None, group: int, tag: int) -> None:
    space.idle[group] += 1
    if staff is not None:
        staff.next_idle[natural(staff.last_idle[group])] = tag
        staff.last_idle[group], staff.next_idle[tag] = tag, NONE


@step
def factor_of(staff: StaffSpace | None, tag: int) -> float:
    """Return the factor that an agent puts on the length of a call."""
    if staff is None:
        return 1.0
    return staff.factors[tag]


@step
def note_queue(space: Workspace, staff: StaffSpace | None, kind: int) -> None:
    """Note the queue of a contact that is about to wait."""
    if staff is not None:
        staff.queued[kind, natural(space.tails[kind])] = staff.wanted[0]


@step
def first_servable(
    centre: Centre, space: Workspace, staff: StaffSpace | None, kind: int, now: float
) -> float:
    """Return when the longest-waiting contact of a class that the free agent can serve came, or infinity."""
    arrived = head_arrived(centre, space, kind, now)
    if staff is None:
        return arrived
    for place in range(natural(space.heads[kind]), space.tails[kind]):
        at = natural(place)
        if staff.queued[kind, at] & staff.wanted[0] and not space.queues[kind, at, DEADLINE] < now:
            staff.places[kind] = at
            return space.queues[kind, at, ARRIVED]
    return math.inf


@step
def bring_forward(space: Workspace, staff: StaffSpace | None, kind: int) -> None:
    """Move the contact that `first_servable` found to the head of its queue. The others keep their order."""
    if staff is None:
        return
    for place in range(staff.places[kind], space.heads[kind], -1):
        at, ahead = natural(place), natural(place - 1)
        staff.queued[kind, at] = staff.queued[kind, ahead]
        for entry in range(space.queues.shape[2]):
            moved = space.queues[kind, at, entry]
            space.queues[kind, at, entry] = space.queues[kind, ahead, entry]
            space.queues[kind, ahead, entry] = moved
