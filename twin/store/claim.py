"""One daemon to a directory, and how the commands find it."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from twin.store.database import StoreError, explained

_LOCK, _CARD = "daemon.lock", "daemon.json"


@dataclass(frozen=True)
class Card:
    """Where a running daemon is: its HTTP server's URL, and its broker as "host:port"."""

    pid: int
    http: str
    broker: str


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the directory. SQLite's lock works everywhere, and ends with its process however that ends."""
    with explained(folder):
        folder.mkdir(0o750, parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / _LOCK, timeout=2, isolation_level=None, check_same_thread=False)
    with closing(lock):
        with explained(folder):
            if _meets_lock(lock, "PRAGMA journal_mode = OFF", "BEGIN EXCLUSIVE"):
                other = _read_card(folder)
                raise StoreError(
                    f"another daemon{f' (process {other.pid})' if other else ''} is already using {folder}; "
                    "stop it, or give this one its own storage.dir"
                )
            (folder / _CARD).unlink(missing_ok=True)
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / _CARD).unlink()


def leave_card(folder: Path, http: str, broker: str) -> None:
    with explained(folder):
        (folder / _CARD).write_text(json.dumps(asdict(Card(os.getpid(), http, broker))))


def running_daemon(folder: Path) -> Card | None:
    """The daemon that holds the directory, if one does and has started."""
    address = f"{(folder.absolute() / _LOCK).as_uri()}?mode=ro"
    with explained(folder):
        if not (folder / _LOCK).exists():
            return None
        with closing(sqlite3.connect(address, timeout=0, uri=True)) as lock:
            return _read_card(folder) if _meets_lock(lock, "PRAGMA user_version") else None


def _meets_lock(lock: sqlite3.Connection, *statements: str) -> bool:
    try:
        for statement in statements:
            lock.execute(statement)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return True
    return False


def _read_card(folder: Path) -> Card | None:
    try:
        return Card(**json.loads((folder / _CARD).read_text()))
    except (OSError, ValueError, TypeError):
        return None
