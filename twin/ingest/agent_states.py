"""Read a log of agents' states: the spans in which an agent who was logged in could not take calls."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from connectors.cells import fold
from twin.core.arrays import Floats
from twin.core.errors import InputError
from twin.ingest import spans
from twin.ingest.watched_file import contents_of
from twin.models.blueprint import Blueprint
from twin.reading.sheets import Sheet
from twin.reading.values import name_number
from twin.settings.input import InputSettings

_AVAILABLE = (
    "available, avail, ready, idle, free, waiting, online, on queue, auto in, logged in, logged on, login"
)
_ON_A_CALL = (
    "talking, talk, call, on call, on a call, in call, in a call, on phone, on the phone, on contact, acd, "
    "acd in, inbound, inbound call, connected, interacting, ringing, ring, alerting, reserved, hold, on hold"
)
_LOGGED_OUT = "logged out, logged off, logout, logoff, signed out, signed off, sign out, offline, off duty"
_NOT_AWAY = frozenset(
    fold(word) for words in (_AVAILABLE, _ON_A_CALL, _LOGGED_OUT) for word in words.split(",")
)
_MEND = "a log of states has the columns agent,start,end and perhaps state"


@dataclass(frozen=True)
class AgentStates:
    """Spans of time away, sorted by start, in Unix seconds. One that is still going on ends at infinity."""

    agents: Floats
    starts: Floats
    ends: Floats


def states_of(blueprint: Blueprint) -> AgentStates | None:
    """Return the twin's logged states, or the last good ones. Raises InputError if they were never good."""
    if (path := blueprint.settings.importing.staffing.states) is None:
        return None
    settings = blueprint.settings.for_logs()
    return contents_of(path, (settings.zone, settings.files), lambda: _read(path, settings)).last_good()


def _read(path: Path, settings: InputSettings) -> AgentStates:
    if (sheet := Sheet.open(path, ("agent", "state", *spans.COLUMNS), settings)) is None:
        raise InputError(f"{path}: the file is empty; {_MEND}")
    if (named := sheet.find("agent")) is None:
        raise sheet.no_column("agent", _MEND)
    agents = sheet.read(named, name_number)
    sheet.refuse(np.isnan(agents), lambda _: "has no agent; name one, or remove the row")
    starts, ends = spans.read_spans(sheet, _MEND, open_ended=True)
    sheet.report()
    ends = np.where(np.isinf(ends), _next_starts(agents, starts, sheet), ends)
    away = sheet.good & (ends > starts)
    if (state := sheet.find("state")) is not None:
        away &= np.array([fold(text) not in _NOT_AWAY for text in sheet.texts(state)], bool)
    rows = np.flatnonzero(away)
    rows = rows[np.lexsort((starts[rows], agents[rows]))]
    # Some systems log one pause for each of an agent's queues, so overlaps must not count twice.
    for own in np.split(rows, np.flatnonzero(np.diff(agents[rows])) + 1):
        starts[own[1:]] = np.maximum(starts[own[1:]], np.maximum.accumulate(ends[own])[:-1])
    rows = rows[ends[rows] > starts[rows]]
    rows = rows[np.lexsort((agents[rows], starts[rows]))]
    return AgentStates(agents[rows], starts[rows], ends[rows])


def _next_starts(agents: Floats, starts: Floats, sheet: Sheet) -> Floats:
    """Find when each row's agent entered their next state, which ends one whose own end was never logged."""
    rows = np.flatnonzero(sheet.good)
    rows = rows[np.lexsort((starts[rows], agents[rows]))]
    following = np.full(len(sheet), np.inf)
    following[rows[:-1]] = np.where(agents[rows[:-1]] == agents[rows[1:]], starts[rows[1:]], np.inf)
    return following
