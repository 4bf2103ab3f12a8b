"""The breakdowns and repairs in a line's log."""

import math
from collections import Counter

from twin.ingest.logs.line import FAILED, LineEvent, LineState, MachineState, Node
from twin.ingest.logs.line_observer import Observer


class Breakdowns:
    def __init__(self, line: LineState, observer: Observer, anomalies: Counter[tuple[str, str]]) -> None:
        self._line, self._observer, self._anomalies = line, observer, anomalies

    def take(self, event: LineEvent) -> None:
        """Apply a breakdown or a repair, and observe the spell that it ends."""
        line, node, fails = self._line, event.node, event.kind == FAILED
        if node.servers == math.inf:
            self._anomalies["unbreakable", node.name] += fails
            return
        part = line.named.get(event.part or -1)
        machine = event.node.machine_named(event.server) or min(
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
            self._anomalies["unbreakable", node.name] += fails
            return
        if machine.spell and not fails:
            self._observer.observe(node.settings.repair, machine.spell, line.now - machine.spell.time)
        elif machine.spell and (lasted := self.time_up(node, machine)) is not None:
            self._observer.observe(node.settings.uptime, machine.spell, lasted)
        if machine.down != fails:
            line.set_down(node, machine, fails)
        machine.spell, machine.worked_at_repair = self._observer.beginning(), machine.worked(line.now)
        if fails and machine.label is None and len(node.machines) > 1:
            self._anomalies["which machine", node.name] += 1

    def time_up(self, node: Node, machine: MachineState) -> float | None:
        """Return the time since the last repair, on the clock that it fails by; None if not in the log."""
        if machine.spell is None or (machine.label is None and len(node.machines) > 1):
            return None
        if node.settings.fails == "any_time":
            return self._line.now - machine.spell.time
        return machine.worked(self._line.now) - machine.worked_at_repair
