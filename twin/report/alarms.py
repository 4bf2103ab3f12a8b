"""Drift episodes from their events: when each stood, why it ended, and how much of the time they took."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.results import Event


@dataclass(frozen=True)
class Alarm:
    began: Event
    ended: Event | None

    def stood_at(self, times: Floats) -> Flags:
        return (self.began.time <= times) & (times < (self.ended.time if self.ended else np.inf))


def alarms(events: Sequence[Event]) -> list[Alarm]:
    """Pair each drift episode's first event with its last."""

    def key(event: Event) -> tuple[object, ...]:
        return event.kpi, event.submodel, event.episode and event.episode.began

    ends = {key(event): event for event in events if event.kind == "drift_ended"}
    return [Alarm(event, ends.get(key(event))) for event in events if event.kind == "drift_began"]


def why_ended(event: Event) -> str:
    """Give the reason in a `drift_ended` event, which follows its subject and a colon."""
    return (event.message.partition(": ")[2] or event.message).rstrip(".")


def share_under(chosen: Iterable[Alarm], times: Floats) -> float:
    """Return the share of these times at which at least one of the alarms stood."""
    stood = np.zeros(len(times), bool)
    for alarm in chosen:
        stood |= alarm.stood_at(times)
    return float(stood.mean()) if len(times) else 0.0


def seconds_covered(spans: Iterable[tuple[float, float]], since: float) -> float:
    """Add up the time from `since` on that lies in at least one of the spans."""
    total = 0.0
    for start, end in sorted(spans):
        total, since = total + max(end - max(start, since), 0), max(end, since)
    return total
