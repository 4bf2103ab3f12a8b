"""Each column of a sample, read in every way that its cells allow: as times, as durations and as labels."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from connectors.cells import is_blank
from connectors.tables import Header, Table
from connectors.times import is_time_of_day, looks_like_time, means_never, with_colons
from twin.core.arrays import Flags, Floats, Ints
from twin.core.errors import InputError
from twin.ingest.logs.agent_names import is_nobody
from twin.ingest.survey.words import hints_of
from twin.reading.moments import DAY, HOUR, SECOND, Moments
from twin.reading.sheets import Sheet, spelt_out
from twin.reading.values import without_call_suffix
from twin.settings.input import InputSettings

# The share of a column's cells that must be of a kind. Real logs have a few that are not.
MOST = 0.9
UNITS = {"milliseconds": 0.001, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86_400.0}
_LENGTHS = frozenset({"wait", "talk", "length", "after"})
_MOMENTS = frozenset({"arrive", "begin", "answer", "end"})
_YEAR_2001, _YEAR_1971 = 978_307_200 * SECOND, 365 * DAY
_LIKE_A_TIME = re.compile(r"\d[:./-]\d|\d{5}")
_ZERO_CLOCK = re.compile(r"0?0:00(?::00)?")
NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?")
DIGITS_DATE = re.compile(r"\d{6}|\d{8}")


@dataclass(eq=False)
class Column:
    """A column. `name` is as the settings write it: its header, or its position if that will not do."""

    name: str
    hints: frozenset[str]
    texts: list[str]
    settings: InputSettings
    delimiter: str | None

    def _sheet(self, texts: list[str], **files: str) -> Sheet:
        """Make a sheet of this column alone, so that it is read as the import will, and spoils no other."""
        given = self.settings.files.model_dump(exclude_none=True)
        settings = InputSettings.model_validate({"files": files | given | {"duration_unit": 1.0}})
        table = Table(Header(1, (self.name, ""), self.delimiter), list(range(len(texts))), [texts, texts])
        return Sheet("", table, settings)

    @cached_property
    def filled(self) -> Flags:
        words = set(self.texts)
        blank = {text for text in words if is_blank(text) or means_never(text)}
        zeros = set(filter(_ZERO_CLOCK.fullmatch, words))
        if zeros and not any(map(is_time_of_day, words - zeros)):
            blank |= zeros
        return np.array([text not in blank for text in self.texts], bool)

    @cached_property
    def _examples(self) -> list[str]:
        texts = [text for text, filled in zip(self.texts, self.filled, strict=True) if filled]
        return texts[:: len(texts) // 200 + 1]

    def _most(self, test: Callable[[str], object]) -> bool:
        return sum(bool(test(each)) for each in self._examples) >= max(MOST * len(self._examples), 1)

    def mostly(self, pattern: re.Pattern[str]) -> bool:
        return self._most(pattern.fullmatch)

    @cached_property
    def is_clock(self) -> bool:
        """Whether its cells read as times of day, as those of a duration like 0:03:20 do too."""
        return self._most(is_time_of_day)

    @cached_property
    def moments(self) -> Moments | None:
        """Its times, if it holds any. Bare times of day are on 1 January 1970."""
        if self.is_clock:
            dated = [f"1971-01-01 {text}" if is_time_of_day(text) else "" for text in self.texts]
            found = self._sheet(dated).moments(0)
            found = Moments(found.clock - _YEAR_1971, found.offset, found.known)
            return found if self._tells_the_time(found) else None
        if not self.mostly(re.compile(r".*\d.*")) or self.hints & {"id", "personal"} - self._excused():
            return None
        texts = [f"{text} 00:00" if DIGITS_DATE.fullmatch(text) else text for text in self.texts]
        with suppress(InputError):
            found = self._sheet(texts).moments(0, never=True)
            earliest = _YEAR_2001 if self.mostly(re.compile(r"\d{9,}.*")) else _YEAR_1971
            if (found.clock >= earliest).sum() >= MOST * self.filled.sum():
                return found
        return None

    def _excused(self) -> frozenset[str]:
        """Hints that do not rule a time out, as in "customer arrived" or "time from"."""
        is_text = not self.mostly(NUMBER)
        return frozenset(
            {"personal", "id"} if is_text and any(":" in each for each in self._examples) else ()
        )

    def _tells_the_time(self, found: Moments) -> bool:
        """Tell a time of day from a duration: it follows the order of the rows, or is mostly past dawn."""
        clock = found.clock[found.clock > 0]
        steps = np.diff(clock)
        in_order = len(steps) >= 8 and max((steps > 0).mean(), (steps < 0).mean()) >= 0.85
        named = self.hints & _MOMENTS and not self.hints & _LENGTHS
        late = len(clock) > 0 and np.median(clock) > (12 if self.hints & {"length"} else 6) * HOUR
        return bool(in_order or late or (named and "answer" not in self.hints))

    @property
    def is_date(self) -> bool:
        found = self.moments
        return found is not None and not self.is_clock and bool(found.at_midnight[found.known].all())

    @property
    def unit(self) -> float:
        """The seconds that a bare number stands for."""
        if "duration_unit" in self.settings.files.model_fields_set:
            return self.settings.files.duration_unit
        return next((size for hint, size in UNITS.items() if hint in self.hints), 1.0)

    @property
    def short_form(self) -> str | None:
        """What a duration like 3:20 means here, if there are any."""
        if not any(re.fullmatch(r"\d+:\d\d?", text) for text in set(self.texts)):
            return None
        return "h:mm" if self.hints & {"hours", "part"} else "m:ss"

    @cached_property
    def seconds(self) -> Floats | None:
        """Its durations, if it can hold any."""
        if self.moments is not None or not self.mostly(re.compile(r"(?i:pt?)?\d.*")):
            return None
        with suppress(InputError):
            seconds = self._sheet(self.texts, short_durations=self.short_form or "m:ss").seconds(0)
            if (seconds >= 0)[self.filled].mean() >= MOST:
                return np.where(seconds >= 0, seconds * (self.unit if self.mostly(NUMBER) else 1.0), np.nan)
        return None

    @cached_property
    def words(self) -> Counter[str]:
        return Counter(without_call_suffix(text) for text in self.texts if not is_blank(text))

    @cached_property
    def codes(self) -> Ints:
        """The place of each cell's word in `words`, or -1 for an empty one."""
        places = {word: place for place, word in enumerate(self.words)}
        return np.array([places.get(without_call_suffix(text), -1) for text in self.texts], np.int64)

    @cached_property
    def exact_codes(self) -> Ints:
        """As `codes`, but the channels of two calls on one phone differ."""
        return np.where(self.codes < 0, -1, np.unique(self.texts, return_inverse=True)[1])

    @cached_property
    def names_nobody(self) -> Flags:
        nobody = [is_nobody(word) or word == "0" for word in self.words]
        return np.array([*nobody, True], bool)[self.codes]


def rows_with_times(sheet: Sheet, columns: Iterable[int]) -> Flags:
    """Flag the good rows that may hold a time in one of these columns, unlike those of totals or units."""
    return sheet.good & np.any([sheet.where(each, _may_be_a_time) for each in columns], axis=0)


def _may_be_a_time(text: str) -> bool:
    return _LIKE_A_TIME.search(text) is not None


def columns_of(sheet: Sheet, settings: InputSettings, rows: Flags | None = None) -> list[Column]:
    names = sheet.header.names
    rows = rows_with_times(sheet, range(len(names))) if rows is None else rows
    cells = [list(itertools.compress(sheet.texts(index), rows)) for index in range(len(names))]
    days = [index for index, texts in enumerate(cells) if _are_days(texts)]
    return [
        Column(
            name if name and names.count(name) == 1 else str(index + 1),
            hints_of(name),
            _as_times(cells[index], hints_of(name), has_days=bool(days) and index not in days),
            settings,
            sheet.header.delimiter,
        )
        for index, name in enumerate(names)
    ]


def _are_days(texts: list[str]) -> bool:
    """Tell a column of bare dates, which mostly stay the same from one row to the next."""
    if not texts or ":" in texts[0] or len(set(texts)) > len(texts) / 2:
        return False
    return looks_like_time(texts[0]) or looks_like_time(f"{texts[0]} 00:00")


def _as_times(texts: list[str], hints: frozenset[str], *, has_days: bool) -> list[str]:
    """Put the colons into times that have none. Unlike ids, real ones are spread over the hour."""
    if hints & {"id", "number", "personal"} or (hints & _LENGTHS and not hints & _MOMENTS):
        return texts
    spelt = (has_days and with_colons(texts)) or spelt_out(texts)
    if spelt is texts:
        return texts
    clocks = {text.rpartition(" ")[2] for text in spelt if ":" in text}
    return spelt if len({clock[3:5] for clock in clocks}) > min(len(clocks) / 2, 30) else texts


@dataclass(frozen=True)
class Sample:
    """A sample's columns by kind. `date` is the one that bare times of day take their day from.

    With `overnight`, a row's later time of day that is at all before its first is on the next day.
    """

    source: str
    columns: list[Column]
    times: list[Column]
    date: Column | None
    overnight: bool = False

    @classmethod
    def of(cls, sheet: Sheet, settings: InputSettings, date: str | None) -> "Sample":
        columns = columns_of(sheet, settings)
        timed = [index for index, each in enumerate(columns) if each.moments is not None]
        if timed and (rows := rows_with_times(sheet, timed)).sum() < len(columns[0].texts):
            columns = columns_of(sheet, settings, rows)
        times = [each for each in columns if each.moments is not None and not each.is_date]
        # Beside times that are spelt out, a number that would pass for a Unix time is an id or a phone's.
        times = [each for each in times if not each.mostly(NUMBER)] or times
        # What XES says of a whole case is no time of each of its events.
        times = [each for each in times if not each.name.startswith("case:")] or times
        dates = sorted((each for each in columns if each.is_date), key=_unlike_the_day)
        sample = cls(sheet.source, columns, times, None)
        if date or (dates and any(each.is_clock for each in times)):
            return replace(sample, date=sample.named(date) if date else dates[0])
        return sample

    def named(self, name: str) -> Column:
        for index, column in enumerate(self.columns, 1):
            if name.casefold() in (column.name.casefold(), str(index)):
                return column
        raise InputError(
            f"--set: {self.source} has no column {name!r}; give its header, or its position from 1"
        )

    @property
    def labels(self) -> list[Column]:
        return [each for each in self.columns if each.words and each not in (*self.times, self.date)]

    @property
    def has_known_headers(self) -> bool:
        """Whether the headers are in a language that hints are known for."""
        return sum(bool(each.hints - {"id", "number"}) for each in self.columns) >= max(
            len(self.columns) / 3, 2
        )

    def clock(self, column: Column, first: Column | None = None) -> Floats:
        """Return a column's times in seconds. Bare times of day follow those of the row's `first` column."""
        moments = column.moments
        if moments is None:
            raise InputError(f"--set: column {column.name!r} of {self.source} holds no times; name another")
        if (own := self.own_date(column)) and own.moments:
            moments = moments.on_days_of(own.moments)
        elif first and first.moments:
            earlier = self._dated(first.moments)
            never = moments.at_midnight & (moments.bare | (moments.clock < earlier.clock))
            moments = moments.without(never).following(earlier)
            moments = moments.a_day_later(moments.bare & (moments.clock < earlier.clock) & self.overnight)
        else:
            moments = self._dated(moments)
        return (moments.clock - np.nan_to_num(moments.offset)) / SECOND

    def own_date(self, column: Column) -> Column | None:
        """Find the dates that stand just before a column of times of day, if they are not the row's own."""
        before = self.columns[max(self.columns.index(column) - 1, 0)]
        is_own = column.is_clock and before.is_date and self.date not in (None, before)
        return before if is_own and not _unlike_the_day(before)[0] else None

    def _dated(self, moments: Moments) -> Moments:
        return moments.on_days_of(self.date.moments) if self.date and self.date.moments else moments


def _unlike_the_day(column: Column) -> tuple[bool, bool, bool]:
    """Rank columns of dates, such as those of a birth or of an end, after that of the row itself."""
    assert column.moments is not None
    years = np.ptp(column.moments.clock[column.moments.known]) > 3 * _YEAR_1971
    return bool(years), column.filled.mean() < MOST, bool(column.hints & {"end", "after"})
