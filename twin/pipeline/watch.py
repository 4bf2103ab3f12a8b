"""Drift monitors in a twin's terms: snapshot times, one false-alarm budget, and sentences."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from twin.analysis.monitor import Allowance, Monitor
from twin.analysis.shifts import EXPECTED, OBSERVED
from twin.core.results import Drift, Episode
from twin.core.wording import KpiFormat
from twin.settings.twins import SLACK, TwinSettings
from twin.submodels.base import Evidence

# The submodels' monitors are quicker and name the cause, so they get most of the budget.
_SUBMODELS_SHARE = 0.8
# Beyond this the model expected next to nothing, and a percentage says little.
_FAR = 20
# A standing error is mentioned where it is this large beside the change.
_WORTH_A_MENTION = 0.25


@dataclass(frozen=True)
class Watch:
    """The drift monitors of one KPI or submodel: one for each aspect of it, the main one being called "".

    `monitors` live in the twin's memory, and count time in epochs.
    """

    name: str
    monitors: dict[str, Monitor]
    settings: TwinSettings
    of_submodel: bool

    @property
    def firing(self) -> bool:
        return any(monitor.shift for monitor in self.monitors.values())

    @property
    def has_lasted(self) -> bool:
        return any(monitor.has_lasted for monitor in self.monitors.values())

    @property
    def suspicious(self) -> bool:
        return any(monitor.suspicious for monitor in self.monitors.values())

    @property
    def jumped(self) -> bool:
        return any(monitor.shift and monitor.shift.jump for monitor in self.monitors.values())

    @property
    def accepted(self) -> bool:
        """Whether an episode has just ended because its change has lasted."""
        return any(monitor.accepted for monitor in self.monitors.values())

    def usual_miss(self) -> float:
        """Return the median distance of a KPI's outcomes from their forecasts."""
        if not (monitor := self.monitors.get("")) or not len(monitor.stream):
            return 0.0
        return float(np.median(np.abs(monitor.stream[:, OBSERVED] - monitor.stream[:, EXPECTED])))

    def _time(self, epochs: float) -> float:
        return round(epochs * self.settings.epoch, 3)

    @property
    def first_shifted(self) -> float | None:
        """The time of the first snapshot that the open episode covers."""
        onsets = [monitor.shift.onset for monitor in self.monitors.values() if monitor.shift]
        return self._time(max(onsets)) if onsets else None

    @property
    def last_change(self) -> float:
        """The time of the first snapshot that the main monitor's last episode covered, open or not."""
        return max(self.monitors[""].shifted, self.monitors[""].jumped) * self.settings.epoch

    def add(self, time: float, evidence: Evidence, allowance: Allowance, aspect: str = "") -> None:
        settings = self.settings
        monitor = self.monitors.setdefault(aspect, Monitor(relative=self.of_submodel))
        if self.of_submodel:
            share = _SUBMODELS_SHARE / len(settings.submodels) / len(self.monitors)
        else:
            share = (1 - _SUBMODELS_SHARE) / len(settings.kpis)
        row = (
            time / settings.epoch,
            evidence.departure,
            evidence.variance,
            evidence.fit_error,
            1.0,
            evidence.wander,
            evidence.wander_seconds / settings.epoch,
            evidence.observed,
            evidence.expected,
        )
        monitor.add(row, share / settings.drift.epochs_between_false_alarms, allowance)

    def note_jump(self, onset: float, now: float, change: float) -> None:
        self.monitors[""].note_jump(onset / self.settings.epoch, now / self.settings.epoch, change)

    def forget(self, start: float, end: float = np.inf) -> None:
        """Drop the evidence of the epochs from `start` to `end`, and any episode caught since `start`."""
        for monitor in self.monitors.values():
            monitor.forget(start / self.settings.epoch + SLACK, end / self.settings.epoch + SLACK)

    def refitted(self, carry: float = 0.0) -> None:
        for monitor in self.monitors.values():
            monitor.refitted(carry)

    def give_up(self) -> None:
        for monitor in self.monitors.values():
            monitor.give_up()

    def reset(self) -> None:
        for monitor in self.monitors.values():
            monitor.reset()

    def reading(self) -> Drift:
        """Report the highest score, and the episode that was caught first."""
        score = max((each.score for each in self.monitors.values() if each.score is not None), default=None)
        shifts = [(aspect, each.shift) for aspect, each in self.monitors.items() if each.shift]
        if not shifts:
            return Drift(score, False)
        aspect, shift = min(shifts, key=lambda each: (each[1].caught, each[0]))
        since = self._time(shift.onset - 1)
        when = datetime.fromtimestamp(since, self.settings.zone).strftime("%Y-%m-%d %H:%M")
        # A monitor reads ranks, so the mean change can lie on the other side of zero, or come to.
        upward = shift.change > 0 if shift.change else shift.upward
        side = "above" if upward else "below"
        if self.of_submodel:
            subject = f"{self.name} ({aspect})" if aspect else self.name
            size = f"{abs(shift.change):.0%}" if shift.change < _FAR else "far"
            message = f"{subject} has run {size} {side} its model since {when}"
        else:
            aside = (
                ", standing error aside,"
                if abs(shift.standing) > _WORTH_A_MENTION * abs(shift.change)
                else ""
            )
            size = KpiFormat.of(self.name).difference(abs(shift.change))
            message = f"{self.name} has run {size} {side} its forecast{aside} since {when}"
        began = self._time(shift.caught)
        episode = Episode(since, began, "up" if upward else "down", shift.change, message)
        return Drift(score, True, episode)
