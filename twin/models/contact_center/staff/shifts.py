"""Agents who come and go within a run: by a roster, or by the learned pattern.

An agent whose shift is over finishes the call in hand and takes no other. A roster's cuts and the reviews of
the pattern are events, which negative tags tell from those of agents.
"""

import math

from twin.core.arrays import Floats
from twin.models.contact_center.event_list import occupy
from twin.models.contact_center.layout import NONE
from twin.models.contact_center.staff import layout as of
from twin.models.contact_center.staff.layout import StaffSpace
from twin.models.contact_center.staff.matching import has_idle, take_idle
from twin.models.contact_center.workspace import Workspace
from twin.numerics.compiled import natural, routine, step
from twin.numerics.streams import exponential, uniform

_REVIEW, _FIRST_CUT = -1, -2
# Agents who are idle at the start come free before it, and the first review has to come before them.
_BEFORE_ALL = -1e16


@routine
def _along(xs: Floats, ys: Floats, x: float) -> float:
    """Interpolate a rising curve. With the arrays swapped it gives the curve's inverse."""
    low, high = 0, len(xs) - 1
    if x <= xs[low] or x >= xs[high]:
        return ys[low] if x <= xs[low] else ys[high]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low])


@step
def _staffing_row(staff: StaffSpace, group: int) -> int:
    return staff.rows[of.BY_GROUP + group]


@step
def _adherence_row(staff: StaffSpace, group: int) -> int:
    return staff.rows[of.BY_GROUP + len(staff.surplus) + group]


@routine
def _still_on(shifts: of.Shifts, ending: int, row: int, end: float, time: float) -> float:
    """Return the chance, up to a constant, that an agent's shift goes on past `time`."""
    if ending == of.STAYS or row == NONE:
        return 1.0
    if ending == of.AS_PLANNED:
        return max(1 - _along(shifts.delay_edges, shifts.delays[of.END, row], time - end), 1e-9)
    return math.exp(-_along(shifts.edges, shifts.rates[of.LEAVING, row], time))


@routine
def weigh_leaving(staff: StaffSpace, agent: int, away_so_long: float) -> None:
    """Find the chance that an agent has gone home, given the chance of a break as long as their absence."""
    agents, shifts = staff.given.agents, staff.given.shifts
    ending, group, end = agents.endings[agent], agents.groups[agent], agents.ends[agent]
    row = _adherence_row(staff, group) if ending == of.AS_PLANNED else _staffing_row(staff, group)
    seen = _still_on(shifts, ending, row, end, agents.seen[agent])
    missed = _still_on(shifts, ending, row, end, agents.missed[agent])
    stayed = missed * max(away_so_long, 1e-30)
    staff.gone[agent] = (
        1 - stayed / (seen - missed + stayed) * _still_on(shifts, ending, row, end, 0.0) / missed
    )


@routine
def _delay(shifts: of.Shifts, which: int, row: int, beyond: float, share: float) -> float:
    """Draw how long after its plan a shift starts or ends, given that it is more than `beyond`."""
    if row == NONE:
        return 0.0
    delays = shifts.delays[which, row]
    reached = _along(shifts.delay_edges, delays, beyond)
    return max(_along(delays, shifts.delay_edges, reached + share * (1 - reached)), beyond)


@step
def _enlist(staff: StaffSpace, agent: int, group: int, profile: int, since: float) -> None:
    skills, row = staff.given.skills, natural(staff.rows[of.PROFILES])
    staff.groups[agent], staff.since[agent] = group, since
    staff.factors[agent], staff.masks[agent] = skills.factors[row, profile], skills.masks[row, profile]


@step
def _draw_profile(staff: StaffSpace, group: int, stream: int) -> int:
    """Draw whom a newcomer with no name is like, of those lately at work in the group."""
    pools = staff.given.skills.pools
    return pools[group] + int(uniform(staff.streams, stream) * (pools[group + 1] - pools[group]))


@routine
def begin_shift(staff: StaffSpace, agent: int) -> float:
    """Draw whether, from when and until when an agent of the snapshot works. Infinity if they do not."""
    agents, shifts = staff.given.agents, staff.given.shifts
    group, begins, row = (
        agents.groups[agent],
        agents.begins[agent],
        _adherence_row(staff, agents.groups[agent]),
    )
    gone = staff.gone[agent]
    if agents.planned[agent] and row != NONE:
        overdue = agents.last_queue - begins
        to_come = (1 - shifts.absence[row]) * (
            1 - _along(shifts.delay_edges, shifts.delays[of.START, row], overdue)
        )
        gone = shifts.absence[row] / (shifts.absence[row] + max(to_come, 0.0))
        begins += _delay(shifts, of.START, row, overdue, uniform(staff.streams, of.AT_START))
    by_number = agents.planned[agent] and agents.endings[agent] == of.STAYS
    _enlist(staff, agent, group, _draw_profile(staff, group, of.AT_START) if by_number else agent, begins)
    staff.by_pattern[agent], staff.leaves[agent] = agents.endings[agent] == of.BY_PATTERN, math.inf
    if agents.endings[agent] == of.AS_PLANNED:
        end, share = agents.ends[agent], uniform(staff.streams, of.AT_START)
        staff.leaves[agent] = end + _delay(shifts, of.END, row, max(begins, 0.0) - end, share)
    if uniform(staff.streams, of.AT_START) < gone:
        staff.leaves[agent] = -math.inf
        return math.inf
    return begins


@routine
def _draw_leaving(staff: StaffSpace, agent: int, row: int, factor: float, begin: float, end: float) -> None:
    shifts = staff.given.shifts
    hazards = shifts.rates[of.LEAVING, row]
    reached = _along(shifts.edges, hazards, begin) + exponential(staff.streams, of.COMINGS) / factor
    if reached < _along(shifts.edges, hazards, end):
        staff.leaves[agent] = _along(hazards, shifts.edges, reached)


@routine
def _review(space: Workspace, staff: StaffSpace, busy: int, now: float, horizon: float) -> int:
    """Draw who comes and goes until the next review, as the number on duty stands against the usual."""
    shifts, end = staff.given.shifts, min(now + of.REVIEW_SECONDS, horizon)
    added_from, known = staff.given.agents.added_from, len(staff.gone)
    for group in range(len(staff.surplus)):
        row = _staffing_row(staff, group)
        if row == NONE:
            continue
        on_duty = 0
        for agent in range(staff.enlisted[0]):
            usual = not added_from <= agent < known
            on_duty += (
                usual and staff.groups[agent] == group and staff.since[agent] <= now < staff.leaves[agent]
            )
        ratio = (on_duty + 1) / (_along(shifts.edges, shifts.usual[row], now) + 1)
        ratio = min(max(ratio, 0.5), 2.0) if shifts.joining[group] else 1.0
        leaving = ratio ** shifts.feedback[group, of.LEAVING]
        for agent in range(staff.enlisted[0]):
            if staff.by_pattern[agent] and staff.groups[agent] == group and staff.leaves[agent] == math.inf:
                _draw_leaving(staff, agent, row, leaving, now, end)
        joins = shifts.rates[of.JOINING, row]
        reached, last = _along(shifts.edges, joins, now), _along(shifts.edges, joins, end)
        while shifts.joining[group] and staff.enlisted[0] < len(staff.groups):
            reached += exponential(staff.streams, of.COMINGS) / ratio ** shifts.feedback[group, of.JOINING]
            if reached >= last:
                break
            agent, begins = natural(staff.enlisted[0]), _along(joins, shifts.edges, reached)
            _enlist(staff, agent, group, _draw_profile(staff, group, of.COMINGS), begins)
            staff.enlisted[0], staff.by_pattern[agent], staff.leaves[agent] = agent + 1, True, math.inf
            _draw_leaving(staff, agent, row, leaving, begins, end)
            busy = occupy(space.events, busy, agent, begins)
    return occupy(space.events, busy, _REVIEW, end) if end < horizon else busy


@routine
def _cut(space: Workspace, staff: StaffSpace, cut: int, now: float) -> None:
    """Send agents home as the roster says: the idle ones first, and then those who are first to come free."""
    shifts = staff.given.shifts
    group, size = natural(shifts.cut_groups[cut]), shifts.cut_sizes[cut]
    if size == of.EVERYONE:
        staff.surplus[group] = 0
        for agent in range(staff.given.agents.added_from):
            if staff.groups[agent] == group and staff.given.agents.begins[agent] < now:
                staff.leaves[agent] = min(staff.leaves[agent], now)
    row, staff.wanted[0] = _adherence_row(staff, group), -1
    for _ in range(size):
        # Some of the shifts that end now were never worked.
        if row != NONE and uniform(staff.streams, of.COMINGS) < shifts.absence[row]:
            continue
        if has_idle(space, staff, group, now):
            staff.leaves[take_idle(space, staff, group)] = now
        else:
            staff.surplus[group] += 1


@routine
def open_shifts(space: Workspace, staff: StaffSpace, busy: int) -> int:
    """Schedule the roster's cuts and the first review, once the snapshot's agents are in place."""
    shifts = staff.given.shifts
    for group in range(len(staff.surplus)):
        head = len(staff.groups) + group
        staff.surplus[group], staff.last_idle[group], staff.next_idle[head] = (
            shifts.surplus[group],
            head,
            NONE,
        )
    staff.enlisted[0] = len(staff.gone)
    for cut in range(len(shifts.cut_times)):
        busy = occupy(space.events, busy, _FIRST_CUT - cut, shifts.cut_times[cut])
    return occupy(space.events, busy, _REVIEW, _BEFORE_ALL) if len(shifts.usual) else busy


@step
def change_shifts(
    space: Workspace, staff: StaffSpace, busy: int, tag: int, now: float, horizon: float
) -> int:
    """Handle an event that is not an agent's."""
    if tag == _REVIEW:
        return _review(space, staff, busy, now, horizon)
    _cut(space, staff, _FIRST_CUT - tag, now)
    return busy


@step
def stays_on(staff: StaffSpace, agent: int, now: float) -> bool:
    """Tell whether an agent who has come free goes on working."""
    group = natural(staff.groups[agent])
    if staff.leaves[agent] > now and staff.surplus[group] > 0:
        staff.surplus[group] -= 1
        staff.leaves[agent] = now
    return staff.leaves[agent] > now
