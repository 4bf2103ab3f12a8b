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
from connectors.headers import find_header
from connectors.tables import Header, split_rows, unfinished_lines
from connectors.text import ReadError
from twin.core import serial
from twin.core.clock import DAY, iso
from twin.core.errors import InputError, TwinError
from twin.core.rows import Rows
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.importer import Importer, combine
from twin.reading.sheets import Sheet
from twin.reading.values import find_name

log = logging.getLogger(__name__)

# How long a live log is given, on the wall clock, to write the last events of an epoch.
_GRACE = 5.0
# So many lines with no header among them are not a title.
_TITLE_LINES = 10


@dataclass(frozen=True)
class Bookmark:
    """The state for a restart. `records` are the recent ones, whose file may have been rotated away."""

    settings_digest: str
    last_snapshot: float | None
    read_until: float | None
    records: Rows | None
    headers: dict[str, Header]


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


class Follower:
    """An importer of growing logs: call `read`, then `due`, in a loop. It agrees with a whole import."""

    def __init__(self, importer: Importer, paths: Sequence[Path], bookmark: Bookmark | None = None) -> None:
        self._importer, self._settings = importer, importer.blueprint.settings
        settings = self._settings
        reading = (settings.timezone, settings.files, settings.importing, settings.system)
        self._digest = hashlib.sha256(repr(reading).encode()).hexdigest()
        bookmark = bookmark or Bookmark(self._digest, None, None, None, {})
        self.last_snapshot, self._headers = bookmark.last_snapshot, dict(bookmark.headers)
        self._records = bookmark.records if bookmark.settings_digest == self._digest else None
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
        return Bookmark(self._digest, self.last_snapshot, read_until, self._records, dict(self._headers))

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
            self._records = combine([self._records, *parts] if self._records else parts)
            self._timeline = None
        return bool(parts)

    def due(self, now: float) -> list[str]:
        """Return the new snapshots that no row still to come can change."""
        if not self._records:
            return []
        grid, delay = self._importer.grid, self._settings.importing.delay
        until = float(self._records["time"].max()) - delay
        if self.last_snapshot is not None and max(until, now - delay) < grid.after(self.last_snapshot):
            return []
        timeline = self._timeline = self._timeline or self._importer.format.timeline(self._records)
        # The wall clock closes no epoch after that of the log's last event, since a writer that has stopped
        # looks like a centre with no calls.
        closing = grid.start_of(now - delay - _GRACE)
        if closing <= grid.after(timeline.last_event):
            until = max(until, closing)
        epochs = list(grid.epochs(timeline.beginnings, self.last_snapshot, until))
        if epochs:
            self.last_snapshot = epochs[-1].end
            oldest = self.last_snapshot - self._importer.format.memory - 2 * DAY
            self._records = self._records.take(self._records["time"] >= oldest)
        return [self._importer.line(timeline, epoch) for epoch in epochs]

    def _read_piece(self, tail: Tail, piece: Piece, now: float) -> Rows | None:
        if piece.file not in self._files[tail]:
            self._sources += 1
            self._files[tail][piece.file] = _FollowedFile(self._sources, self._previous_row)
        file = self._files[tail][piece.file]
        lines, first = file.unread + piece.lines, piece.first - len(file.unread)
        if file.header is None:
            file.header, file.unread = self._header(tail.path, lines), lines
            if file.header is None:
                return None
            lines, first = lines[file.header.line :], file.header.line + 1
        finished = len(lines)
        if piece.file in tail.open_files:
            finished -= unfinished_lines(lines, file.header.delimiter or ",")
        table, file.unread = split_rows(lines[:finished], file.header, first), lines[finished:]
        sheet = Sheet(str(piece.path), table, self._settings, growing=True, previous=file.previous)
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

    def _header(self, path: Path, lines: list[str]) -> Header | None:
        """Find the file's header, or else that of the file before it; None while it may be yet to come."""
        wanted = list(self._importer.format.columns.names.values())
        found = find_header(lines, wanted)
        if found and sum(find_name(name, wanted) is not None for name in found.names) >= 2:
            self._headers[str(path)] = found
            return found
        if earlier := self._headers.get(str(path)):
            return Header(0, earlier.names, earlier.delimiter)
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
