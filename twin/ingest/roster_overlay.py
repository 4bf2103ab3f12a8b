"""Lay a twin's roster over a snapshot's state, and tell whether a forecast can follow it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from twin.core.clock import DAY, iso, midnight
from twin.core.results import RosterUse
from twin.ingest.roster import Roster, Staffed, follows_rosters, roster_contents, staffed_by
from twin.models.blueprint import Blueprint
from twin.models.contact_center.model import ContactCenter
from twin.models.planned import read_planned_counts
from twin.reading import values
from twin.settings.twins import TwinSettings

# The key under which an importer tells the twin what is wrong with a roster that only the importer reads.
PROBLEM = "roster_problem"
_LONGEST_PROBLEM = 500
_MOST_CHANGES = 5000
# An agent who stays on this long after a shift is still matched to it.
_SHIFTS_KEPT = 2 * 3600.0
# Fewer strangers than this may be stand-ins.
_STRANGERS = 5
_OTHER_NAMES = (
    "The roster names nobody who is at work, so only its numbers are used; give it the call log's names"
)


def with_roster(
    state: Mapping[str, Any], time: float, blueprint: Blueprint
) -> tuple[Mapping[str, Any], RosterUse | None]:
    """Return the state with the twin's roster, unless it has its own, and whether that can be followed.

    A bad roster file raises nothing. What is wrong with it comes back as the problem.
    """
    if not follows_rosters(blueprint):
        return state, None
    own = values.fields(dict(state), ("roster", "shifts", "between_calls", PROBLEM), "state", typos=False)
    own = {key: value for key, value in own.items() if not values.is_missing(value)}
    if own.get("roster") or (contents := roster_contents(blueprint)) is None:
        return state, _use_of_own(own, time, blueprint)
    error = _one_line(contents.error or "")
    if (roster := contents.value) is None:
        return state, RosterUse(False, f"The roster cannot be read; {_fallback(blueprint)}. {error}")
    trouble = error and f"The roster file cannot be read, so its last good version is kept. {error}"
    if reason := lapse(roster, time, blueprint.settings):
        return state, RosterUse(False, f"{reason}; {_fallback(blueprint)}" + (trouble and f". {trouble}"))
    staffed, until = staffed_by(blueprint), _end_of_plan(time, blueprint.settings)
    laid: dict[str, Any] = {"roster": _numbers(roster, staffed, time, until)}
    if staffed.counted == "servers":
        laid |= _servers_now(state, roster, time, blueprint)
    elif roster.names_agents and "between_calls" in own and "shifts" not in own:
        if _has_other_names(own["between_calls"], roster):
            trouble = trouble or _OTHER_NAMES
        else:
            laid["shifts"] = _shifts(roster, staffed, time, until)
    kept = {key: value for key, value in state.items() if not values.find_name(key, laid)}
    return kept | laid, RosterUse(True, trouble or None)


def lapse(roster: Roster, time: float, settings: TwinSettings) -> str | None:
    """Say why the epoch that starts at `time` cannot follow the roster. None if it can."""
    first, last = roster.starts[0], roster.reach[-1]
    if time >= last:
        return f"The roster ran out on {local_time(last, settings)}"
    if time + settings.epoch <= first:
        return f"The roster does not begin until {local_time(first, settings)}"
    ahead = int(np.searchsorted(roster.starts, time + max(DAY, settings.epoch), "right"))
    if (ended := roster.reach[ahead - 1]) < time - DAY:
        span = " to ".join(local_time(each, settings) for each in (ended, roster.starts[ahead]))
        return f"The roster has no row from {span}"
    return None


def local_time(time: float, settings: TwinSettings) -> str:
    local = datetime.fromtimestamp(time, settings.zone)
    return f"{local.day} {local:%b %Y at %H:%M}"


def _use_of_own(own: Mapping[str, Any], time: float, blueprint: Blueprint) -> RosterUse | None:
    told = _one_line(own[PROBLEM]) if isinstance(own.get(PROBLEM), str) else None
    if "roster" not in own:
        return RosterUse(False, told) if told else None
    staffed = staffed_by(blueprint)
    times = read_planned_counts(own["roster"], staffed.counted, staffed.names, blueprint.settings).times
    if len(times) and times[-1] >= time:
        return RosterUse(True, told)
    reason = f"ran out on {local_time(times[-1], blueprint.settings)}" if len(times) else "is empty"
    return RosterUse(False, f"The snapshot's roster {reason}; {_fallback(blueprint)}")


def _fallback(blueprint: Blueprint) -> str:
    model = blueprint.model
    if isinstance(model, ContactCenter) and any(each.staffing for each in model.system.groups.values()):
        return "the usual staffing is used"
    return f"the present number of {staffed_by(blueprint).counted} is kept"


def _one_line(text: str) -> str:
    printable = "".join(each if each.isprintable() else " " for each in text[:_LONGEST_PROBLEM])
    return " ".join(printable.replace(" rows   line ", " rows: line ").split())


def _end_of_plan(time: float, settings: TwinSettings) -> float:
    """Return the end of the local day, or of the outlook if that is later."""
    return max(midnight(time, settings.zone, 1), time + settings.epoch * settings.epochs_ahead(time))


def _numbers(roster: Roster, staffed: Staffed, time: float, until: float) -> list[dict[str, Any]]:
    """List the entry in force before `time`, and the changes up to `until` or else the next one."""
    times, counts = roster.levels
    first = int(np.searchsorted(times, time))
    last = max(np.searchsorted(times, until, "right"), np.searchsorted(times, time, "right") + 1)
    rows = slice(max(first - 1, 0), min(int(last), first + _MOST_CHANGES))
    return [
        {"time": iso(when), staffed.counted: {staffed.names[group]: row[group] for group in roster.planned}}
        for when, row in zip(times[rows].tolist(), counts[rows].tolist(), strict=True)
    ]


def _has_other_names(between_calls: object, roster: Roster) -> bool:
    """Tell whether the roster spells names in another way. Its agents would then be counted twice."""
    entries = between_calls if isinstance(between_calls, list) else []
    given = (each.get("agent") for each in entries if isinstance(each, dict))
    names = {values.name_number(each, "state.between_calls") for each in given} - {None}
    return len(names) >= _STRANGERS and names.isdisjoint(roster.agents.tolist())


def _shifts(roster: Roster, staffed: Staffed, time: float, until: float) -> list[dict[str, Any]]:
    rows = np.flatnonzero((roster.ends > time - _SHIFTS_KEPT) & (roster.starts < until))
    return [
        {
            "agent": int(roster.agents[row]),
            "group": staffed.names[roster.groups[row]],
            "start": iso(float(roster.starts[row])),
            "end": iso(float(roster.ends[row])),
        }
        for row in rows[: values.MOST_ENTITIES]
    ]


def _servers_now(
    state: Mapping[str, Any], roster: Roster, time: float, blueprint: Blueprint
) -> dict[str, Any]:
    """Give the roster's number to each station whose `servers` the state leaves to the settings."""
    blueprint.model.read_state(state)  # A state with no known key must not pass for an empty line.
    given = values.fields(dict(state), ("servers",), "state", typos=False).get("servers")
    if not (isinstance(given, dict) or values.is_missing(given)):
        return {}
    names, written = staffed_by(blueprint).names, given if isinstance(given, dict) else {}
    stated = {
        values.find_name(key.strip(), names): n for key, n in written.items() if not values.is_missing(n)
    }
    return {"servers": {names[group]: count for group, count in roster.at(time).items()} | stated}
