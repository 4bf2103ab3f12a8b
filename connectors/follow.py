"""The new lines of a file that grows, is rotated, is truncated or is replaced."""

import io
import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from connectors.text import CHUNK, LineDecoder, ReadError, is_gzip, read_lines
from connectors.workbooks import ZIP

_REMEMBERED_BYTES = 512
# File systems keep coarse times, and a file server's clock may be a little off.
_CLOCK_SLACK = 60.0


@dataclass(frozen=True)
class Piece:
    """Whole lines of one file, the first of them numbered `first`. `file` differs from file to file."""

    path: Path
    file: int
    first: int
    lines: list[str]


class _OpenFile:
    def __init__(self, path: Path, number: int, code_page: str | None) -> None:
        self._path, self.number = path, number
        self.stream = io.FileIO(path)
        self.status = os.fstat(self.stream.fileno())
        self._decoder = LineDecoder(code_page)
        self._last_bytes, self._lines = b"", 0

    def is_intact(self) -> bool:
        """Tell whether the last bytes read are still there: a size alone misses a file that has regrown."""
        end = self.stream.tell()
        self.stream.seek(end - len(self._last_bytes))
        found = self.stream.read(len(self._last_bytes))
        self.stream.seek(end)
        return found == self._last_bytes

    def read(self, *, final: bool = False) -> Piece:
        lines = []
        while chunk := self.stream.read(CHUNK):
            if not self._last_bytes and chunk.startswith(ZIP):
                raise ReadError("a workbook cannot be followed; have the log written as CSV")
            self._last_bytes = (self._last_bytes + chunk)[-_REMEMBERED_BYTES:]
            lines += self._decoder.feed(chunk)
        if final:
            lines += self._decoder.feed(b"", final=True)
        self._lines += len(lines)
        return Piece(self._path, self.number, self._lines - len(lines) + 1, lines)


class Tail:
    """A follower of one path. It hands a line over once it has its ending, or its file has been rotated.

    Lines can come again, under another `file`: after a rotation, and at the start if `read_until` is given,
    the rotated copies that were written since that wall-clock time are read whole, so that none is missed.
    """

    def __init__(self, path: Path, code_page: str | None = None, read_until: float | None = None) -> None:
        self.path, self.read_until = path, read_until
        self._code_page = code_page
        self._current: _OpenFile | None = None
        self._renamed: _OpenFile | None = None
        self._files = 0
        self._rotated = read_until is not None
        self._packed = False

    def poll(self) -> list[Piece]:
        """Return what has been written since the last call, oldest file first. Raises ReadError."""
        now = time.time()
        try:
            pieces = self._poll()
        except OSError as error:
            raise ReadError(f"{error.strerror}; check the path") from None
        self.read_until = now
        return [piece for piece in pieces if piece.lines]

    @property
    def open_files(self) -> set[int]:
        """The `file` numbers of which more may come."""
        return {file.number for file in (self._renamed, self._current) if file}

    def close(self) -> None:
        for file in (self._renamed, self._current):
            if file:
                file.stream.close()

    def _poll(self) -> list[Piece]:
        if self._packed:
            return []
        self._notice_rotation()
        pieces = self._rotated_copies() if self._rotated else []
        self._rotated = False
        if self._current is None and self.path.exists():
            with suppress(FileNotFoundError):
                if is_gzip(self.path):
                    self._packed = True
                    return [*pieces, self._whole(self.path)]
                self._current = _OpenFile(self.path, self._next_number(), self._code_page)
        current = self._current.read() if self._current else None
        # A writer goes on with the renamed file until it opens the new one, so that is read second.
        if self._renamed:
            pieces.append(self._renamed.read(final=bool(current and current.lines)))
        return [*pieces, current] if current else pieces

    def _notice_rotation(self) -> None:
        if (current := self._current) is None:
            return
        try:
            replaced = not os.path.samestat(self.path.stat(), current.status)
        except FileNotFoundError:
            return
        if replaced:
            if self._renamed:
                self._renamed.stream.close()
            self._renamed = current
        elif current.is_intact():
            return
        else:
            current.stream.close()
        self._current, self._rotated = None, True

    def _rotated_copies(self) -> list[Piece]:
        """Read unread copies, such as calls.csv.1, calls.csv-20260302.gz and calls-2026-03-02.csv."""
        name, stem, suffix = map(re.escape, (self.path.name, self.path.stem, self.path.suffix))
        pattern = re.compile(
            rf"(?:{name}[._-](?:\d[\d._T-]*|old)|{stem}[._-]\d{{4}}[\d._T-]+{suffix})(?:\.gz)?"
        )
        pieces = []
        for copy in sorted(self.path.parent.iterdir()) if self.path.parent.is_dir() else ():
            # A copy may be packed or removed at any moment; a packed one then has the same lines.
            with suppress(FileNotFoundError, ReadError):
                if pattern.fullmatch(copy.name) and self._is_unread(copy.stat()):
                    pieces.append(self._whole(copy))
        return pieces

    def _is_unread(self, status: os.stat_result) -> bool:
        held = self._renamed is not None and os.path.samestat(status, self._renamed.status)
        return not held and status.st_mtime >= (self.read_until or 0) - _CLOCK_SLACK

    def _whole(self, path: Path) -> Piece:
        return Piece(path, self._next_number(), 1, list(read_lines(path, self._code_page)))

    def _next_number(self) -> int:
        self._files += 1
        return self._files
