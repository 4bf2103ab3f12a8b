"""Start a replication from the snapshot. What is under way gets its remaining time from the configuration."""

import math

from twin.models.contact_center import layout as at
from twin.models.contact_center.draws import (
    draw_hazard,
    draw_work,
    seconds,
    stretch,
    table_in,
)
from twin.models.contact_center.event_list import occupy
from twin.models.contact_center.layout import NONE, Centre, Inputs, Start
from twin.models.contact_center.staff import layout as of
from twin.models.contact_center.staff.layout import StaffSpace
from twin.models.contact_center.staff.matching import (
    note_queue,
)
from twin.models.contact_center.staff.shifts import (
    begin_shift,
    open_shifts,
    weigh_leaving,
)
from twin.models.contact_center.workspace import (
    HOT_START,
    SurrogateSpace,
    Workspace,
    clear,
    join_queue,
    tally_talk,
)
from twin.numerics.compiled import step
from twin.numerics.streams import exponential
from twin.submodels.durations.table import hazard_outlasted


@step
def _own_factor(start: Start, staff: StaffSpace | None, index: int) -> float:
    """Return the factor that its queue and any agent put on the service of a contact of the snapshot."""
    if staff is None:
        return 1.0
    skills = staff.given.skills
    speed = skills.factors[staff.rows[of.PROFILES], index - start.waiting] if index >= start.waiting else 1.0
    return skills.queue_factors[skills.of_contacts[index]] * speed


@step
def age_contacts(
    start: Start,
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
) -> None:
    """Find how far through its duration each contact of the snapshot is, under this configuration."""
    clear(start, space, surrogates)
    for index in range(start.waiting):
        join_queue(space, surrogates, start.classes[index], (-start.spent[index], math.inf, 0.0, 0.0))
    for index in range(len(start.spent)):
        kind, use = start.classes[index], start.uses[index]
        space.stretches[index] = stretch(inputs, surrogates, use, 0.0, (kind, start.groups[index], 0.0))
        if use == at.SERVICE or use == at.SERVICE_REMAINDER:
            space.stretches[index] *= _own_factor(start, staff, index)
        row, spent = inputs.rows[kind, use], start.spent[index] / space.stretches[index]
        space.aged[index] = (
            0.0 if row == NONE else hazard_outlasted(inputs.durations, table_in(surrogates, row, 0), spent)
        )
    if staff is not None:
        for agent in range(len(staff.gone)):
            index = start.waiting + agent
            away = index < len(start.spent) and start.uses[index] == at.WRAP_UP
            weigh_leaving(staff, agent, math.exp(-space.aged[index]) if away else 1.0)


@step
def _occupy_agent(
    start: Start, space: Workspace, staff: StaffSpace | None, busy: int, index: int, left: float
) -> int:
    """Schedule when the agent of a contact comes free, unless they prove to have gone home."""
    if staff is None:
        return occupy(space.events, busy, start.groups[index], left)
    begins = begin_shift(staff, index - start.waiting)
    if begins == math.inf:
        return busy
    # Time away began when the last call ended, which may be longer ago than it is known to have lasted.
    earlier = begins + start.spent[index] if start.uses[index] == at.WRAP_UP else 0.0
    return occupy(space.events, busy, index - start.waiting, left + earlier)


@step
def _resume_contacts(
    centre: Centre,
    start: Start,
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
) -> int:
    stream, busy = len(space.heads) + HOT_START, 0
    for index in range(len(start.spent)):
        kind, group = start.classes[index], start.groups[index]
        use, spent = start.uses[index], start.spent[index]
        hazard = space.aged[index] + exponential(space.streams, stream)
        left = max(seconds(inputs, surrogates, kind, use, 0, hazard) * space.stretches[index] - spent, 0.0)
        if use == at.PATIENCE:
            work = draw_work(inputs, space, surrogates, stream, kind, 0, hazard)
            if staff is not None:
                staff.wanted[0] = staff.given.skills.bits[staff.given.skills.of_contacts[index]]
            note_queue(space, staff, kind)
            join_queue(
                space, surrogates, kind, (-spent, left, work[0] * _own_factor(start, staff, index), work[1])
            )
            continue
        if use == at.SERVICE or use == at.SERVICE_REMAINDER:
            tally_talk(centre, space, kind, 0.0, left)
            earlier = math.nan, hazard if use == at.SERVICE else math.nan
            hazard = draw_hazard(inputs, space, surrogates, stream, kind, at.WRAP_UP, 0, earlier)
            wrap_up = seconds(inputs, surrogates, kind, at.WRAP_UP, 0, hazard)
            left += wrap_up * stretch(inputs, surrogates, at.WRAP_UP, 0.0, (kind, group, 0.0))
        busy = _occupy_agent(start, space, staff, busy, index, left)
    return busy


@step
def _wake_idle_agents(centre: Centre, space: Workspace, busy: int) -> int:
    """Free at once the idle agents for whom a contact waits, in the order that an arrival tries them."""
    for turn in range(centre.groups_to_try.shape[1]):
        for kind in range(len(space.heads)):
            group = centre.groups_to_try[kind, turn]
            for _ in range(0 if group == NONE else min(space.idle[group], space.tails[kind])):
                space.idle[group] -= 1
                busy = occupy(space.events, busy, group, 0.0)
    return busy


@step
def hot_start(
    centre: Centre,
    start: Start,
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
) -> int:
    """Put the snapshot's contacts and agents in place. Returns the number of events."""
    busy = _resume_contacts(centre, start, inputs, space, surrogates, staff)
    if staff is None:
        return _wake_idle_agents(centre, space, busy)
    for agent in range(len(start.spent) - start.waiting, len(staff.gone)):
        begins = begin_shift(staff, agent)
        if begins < math.inf:
            busy = occupy(space.events, busy, agent, begins)
    return open_shifts(space, staff, busy)
