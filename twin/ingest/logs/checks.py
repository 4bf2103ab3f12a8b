"""What the import's closing checks share: counts by local day, and the greatest number at one time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from typing import Protocol

import numpy as np

from twin.core.arrays import Floats
from twin.core.clock import midnight
from twin.core.rows import Rows
from twin.core.wording import number
from twin.ingest.logs.base import Timeline


class Check(Protocol):
    """The figures of a whole log, gathered a stretch at a time, for a person to hold against their own."""

    def add(self, records: Rows, timeline: Timeline, since: float, until: float) -> None:
        """Take in what began from `since` until `until`. The records reach further on both sides."""

    def figures(self) -> Iterator[str]: ...

    def warnings(self) -> Iterator[str]:
        """Say what cannot be right, or was left out, and how to mend it."""


def local_days(times: Floats, zone: tzinfo) -> Iterator[tuple[float, slice]]:
    """Yield the midnight of each local day that sorted times fall on, and which of them do."""
    first = 0
    while first < len(times):
        last = max(first + 1, int(np.searchsorted(times, midnight(times[first], zone, 1))))
        yield midnight(times[first], zone), slice(first, last)
        first = last


class DailyCounts:
    def __init__(self, zone: tzinfo) -> None:
        self._zone, self.counts = zone, Counter[float]()

    def add(self, times: Floats) -> None:
        self.counts.update({day: rows.stop - rows.start for day, rows in local_days(times, self._zone)})

    def describe(self) -> str:
        days, total = len(self.counts), self.counts.total()
        if days < 2:
            return f"{total:,}, on one day"
        most = max(self.counts.values())
        return f"{total:,} on {days:,} days, {number(total / days)} a day and at most {most:,}"


@dataclass
class Peak:
    """The most spans that were open at once, and when that first was."""

    most: int = 0
    time: float = 0.0

    def add(self, starts: Floats, ends: Floats, since: float = -np.inf, until: float = np.inf) -> None:
        starts, ends = np.sort(starts), np.sort(ends)
        moments = starts[(starts >= since) & (starts < until)]
        at_once = np.searchsorted(starts, moments, "right") - np.searchsorted(ends, moments, "right")
        if at_once.max(initial=0) > self.most:
            self.most, self.time = int(at_once.max()), float(moments[at_once.argmax()])
