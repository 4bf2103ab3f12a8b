"""A phone system's log, with a row for each call, each ring or each event, read into records."""

import logging
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from connectors.cells import is_blank
from twin.core.arrays import Flags, Floats
from twin.core.errors import InputError
from twin.core.rows import Rows
from twin.ingest.logs import call_events, named
from twin.ingest.logs.agent_names import before_last, is_nobody, is_withheld
from twin.ingest.logs.agent_rows import AgentRows
from twin.ingest.logs.agent_spells import SKILL_SECONDS
from twin.ingest.logs.base import Columns, Vocabulary
from twin.ingest.logs.call_durations import CallDurations
from twin.ingest.logs.call_rows import are_updates, one_row_a_call, with_missed_calls
from twin.ingest.logs.call_timeline import CallTimeline
from twin.ingest.logs.call_times import UNTIMED, TimeReader
from twin.ingest.logs.calls import Calls
from twin.ingest.logs.duty import Duty
from twin.ingest.logs.records import stacked, with_columns
from twin.models.blueprint import Blueprint
from twin.models.contact_center.state import groups_serving
from twin.models.contact_center.system import System
from twin.reading.moments import Moments
from twin.reading.sheets import Cells, Sheet
from twin.reading.values import find_name, label_hash, name_number, without_call_suffix
from twin.settings.importing import NamedFormat

log = logging.getLogger(__name__)

ROLES = (
    *("arrived", "started", "ended", "wait", "talk", "duration", "wrapped_up", "date"),
    *(
        "class",
        "group",
        "agent",
        "outcome",
        "id",
        "updated",
        "time",
        "event",
        "abandoned_at",
        "abandoned_after",
    ),
)
# The words of `import.events` that a call can have. One that has finished and never started was given up.
_STEPS = {
    "arrived": call_events.ARRIVED,
    "started": call_events.ANSWERED,
    "finished": call_events.LEFT,
    "lost": call_events.LEFT,
}
# Taken by its name alone, such a column would change unasked what a row is.
ONLY_IF_MAPPED = ("updated", "time", "event")
_SORTED_BY = ("time", "started", "ended", "classes", "groups", "agents", "queues")
_OF_A_CALL = (*_SORTED_BY, "ids", "wrapped", "doubt", "updated", "source")
_OF_AN_EVENT = ("time", "event", "classes", "groups", "agents", "queues", "ids", "wait", "talk")


class CallLog:
    """A log of calls. A record is a call or one of its rings; where it has an `event`, it is that alone."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._system = system = System.model_validate(blueprint.settings.system)
        self._settings = settings = blueprint.settings.importing
        self._place = place = f"twins.{blueprint.name}.import"
        self.columns = Columns(blueprint, ROLES, only_if_mapped=ONLY_IF_MAPPED)
        self._by_role = Columns(blueprint, ROLES, {})
        self.memory = settings.longest_call + max(settings.staffing.memory, SKILL_SECONDS * system.has_staff)
        self._classes = Vocabulary(f"{place}.classes", settings.classes, system.classes)
        self._groups = Vocabulary(f"{place}.groups", settings.groups, system.groups)
        self._steps = Vocabulary(f"{place}.events", settings.events, _STEPS)
        self._formats_seen: dict[str, NamedFormat | None] = {}

    @cached_property
    def _durations(self) -> CallDurations:
        durations = CallDurations(self._system, self._blueprint.settings)
        for name, lacking in durations.left_out.items():
            log.warning(
                "%r gets no observations, since a log does not show %s; give it a data file", name, lacking
            )
        return durations

    def read(self, sheet: Sheet) -> Rows:
        if (name := self._named_format(sheet)) is None:
            if not self._settings.columns.get("event"):
                return self._read_calls(sheet, self.columns)
            steps = self._steps.read(sheet, self.columns.require(sheet, "event"))
            kinds = np.array([*_STEPS.values(), np.nan])[np.nan_to_num(steps, nan=-1).astype(int)]
            return self._read_events(sheet, self.columns, kinds)
        if name == "asterisk_queue_log":
            sheet = named.as_calls(sheet, name)
            kinds = sheet.read(sheet.cells_of("event").origin, call_events.EVENTS.index)
            return self._read_events(sheet, self._by_role, kinds)
        own = {role: self.columns.find(sheet, role) for role in self._settings.columns}
        overrides = {role: None if at is None else Cells(at, sheet.texts(at)) for role, at in own.items()}
        return self._read_calls(named.as_calls(sheet, name, self._settings.only, overrides), self._by_role)

    def _named_format(self, sheet: Sheet) -> NamedFormat | None:
        """Tell the sheet's format. Columns that the user has named come first, where any can describe it."""
        if self._settings.format:
            return self._settings.format
        # The newest rows of a growing file may be too few to show it.
        name = (self._formats_seen.get(sheet.source) if sheet.growing else None) or named.recognise(sheet)
        self._formats_seen[sheet.source] = name
        return name if name == "asterisk_queue_log" or not self._settings.columns else None

    def _read_calls(self, sheet: Sheet, columns: Columns) -> Rows:
        if (agent := columns.find(sheet, "agent")) is not None:
            mark = self._settings.agent_suffix
            sheet.simplify(agent, partial(before_last, mark) if mark else without_call_suffix)
        times = TimeReader(sheet, columns, self._settings, self._place).read()
        classes = self._read_classes(sheet, columns)
        answered = ~np.isnan(times.started)
        updated = columns.find(sheet, "updated")
        stamps = Moments.none(len(sheet)) if updated is None else sheet.moments(updated, never=True)
        return Rows.of(
            **times._asdict(),
            classes=classes,
            groups=np.where(answered, self._read_groups(sheet, columns, classes), np.nan),
            agents=np.where(answered, self._read_agents(sheet, columns), np.nan),
            queues=np.nan_to_num(_names(sheet, columns, "class", name_number)),
            ids=_call_ids(sheet, columns, times.time),
            updated=sheet.readings(stamps).first,
        )

    def _read_events(self, sheet: Sheet, columns: Columns, kinds: Floats) -> Rows:
        time, event = columns.require(sheet, "time"), columns.require(sheet, "event")
        times = sheet.in_order(sheet.readings(sheet.moments(time, columns.find(sheet, "date"))))
        sheet.refuse(np.isnan(times), lambda row: f"{sheet.cell(row, time)} is empty; an event needs it")
        sheet.refuse(np.isnan(kinds), lambda row: f"{sheet.cell(row, event)} is empty; an event needs it")
        of_calls, ids = kinds < call_events.RESTARTED, columns.labels(sheet, "id")
        call = columns.require(sheet, "id")
        sheet.refuse(of_calls & np.isnan(ids), lambda row: f"{sheet.cell(row, call)} does not name the call")
        classes = self._read_classes(sheet, columns, of_calls)
        return Rows.of(
            time=times,
            event=kinds,
            classes=classes,
            groups=self._read_groups(sheet, columns, classes),
            # An agent logs in under the name of their phone, and may answer under that of another channel.
            agents=_names(sheet, columns, "agent", name_number),
            queues=np.nan_to_num(_names(sheet, columns, "class", name_number)),
            ids=ids,
            # Only a queue_log's events tell the durations that led up to them.
            **{
                role: _names(sheet, columns, role, float) if columns is self._by_role else kinds * np.nan
                for role in ("wait", "talk")
            },
        )

    def _read_agents(self, sheet: Sheet, columns: Columns) -> Floats:
        """Read the agents' names as numbers: with the staff's submodels, those that a roster gives them."""

        def number(name: str) -> float | None:
            if is_nobody(name):
                return None
            return name_number(name) if self._system.has_staff else label_hash(name)

        return _names(sheet, columns, "agent", number)

    def timeline(self, records: Rows) -> CallTimeline:
        events = with_columns(records, _OF_AN_EVENT) if "event" in records.names else None
        rows = with_columns(records, _OF_A_CALL)
        rows = rows if events is None else rows.take(np.isnan(events["event"]))
        calls = one_row_a_call(rows, self._settings.between_rings)
        if are_updates(calls):
            raise InputError(
                "the log seems to hold several rows for each call; "
                f"name the column that tells calls apart in {self._place}.columns.id"
            )
        shows_steps = events is not None or np.isnan(rows["ended"]).sum() > np.isnan(calls["ended"]).sum()
        if events is not None:
            calls = stacked([calls, call_events.calls_of(events, self._settings.longest_call)])
        return CallTimeline(
            self._in_order(with_missed_calls(calls, shows_steps=bool(shows_steps))),
            None if events is None else Duty.of(events),
            float(records["time"].max(initial=-np.inf)),
            self._blueprint.settings,
            self._durations,
            AgentRows(self._system, self._blueprint) if self._system.has_staff else None,
        )

    def _in_order(self, calls: Rows) -> Calls:
        calls = calls.take(np.lexsort([calls[key] for key in reversed(_SORTED_BY)]))
        arrived, started, ended, *indices, agents, queues = (calls[key].copy() for key in _SORTED_BY)
        classes, groups = (np.nan_to_num(each, nan=-1).astype(np.int64) for each in indices)
        answered = ~np.isnan(started)
        return Calls(
            arrived,
            started,
            ended,
            classes,
            np.where(answered, groups, -1),
            np.where(answered, agents, np.nan),
            np.nan_to_num(queues) if self._system.agents else np.zeros(len(calls)),
            calls["wrapped"].copy(),
            calls["doubt"] == UNTIMED,
        )

    def _read_classes(self, sheet: Sheet, columns: Columns, of_calls: Flags | None = None) -> Floats:
        """Read each row's class. Where only some rows are `of_calls`, the others need none."""
        names = list(self._system.classes)
        column = columns.find(sheet, "class")
        if len(names) == 1 and not self._settings.classes:
            words = (
                [] if column is None else [each for each in sheet.distinct(column)[0] if not is_blank(each)]
            )
            # A named format always has the column, and one queue in it is no surprise.
            merged = (
                len(words) > 1 if columns is self._by_role else any(not find_name(w, names) for w in words)
            )
            if merged and not (sheet.growing or self._system.agents):
                log.warning(
                    "%s: calls of every class count as %r; to leave some out, set %s.classes",
                    sheet.source,
                    names[0],
                    self._place,
                )
            return np.zeros(len(sheet))
        column = columns.require(sheet, "class")
        classes = self._classes.read(sheet, column, needed=of_calls is None)
        lacking = np.isnan(classes) if of_calls is None else np.isnan(classes) & of_calls
        sheet.refuse(lacking, lambda row: f"{sheet.cell(row, column)} is empty; a call needs it")
        return classes

    def _read_groups(self, sheet: Sheet, columns: Columns, classes: Floats) -> Floats:
        """Read each call's group; where the log has none, take the one that ranks its class highest."""
        names = list(self._system.groups)
        first_choice = np.array(
            [names.index(groups_serving(self._system, c)[0]) for c in self._system.classes]
        )
        usual = first_choice[np.nan_to_num(classes).astype(int)].astype(float)
        column = columns.find(sheet, "group")
        if column is None or (len(names) == 1 and not self._settings.groups):
            return usual
        groups = self._groups.read(sheet, column)
        return np.where(np.isnan(groups), usual, groups)


def _call_ids(sheet: Sheet, columns: Columns, arrived: Floats) -> Floats:
    """Read the ids. Callers who withhold their number share a word, so only the second tells them apart."""
    ids, column = columns.labels(sheet, "id"), columns.find(sheet, "id")
    return ids if column is None else ids + np.where(sheet.where(column, is_withheld), arrived // 1, 0)


def _names(sheet: Sheet, columns: Columns, role: str, number: Callable[[str], float | None]) -> Floats:
    column = columns.find(sheet, role)
    return np.full(len(sheet), np.nan) if column is None else sheet.read(column, number)
