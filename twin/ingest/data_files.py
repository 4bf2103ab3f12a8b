"""A submodel's training data from its `data` file."""

import logging
from functools import partial

import numpy as np

from connectors.cells import parse_flag
from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.core.rows import Column, Rows
from twin.models.blueprint import Blueprint
from twin.reading.sheets import Sheet
from twin.reading.values import find_name, label_hash, name_number, resembles
from twin.submodels.base import Submodel

log = logging.getLogger(__name__)


def read_data_file(blueprint: Blueprint, submodel_name: str) -> Rows:
    """Read a submodel's rows, oldest first; none if it has no file. Logs skipped rows. Raises InputError."""
    submodel = blueprint.settings.submodels[submodel_name]
    names = tuple(column.name for column in submodel.columns)
    try:
        sheet = Sheet.open(submodel.data, names, blueprint.settings) if submodel.data else None
        if not sheet:
            if submodel.data:
                log.warning("%s: has no rows, so %r starts with no data", submodel.data, submodel_name)
            return Rows.empty(submodel.columns)
        rows = Rows(names, np.column_stack(_read_columns(sheet, submodel.columns)))
        _refuse_impossible_rows(sheet, rows, submodel)
        sheet.report()
    except InputError as error:
        raise InputError(f"twins.{blueprint.name}.submodels.{submodel_name}.data: {error}") from None
    rows = rows.take(sheet.good)
    if clock := next((column.name for column in submodel.columns if column.kind == "time"), None):
        return rows.take(np.argsort(rows[clock], kind="stable"))
    return rows


def _read_columns(sheet: Sheet, columns: tuple[Column, ...]) -> list[Floats]:
    arrays: list[Floats] = []
    starts: tuple[int, Floats] | None = None
    for column in columns:
        position = _position(sheet, column, columns)
        if position is None:
            array = np.full(len(sheet), np.nan)
        elif column.kind == "time":
            readings = sheet.readings(sheet.moments(position))
            if starts is None:
                array, starts = sheet.in_order(readings), (len(arrays), readings.second)
            else:
                index, second = starts
                array = readings.not_before(arrays[index] + 1e-3)
                # Hourly spans begin at the same reading twice, and the second where the first ended.
                arrays[index] = np.where(second == np.roll(array, 1), second, arrays[index])
        else:
            array = _read_column(sheet, position, column)
        if column.default is None:
            sheet.omit(np.isnan(array), f"has no {column.name}")
        arrays.append(np.where(np.isnan(array), column.default or 0.0, array))
    return arrays


def _position(sheet: Sheet, column: Column, columns: tuple[Column, ...]) -> int | None:
    if (position := sheet.find(column.name)) is not None:
        return position
    if column.default is None:
        needed = ", ".join(each.name for each in columns if each.default is None)
        raise sheet.no_column(column.name, f"the file needs a header with {needed}")
    if any(resembles(name, column.name) for name in sheet.header.names):
        raise sheet.no_column(column.name, "one is nearly that, so spell it exactly")
    return None


def _read_column(sheet: Sheet, position: int, column: Column) -> Floats:
    match column.kind:
        case "seconds":
            return sheet.seconds(position)
        case "count":
            return sheet.counts(position)
        case "flag":
            return sheet.read(position, parse_flag)
        case "name":
            return sheet.read(position, lambda text: name_number(text) or 0.0)
        case "label":
            return sheet.read(position, partial(_choice, column.choices) if column.choices else label_hash)
    return sheet.numbers(position)


def _choice(choices: tuple[str, ...], text: str) -> float:
    if (name := find_name(text, choices)) is None:
        raise ValueError(f"is not in the settings; {suggest(text, choices)}")
    return choices.index(name)


def _refuse_impossible_rows(sheet: Sheet, rows: Rows, submodel: Submodel) -> None:
    # In blocks, so that a file full of such rows is not gone through once for each.
    reasons = {}
    good = np.flatnonzero(sheet.good)
    for block in np.array_split(good, len(good) // 1000 + 1):
        while len(block) and (bad := submodel.first_bad_row(rows.take(block))):
            reasons[int(block[bad[0]])] = bad[1]
            block = block[bad[0] + 1 :]
    sheet.refuse(np.isin(np.arange(len(sheet)), list(reasons)), reasons.__getitem__)
