"""The `state` of a contact centre's snapshot."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.errors import InputError, suggest
from twin.models.contact_center.staff_state import BetweenCalls, Shift, read_between_calls, read_shifts
from twin.models.contact_center.system import System
from twin.models.planned import PlannedCounts, read_planned_counts
from twin.reading import values
from twin.reading.values import MOST_ENTITIES
from twin.settings.input import InputSettings

# Each list of contacts, and the key of the time that one has spent there.
_CLOCKS = {"waiting": "waited", "in_service": "elapsed", "wrapping_up": "elapsed"}


@dataclass(frozen=True)
class Contacts:
    """Contacts as parallel arrays. Classes and groups are indices, in the order of the settings.

    `spent` is the seconds spent so far, or NaN where only a count was given: the simulation then takes a
    waiting contact as just arrived, and one in service as caught at a random moment of its service.
    `agents` and `queues` are names as numbers, or NaN.
    """

    classes: Ints
    groups: Ints
    spent: Floats
    agents: Floats
    queues: Floats


@dataclass(frozen=True)
class State:
    """The agents on duty by group, and the contacts. Those `waiting` have no meaningful `groups`.

    `between_calls` is None where the state only counts its agents. `added` are those of `agents` whom a
    scenario has added, by group.
    """

    agents: Ints
    waiting: Contacts
    in_service: Contacts
    wrapping_up: Contacts
    roster: PlannedCounts = field(default_factory=PlannedCounts)
    between_calls: Sequence[BetweenCalls] | None = None
    shifts: Sequence[Shift] = ()
    added: Ints | None = None


class _Batch(NamedTuple):
    """A batch of `size` contacts that are alike. What the message does not say is None."""

    place: str
    class_name: str | None
    group: str | None
    spent: float | None
    size: int
    agent: float = math.nan
    queue: float = math.nan


def read_state(system: System, state: Mapping[str, Any], reading: InputSettings) -> State:
    """Read a state, whose lists may be counts instead: a total, or by class or group. Raises InputError."""
    given = values.fields(state, ("agents", *_CLOCKS), "state")
    agents = _read_agents(system, given.get("agents"))
    # These keys are not checked for typos: a publisher's own `shift` or `rosters` must not be refused.
    further = values.fields(state, ("roster", "between_calls", "shifts"), "state", typos=False)
    named = not values.is_missing(further.get("between_calls"))
    batches: dict[str, list[_Batch]] = {key: [] for key in _CLOCKS}
    total = 0
    for key, clock in _CLOCKS.items():
        for batch in _batches(system, given.get(key), clock, f"state.{key}", named or system.has_staff):
            if (total := total + batch.size) > MOST_ENTITIES:
                raise InputError(
                    f"state.{key}: too many contacts; the limit for a state is {MOST_ENTITIES:,}"
                )
            if batch.size:
                batches[key].append(batch)
    free = dict(agents)
    for batch in batches["in_service"] + batches["wrapping_up"]:
        if batch.group:
            free[batch.group] -= batch.size
    return State(
        np.array(list(agents.values()), np.int64),
        _contacts(system, batches["waiting"], None),
        _contacts(system, batches["in_service"], free),
        _contacts(system, batches["wrapping_up"], free),
        read_planned_counts(further.get("roster"), "agents", list(system.groups), reading),
        read_between_calls(system, further["between_calls"]) if named else None,
        read_shifts(system, further.get("shifts"), reading) if named else (),
    )


def _read_agents(system: System, given: object) -> dict[str, int]:
    mend = "give the number on duty in each group, 0 if it is closed"
    given = values.required(given, "state.agents", mend)
    if len(system.groups) == 1 and not isinstance(given, dict):
        given = dict.fromkeys(system.groups, given)
    by_group = values.fields(given, system.groups, "state.agents")
    agents = {}
    for name in system.groups:
        place = f"state.agents.{name}"
        if name not in by_group and isinstance(given, dict):
            for key in given:
                values.choice(key, system.groups, "state.agents")
        agents[name] = values.required(values.count(by_group.get(name), place, MOST_ENTITIES), place, mend)
    return agents


def _batches(
    system: System,
    given: Any,
    clock: str,
    place: str,
    names: bool,
    class_name: str | None = None,
    group: str | None = None,
) -> Iterator[_Batch]:
    """Yield contacts from a list, a count, or an object that holds either by class or by group.

    With `names`, the twin has a use for the agent and the queue that a listed contact names.
    """
    if isinstance(given, list):
        for index, entry in enumerate(given):
            if entry is not None:
                read = _named if names and isinstance(entry, dict) else _batch
                yield read(system, entry, clock, f"{place}[{index}]", class_name, group)
    elif not isinstance(given, dict):
        yield _Batch(place, class_name, group, None, values.count(given, place, MOST_ENTITIES) or 0)
    elif _is_one_entry(system, given, clock):
        yield _batch(system, given, clock, place, class_name, group)
    else:
        for key, inner in given.items():
            if not class_name and (name := values.find_name(key, system.classes)):
                yield from _batches(system, inner, clock, f"{place}.{name}", names, name, group)
            elif not group and (name := values.find_name(key, system.groups)):
                yield from _batches(system, inner, clock, f"{place}.{name}", names, class_name, name)
            elif inner not in (0, None, []):
                known = [*system.classes, *system.groups]
                raise values.wrong(place, key, f"is neither a class nor a group; {suggest(key[:60], known)}")


def _is_one_entry(system: System, given: dict[str, Any], clock: str) -> bool:
    names = [*system.classes, *system.groups]
    return not any(values.find_name(key, names) for key in given) and any(
        values.find_name(key, ("count", clock)) for key in given
    )


def _named(
    system: System, entry: Any, clock: str, place: str, class_name: str | None, group: str | None
) -> _Batch:
    """Read a contact with the names of its agent and its queue."""
    rest = dict(entry)
    agent, queue = (values.name_number(rest.pop(key, None), f"{place}.{key}") for key in ("agent", "queue"))
    batch = _batch(system, rest, clock, place, class_name, group)
    return batch._replace(
        agent=math.nan if agent is None else agent, queue=math.nan if queue is None else queue
    )


def _batch(
    system: System, entry: Any, clock: str, place: str, class_name: str | None, group: str | None
) -> _Batch:
    if not isinstance(entry, dict):
        return _Batch(place, class_name, group, values.seconds(entry, place), 1)
    if len(entry) == (2 if clock == "waited" else 3) and _is_plain(system, entry, clock):
        return _Batch(place, entry["class"], entry.get("group"), entry[clock], 1)
    given = values.fields(entry, ("class", "group", clock, "count"), place)
    size = values.count(given["count"], f"{place}.count", MOST_ENTITIES) or 0 if "count" in given else 1
    if clock not in given and "count" not in given and len(given) < len(entry):
        raise InputError(
            f"{place}.{clock} is missing; give the seconds so far or null, or map the key in messages.fields"
        )
    if clock != "waited":
        group = values.choice(given.get("group"), system.groups, f"{place}.group") or group
    return _Batch(
        place,
        values.choice(given.get("class"), system.classes, f"{place}.class") or class_name,
        group,
        values.seconds(given.get(clock), f"{place}.{clock}"),
        size,
    )


def _is_plain(system: System, entry: dict[str, Any], clock: str) -> bool:
    """Tell whether a contact is in the standard form, as nearly all are, and so needs no leniency."""
    try:
        return (
            entry["class"] in system.classes
            and (clock == "waited" or entry["group"] in system.groups)
            and type(entry[clock]) in (int, float)
            and 0 <= entry[clock] <= values.LARGEST
        )
    except (KeyError, TypeError):
        return False


def _contacts(system: System, batches: list[_Batch], free: dict[str, int] | None) -> Contacts:
    """Expand batches into arrays. Contacts that need a group use up `free`, the idle agents by group."""
    class_names, group_names = list(system.classes), list(system.groups)
    classes, groups, spent, names = [], [], [], []
    for batch in batches:
        name = batch.class_name or _only_class(system, batch)
        for _ in range(batch.size):
            classes.append(class_names.index(name))
            groups.append(0 if free is None else group_names.index(batch.group or _seat(system, name, free)))
            spent.append(math.nan if batch.spent is None else batch.spent)
            names.append((batch.agent, batch.queue))
    agents, queues = np.array(names, float).reshape(-1, 2).T
    return Contacts(
        np.array(classes, np.int64), np.array(groups, np.int64), np.array(spent, float), agents, queues
    )


def _only_class(system: System, batch: _Batch) -> str:
    possible = list(system.groups[batch.group].priorities() if batch.group else system.classes)
    if len(possible) > 1:
        raise InputError(
            f"{batch.place}: the class is missing, and could be any of {', '.join(possible)}; "
            f'name it, or give counts by class, such as {{"{possible[0]}": 3}}'
        )
    return possible[0]


def _seat(system: System, class_name: str, free: dict[str, int]) -> str:
    """Pick a group for a contact with none: one with an idle agent, where its class ranks highest."""
    group = min(groups_serving(system, class_name), key=lambda name: free[name] <= 0)
    free[group] -= 1
    return group


def groups_serving(system: System, class_name: str) -> list[str]:
    """List the groups that have a class among their skills, those where it ranks highest first."""
    ranks = {name: group.priorities().get(class_name) for name, group in system.groups.items()}
    return sorted((name for name in ranks if ranks[name] is not None), key=lambda name: ranks[name] or 0)
