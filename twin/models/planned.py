"""A state's `roster`: the planned numbers of agents or servers, which both built-in models read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import InputError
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
