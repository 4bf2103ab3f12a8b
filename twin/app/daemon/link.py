"""Whether the daemon hears what is published now, or still what the broker kept for it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from twin.ingest.live.base import Hearing

# MQTT marks no end of a backlog. A broker sends it without a pause and so in batches, whereas live messages
# come a few at a time. It is over once the daemon has spent so long waiting for those.
_IDLE_SECONDS, _FEW = 1.0, 10
# For live messages that always come in batches. At the pace of intake, this clears over 100,000 messages.
_LONGEST_BACKLOG_SECONDS = 60.0


class Link:
    """A watch on the session. `connection` gives a number for the present one, and whether it works."""

    def __init__(
        self, connection: Callable[[], tuple[int, bool]], clock: Callable[[], float] = time.time
    ) -> None:
        self._connection, self._clock = connection, clock
        self._lock = threading.Lock()
        self._number: int | None = None
        self._began = self._working_since = self._last_batch = self._idle = 0.0
        self._resumed, self._caught_up, self._receiving = True, False, False

    def begin_afresh(self) -> None:
        """Note that the broker kept nothing for this connection."""
        with self._lock:
            self._look(now := self._clock())
            self._began, self._resumed, self._caught_up = now, False, True

    def hearing(self) -> Hearing | None:
        """Describe the link; None while it does not work."""
        with self._lock:
            return self._hearing(now) if self._look(now := self._clock()) else None

    @contextmanager
    def receiving(self, messages: int) -> Iterator[Hearing]:
        """Describe the link for the block that stores a batch of so many messages."""
        with self._lock:
            self._look(now := self._clock())
            self._idle += self._waited(now) if messages < _FEW else 0.0
            hearing, self._receiving = self._hearing(now), True
        try:
            yield hearing
        except BaseException:  # The broker keeps what comes meanwhile, as it does between two connections.
            with self._lock:
                self._fall_behind(self._clock())
            raise
        finally:
            with self._lock:
                self._last_batch, self._receiving = self._clock(), False

    def _hearing(self, now: float) -> Hearing:
        return Hearing(now, self._began, self._resumed, self._caught_up)

    def _waited(self, now: float) -> float:
        return 0.0 if self._receiving else now - max(self._last_batch, self._working_since)

    def _fall_behind(self, now: float) -> None:
        self._resumed, self._caught_up, self._idle = True, False, 0.0
        self._began = self._working_since = now

    def _look(self, now: float) -> bool:
        number, works = self._connection()
        if number != self._number:
            self._number = number
            self._fall_behind(now)
        if not works:
            self._working_since = now
            if not self._caught_up:
                self._fall_behind(now)
        self._caught_up |= (
            self._idle + self._waited(now) > _IDLE_SECONDS
            or now - self._working_since > _LONGEST_BACKLOG_SECONDS
        )
        return works
