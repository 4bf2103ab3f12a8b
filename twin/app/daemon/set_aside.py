"""Which of a twin's set-aside snapshots to run again, and when their number means that it cannot work."""

from collections import deque
from dataclasses import dataclass, field

from twin.core.clock import iso
from twin.store.history import History, StoredSnapshot
from twin.store.requests import Answer

# One may be the snapshot's own fault.
_TOO_MANY_IN_A_ROW = 2


@dataclass
class Retry:
    """A person's request to run all set-aside snapshots again, and how far it has got."""

    request: int
    left: deque[float]
    in_turn: int = 0
    late: int = 0
    failures: list[str] = field(default_factory=list)

    def answer(self) -> Answer:
        lines = [f"ran again in their turn: {self.in_turn:,}"] if self.in_turn else []
        if self.late:
            lines.append(f"learned from without a forecast, since newer ones have been used: {self.late:,}")
        if self.failures:
            lines.append(f"failed again: {len(self.failures):,}; the last: {self.failures[-1]}")
        text = "\n".join(lines) or "no snapshot is set aside"
        return Answer(self.request, "failed" if self.failures else "done", text)


class SetAside:
    """The set-aside snapshots that the twin has not yet moved past, by their times.

    Run again before any newer one, they give the results that they would have given at first. So they are
    tried when the fault may be gone: after a start or a reload, and when a newer snapshot goes through.
    """

    def __init__(self, history: History, twin: str) -> None:
        self._history, self._twin = history, twin
        self._ahead: dict[float, str] = {}
        self._again: deque[float] = deque()
        self._second_chance = False

    @property
    def problem(self) -> str | None:
        reasons = [reason for reason in list(self._ahead.values()) if reason]
        if len(reasons) < _TOO_MANY_IN_A_ROW:
            return None
        return f"{len(reasons):,} snapshots in a row could not be used; {reasons[-1]}"

    @property
    def queued(self) -> int:
        return len(self._again)

    def try_again(self, after: float | None) -> None:
        """Queue those that are newer than the twin's time, `after`."""
        times = self._history.set_aside_times(self._twin, after)
        self._ahead = {time: self._ahead.get(time, "") for time in times}
        self._again, self._second_chance = deque(times), bool(times)

    def go_before(self, time: float) -> bool:
        """Queue those before a snapshot that has just gone through. True if it must wait for them."""
        if self._second_chance:
            self._again, self._second_chance = (
                deque(sorted(each for each in self._ahead if each < time)),
                False,
            )
        return bool(self._again)

    def next(self, times: deque[float] | None = None) -> StoredSnapshot | None:
        """Return the first of `times`, or else of the queue, that is still stored and set aside."""
        times = self._again if times is None else times
        while times:
            if stored := self._history.set_aside_snapshot(self._twin, times[0]):
                return stored
            times.popleft()
        return None

    def failed(self, stored: StoredSnapshot, reason: str, standing: float | None) -> None:
        if self._again and self._again[0] == stored.time:
            self._again.popleft()
        self._second_chance |= stored.fate is None
        if standing is None or stored.time > standing:
            self._ahead[stored.time] = reason

    def moved_to(self, time: float) -> None:
        self._ahead = {each: reason for each, reason in self._ahead.items() if each > time}


def reason_for(stored: StoredSnapshot, cause: str) -> str:
    return f"the snapshot for {iso(stored.time)} was set aside: {cause}"
