"""A submodel's training data from arrays or a DataFrame."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from twin.core.errors import InputError
from twin.core.rows import Column, Rows
from twin.ingest.observations import READERS
from twin.reading import values
from twin.settings.input import InputSettings
from twin.submodels.base import Submodel


def read_in_memory(data: Any, submodel: Submodel, settings: InputSettings, place: str) -> Rows:
    """Read values, columns by name or rows by key. An incomplete row is dropped, a wrong one refused."""
    table, columns = _table(data, place), submodel.columns
    given = values.fields({str(name): name for name in table}, [column.name for column in columns], place)
    read = []
    for column in columns:
        if column.name not in given and column.default is None:
            found = ", ".join(map(str, table)) or "none"
            raise InputError(f"{place}: there is no column {column.name!r}, only {found}; add or rename one")
        cells = table[given[column.name]].tolist() if column.name in given else [None] * len(table)
        read.append(
            [_cell(cell, column, settings, f"{place}[{row}].{column.name}") for row, cell in enumerate(cells)]
        )
    whole = np.array(read, float).T
    kept = np.flatnonzero(~np.isnan(whole).any(axis=1))
    rows = Rows(tuple(column.name for column in columns), whole[kept])
    if len(rows) and (bad := submodel.first_bad_row(rows)):
        raise InputError(f"{place}[{kept[bad[0]]}]: {bad[1]}")
    clock = next((column.name for column in columns if column.kind == "time"), None)
    return rows.take(np.argsort(rows[clock], kind="stable")) if clock else rows


def _table(data: Any, place: str) -> pd.DataFrame:
    try:
        if isinstance(data, pd.DataFrame | Mapping) or any(isinstance(each, Mapping) for each in data):
            return pd.DataFrame(data)
        return pd.DataFrame({"value": data})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{place}: {error}; give a list of values, a dict of columns or a DataFrame"
        ) from None


def _cell(cell: Any, column: Column, settings: InputSettings, place: str) -> float | None:
    if cell is pd.NA or cell is pd.NaT or values.is_missing(cell):
        return column.default
    if column.kind == "label":
        return values.label(cell, column.choices, place)
    if column.kind == "time":
        readings = values.times(cell.isoformat() if isinstance(cell, date) else cell, settings, place)
        return readings[0] if readings else None
    if isinstance(cell, pd.Timedelta):
        cell = cell.total_seconds()
    return READERS[column.kind](cell.item() if isinstance(cell, np.generic) else cell, place)
