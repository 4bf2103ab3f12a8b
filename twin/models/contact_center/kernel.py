"""The contact centre, event by event: a contact arrives, or an agent comes free."""

import math

from twin.arrays import Floats, Ints
from twin.compiled import kernel, natural, step
from twin.models.contact_center import layout as at
from twin.models.contact_center.agenda import first_slot, occupy, release, reschedule
from twin.models.contact_center.draws import (
    draw_hazard,
    draw_work,
    period_at,
    seconds,
    stretch,
    table_in,
    time_taken,
)
from twin.models.contact_center.floor import (
    ARRIVED,
    HOT_START,
    LEVELS,
    SERVICE,
    WRAP_UP,
    Desk,
    Floor,
    clear,
    close_books,
    join_queue,
    leave_queue,
)
from twin.models.contact_center.layout import NONE, Centre, Inputs, Start
from twin.models.contact_center.routing import class_to_serve, group_to_answer
from twin.streams import exponential, normal, seed_streams
from twin.submodels.arrivals.rates import PackedRates, level_factor, next_arrival
from twin.submodels.durations.table import Packed, hazard_outlasted


@step
def _schedule_arrival(inputs: Inputs, floor: Floor, kind: int) -> None:
    """Arrivals are drawn one ahead, so that the choice of the next event never waits for a draw."""
    now = floor.arrivals[kind] = floor.following[kind]
    hazard = exponential(floor.streams, kind) * floor.levels[kind]
    floor.following[kind], floor.pieces[kind] = next_arrival(
        inputs.rates, natural(inputs.rows[kind, at.ARRIVALS]), now, natural(floor.pieces[kind]), hazard
    )


@step
def _arrive(centre: Centre, inputs: Inputs, floor: Floor, desk: Desk | None, busy: int, kind: int) -> int:
    now = floor.arrivals[kind]
    _schedule_arrival(inputs, floor, kind)
    # Every contact takes the same draws whatever becomes of it, which keeps paired runs in step.
    hazard, period = exponential(floor.streams, kind), period_at(desk, now)
    patience = seconds(inputs, desk, kind, at.PATIENCE, period, hazard)
    work = draw_work(inputs, floor, desk, kind, kind, period, hazard)
    group = group_to_answer(centre, inputs, floor, desk, kind, now)
    contact = (kind, group, 0.0)
    if group == NONE:
        deadline = now + patience * stretch(inputs, desk, at.PATIENCE, now, contact)
        join_queue(floor, desk, kind, (now, deadline, work[0], work[1]))
        return busy
    floor.tally[kind, at.LEFT] += 1
    floor.tally[kind, at.IN_TIME] += 1
    floor.idle[natural(group)] -= 1
    until = now + time_taken(inputs, desk, now, contact, work)
    return occupy(floor.agenda, busy, group, until)


@step
def _finish(centre: Centre, inputs: Inputs, floor: Floor, desk: Desk | None, busy: int) -> int:
    slot = first_slot(floor.agenda)
    now, group = floor.agenda.times[slot], natural(floor.agenda.groups[slot])
    kind = class_to_serve(centre, inputs, floor, desk, group, now) if floor.idle[group] >= 0 else NONE
    if kind == NONE:
        floor.idle[group] += 1
        return release(floor.agenda, busy, slot)
    kind = natural(kind)
    head = natural(floor.heads[kind])
    floor.heads[kind] = head + 1
    if desk is not None:
        desk.scene.lengths[kind] -= 1
    arrived = floor.queues[kind, head, ARRIVED]
    leave_queue(centre, floor, kind, arrived, now, True)
    work = floor.queues[kind, head, SERVICE], floor.queues[kind, head, WRAP_UP]
    until = now + time_taken(inputs, desk, now, (kind, group, now - arrived), work)
    reschedule(floor.agenda, slot, until)
    return busy


@step
def _age_contacts(start: Start, inputs: Inputs, floor: Floor, desk: Desk | None) -> None:
    """Find how far through its duration each contact of the snapshot is, under this configuration."""
    clear(start, floor, desk)
    for index in range(start.waiting):
        join_queue(floor, desk, start.classes[index], (-start.spent[index], math.inf, 0.0, 0.0))
    for index in range(len(start.spent)):
        kind, use = start.classes[index], start.uses[index]
        floor.stretches[index] = stretch(inputs, desk, use, 0.0, (kind, start.groups[index], 0.0))
        row, spent = inputs.rows[kind, use], start.spent[index] / floor.stretches[index]
        floor.aged[index] = (
            0.0 if row == NONE else hazard_outlasted(inputs.durations, table_in(desk, row, 0), spent)
        )


@step
def _resume_contacts(start: Start, inputs: Inputs, floor: Floor, desk: Desk | None) -> int:
    stream, busy = len(floor.heads) + HOT_START, 0
    for index in range(len(start.spent)):
        kind, group, use, spent = (
            start.classes[index],
            start.groups[index],
            start.uses[index],
            start.spent[index],
        )
        hazard = floor.aged[index] + exponential(floor.streams, stream)
        left = max(seconds(inputs, desk, kind, use, 0, hazard) * floor.stretches[index] - spent, 0.0)
        if use == at.PATIENCE:
            work = draw_work(inputs, floor, desk, stream, kind, 0, hazard)
            join_queue(floor, desk, kind, (-spent, left, work[0], work[1]))
            continue
        if use == at.SERVICE or use == at.SERVICE_REMAINDER:
            earlier = math.nan, hazard if use == at.SERVICE else math.nan
            hazard = draw_hazard(inputs, floor, desk, stream, kind, at.WRAP_UP, 0, earlier)
            wrap_up = seconds(inputs, desk, kind, at.WRAP_UP, 0, hazard)
            left += wrap_up * stretch(inputs, desk, at.WRAP_UP, 0.0, (kind, group, 0.0))
        busy = occupy(floor.agenda, busy, group, left)
    return busy


@step
def _wake_idle_agents(centre: Centre, floor: Floor, busy: int) -> int:
    """Those for whom a contact waits come free at once, in the order in which an arrival would try them."""
    for turn in range(centre.groups_to_try.shape[1]):
        for kind in range(len(floor.heads)):
            group = centre.groups_to_try[kind, turn]
            for _ in range(0 if group == NONE else min(floor.idle[group], floor.tails[kind])):
                floor.idle[group] -= 1
                busy = occupy(floor.agenda, busy, group, 0.0)
    return busy


@step
def _open_doors(centre: Centre, inputs: Inputs, floor: Floor) -> None:
    """Draw each arrival process's level, which the classes that share it share too, and first arrivals."""
    classes = len(centre.sources)
    for source in range(len(inputs.rates.spreads)):
        spread = inputs.rates.spreads[source]
        factor = level_factor(spread, normal(floor.streams, classes + LEVELS)) if spread > 0 else 1.0
        for kind in range(classes):
            if centre.sources[kind] == source:
                floor.levels[kind], floor.pieces[kind], floor.following[kind] = 1 / factor, 0, 0.0
                for _ in range(2):
                    _schedule_arrival(inputs, floor, kind)


@step
def _next_arrival(centre: Centre, floor: Floor) -> tuple[int, float]:
    """Its class and time, or else the horizon. Arithmetic spares a branch that cannot be predicted."""
    kind, soonest = 0, centre.horizon
    for other in range(len(floor.arrivals)):
        kind = max(kind, other * (floor.arrivals[other] < soonest))
        soonest = min(soonest, floor.arrivals[other])
    return natural(kind), soonest


@step
def _replicate(centre: Centre, start: Start, inputs: Inputs, floor: Floor, desk: Desk | None) -> bool:
    """False if it ran out of room."""
    clear(start, floor, desk)
    _open_doors(centre, inputs, floor)
    busy = _wake_idle_agents(centre, floor, _resume_contacts(start, inputs, floor, desk))
    while True:
        kind, until = _next_arrival(centre, floor)
        while floor.agenda.keys[1] < until:
            busy = _finish(centre, inputs, floor, desk, busy)
        if until >= centre.horizon:
            break
        if floor.tails[kind] + 1 == floor.queues.shape[1] or busy == len(floor.agenda.times):
            return False
        busy = _arrive(centre, inputs, floor, desk, busy, kind)
    close_books(centre, floor)
    return True


@kernel
def simulate(
    centre: Centre,
    start: Start,
    rates: PackedRates,
    durations: Packed,
    rows: Ints,
    routing: Ints,
    floor: Floor,
    desk: Desk | None,
    key: int,
    first: int,
    tallies: Floats,
) -> bool:
    """Fill `tallies` (configurations, replications, classes, TALLIES), for configurations from `first`.

    `rows` and `routing` are those of `Inputs`, for every configuration. False if `floor` proves too small.
    """
    for configuration in range(len(tallies)):
        inputs = Inputs(rates, durations, rows[first + configuration], routing[first + configuration])
        _age_contacts(start, inputs, floor, desk)
        for replication in range(tallies.shape[1]):
            seed_streams(floor.streams, key, first + configuration, replication)
            if not _replicate(centre, start, inputs, floor, desk):
                return False
            for kind in range(len(floor.tally)):
                for entry in range(at.TALLIES):
                    tallies[configuration, replication, kind, entry] = floor.tally[kind, entry]
    return True
