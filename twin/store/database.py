"""The SQLite file: opening, migrating, transactions, and what its failures mean to a user."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from twin.core.errors import InputError, TwinError
from twin.store.schema import APPLICATION_ID, DAEMON_ONLY, MIGRATIONS

FILE_NAME = "twin.db"
Access = Literal["own", "write", "read"]
Transaction = sqlite3.Connection

_FULL = "is on a full disk; free some space, or shorten storage.retention"
_READ_ONLY = "cannot be written; check that its disk is not read-only, and that this user owns it"
_DAMAGED = (
    "is damaged, and was left as it is; put a copy from `twin backup` in its place, "
    "or move its directory away to start afresh"
)
_MEANINGS = {
    sqlite3.SQLITE_FULL: _FULL,
    sqlite3.SQLITE_IOERR: "cannot be read or written; its disk may be full, read-only or failing",
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check that its disk is not read-only, and who owns it",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_BUSY: "is locked by another program; end that program's transaction",
}


class StoreError(TwinError):
    """The store cannot be used just now. A write that raised this has changed nothing."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        meaning = _MEANINGS.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, "cannot be used")
        raise StoreError(f"the store {path} {meaning} (SQLite: {error})") from None
    except OSError as error:
        raise StoreError(f"the store {path} cannot be used: {error.strerror}") from None


class Database:
    """The open file, safe to share between threads. Reading never waits for a write.

    Only the daemon has the access "own", which creates, checks and migrates.
    """

    def __init__(self, folder: Path, access: Access) -> None:
        self.path = folder.absolute() / FILE_NAME
        self.write_lock = threading.RLock()
        self._read_lock = threading.Lock()
        with explained(self.path), ExitStack() as opened:
            if access != "own" and not self.path.exists():
                raise InputError(f"there is no store in {folder}; `twin run` makes it, at storage.dir")
            self._writer = opened.enter_context(closing(self._connect(access)))
            version = self._check_format()
            if access == "own":
                self._take_over(version)
            self.outdated = access != "own" and not DAEMON_ONLY.issuperset(MIGRATIONS[version:])
            self._writer.execute("PRAGMA synchronous = FULL")
            self._flushing = True
            self._reader = opened.enter_context(closing(self._connect(access)))
            self._file = self.path.stat()
            opened.pop_all()

    @contextmanager
    def transaction(self, *, flushed: bool = True) -> Iterator[Transaction]:
        """Write all or nothing. It is on disk when the block ends.

        One that is not `flushed` outlives a kill, but a power cut may undo it until the next one that is.
        """
        with self.write_lock, explained(self.path):
            if not self._is_in_place():
                raise StoreError(f"the store {self.path} was removed or replaced while in use; restart")
            if flushed != self._flushing:
                self._writer.execute(f"PRAGMA synchronous = {'FULL' if flushed else 'NORMAL'}")
                self._flushing = flushed
            self._writer.execute("BEGIN IMMEDIATE")
            with self._writer:
                yield self._writer

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(self._file, self.path.stat())
        except (FileNotFoundError, NotADirectoryError):
            return False

    def rows(self, query: str, *values: object) -> Sequence[Any]:
        with self._read_lock, explained(self.path):
            return self._reader.execute(query, values).fetchall()

    def column(self, query: str, *values: object) -> list[Any]:
        return [value for (value,) in self.rows(query, *values)]

    def stream(self, query: str, *values: object) -> Iterator[Any]:
        """Yield any number of rows, as they were at one moment."""
        with explained(self.path), closing(self._connect("read")) as own:
            yield from own.execute(query, values)

    def copy_to(self, folder: Path) -> Path:
        """Make a checked copy, as it was at one moment. It gets its name only once it is whole."""
        copy, partial = folder / FILE_NAME, folder / f"{FILE_NAME}.partial"
        with explained(copy):
            if copy.exists():
                raise InputError(f"{copy} exists already; name a new directory")
            folder.mkdir(0o750, parents=True, exist_ok=True)
            partial.unlink(missing_ok=True)
            try:
                with closing(sqlite3.connect(partial)) as target, self._read_lock:
                    self._reader.backup(target)
                    target.execute("PRAGMA journal_mode = DELETE")
                    self._check_pages(target)
                return partial.replace(copy)
            finally:
                partial.unlink(missing_ok=True)

    def close(self) -> None:
        with self.write_lock, self._read_lock:
            self._reader.close()
            self._writer.close()

    def _connect(self, access: Access) -> sqlite3.Connection:
        mode = {"own": "rwc", "write": "rw", "read": "ro"}[access]
        log = self.path.with_name(f"{FILE_NAME}-wal")
        if access == "read" and not os.access(self.path.parent, os.W_OK) and not log.exists():
            mode += "&immutable=1"  # Or else SQLite would need to create files beside it.
        return sqlite3.connect(
            f"{self.path.as_uri()}?mode={mode}", 10, uri=True, isolation_level=None, check_same_thread=False
        )

    def _check_format(self) -> int:
        application, version, tables = self._writer.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != APPLICATION_ID:
            raise StoreError(f"{self.path} is another program's database; choose another storage.dir")
        if version > len(MIGRATIONS):
            raise StoreError(
                f"the store {self.path} has format {version}, and this release knows only up to "
                f"{len(MIGRATIONS)}; use the newer release that wrote it, or a backup from before"
            )
        return version

    def _check_pages(self, connection: sqlite3.Connection) -> None:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise StoreError(f"the store {self.path} {_DAMAGED} (SQLite: {verdict.splitlines()[-1]})")

    def _take_over(self, version: int) -> None:
        self._check_pages(self._writer)
        self._writer.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8388608")
        for number, migration in enumerate(MIGRATIONS[version:], version + 1):
            self._writer.executescript(f"BEGIN; {migration}; {_stamp(number)}; COMMIT")
        # A file that cannot be written should show itself now, not at the first snapshot.
        self._writer.executescript(_stamp(len(MIGRATIONS)))


def _stamp(version: int) -> str:
    return f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {version}"
