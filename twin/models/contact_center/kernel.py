"""The contact centre, event by event: a contact arrives, or an agent comes free."""

from twin.core.arrays import Floats, Ints
from twin.models.contact_center import layout as at
from twin.models.contact_center.draws import (
    draw_work,
    period_at,
    seconds,
    stretch,
    time_taken,
)
from twin.models.contact_center.event_list import first_slot, occupy, release, reschedule
from twin.models.contact_center.hot_start import age_contacts, hot_start
from twin.models.contact_center.layout import NONE, Centre, Inputs, Start
from twin.models.contact_center.routing import class_to_serve, group_to_answer
from twin.models.contact_center.staff import layout as of
from twin.models.contact_center.staff.layout import StaffSpace
from twin.models.contact_center.staff.matching import (
    bring_forward,
    draw_queue,
    factor_of,
    go_idle,
    note_queue,
    take_idle,
)
from twin.models.contact_center.staff.shifts import change_shifts, stays_on
from twin.models.contact_center.workspace import (
    ARRIVED,
    LEVELS,
    SERVICE,
    WRAP_UP,
    SurrogateSpace,
    Workspace,
    clear,
    join_queue,
    leave_queue,
    tally_talk,
    tally_until,
)
from twin.numerics.compiled import kernel, natural, step
from twin.numerics.streams import exponential, normal, seed_streams, uniform
from twin.submodels.arrivals.rates import PackedRates, level_factor, level_in, next_arrival
from twin.submodels.durations.table import Packed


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
    centre: Centre,
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
    busy: int,
    kind: int,
) -> int:
    now = space.arrivals[kind]
    _schedule_arrival(inputs, space, kind)
    # Every contact takes the same draws whatever becomes of it, which keeps paired runs in step.
    hazard, period = exponential(space.streams, kind), period_at(surrogates, now)
    patience = seconds(inputs, surrogates, kind, at.PATIENCE, period, hazard)
    service, wrap_up = draw_work(inputs, space, surrogates, kind, kind, period, hazard)
    service *= draw_queue(staff, kind)
    group = group_to_answer(centre, inputs, space, surrogates, staff, kind, now)
    contact = (kind, group, 0.0)
    if group == NONE:
        deadline = now + patience * stretch(inputs, surrogates, at.PATIENCE, now, contact)
        note_queue(space, staff, kind)
        join_queue(space, surrogates, kind, (now, deadline, service, wrap_up))
        return busy
    if staff is None:
        space.tally[kind, at.LEFT] += 1
        space.tally[kind, at.IN_TIME] += 1
    else:
        leave_queue(centre, space.tally, kind, now, now + staff.ringing[0], True)
    tag = take_idle(space, staff, natural(group))
    talk, kept = time_taken(inputs, surrogates, now, contact, (service * factor_of(staff, tag), wrap_up))
    tally_talk(centre, space, kind, now, talk)
    return occupy(space.events, busy, tag, now + kept)


@step
def _finish(
    centre: Centre,
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
    busy: int,
) -> int:
    """Handle the first event: an agent comes free, and takes a contact, goes idle or goes home."""
    slot = first_slot(space.events)
    now, tag = space.events.times[slot], space.events.tags[slot]
    group = natural(tag)
    if staff is not None:
        # Those who are idle at the start came free before it, which puts them in order.
        now = max(now, 0.0)
        if tag < 0:
            return change_shifts(space, staff, release(space.events, busy, slot), tag, now, centre.edges[-1])
        if not stays_on(staff, natural(tag), now):
            return release(space.events, busy, slot)
        group, staff.wanted[0] = natural(staff.groups[natural(tag)]), staff.masks[natural(tag)]
    kind = (
        class_to_serve(centre, inputs, space, surrogates, staff, group, now)
        if space.idle[group] >= 0
        else NONE
    )
    if kind == NONE:
        go_idle(space, staff, group, natural(tag))
        return release(space.events, busy, slot)
    kind = natural(kind)
    bring_forward(space, staff, kind)
    head = natural(space.heads[kind])
    space.heads[kind] = head + 1
    if surrogates is not None:
        surrogates.features.lengths[kind] -= 1
    arrived = space.queues[kind, head, ARRIVED]
    leave_queue(centre, space.tally, kind, arrived, now, True)
    work = (
        space.queues[kind, head, SERVICE] * factor_of(staff, natural(tag)),
        space.queues[kind, head, WRAP_UP],
    )
    talk, kept = time_taken(inputs, surrogates, now, (kind, group, now - arrived), work)
    tally_talk(centre, space, kind, now, talk)
    reschedule(space.events, slot, now + kept)
    return busy


@step
def _draw_unexplained(staff: StaffSpace | None) -> float:
    """Draw an epoch's ringing time. Returns its factor on all arrivals, for what the model misses."""
    if staff is None:
        return 1.0
    load = level_factor(staff.given.load_spreads[staff.rows[of.HIDDEN_LOAD]], normal(staff.streams, of.LOAD))
    staff.ringing[0] = staff.given.ringing[int(uniform(staff.streams, of.LOAD) * len(staff.given.ringing))]
    return load


@step
def _start_arrivals(centre: Centre, inputs: Inputs, space: Workspace, epoch: int, load: float) -> None:
    """Draw each arrival process's level, common to the classes that share it, and an epoch's first arrivals.

    Those that were drawn ahead, at the last level, can be dropped: a Poisson stream has no memory.
    """
    classes = len(centre.sources)
    for source in range(len(inputs.rates.paths)):
        if inputs.rates.paths[source, epoch, epoch] > 0:
            space.normals[source, epoch] = normal(space.streams, classes + LEVELS)
        factor = level_in(inputs.rates, source, epoch, space.normals)
        for kind in range(classes):
            if centre.sources[kind] == source:
                space.levels[kind], space.following[kind] = 1 / (factor * load), centre.edges[epoch]
                space.pieces[kind] = inputs.rates.first_pieces[epoch]
                for _ in range(2):
                    _schedule_arrival(inputs, space, kind)


@step
def _next_arrival(space: Workspace, end: float) -> tuple[int, float]:
    """Return the next arrival's class and time, or `end`. Arithmetic avoids a mispredicted branch."""
    kind, soonest = 0, end
    for other in range(len(space.arrivals)):
        kind = max(kind, other * (space.arrivals[other] < soonest))
        soonest = min(soonest, space.arrivals[other])
    return natural(kind), soonest


@step
def _replicate(
    centre: Centre,
    start: Start,
    first: Inputs,
    rows: Ints,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    staff: StaffSpace | None,
    tallies: Floats,
) -> bool:
    """Run one replication. `rows` and `tallies` are by epoch. Returns False if it ran out of room."""
    clear(start, space, surrogates)
    busy = hot_start(centre, start, first, space, surrogates, staff)
    for epoch in range(len(tallies)):
        inputs, end = (
            Inputs(first.rates, first.durations, rows[epoch], first.routing),
            centre.edges[epoch + 1],
        )
        _start_arrivals(centre, inputs, space, epoch, _draw_unexplained(staff))
        while True:
            kind, until = _next_arrival(space, end)
            while space.events.keys[1] < until:
                busy = _finish(centre, inputs, space, surrogates, staff, busy)
            if until >= end:
                break
            if space.tails[kind] + 1 == space.queues.shape[1] or busy == len(space.events.times):
                return False
            busy = _arrive(centre, inputs, space, surrogates, staff, busy, kind)
        tally_until(centre, space, epoch, tallies[epoch])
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
    staff: StaffSpace | None,
    key: int,
    first: int,
    tallies: Floats,
) -> bool:
    """Fill `tallies` (configurations, replications, epochs, classes, TALLIES) from configuration `first` on.

    Each epoch's include those before it. `rows` are those of `Inputs` by configuration and epoch, and
    `routing` by configuration. Returns False if `space` proves too small.
    """
    for configuration in range(len(tallies)):
        own = rows[first + configuration]
        inputs = Inputs(rates, durations, own[0], routing[first + configuration])
        if staff is not None:
            for column in range(len(staff.rows)):
                staff.rows[column] = staff.given.chosen[first + configuration, column]
        age_contacts(start, inputs, space, surrogates, staff)
        for replication in range(tallies.shape[1]):
            seed_streams(space.streams, key, first + configuration, replication)
            if staff is not None:
                seed_streams(staff.streams, key ^ 1, first + configuration, replication)
            filled = tallies[configuration, replication]
            if not _replicate(centre, start, inputs, own, space, surrogates, staff, filled):
                return False
    return True
