"""A phone system's log, one row a call, read into records."""

import logging
from collections import defaultdict
from functools import cached_property

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.errors import InputError
from twin.core.rows import Rows
from twin.ingest.logs.agent_rows import AgentRows
from twin.ingest.logs.agent_spells import SKILL_SECONDS
from twin.ingest.logs.base import Columns, Vocabulary
from twin.ingest.logs.call_durations import CallDurations
from twin.ingest.logs.call_timeline import CallTimeline
from twin.ingest.logs.calls import Calls
from twin.models.blueprint import Blueprint
from twin.models.contact_center.state import groups_serving
from twin.models.contact_center.system import System
from twin.reading.moments import SECOND, Moments
from twin.reading.sheets import Sheet
from twin.reading.values import find_name, name_number, shown

log = logging.getLogger(__name__)

_ROLES = ("arrived", "started", "ended", "wait", "talk", "date", "class", "group", "agent", "outcome", "id")
_OUTCOMES = ("answered", "abandoned")
_ANSWERED, _ABANDONED, _OTHER = range(3)
# So many times in whole minutes are no coincidence.
_TELLING_ROWS = 30
# A Unix time plus a duration is exact only to a microsecond or so.
_ROUNDING = 1e-4


class CallLog:
    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._system = system = System.model_validate(blueprint.settings.system)
        self._settings = settings = blueprint.settings.importing
        self._place = place = f"twins.{blueprint.name}.import"
        self.columns = Columns(blueprint, _ROLES)
        self.memory = settings.longest_call + max(settings.staffing.memory, SKILL_SECONDS * system.has_staff)
        self._classes = Vocabulary(f"{place}.classes", settings.classes, system.classes)
        self._groups = Vocabulary(f"{place}.groups", settings.groups, system.groups)
        self._outcomes = Vocabulary(f"{place}.outcomes", settings.outcomes, _OUTCOMES)

    @cached_property
    def _durations(self) -> CallDurations:
        durations = CallDurations(self._system, self._blueprint.settings)
        for name, lacking in durations.left_out.items():
            log.warning(
                "%r gets no observations, since a log does not show %s; give it a data file", name, lacking
            )
        return durations

    def read(self, sheet: Sheet) -> Rows:
        arrived, started, ended = self._times(sheet)
        classes = self._read_classes(sheet)
        answered = ~np.isnan(started)
        agents = (self._names if self._system.has_staff else self.columns.labels)(sheet, "agent")
        return Rows.of(
            time=arrived,
            started=started,
            ended=ended,
            classes=classes,
            groups=np.where(answered, self._read_groups(sheet, classes), np.nan),
            agents=np.where(answered, agents, np.nan),
            ids=self.columns.labels(sheet, "id"),
            **({"queues": np.nan_to_num(self._names(sheet, "class"))} if self._system.agents else {}),
        )

    def _names(self, sheet: Sheet, role: str) -> Floats:
        """Read a column of names as the numbers that a roster and a snapshot give them too."""
        column = self.columns.find(sheet, role)
        return (
            np.full(len(sheet), np.nan)
            if column is None
            else sheet.read(column, lambda text: name_number(text) or 0.0)
        )

    def timeline(self, records: Rows) -> CallTimeline:
        records = _latest_rows(records)
        if _are_updates(records):
            raise InputError(
                "the log seems to hold several rows for each call; "
                f"name the column that tells calls apart in {self._place}.columns.id"
            )
        keys = ("time", "started", "ended", "classes", "groups", "agents")
        records = records.take(np.lexsort([records[key] for key in reversed(keys)]))
        arrived, started, ended, *indices, agents = (records[key] for key in keys)
        classes, groups = (np.nan_to_num(each, nan=-1).astype(np.int64) for each in indices)
        queues = records["queues"] if "queues" in records.names else np.zeros(len(records))
        calls = Calls(arrived, started, ended, classes, groups, agents, queues)
        staff = AgentRows(self._system, self._blueprint) if self._system.has_staff else None
        return CallTimeline(calls, self._system, self._blueprint.settings, self._durations, staff)

    def _optional(self, sheet: Sheet, role: str) -> Floats:
        column = self.columns.find(sheet, role)
        return np.full(len(sheet), np.nan) if column is None else sheet.seconds(column)

    def _times(self, sheet: Sheet) -> tuple[Floats, Floats, Floats]:
        """Work out when each call arrived, was answered and ended, from the times and durations given."""
        arrival = self.columns.require(sheet, "arrived")
        start, end = self.columns.find(sheet, "started"), self.columns.find(sheet, "ended")
        has_wait, has_talk = (self.columns.find(sheet, role) is not None for role in ("wait", "talk"))
        if start is None and not has_wait and (end is None or not has_talk):
            raise self.columns.missing(sheet, "started", ", or the time in the queue in columns.wait")
        if end is None and not has_talk:
            raise self.columns.missing(sheet, "ended", ", or the time with an agent in columns.talk")

        arrived, started, ended = self._stated_times(sheet, arrival, start, end)
        outcomes = self._read_outcomes(sheet, decisive=start is None)
        if start is None or end is None:
            wait, talk = self._optional(sheet, "wait"), self._optional(sheet, "talk")
            if start is None:
                no_talk = self._had_no_talk(sheet, talk, (ended - arrived - wait).round(3))
                outcomes[np.isnan(outcomes) & no_talk] = _ABANDONED
                started = arrived + wait if has_wait else ended - talk
            if end is None:
                ended = np.where(outcomes == _ABANDONED, np.fmin(started, arrived + wait), started + talk)
                ended = np.where(np.isnan(started), arrived + wait, ended)
        started[outcomes == _ABANDONED] = np.nan
        # An unanswered call that cannot end would seem to wait for hours.
        if end is None and not has_wait and (np.isnan(started) & sheet.good).any():
            raise self.columns.missing(sheet, "ended", " or columns.wait, to tell when callers gave up")
        sheet.refuse(
            (outcomes == _ABANDONED) & np.isnan(ended), lambda _: "was given up, but does not say when"
        )
        sheet.refuse(
            (outcomes == _ANSWERED) & np.isnan(started) & ~np.isnan(ended),
            lambda _: "was answered, but does not say when",
        )
        sheet.refuse(
            (started < arrived - _ROUNDING) | (ended < np.fmax(arrived, started) - _ROUNDING),
            lambda _: "is out of order; a call arrives, then is answered, then ends",
        )
        started = np.maximum(started, arrived)
        return arrived, started, np.maximum(ended, np.fmax(arrived, started))

    def _stated_times(
        self, sheet: Sheet, arrival: int, start: int | None, end: int | None
    ) -> tuple[Floats, Floats, Floats]:
        moments = sheet.moments(arrival, self.columns.find(sheet, "date"))
        arrivals = sheet.readings(moments)
        starts, ends = (
            sheet.readings(Moments.none(len(sheet)) if each is None else sheet.moments(each, after=moments))
            for each in (start, end)
        )
        self._check_precision(sheet, arrival, moments, matters=start is not None or end is not None)
        arrived = sheet.in_order(arrivals)
        # A call that goes on past the hour that comes twice arrived in its second pass. Where the rows' order
        # shows the change, that is overruled only by a wait of over an hour, not by so long a call.
        deciding = np.fmin if (arrived > arrivals.first).any() else np.fmax
        arrived = np.where(deciding(starts.first, ends.first) >= arrivals.second, arrivals.second, arrived)
        sheet.refuse(np.isnan(arrived), lambda row: f"{sheet.cell(row, arrival)} is empty; a call needs it")
        started = _zero_as_never(starts.not_before(arrived), arrived)
        return arrived, started, _zero_as_never(ends.not_before(np.fmax(arrived, started)), arrived)

    def _check_precision(self, sheet: Sheet, arrival: int, moments: Moments, *, matters: bool) -> None:
        """Refuse bare dates, which read as calls at midnight, and warn if a spreadsheet dropped seconds."""
        clocks = moments.clock[moments.known]
        if len(clocks) < _TELLING_ROWS or (clocks % (60 * SECOND)).any():
            return
        name = shown(sheet.header.names[arrival])
        if moments.at_midnight[moments.known].all():
            raise InputError(
                f"{sheet.source}: column {name} has no times of day; name the column that has them in "
                f"{self._place}.columns.arrived, and this one in columns.date"
            )
        if matters and not sheet.growing:
            log.warning(
                "%s: column %s has no seconds, so waits are rounded to minutes; export them if you can",
                sheet.source,
                name,
            )

    def _read_outcomes(self, sheet: Sheet, *, decisive: bool) -> Floats:
        """Read the outcomes. Unless they are `decisive`, the time of the answer settles an unknown word."""
        column = self.columns.find(sheet, "outcome")
        if column is None:
            return np.full(len(sheet), np.nan)
        return self._outcomes.read(sheet, column, None if decisive else lambda _: _OTHER)

    def _had_no_talk(self, sheet: Sheet, talk: Floats, after_wait: Floats) -> Flags:
        """Flag the calls, in a log of durations, that have no agent and no time with one."""
        lasted = np.where(np.isnan(talk), after_wait, talk)
        return ~(lasted > 0) & np.isnan(self.columns.labels(sheet, "agent"))

    def _read_classes(self, sheet: Sheet) -> Floats:
        names = list(self._system.classes)
        column = self.columns.find(sheet, "class")
        if len(names) == 1 and not self._settings.classes:
            words = set() if column is None else set(sheet.texts(column))
            if not (sheet.growing or self._system.agents) and any(
                word and not find_name(word, names) for word in words
            ):
                log.warning(
                    "%s: calls of every class count as %r; to leave some out, set %s.classes",
                    sheet.source,
                    names[0],
                    self._place,
                )
            return np.zeros(len(sheet))
        column = self.columns.require(sheet, "class")
        classes = self._classes.read(sheet, column, needed=True)
        sheet.refuse(np.isnan(classes), lambda row: f"{sheet.cell(row, column)} is empty; a call needs it")
        return classes

    def _read_groups(self, sheet: Sheet, classes: Floats) -> Floats:
        """Read each call's group; where the log has none, take the one that ranks its class highest."""
        names = list(self._system.groups)
        first_choice = np.array(
            [names.index(groups_serving(self._system, c)[0]) for c in self._system.classes]
        )
        usual = first_choice[np.nan_to_num(classes).astype(int)].astype(float)
        column = self.columns.find(sheet, "group")
        if column is None or (len(names) == 1 and not self._settings.groups):
            return usual
        groups = self._groups.read(sheet, column)
        return np.where(np.isnan(groups), usual, groups)


def _zero_as_never(times: Floats, arrived: Floats) -> Floats:
    """Replace 0 by NaN: logs in Unix seconds write 0 for what did not happen."""
    return np.where((times == 0) & (arrived > 0), np.nan, times)


def _progress(records: Rows) -> Floats:
    return np.where(np.isnan(records["ended"]), ~np.isnan(records["started"]), 2.0)


def _latest_rows(records: Rows) -> Rows:
    """Drop each row that says less of a call than another does: one with its id, or in another file."""
    progress, sources, named = _progress(records), records["source"], ~np.isnan(records["ids"])
    suspects = np.flatnonzero(named | np.isin(records["time"], records["time"][progress < 2]))
    marks = np.where(named, records["ids"], -1 - records["classes"])
    alike = defaultdict(list)
    for row, began, mark in zip(suspects.tolist(), records["time"][suspects], marks[suspects], strict=True):
        alike[began, mark].append(row)
    keep = np.ones(len(records), bool)
    for rows in alike.values():
        for row in rows if len(rows) > 1 else ():
            keep[row] = not any(
                (progress[other] > progress[row] and (named[row] or sources[other] != sources[row]))
                or (named[row] and other < row and _same(records, row, other))
                for other in rows
            )
    return records.take(keep)


def _same(records: Rows, one: int, other: int) -> bool:
    return np.array_equal(records.values[one], records.values[other], equal_nan=True)


def _are_updates(records: Rows) -> bool:
    """Tell whether too many unfinished rows share a finished one's arrival time for it to be chance."""
    finished = ~np.isnan(records["ended"])
    doubled = np.isin(records["time"][~finished], records["time"][finished]).sum()
    return bool(doubled >= max(5, len(records) / 5))
