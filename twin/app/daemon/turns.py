"""Limit how many twins compute at once.

Python threads share one lock, and one that does input and output loses it at every call. So intake and
scrapes would crawl if every twin computed at once.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_TURN_SECONDS = 1.0
_BURST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 3.0


class Turns:
    """A queue that lets `places` twins work at once. One that overstays works on, but loses its place."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._queue = threading.Lock()
        self._changed = threading.Condition()
        self._ends: dict[int, float] = {}
        self._burst_ends = 0.0
        self._is_making_way = False

    @contextmanager
    def making_way(self) -> Iterator[None]:
        """Let no twin begin while the block takes in a burst of messages, nor for a moment after it.

        The moment is at least as long as the block was: on a slow machine the next batch is slow to come too.
        """
        began, self._is_making_way = time.monotonic(), True
        try:
            yield
        finally:
            now = time.monotonic()
            self._burst_ends = now + max(_BURST_PAUSE_SECONDS, min(now - began, _TURN_SECONDS))
            self._is_making_way = False

    @contextmanager
    def take(self) -> Iterator[None]:
        patience = time.monotonic() + _LONGEST_PAUSE_SECONDS
        with self._queue, self._changed:
            while (wait := self._next_turn(patience) - time.monotonic()) > 0:
                self._changed.wait(wait)
            # Turns lengthen with the crowd, or on a slow machine all twins would end up working at once.
            crowding = 1 + len(self._ends) // self._places
            self._ends[threading.get_ident()] = time.monotonic() + _TURN_SECONDS * crowding
        try:
            yield
        finally:
            with self._changed:
                del self._ends[threading.get_ident()]
                self._changed.notify()

    def _next_turn(self, patience: float) -> float:
        ends = sorted(self._ends.values())
        place_free = ends[-self._places] if len(ends) >= self._places else 0.0
        burst_ends = time.monotonic() + _BURST_PAUSE_SECONDS if self._is_making_way else self._burst_ends
        return max(place_free, min(burst_ends, patience))
