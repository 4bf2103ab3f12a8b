"""Finished parts that may have left or may wait for another station, in a log that does not say which.

Only a part's later rows settle that, and a snapshot's state and observations must not use them. So the state
holds as many of these parts as usually turned up again, and a route is observed after the longest stay.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twin.ingest.logs.line import Beginning, Node
from twin.ingest.logs.line_observer import Observer
from twin.models.queue_network.system import EXIT

# So many of a station's departures give its shares to within a few per cent.
_REMEMBERED = 1000


@dataclass
class Departure:
    """A part that finished at `origin`. If it has been seen since, that was at `way`, `gap` seconds later."""

    origin: Node
    began: Beginning
    part: float | None
    born: float | None
    way: str = EXIT
    gap: float = math.inf


class Unseen:
    """`parts` holds, by the part's name, the departures that no row has followed yet."""

    def __init__(self, observer: Observer, longest_stay: float) -> None:
        self.parts: dict[float | None, Departure] = {}
        self._observer, self._longest_stay = observer, longest_stay
        self._unsettled: deque[Departure] = deque()
        self._history: dict[Node, deque[Departure]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def add(self, origin: Node, part: float | None, born: float | None) -> None:
        self.parts[part] = departure = Departure(origin, self._observer.beginning(), part, born)
        self._unsettled.append(departure)
        self._history[origin].append(departure)

    def turn_up(self, part: float | None, node: Node, now: float) -> None:
        if departure := self.parts.pop(part, None):
            departure.way, departure.gap = node.name, now - departure.began.time

    def settle(self, now: float) -> None:
        """Observe the routes of long enough ago. Sooner, those who left would be missing among them."""
        while self._unsettled and self._unsettled[0].began.time + self._longest_stay < now:
            departure = self._unsettled.popleft()
            self._observer.observe(departure.origin.settings.routing_submodel, departure.began, departure.way)
            if self.parts.get(departure.part) is departure:
                del self.parts[departure.part]

    def likely_present(self, now: float) -> Iterator[tuple[Departure, str]]:
        """Yield a sample of the unseen parts, each drawn by its chance to be there, with its station."""
        found = []
        for origin, history in self._history.items():
            unseen = [each for each in self.parts.values() if each.origin is origin]
            waited = np.array([now - each.began.time for each in unseen])
            ways, gaps = np.array([each.way for each in history]), np.array([each.gap for each in history])
            as_long = _as_long(np.fmin(gaps, [now - each.began.time for each in history]), waited)
            # Evenly spaced draws keep the number near its mean. A hashed name places them, so imports repeat.
            taken, offset = np.zeros(len(unseen), bool), (unseen[-1].part or 0) % 997 / 997 if unseen else 0
            rest = as_long.astype(float)
            for way in (way for way in origin.settings.next if way != EXIT):
                # Of the parts that once went unseen for as long, so many then turned up there.
                came = _as_long(gaps[ways == way], waited)
                chances = np.where(taken, 0.0, came / np.maximum(rest, 1))
                drawn = np.diff(np.floor(offset + np.cumsum(chances)), prepend=0) > 0
                taken, rest = taken | drawn, rest - came
                found += [(unseen[index], way) for index in np.flatnonzero(drawn)]
        yield from sorted(found, key=lambda each: each[0].began.time)


def _as_long(lengths: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Count the lengths that exceed each limit."""
    return len(lengths) - np.searchsorted(np.sort(lengths), limits, "right")
