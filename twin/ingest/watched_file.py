"""A file that is read again when it changes, and whose last good contents outlast a bad version."""

import hashlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from twin.core.errors import InputError

log = logging.getLogger(__name__)

T = TypeVar("T")

# Some file systems keep times to two seconds, so a younger file can change and still show the same time.
_SETTLING_SECONDS = 3.0


@dataclass(frozen=True)
class Contents(Generic[T]):
    """What a file held when it was last good, if it ever was, and what is wrong with it now, if anything."""

    value: T | None = None
    error: str | None = None

    def last_good(self) -> T:
        """Return the last good contents. Raises InputError if there never were any."""
        if self.value is None:
            raise InputError(self.error)
        return self.value

    def checked(self) -> T:
        """Return the present contents. Raises InputError if they are bad."""
        if self.error:
            raise InputError(self.error)
        return self.last_good()


class WatchedFile(Generic[T]):
    """One file's contents, for any number of threads."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._contents: Contents[T] = Contents()
        self._settled: tuple[int, ...] | None = None
        self._digest: bytes | None = None

    def contents(self, read: Callable[[], T]) -> Contents[T]:
        """Return the contents, through `read` if the file has changed. `read` raises InputError."""
        with self._lock:
            try:
                if self._has_changed():
                    self._contents = Contents(read())
            except InputError as error:
                self._fail(str(error))
            except OSError as error:
                self._settled = self._digest = None
                self._fail(f"{self._path}: cannot be read ({error.strerror}); check the path")
            return self._contents

    def _has_changed(self) -> bool:
        if self._path.is_fifo():  # A pipe can be read only once.
            return self._contents == Contents()
        status = self._path.stat()
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if stamp == self._settled:
            return False
        self._settled = stamp if abs(time.time() - status.st_ctime) > _SETTLING_SECONDS else None
        with self._path.open("rb") as stream:
            before, self._digest = self._digest, hashlib.file_digest(stream, "sha256").digest()
        return self._digest != before

    def _fail(self, error: str) -> None:
        if self._contents.value is not None and error != self._contents.error:
            log.warning("%s\nThe last good version of that file stays in use.", error)
        self._contents = Contents(self._contents.value, error)


_FINDING = threading.Lock()


@lru_cache(maxsize=1024)
def _watched(path: Path, _reading: str) -> WatchedFile[Any]:
    return WatchedFile(path)


def contents_of(path: Path, reading: object, read: Callable[[], T]) -> Contents[T]:
    """Return a file's contents. Callers share them if `reading`, all else that `read` uses, prints alike."""
    with _FINDING:
        file: WatchedFile[T] = _watched(path, repr(reading))
    return file.contents(read)
