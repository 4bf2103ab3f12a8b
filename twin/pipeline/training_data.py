"""What a submodel can be fitted on: its data file and its live observations, as one history."""

import math
from dataclasses import dataclass

import numpy as np

from twin.core import serial
from twin.core.arrays import Flags, Floats, Ints
from twin.core.rows import Rows
from twin.pipeline.archive import Archive, forget
from twin.pipeline.window import Window
from twin.submodels.base import Submodel


@dataclass(frozen=True)
class _File:
    """A data file as last read, and the snapshot time at which it was found changed."""

    rows: Rows
    stamp: float = -math.inf


@dataclass(frozen=True)
class StampedRows:
    """Rows and their times, oldest first. `numbers` run up from 0 if live, and down from -1 for a file."""

    rows: Rows
    numbers: Ints
    stamps: Floats

    def take(self, which: slice | Flags | Ints) -> "StampedRows":
        return StampedRows(self.rows.take(which), self.numbers[which], self.stamps[which])


class TrainingData:
    """A submodel's data file and its window of live observations, both kept in the archive."""

    def __init__(self, name: str, submodel: Submodel, archive: Archive) -> None:
        self._archive, self._size, self._file_key = archive, submodel.window, f"files/{name}/rows"
        empty = Rows.empty(submodel.columns)
        self.live = Window(archive, f"observations/{name}/", empty.names, submodel.window)
        stored = archive.get(self._file_key)
        self._file = serial.load(_File, stored) if stored else _File(empty)

    @staticmethod
    def forget(name: str, archive: Archive) -> None:
        forget(archive, f"observations/{name}/")
        forget(archive, f"files/{name}/")

    @property
    def file_rows(self) -> Rows:
        return self._file.rows

    def update_file(self, rows: Rows, stamp: float = -math.inf) -> bool:
        """Take the file's rows if they differ from those held, and say whether they did."""
        rows = rows.last(self._size)
        if np.array_equal(rows.values, self._file.rows.last(self._size).values):
            return False
        self._file = _File(rows, stamp)
        self._archive[self._file_key] = serial.dump(self._file)
        return True

    def history(self) -> StampedRows:
        return self.latest(self._size)

    def latest(self, count: int) -> StampedRows:
        """Return the latest rows that the window holds. A changed file counts from when it was noticed."""
        filed, live, count = self._file, self.live, min(count, self._size)
        whole = StampedRows(
            filed.rows.last(count).followed_by(live.rows.last(count)),
            np.append((-1 - np.arange(len(filed.rows)))[-count:], live.numbers[-count:]),
            np.append(np.full(min(len(filed.rows), count), filed.stamp), live.stamps[-count:]),
        )
        return whole.take(np.argsort(whole.stamps, kind="stable")[-count:])

    def count_after(self, time: float) -> int:
        """Count the rows of `history` that are stamped at `time` or later."""
        filed = len(self._file.rows) if self._file.stamp >= time else 0
        return min(filed + int((self.live.stamps >= time).sum()), self._size)
