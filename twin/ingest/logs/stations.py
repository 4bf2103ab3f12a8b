"""A production line's log, one row an event or one row an operation, read into records."""

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.errors import InputError
from twin.core.rows import Rows
from twin.ingest.logs.base import Columns, Vocabulary
from twin.ingest.logs.line import EVENTS, FINISHED
from twin.ingest.logs.line_timeline import BEGAN, EVENT, EVENT_COLUMNS, PART, TIME, TO, LineTimeline
from twin.ingest.logs.line_times import operation_times
from twin.ingest.logs.line_visits import next_stations, repeats, visits_of
from twin.models.blueprint import Blueprint
from twin.models.queue_network.packing import features
from twin.models.queue_network.system import EXIT, System
from twin.reading.sheets import Sheet
from twin.reading.values import find_name

_OF_AN_OPERATION = (
    "arrived",
    "started",
    "finished",
    "wait",
    "service",
    "duration",
    "started_date",
    "finished_date",
)
ROLES = ("time", "date", "station", "event", "part", "to", "server", *_OF_AN_OPERATION)
USUAL_EVENTS = {
    **dict.fromkeys(("arrival", "arrive"), "arrived"),
    **dict.fromkeys(("start", "begin"), "started"),
    **dict.fromkeys(("finish", "end", "ended", "complete", "completed"), "finished"),
    **dict.fromkeys(("fail", "failure", "breakdown", "down"), "failed"),
    "up": "repaired",
    # The other transitions of an XES lifecycle.
    "schedule": "arrived",
    "ate_abort": "finished",
    "pi_abort": "lost",
    **dict.fromkeys(("assign", "reassign", "suspend", "resume", "withdraw", "autoskip", "manualskip"), ""),
    "unknown": "",
}
# In XES an event that names no transition is complete.
_LIFECYCLE = "lifecycle:transition"


class StationLog:
    """A line's log. A record is an `event` at `time`, or an operation with `started` and `finished`."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._settings, importing = blueprint.settings, blueprint.settings.importing
        self._system = system = System.model_validate(self._settings.system)
        self._place = place = f"twins.{blueprint.name}.import"
        self.columns = Columns(blueprint, ROLES)
        self.memory = importing.longest_stay
        self._destinations = Vocabulary(f"{place}.stations", importing.stations, [*system.stations, EXIT])
        usual = {word: event for word, event in USUAL_EVENTS.items() if not find_name(word, importing.events)}
        self._events = Vocabulary(f"{place}.events", usual | importing.events, EVENTS)
        self._check_submodels()

    def _check_submodels(self) -> None:
        known = {"value", "censored", "choice", "time", "start", "end", "count", *features(self._system)}
        for name, submodel in self._settings.submodels.items():
            for column in submodel.columns:
                if column.name not in known and column.default is None:
                    raise InputError(
                        f"{self._place}: a log of stations cannot give the {column.name!r} that the submodel "
                        f"{name} needs; remove it there, or write this twin's snapshots yourself"
                    )

    def read(self, sheet: Sheet) -> Rows:
        stations = self._read_stations(sheet)
        started = finished = arrived = events = np.full(len(sheet), np.nan)
        has_times = any(
            self.columns.find(sheet, role) is not None for role in ("started", "arrived", "finished")
        )
        if has_times and self.columns.find(sheet, "event") is None:
            arrived, started, finished = operation_times(sheet, self.columns)
            time, ends = np.fmin(np.fmin(arrived, started), finished), ~np.isnan(finished)
        else:
            time, events = self._read_events(sheet)
            ends = events == FINISHED
        parts = self.columns.labels(sheet, "part")
        return Rows.of(
            time=time,
            event=events,
            station=stations,
            part=parts,
            to=self._read_destinations(sheet, stations, ends),
            server=self._read_servers(sheet),
            arrived=arrived,
            started=started,
            finished=finished,
        )

    def timeline(self, records: Rows) -> LineTimeline:
        records = records.take(~repeats(records))
        given = {name: records[name] for name in records.names}
        may_leave = [EXIT in each.next and len(each.next) > 1 for each in self._system.stations.values()]
        unsaid = np.array(may_leave)[records["station"].astype(int)] & np.isnan(records["to"])
        unsaid &= (records["event"] == FINISHED) | ~np.isnan(records["finished"])
        given |= {"part": self._named(records), "began": records["started"], "hindsight": unsaid}
        given["to"] = (
            np.where(unsaid, self._ways_seen_later(records), records["to"]) if unsaid.any() else records["to"]
        )
        columns = np.column_stack([given[name] for name in EVENT_COLUMNS])
        events = [columns[~np.isnan(records["event"])]]
        for event in ("arrived", "started", "finished"):
            known = ~np.isnan(records[event])
            events.append(rows := columns[known])
            rows[:, TIME], rows[:, EVENT] = records[event][known], EVENTS.index(event)
        table = np.concatenate(events)
        table[table[:, EVENT] != FINISHED, BEGAN : TO + 1] = np.nan
        table = np.nan_to_num(table, nan=-1)
        table = table[np.lexsort(table.T[::-1])]
        # One part cannot do one thing twice at once, though two nameless parts can.
        alike = (table[1:, :TO] == table[:-1, :TO]).all(axis=1)
        repeated = np.append(False, alike & (table[1:, PART] >= 0))
        return LineTimeline(table[~repeated], records, self._system, self._blueprint)

    def _named(self, records: Rows) -> Floats:
        """Return the parts' names. Where each row is all that a part does, the row's number will serve."""
        whole = np.isnan(records["part"]) & np.isnan(records["event"])
        whole &= all(list(each.next) == [EXIT] for each in self._system.stations.values())
        return np.where(whole, np.arange(len(records)) + 1.0, records["part"])

    def _ways_seen_later(self, records: Rows) -> Floats:
        """Return where each finished part is seen next. One that is not seen again has left."""
        ways, importing = np.full(len(records), np.nan), self._settings.importing
        visits, names = visits_of(records), [*self._system.stations, EXIT]
        following = np.nan_to_num(next_stations(visits, importing.longest_stay), nan=names.index(EXIT))
        for index, station in enumerate(self._system.stations.values()):
            known = (visits["station"] == index) & ~np.isnan(visits["record"])
            known &= np.isin(following, [names.index(way) for way in station.next])
            ways[visits["record"][known].astype(int)] = following[known]
        return ways

    def _needed(self, sheet: Sheet, column: int, values: Floats) -> Floats:
        sheet.refuse(np.isnan(values), lambda row: f"{sheet.cell(row, column)} is empty; every row needs it")
        return values

    def _read_stations(self, sheet: Sheet) -> Floats:
        count = len(self._system.stations)
        if count == 1 and self.columns.find(sheet, "station") is None:
            return np.zeros(len(sheet))
        column = self.columns.require(sheet, "station")
        stations = self._needed(sheet, column, self._destinations.read(sheet, column, needed=True))
        sheet.omit(stations == count, f"is at the {EXIT}, and a part has left once it has finished")
        return stations

    def _read_servers(self, sheet: Sheet) -> Floats:
        # JSON and XES leave out a field that no event fills.
        if sheet.sparse and sheet.find(self.columns.names.get("server", "")) is None:
            return np.full(len(sheet), np.nan)
        return self.columns.labels(sheet, "server")

    def _read_events(self, sheet: Sheet) -> tuple[Floats, Floats]:
        if (event := self.columns.find(sheet, "event")) is None:
            raise self.columns.missing(sheet, "event", ", or name columns.started and columns.finished")
        events = self._events.read(sheet, event)
        if sheet.header.names[event] == _LIFECYCLE:
            events[sheet.blanks(event)] = FINISHED
        events = self._needed(sheet, event, events)
        column = self.columns.require(sheet, "time")
        times = sheet.in_order(sheet.readings(sheet.moments(column, self.columns.find(sheet, "date"))))
        return self._needed(sheet, column, times), events

    def _read_destinations(self, sheet: Sheet, stations: Floats, ends: Flags) -> Floats:
        """Read where parts go as they finish at a station with several ways on. Other cells are ignored."""
        column = self.columns.find(sheet, "to")
        nameless = self.columns.find(sheet, "part") is None
        names, found = [*self._system.stations, EXIT], np.full(len(sheet), np.nan)
        for index, (name, station) in enumerate(self._system.stations.items()):
            if len(station.next) == 1:
                continue
            if column is not None:
                here = ends & (stations == index)
                found[here] = self._ways(sheet, column, here, [names.index(way) for way in station.next])
            elif nameless or (EXIT in station.next and not self._settings.importing.routes_from_later_rows):
                otherwise = "" if nameless else f"; or set {self._place}.routes_from_later_rows = true"
                raise self.columns.missing(
                    sheet, "to", f", since nothing else shows which way a part goes from {name}{otherwise}"
                )
        return found

    def _ways(self, sheet: Sheet, column: int, here: Flags, ways: list[int]) -> Floats:
        """Read the destinations in the rows `here`. An empty cell is the exit, where that is a way."""
        names, blanks = [*self._system.stations, EXIT], sheet.blanks(column)
        words, rows = np.unique(np.array(sheet.texts(column), object)[here], return_inverse=True)
        found = np.full(len(sheet), np.nan)
        found[here] = np.array([self._destinations.index(word) for word in words], float)[rows]
        sheet.refuse(
            here & ~blanks & ~np.isin(found, ways),
            lambda row: (
                f"{sheet.cell(row, column)} is not one of {', '.join(names[way] for way in ways)}; "
                f"map it in {self._place}.stations, or add it to the station's next"
            ),
        )
        found[blanks] = names.index(EXIT) if names.index(EXIT) in ways else np.nan
        return found[here]
