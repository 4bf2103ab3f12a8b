"""What each event of a line's log means, and what is inferred between them.

Starts and finishes show neither blocking nor the end of a transport. A finished part counts as blocked
while the settings leave it no room, and as delivered after the usual time of its transport.
"""

import heapq
import itertools
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from twin.core.clock import iso
from twin.ingest.logs import line as of
from twin.ingest.logs.line import (
    BLOCKED,
    IN_PROCESS,
    IN_TRANSIT,
    WAITING,
    Beginning,
    LineState,
    MachineState,
    Node,
    Part,
)
from twin.models.queue_network import layout as at
from twin.models.queue_network.system import UNLIMITED, System
from twin.settings.twins import TwinSettings

_TRANSPORTS_REMEMBERED = 21


class LineEvent(NamedTuple):
    """One event of the log. `to` is the name of a station, or the exit."""

    kind: int
    node: Node
    part: float | None
    to: str | None
    server: float | None


class Replay:
    """The replay of a log on a `LineState`. `anomalies` counts what did not fit, by kind and station."""

    def __init__(self, system: System, settings: TwinSettings, now: float) -> None:
        self.line = LineState(system, now)
        self.observations: dict[str, list[Any]] = defaultdict(list)
        self.anomalies: Counter[tuple[str, str]] = Counter()
        self._longest_stay = settings.importing.longest_stay
        self._columns = {name: {c.name: c for c in each.columns} for name, each in settings.submodels.items()}
        self._features = sorted({key for keys in self._columns.values() for key in keys if "." in key})
        self._deliveries: list[tuple[float, int, Part, Beginning | None]] = []
        self._tickets = itertools.count()
        self._transports: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_TRANSPORTS_REMEMBERED))
        self._pallets_keep_names = False

    def advance(self, time: float) -> None:
        line = self.line
        while True:
            oldest = next(iter(line.longest_unseen), None)
            expiry = oldest.seen + self._longest_stay if oldest else time
            delivery = self._deliveries[0][0] if self._deliveries else time
            line.advance(min(time, expiry, delivery))
            if line.now >= time:
                return
            if oldest and expiry < delivery:
                self._drop(oldest, "unseen")
                self._unblock()
                continue
            _, _, part, began = heapq.heappop(self._deliveries)
            if part.node and part.phase == IN_TRANSIT and part.began is began:
                line.put(part, part.node, WAITING)

    def follow_roster(self, servers: Mapping[int, int]) -> None:
        """Give the stations these servers from now on. One that is left out has those of its settings."""
        for node in self.line.nodes:
            if (planned := servers.get(node.index)) == node.planned:
                continue
            self.line.plan(node, planned)
            # A part whose machine has gone off duty will not show its transport by its start.
            for part in list(node.parts[IN_TRANSIT])[node.free_machines() :]:
                awaited, part.has_free_machine = part.has_free_machine, False
                transport = part.origin and part.origin.settings.transport_to(node.name)
                if awaited and isinstance(transport, str) and not node.logs_arrivals:
                    self.line.put(part, node, WAITING)
        self._unblock()

    def take(self, events: list[LineEvent]) -> None:
        """Apply the events of one time. A coarse clock hides their order, so those that fit go first."""
        while len(events) > 1:
            later = []
            for event in events:
                if self._fits(event):
                    self._handle(event)
                else:
                    later.append(event)
            if len(later) == len(events):
                self._handle(later.pop(0))
            events = later
        for event in events:
            self._handle(event)

    def _fits(self, event: LineEvent) -> bool:
        part, node = self.line.named.get(event.part or -1), event.node
        at_work = part is not None and part.phase == IN_PROCESS
        if event.kind == of.FINISHED:
            return part in node.parts[IN_PROCESS] if event.part else bool(node.parts[IN_PROCESS])
        if event.kind in (of.ARRIVED, of.STARTED):
            expected = part is None or node is (part.bound_for if part.phase == BLOCKED else part.node)
            room = event.kind == of.ARRIVED or len(node.parts[IN_PROCESS]) < len(node.machines)
            return expected and room and not at_work
        return event.kind != of.REPAIRED or any(each.down for each in node.machines)

    def _handle(self, event: LineEvent) -> None:
        if event.kind in (of.FAILED, of.REPAIRED):
            self._fail_or_recover(event)
            return
        {of.ARRIVED: self._arrive, of.LOST: self._lose, of.STARTED: self._start, of.FINISHED: self._finish}[
            event.kind
        ](event)
        self._unblock()

    def _beginning(self) -> Beginning:
        return Beginning(self.line.now, {name: self.line.feature(name) for name in self._features})

    def _observe(self, submodel: object, began: Beginning, outcome: float | str) -> None:
        if not isinstance(submodel, str):
            return
        columns = self._columns[submodel]
        row: dict[str, Any] = {name: value for name, value in began.features.items() if name in columns}
        if "time" in columns:
            row["time"] = iso(began.time)
        if not isinstance(outcome, str):
            value = round(outcome, 3)
            self.observations[submodel].append({"value": value, **row} if row else value)
        elif outcome in columns["choice"].choices:
            self.observations[submodel].append({"choice": outcome, **row})

    def _drop(self, part: Part, why: str) -> None:
        assert part.node is not None
        self.anomalies[why, part.node.name] += 1
        self.line.remove(part)
        self.line.add_spare(1)

    def _new_part(self, node: Node, *, enters: bool) -> Part:
        """Make a part that the log has not shown before. In a closed loop it is a pallet renamed."""
        line = self.line
        if line.end is node and not line.spare and not self._pallets_keep_names:
            for part in itertools.chain(node.parts[WAITING], node.parts[IN_TRANSIT]):
                return part
        if line.pallets and not line.spare:
            self._drop(next(iter(line.longest_unseen)), "surplus")
        line.add_spare(-1)
        if enters and node.settings.arrival_submodel:
            line.tallies[node.index, at.OFFERED] += 1
        return Part(None, line.now if enters and node.settings.arrivals else None)

    def _coming(self, event: LineEvent, *phases: int) -> Part | None:
        """Find the part that an event names or, in a log with no names, the next one due."""
        if event.part is not None:
            return self.line.named.get(event.part)
        if event.node is self.line.end and self.line.spare:
            return None
        upstream = (part for part in self.line.blocked if part.bound_for is event.node)
        return next(itertools.chain(*(event.node.parts[phase] for phase in phases), upstream), None)

    def _reach(self, part: Part, node: Node, *, timed: bool) -> None:
        """Record that a part shows up at a station. `timed` says that its transport ended just now."""
        if part.node and part.machine:
            if part.phase == IN_PROCESS:
                self.anomalies["unfinished", part.node.name] += 1
            self._send(part, node)
            timed = False
        if not (origin := part.origin) or node.name not in origin.settings.next:
            return
        if part.decided:
            self._observe(origin.settings.routing_submodel, part.decided, node.name)
            part.decided = None
        transport = origin.settings.transport_to(node.name)
        if timed and part.began and part.node is node and isinstance(transport, str):
            self._transports[transport].append(self.line.now - part.began.time)
            self._observe(transport, part.began, self.line.now - part.began.time)

    def _arrive(self, event: LineEvent) -> None:
        node = event.node
        part = self._coming(event, IN_TRANSIT)
        if event.part is None and node.settings.arrivals:
            part = None
        if part:
            self._reach(part, node, timed=True)
        part, node.logs_arrivals = part or self._new_part(node, enters=True), True
        part.began = None
        self.line.see(part, event.part)
        if part not in node.parts[WAITING]:
            self.line.put(part, node, WAITING)

    def _lose(self, event: LineEvent) -> None:
        if part := self.line.named.get(event.part or -1):
            self.line.remove(part)
            self.line.add_spare(1)
        else:
            self.line.tallies[event.node.index, at.OFFERED] += 1
        self.line.tallies[event.node.index, at.LOST] += 1

    def _machine(self, event: LineEvent) -> MachineState | None:
        """Find the machine that an event names, if it names any."""
        machines = event.node.machines
        if event.server is None:
            return None
        for label in (event.server, None):
            for machine in machines:
                if machine.label == label:
                    machine.label = event.server
                    return machine
        machines.append(MachineState(event.server))
        return machines[-1]

    def _free_machine(self, event: LineEvent) -> MachineState:
        """Clear a machine to start a part. A start shows that it is up, and its last part has gone."""
        node = event.node
        machine = self._machine(event) or min(
            node.machines,
            key=lambda each: (
                (each.part.phase == IN_PROCESS, True, each.part.seen)
                if each.part
                else (False, False, each.down)
            ),
        )
        if machine.part and machine.part.phase == BLOCKED:
            self._send(machine.part, machine.part.bound_for)
        elif machine.part:
            self._drop(machine.part, "unfinished")
        if machine.down:
            self.line.set_down(node, machine, False)
            machine.spell = None
        return machine

    def _start(self, event: LineEvent) -> None:
        line, node = self.line, event.node
        if part := self._coming(event, WAITING, IN_TRANSIT):
            self._pallets_keep_names |= node is line.end and event.part is not None
            if part.machine:
                self._reach(part, node, timed=False)
        machine = self._free_machine(event)
        if not part:
            if node.settings.arrival_submodel and not node.logs_arrivals:
                self.anomalies["unannounced", node.name] += 1
            part = self._new_part(node, enters=node.settings.arrivals == UNLIMITED or not node.logs_arrivals)
        # Only a part that had a machine waiting for it as it set off shows its transport, long or short.
        awaited = part.has_free_machine and part.began is not None and machine.free_since <= part.began.time
        self._reach(part, node, timed=awaited)
        line.see(part, event.part)
        line.put(part, node, IN_PROCESS, machine)
        part.began, part.worked_at_start, part.origin = self._beginning(), machine.worked(line.now), None

    def _finishing(self, event: LineEvent) -> Part | None:
        if event.part is not None:
            return self.line.named.get(event.part)
        machine = self._machine(event)
        at_work = (part for part in event.node.parts[IN_PROCESS] if machine in (None, part.machine))
        return next(at_work, None) or next(iter(event.node.parts[WAITING]), None)

    def _finish(self, event: LineEvent) -> None:
        line, node = self.line, event.node
        part = self._finishing(event)
        if part and part.node is node and part.machine and part.began and part.phase == IN_PROCESS:
            worked = part.machine.worked(line.now) - part.worked_at_start
            self._observe(node.settings.service, part.began, worked)
        elif part and part.node is not node and (part.machine or part.origin is node):
            return  # It has moved on already: this row is late, or a repeat.
        else:
            self.anomalies["unstarted", node.name] += 1
            part = part or self._new_part(node, enters=False)
            line.put(part, node, BLOCKED, part.machine)
        line.see(part, event.part)
        ways = list(node.settings.next)
        way, part.decided = event.to or (ways[0] if len(ways) == 1 else None), None
        if way is None:
            way, part.decided = self._guess(node), self._beginning()
        elif len(ways) > 1:
            self._observe(node.settings.routing_submodel, self._beginning(), way)
        part.bound_for = line.by_name[way]
        if part.machine and not line.has_room(part.bound_for, node):
            line.put(part, node, BLOCKED, part.machine)
        else:
            self._send(part, part.bound_for)

    def _guess(self, node: Node) -> str:
        """Guess a finished part's way, until its next start shows it."""
        line = self.line
        ways = [way for name in node.settings.next if (way := line.by_name[name])]
        in_order = node.settings.routing == "first_with_room"
        return min(
            ways, key=lambda way: (not line.has_room(way, node), 0 if in_order else line.held(way))
        ).name

    def _send(self, part: Part, destination: Node | None) -> None:
        line, origin = self.line, part.node
        assert origin is not None
        tally = line.tallies[origin.index]
        tally[at.PASSED] += 1
        if destination is line.end:
            tally[at.COMPLETED] += 1
            tally[at.CYCLES] += float("nan") if part.born is None else line.now - part.born
            part.born = line.now
        if destination is None:
            line.remove(part)
            return
        line.lift(part)
        ahead = len(destination.parts[IN_TRANSIT]) + len(destination.parts[WAITING])
        ahead += line.spare if destination is line.end else 0
        part.origin, part.has_free_machine = origin, destination.free_machines() > ahead
        line.put(part, destination, IN_TRANSIT)
        part.began = self._beginning()
        transport = origin.settings.transport_to(destination.name)
        if isinstance(transport, str):
            if destination.logs_arrivals or part.has_free_machine:
                return
            transport = statistics.median(self._transports[transport] or [0.0])
        if transport > 0:
            heapq.heappush(self._deliveries, (line.now + transport, next(self._tickets), part, part.began))
        else:
            line.put(part, destination, WAITING)

    def _unblock(self) -> None:
        line = self.line
        while part := next((each for each in line.blocked if line.has_room(each.bound_for, each.node)), None):
            self._send(part, part.bound_for)

    def _fail_or_recover(self, event: LineEvent) -> None:
        line, node, fails = self.line, event.node, event.kind == of.FAILED
        part = line.named.get(event.part or -1)
        machine = self._machine(event) or min(
            node.machines,
            key=lambda each: (
                each.down == fails,
                part is None or each.part is not part,
                each.part is None if fails else each.spell.time if each.spell else 0,
            ),
        )
        if machine.down == fails and (fails or machine.spell):
            return
        if node.settings.repair is None:
            self.anomalies["unbreakable", node.name] += fails
            return
        if machine.spell and not fails:
            self._observe(node.settings.repair, machine.spell, line.now - machine.spell.time)
        elif machine.spell and (lasted := self.time_up(node, machine)) is not None:
            self._observe(node.settings.uptime, machine.spell, lasted)
        if machine.down != fails:
            line.set_down(node, machine, fails)
        machine.spell, machine.worked_at_repair = self._beginning(), machine.worked(line.now)
        if fails and machine.label is None and len(node.machines) > 1:
            self.anomalies["which machine", node.name] += 1

    def time_up(self, node: Node, machine: MachineState) -> float | None:
        """Return the time since the last repair, on the clock that it fails by; None if not in the log."""
        if machine.spell is None or (machine.label is None and len(node.machines) > 1):
            return None
        if node.settings.fails == "any_time":
            return self.line.now - machine.spell.time
        return machine.worked(self.line.now) - machine.worked_at_repair
