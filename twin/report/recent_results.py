"""Keep the stored results that an open status page asks for every few seconds."""

import threading
from dataclasses import dataclass, field

from twin.backtests.outlook import thinned
from twin.core.results import Result
from twin.store.history import History

_TWINS_KEPT = 8


@dataclass(frozen=True)
class _Kept:
    """The newest `most` results, as they were when the twin had `done` so many snapshots."""

    results: list[Result]
    most: int
    done: int


@dataclass
class RecentResults:
    """The newest results, without their outlooks. Each is read once, since a stored one never changes."""

    history: History
    _kept: dict[str, _Kept] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def of(self, twin: str, most: int, done: int) -> list[Result]:
        """Return the newest `most`, oldest first, of a twin that has `done` so many snapshots."""
        with self._lock:
            kept = self._kept.pop(twin, None)
            if kept is None or kept.most < most:
                kept = _Kept(self._read(twin, most), most, done)
            elif kept.done != done:
                kept = _Kept(self._extended(twin, kept, done), kept.most, done)
            self._kept[twin] = kept
            if len(self._kept) > _TWINS_KEPT:
                del self._kept[next(iter(self._kept))]
            return kept.results[-most:]

    def _read(self, twin: str, most: int) -> list[Result]:
        return [thinned(each) for each in self.history.recent_results(twin, most)]

    def _extended(self, twin: str, kept: _Kept, done: int) -> list[Result]:
        # One more than is new, so that the two lists overlap unless the twin has gone on meanwhile.
        fresh = self._read(twin, min(abs(done - kept.done) + 1, kept.most))
        if not (fresh and kept.results and fresh[0].time <= kept.results[-1].time):
            return fresh if len(fresh) == kept.most else self._read(twin, kept.most)
        return [*(each for each in kept.results if each.time < fresh[0].time), *fresh][-kept.most :]
