"""A log's records, kept on disk by day, so that a long log can be gone through in little memory."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twin.core.clock import DAY
from twin.core.errors import TwinError
from twin.core.rows import Rows
from twin.ingest.logs.records import changes, stacked


class _Stored(NamedTuple):
    offset: int
    rows: int
    names: tuple[str, ...]


class Spool:
    def __init__(self) -> None:
        self.rows = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (until `close`)
        self._days: dict[float, list[_Stored]] = defaultdict(list)

    def close(self) -> None:
        self._file.close()

    def add(self, records: Rows) -> None:
        days = records["time"] // DAY
        order = np.argsort(days, kind="stable")
        try:
            for rows in np.split(order, np.flatnonzero(changes(days[order]))[1:]):
                self._days[days[rows[0]]].append(_Stored(self._file.tell(), len(rows), records.names))
                self._file.write(records.values[rows].tobytes())
            self._file.flush()
        except OSError as error:
            folder = tempfile.gettempdir()
            raise TwinError(f"{folder}: {error.strerror}; set TMPDIR to a folder with more room") from None
        self.rows += len(records)

    def batches(self, size: float) -> Iterator[tuple[Rows, bool]]:
        """Yield whole days in order, at least `size` rows at a time, and whether they are the last."""
        days, parts, rows = sorted(self._days), list[Rows](), 0
        for day in days:
            parts += map(self._read, self._days[day])
            rows += sum(each.rows for each in self._days[day])
            if rows >= size or day == days[-1]:
                yield stacked(parts), day == days[-1]
                parts, rows = [], 0

    def _read(self, stored: _Stored) -> Rows:
        self._file.seek(stored.offset)
        values = np.frombuffer(self._file.read(8 * stored.rows * len(stored.names)))
        return Rows(stored.names, values.reshape(stored.rows, -1))
