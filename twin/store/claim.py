"""Keep a storage directory to one daemon, and let the commands find that daemon."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from twin.core.errors import TwinError
from twin.store.database import StoreError, explained

_LOCK, _ADDRESS = "daemon.lock", "daemon.json"


@dataclass(frozen=True)
class DaemonAddress:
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
            if _is_locked(lock, "PRAGMA journal_mode = OFF", "BEGIN EXCLUSIVE"):
                other = _read_address(folder)
                raise StoreError(
                    f"another daemon{f' (process {other.pid})' if other else ''} is already using {folder}; "
                    "stop it, or give this one its own storage.dir"
                )
            (folder / _ADDRESS).unlink(missing_ok=True)
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / _ADDRESS).unlink()


def record_address(folder: Path, http: str, broker: str) -> None:
    with explained(folder):
        (folder / _ADDRESS).write_text(json.dumps(asdict(DaemonAddress(os.getpid(), http, broker))))


def running_daemon(folder: Path) -> DaemonAddress | None:
    """Find the daemon that holds the directory, if one does and has started."""
    address = f"{(folder.absolute() / _LOCK).as_uri()}?mode=ro"
    with explained(folder):
        if not (folder / _LOCK).exists():
            return None
        with closing(sqlite3.connect(address, timeout=0, uri=True)) as lock:
            return _read_address(folder) if _is_locked(lock, "PRAGMA user_version") else None


def require_daemon(folder: Path, other_remedy: str = "") -> DaemonAddress:
    if not (address := running_daemon(folder)):
        raise TwinError(f"no daemon is running on {folder}; start it with `twin run`{other_remedy}")
    return address


def _is_locked(lock: sqlite3.Connection, *statements: str) -> bool:
    try:
        for statement in statements:
            lock.execute(statement)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return True
    return False


def _read_address(folder: Path) -> DaemonAddress | None:
    try:
        return DaemonAddress(**json.loads((folder / _ADDRESS).read_text()))
    except (OSError, ValueError, TypeError):
        return None
