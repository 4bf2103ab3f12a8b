"""Which group gets an arriving contact, and which class a free agent takes.

The rule of priorities is always asked first. It tells whether there is anything to choose from, and it
stands where a submodel gives none of the feasible options a chance.
"""

import math

from twin.models.contact_center import layout as at
from twin.models.contact_center.layout import NONE, Centre, Inputs
from twin.models.contact_center.staff.layout import StaffSpace
from twin.models.contact_center.staff.matching import first_servable, has_idle
from twin.models.contact_center.workspace import (
    ARRIVED,
    CHOICES,
    DEADLINE,
    FeatureView,
    SurrogateSpace,
    Workspace,
    queue_length,
)
from twin.numerics.compiled import natural, routine, step
from twin.numerics.streams import uniform
from twin.submodels.surrogates.evaluate import NO_CHOICE, choose


@step
def _longest_wait(view: FeatureView, kind: int, now: float) -> float:
    place = natural(view.heads[kind])
    while view.queues[kind, place, DEADLINE] < now:
        place += 1
    return max(now - view.queues[kind, place, ARRIVED], 0.0)


@routine
def read_features(view: FeatureView, now: float, kind: int, group: int, waited: float) -> None:
    """Fill `view.situation` with the features of a contact and of the group whose agent takes it."""
    for feature in range(len(view.situation)):
        what, which = view.readings[feature, at.WHAT], natural(view.readings[feature, at.WHICH])
        if what == at.IDLE:
            value = float(max(view.idle[which], 0))
        elif what == at.WAITING:
            value = float(queue_length(view, which, now))
        elif what == at.LONGEST_WAIT:
            value = _longest_wait(view, which, now)
        elif what == at.OWN_WAIT:
            value = waited
        elif what == at.HOUR:
            value = (view.hour + now / 3600) % 24
        else:
            value = 1.0 if which == (kind if what == at.IS_CLASS else group) else 0.0
        view.situation[feature] = value


@step
def _ask_submodel(
    space: Workspace, surrogates: SurrogateSpace, row: int, now: float, kind: int, group: int
) -> int:
    read_features(surrogates.features, now, kind, group, 0.0)
    share = uniform(space.streams, len(space.heads) + CHOICES)
    functions, situation = surrogates.learned.functions, surrogates.features.situation
    return choose(functions, row, situation, surrogates.feasible, surrogates.work, share)


@step
def _first_free_group(
    centre: Centre, space: Workspace, staff: StaffSpace | None, kind: int, now: float
) -> int:
    for turn in range(centre.groups_to_try.shape[1]):
        group = centre.groups_to_try[kind, turn]
        if group == NONE or has_idle(space, staff, natural(group), now):
            return group
    return NONE


@step
def group_to_answer(
    centre: Centre,
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
    kind: int,
    now: float,
) -> int:
    best = _first_free_group(centre, space, staff, kind, now)
    if surrogates is None:
        return best
    row, options = inputs.rows[kind, at.ROUTING], 0
    if row == NONE or best == NONE:
        return best
    for group in range(len(space.idle)):
        surrogates.feasible[group] = False
    for turn in range(centre.groups_to_try.shape[1]):
        group = centre.groups_to_try[kind, turn]
        if group != NONE:
            surrogates.feasible[group] = has_idle(space, staff, natural(group), now)
            options += surrogates.feasible[group]
            if row == at.BY_COUNT and surrogates.feasible[group] and space.idle[group] > space.idle[best]:
                best = group
    if row == at.BY_COUNT or options == 1:
        return best
    chosen = _ask_submodel(space, surrogates, row, now, kind, NONE)
    return best if chosen == NO_CHOICE else chosen


@step
def _most_urgent_class(
    centre: Centre, space: Workspace, staff: StaffSpace | None, group: int, now: float
) -> int:
    """Pick the class with the longest wait, within the first priority at which anyone waits."""
    chosen, earliest = NONE, math.inf
    for turn in range(centre.skills.shape[1]):
        kind = centre.skills[group, turn]
        if kind == NONE or (centre.new_priority[group, turn] and chosen != NONE):
            break
        arrived = first_servable(centre, space, staff, natural(kind), now)
        chosen += (kind - chosen) * (arrived < earliest)
        earliest = min(arrived, earliest)
    return chosen


@step
def _longest_queue(surrogates: SurrogateSpace, best: int, now: float) -> int:
    """Pick the feasible class with the longest queue; `best` wins a tie."""
    chosen, most = best, 0.0
    for kind in range(len(surrogates.features.heads)):
        merit = (
            queue_length(surrogates.features, kind, now) + 0.5 * (kind == best)
            if surrogates.feasible[kind]
            else 0.0
        )
        if merit > most:
            chosen, most = kind, merit
    return chosen


@step
def class_to_serve(
    centre: Centre,
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
    group: int,
    now: float,
) -> int:
    """Pick the class that a free agent serves, or NONE. The first in its queue has not given up."""
    best = _most_urgent_class(centre, space, staff, group, now)
    if surrogates is None:
        return best
    row, options = inputs.routing[group], 0
    if row == NONE or best == NONE:
        return best
    for kind in range(len(space.heads)):
        surrogates.feasible[kind] = False
    for turn in range(centre.skills.shape[1]):
        kind = centre.skills[group, turn]
        if kind != NONE:
            surrogates.feasible[natural(kind)] = waits = (
                first_servable(centre, space, staff, natural(kind), now) < math.inf
            )
            options += waits
    if options == 1:
        return best
    if row == at.BY_COUNT:
        return _longest_queue(surrogates, best, now)
    chosen = _ask_submodel(space, surrogates, row, now, NONE, group)
    return best if chosen == NO_CHOICE else chosen
