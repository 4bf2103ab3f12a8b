"""What each event of a line's log means, and what is inferred between them.

Starts and finishes show neither blocking nor the end of a transport. A finished part counts as blocked
while the settings leave it no room, and as delivered after the usual time of its transport.
"""

import heapq
import itertools
import statistics
from collections import Counter, defaultdict, deque
from typing import Any, NamedTuple

from twin.core.clock import iso
from twin.ingest.logs import line as of
from twin.ingest.logs.line import (
    BLOCKED,
    IN_PROCESS,
    IN_TRANSIT,
    WAITING,
    Beginning,
    Line,
    Machine,
    Part,
    Stop,
)
from twin.models.queue_network import layout as at
from twin.models.queue_network.system import UNLIMITED, System
from twin.settings.twins import TwinSettings

_TRANSPORTS_REMEMBERED = 21


class Event(NamedTuple):
    """`to` is the name of a station, or the exit."""

    kind: int
    stop: Stop
    part: float | None
    to: str | None
    server: float | None


class Replay:
    """`oddities` counts what did not fit, by kind and station."""

    def __init__(self, system: System, settings: TwinSettings, now: float) -> None:
        self.line = Line(system, now)
        self.observations: dict[str, list[Any]] = defaultdict(list)
        self.oddities: Counter[tuple[str, str]] = Counter()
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
            if part.stop and part.phase == IN_TRANSIT and part.began is began:
                line.put(part, part.stop, WAITING)

    def take(self, events: list[Event]) -> None:
        """The events of one time. A coarse clock hides their order, so those that fit go first."""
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

    def _fits(self, event: Event) -> bool:
        part, stop = self.line.named.get(event.part or -1), event.stop
        at_work = part is not None and part.phase == IN_PROCESS
        if event.kind == of.FINISHED:
            return part in stop.parts[IN_PROCESS] if event.part else bool(stop.parts[IN_PROCESS])
        if event.kind in (of.ARRIVED, of.STARTED):
            expected = part is None or stop is (part.bound_for if part.phase == BLOCKED else part.stop)
            room = event.kind == of.ARRIVED or len(stop.parts[IN_PROCESS]) < len(stop.machines)
            return expected and room and not at_work
        return event.kind != of.REPAIRED or any(each.down for each in stop.machines)

    def _handle(self, event: Event) -> None:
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
            self.observations[submodel].append(
                {"value": round(outcome, 3), **row} if row else round(outcome, 3)
            )
        elif outcome in columns["choice"].choices:
            self.observations[submodel].append({"choice": outcome, **row})

    def _drop(self, part: Part, why: str) -> None:
        assert part.stop is not None
        self.oddities[why, part.stop.name] += 1
        self.line.remove(part)
        self.line.add_spare(1)

    def _new_part(self, stop: Stop, *, enters: bool) -> Part:
        """One that the log has not shown before. In a closed loop it is some pallet under a new name."""
        line = self.line
        if line.end is stop and not line.spare and not self._pallets_keep_names:
            for part in itertools.chain(stop.parts[WAITING], stop.parts[IN_TRANSIT]):
                return part
        if line.pallets and not line.spare:
            self._drop(next(iter(line.longest_unseen)), "surplus")
        line.add_spare(-1)
        if enters and stop.settings.arrival_submodel:
            line.tallies[stop.index, at.OFFERED] += 1
        return Part(None, line.now if enters and stop.settings.arrivals else None)

    def _coming(self, event: Event, *phases: int) -> Part | None:
        """The part of that name or, in a log with no names, the next one due."""
        if event.part is not None:
            return self.line.named.get(event.part)
        if event.stop is self.line.end and self.line.spare:
            return None
        upstream = (part for part in self.line.blocked if part.bound_for is event.stop)
        return next(itertools.chain(*(event.stop.parts[phase] for phase in phases), upstream), None)

    def _reach(self, part: Part, stop: Stop, *, timed: bool) -> None:
        """A part shows up at a station. `timed` says that its transport ended just now."""
        if part.stop and part.machine:
            if part.phase == IN_PROCESS:
                self.oddities["unfinished", part.stop.name] += 1
            self._send(part, stop)
            timed = False
        if not (origin := part.origin) or stop.name not in origin.settings.next:
            return
        if part.decided:
            self._observe(origin.settings.routing_submodel, part.decided, stop.name)
            part.decided = None
        transport = origin.settings.transport_to(stop.name)
        if timed and part.began and part.stop is stop and isinstance(transport, str):
            self._transports[transport].append(self.line.now - part.began.time)
            self._observe(transport, part.began, self.line.now - part.began.time)

    def _arrive(self, event: Event) -> None:
        stop = event.stop
        part = self._coming(event, IN_TRANSIT)
        if event.part is None and stop.settings.arrivals:
            part = None
        if part:
            self._reach(part, stop, timed=True)
        part, stop.logs_arrivals = part or self._new_part(stop, enters=True), True
        part.began = None
        self.line.see(part, event.part)
        if part not in stop.parts[WAITING]:
            self.line.put(part, stop, WAITING)

    def _lose(self, event: Event) -> None:
        if part := self.line.named.get(event.part or -1):
            self.line.remove(part)
            self.line.add_spare(1)
        else:
            self.line.tallies[event.stop.index, at.OFFERED] += 1
        self.line.tallies[event.stop.index, at.LOST] += 1

    def _machine(self, event: Event) -> Machine | None:
        """The one that the log names, if it names any."""
        machines = event.stop.machines
        if event.server is None:
            return None
        for label in (event.server, None):
            for machine in machines:
                if machine.label == label:
                    machine.label = event.server
                    return machine
        machines.append(Machine(event.server))
        return machines[-1]

    def _free_machine(self, event: Event) -> Machine:
        """A machine that starts a part shows that it is up, and that the part before has gone."""
        stop = event.stop
        machine = self._machine(event) or min(
            stop.machines,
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
            self.line.set_down(stop, machine, False)
            machine.spell = None
        return machine

    def _start(self, event: Event) -> None:
        line, stop = self.line, event.stop
        if part := self._coming(event, WAITING, IN_TRANSIT):
            self._pallets_keep_names |= stop is line.end and event.part is not None
            if part.machine:
                self._reach(part, stop, timed=False)
        machine = self._free_machine(event)
        if not part:
            if stop.settings.arrival_submodel and not stop.logs_arrivals:
                self.oddities["unannounced", stop.name] += 1
            part = self._new_part(stop, enters=stop.settings.arrivals == UNLIMITED or not stop.logs_arrivals)
        # Only a part that had a machine waiting for it as it set off shows its transport, long or short.
        waited_for = (
            part.has_free_machine and part.began is not None and machine.free_since <= part.began.time
        )
        self._reach(part, stop, timed=waited_for)
        line.see(part, event.part)
        line.put(part, stop, IN_PROCESS, machine)
        part.began, part.worked_at_start, part.origin = self._beginning(), machine.worked(line.now), None

    def _finishing(self, event: Event) -> Part | None:
        if event.part is not None:
            return self.line.named.get(event.part)
        machine = self._machine(event)
        at_work = (part for part in event.stop.parts[IN_PROCESS] if machine in (None, part.machine))
        return next(at_work, None) or next(iter(event.stop.parts[WAITING]), None)

    def _finish(self, event: Event) -> None:
        line, stop = self.line, event.stop
        part = self._finishing(event)
        if part and part.stop is stop and part.machine and part.began and part.phase == IN_PROCESS:
            self._observe(
                stop.settings.service, part.began, part.machine.worked(line.now) - part.worked_at_start
            )
        elif part and part.stop is not stop and (part.machine or part.origin is stop):
            return  # It has moved on already: this row is late, or a repeat.
        else:
            self.oddities["unstarted", stop.name] += 1
            part = part or self._new_part(stop, enters=False)
            line.put(part, stop, BLOCKED, part.machine)
        line.see(part, event.part)
        ways = list(stop.settings.next)
        way, part.decided = event.to or (ways[0] if len(ways) == 1 else None), None
        if way is None:
            way, part.decided = self._guess(stop), self._beginning()
        elif len(ways) > 1:
            self._observe(stop.settings.routing_submodel, self._beginning(), way)
        part.bound_for = line.by_name[way]
        if part.machine and not line.has_room(part.bound_for, stop):
            line.put(part, stop, BLOCKED, part.machine)
        else:
            self._send(part, part.bound_for)

    def _guess(self, stop: Stop) -> str:
        """Until the part's next start shows its way."""
        line = self.line
        ways = [way for name in stop.settings.next if (way := line.by_name[name])]
        in_order = stop.settings.routing == "first_with_room"
        return min(
            ways, key=lambda way: (not line.has_room(way, stop), 0 if in_order else line.held(way))
        ).name

    def _send(self, part: Part, destination: Stop | None) -> None:
        line, origin = self.line, part.stop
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
        part.origin, part.has_free_machine = origin, len(destination.free_machines()) > ahead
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
        while part := next((each for each in line.blocked if line.has_room(each.bound_for, each.stop)), None):
            self._send(part, part.bound_for)

    def _fail_or_recover(self, event: Event) -> None:
        line, stop, fails = self.line, event.stop, event.kind == of.FAILED
        part = line.named.get(event.part or -1)
        machine = self._machine(event) or min(
            stop.machines,
            key=lambda each: (
                each.down == fails,
                part is None or each.part is not part,
                each.part is None if fails else each.spell.time if each.spell else 0,
            ),
        )
        if machine.down == fails and (fails or machine.spell):
            return
        if stop.settings.repair is None:
            self.oddities["unbreakable", stop.name] += fails
            return
        if machine.spell and not fails:
            self._observe(stop.settings.repair, machine.spell, line.now - machine.spell.time)
        elif machine.spell and (lasted := self.time_up(stop, machine)) is not None:
            self._observe(stop.settings.uptime, machine.spell, lasted)
        if machine.down != fails:
            line.set_down(stop, machine, fails)
        machine.spell, machine.worked_at_repair = self._beginning(), machine.worked(line.now)
        if fails and machine.label is None and len(stop.machines) > 1:
            self.oddities["which machine", stop.name] += 1

    def time_up(self, stop: Stop, machine: Machine) -> float | None:
        """Since its last repair, on the clock that it fails by. None where the log does not show it."""
        if machine.spell is None or (machine.label is None and len(stop.machines) > 1):
            return None
        if stop.settings.fails == "any_time":
            return self.line.now - machine.spell.time
        return machine.worked(self.line.now) - machine.worked_at_repair
