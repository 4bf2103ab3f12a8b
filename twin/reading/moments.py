"""A column of times as arrays, and the steps that let a long one be parsed at a few of its cells only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from typing import Self

import numpy as np

from connectors.times import LONGEST_TIME, zone_offsets
from twin.core.arrays import Flags, Floats, Ints
from twin.reading.clock_changes import Readings

# A float holds whole microseconds exactly until the year 2255.
SECOND = 1e6
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
_ZERO = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
# So many cells at a time keep the arrays of characters within the processor's cache.
_BLOCK = 8192
# Minutes, seconds and a fraction are looked for up to so many characters past a colon.
_LOOK_AHEAD = 14
_DIGIT, _COLON, _POINT, _COMMA = map(ord, "0:.,")


@dataclass(frozen=True)
class Moments:
    """Times as they were written, in microseconds.

    `clock` counts from 1970 on the writer's clock, and is NaN where there is no time. `offset` is that
    clock's from UTC, or NaN where it is not given. `bare` flags the cells that held only a time of day.
    """

    clock: Floats
    offset: Floats
    bare: Flags

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, bool))

    @property
    def known(self) -> Flags:
        return ~np.isnan(self.clock)

    @property
    def at_midnight(self) -> Flags:
        return self.clock % DAY == 0

    def without(self, which: Flags) -> Self:
        return replace(self, clock=np.where(which, np.nan, self.clock))

    def a_day_later(self, which: Flags) -> Self:
        return replace(self, clock=self.clock + DAY * which)

    def on_days_of(self, days: "Moments") -> Self:
        """Give each bare time of day the date of its row in `days`."""
        return replace(self, clock=np.where(self.bare, days.clock // DAY * DAY + self.clock, self.clock))

    def following(self, earlier: "Moments") -> Self:
        """Give each bare time of day the date and offset of `earlier`, or the next day if it must be that."""
        dated = self.on_days_of(earlier)
        dated = dated.a_day_later(self.bare & (earlier.clock - dated.clock > 12 * HOUR))
        return replace(dated, offset=np.where(self.bare & np.isnan(self.offset), earlier.offset, self.offset))

    def readings(self, zone: tzinfo) -> Readings:
        """Return the Unix times that each can mean, taking those with no offset to be in `zone`."""
        first = (self.clock - self.offset) / SECOND
        second = first.copy()
        local = self.known & np.isnan(self.offset)
        clock = self.clock[local]
        hours, hour_of = np.unique(clock // HOUR * HOUR, return_inverse=True)
        at_start = _offsets(hours, zone)
        offsets = at_start[hour_of]
        # A few zones change their clocks within an hour.
        changing = (at_start != _offsets(hours + HOUR - 1, zone)).any(axis=1)[hour_of]
        offsets[changing] = _offsets(clock[changing], zone)
        first[local] = clock / SECOND - offsets[:, 0]
        second[local] = clock / SECOND - offsets.min(axis=1)
        return Readings(first, second)


def _offsets(clocks: Floats, zone: tzinfo) -> Floats:
    found = [zone_offsets(_ZERO + int(clock) * _MICROSECOND, zone) for clock in clocks.tolist()]
    return np.array(found, float).reshape(-1, 2)


def clock_and_offset(moment: datetime) -> tuple[float, float]:
    """Express one time as `Moments` does."""
    offset = moment.utcoffset()
    clock = (moment.replace(tzinfo=None) - _ZERO) // _MICROSECOND
    return clock, math.nan if offset is None else offset // _MICROSECOND


def stems_of(texts: Sequence[str]) -> tuple[list[str], Ints, Floats]:
    """Split times into the few distinct stems that have to be parsed, and microseconds to add.

    A stem is a cell with its minutes and seconds set to zero, or the like for a Unix time, whatever else it
    holds. Returns the stems, the index of each cell's, and each cell's microseconds.
    """
    stems: dict[str, int] = {}
    stem_of, added = np.zeros(len(texts), np.int64), np.zeros(len(texts))
    for start in range(0, len(texts), _BLOCK):
        block = texts[start : start + _BLOCK]
        characters, spelling = _characters(block)
        added[start : start + _BLOCK] = _take_small_digits(characters)
        cut = characters.view(f"{spelling}{characters.shape[1]}").ravel()
        changes = np.append(True, cut[1:] != cut[:-1])
        found = [stems.setdefault(stem, len(stems)) for stem in cut[changes].astype(str).tolist()]
        stem_of[start : start + _BLOCK] = np.array(found)[changes.cumsum() - 1]
    return list(stems), stem_of, added


def _characters(texts: Sequence[str]) -> tuple[np.ndarray, str]:
    """Return the codes of the texts' characters, a row each, and NumPy's letter for such strings."""
    spelling, code = ("S", np.uint8) if all(map(str.isascii, texts)) else ("U", np.uint32)
    # A cell that is cut here is still too long to be a time.
    width = min(max(map(len, texts)), LONGEST_TIME + 1) or 1
    characters = np.zeros((len(texts), width + _LOOK_AHEAD), code)
    characters[:, :width] = np.array(texts, f"{spelling}{width}").view(code).reshape(len(texts), -1)
    return characters, spelling


def _take_small_digits(characters: np.ndarray) -> Floats:
    """Set the least digits of each row's time to zero, and return the microseconds that they stood for."""
    digit, colon = (characters >= _DIGIT) & (characters < _COLON), characters == _COLON
    added = np.zeros(len(characters))

    def take(rows: Ints, columns: Sequence[int], worth: Sequence[float]) -> None:
        for column, each in zip(columns, worth, strict=True):
            added[rows] += (characters[rows, column] - _DIGIT) * float(each)
            characters[rows, column] = _DIGIT

    def take_fraction(rows: Ints, mark: int) -> None:
        rows = rows[np.isin(characters[rows, mark], (_POINT, _COMMA))]
        # Finer than microseconds, digits are dropped or rounded, as the spelling has it.
        rows = rows[~digit[rows, mark + 1 : mark + 8].all(axis=1) | (characters[rows, mark + 7] == _DIGIT)]
        for place in range(1, 7):
            rows = rows[digit[rows, mark + place]]
            take(rows, [mark + place], [SECOND / 10**place])

    first_colon = colon.argmax(axis=1)
    for at in np.unique(first_colon[first_colon > 0]).tolist():
        rows = np.flatnonzero(first_colon == at)
        tens, units = [at + 1, at + 4], [at + 2, at + 5]
        fits = digit[rows][:, [at - 1, *tens, *units]].all(axis=1) & colon[rows, at + 3]
        fits &= (characters[rows[:, None], tens] < _DIGIT + 6).all(axis=1)
        rows = rows[fits & ~digit[rows, at + 6] & ~colon[rows, at + 6]]
        take(rows, tens + units, [600 * SECOND, 10 * SECOND, 60 * SECOND, SECOND])
        take_fraction(rows, at + 6)
    # Unix seconds and milliseconds from 2001 to 2033.
    leading = np.where(characters[:, 0] == _DIGIT + 1, digit.argmin(axis=1), 0)
    seconds = np.flatnonzero((leading == 10) & (characters[:, 10] == 0))
    take(seconds, range(7, 10), [100 * SECOND, 10 * SECOND, SECOND])
    milliseconds = np.flatnonzero((leading == 13) & (characters[:, 13] == 0))
    take(milliseconds, range(7, 13), [SECOND * 10.0**power for power in range(2, -4, -1)])
    return added.round()
