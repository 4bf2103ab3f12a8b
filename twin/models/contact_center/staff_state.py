"""The parts of a contact centre's state that speak of single agents: `between_calls` and `shifts`."""

import math
from typing import Any, NamedTuple

from twin.core.errors import InputError
from twin.models.contact_center.system import System
from twin.models.planned import read_time
from twin.reading import values
from twin.settings.input import InputSettings

_BETWEEN_KEYS = ("agent", "group", "class", "since", "away_for", "talked", "available", "counted")


class BetweenCalls(NamedTuple):
    """An agent whose last call, of class `kind`, lasted `talked` seconds and ended `since` seconds ago.

    For the first `away_for` of those they are known to have been away. `available`: they are known to be
    idle now. `counted`: they are among `state.agents`; the others have been silent and may have gone home.
    """

    agent: float
    group: int
    kind: int
    since: float
    away_for: float
    talked: float
    available: bool
    counted: bool


class Shift(NamedTuple):
    """A named agent's planned shift, in Unix seconds."""

    agent: float
    group: int
    start: float
    end: float


def _entries(given: Any, place: str) -> list[Any]:
    if not isinstance(given, list) or len(given) > values.MOST_ENTITIES:
        raise values.wrong(place, given, f"should be a list of up to {values.MOST_ENTITIES:,} objects")
    return given


def _group(system: System, given: object, place: str) -> str:
    only = next(iter(system.groups)) if len(system.groups) == 1 else None
    return values.required(
        values.choice(given, system.groups, place) or only, place, "name the agent's group"
    )


def read_between_calls(system: System, given: Any) -> list[BetweenCalls]:
    groups, classes, found = list(system.groups), list(system.classes), []
    for index, entry in enumerate(_entries(given, "state.between_calls")):
        place = f"state.between_calls[{index}]"
        fields = values.fields(entry, _BETWEEN_KEYS, place)
        group = _group(system, fields.get("group"), f"{place}.group")
        kind = values.choice(fields.get("class"), classes, f"{place}.class")
        since, away_for, talked = (
            values.seconds(fields.get(key), f"{place}.{key}") for key in _BETWEEN_KEYS[3:6]
        )
        since = values.required(
            away_for if since is None else since, f"{place}.since", "give the seconds since the last call"
        )
        if away_for is not None and away_for > since:
            raise InputError(
                f"{place}.away_for: {away_for:g} is more than since, {since:g}; it is a part of that"
            )
        agent = values.name_number(fields.get("agent"), f"{place}.agent")
        found.append(
            BetweenCalls(
                math.nan if agent is None else agent,
                groups.index(group),
                classes.index(kind or next(iter(system.groups[group].priorities()))),
                since,
                away_for or 0.0,
                talked or 0.0,
                values.flag(fields.get("available"), f"{place}.available") is True,
                values.flag(fields.get("counted"), f"{place}.counted") is not False,
            )
        )
    return found


def read_shifts(system: System, given: Any, reading: InputSettings) -> list[Shift]:
    """Read the shifts in order of start. Two of one agent's that follow each other at once become one."""
    groups, shifts = list(system.groups), []
    for index, entry in enumerate([] if values.is_missing(given) else _entries(given, "state.shifts")):
        place = f"state.shifts[{index}]"
        fields = values.fields(entry, ("agent", "group", "start", "end"), place)
        agent = values.required(
            values.name_number(fields.get("agent"), f"{place}.agent"), f"{place}.agent", "name them"
        )
        start, end = (read_time(fields.get(key), reading, f"{place}.{key}") for key in ("start", "end"))
        if end <= start:
            raise values.wrong(f"{place}.end", fields["end"], "is not after the start")
        shifts.append(
            Shift(agent, groups.index(_group(system, fields.get("group"), f"{place}.group")), start, end)
        )
    return joined_shifts(shifts)


def joined_shifts(shifts: list[Shift]) -> list[Shift]:
    joined: list[Shift] = []
    for shift in sorted(shifts):
        if joined and (last := joined[-1])[:2] == shift[:2] and shift.start <= last.end:
            joined[-1] = last._replace(end=max(last.end, shift.end))
        else:
            joined.append(shift)
    return sorted(joined, key=lambda each: each.start)
