"""What each event of a line's log means, and what is inferred between them.

Starts and finishes show neither blocking nor the end of a transport. A finished part counts as blocked
while the settings leave it no room, and as delivered after the usual time of its transport.
"""

import heapq
import itertools
import math
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Mapping

from twin.ingest.logs import line as of
from twin.ingest.logs.line import (
    BLOCKED,
    IN_PROCESS,
    IN_TRANSIT,
    WAITING,
    Beginning,
    LineEvent,
    LineState,
    MachineState,
    Node,
    Part,
)
from twin.ingest.logs.line_breakdowns import Breakdowns
from twin.ingest.logs.line_doubts import SetAside, Turns, Unfinished
from twin.ingest.logs.line_observer import Observer
from twin.ingest.logs.line_unseen import Unseen
from twin.models.queue_network import layout as at
from twin.models.queue_network.system import UNLIMITED, System
from twin.settings.twins import TwinSettings

_TRANSPORTS_REMEMBERED = 21


class Replay:
    """The replay of a log on a `LineState`. `anomalies` counts what did not fit, by kind and station."""

    def __init__(self, system: System, settings: TwinSettings, now: float) -> None:
        self.line = LineState(system, now)
        self.observer = Observer(self.line, settings)
        self.anomalies: Counter[tuple[str, str]] = Counter()
        self.breakdowns = Breakdowns(self.line, self.observer, self.anomalies)
        self._longest_stay = settings.importing.longest_stay
        self._limits_every_stay = "longest_stay" in settings.importing.model_fields_set
        self._deliveries: list[tuple[float, int, Part, Beginning | None]] = []
        self._tickets = itertools.count()
        self._transports: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_TRANSPORTS_REMEMBERED))
        self._pallets_keep_names = False
        # A name that comes back within a lap or two shows that there are more pallets than was said.
        self._former_names: deque[float] = deque(maxlen=2 * (self.line.pallets or 0))
        self._turns, self._unfinished = Turns(), Unfinished(self._longest_stay)
        self._dropped: set[float | None] = set()
        self.unseen = Unseen(self.observer, self._longest_stay)

    def advance(self, time: float) -> None:
        line = self.line
        self.unseen.settle(time)
        while True:
            oldest = next(iter(line.longest_unseen), None)
            expiry = oldest.seen + self._longest_stay if oldest else time
            delivery = self._deliveries[0][0] if self._deliveries else time
            line.advance(min(time, expiry, delivery))
            if line.now >= time:
                return
            if oldest and expiry < delivery and oldest.will_finish:
                line.see(oldest, None)
                continue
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
            coming = list(node.parts[IN_TRANSIT])
            for part in coming[int(min(node.free_machines(), len(coming))) :]:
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
                # A finish may belong to a start of the same time.
                later.sort(key=lambda each: each.kind == of.FINISHED and each.began == self.line.now)
                self._handle(later.pop(0))
            events = later
        for event in events:
            self._handle(event)

    def _fits(self, event: LineEvent) -> bool:
        part, node = self.line.named.get(event.part or -1), event.node
        at_work = part is not None and part.phase == IN_PROCESS
        if event.kind == of.FINISHED:
            return bool(self._at_work(event) or self._set_aside_for(event))
        if event.kind in (of.ARRIVED, of.STARTED):
            expected = part is None or node is (part.bound_for if part.phase == BLOCKED else part.node)
            room = event.kind == of.ARRIVED or not self._displaced_by(event)
            return expected and room and not at_work
        return event.kind != of.REPAIRED or any(each.down for each in node.machines)

    def _handle(self, event: LineEvent) -> None:
        if event.kind in (of.FAILED, of.REPAIRED):
            self.breakdowns.take(event)
            return
        if event.kind != of.FINISHED:
            self.unseen.turn_up(event.part, event.node, self.line.now)
        {of.ARRIVED: self._arrive, of.LOST: self._lose, of.STARTED: self._start, of.FINISHED: self._finish}[
            event.kind
        ](event)
        self._unblock()

    def _drop(self, part: Part, why: str) -> None:
        assert part.node is not None
        self.anomalies[why, part.node.name] += 1
        self._dropped.add(part.name)
        self.line.remove(part)
        self.line.add_spare(1)

    def _set_aside(self, part: Part, *, moved_on: bool) -> None:
        """Remember a part's operation, in case its finish is still to come."""
        assert part.node and part.machine and part.began
        now, machine = self.line.now, part.machine
        worked = machine.worked(now) - part.worked_at_start
        operation = SetAside(part.began, machine.label, now, worked, moved_on, part.born)
        self._unfinished.add(part.node, part.name, operation)

    def _new_part(self, node: Node, *, enters: bool) -> Part:
        """Make a part that the log has not shown before. In a closed loop it is a pallet renamed."""
        line = self.line
        if line.end is node and not line.spare and not self._pallets_keep_names:
            for part in itertools.chain(node.parts[WAITING], node.parts[IN_TRANSIT]):
                self._former_names.append(part.name or math.nan)
                return part
        if line.pallets and not line.spare and self._pallets_keep_names:
            self.anomalies["more pallets", node.name] += 1
        else:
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
                self._set_aside(part, moved_on=True)
                part.decided = self.observer.beginning()
            self._send(part, node)
            timed = False
        if not (origin := part.origin) or node.name not in origin.settings.next:
            return
        if part.decided:
            self.observer.observe(origin.settings.routing_submodel, part.decided, node.name)
            part.decided = None
        transport = origin.settings.transport_to(node.name)
        if timed and part.began and part.node is node and isinstance(transport, str):
            self._transports[transport].append(self.line.now - part.began.time)
            self.observer.observe(transport, part.began, self.line.now - part.began.time)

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
        part.queued, part.will_finish = self.line.now, event.has_finish and not self._limits_every_stay

    def _lose(self, event: LineEvent) -> None:
        if part := self.line.named.get(event.part or -1):
            self.line.remove(part)
            self.line.add_spare(1)
        else:
            self.line.tallies[event.node.index, at.OFFERED] += 1
        self.line.tallies[event.node.index, at.LOST] += 1

    def _displaced_by(self, event: LineEvent) -> Part | None:
        """Find the part whose finish a start shows to be lost, on a machine that works on one at a time."""
        if not self._turns.one_at_a_time(event.node):
            return None
        at_work = event.node.parts[IN_PROCESS]
        return next((part for part in at_work if part.machine and part.machine.label == event.server), None)

    def _free_machine(self, event: LineEvent) -> MachineState:
        """Find a machine to start a part. A start shows that it is up, and that a finished part has gone."""
        node = event.node
        if displaced := self._displaced_by(event):
            self._set_aside(displaced, moved_on=False)
            self._drop(displaced, "unfinished")
        if node.servers == math.inf:
            return MachineState(event.server, extra=True)
        machine = event.node.machine_named(event.server) or min(
            node.machines,
            key=lambda each: (
                (each.part.phase == IN_PROCESS, True, each.part.seen)
                if each.part
                else (False, False, each.down)
            ),
        )
        if machine.part and machine.part.phase == IN_PROCESS:
            return MachineState(event.server, extra=True)
        if machine.part:
            self._send(machine.part, machine.part.bound_for)
        if machine.down:
            self.line.set_down(node, machine, False)
            machine.spell = None
        return machine

    def _start(self, event: LineEvent) -> None:
        line, node = self.line, event.node
        self._pallets_keep_names |= node is line.end and event.part in self._former_names
        if part := self._coming(event, WAITING, IN_TRANSIT):
            self._pallets_keep_names |= node is line.end and event.part is not None
            if part.machine:
                self._reach(part, node, timed=False)
        machine = self._free_machine(event)
        if not part:
            if node.settings.arrival_submodel and not node.logs_arrivals and node.servers < math.inf:
                self.anomalies["unannounced", node.name] += 1
            part = self._new_part(node, enters=node.settings.arrivals == UNLIMITED or not node.logs_arrivals)
        # Only a part that had a machine waiting for it as it set off shows its transport, long or short.
        awaited = part.has_free_machine and part.began is not None and node.full_until <= part.began.time
        self._reach(part, node, timed=awaited)
        line.see(part, event.part)
        part.will_finish = event.has_finish and not self._limits_every_stay
        line.tallies[node.index, at.BEGUN] += 1
        line.tallies[node.index, at.WAITED] += (
            line.now - part.queued if part.node and part.phase == WAITING else 0
        )
        line.put(part, node, IN_PROCESS, machine)
        part.began, part.worked_at_start, part.origin = (
            self.observer.beginning(),
            machine.worked(line.now),
            None,
        )

    def _at_work(self, event: LineEvent) -> Part | None:
        """Find the part in process that a finish belongs to."""
        at_work = event.node.parts[IN_PROCESS]
        for part in at_work if event.part is None else [self.line.named.get(event.part)]:
            if not (part and part in at_work and part.began and part.machine):
                continue
            if event.began in (None, part.began.time) and (
                event.part or event.server in (None, part.machine.label)
            ):
                return part
        return None

    def _set_aside_for(self, event: LineEvent) -> SetAside | None:
        return self._unfinished.find(event.node, event.part, event.began, self.line.now)

    def _finish(self, event: LineEvent) -> None:
        line, node = self.line, event.node
        if part := self._at_work(event):
            assert part.machine and part.began
            self._served(
                node, part.began, part.machine.label, part.machine.worked(line.now) - part.worked_at_start
            )
        elif operation := self._set_aside_for(event):
            part = self._finish_late(event, operation)
        else:
            part = self._finish_unstarted(event)
        if part:
            line.see(part, event.part)
            part.finished_at, part.will_finish = node, False
            self._pass_on(part, event)

    def _served(self, node: Node, began: Beginning, server: float | None, worked: float) -> None:
        self.observer.observe(node.settings.service, began, worked)
        self._turns.add(node, server, began.time, self.line.now)
        node.most_at_once = max(node.most_at_once, len(node.parts[IN_PROCESS]))

    def _finish_late(self, event: LineEvent, operation: SetAside) -> Part | None:
        """Count an operation that was set aside. Returns its part, unless that has moved on already."""
        line, node = self.line, event.node
        self._unfinished.remove(node, event.part, operation)
        self.anomalies["unfinished", node.name] -= 1
        self.anomalies["overlapping", node.name] += 1
        self._served(node, operation.began, operation.server, operation.worked + line.now - operation.since)
        # Epochs that have ended cannot be mended.
        uncounted = line.now - max(operation.since, line.tallied_from)
        line.tallies[node.index, at.BUSY] += uncounted
        if operation.moved_on or event.part in line.named:
            return None
        line.tallies[node.index, at.HELD] += 0 if line.pallets else uncounted
        part = self._new_part(node, enters=False)
        line.put(part, node, BLOCKED)
        part.born = operation.born
        return part

    def _finish_unstarted(self, event: LineEvent) -> Part | None:
        """Bring a part to where it finishes with no start. Returns None for a row that is a repeat."""
        line, node = self.line, event.node
        part = self._coming(event, WAITING, IN_TRANSIT)
        if part and part.finished_at is node and (part.node is not node or part.machine):
            return None
        if part and part in node.parts[IN_PROCESS]:
            return None  # Its row began with an operation that is under way, and ends sooner.
        takes_no_time = node.settings.service == 0
        self.anomalies["unstarted", node.name] += not takes_no_time
        self.unseen.turn_up(event.part, node, line.now)
        if part:
            self._reach(part, node, timed=takes_no_time)
        else:
            part = self._new_part(node, enters=event.part is None or event.part not in self._dropped)
            part.born = part.born if takes_no_time else None
        line.put(part, node, BLOCKED)
        return part

    def _pass_on(self, part: Part, event: LineEvent) -> None:
        line, node = self.line, event.node
        ways = list(node.settings.next)
        way, part.decided = event.to or (ways[0] if len(ways) == 1 else None), None
        if event.in_hindsight:
            self.unseen.add(node, part.name, part.born)
            way = way or self._guess(node)
        elif way is None:
            way, part.decided = self._guess(node), self.observer.beginning()
        elif len(ways) > 1:
            self.observer.observe(node.settings.routing_submodel, self.observer.beginning(), way)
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
            if part.born is not None:
                tally[at.CYCLES] += line.now - part.born
                line.timed_cycles += 1
            part.born = line.now
        if destination is None:
            line.remove(part)
            return
        # When a blocked part sets off is a guess from the settings, so its start shows no transport.
        was_held = part in line.blocked and part.seen < line.now
        line.lift(part)
        ahead = len(destination.parts[IN_TRANSIT]) + len(destination.parts[WAITING])
        ahead += line.spare if destination is line.end else 0
        ahead += sum(each.bound_for is destination for each in line.blocked)
        part.origin, part.has_free_machine = origin, destination.free_machines() > ahead and not was_held
        line.put(part, destination, IN_TRANSIT)
        part.began = self.observer.beginning()
        is_learned = isinstance(origin.settings.transport_to(destination.name), str)
        if destination.logs_arrivals or (is_learned and part.has_free_machine):
            return
        if (transport := self.usual_transport(origin, destination.name)) > 0:
            heapq.heappush(self._deliveries, (line.now + transport, next(self._tickets), part, part.began))
        else:
            line.put(part, destination, WAITING)

    def usual_transport(self, origin: Node, way: str) -> float:
        transport = origin.settings.transport_to(way)
        return (
            statistics.median(self._transports[transport] or [0.0])
            if isinstance(transport, str)
            else transport
        )

    def _unblock(self) -> None:
        line = self.line
        while part := next((each for each in line.blocked if line.has_room(each.bound_for, each.node)), None):
            self._send(part, part.bound_for)
