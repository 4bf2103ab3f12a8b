"""Notice a publisher whose snapshots come at another pace than their counts and KPIs are read at."""

from collections import deque

from twin.core.snapshot import Snapshot
from twin.core.wording import duration
from twin.models.blueprint import Blueprint
from twin.settings.twins import SLACK

# One odd step is a lost or an extra message. So many in a row are the publisher's habit.
_STEPS = 3


class Pace:
    """A watch on one twin's snapshots. `problem` says what is being misread, while anything is."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._settings, self._place = blueprint.settings, f"twins.{blueprint.name}"
        self._last: float | None = None
        self._steps: deque[float] = deque(maxlen=_STEPS)
        self.problem: str | None = None
        self._told = False

    def warning(self, snapshot: Snapshot) -> str | None:
        """Take the next snapshot, and return the problem the first time that there is one."""
        if self._last is not None and snapshot.time <= self._last:
            return None
        if self._last is not None:
            self._steps.append(snapshot.time - self._last)
        self._last = snapshot.time
        self.problem = self._judge(snapshot) if len(self._steps) == _STEPS else None
        if self._told or not self.problem:
            return None
        self._told = True
        return self.problem

    def _judge(self, snapshot: Snapshot) -> str | None:
        settings, place = self._settings, self._place
        shortest, step, longest = sorted(self._steps)
        span = settings.message_span
        # A publisher that is said to cover more than its step sends a rolling figure.
        is_faster = longest < (1 - SLACK) * span and not settings.messages.covers
        # Steps that are long and unlike each other are gaps, such as nights.
        is_slower = shortest > (1 + SLACK) * span and shortest > (1 - SLACK) * longest
        if not (is_faster or is_slower):
            return None
        pace, new_epoch = f"snapshots come every {duration(step)}", f'set {place}.epoch = "{step:g}s"'
        mend = f"{new_epoch}, or {place}.messages.covers to the time that a message covers"
        if any(_is_count_over(span, snapshot, name) for name in snapshot.observations):
            return (
                f"{pace}, but each count of arrivals is read as that of {duration(span)}; if it is the count "
                f"since the message before, the rate is too {'low' if is_faster else 'high'} "
                f"by a factor of {max(step / span, span / step):.3g}; {mend}"
            )
        if snapshot.kpis and is_slower:
            return f"{pace}, so no forecast for {duration(settings.epoch)} is ever scored; {new_epoch}"
        if snapshot.kpis:
            return f"{pace}, but each KPI is scored as that of the last {duration(settings.epoch)}; {mend}"
        return None


def _is_count_over(seconds: float, snapshot: Snapshot, submodel: str) -> bool:
    rows = snapshot.observations[submodel]
    if "count" not in rows.names or "start" not in rows.names:
        return False
    return bool((rows["start"] == snapshot.time - seconds).all())
