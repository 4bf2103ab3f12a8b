"""Write a record whole now and then, and in between only what its long series have gained.

Nearly all of a twin's memory is series that gain an entry an epoch, and lose their oldest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import is_
from typing import Any, Generic, TypeVar

import numpy as np

from twin.core import serial
from twin.core.arrays import Floats
from twin.pipeline.archive import Archive, forget

T = TypeVar("T")
# The rows of a table, or a list of records that never change.
Series = Floats | list[Any]
# Is given a series and its name, and returns what is to take its place.
Change = Callable[[str, Any], Any]

_MOST_UPDATES = 64


@dataclass(frozen=True)
class _Update(Generic[T]):
    """A record whose series hold only their new entries. These follow the last `kept` of the earlier ones."""

    record: T
    kept: dict[str, int]


class Saver(Generic[T]):
    """One record in an archive: as it once was under `key`, and the numbered updates since.

    `with_series` copies a record, with a change applied to each of its series.
    """

    def __init__(
        self, archive: Archive, key: str, kind: type[T], with_series: Callable[[T, Change], T]
    ) -> None:
        self._archive, self._key, self._kind, self._with_series = archive, key, kind, with_series
        self._update_kind: type[_Update[T]] = _Update[kind]  # type: ignore[valid-type]
        self._saved: dict[str, Series] = {}
        self._updates = _MOST_UPDATES  # The first save builds on nothing.

    def load(self) -> T | None:
        if self._key not in self._archive:
            return None
        record = serial.load(self._kind, self._archive[self._key])
        for key in sorted(key for key in self._archive if key.startswith(f"{self._key}/")):
            record = self._updated(record, serial.load(self._update_kind, self._archive[key]))
        return record

    def save(self, record: T) -> None:
        if self._updates < _MOST_UPDATES:
            update = serial.dump(self._update_to(record), self._update_kind)
            self._archive[f"{self._key}/{self._updates:06d}"] = update
            self._updates += 1
        else:
            self._archive[self._key] = serial.dump(record)
            forget(self._archive, f"{self._key}/")
            self._saved, self._updates = self._copies_of_series(record), 0

    def _copies_of_series(self, record: T) -> dict[str, Series]:
        found: dict[str, Series] = {}
        self._with_series(record, lambda name, series: found.setdefault(name, series.copy()))
        return found

    def _update_to(self, record: T) -> _Update[T]:
        """Find what is new since the last save, and note the record as saved."""
        kept, saved, self._saved = {}, self._saved, {}

        def new_entries(name: str, series: Series) -> Series:
            kept[name], self._saved[name] = _overlap(saved.get(name, []), series), series.copy()
            return series[kept[name] :]

        return _Update(self._with_series(record, new_entries), kept)

    def _updated(self, record: T, update: _Update[T]) -> T:
        earlier = self._copies_of_series(record)

        def whole(name: str, new: Series) -> Series:
            if not (kept := update.kept.get(name)):
                return new
            old = earlier[name][-kept:]
            return [*old, *new] if isinstance(new, list) else np.concatenate([old, new])

        return self._with_series(update.record, whole)


def _overlap(old: Series, new: Series) -> int:
    """Count the entries with which `old` ends and `new` begins. 0 is always safe: all is then written."""
    if not (len(old) and len(new)):
        return 0
    count = next((at + 1 for at in reversed(range(len(new))) if _same(old[-1:], new[at : at + 1])), 0)
    return count if _same(old[-count:], new[:count]) else 0


def _same(one: Series, other: Series) -> bool:
    if isinstance(one, list) or isinstance(other, list):
        return len(one) == len(other) and all(map(is_, one, other))
    return one.shape == other.shape and one.tobytes() == other.tobytes()
