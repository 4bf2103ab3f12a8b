"""A table's columns as arrays, with an account of every row that could not be read."""

import logging
import math
import re
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from connectors import cells
from connectors.tables import Table, read_table
from connectors.text import STDIN, ReadError
from connectors.times import infer_date_order, instants, is_time_of_day, parse_time
from twin.core.arrays import Flags, Floats
from twin.core.errors import InputError
from twin.reading.clock_changes import Readings
from twin.reading.values import LARGEST, shown
from twin.settings.input import InputSettings

log = logging.getLogger(__name__)

T = TypeVar("T")

_EXAMPLES = 5
# Spreadsheets count days from here. Their numbers for 1982 to 2064 lie in this range.
_SERIAL_ZERO, _SERIALS = datetime(1899, 12, 30), (30_000, 60_000)
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?")


def source_name(path: Path) -> str:
    return "standard input" if path == STDIN else str(path)


class Sheet:
    """A table read by column. A cell that is wrong gives NaN, and its row is no longer `good`.

    A sheet that is `growing` holds only the newest rows of a file, which are too few to show how the file
    writes its dates; `previous` is then the time of the row before them.
    """

    def __init__(
        self,
        source: str,
        table: Table,
        settings: InputSettings,
        *,
        growing: bool = False,
        previous: float | None = None,
    ) -> None:
        self.source, self.header = source, table.header
        self.good: Flags = np.ones(len(table.rows), bool)
        self._rows = table.rows
        self._files, self._zone = settings.files, settings.zone
        self.growing, self._previous = growing, previous
        self._order_shown: str | None = None
        self._mistakes: dict[int, str] = {}
        self._omissions: dict[int, str] = {}
        width = len(self.header.names)
        self.refuse(
            np.array([len(row) > width for _, row in self._rows], bool),
            lambda _: f"has more cells than the header's {width}; quote any cell that holds the separator",
        )

    @classmethod
    def open(cls, path: Path, wanted: Collection[str], settings: InputSettings) -> "Sheet | None":
        """Read a file as a sheet, or None if it is empty."""
        try:
            table = read_table(path, wanted, code_page=settings.files.encoding, sheet=settings.files.sheet)
        except ReadError as error:
            raise InputError(f"{source_name(path)}: {error}") from None
        return cls(source_name(path), table, settings) if table else None

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> int | None:
        """Find the position of a column, whatever its case and spacing."""
        names = self.header.names
        matches = [index for index, each in enumerate(names) if each == name] or [
            index for index, each in enumerate(names) if cells.fold(each) == cells.fold(name)
        ]
        if any(self.texts(index) != self.texts(matches[0]) for index in matches[1:]):
            raise InputError(f"{self.source}, line {self.header.line}: two columns are {name!r}; rename one")
        return matches[0] if matches else None

    def no_column(self, name: str, mend: str) -> InputError:
        names = ", ".join(shown(each) for each in self.header.names[:20])
        return InputError(
            f"{self.source}: there is no column {name!r}; line {self.header.line} has {names}; {mend}"
        )

    def texts(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for _, row in self._rows]

    def blanks(self, column: int) -> Flags:
        return np.array([cells.is_blank(text) for text in self.texts(column)], bool)

    def refuse(self, which: Flags, why: Callable[[int], str]) -> None:
        """Skip rows that are wrong. `why` is given a row's index."""
        self._mistakes |= {row: why(row) for row in np.flatnonzero(which & self.good).tolist()}
        self.good &= ~which

    def omit(self, which: Flags, why: str) -> None:
        """Skip rows that are not wrong, but of no use. However many they are, the file is not refused."""
        self._omissions |= dict.fromkeys(np.flatnonzero(which & self.good).tolist(), why)
        self.good &= ~which

    def line(self, row: int) -> int:
        return self._rows[row][0]

    def cell(self, row: int, column: int) -> str:
        """Describe a cell and its column, for a message."""
        texts = self._rows[row][1]
        return f"column {shown(self.header.names[column])}: {shown(''.join(texts[column : column + 1]))}"

    def _parsed(self, column: int, texts: Sequence[str], parse: Callable[[str], T]) -> list[T | None]:
        parsed: list[T | None] = [None] * len(texts)
        for row, text in enumerate(texts):
            if cells.is_blank(text) or not self.good[row]:
                continue
            try:
                parsed[row] = parse(text)
            except cells.AmbiguousError as error:
                place = f", line {self._rows[row][0]}, {self.cell(row, column)}"
                raise self._ambiguity(place, error) from None
            except ValueError as error:
                self._mistakes[row] = f"{self.cell(row, column)} {error}"
                self.good[row] = False
        return parsed

    def _ambiguity(self, place: str, error: cells.AmbiguousError) -> InputError:
        return InputError(
            f"{self.source}{place} {error}; set the twin's files.{error.option} to {error.choices}"
        )

    def read(self, column: int, parse: Callable[[str], float | None]) -> Floats:
        """Parse a column. `parse` raises ValueError with a phrase that reads on from the value."""
        return np.array(self._parsed(column, self.texts(column), cache(parse)), float)

    def _decimal_mark(self, column: int) -> str | None:
        semicolons = self.header.delimiter == ";" and len(self.header.names) > 1
        return self._files.decimal_mark or cells.infer_decimal_mark(self.texts(column), semicolons=semicolons)

    def _bounded(self, column: int, numbers: Floats) -> Floats:
        self.refuse(np.abs(numbers) > LARGEST, lambda row: f"{self.cell(row, column)} is too large")
        return numbers

    def numbers(self, column: int) -> Floats:
        parse = partial(cells.parse_number, decimal_mark=self._decimal_mark(column))
        return self._bounded(column, self.read(column, parse))

    def counts(self, column: int) -> Floats:
        parse = partial(cells.parse_whole, decimal_mark=self._decimal_mark(column))
        counts = self._bounded(column, self.read(column, parse))
        self.refuse(
            (counts < 0) | (counts > np.floor(counts)),
            lambda row: f"{self.cell(row, column)} is not a count; write a whole number, zero or more",
        )
        return counts

    def seconds(self, column: int) -> Floats:
        parse = partial(
            cells.parse_seconds,
            decimal_mark=self._decimal_mark(column),
            short_durations=self._files.short_durations,
            unit=self._files.duration_unit,
        )
        seconds = self._bounded(column, self.read(column, parse))
        self.refuse(seconds < 0, lambda row: f"{self.cell(row, column)} is negative; a duration cannot be")
        return seconds

    def moments(
        self, column: int, dates: int | None = None, after: Sequence[datetime | None] | None = None
    ) -> list[datetime | None]:
        """Read times as written. A bare time of day takes its date from `after`, else from `dates`."""
        texts = _without_serials(self.texts(column))
        bare = {row for row, text in enumerate(texts) if is_time_of_day(text)}
        days = self.moments(dates) if bare and dates is not None and after is None else after
        for row in bare:
            if days and (day := days[row]):
                texts[row] = f"{day:%Y-%m-%d} {texts[row]}"
        order = self._date_order(column)

        def parse(text: str) -> datetime:
            if is_time_of_day(text):
                raise ValueError("has no date; add it, or name the column that has it in import.columns.date")
            moment = parse_time(text, order)
            # The likes of 93000 and 260302 would pass for Unix seconds.
            if dates is not None and moment.year == 1970:
                raise ValueError(
                    "is not on a likely date; write dates like 2026-03-02 and times like 09:30:00"
                )
            return moment

        moments = self._parsed(column, texts, parse)
        for row in bare if after else ():
            moments[row] = _following(moments[row], after[row] if after else None)
        return moments

    def _date_order(self, column: int) -> str | None:
        if self._files.date_order:
            return self._files.date_order
        try:
            order = infer_date_order(self.texts(column)) or self._order_shown
        except cells.AmbiguousError as error:
            raise self._ambiguity(f", column {shown(self.header.names[column])}:", error) from None
        if order and self.growing:
            unknown = cells.AmbiguousError("later dates may not show their order", "date_order", [order])
            raise self._ambiguity(":", unknown)
        self._order_shown = order
        return order

    def readings(self, moments: Sequence[datetime | None]) -> Readings:
        pairs = [instants(each, self._zone) if each else (math.nan, math.nan) for each in moments]
        first, second = np.array(pairs, float).reshape(-1, 2).T
        return Readings(first, second)

    def in_order(self, readings: Readings) -> Floats:
        """Resolve the ambiguous times of a column by the order of the rows, with a warning."""
        if (ambiguous := readings.ambiguous & self.good).any() and not self.growing:
            log.warning(
                "%s: from line %d, %d of the times fall in the hour that comes twice, and were placed by the "
                "order of the rows; times with an offset would leave no doubt",
                self.source,
                self._rows[int(ambiguous.argmax())][0],
                ambiguous.sum(),
            )
        return readings.by_order(self._previous)

    def report(self) -> None:
        """Warn of skipped rows. Raises InputError where most rows are wrong, for then the file is misread."""
        if len(self._mistakes) > len(self) / 2 and not self.growing:
            raise InputError(f"{self.source}: could not read {self._account(self._mistakes)}")
        if skipped := self._mistakes | self._omissions:
            log.warning("%s: skipped %s", self.source, self._account(skipped))

    def insist(self) -> None:
        """Raise InputError if any row is wrong, for a file of which no row can be spared."""
        if self._mistakes:
            raise InputError(f"{self.source}: could not read {self._account(self._mistakes)}")

    def _account(self, reasons: dict[int, str]) -> str:
        examples = (f"\n  line {self._rows[row][0]}: {reasons[row]}" for row in sorted(reasons)[:_EXAMPLES])
        return f"{len(reasons):,} of {len(self):,} rows{''.join(examples)}"


def _following(moment: datetime | None, earlier: datetime | None) -> datetime | None:
    """Move a time of day that was given `earlier`'s date past midnight, if it must have crossed it."""
    if moment is None or earlier is None:
        return moment
    if earlier.replace(tzinfo=None) - moment.replace(tzinfo=None) > timedelta(hours=12):
        moment += timedelta(days=1)
    return moment if moment.tzinfo else moment.replace(tzinfo=earlier.tzinfo)


def _without_serials(texts: list[str]) -> list[str]:
    """Spell out a column of spreadsheet day numbers, as an export with no date format holds."""
    days = {row: float(text.replace(",", ".")) for row, text in enumerate(texts) if _NUMBER.fullmatch(text)}
    if all(_SERIALS[0] < day < _SERIALS[1] for day in days.values() if day):
        for row, day in days.items():
            texts[row] = str(_SERIAL_ZERO + timedelta(seconds=round(day * 86_400))) if day else texts[row]
    return texts
