"""When snapshots are taken: at multiples of the epoch on the local clock, on days that the log has rows."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from twin.core.arrays import Floats
from twin.core.clock import midnight

# Very short epochs would otherwise need tens of thousands of rows to say that a night was quiet.
_SHORTEST_QUIET_SPAN = 300.0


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
    step: float
    zone: ZoneInfo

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

    def epochs(self, beginnings: Floats, previous: float | None, until: float) -> Iterator[Epoch]:
        """Yield the epochs that end after the `previous` snapshot and no later than `until`.

        `beginnings` are the sorted times of the log's rows. A day's epochs run from its first row to
        midnight. Nothing is claimed of the hours before the log's very first row: it may have been cut there.
        """
        row = 0
        while row < len(beginnings):
            first = float(beginnings[row])
            tomorrow = midnight(first, self.zone, 1)
            row = max(row + 1, int(np.searchsorted(beginnings, tomorrow)))
            start = self.start_of(first) if previous is None else max(self.start_of(first), previous)
            quiet = () if previous is None else self._spans(max(previous, midnight(first, self.zone)), start)
            while start < tomorrow and (end := self.after(start)) <= until:
                yield Epoch(start, end, start if previous is None else previous, quiet)
                previous, start, quiet = end, end, ()
            if start < tomorrow:
                return

    def _spans(self, start: float, end: float) -> tuple[tuple[float, float], ...]:
        coarse = Grid(self.step * math.ceil(_SHORTEST_QUIET_SPAN / self.step), self.zone)
        edges = [start]
        while edges[-1] < end:
            edges.append(min(coarse.after(edges[-1]), end))
        return tuple(itertools.pairwise(edges))
