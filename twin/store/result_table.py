"""Lay out published results as a table, with one row for each result and KPI."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from twin.core.results import NOISE

_COLUMNS = """
    twin time excluded kpi mean median
    prediction_interval.lower prediction_interval.upper
    confidence_interval.lower confidence_interval.upper
    quantile_interval.lower quantile_interval.upper
    plain_prediction_interval.lower plain_prediction_interval.upper
    observed.value observed.mean observed.median
    observed.prediction_interval.lower observed.prediction_interval.upper
    bias.estimate bias.epochs
    bias.confidence_interval.lower bias.confidence_interval.upper
    bias.quantile_interval.lower bias.quantile_interval.upper
    coverage.ratio coverage.epochs coverage.too_low
    drift.score drift.firing
"""


def result_columns(submodels: Sequence[str]) -> list[str]:
    """Name each column by its path in a result's JSON."""
    parts = ("version", "drift.score", "drift.firing")
    return [
        *_COLUMNS.split(),
        *(f"importance.{method}.{name}" for method in ("variance", "tree") for name in (*submodels, NOISE)),
        *(f"submodels.{name}.{part}" for name in submodels for part in parts),
    ]


def result_rows(body: str) -> Iterator[dict[str, object]]:
    result = json.loads(body)
    for kpi, figures in result.pop("kpis").items():
        yield dict(_cells({**result, "kpi": kpi, **figures}, ""))


def write_csv(results: Iterable[str], submodels: Sequence[str], output: TextIO) -> None:
    writer = csv.DictWriter(output, result_columns(submodels), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for body in results:
        writer.writerows({name: _no_formula(cell) for name, cell in row.items()} for row in result_rows(body))


def _cells(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, list):
            value = dict(zip(("lower", "upper"), value, strict=False))
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _no_formula(value: object) -> object:
    """Quote text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return json.dumps(value) if isinstance(value, bool) else value
