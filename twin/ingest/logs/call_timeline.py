"""A contact centre's snapshots from its calls."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from twin.core.clock import iso
from twin.core.wording import counted
from twin.ingest.logs.agent_rows import AgentRows
from twin.ingest.logs.agent_spells import SKILL_SECONDS, AgentCalls
from twin.ingest.logs.call_durations import CallDurations, rounded
from twin.ingest.logs.calls import CallHistory, Calls
from twin.ingest.logs.duty import Duty
from twin.ingest.logs.grid import Epoch
from twin.ingest.logs.staffing import agents_on_duty
from twin.models.contact_center.system import System
from twin.settings.twins import TwinSettings

_PRESENT = "mean_work_in_progress"


class CallTimeline:
    """A centre's calls, and its agents' log-ins if it has any. `last_row` is its records' latest `time`."""

    def __init__(
        self,
        calls: Calls,
        duty: Duty | None,
        last_row: float,
        settings: TwinSettings,
        durations: CallDurations,
        staff: AgentRows | None,
    ) -> None:
        self.calls, self.duty, self._durations, self._staff = calls, duty, durations, staff
        self._system = system = System.model_validate(settings.system)
        self._settings, self.history = settings.importing, CallHistory(calls, settings.importing)
        self._class_names, self._group_names = list(system.classes), list(system.groups)
        self._class_kpis = [kpi.partition(".") for kpi in settings.kpis if "." in kpi]
        self._shows_present = _PRESENT in settings.kpis
        self.beginnings = calls.arrived
        self.last_event = float(np.fmax.reduce(np.append(calls.started, calls.ended), initial=last_row))

    def is_busy(self, time: float) -> bool:
        return bool(np.isnan(self.history.known_at(time, time).ended).any())

    def describe(self, epoch: Epoch) -> dict[str, Any]:
        settings = self._settings
        known = self.history.known_at(epoch.end, epoch.since - settings.staffing.memory)
        duty = self.duty and self.duty.near(epoch.since - SKILL_SECONDS, epoch.end)
        kpis = self._kpis(known, epoch)
        if not self._shows_present:
            del kpis[_PRESENT]
        for name, _, kpi in self._class_kpis:
            of_class = known.take(known.classes == self._class_names.index(name))
            kpis[f"{name}.{kpi}"] = self._kpis(of_class, epoch)[kpi]
        state = self._state(known, duty, epoch.end)
        observations = self._counts(epoch) | self._durations.since(known, epoch.since)
        if self._staff:
            earlier = self.history.known_at(epoch.end, epoch.since - SKILL_SECONDS)
            # A log that names no agent shows nothing of them. Before its first answer there is no telling.
            if not (earlier.answered.any() and np.isnan(earlier.agents).all()):
                log = AgentCalls.of(earlier, epoch.end, settings.staffing, duty)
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
        later = self.calls.arrived >= last_snapshot
        under_way = np.isnan(self.history.known_at(last_snapshot, last_snapshot).ended)
        if not (later.any() or under_way.any()):
            return []
        return [
            f"left over after the last snapshot: {counted(later.sum(), 'call')} that arrived later, "
            f"and the ends of {under_way.sum():,} under way"
        ]

    def _state(self, known: Calls, duty: Duty | None, time: float) -> dict[str, Any]:
        agents = agents_on_duty(known, duty, time, len(self._group_names), self._settings.staffing)
        waiting, served = known.take(np.isnan(known.left_queue)), known.take(known.in_service)
        state: dict[str, Any] = {
            "agents": dict(zip(self._group_names, agents, strict=True)),
            "waiting": [
                {"class": self._class_names[index], "waited": waited}
                for index, waited in zip(
                    waiting.classes.tolist(), rounded(time - waiting.arrived), strict=True
                )
            ],
            "in_service": [
                {"class": self._class_names[index], "group": self._group_names[group], "elapsed": elapsed}
                for index, group, elapsed in zip(
                    served.classes.tolist(),
                    served.groups.tolist(),
                    rounded(time - served.started),
                    strict=True,
                )
            ],
        }
        for key, calls in (("waiting", waiting), ("in_service", served)) if self._staff else ():
            for entry, agent, queue in zip(
                state[key], calls.agents.tolist(), calls.queues.tolist(), strict=True
            ):
                if not math.isnan(agent):
                    entry["agent"] = int(agent)
                if queue:
                    entry["queue"] = int(queue)
        return state

    def _kpis(self, known: Calls, epoch: Epoch) -> dict[str, float | None]:
        left_at = known.left_queue
        left = left_at >= epoch.start
        # A caller whose wait is not known still counts as given up, and so as not answered in time.
        timed = left & ~known.untimed
        waits, lost = (left_at - known.arrived)[timed].round(3), left & ~known.answered
        in_time = known.answered[timed] & (waits <= self._system.service_level_threshold)
        shares = {
            "mean_wait_seconds": (waits.sum(), len(waits)),
            "abandon_ratio": (lost.sum(), left.sum()),
            "service_level_ratio": (in_time.sum(), (timed | lost).sum()),
        }
        kpis = {name: float(part / whole) if whole else None for name, (part, whole) in shares.items()}
        for name, ends in (("mean_queue_length", left_at), (_PRESENT, known.ended)):
            seconds = np.fmin(ends, epoch.end) - np.maximum(known.arrived, epoch.start)
            kpis[name] = float(seconds[seconds > 0].sum()) / (epoch.end - epoch.start)
        return kpis

    def _counts(self, epoch: Epoch) -> dict[str, list[Any]]:
        """Count arrivals. Classes that share a submodel each arrive at its rate, so each gives a row."""
        arrived = self.calls.classes[slice(*np.searchsorted(self.beginnings, [epoch.start, epoch.end]))]
        counts = np.bincount(arrived, minlength=len(self._class_names)).tolist()
        spans = [(span, [0] * len(counts)) for span in epoch.quiet] + [((epoch.start, epoch.end), counts)]
        rows = defaultdict(list)
        for (start, end), by_class in spans:
            for each, count in zip(self._system.classes.values(), by_class, strict=True):
                rows[each.arrivals].append({"start": iso(start), "end": iso(end), "count": count})
        return dict(rows)
