"""The contact centre, event by event: a contact arrives, or an agent comes free."""

import math

from twin.core.arrays import Floats, Ints
from twin.models.contact_center import layout as at
from twin.models.contact_center.draws import (
    draw_hazard,
    draw_work,
    period_at,
    seconds,
    stretch,
    table_in,
    time_taken,
)
from twin.models.contact_center.event_list import first_slot, occupy, release, reschedule
from twin.models.contact_center.layout import NONE, Centre, Inputs, Start
from twin.models.contact_center.routing import class_to_serve, group_to_answer
from twin.models.contact_center.workspace import (
    ARRIVED,
    HOT_START,
    LEVELS,
    SERVICE,
    WRAP_UP,
    SurrogateSpace,
    Workspace,
    clear,
    join_queue,
    leave_queue,
    tally_queues,
)
from twin.numerics.compiled import kernel, natural, step
from twin.numerics.streams import exponential, normal, seed_streams
from twin.submodels.arrivals.rates import PackedRates, level_factor, next_arrival
from twin.submodels.durations.table import Packed, hazard_outlasted


@step
def _schedule_arrival(inputs: Inputs, space: Workspace, kind: int) -> None:
    """Advance a class's arrivals. They are drawn one ahead, so that no event waits for a draw."""
    now = space.arrivals[kind] = space.following[kind]
    hazard = exponential(space.streams, kind) * space.levels[kind]
    space.following[kind], space.pieces[kind] = next_arrival(
        inputs.rates, natural(inputs.rows[kind, at.ARRIVALS]), now, natural(space.pieces[kind]), hazard
    )


@step
def _arrive(
    centre: Centre, inputs: Inputs, space: Workspace, surrogates: SurrogateSpace | None, busy: int, kind: int
) -> int:
    now = space.arrivals[kind]
    _schedule_arrival(inputs, space, kind)
    # Every contact takes the same draws whatever becomes of it, which keeps paired runs in step.
    hazard, period = exponential(space.streams, kind), period_at(surrogates, now)
    patience = seconds(inputs, surrogates, kind, at.PATIENCE, period, hazard)
    work = draw_work(inputs, space, surrogates, kind, kind, period, hazard)
    group = group_to_answer(centre, inputs, space, surrogates, kind, now)
    contact = (kind, group, 0.0)
    if group == NONE:
        deadline = now + patience * stretch(inputs, surrogates, at.PATIENCE, now, contact)
        join_queue(space, surrogates, kind, (now, deadline, work[0], work[1]))
        return busy
    space.tally[kind, at.LEFT] += 1
    space.tally[kind, at.IN_TIME] += 1
    space.idle[natural(group)] -= 1
    until = now + time_taken(inputs, surrogates, now, contact, work)
    return occupy(space.events, busy, group, until)


@step
def _finish(
    centre: Centre, inputs: Inputs, space: Workspace, surrogates: SurrogateSpace | None, busy: int
) -> int:
    slot = first_slot(space.events)
    now, group = space.events.times[slot], natural(space.events.groups[slot])
    kind = class_to_serve(centre, inputs, space, surrogates, group, now) if space.idle[group] >= 0 else NONE
    if kind == NONE:
        space.idle[group] += 1
        return release(space.events, busy, slot)
    kind = natural(kind)
    head = natural(space.heads[kind])
    space.heads[kind] = head + 1
    if surrogates is not None:
        surrogates.features.lengths[kind] -= 1
    arrived = space.queues[kind, head, ARRIVED]
    leave_queue(centre, space, kind, arrived, now, True)
    work = space.queues[kind, head, SERVICE], space.queues[kind, head, WRAP_UP]
    until = now + time_taken(inputs, surrogates, now, (kind, group, now - arrived), work)
    reschedule(space.events, slot, until)
    return busy


@step
def _age_contacts(start: Start, inputs: Inputs, space: Workspace, surrogates: SurrogateSpace | None) -> None:
    """Find how far through its duration each contact of the snapshot is, under this configuration."""
    clear(start, space, surrogates)
    for index in range(start.waiting):
        join_queue(space, surrogates, start.classes[index], (-start.spent[index], math.inf, 0.0, 0.0))
    for index in range(len(start.spent)):
        kind, use = start.classes[index], start.uses[index]
        space.stretches[index] = stretch(inputs, surrogates, use, 0.0, (kind, start.groups[index], 0.0))
        row, spent = inputs.rows[kind, use], start.spent[index] / space.stretches[index]
        space.aged[index] = (
            0.0 if row == NONE else hazard_outlasted(inputs.durations, table_in(surrogates, row, 0), spent)
        )


@step
def _resume_contacts(
    start: Start, inputs: Inputs, space: Workspace, surrogates: SurrogateSpace | None
) -> int:
    stream, busy = len(space.heads) + HOT_START, 0
    for index in range(len(start.spent)):
        kind, group = start.classes[index], start.groups[index]
        use, spent = start.uses[index], start.spent[index]
        hazard = space.aged[index] + exponential(space.streams, stream)
        left = max(seconds(inputs, surrogates, kind, use, 0, hazard) * space.stretches[index] - spent, 0.0)
        if use == at.PATIENCE:
            work = draw_work(inputs, space, surrogates, stream, kind, 0, hazard)
            join_queue(space, surrogates, kind, (-spent, left, work[0], work[1]))
            continue
        if use == at.SERVICE or use == at.SERVICE_REMAINDER:
            earlier = math.nan, hazard if use == at.SERVICE else math.nan
            hazard = draw_hazard(inputs, space, surrogates, stream, kind, at.WRAP_UP, 0, earlier)
            wrap_up = seconds(inputs, surrogates, kind, at.WRAP_UP, 0, hazard)
            left += wrap_up * stretch(inputs, surrogates, at.WRAP_UP, 0.0, (kind, group, 0.0))
        busy = occupy(space.events, busy, group, left)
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
def _start_arrivals(centre: Centre, inputs: Inputs, space: Workspace) -> None:
    """Draw each arrival process's level, common to the classes that share it, and the first arrivals."""
    classes = len(centre.sources)
    for source in range(len(inputs.rates.spreads)):
        spread = inputs.rates.spreads[source]
        factor = level_factor(spread, normal(space.streams, classes + LEVELS)) if spread > 0 else 1.0
        for kind in range(classes):
            if centre.sources[kind] == source:
                space.levels[kind], space.pieces[kind], space.following[kind] = 1 / factor, 0, 0.0
                for _ in range(2):
                    _schedule_arrival(inputs, space, kind)


@step
def _next_arrival(centre: Centre, space: Workspace) -> tuple[int, float]:
    """Return the next arrival's class and time, or the horizon. Arithmetic avoids a mispredicted branch."""
    kind, soonest = 0, centre.horizon
    for other in range(len(space.arrivals)):
        kind = max(kind, other * (space.arrivals[other] < soonest))
        soonest = min(soonest, space.arrivals[other])
    return natural(kind), soonest


@step
def _replicate(
    centre: Centre, start: Start, inputs: Inputs, space: Workspace, surrogates: SurrogateSpace | None
) -> bool:
    """Run one replication. Returns False if it ran out of room."""
    clear(start, space, surrogates)
    _start_arrivals(centre, inputs, space)
    busy = _wake_idle_agents(centre, space, _resume_contacts(start, inputs, space, surrogates))
    while True:
        kind, until = _next_arrival(centre, space)
        while space.events.keys[1] < until:
            busy = _finish(centre, inputs, space, surrogates, busy)
        if until >= centre.horizon:
            break
        if space.tails[kind] + 1 == space.queues.shape[1] or busy == len(space.events.times):
            return False
        busy = _arrive(centre, inputs, space, surrogates, busy, kind)
    tally_queues(centre, space)
    return True


@kernel
def simulate(
    centre: Centre,
    start: Start,
    rates: PackedRates,
    durations: Packed,
    rows: Ints,
    routing: Ints,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    key: int,
    first: int,
    tallies: Floats,
) -> bool:
    """Fill `tallies` (configurations, replications, classes, TALLIES), for configurations from `first`.

    `rows` and `routing` are those of `Inputs`, for every configuration. False if `space` proves too small.
    """
    for configuration in range(len(tallies)):
        inputs = Inputs(rates, durations, rows[first + configuration], routing[first + configuration])
        _age_contacts(start, inputs, space, surrogates)
        for replication in range(tallies.shape[1]):
            seed_streams(space.streams, key, first + configuration, replication)
            if not _replicate(centre, start, inputs, space, surrogates):
                return False
            for kind in range(len(space.tally)):
                for entry in range(at.TALLIES):
                    tallies[configuration, replication, kind, entry] = space.tally[kind, entry]
    return True
