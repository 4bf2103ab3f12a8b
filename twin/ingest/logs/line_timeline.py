"""A queue network's snapshots from the events of its log."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from twin.core.arrays import Floats
from twin.core.clock import iso
from twin.core.rows import Rows
from twin.ingest.logs.grid import Epoch
from twin.ingest.logs.line import BLOCKED, IN_TRANSIT, STARTED, WAITING, LineEvent, MachineState, Node, Part
from twin.ingest.logs.line_replay import Replay
from twin.ingest.logs.line_roster import planned_servers
from twin.ingest.logs.line_visits import visits_of
from twin.models.blueprint import Blueprint
from twin.models.queue_network import kpis
from twin.models.queue_network import layout as at
from twin.models.queue_network.system import EXIT, UNLIMITED, System

EVENT_COLUMNS = ("time", "event", "station", "part", "began", "to", "server", "finished", "hindsight")
TIME, EVENT, STATION, PART, BEGAN, TO, SERVER, *_ = range(len(EVENT_COLUMNS))
_REMARKS = {
    "unfinished": "parts started and never finished at {}",
    "overlapping": "operations overlapped the next one of their part or machine at {}; each counts in full",
    "unstarted": "parts finished with no start at {}; they count, but give no service time",
    "unseen": "parts were not seen for longer than import.longest_stay, and were dropped at {}",
    "surplus": "more than loop.parts were under way, so those unseen for longest were dropped at {}",
    "more pallets": "the log names more pallets than loop.parts, first seen at {}; all count, so raise it",
    "unannounced": "parts started with no arrival at {}, and count as arriving then; their wait is not seen",
    "unbreakable": "breakdowns were ignored at {}; give the station uptime and repair",
    "which machine": "breakdowns gave no uptime at {}; name the machine's column in import.columns.server",
}


class LineTimeline:
    """A line's events in order of time, in the columns `EVENT_COLUMNS`, with -1 for what is unknown.

    They are replayed only as far as the snapshot that is asked for, so its state cannot see the future.
    """

    def __init__(self, events: Floats, records: Rows, system: System, blueprint: Blueprint) -> None:
        self._events, self._system = events, system
        self._blueprint, self._settings = blueprint, blueprint.settings
        self._times, self._names = events[:, TIME].copy(), list(system.stations)
        self._records = records
        self.beginnings, self.last_event = np.sort(records["time"]), float(self._times[-1])
        self._forecasts_waits = any(kpi.endswith("mean_wait_seconds") for kpi in self._settings.kpis)
        self._rewind()

    def _rewind(self) -> None:
        self._replay, self._taken = Replay(self._system, self._settings, float(self._times[0])), 0

    def _play(self, until: float) -> None:
        last, replay = int(np.searchsorted(self._times, until)), self._replay
        names, nodes = [*self._names, EXIT], replay.line.nodes
        by_time = defaultdict(list)
        for row in self._events[self._taken : last].tolist():
            time, kind, station, part, began, to, server, finish, hindsight = row
            part, server = None if part < 0 else part, None if server < 0 else server
            way = None if to < 0 else names[int(to)]
            began = None if began < 0 else began
            by_time[time].append(
                LineEvent(
                    int(kind), nodes[int(station)], part, way, server, began, finish >= 0, hindsight > 0
                )
            )
        plan = planned_servers(self._blueprint, replay.line.now, until)
        for time in sorted([*by_time, *(plan.keys() - by_time.keys())]):
            replay.advance(time)
            if time in plan:
                replay.follow_roster(plan[time])
            replay.take(by_time[time])
        replay.advance(until)
        self._taken = last

    @cached_property
    def _visits(self) -> Rows:
        return visits_of(self._records)

    def is_busy(self, time: float) -> bool:
        """Tell whether some part was at a station at `time`. The replay is not moved."""
        begun, finished = self._visits["time"], self._visits["finished"]
        until = np.where(np.isnan(finished), begun + self._settings.importing.longest_stay, finished)
        return bool(((begun < time) & (until >= time)).any())

    def describe(self, epoch: Epoch) -> dict[str, Any]:
        if self._taken and epoch.since < self._replay.line.now:
            self._rewind()
        replay = self._replay
        self._play(epoch.since)
        replay.observer.observations.clear()
        self._play(epoch.start)
        replay.line.clear_tallies()
        self._play(epoch.end)
        measured = {kpi: self._measure(kpi, epoch) for kpi in self._settings.kpis}
        weights = {kpi: _tidy(weight) for kpi, (_, weight) in measured.items()}
        return {
            "state": self._state(),
            "kpis": {kpi: value for kpi, (value, _) in measured.items()},
            **({"kpi_weights": weights} if self._settings.outlook.is_on else {}),
            "observations": self._counts(epoch) | replay.observer.observations,
        }

    def remarks(self, last_snapshot: float) -> list[str]:
        found = sorted(self._replay.anomalies.items())
        remarks = [
            remark.format(places)
            for kind, remark in _REMARKS.items()
            if (places := ", ".join(f"{name} ({n:,})" for (each, name), n in found if each == kind and n))
        ]
        for node in self._replay.line.nodes:
            if node.planned is None and (most := node.most_at_once) > node.servers:
                remarks.append(
                    f"up to {most:,} parts were in process at once at {node.name}, which has servers = "
                    f'{node.servers}; all of them count, but forecasts need more servers, or "{UNLIMITED}"'
                )
        if self._events[:, -1].any():
            remarks.append(
                "no column says which parts leave: the KPIs take that from later rows, and the states "
                "estimate it from earlier ones; if the log has such a column, name it in import.columns.to"
            )
        is_learned = any(isinstance(each.service, str) for each in self._system.stations.values())
        if is_learned and not (self._events[:, EVENT] == STARTED).any():
            remarks.append("the log has no starts, so the service times need data files")
        if later := int((self._times >= last_snapshot).sum()):
            remarks.append(f"left over after the last snapshot: {later:,} events")
        return remarks

    def _measure(self, kpi: str, epoch: Epoch) -> tuple[float | None, float]:
        """Compute a KPI and its weight. It is undefined for an epoch that began before the log did."""
        tallies = self._replay.line.epoch_tallies()
        value, weight = map(float, kpis.measure(kpi, tallies, epoch.end - epoch.start, self._names))
        if math.isnan(value) or epoch.start < self._times[0]:
            return None, 0.0
        return min(value, kpis.kpi_range(kpi, self._names).upper), weight

    def _counts(self, epoch: Epoch) -> dict[str, list[Any]]:
        """Count arrivals. Stations that share a submodel each get its rate, so each gives a row."""
        line, rows = self._replay.line, defaultdict[str, list[Any]](list)
        spans = [*epoch.quiet, (max(epoch.start, math.floor(self._times[0])), epoch.end)]
        for node in line.nodes:
            if name := node.settings.arrival_submodel:
                counts = [0] * len(epoch.quiet) + [int(line.tallies[node.index, at.OFFERED])]
                rows[name] += [
                    {"start": iso(start), "end": iso(end), "count": count}
                    for (start, end), count in zip(spans, counts, strict=True)
                ]
        return dict(rows)

    def _state(self) -> dict[str, Any]:
        state: dict[str, list[dict[str, Any]]] = defaultdict(list)
        unseen = self._replay.unseen.parts
        for node in self._replay.line.nodes:
            for key, phase, entry_of in (
                ("waiting", WAITING, self._waiting),
                ("in_transit", IN_TRANSIT, self._in_transit),
            ):
                state[key] += [entry_of(node, each) for each in node.parts[phase] if each.name not in unseen]
            numbered = len(node.machines) > 1 and node.servers < math.inf
            for number, machine in enumerate(node.machines, 1):
                place = {"station": node.name, "server": number if numbered else None}
                for key, entry in self._of_machine(node, machine).items():
                    state[key].append(place | entry)
        for key, entry in self._likely_present():
            state[key].append(entry)
        return {
            key: [
                {name: _tidy(value) for name, value in each.items() if value is not None} for each in entries
            ]
            for key, entries in state.items()
            if entries
        }

    def _likely_present(self) -> Iterator[tuple[str, dict[str, Any]]]:
        replay = self._replay
        for departure, way in replay.unseen.likely_present(replay.line.now):
            node, began = replay.line.nodes[self._names.index(way)], departure.began
            queued = began.time + replay.usual_transport(departure.origin, way)
            part = Part(None, departure.born, queued=queued, began=began, origin=departure.origin)
            if queued > replay.line.now or node.settings.service == 0:
                yield "in_transit", self._in_transit(node, part)
            else:
                yield "waiting", self._waiting(node, part)

    def _age(self, part: Part) -> float | None:
        return None if part.born is None else self._replay.line.now - part.born

    def _waiting(self, node: Node, part: Part) -> dict[str, Any]:
        waited = self._replay.line.now - part.queued if self._forecasts_waits else None
        return {"station": node.name, "age": self._age(part), "waited": waited}

    def _in_transit(self, node: Node, part: Part) -> dict[str, Any]:
        origin = part.origin and part.origin.name
        return {
            "to": node.name,
            "from": origin if origin in self._system.feeders(node.name) else None,
            "elapsed": part.began and self._replay.line.now - part.began.time,
            "age": self._age(part),
        }

    def _of_machine(self, node: Node, machine: MachineState) -> dict[str, dict[str, Any]]:
        now, entries = self._replay.line.now, dict[str, dict[str, Any]]()
        if (part := machine.part) and part.phase == BLOCKED:
            if part.name not in self._replay.unseen.parts:
                entries["blocked"] = {"to": part.bound_for and part.bound_for.name, "age": self._age(part)}
        elif part:
            elapsed = machine.worked(now) - part.worked_at_start
            entries["in_process"] = {"elapsed": elapsed, "age": self._age(part)}
        if machine.laid_up:
            return entries
        if machine.down:
            entries["down"] = {"elapsed": machine.spell and now - machine.spell.time}
        elif (lasted := self._replay.breakdowns.time_up(node, machine)) is not None:
            entries["up"] = {"elapsed": lasted}
        return entries


def _tidy(value: Any) -> Any:
    """Round to milliseconds: the difference of two Unix times is exact only to a microsecond or so."""
    return round(value, 3) if isinstance(value, float) else value
