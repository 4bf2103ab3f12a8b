"""Drift monitors in a twin's terms: snapshot times, one false-alarm budget, and sentences."""

from dataclasses import dataclass
from datetime import datetime

from twin.analysis.monitor import Monitor
from twin.results import Drift, Episode
from twin.settings.twins import TwinSettings
from twin.submodels.base import Evidence

# The submodels' monitors are quicker and name the cause, so they get most of the budget.
_SUBMODELS_SHARE = 0.8
# Beyond this the model expected next to nothing, and a percentage says little.
_FAR = 20


@dataclass(frozen=True)
class Watch:
    """`monitor` lives in the twin's memory, and counts time in epochs. `name` is a KPI's or a submodel's."""

    name: str
    monitor: Monitor
    settings: TwinSettings

    @property
    def _of_submodel(self) -> bool:
        return self.monitor.relative

    @property
    def firing(self) -> bool:
        return self.monitor.shift is not None

    def _time(self, epochs: float) -> float:
        return round(epochs * self.settings.epoch, 3)

    @property
    def first_shifted(self) -> float | None:
        """The time of the first snapshot that the open episode covers."""
        return self._time(self.monitor.shift.onset) if self.monitor.shift else None

    def add(self, time: float, evidence: Evidence, tolerance: float) -> None:
        settings = self.settings
        if self._of_submodel:
            share = _SUBMODELS_SHARE / len(settings.submodels)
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
        self.monitor.add(row, share / settings.drift.epochs_between_false_alarms, tolerance)

    def reading(self) -> Drift:
        shift = self.monitor.shift
        if shift is None:
            return Drift(self.monitor.score, False)
        since = self._time(shift.onset - 1)
        when = datetime.fromtimestamp(since, self.settings.zone).strftime("%Y-%m-%d %H:%M")
        side = "above" if shift.upward else "below"
        if self._of_submodel:
            size = f"{abs(shift.change):.0%}" if shift.change < _FAR else "far"
            message = f"{self.name} has run {size} {side} its model since {when}"
        else:
            message = f"{self.name} has run {abs(shift.change):.3g} {side} its forecast since {when}"
        episode = Episode(
            since, self._time(shift.caught), "up" if shift.upward else "down", shift.change, message
        )
        return Drift(self.monitor.score, True, episode)
