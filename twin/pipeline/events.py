"""Number a twin's events, and announce each drift episode's beginning and end exactly once."""

from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import Any

from twin.core.results import Event, EventKind, Outcome
from twin.numerics.streams import key_of
from twin.pipeline.memory import Announced, Memory
from twin.pipeline.watch import Watch
from twin.submodels.base import OddDay

REFIT_EVENTS: dict[Outcome, tuple[EventKind, str]] = {
    "promoted": ("retraining_promoted", "version {version} of {name} was promoted"),
    "rejected": ("retraining_rejected", "{name} stays at version {version}"),
    "failed": ("retraining_failed", "retraining {name} failed, and version {version} stays"),
}
_NEW_NORMAL = "the change has lasted and is now the normal; the bias shows how far off the simulation is"


def describe_odd_day(submodel: str, day: OddDay, zone: tzinfo) -> str:
    """Say what was odd, and give the line of settings that excludes it."""
    start, end = (datetime.fromtimestamp(each, zone) for each in (day.start, day.end))
    when, exclusion = f"{start:%A %Y-%m-%d}", f'"{start:%Y-%m-%d}"'
    if not day.whole:
        when += f" from {start:%H:%M} to {end:%H:%M}"
        exclusion = f'{{ from = "{start:%Y-%m-%dT%H:%M}", to = "{end:%Y-%m-%dT%H:%M}" }}'
    return (
        f"{submodel}: {when} was odd, with {day.seen:,.0f} arriving where {day.expected:,.0f} are usual. "
        f"The fit leaves it out. To keep it out of scores and alarms too, set `exclude = [{exclusion}]`"
    )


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
        accepted = {kpi for kpi, _, watch in places if kpi and watch.accepted}
        for old in _missing_from(now, before):
            why = _NEW_NORMAL if old.kpi in accepted else why_ended
            message = f"{old.kpi or old.submodel} is no longer drifting: {why}"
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
