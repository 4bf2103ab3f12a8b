"""The `observations` of a message, read by the columns that each submodel declares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.core.arrays import Floats
from twin.core.clock import DAY, iso
from twin.core.errors import InputError
from twin.core.rows import Column, Rows
from twin.reading import values
from twin.settings.twins import TwinSettings

MOST_OBSERVATIONS = 100_000
_ABSENT = object()
READERS = {
    "number": values.number,
    "seconds": values.seconds,
    "count": values.count,
    "flag": values.flag,
    "name": values.name_number,
}


def read_observations(given: object, time: float, settings: TwinSettings) -> dict[str, Rows]:
    """Read the rows of each submodel that has any. An incomplete row is dropped, a wrong one refused."""
    if values.is_missing(given) or given == []:
        return {}
    found = values.fields(given, settings.submodels, "observations", typos=False)
    if (total := sum(len(each) for each in found.values() if isinstance(each, list))) > MOST_OBSERVATIONS:
        raise InputError(
            f"observations: {total:,} are too many for one message; the limit is {MOST_OBSERVATIONS:,}, "
            "so spread them over several or put them in a data file"
        )
    observations = {}
    for name, submodel in settings.submodels.items():
        columns, place = submodel.columns, f"observations.{name}"
        if not (entries := _entries(found.get(name), columns, time, settings.message_span)):
            continue
        table = _plain_table(entries, columns, time)
        kept: Sequence[int] = range(len(entries))
        if table is None:
            read = [_row(each, columns, time, settings, f"{place}[{i}]") for i, each in enumerate(entries)]
            kept = [index for index, row in enumerate(read) if None not in row]
            table = np.array([read[index] for index in kept], float)
        if kept:
            observations[name] = Rows(tuple(column.name for column in columns), table)
            if bad := submodel.first_bad_row(observations[name]):
                raise InputError(f"{place}[{kept[bad[0]]}]: {bad[1]}")
    return observations


def counts_arrivals(columns: Sequence[Column]) -> bool:
    return {"start", "end", "count"} <= {column.name for column in columns}


def _entries(given: Any, columns: Sequence[Column], time: float, span: float) -> list[Any]:
    if isinstance(given, list):
        return given
    if values.is_missing(given) or given == {}:
        return []
    if not isinstance(given, dict) and counts_arrivals(columns):
        return [{"start": time - span, "end": time, "count": given}]
    return [given]


def _plain_table(entries: list[Any], columns: Sequence[Column], time: float) -> Floats | None:
    """Read the usual case quickly: plain numbers and flags under exact keys. Returns None for any other."""
    forms = set(map(type, entries))
    if forms <= {int, float}:
        given = {"value": entries}
    elif forms == {dict}:
        keys = set().union(*entries)
        if len(keys) > len(columns):
            return None
        given = {key: [entry.get(key, _ABSENT) for entry in entries] for key in keys}
    else:
        return None
    table = np.empty((len(entries), len(columns)))
    for index, column in enumerate(columns):
        fallback = time if column.stamped else column.default
        table[:, index] = np.nan if fallback is None else fallback
        cells = given.pop(column.name, [])
        stated: slice | list[int] = slice(len(cells))
        if _ABSENT in cells:
            stated = [row for row, each in enumerate(cells) if each is not _ABSENT]
            cells = [cells[row] for row in stated]
        if cells and not _are_plain(cells, column, time):
            return None
        table[stated, index] = cells
    return None if given or np.isnan(table).any() else table


def _are_plain(cells: list[Any], column: Column, time: float) -> bool:
    forms = set(map(type, cells))
    if column.kind == "flag":
        return forms == {bool}
    if column.kind in ("name", "count"):
        return forms == {int} and min(cells) >= 0 and max(cells) < values.LARGEST
    if column.kind == "time":
        return forms <= {int, float} and min(cells) >= 0 and max(cells) <= time
    if column.kind not in ("number", "seconds") or not forms <= {int, float}:
        return False
    return min(cells) >= (0 if column.kind == "seconds" else -values.LARGEST) and max(cells) <= values.LARGEST


def _row(
    entry: Any, columns: Sequence[Column], time: float, settings: TwinSettings, place: str
) -> list[float | None]:
    if values.is_missing(entry):
        return [None]
    names = [column.name for column in columns]
    given = values.fields(
        {"value": entry} if "value" in names and not isinstance(entry, dict | list) else entry, names, place
    )
    row: list[float | None] = []
    latest = time
    # Backwards, so that in the hour that comes twice each time is read as before the one that follows it.
    for column in reversed(columns):
        where, fallback = f"{place}.{column.name}", time if column.stamped else column.default
        if column.name not in given:
            cell: float | None = values.required(fallback, where, f"give each one {', '.join(names)}")
        elif column.kind != "time":
            cell = _cell(given[column.name], column, where)
        elif readings := values.times(given[column.name], settings, where):
            if readings[0] > time + DAY:
                raise values.wrong(where, given[column.name], f"is later than the snapshot, {iso(time)}")
            cell = readings[1] if readings[1] <= latest else readings[0]
            latest = cell - 1e-3
        else:
            cell = None
        row.append(fallback if cell is None else cell)
    return row[::-1]


def _cell(value: object, column: Column, place: str) -> float | None:
    if column.kind == "label":
        return values.label(value, column.choices, place)
    return READERS[column.kind](value, place)
