"""When snapshots are taken: at multiples of the epoch on the local clock, on days that the log has rows."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from twin.core.arrays import Floats
from twin.core.clock import DAY, midnight

# Very short epochs would otherwise need tens of thousands of rows to say that a night was quiet.
_SHORTEST_QUIET_SPAN = 300.0
# A place that closes at midnight has seen its last callers off by then. The bank's are gone within this.
_AFTER_CLOSING = 1800.0
# Days in which so many rows would be usual are missing from the log, not quiet.
_TOO_MANY_TO_MISS = 30


@dataclass(frozen=True)
class Epoch:
    """The span from `start` up to, but not including, `end`, which is the snapshot's time.

    `since` is the previous snapshot's time, which is before `start` after a gap. `quiet` are the spans
    between midnight and `start` that no snapshot covered and in which nothing began.
    """

    start: float
    end: float
    since: float
    quiet: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Grid:
    """The times of snapshots. `always_open` is None where only the log can tell whether the place closes."""

    step: float
    zone: ZoneInfo
    always_open: bool | None = None

    def _offset(self, moment: float) -> float:
        return (datetime.fromtimestamp(moment, self.zone).utcoffset() or timedelta()).total_seconds()

    def _multiple_after(self, moment: float, offset: float) -> float:
        return round((math.floor((moment + offset + 1e-5) / self.step) + 1) * self.step - offset, 6)

    def after(self, moment: float) -> float:
        """Return the first boundary that is later than `moment`."""
        boundary = self._multiple_after(moment, offset := self._offset(moment))
        if (changed := self._offset(boundary)) == offset:
            return boundary
        boundary = self._multiple_after(moment, changed)
        return boundary if self._offset(boundary) == changed else self._multiple_after(boundary, changed)

    def start_of(self, moment: float) -> float:
        """Return the last boundary that is not later than `moment`."""
        back = self.step
        while (boundary := self.after(moment - back)) > moment:
            back *= 2
        while (following := self.after(boundary)) <= moment:
            boundary = following
        return boundary

    def epochs(
        self, beginnings: Floats, previous: float | None, until: float, is_busy: Callable[[float], bool]
    ) -> Iterator[Epoch]:
        """Yield the epochs that end after the `previous` snapshot and no later than `until`.

        `beginnings` are the sorted times of the log's rows, and `is_busy` tells whether anybody was present.
        """
        for opens, closes in self._open_spans(beginnings, previous, until, is_busy):
            start = self.start_of(opens) if previous is None else max(self.start_of(opens), previous)
            quiet = () if previous is None else self._spans(max(previous, midnight(opens, self.zone)), start)
            while start < closes and (end := self.after(start)) <= until:
                yield Epoch(start, end, start if previous is None else previous, quiet)
                previous, start, quiet = end, end, ()
            if start < closes:
                return

    def _open_spans(
        self, beginnings: Floats, previous: float | None, until: float, is_busy: Callable[[float], bool]
    ) -> Iterator[tuple[float, float]]:
        """Yield each day's span up to midnight: from its first row, or all night if the place stayed open.

        Nothing is claimed of the hours before the log's very first row: it may have been cut there.
        """

        def stayed_open(night: float, first: float) -> bool:
            if self.always_open is not None:
                return self.always_open
            return is_busy(min(night + _AFTER_CLOSING, first))

        row, closed, rows_before = 0, previous, 1
        while row < len(beginnings):
            opens = first = float(beginnings[row])
            today, tomorrow = midnight(first, self.zone), midnight(first, self.zone, 1)
            if closed is not None and (previous is None or first > previous):
                was_quiet = closed < today and rows_before * (today - closed) / DAY < _TOO_MANY_TO_MISS
                if was_quiet and stayed_open(closed, first):
                    opens = closed
                elif stayed_open(today, first):
                    opens = today
            yield opens, tomorrow
            following = max(row + 1, int(np.searchsorted(beginnings, tomorrow)))
            row, closed, rows_before = following, tomorrow, following - row
        # A log that is being followed may have no row for today yet.
        if (
            row
            and closed
            and (self.always_open or until >= closed + _AFTER_CLOSING)
            and stayed_open(closed, until)
        ):
            yield closed, midnight(closed, self.zone, 1)

    def _spans(self, start: float, end: float) -> tuple[tuple[float, float], ...]:
        coarse = Grid(self.step * math.ceil(_SHORTEST_QUIET_SPAN / self.step), self.zone)
        edges = [start]
        while edges[-1] < end:
            edges.append(min(coarse.after(edges[-1]), end))
        return tuple(itertools.pairwise(edges))
