"""Decide from a snapshot who may be at work in a run, and how each one's shift will end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from twin.models.contact_center.staff import layout as of
from twin.models.contact_center.staff_state import BetweenCalls, Shift
from twin.models.contact_center.state import Contacts, State
from twin.models.contact_center.system import System
from twin.submodels.staff.adherence import DELAY_EDGES

# Whoever works this near to one of their shifts is taken to be working that shift.
_NEAR_A_SHIFT = float(DELAY_EDGES[-1])
# With nothing learned of adherence, whoever has left callers waiting this far into a shift is not coming.
_OVERDUE = 900.0


class Agent(NamedTuple):
    """A row of `layout.Agents`, with the agent's `name`, or NaN."""

    name: float
    group: int
    ending: int = of.STAYS
    end: float = math.inf
    seen: float = 0.0
    missed: float = 0.0
    begins: float = 0.0
    planned: bool = False


@dataclass(frozen=True)
class Known:
    """What the submodels know: by class whether of time away, and by group of staffing and of adherence."""

    away: Sequence[bool]
    staffing: Sequence[bool]
    adherence: Sequence[bool]


@dataclass
class Lineup:
    """The agents, in the kernel's order, and the `state` with a contact for each who may be away."""

    state: State
    agents: list[Agent]
    surplus: list[int]
    joining: list[bool]
    last_queue: float
    added_from: int = 0
    cuts: list[tuple[float, int, int]] = field(default_factory=list)


def line_up(system: System, state: State, start: float, horizon: float, known: Known) -> Lineup:
    added = [0] * len(state.agents) if state.added is None else state.added.tolist()
    between = list(state.between_calls or ())
    busy = np.concatenate([state.in_service.groups, state.wrapping_up.groups])
    listed = np.bincount([*busy, *(each.group for each in between if each.counted)], minlength=len(added))
    unlisted = (state.agents - added - listed).tolist()
    if state.between_calls is None:
        between, unlisted = _away_by_inference(system, state, unlisted, known)
    # Only a pattern or a shift can tell whether someone who has long been silent is still there.
    rostered = {each.agent for each in state.shifts}
    between = [
        each for each in between if each.counted or known.staffing[each.group] or each.agent in rostered
    ]
    away, idle = ([each for each in between if each.available == side] for side in (False, True))

    agents = [*_with_contacts(state.in_service), *_with_contacts(state.wrapping_up)]
    for each in (*away, *idle):
        seen, missed = (
            (0.0, 0.0) if each.available else (-each.since - each.talked, each.away_for - each.since)
        )
        agents.append(Agent(each.agent, each.group, seen=seen, missed=missed, begins=-each.since))
    agents += [
        Agent(math.nan, group, begins=-1.0) for group, count in enumerate(unlisted) for _ in range(count)
    ]
    agents = [each._replace(ending=of.BY_PATTERN) if known.staffing[each.group] else each for each in agents]
    queues = [each.away_for - each.since for each in away if each.away_for]
    lineup = Lineup(
        replace(state, wrapping_up=_and_away(state.wrapping_up, away)),
        agents,
        [max(-count, 0) + max(-more, 0) for count, more in zip(unlisted, added, strict=True)],
        list(known.staffing),
        0.0 if len(state.waiting.spent) else max(queues, default=-math.inf),
    )
    for group in range(len(added)):
        shifts = [each for each in state.shifts if each.group == group]
        if any(each.end >= start for each in shifts):
            _follow_shifts(lineup, group, shifts, start, horizon, exactly=not known.adherence[group])
        else:
            _follow_numbers(lineup, group, start, horizon, int(state.agents[group]) - added[group], known)
    lineup.added_from = len(lineup.agents)
    lineup.agents += [Agent(math.nan, group) for group, count in enumerate(added) for _ in range(count)]
    return lineup


def _away_by_inference(
    system: System, state: State, idle: list[int], known: Known
) -> tuple[list[BetweenCalls], list[int]]:
    """Where a state gives only a count, those who seem idle while a caller waits for them must be away."""
    classes, away, idle = list(system.classes), [], list(idle)
    for group, settings in enumerate(system.groups.values()):
        kinds = [kind for name in settings.priorities() if known.away[kind := classes.index(name)]]
        waits = np.nan_to_num(state.waiting.spent[np.isin(state.waiting.classes, kinds)])
        if len(waits) and idle[group] > 0:
            longest = float(waits.max())
            away += [BetweenCalls(math.nan, group, kinds[0], longest, longest, 0.0, False, True)] * idle[
                group
            ]
            idle[group] = 0
    return away, idle


def _with_contacts(contacts: Contacts) -> list[Agent]:
    seen = (-np.nan_to_num(contacts.spent)).tolist()
    rows = zip(contacts.agents.tolist(), contacts.groups.tolist(), seen, strict=True)
    return [Agent(name, group, seen=time, missed=time, begins=time) for name, group, time in rows]


def _and_away(wrapping_up: Contacts, away: list[BetweenCalls]) -> Contacts:
    columns = [(each.kind, each.group, each.away_for, each.agent, math.nan) for each in away]
    more = zip(*columns, strict=True) if away else [()] * 5
    return Contacts(
        *(
            np.append(own, np.array(new, own.dtype))
            for own, new in zip(vars(wrapping_up).values(), more, strict=True)
        )
    )


def _follow_shifts(
    lineup: Lineup, group: int, shifts: list[Shift], start: float, horizon: float, *, exactly: bool
) -> None:
    """Give each agent at work the planned end of their shift, and add those who are yet to come."""
    lineup.joining[group] = False
    by_name: dict[float, list[Shift]] = {}
    for shift in shifts:
        by_name.setdefault(shift.agent, []).append(
            shift._replace(start=shift.start - start, end=shift.end - start)
        )
    for index, agent in enumerate(lineup.agents):
        if not (own := by_name.get(agent.name)):
            continue
        apart, shift = min((max(each.start - agent.seen, agent.seen - each.end), each) for each in own)
        if apart <= (0.0 if exactly and shift.end < agent.seen else _NEAR_A_SHIFT):
            lineup.agents[index] = agent._replace(ending=of.AS_PLANNED, end=shift.end)
            by_name[agent.name] = [each for each in own if each.start > shift.start]
    for shift in (shift for own in by_name.values() for shift in own):
        expected = not exactly or lineup.last_queue - shift.start < _OVERDUE
        if expected and shift.end > 0 and shift.start < horizon + _NEAR_A_SHIFT:
            lineup.agents.append(
                Agent(shift.agent, group, of.AS_PLANNED, shift.end, begins=shift.start, planned=True)
            )


def _follow_numbers(
    lineup: Lineup, group: int, start: float, horizon: float, on_duty: int, known: Known
) -> None:
    """Add an agent for each rise in a roster of numbers, and a cut for each fall.

    Its numbers hold as they stand, unless adherence is learned. Then they are changes from the plan, so that
    today's absences stay.
    """
    planned, changes = lineup.state.roster.of(group, start)
    if not changes:
        return
    lineup.joining[group] = False
    lineup.agents[:] = [
        each._replace(ending=of.BY_PATTERN_SO_FAR)
        if each.group == group and each.ending == of.BY_PATTERN
        else each
        for each in lineup.agents
    ]
    relative = known.adherence[group] and planned is not None
    before = planned if relative and planned is not None else on_duty
    for time, count in changes:
        if time >= horizon:
            break
        lineup.agents += [Agent(math.nan, group, begins=time, planned=True)] * (count - before)
        if count == 0 and (relative or lineup.state.between_calls is not None):
            lineup.cuts.append((time, group, of.EVERYONE))
        elif count < before and time > 0:
            lineup.cuts.append((time, group, before - count))
        elif count < before:
            lineup.surplus[group] += before - count
        before = count
