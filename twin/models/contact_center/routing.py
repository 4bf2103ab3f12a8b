"""Which group gets an arriving contact, and which class a free agent takes.

The rule of priorities is always asked first. It tells whether there is anything to choose from, and it
stands where a submodel gives none of the feasible options a chance.
"""

import math

from twin.compiled import natural, routine, step
from twin.models.contact_center import layout as at
from twin.models.contact_center.floor import (
    ARRIVED,
    CHOICES,
    DEADLINE,
    Desk,
    Floor,
    Scene,
    head_arrived,
    queue_length,
)
from twin.models.contact_center.layout import NONE, Centre, Inputs
from twin.streams import uniform
from twin.submodels.surrogates.evaluate import NO_CHOICE, choose


@step
def _longest_wait(scene: Scene, kind: int, now: float) -> float:
    place = natural(scene.heads[kind])
    while scene.queues[kind, place, DEADLINE] < now:
        place += 1
    return max(now - scene.queues[kind, place, ARRIVED], 0.0)


@routine
def describe(scene: Scene, now: float, kind: int, group: int, waited: float) -> None:
    """Fill `scene.situation`, for a contact of this class that has waited so long, and this group's agent."""
    for feature in range(len(scene.situation)):
        what, which = scene.readings[feature, 0], natural(scene.readings[feature, 1])
        if what == at.IDLE:
            value = float(max(scene.idle[which], 0))
        elif what == at.WAITING:
            value = float(queue_length(scene, which, now))
        elif what == at.LONGEST_WAIT:
            value = _longest_wait(scene, which, now)
        elif what == at.OWN_WAIT:
            value = waited
        elif what == at.HOUR:
            value = (scene.hour + now / 3600) % 24
        else:
            value = 1.0 if which == (kind if what == at.IS_CLASS else group) else 0.0
        scene.situation[feature] = value


@step
def _ask(floor: Floor, desk: Desk, row: int, now: float, kind: int, group: int) -> int:
    describe(desk.scene, now, kind, group, 0.0)
    share = uniform(floor.streams, len(floor.heads) + CHOICES)
    return choose(desk.learned.functions, row, desk.scene.situation, desk.feasible, desk.work, share)


@step
def _first_free_group(centre: Centre, floor: Floor, kind: int) -> int:
    for turn in range(centre.groups_to_try.shape[1]):
        group = centre.groups_to_try[kind, turn]
        if group == NONE or floor.idle[natural(group)] > 0:
            return group
    return NONE


@step
def group_to_answer(
    centre: Centre, inputs: Inputs, floor: Floor, desk: Desk | None, kind: int, now: float
) -> int:
    best = _first_free_group(centre, floor, kind)
    if desk is None:
        return best
    row, options = inputs.rows[kind, at.ROUTING], 0
    if row == NONE or best == NONE:
        return best
    for group in range(len(floor.idle)):
        desk.feasible[group] = False
    for turn in range(centre.groups_to_try.shape[1]):
        group = centre.groups_to_try[kind, turn]
        if group != NONE:
            desk.feasible[group] = floor.idle[group] > 0
            options += desk.feasible[group]
            if row == at.BY_COUNT and floor.idle[group] > floor.idle[best]:
                best = group
    if row == at.BY_COUNT or options == 1:
        return best
    chosen = _ask(floor, desk, row, now, kind, NONE)
    return best if chosen == NO_CHOICE else chosen


@step
def _most_urgent_class(centre: Centre, floor: Floor, group: int, now: float) -> int:
    """The first priority at which anyone waits and, within it, the longest wait."""
    chosen, earliest = NONE, math.inf
    for turn in range(centre.skills.shape[1]):
        kind = centre.skills[group, turn]
        if kind == NONE or (centre.new_priority[group, turn] and chosen != NONE):
            break
        arrived = head_arrived(centre, floor, natural(kind), now)
        chosen += (kind - chosen) * (arrived < earliest)
        earliest = min(arrived, earliest)
    return chosen


@step
def _longest_queue(desk: Desk, best: int, now: float) -> int:
    """Of the feasible classes; `best` wins a tie."""
    chosen, most = best, 0.0
    for kind in range(len(desk.scene.heads)):
        merit = queue_length(desk.scene, kind, now) + 0.5 * (kind == best) if desk.feasible[kind] else 0.0
        if merit > most:
            chosen, most = kind, merit
    return chosen


@step
def class_to_serve(
    centre: Centre, inputs: Inputs, floor: Floor, desk: Desk | None, group: int, now: float
) -> int:
    """The head of the class that it returns has not given up."""
    best = _most_urgent_class(centre, floor, group, now)
    if desk is None:
        return best
    row, options = inputs.routing[group], 0
    if row == NONE or best == NONE:
        return best
    for kind in range(len(floor.heads)):
        desk.feasible[kind] = False
    for turn in range(centre.skills.shape[1]):
        kind = centre.skills[group, turn]
        if kind != NONE:
            desk.feasible[natural(kind)] = waits = head_arrived(centre, floor, natural(kind), now) < math.inf
            options += waits
    if options == 1:
        return best
    if row == at.BY_COUNT:
        return _longest_queue(desk, best, now)
    chosen = _ask(floor, desk, row, now, NONE, group)
    return best if chosen == NO_CHOICE else chosen
