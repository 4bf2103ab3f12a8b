"""What `twin import` asks of the reader of a model's log, and what such readers share."""

import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.core.rows import Rows
from twin.ingest.logs.grid import Epoch
from twin.models.blueprint import Blueprint
from twin.reading.sheets import Sheet
from twin.reading.values import find_name, label_hash

_XES = {
    "part": "case:concept:name",
    "station": "concept:name",
    "event": "lifecycle:transition",
    "time": "time:timestamp",
    "server": "org:resource",
}


class Timeline(Protocol):
    """A log's records put in order."""

    @property
    def beginnings(self) -> Floats:
        """The sorted `time` of the records."""

    @property
    def last_event(self) -> float: ...

    def is_busy(self, time: float) -> bool:
        """Tell whether anybody, or any part, was present at `time`."""

    def describe(self, epoch: Epoch) -> dict[str, Any]:
        """Build a snapshot's `state`, `kpis` and `observations`, from events before `epoch.end` only."""

    def remarks(self, last_snapshot: float) -> Sequence[str]:
        """List what the user should know of the import, such as what was left over."""


class LogFormat(Protocol):
    """A reader of one model's log. Making one raises InputError if the `import` settings do not fit."""

    @property
    def columns(self) -> "Columns": ...

    @property
    def memory(self) -> float:
        """How many seconds before an epoch a record's `time` can be and still bear on it."""

    def read(self, sheet: Sheet) -> Rows:
        """Read a record from each of the sheet's rows, good or not, with NaN for what is unknown.

        The column `time` is when the row's subject began, such as a call's arrival.
        """

    def timeline(self, records: Rows) -> Timeline:
        """Put unordered records in order. They have one more column, `source`: a number for each file."""


class Columns:
    """A log's columns, found by role. A role that `import.columns` does not map is its own name."""

    def __init__(
        self,
        blueprint: Blueprint,
        roles: Sequence[str],
        mapped: Mapping[str, str] | None = None,
        only_if_mapped: Collection[str] = (),
    ) -> None:
        """`mapped` takes the place of `import.columns`."""
        self._place = f"twins.{blueprint.name}.import.columns"
        self._mapped = blueprint.settings.importing.columns if mapped is None else mapped
        for role in self._mapped:
            if role not in roles:
                raise InputError(f"{self._place}: unknown key {role!r}; {suggest(role, roles)}")
        # A column that is mapped to one role is not also taken for another because of its name.
        taken = list(self._mapped.values())
        unmapped = {role: role for role in roles if not find_name(role, taken) and role not in only_if_mapped}
        self.names = {role: name for role, name in {**unmapped, **self._mapped}.items() if name}
        self._standard = _XES if not self._mapped and _XES.keys() <= set(roles) else {}

    def find(self, sheet: Sheet, role: str) -> int | None:
        position = sheet.find(self.names[role]) if role in self.names else None
        if position is None and role in self._standard and self._is_xes(sheet):
            return sheet.cells_of(self._standard[role]).origin
        if position is None and self._mapped.get(role):
            # The newest rows of a file may all leave out a field of JSON, or their last cells.
            if sheet.growing and (
                sheet.sparse or (sheet.header.is_numbered and self.names[role].isdecimal())
            ):
                return sheet.cells_of(self.names[role]).origin
            raise self.missing(sheet, role)
        return position

    def _is_xes(self, sheet: Sheet) -> bool:
        return all(sheet.find(self._standard[role]) is not None for role in ("station", "time"))

    @property
    def wanted(self) -> list[str]:
        """The names that a file's columns are looked for under."""
        return [*self.names.values(), *self._standard.values()]

    def require(self, sheet: Sheet, role: str) -> int:
        if (position := self.find(sheet, role)) is None:
            raise self.missing(sheet, role)
        return position

    def labels(self, sheet: Sheet, role: str) -> Floats:
        """Read a column of names, such as those of parts, as a hash for each; NaN where there is none."""
        column = self.find(sheet, role)
        return np.full(len(sheet), np.nan) if column is None else sheet.read(column, _label)

    def missing(self, sheet: Sheet, role: str, otherwise: str = "") -> InputError:
        return sheet.no_column(self.names.get(role, role), f"name it in {self._place}.{role}{otherwise}")


class Vocabulary:
    """A mapping from a log's words to indices of `names`, through a table such as `import.classes`."""

    LEFT_OUT = -1.0

    def __init__(self, place: str, table: Mapping[str, str], names: Collection[str]) -> None:
        self.place, self._table, self._names = place, table, list(names)
        for word, name in table.items():
            if name and name not in names:
                raise InputError(f"{place}.{word}: there is no {name!r}; {suggest(name, names)}")

    def index(self, word: str) -> float | None:
        """Look a word up. Returns None if it is not known."""
        key = find_name(word, self._table)
        name = self._table[key] if key else find_name(word, self._names) or self._table.get("*")
        if name is None:
            return None
        return self._names.index(name) if name else self.LEFT_OUT

    def read(
        self,
        sheet: Sheet,
        column: int,
        unknown: Callable[[str], float] | None = None,
        *,
        needed: bool = False,
    ) -> Floats:
        """Read a column as indices, with NaN for an empty cell unless "" is mapped.

        A word that is not known spoils its row. "*" covers empty cells only where a word is `needed`:
        elsewhere they mean "not yet" or "nobody".
        """
        index = cache(self.index)

        def parse(word: str) -> float:
            if (found := index(word)) is not None:
                return found
            if unknown:
                return unknown(word)
            known = ", ".join([*self._table, *self._names][:20])
            raise ValueError(f"is none of {known}; map it in {self.place}")

        indices = sheet.read(column, parse)
        if (blank := self._table.get("", self._table.get("*") if needed else None)) is not None:
            empty = sheet.blanks(column)
            indices[empty] = self._names.index(blank) if blank else self.LEFT_OUT
        sheet.omit(indices == self.LEFT_OUT, f"is left out by {self.place}")
        return np.where(indices == self.LEFT_OUT, np.nan, indices)


def _label(text: str) -> float:
    return label_hash(text if text.isascii() else unicodedata.normalize("NFKC", text))
