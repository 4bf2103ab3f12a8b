"""Log rows from messages: JSON records, delimited lines or a phone system's, read by the importer."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from connectors.headers import find_header, names_shared
from connectors.json_tables import decoded, is_json, json_table
from connectors.tables import Header, Table, split_rows
from connectors.text import LineDecoder
from connectors.times import looks_like_time
from twin.core.errors import InputError
from twin.core.rows import Rows
from twin.ingest.logs import named
from twin.ingest.logs.importer import Importer
from twin.models.blueprint import Blueprint
from twin.reading.privacy import may_be_personal
from twin.reading.sheets import Sheet
from twin.reading.values import find_name, shown
from twin.settings.importing import NamedFormat

_JSON = Header(0, (), None)
# A header has no such thing, and looking for this is far quicker than looking for a header.
_TIME = re.compile(r"\d{6}|\d:\d\d")
_QUOTED = re.compile(r'"[^"]*"')
_QUEUE_LOG = re.compile(r"\d{9,}(?:\.\d+)?(?:\|[^|]*){3}\|[A-Z_]+(?:\||$)")
# A reason's quotation of a cell, which may be a caller's number in the wrong column.
_CELL = re.compile(r"\0([^\0]*)\0( is (?:none|not one) of)?")
_DIGITS_OF_A_CALLER = 6
_LONG_NUMBER = re.compile(rf"\d{{{_DIGITS_OF_A_CALLER},}}")
_EXAMPLES = 3


@dataclass
class Layout:
    """What earlier messages showed of the log, and a single row cannot.

    `fields` are those of the wanted names that some JSON record had. `previous` is the time of the last row,
    which tells the hour that comes twice.
    """

    header: Header | None = None
    fields: list[str] = field(default_factory=list)
    format: NamedFormat | None = None
    previous: float | None = None


@dataclass
class Reading:
    """Messages' good rows, whose `source` is the index of their message, and an account of the others."""

    parts: list[Rows] = field(default_factory=list)
    mistakes: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    ignored: int = 0

    def reasons(self) -> dict[int, str]:
        """Say what is wrong with each message that had a bad row."""
        return {
            index: _CELL.sub(_masked, "; ".join(found[:_EXAMPLES]))
            + (f"; and {len(found) - _EXAMPLES:,} more rows" if len(found) > _EXAMPLES else "")
            for index, found in self.mistakes.items()
        }


@dataclass(frozen=True)
class _Text:
    index: int
    header: Header
    lines: list[str]


class _MessageSheet(Sheet):
    """A sheet that leaves it to its reader to report the bad rows."""

    def report(self) -> None:
        pass

    def cell(self, row: int, column: int) -> str:
        return f"{self.title(column)}: \0{shown(self.texts(column)[row])}\0"

    @property
    def mistakes(self) -> dict[int, str]:
        return self._mistakes


class LogReader:
    """A reader of a log's messages. It reads many as one sheet, since a sheet costs as much as 100 rows."""

    def __init__(self, blueprint: Blueprint, layout: Layout, topic: str) -> None:
        self._blueprint, self._layout, self._topic = blueprint, layout, topic
        self.importer = Importer(blueprint)
        written = blueprint.settings.messages.log_header
        self._stated = find_header([written], self.importer.wanted) if written else None
        self._may_be_named = blueprint.settings.model == "contact_center"
        self._adopt(layout.format)

    def read(self, payloads: Sequence[bytes]) -> Reading:
        reading = Reading()
        texts = [text for index, payload in enumerate(payloads) if (text := self._text(index, payload))]
        for _, alike in itertools.groupby(texts, _joins):
            self._read_alike(list(alike), reading)
        return reading

    def _adopt(self, name: NamedFormat | None) -> None:
        """Hold on to a format once it has shown, since most single rows do not show it."""
        importing = self._blueprint.settings.importing
        if name and self._may_be_named and (name == "asterisk_queue_log" or not importing.columns):
            self._layout.format, self._may_be_named = name, False
            stated = importing.model_copy(update={"format": importing.format or name})
            self.importer = Importer(self._blueprint.with_settings(importing=stated))

    def _text(self, index: int, payload: bytes) -> _Text | None:
        lines = LineDecoder(self._blueprint.settings.files.encoding).feed(payload, final=True)
        if not (first := next(filter(str.strip, lines), "")):
            return None
        if is_json(lines):
            return _Text(index, _JSON, lines)
        if _QUEUE_LOG.match(first):
            self._adopt("asterisk_queue_log")
            return _Text(index, _numbered("|"), lines)
        if len(lines) > 1 or not _TIME.search(first):
            found = find_header(lines, self.importer.wanted)
            if found and self._is_header(found):
                self._layout.header = replace(found, line=0)
                return _Text(index, self._layout.header, lines[found.line :])
        delimiter = max(",;\t|", key=_QUOTED.sub("", first).count)
        return _Text(index, self._stated or self._layout.header or _numbered(delimiter), lines)

    def _is_header(self, found: Header) -> bool:
        if found.is_numbered or any(map(looks_like_time, found.names)):
            return False
        return names_shared(found, [*self.importer.wanted, "callid", "queuename"]) >= 2

    def _read_alike(self, texts: list[_Text], reading: Reading) -> None:
        table = self._table(texts)
        try:
            if table.lines:
                self._read_table(table, reading)
        except InputError as error:
            if len(texts) == 1:
                reading.mistakes[texts[0].index].append(self._explained(error, table))
                return
            # One message must not cost the others.
            for text in texts:
                self._read_alike([text], reading)

    def _explained(self, error: InputError, table: Table) -> str:
        problem = re.sub(r"^[:,] (line \d+, )?", "", str(error).removeprefix(self._topic))
        # It may list a record's keys, and those can be callers' numbers too.
        problem = _LONG_NUMBER.sub(lambda found: "9" * len(found[0]), problem)
        if table.header.is_numbered and "no header" in problem:
            return f"{problem.replace('the file', 'the row')}, or give the header in messages.log_header"
        return problem.replace("line 0 has", "the header has")

    def _table(self, texts: list[_Text]) -> Table:
        """Make a table whose `lines` are the indices of its rows' messages."""
        if texts[0].header is not _JSON:
            owners = [text.index for text in texts for _ in text.lines]
            table = split_rows([line for text in texts for line in text.lines], texts[0].header, 0)
            return replace(table, lines=[owners[line] for line in table.lines])
        records = [(text.index, value) for text in texts for _, value in decoded(text.lines)]
        table = json_table(records, self.importer.wanted, self._layout.fields)
        self._layout.fields = [name for name in table.header.names if find_name(name, self.importer.wanted)]
        if len(texts) == 1 and self._lacks_later_times(table):
            # As in the first call ever, which nobody has answered yet. Times under other names are a mistake.
            whole = json_table(records)
            unused = (
                column
                for name, column in zip(whole.header.names, whole.columns, strict=True)
                if name not in self._layout.fields
            )
            if not any(looks_like_time(cell) for column in unused for cell in column):
                return json_table(records, self.importer.wanted, [*self._layout.fields, *self._later_roles()])
        return table

    def _later_roles(self) -> list[str]:
        """List the columns that a row needs, yet may leave out while they are empty."""
        names, fields = self.importer.format.columns.names, self._layout.fields

        def seen(role: str) -> bool:
            return bool(find_name(names.get(role, ""), fields))

        if seen("event"):
            return []
        if seen("wait"):
            roles = [] if any(map(seen, ("ended", "duration", "finished"))) else ["talk", "service"]
        else:
            roles = [] if seen("talk") or seen("service") else ["started", "ended", "finished"]
        return [names[role] for role in roles if role in names and not seen(role)]

    def _lacks_later_times(self, table: Table) -> bool:
        return self._layout.format is None and bool(table.lines and self._later_roles())

    def _read_table(self, table: Table, reading: Reading) -> None:
        def new_sheet() -> _MessageSheet:
            settings = self.importer.reading
            return _MessageSheet(self._topic, table, settings, growing=True, previous=self._layout.previous)

        if self._may_be_named:
            self._adopt(named.recognise(new_sheet()))
        records = self.importer.read_sheet(sheet := new_sheet(), 0)
        records["source"][:] = np.array(table.lines)[sheet.good]
        if records:
            self._layout.previous = float(records["time"][-1])
            reading.parts.append(records)
        for index, reason in _numbered_mistakes(table, sheet.mistakes):
            reading.mistakes[index].append(reason)
        reading.ignored += len(sheet) - len(records) - len(sheet.mistakes)


def _masked(cell: re.Match[str]) -> str:
    """Show only a cell's shape, as 99/99/9999, unless it is a word that the settings have to map."""
    if cell[2] and sum(map(str.isdigit, cell[1])) < _DIGITS_OF_A_CALLER and not may_be_personal(cell[1]):
        return cell[1] + cell[2]
    shape = re.sub(r"[^\W\d]", "x", re.sub(r"\d", "9", cell[1]))
    return f"a cell like {shape}{cell[2] or ''}"


def _joins(text: _Text) -> object:
    """Give equal keys to texts that can be read as one. A stray quotation mark would run on into the next."""
    is_open = text.header is not _JSON and sum(line.count('"') for line in text.lines) % 2
    return text.index if is_open else text.header


@lru_cache
def _numbered(delimiter: str) -> Header:
    return Header.numbered(0, 1, delimiter)


def _numbered_mistakes(table: Table, mistakes: dict[int, str]) -> Iterator[tuple[int, str]]:
    """Yield each bad row's message, and its reason with its place in that message."""
    rows = Counter[int]()
    for row, index in enumerate(table.lines if mistakes else ()):
        rows[index] += 1
        if row in mistakes:
            yield index, f"row {rows[index]}: {mistakes[row]}"
