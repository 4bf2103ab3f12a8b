"""The slots of a profile, on the local clock."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.clock import DAY

_QUARTER_HOUR = 900


@dataclass(frozen=True)
class Pieces:
    """Spans of time cut at the slots' boundaries. `spans` says which span each piece is part of."""

    spans: Ints
    slots: Ints
    starts: Floats
    seconds: Floats


@dataclass(frozen=True)
class Slots:
    """`count` slots of `width` seconds that repeat. One slot is a constant profile."""

    count: int
    width: float
    zone: str

    @property
    def a_day(self) -> int:
        return round(DAY / self.width)

    def _offsets(self, times: Floats) -> Floats:
        # Clocks change only on a quarter hour.
        quarters, which = np.unique(times // _QUARTER_HOUR, return_inverse=True)
        zone = ZoneInfo(self.zone)
        offsets = [datetime.fromtimestamp(each * _QUARTER_HOUR, zone).utcoffset() for each in quarters]
        return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[which]

    def cut(self, starts: Floats, ends: Floats) -> Pieces:
        spans = np.arange(len(starts))
        if self.count == 1 or not len(starts):
            return Pieces(spans, np.zeros(len(spans), np.int64), starts, ends - starts)
        offsets = self._offsets(starts)
        first = np.floor((starts + offsets) / self.width)
        lengths = np.maximum(np.ceil((ends + offsets) / self.width) - first, 1).astype(int)
        spans = np.repeat(spans, lengths)
        numbers = first[spans] + np.arange(len(spans)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        opens = numbers * self.width - offsets[spans]
        begin, end = np.maximum(opens, starts[spans]), np.minimum(opens + self.width, ends[spans])
        middle = (begin + end) / 2
        slots = ((middle + self._offsets(middle)) // self.width % self.count).astype(np.int64)
        return Pieces(spans, slots, begin, end - begin)
