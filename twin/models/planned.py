"""The planned numbers of agents or servers: a state's `roster`, and the plans that take its place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self, runtime_checkable

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.errors import InputError
from twin.models.base import Experiment
from twin.reading import values
from twin.settings.input import InputSettings

_MOST_CHANGES = 10_000


@dataclass(frozen=True)
class PlannedCounts:
    """From each of `times` on, the number planned for each group or station; NaN where none is given."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    counts: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def of(self, index: int, start: float) -> tuple[int | None, list[tuple[float, int]]]:
        """Return one group's plan before `start`, if it has one, and its changes in seconds from then on."""
        entries = [
            (time - start, int(row[index]))
            for time, row in zip(self.times.tolist(), self.counts.tolist(), strict=True)
            if not math.isnan(row[index])
        ]
        earlier = [count for time, count in entries if time < 0]
        return (earlier[-1] if earlier else None), entries[len(earlier) :]


@dataclass(frozen=True)
class StaffSteps:
    """The number on duty in each of `groups` during a run: a row of `counts` from each of `times` on.

    Times are in seconds from the snapshot, the first being zero. `source` is where the numbers come from.
    """

    groups: Sequence[str]
    times: Floats
    counts: Ints
    source: Literal["roster", "usual", "present"]

    @classmethod
    def of(cls, changes: dict[str, dict[float, int]], source: Literal["roster", "usual", "present"]) -> Self:
        """Join the groups' own changes, each of which begin at zero and are in order."""
        times = np.unique(np.concatenate([list(each) for each in changes.values()]))
        counts = [
            np.array([*each.values()])[np.searchsorted([*each], times, "right") - 1]
            for each in changes.values()
        ]
        return cls(list(changes), times, np.column_stack(counts), source)

    def cut_at(self, times: Floats) -> Self:
        """Return the same plan with a step, of no height, at each of these times."""
        times = np.union1d(self.times, times)
        return replace(self, times=times, counts=self.counts[np.searchsorted(self.times, times, "right") - 1])

    def by_epoch(self, edges: Floats) -> Ints:
        """Average the numbers between `edges`, and round them: shape (epochs, groups)."""
        cut = self.cut_at(edges)
        worked = np.cumsum(cut.counts[:-1] * np.diff(cut.times)[:, None], axis=0)
        at_edges = np.insert(worked, 0, 0.0, axis=0)[np.searchsorted(cut.times, edges)]
        return np.floor(np.diff(at_edges, axis=0) / np.diff(edges)[:, None] + 0.5).astype(np.int64)


@runtime_checkable
class Staffable(Protocol):
    """A model whose staff can be planned. `counted` is their name, and their key in a state."""

    counted: Literal["agents", "servers"]

    def planned_staff(self, experiment: Experiment) -> StaffSteps:
        """Return the numbers that an experiment has on duty, as far as they are planned."""

    def with_staff(self, state: Any, start: float, steps: StaffSteps) -> Any:
        """Return the state with `steps` in the place of its roster, and of all other comings and goings."""

    def groups_behind(self, kpi: str) -> Sequence[str]:
        """List the groups whose staff are planned for a target on this KPI."""


def read_time(given: object, reading: InputSettings, place: str) -> float:
    return values.required(values.times(given, reading, place), place, "give a time")[0]


def read_planned_counts(
    given: object, key: str, names: Sequence[str], reading: InputSettings
) -> PlannedCounts:
    """Read `state.roster`, whose entries give their numbers by name under `key`. Raises InputError."""
    if values.is_missing(given):
        return PlannedCounts()
    if not isinstance(given, list) or len(given) > _MOST_CHANGES:
        example = f'[{{"time": "2026-03-02T10:30:00Z", "{key}": {{"{names[0]}": 9}}}}]'
        raise values.wrong(
            "state.roster", given, f"should be a list of up to {_MOST_CHANGES:,}, such as {example}"
        )
    by_time: dict[float, list[float]] = {}
    for index, entry in enumerate(given):
        place = f"state.roster[{index}]"
        fields = values.fields(entry, ("time", key), place)
        row = by_time.setdefault(
            read_time(fields.get("time"), reading, f"{place}.time"), [math.nan] * len(names)
        )
        numbers = values.required(fields.get(key), f"{place}.{key}", "give the number planned from then on")
        if not isinstance(numbers, dict):
            if len(names) > 1:
                raise values.wrong(f"{place}.{key}", numbers, f'should say whose, as in {{"{names[0]}": 9}}')
            numbers = {names[0]: numbers}
        for written, number in numbers.items():
            name = values.required(
                values.choice(written, names, f"{place}.{key}"), f"{place}.{key}", "name it"
            )
            if (count := values.count(number, f"{place}.{key}.{name}", values.MOST_ENTITIES)) is None:
                continue
            if row[column := names.index(name)] != count and not math.isnan(row[column]):
                raise InputError(f"{place}: {name} is planned twice for this time, differently; keep one")
            row[column] = count
    times = sorted(by_time)
    return PlannedCounts(np.array(times), np.array([by_time[each] for each in times]))
