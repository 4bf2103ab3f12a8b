"""Number a twin's events, and announce each drift episode's beginning and end exactly once."""

from collections.abc import Iterable
from typing import Any

from twin.core.results import Event, EventKind, Outcome
from twin.numerics.streams import key_of
from twin.pipeline.memory import Announced, Memory
from twin.pipeline.watch import Watch

REFIT_EVENTS: dict[Outcome, tuple[EventKind, str]] = {
    "promoted": ("retraining_promoted", "version {version} of {name} was promoted"),
    "rejected": ("retraining_rejected", "{name} stays at version {version}"),
    "failed": ("retraining_failed", "retraining {name} failed, and version {version} stays"),
}


class EventLog:
    """A twin's unsent events. The count of events and the open episodes are kept in its memory."""

    def __init__(self, twin: str, memory: Memory) -> None:
        self._twin, self._memory = twin, memory
        self._unsent: list[Event] = []

    def announce(self, kind: EventKind, message: str, **details: Any) -> None:
        memory = self._memory
        memory.events += 1
        time = memory.time or 0.0
        identity = f"{key_of(self._twin, time, memory.events, kind):016x}"
        self._unsent.append(Event(identity, self._twin, time, kind, message, **details))

    def note_episodes(
        self, kpis: Iterable[Watch], submodels: Iterable[Watch], why_ended: str
    ) -> list[Announced]:
        """Announce what has ended and what has begun since the last call. Returns what has begun."""
        places = [(None, each.name, each) for each in submodels] + [(each.name, None, each) for each in kpis]
        episodes = [(kpi, name, watch.reading().episode) for kpi, name, watch in places]
        now = [Announced(kpi, name, episode) for kpi, name, episode in episodes if episode]
        before, self._memory.announced = self._memory.announced, now
        for old in _missing_from(now, before):
            message = f"{old.kpi or old.submodel} is no longer drifting: {why_ended}"
            self.announce("drift_ended", message, kpi=old.kpi, submodel=old.submodel, episode=old.episode)
        begun = _missing_from(before, now)
        for new in begun:
            message = new.episode.message
            self.announce("drift_began", message, kpi=new.kpi, submodel=new.submodel, episode=new.episode)
        return begun

    def collect(self) -> tuple[Event, ...]:
        events, self._unsent = tuple(self._unsent), []
        return events


def _missing_from(known: list[Announced], others: list[Announced]) -> list[Announced]:
    keys = {(each.kpi, each.submodel, each.episode.began) for each in known}
    return [each for each in others if (each.kpi, each.submodel, each.episode.began) not in keys]
