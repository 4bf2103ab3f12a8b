"""Where every part of a line is, as its log is replayed, and the tallies that the kernel would keep."""

import math
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Floats
from twin.models.queue_network import layout as at
from twin.models.queue_network.system import EXIT, Station, System

# In the order that is tried first among events of one time.
EVENTS = ("repaired", "finished", "arrived", "lost", "started", "failed")
REPAIRED, FINISHED, ARRIVED, LOST, STARTED, FAILED = range(len(EVENTS))
IN_TRANSIT, WAITING, IN_PROCESS, BLOCKED = range(4)
_LEVELS = {WAITING: at.QUEUED, IN_PROCESS: at.BUSY, BLOCKED: at.BLOCKED}


@dataclass(frozen=True)
class Beginning:
    """When a duration or a decision began, and what a submodel could read of the line then."""

    time: float
    features: dict[str, float]


@dataclass(eq=False)
class MachineState:
    """A machine. `worked` is its time at work so far; `spell` is when it went up or down, if seen.

    It is `laid_up` while it is down and off duty, and then counts for nothing. An `extra` one was added for a
    single operation, when the log showed more at once than there were machines.
    """

    label: float | None = None
    part: "Part | None" = None
    down: bool = False
    laid_up: bool = False
    extra: bool = False
    spell: Beginning | None = None
    _worked: float = 0.0
    _working_since: float | None = None
    worked_at_repair: float = 0.0

    def worked(self, now: float) -> float:
        return self._worked + (0.0 if self._working_since is None else now - self._working_since)

    def update_clocks(self, now: float) -> None:
        """Bring the time at work up to date. Call it after each change."""
        working = self.part is not None and self.part.phase == IN_PROCESS and not self.down
        self._worked, self._working_since = self.worked(now), now if working else None


@dataclass(eq=False)
class Part:
    """A part. `began` is of its service or transport, if seen; `decided` is set while its way is a guess.

    `queued` is when it joined the queue that it is in, and `finished_at` is where it last finished.
    """

    name: float | None
    born: float | None
    seen: float = 0.0
    queued: float = 0.0
    node: "Node | None" = None
    phase: int = WAITING
    machine: MachineState | None = None
    began: Beginning | None = None
    worked_at_start: float = 0.0
    origin: "Node | None" = None
    finished_at: "Node | None" = None
    bound_for: "Node | None" = None
    decided: Beginning | None = None
    has_free_machine: bool = False
    will_finish: bool = False  # so that the default longest stay does not drop it


@dataclass(eq=False)
class Node:
    """A station of the line. `parts` holds those of each phase, in their order of arrival.

    `planned` is the roster's number of servers, while there is one. `machines` are as many as the log
    needs, which may be more than `servers`. `most_at_once` is how many the log has shown at work together,
    and `full_until` is when that many last were.
    """

    index: int
    name: str
    settings: Station
    machines: list[MachineState] = field(default_factory=list)
    parts: list[dict[Part, None]] = field(default_factory=lambda: [{} for _ in range(4)])
    logs_arrivals: bool = False
    planned: int | None = None
    most_at_once: int = 0
    full_until: float = -np.inf

    @property
    def servers(self) -> int:
        return self.settings.servers if self.planned is None else self.planned

    def engaged(self) -> int:
        """Count the machines that cannot go off duty now, since they hold a part or are being repaired."""
        return sum(each.part is not None or (each.down and not each.laid_up) for each in self.machines)

    def free_machines(self) -> float:
        """Count the machines that could start a part, by the roster or else the log, never by `servers`."""
        if self.settings.service == 0:
            return math.inf
        shown = max(self.most_at_once, 1) if self.planned is None else self.planned
        return max(shown - self.engaged(), 0)

    def machine_named(self, label: float | None) -> MachineState | None:
        """Find the machine of this name, or give the name to one that has none yet."""
        if label is None:
            return None
        for wanted in (label, None):
            for machine in self.machines:
                if machine.label == wanted:
                    machine.label = label
                    return machine
        self.machines.append(MachineState(label))
        return self.machines[-1]

    def add_machines(self) -> None:
        """Make sure that there is a machine for each of its servers, unless they are unlimited."""
        if self.servers < math.inf:
            self.machines += [MachineState() for _ in range(self.servers - len(self.machines))]


class LineEvent(NamedTuple):
    """One event of the log. A finish may say when it `began`, and the name of where its part goes `to`.

    That way is known only `in_hindsight` if it was taken from the part's later rows.
    """

    kind: int
    node: Node
    part: float | None
    to: str | None
    server: float | None
    began: float | None
    has_finish: bool  # in the row that it comes from
    in_hindsight: bool


class LineState:
    """The whole line. `spare` counts a closed loop's pallets of unknown place, which wait at its start."""

    def __init__(self, system: System, now: float) -> None:
        self.now = now
        self.nodes = [Node(index, *each) for index, each in enumerate(system.stations.items())]
        by_name: dict[str, Node | None] = {node.name: node for node in self.nodes}
        self.by_name = by_name | {EXIT: None}
        self.end = self.by_name[system.end]
        self.tallies, self._levels = np.zeros((2, len(self.nodes), at.TALLIES))
        # The stations whose machines on duty must be counted again before time goes on.
        self._changed = dict.fromkeys(self.nodes)
        self._full: set[Node] = set()
        self.tallied_from, self.timed_cycles = now, 0
        for node in self.nodes:
            node.add_machines()
        self.named: dict[float, Part] = {}
        self.longest_unseen: OrderedDict[Part, None] = OrderedDict()
        self.blocked: dict[Part, None] = {}
        self.spare = 0
        self.pallets = system.loop.parts if system.loop else None
        self.add_spare(self.pallets or 0)

    def advance(self, time: float) -> None:
        if time > self.now:
            for node in self._changed:
                on_duty = max(node.servers, node.engaged()) if node.servers < math.inf else 0
                self._levels[node.index, at.ON_DUTY] = on_duty
                (self._full.discard if node.free_machines() else self._full.add)(node)
            self._changed.clear()
            for node in self._full:
                node.full_until = time
            self.tallies += self._levels * (time - self.now)
            self.now = time

    def clear_tallies(self) -> None:
        self.tallies[:], self.tallied_from, self.timed_cycles = 0, self.now, 0

    def epoch_tallies(self) -> Floats:
        """Return the tallies as the kernel would have them. Cycles of unknown length count as the mean."""
        tallies, completed = self.tallies.copy(), self.tallies[:, at.COMPLETED].sum()
        tallies[:, at.CYCLES] *= completed / self.timed_cycles if self.timed_cycles else math.nan
        for node in self.nodes:
            if not tallies[node.index, at.ON_DUTY]:
                tallies[node.index, at.MACHINE_TIME] = 0
        return tallies

    def plan(self, node: Node, servers: int | None) -> None:
        """Set a station's servers as the roster has them, or with None as the settings do."""
        node.planned = servers
        node.add_machines()
        laid_up = [each for each in node.machines if each.laid_up]
        # As in the kernel, a machine that is down is called in only when there is no other.
        for machine in laid_up[: max(min(node.servers - len(node.machines), 0) + len(laid_up), 0)]:
            machine.laid_up = False
        self._count_down(node)

    def _lay_up(self, node: Node, candidates: list[MachineState]) -> None:
        """Take machines that are down and empty to be off duty, while the roster has no place for them."""
        for machine in candidates if node.planned is not None else ():
            if machine.down and machine.part is None and node.engaged() > node.servers:
                machine.laid_up = True
        self._count_down(node)

    def _count_down(self, node: Node) -> None:
        self._changed[node] = None
        self._levels[node.index, at.BROKEN] = sum(each.down and not each.laid_up for each in node.machines)

    def add_spare(self, change: int) -> None:
        if self.end and self.pallets:
            self.spare += change
            self._levels[self.end.index, [at.HELD, at.QUEUED]] += change

    def held(self, node: Node) -> float:
        return self._levels[node.index, at.HELD]

    def has_room(self, node: Node | None, origin: Node | None) -> bool:
        return node is None or node is origin or self.held(node) < node.settings.places(node.servers)

    def feature(self, name: str) -> float:
        station, _, feature = name.rpartition(".")
        node, level = self.by_name[station], {"parts": at.HELD, "waiting": at.QUEUED, "down": at.BROKEN}
        assert node is not None
        return float(self._levels[node.index, level[feature]])

    def _count(self, part: Part, change: int) -> None:
        assert part.node is not None
        self._changed[part.node] = None
        self._levels[part.node.index, at.HELD] += change
        if part.phase in _LEVELS and not (part.phase == IN_PROCESS and part.machine and part.machine.down):
            self._levels[part.node.index, _LEVELS[part.phase]] += change

    def lift(self, part: Part) -> None:
        """Take a part from its place, if it has one."""
        if part.node is None:
            return
        self._count(part, -1)
        del part.node.parts[part.phase][part]
        self.blocked.pop(part, None)
        if machine := part.machine:
            machine.part = None
            machine.update_clocks(self.now)
            if machine.extra and not machine.down:
                part.node.machines.remove(machine)
        part.node = part.machine = None

    def put(self, part: Part, node: Node, phase: int, machine: MachineState | None = None) -> None:
        self.lift(part)
        if machine and machine.extra and machine not in node.machines:
            node.machines.append(machine)
        part.node, part.phase, part.machine = node, phase, machine
        node.parts[phase][part] = None
        self._count(part, 1)
        if phase == WAITING:
            part.queued = self.now
        if phase == BLOCKED:
            self.blocked[part] = None
        if machine:
            machine.part = part
            machine.update_clocks(self.now)
            if phase == IN_PROCESS and node.planned is not None:
                self._lay_up(node, node.machines)

    def see(self, part: Part, name: float | None) -> None:
        if name is not None and name != part.name:
            self.named.pop(part.name or -1, None)
            part.name, self.named[name] = name, part
        part.seen = self.now
        self.longest_unseen[part] = None
        self.longest_unseen.move_to_end(part)

    def remove(self, part: Part) -> None:
        self.lift(part)
        self.named.pop(part.name or -1, None)
        self.longest_unseen.pop(part, None)

    def set_down(self, node: Node, machine: MachineState, down: bool) -> None:
        if machine.part:
            self._count(machine.part, -1)
        machine.down, machine.laid_up = down, False
        self._lay_up(node, [machine])
        if machine.part:
            self._count(machine.part, 1)
        machine.update_clocks(self.now)
