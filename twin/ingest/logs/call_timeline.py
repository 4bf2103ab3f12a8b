"""A contact centre's snapshots from its calls."""

from collections import defaultdict
from typing import Any

import numpy as np

from twin.core.clock import iso
from twin.ingest.logs.agent_rows import AgentRows
from twin.ingest.logs.agent_spells import SKILL_SECONDS, AgentCalls
from twin.ingest.logs.call_durations import CallDurations, rounded
from twin.ingest.logs.calls import Calls
from twin.ingest.logs.grid import Epoch
from twin.ingest.logs.staffing import agents_on_duty
from twin.models.contact_center.system import System
from twin.settings.twins import TwinSettings


class CallTimeline:
    def __init__(
        self,
        calls: Calls,
        system: System,
        settings: TwinSettings,
        durations: CallDurations,
        staff: AgentRows | None,
    ) -> None:
        self._durations, self._staff = durations, staff
        self._calls, self._system, self._settings = calls, system, settings.importing
        self._class_names, self._group_names = list(system.classes), list(system.groups)
        self._class_kpis = [kpi.partition(".") for kpi in settings.kpis if "." in kpi]
        self.beginnings = calls.arrived
        self.last_event = float(np.nanmax([calls.arrived, calls.started, calls.ended]))

    def describe(self, epoch: Epoch) -> dict[str, Any]:
        settings = self._settings
        known = self._calls.known_at(epoch.end, epoch.since - settings.staffing.memory, settings.longest_call)
        kpis = self._kpis(known, epoch)
        for name, _, kpi in self._class_kpis:
            of_class = known.take(known.classes == self._class_names.index(name))
            kpis[f"{name}.{kpi}"] = self._kpis(of_class, epoch)[kpi]
        state, observations = (
            self._state(known, epoch.end),
            self._counts(epoch) | self._durations.since(known, epoch.since),
        )
        if self._staff:
            earlier = self._calls.known_at(epoch.end, epoch.since - SKILL_SECONDS, settings.longest_call)
            # A log that names no agent shows nothing of them. Before its first answer there is no telling.
            if not (earlier.answered.any() and np.isnan(earlier.agents).all()):
                log = AgentCalls.of(earlier, epoch.end, settings.staffing)
                state["between_calls"] = self._staff.between_calls(log)
                state["agents"] = self._counted(state)
                observations |= self._staff.observations(log, epoch)
        return {"state": state, "kpis": kpis, "observations": observations}

    def _counted(self, state: dict[str, Any]) -> dict[str, int]:
        """Count the agents that a state lists, so that none is taken to be idle beside them."""
        groups = [
            each["group"]
            for each in (*state["in_service"], *state["between_calls"])
            if each.get("counted", True)
        ]
        return {name: groups.count(name) for name in self._group_names}

    def remarks(self, last_snapshot: float) -> list[str]:
        calls = self._calls
        remarks = []
        lasted = np.fmin(calls.ended, self.last_event) - calls.arrived
        if (endless := lasted > self._settings.longest_call).any():
            remarks.append(
                f"{endless.sum():,} calls went on for longer than import.longest_call and were dropped from "
                f"then on; the first arrived at {iso(calls.arrived[endless][0])}"
            )
        later = calls.arrived >= last_snapshot
        under_way = ~later & ~endless & ~(calls.ended < last_snapshot)
        if later.any() or under_way.any():
            remarks.append(
                f"left over after the last snapshot: {later.sum():,} calls that arrived later, "
                f"and the ends of {under_way.sum():,} that were under way"
            )
        return remarks

    def _state(self, known: Calls, time: float) -> dict[str, Any]:
        agents = agents_on_duty(known, time, len(self._group_names), self._settings.staffing)
        waiting, served = known.take(np.isnan(known.left_queue)), known.take(known.in_service)
        state: dict[str, Any] = {
            "agents": dict(zip(self._group_names, agents, strict=True)),
            "waiting": [
                {"class": self._class_names[index], "waited": waited}
                for index, waited in zip(waiting.classes, rounded(time - waiting.arrived), strict=True)
            ],
            "in_service": [
                {"class": self._class_names[index], "group": self._group_names[group], "elapsed": elapsed}
                for index, group, elapsed in zip(
                    served.classes, served.groups, rounded(time - served.started), strict=True
                )
            ],
        }
        for key, calls in (("waiting", waiting), ("in_service", served)) if self._staff else ():
            for entry, agent, queue in zip(state[key], calls.agents, calls.queues, strict=True):
                entry |= ({} if np.isnan(agent) else {"agent": int(agent)}) | (
                    {"queue": int(queue)} if queue else {}
                )
        return state

    def _kpis(self, known: Calls, epoch: Epoch) -> dict[str, float | None]:
        left_at = known.left_queue
        left = left_at >= epoch.start
        waits, answered = (left_at - known.arrived)[left].round(3), known.answered[left]
        queued = np.fmin(left_at, epoch.end) - np.maximum(known.arrived, epoch.start)
        totals = {
            "mean_wait_seconds": waits.sum(),
            "abandon_ratio": (~answered).sum(),
            "service_level_ratio": (answered & (waits <= self._system.service_level_threshold)).sum(),
        }
        kpis = {name: float(total) / len(waits) if len(waits) else None for name, total in totals.items()}
        return kpis | {"mean_queue_length": float(queued[queued > 0].sum()) / (epoch.end - epoch.start)}

    def _counts(self, epoch: Epoch) -> dict[str, list[Any]]:
        """Count arrivals. Classes that share a submodel each arrive at its rate, so each gives a row."""
        arrived = self._calls.classes[slice(*np.searchsorted(self.beginnings, [epoch.start, epoch.end]))]
        counts = np.bincount(arrived, minlength=len(self._class_names)).tolist()
        spans = [(span, [0] * len(counts)) for span in epoch.quiet] + [((epoch.start, epoch.end), counts)]
        rows = defaultdict(list)
        for (start, end), by_class in spans:
            for each, count in zip(self._system.classes.values(), by_class, strict=True):
                rows[each.arrivals].append({"start": iso(start), "end": iso(end), "count": count})
        return dict(rows)
