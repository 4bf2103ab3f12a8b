"""Observations of one submodel, in the one shape that messages and data files are both read into."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Column:
    """One key of an observation, which is also one column of a data file.

    Every kind is held as a float:

    - `number`: any finite number; `seconds`: a duration, zero or more; `count`: a whole number, zero or more
    - `time`: Unix seconds; `flag`: 0 or 1
    - `label`: the index in `choices` or, where there are none, a stable hash of the text
    - `name`: who or what, such as an agent: a whole number as it is, and any other text as its hash

    A column with no `default` is required, except that in a message a `stamped` time column falls back
    on the snapshot's time.
    """

    name: str
    kind: Literal["number", "seconds", "count", "time", "flag", "label", "name"]
    default: float | None = None
    choices: tuple[str, ...] = ()
    stamped: bool = False


@dataclass(frozen=True, eq=False)
class Rows:
    """Observations, oldest first. `values` has shape (rows, columns) and is finite."""

    names: tuple[str, ...]
    values: Floats

    @classmethod
    def of(cls, **columns: Sequence[float] | Floats | Flags | Ints) -> "Rows":
        return cls(tuple(columns), np.column_stack([np.asarray(each, float) for each in columns.values()]))

    @classmethod
    def empty(cls, columns: Sequence[Column]) -> "Rows":
        return cls(tuple(column.name for column in columns), np.empty((0, len(columns))))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]

    def take(self, which: slice | Flags | Ints) -> "Rows":
        return Rows(self.names, self.values[which])

    def last(self, count: int) -> "Rows":
        return self.take(slice(max(len(self) - count, 0), None))

    def followed_by(self, later: "Rows") -> "Rows":
        return Rows(self.names, np.concatenate([self.values, later.values]))
