"""Snapshots from logs that are still being written."""

import hashlib
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from connectors.follow import Piece, Tail
from connectors.headers import find_header, names_shared
from connectors.json_tables import decoded, is_json, json_table
from connectors.tables import Header, Table, split_rows, unfinished_lines
from connectors.text import ReadError
from connectors.xes import is_xml
from twin.core import serial
from twin.core.clock import DAY, iso
from twin.core.errors import InputError, TwinError
from twin.core.rows import Rows
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.closing import closed_epochs
from twin.ingest.logs.importer import Importer
from twin.ingest.logs.records import combine
from twin.reading.sheets import Sheet

log = logging.getLogger(__name__)

# So many lines with no header among them are not a title.
_TITLE_LINES = 10
# A dated line with so many cells is no title either, but the first row of a file with no header.
_CELLS_IN_A_ROW = 5
# It rises when the same row comes to be read as another record.
_READING = 1
_NOT_IN_TEXT = {"format", "timezone", "only", "nobody"}


@dataclass(frozen=True)
class Bookmark:
    """The state for a restart. `records` are the recent ones, whose file may have been rotated away."""

    settings_digest: str
    last_snapshot: float | None
    read_until: float | None
    records: Rows | None
    headers: dict[str, Header]
    reading: int = 0


def load_bookmark(path: Path) -> Bookmark | None:
    try:
        return serial.load(Bookmark, path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValidationError, KeyError, TypeError) as error:
        raise TwinError(
            f"{path}: cannot be read ({type(error).__name__}); remove it to import the log from its start"
        ) from None


def save_bookmark(path: Path, bookmark: Bookmark) -> None:
    draft = path.with_suffix(".new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(serial.dump(bookmark))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise TwinError(f"{path}: {error.strerror}; storage.dir must be writable and have room") from None


@dataclass
class _FollowedFile:
    """One file of a followed path. `unread` holds lines until its header, or the rest of their row, has come.

    `previous` is the time of the row before the next one, which tells the hour that comes twice.
    """

    source: int
    previous: float | None
    header: Header | None = None
    unread: list[str] = field(default_factory=list)
    is_json: bool = False


class Follower:
    """An importer of growing logs: call `read`, then `due`, in a loop. It agrees with a whole import."""

    def __init__(self, importer: Importer, paths: Sequence[Path], bookmark: Bookmark | None = None) -> None:
        self._importer, self._settings = importer, importer.blueprint.settings
        settings = self._settings
        reading: tuple[object, ...] = (settings.timezone, settings.files, settings.importing, settings.system)
        reading += tuple(settings.importing.model_dump(include=_NOT_IN_TEXT, exclude_defaults=True).items())
        self._digest = hashlib.sha256(repr(reading).encode()).hexdigest()
        bookmark = bookmark or Bookmark(self._digest, None, None, None, {})
        self.last_snapshot, self._headers = bookmark.last_snapshot, dict(bookmark.headers)
        self._records = bookmark.records if bookmark.settings_digest == self._digest else None
        self._is_outdated = bookmark.reading != _READING
        self._sources = int(self._records["source"].max()) if self._records else 0
        self._tails = [Tail(path, self._settings.files.encoding, bookmark.read_until) for path in paths]
        self._files: dict[Tail, dict[int, _FollowedFile]] = {tail: {} for tail in self._tails}
        self._timeline: Timeline | None = None
        self._previous_row: float | None = None

    def close(self) -> None:
        for tail in self._tails:
            tail.close()

    def bookmark(self) -> Bookmark:
        read_until = min((tail.read_until for tail in self._tails if tail.read_until), default=None)
        reading = 0 if self._is_outdated else _READING
        return Bookmark(
            self._digest, self.last_snapshot, read_until, self._records, dict(self._headers), reading
        )

    def read(self, now: float) -> bool:
        """Take in what has been written. Returns whether there was anything."""
        parts = []
        for tail in self._tails:
            try:
                pieces = tail.poll()
            except ReadError as error:
                raise InputError(f"{tail.path}: {error}") from None
            parts += [rows for piece in pieces if (rows := self._read_piece(tail, piece, now))]
            files = self._files[tail]
            self._files[tail] = {number: files[number] for number in tail.open_files & files.keys()}
        if parts:
            if self._records and self._is_outdated:
                # Rows that are read again would not be known for the same.
                again = np.concatenate([part["time"] for part in parts])
                self._records = self._records.take(~np.isin(self._records["time"], again))
            self._is_outdated = False
            self._records = combine([self._records, *parts] if self._records else parts)
            self._timeline = None
        return bool(parts)

    def due(self, now: float) -> list[str]:
        """Return the new snapshots that no row still to come can change."""
        if not self._records:
            return []
        grid, delay = self._importer.grid, self._settings.importing.delay
        newest = float(self._records["time"].max())
        if self.last_snapshot is not None and max(newest, now) - delay < grid.after(self.last_snapshot):
            return []
        timeline = self._timeline = self._timeline or self._importer.format.timeline(self._records)
        epochs = closed_epochs(self._importer, timeline, self.last_snapshot, newest, now)
        if epochs:
            self.last_snapshot = epochs[-1].end
            self._records = self._importer.still_needed(self._records, self.last_snapshot)
        return [self._importer.line(timeline, epoch) for epoch in epochs]

    def _read_piece(self, tail: Tail, piece: Piece, now: float) -> Rows | None:
        if piece.file not in self._files[tail]:
            self._sources += 1
            self._files[tail][piece.file] = _FollowedFile(self._sources, self._previous_row)
        file = self._files[tail][piece.file]
        if not (table := self._table(piece, file, is_open=piece.file in tail.open_files, path=tail.path)):
            return None
        sheet = Sheet(str(piece.path), table, self._importer.reading, growing=True, previous=file.previous)
        records = self._importer.read_sheet(sheet, file.source)
        # One mistyped year would otherwise close every epoch until then.
        if (ahead := records["time"] > now + DAY).any():
            when = iso(records["time"][ahead][0])
            log.warning("%s: skipped %d rows from the future, such as %s", piece.path, ahead.sum(), when)
            records = records.take(~ahead)
        if records:
            self._previous_row = file.previous = float(records["time"][-1])
            if piece.first > 1:
                self._warn_of_late_rows(piece.path, records)
        return records

    def _table(self, piece: Piece, file: _FollowedFile, *, is_open: bool, path: Path) -> Table | None:
        """Split the rows that a piece completes; None if there are none yet."""
        lines, first = file.unread + piece.lines, piece.first - len(file.unread)
        if file.header is None and is_xml(lines):
            raise InputError(
                f"{path}: XES is written as a whole, so it cannot be followed; import it instead"
            )
        if file.is_json or (file.header is None and is_json(lines)):
            table = json_table(
                decoded(lines, first), self._importer.wanted, file.header.names if file.header else ()
            )
            file.is_json, file.header, file.unread = True, table.header, []
            return table if table.lines else None
        if file.header is None:
            file.header, file.unread = self._header(path, lines), lines
            if file.header is None:
                return None
            lines, first = lines[file.header.line :], file.header.line + 1
        finished = len(lines) - (unfinished_lines(lines, file.header.delimiter or ",") if is_open else 0)
        file.unread = lines[finished:]
        return split_rows(lines[:finished], file.header, first)

    def _header(self, path: Path, lines: list[str]) -> Header | None:
        """Find the file's header, or else that of the file before it; None while it may be yet to come."""
        wanted = self._importer.wanted
        found = find_header(lines, wanted)
        if found and not found.is_numbered and names_shared(found, wanted) >= 2:
            self._headers[str(path)] = found
            return found
        if earlier := self._headers.get(str(path)):
            return Header(0, earlier.names, earlier.delimiter)
        by_position = any(name.isdecimal() for name in wanted)
        if found and found.is_numbered and (by_position or len(found.names) >= _CELLS_IN_A_ROW):
            return found
        if found and by_position and len(lines) > found.line:
            return found
        if len(lines) >= _TITLE_LINES:
            return found
        log.warning("%s: waiting for a header with the columns that import.columns names", path)
        return None

    def _warn_of_late_rows(self, path: Path, records: Rows) -> None:
        if self.last_snapshot is None or self._records is None:
            return
        times = records["time"][records["time"] < self.last_snapshot]
        if len(late := times[~np.isin(times, self._records["time"])]):
            log.warning(
                "%s: %d rows, from %s on, came after their snapshot had been sent, which lacks them; "
                "log each call as it arrives, or raise import.delay",
                path,
                len(late),
                iso(late.min()),
            )
