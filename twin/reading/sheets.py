"""A table's columns as arrays, with an account of every row that could not be read."""

import copy
import logging
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from connectors import cells
from connectors.table_files import read_table
from connectors.tables import Header, Table
from connectors.text import STDIN, ReadError
from connectors.times import (
    infer_date_order,
    is_time_of_day,
    means_never,
    parse_time,
    with_colons,
    with_marks,
)
from twin.core.arrays import Flags, Floats, Ints
from twin.core.errors import InputError
from twin.reading.clock_changes import Readings
from twin.reading.moments import Moments, clock_and_offset, stems_of
from twin.reading.privacy import may_be_personal
from twin.reading.values import LARGEST, shown
from twin.settings.input import InputSettings

log = logging.getLogger(__name__)

T = TypeVar("T")

_EXAMPLES = 5
# Spreadsheets count days from here. Their numbers for 1982 to 2064 lie in this range.
_SERIAL_ZERO, _SERIALS = datetime(1899, 12, 30), (30_000, 60_000)
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?")
_DIGITS_DATE = re.compile(r"(\d{6}|\d{8})(?:\.0)?")
_UNLIKELY = "is not on a likely date; write dates like 2026-03-02 and times like 09:30:00"


def source_name(path: Path) -> str:
    return "standard input" if path == STDIN else str(path)


class Cells(NamedTuple):
    """The cells of a column, and the index of the sheet's column that they were made from."""

    origin: int
    texts: list[str]


class Sheet:
    """A table read by column. A cell that is wrong gives NaN, and its row is no longer `good`.

    A sheet that is `growing` holds only the newest rows of a file, which are too few to show how the file
    writes its dates; `previous` is then the time of the row before them. The messages of a `private` one
    quote no cell that looks like somebody's number or address.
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
        self.source, self.header, self.sparse = source, table.header, table.sparse
        self.good: Flags = np.ones(len(table.lines), bool)
        self._lines, self._columns = table.lines, table.columns
        self._files = settings.files
        self.zone: tzinfo = settings.zone
        self.growing, self._previous, self.private = growing, previous, False
        self._titles = [shown(name) if not table.header.is_numbered else name for name in self.header.names]
        self._distinct: dict[int, tuple[list[str], Ints]] = {}
        self._order_shown: str | None = None
        self._mistakes = dict(table.faults)
        self._omissions: dict[int, str] = {}
        self.good[list(table.faults)] = False

    @classmethod
    def open(
        cls, path: Path, wanted: Collection[str], settings: InputSettings, most_rows: int | None = None
    ) -> "Sheet | None":
        """Read a file as a sheet, or None if it is empty.

        The `wanted` names find the header. Of JSON and XES only they are read, or all if there are none.
        """
        files = settings.files
        try:
            table = read_table(path, wanted, code_page=files.encoding, sheet=files.sheet, most_rows=most_rows)
        except ReadError as error:
            raise InputError(f"{source_name(path)}: {error}") from None
        return cls(source_name(path), table, settings) if table else None

    def view(self, columns: Mapping[str, Cells]) -> "Sheet":
        """Make a sheet of the same rows with other columns.

        Messages still name the file's own columns, and the two sheets share their account of bad rows.
        """
        view = copy.copy(self)
        view.header = Header(self.header.line, tuple(columns), self.header.delimiter)
        view._titles = [self._titles[origin] for origin, _ in columns.values()]
        view._columns, view._distinct = [texts for _, texts in columns.values()], {}
        return view

    def __len__(self) -> int:
        return len(self._lines)

    def find(self, name: str) -> int | None:
        """Find a column's index by its name, whatever its case and spacing, or by its position from 1."""
        names = self.header.names
        matches = [index for index, each in enumerate(names) if each == name] or [
            index for index, each in enumerate(names) if cells.fold(each) == cells.fold(name)
        ]
        if any(self.texts(index) != self.texts(matches[0]) for index in matches[1:]):
            raise InputError(f"{self.source}, line {self.header.line}: two columns are {name!r}; rename one")
        if not matches and not self.sparse and name.isdecimal() and 1 <= int(name) <= len(names):
            return int(name) - 1
        return matches[0] if matches else None

    def _add_blank(self, name: str) -> int:
        """Add a column of empty cells, and return its index."""
        names = self.header.names
        is_position = self.header.is_numbered and name.isdecimal()
        added = tuple(map(str, range(len(names) + 1, int(name) + 1))) if is_position else (name,)
        self.header = Header(self.header.line, names + added, self.header.delimiter)
        self._titles = [*self._titles, *(each if is_position else shown(each) for each in added)]
        self._columns = [*self._columns, *([""] * len(self) for _ in added)]
        return len(self._columns) - 1

    def cells_of(self, name: str) -> Cells:
        """Return a column that a file may leave out where it would be empty."""
        column = self.find(name)
        column = self._add_blank(name) if column is None else column
        return Cells(column, self.texts(column))

    def no_column(self, name: str, mend: str) -> InputError:
        names = ", ".join(shown(each) for each in self.header.names[:20])
        if self.header.is_numbered:
            found = f"the file has no header, so its columns go by position, 1 to {len(self.header.names)}"
        else:
            found = f"its records have {names}" if self.sparse else f"line {self.header.line} has {names}"
        return InputError(f"{self.source}: there is no column {name!r}; {found}; {mend}")

    def texts(self, column: int) -> list[str]:
        """Return a column's cells. The list is the sheet's own, and must not be changed."""
        return self._columns[column]

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """Return a column's distinct cells, and the index of each row's among them."""
        if column not in self._distinct:
            texts = self.texts(column)
            index = {text: number for number, text in enumerate(dict.fromkeys(texts))}
            self._distinct[column] = list(index), np.fromiter(map(index.get, texts), np.int64, len(texts))
        return self._distinct[column]

    def simplify(self, column: int, simpler: Callable[[str], str]) -> None:
        """Have `read` and `where` take a column's cells in a simpler form, of which there are fewer."""
        words, word_of = self.distinct(column)
        index: dict[str, int] = {}
        merged = [index.setdefault(simpler(word), len(index)) for word in words]
        self._distinct[column] = list(index), np.array(merged, np.int64)[word_of]

    def where(self, column: int, test: Callable[[str], bool]) -> Flags:
        """Flag the rows whose cell passes a test."""
        words, word_of = self.distinct(column)
        return np.array([test(word) for word in words], bool)[word_of]

    def blanks(self, column: int) -> Flags:
        return self.where(column, cells.is_blank)

    def refuse(self, which: Flags, why: Callable[[int], str]) -> None:
        """Skip rows that are wrong. `why` is given a row's index."""
        self._mistakes |= {row: why(row) for row in np.flatnonzero(which & self.good).tolist()}
        self.good &= ~which

    def omit(self, which: Flags, why: str) -> None:
        """Skip rows that are not wrong, but of no use. However many they are, the file is not refused."""
        self._omissions |= dict.fromkeys(np.flatnonzero(which & self.good).tolist(), why)
        self.good &= ~which

    def pass_over(self, which: Flags) -> None:
        """Skip rows that are about something else, with no warning."""
        self.good &= ~which

    def line(self, row: int) -> int:
        return self._lines[row]

    def title(self, column: int) -> str:
        """Name a column, for a message."""
        return f"column {self._titles[column]}"

    def cell(self, row: int, column: int) -> str:
        """Describe a cell and its column, for a message."""
        text = self.texts(column)[row]
        hidden = self.private and may_be_personal(text)
        return f"{self.title(column)}: {'what may be personal data' if hidden else shown(text)}"

    def _parsed(
        self, column: int, words: Sequence[str], word_of: Ints, parse: Callable[[str], T], needed: Flags
    ) -> list[T | None]:
        """Parse the distinct `words` that good and `needed` rows hold. Refuse the rows of those that fail."""
        parsed: list[T | None] = [None] * len(words)
        problems: dict[int, ValueError] = {}
        for index in np.flatnonzero(np.bincount(word_of[self.good & needed])).tolist():
            try:
                parsed[index] = None if cells.is_blank(words[index]) else parse(words[index])
            except cells.AmbiguousError as error:
                row = int(np.argmax((word_of == index) & self.good & needed))
                raise self._ambiguity(f", line {self.line(row)}, {self.cell(row, column)}", error) from None
            except ValueError as error:
                problems[index] = error
        if problems:
            wrong = np.isin(word_of, list(problems)) & needed
            self.refuse(wrong, lambda row: f"{self.cell(row, column)} {problems[word_of[row]]}")
        return parsed

    def _ambiguity(self, place: str, error: cells.AmbiguousError) -> InputError:
        return InputError(
            f"{self.source}{place} {error}; set the twin's files.{error.option} to {error.choices}"
        )

    def read(self, column: int, parse: Callable[[str], float | None], only: Flags | None = None) -> Floats:
        """Parse a column, or `only` some rows. `parse` raises ValueError with a phrase about the value."""
        words, word_of = self.distinct(column)
        needed = self.good if only is None else only
        values = np.array(self._parsed(column, words, word_of, parse, needed), float)
        return np.where(self.good & needed, values[word_of], np.nan)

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

    def seconds(self, column: int, only: Flags | None = None) -> Floats:
        parse = partial(
            cells.parse_seconds,
            decimal_mark=self._decimal_mark(column),
            short_durations=self._files.short_durations,
            unit=self._files.duration_unit,
        )
        seconds = self._bounded(column, self.read(column, parse, only))
        self.refuse(seconds < 0, lambda row: f"{self.cell(row, column)} is negative; a duration cannot be")
        return seconds

    def moments(
        self, column: int, dates: int | None = None, after: Moments | None = None, *, never: bool = False
    ) -> Moments:
        """Read times as written. A bare time of day takes its date from `after`, else from `dates`.

        With `never`, a stand-in such as 0 or 1900-01-01 is no time.
        """
        dated = dates is not None or (after is not None and bool(after.bare.any()))
        written = self._as_written(column, dated=dated, never=never)
        if not written.bare.any():
            return written
        if after is not None:
            moments = written.following(after)
        elif dates is not None:
            moments = written.on_days_of(self._as_written(dates, dated=True, only=written.bare))
            undated = written.bare & ~moments.known
            self.refuse(undated, lambda row: f"{self.cell(row, dates)} is empty; the row's times need a date")
        else:
            moments = written.without(written.bare)
        self.refuse(
            written.bare & ~moments.known,
            lambda row: (
                f"{self.cell(row, column)} has no date; add it, or name the column that has it in "
                "import.columns.date"
            ),
        )
        return moments

    def _as_written(
        self, column: int, *, dated: bool, never: bool = False, only: Flags | None = None
    ) -> Moments:
        """Read a column of times, with bare times of day on 1 January 1970.

        A sheet that is `dated` has a column of dates. That is the one that is read, if `only` is given.
        """
        stems, stem_of, added = stems_of(spelt_out(self.texts(column), are_clocks=dated and only is None))
        stems = ["" if never and means_never(stem) else stem for stem in stems]
        # Beside a column of dates, whole numbers are no spreadsheet's days.
        if not (dated and only is None and all(stem.isdigit() for stem in stems if stem)):
            stems = _without_serials(stems)
        if only is not None:
            stems = [f"{day[1]} 00:00" if (day := _DIGITS_DATE.fullmatch(stem)) else stem for stem in stems]
        order = self._date_order(column, stems)

        def parse(text: str) -> tuple[float, float, bool]:
            if only is None and is_time_of_day(text):
                return *clock_and_offset(parse_time(f"1970-01-01 {text}")), True
            moment = parse_time(text, order)
            # The likes of 93000 would pass for Unix seconds.
            if dated and moment.year == 1970:
                raise ValueError(_UNLIKELY)
            return *clock_and_offset(moment), False

        needed = self.good if only is None else only
        parsed = self._parsed(column, stems, stem_of, parse, needed)
        table = np.array([each or (math.nan, math.nan, False) for each in parsed], float).reshape(-1, 3)
        clock, offset, bare = table[stem_of].T
        return Moments(np.where(self.good, clock + added, np.nan), offset, self.good & (bare > 0))

    def _date_order(self, column: int, texts: list[str]) -> str | None:
        if self._files.date_order:
            return self._files.date_order
        try:
            order = infer_date_order(texts) or self._order_shown
        except cells.AmbiguousError as error:
            raise self._ambiguity(f", {self.title(column)}:", error) from None
        if order and self.growing:
            unknown = cells.AmbiguousError("later dates may not show their order", "date_order", [order])
            raise self._ambiguity(":", unknown)
        self._order_shown = order
        return order

    def readings(self, moments: Moments) -> Readings:
        return moments.readings(self.zone)

    def in_order(self, readings: Readings) -> Floats:
        """Resolve the ambiguous times of a column by the order of the rows, with a warning."""
        if (ambiguous := readings.ambiguous & self.good).any() and not self.growing:
            log.warning(
                "%s: from line %d, %d of the times fall in the hour that comes twice, and were placed by the "
                "order of the rows; times with an offset would leave no doubt",
                self.source,
                self.line(int(ambiguous.argmax())),
                ambiguous.sum(),
            )
        return readings.by_order(self._previous)

    def report(self) -> None:
        """Warn of skipped rows. Raises InputError where most rows are wrong, for then the file is misread."""
        if len(self._mistakes) > len(self) / 2 and not self.growing:
            raise InputError(f"{self.source}: could not read {self._account(self._mistakes)}")
        # What is left out on purpose would fill the terminal of someone who follows a log.
        if skipped := self._mistakes | ({} if self.growing else self._omissions):
            log.warning("%s: skipped %s", self.source, self._account(skipped))

    def insist(self) -> None:
        """Raise InputError if any row is wrong, for a file of which no row can be spared."""
        if self._mistakes:
            raise InputError(f"{self.source}: could not read {self._account(self._mistakes)}")

    def _account(self, reasons: dict[int, str]) -> str:
        examples = (f"\n  line {self.line(row)}: {reasons[row]}" for row in sorted(reasons)[:_EXAMPLES])
        return f"{len(reasons):,} of {len(self):,} rows{''.join(examples)}"


def spelt_out(texts: list[str], *, are_clocks: bool = False) -> list[str]:
    """Put the colons into a column of times that has none, as its first cell shows."""
    first = next((text for text in texts if len(text) > len("0:0") and text[0].isdigit()), ":")
    if ":" in first:
        return texts
    if with_marks(first) != first:
        return list(map(with_marks, texts))
    return (are_clocks and with_colons(texts)) or texts


def _without_serials(texts: list[str]) -> list[str]:
    """Spell out a column of spreadsheet day numbers, as an export with no date format holds."""
    days = {row: float(text.replace(",", ".")) for row, text in enumerate(texts) if _NUMBER.fullmatch(text)}
    if all(_SERIALS[0] < day < _SERIALS[1] for day in days.values() if day):
        for row, day in days.items():
            texts[row] = str(_SERIAL_ZERO + timedelta(seconds=round(day * 86_400))) if day else texts[row]
    return texts
