"""A submodel's latest live observations."""

import numpy as np

from twin.core import serial
from twin.core.arrays import Floats, Ints
from twin.core.rows import Rows
from twin.pipeline.archive import Archive

_PAGE = 256  # rows
_STAMP, _STAMP_COLUMN = "snapshot time", -1


class Window:
    """Rows numbered from 0 as they come, each stamped with its snapshot's time, and archived in pages."""

    def __init__(self, archive: Archive, prefix: str, names: tuple[str, ...], size: int) -> None:
        self._archive, self._prefix, self._names, self._size = archive, prefix, names, size
        keys = sorted(key for key in archive if key.startswith(prefix))
        pages = [serial.load(Rows, archive[key]).values for key in keys]
        self._table = np.concatenate([np.empty((0, len(names) + 1)), *pages])
        self._first = int(keys[0].removeprefix(prefix)) if keys else 0
        self._room = self._table  # It begins with the table, which grows into it without being copied.
        self._saved = self.total

    @property
    def total(self) -> int:
        """How many rows there have ever been."""
        return self._first + len(self._table)

    @property
    def rows(self) -> Rows:
        return Rows(self._names, self._table[-self._size :, :_STAMP_COLUMN])

    @property
    def stamps(self) -> Floats:
        return self._table[-self._size :, _STAMP_COLUMN]

    @property
    def numbers(self) -> Ints:
        return np.arange(self.total - len(self.stamps), self.total)

    def add(self, rows: Rows, time: float) -> None:
        held, wanted = len(self._table), len(self._table) + len(rows)
        if wanted > len(self._room):
            self._room = np.empty((wanted + wanted // 8 + _PAGE, self._table.shape[1]))
            self._room[:held] = self._table
        self._table = self._room[:wanted]
        for column, name in enumerate(self._names):
            self._table[held:, column] = rows[name]
        self._table[held:, _STAMP_COLUMN] = time
        while len(self._table) - _PAGE >= self._size:
            self._archive.pop(self._key(self._first), None)
            self._table, self._room, self._first = (
                self._table[_PAGE:],
                self._room[_PAGE:],
                self._first + _PAGE,
            )

    def save(self) -> None:
        """Write the pages that have gained rows."""
        if self._saved == self.total:
            return
        for start in range(max(self._saved - self._saved % _PAGE, self._first), self.total, _PAGE):
            page = self._table[start - self._first :][:_PAGE]
            self._archive[self._key(start)] = serial.dump(Rows((*self._names, _STAMP), page))
        self._saved = self.total

    def _key(self, start: int) -> str:
        return f"{self._prefix}{start:012d}"
