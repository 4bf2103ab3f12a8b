"""Lay out published results as a table: a row for each result and KPI, or for each epoch of its outlook."""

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
_DAY_COLUMNS = """
    day.so_far day.median day.prediction_interval.lower day.prediction_interval.upper
    day.plain_prediction_interval.lower day.plain_prediction_interval.upper
    day.coverage.ratio day.coverage.epochs daily_target.observed.probability
"""
_OUTLOOK_COLUMNS = """
    twin time kpi ahead start mean median
    prediction_interval.lower prediction_interval.upper
    confidence_interval.lower confidence_interval.upper
    plain_prediction_interval.lower plain_prediction_interval.upper
    coverage.ratio coverage.epochs beyond_limit expected
"""
OUTLOOK_COLUMNS = tuple(_OUTLOOK_COLUMNS.split())


def result_columns(submodels: Sequence[str]) -> list[str]:
    """Name each column by its path in a result's JSON. `daily_target` is the KPI's own of `daily_targets`."""
    parts = ("version", "drift.score", "drift.firing")
    return [
        *_COLUMNS.split(),
        *(f"importance.{method}.{name}" for method in ("variance", "tree") for name in (*submodels, NOISE)),
        *(f"submodels.{name}.{part}" for name in submodels for part in parts),
        *_DAY_COLUMNS.split(),
        "expected",
        "observed.expected",
    ]


def result_rows(body: str) -> Iterator[dict[str, object]]:
    result = json.loads(body)
    result.pop("staff", None)
    targets = result.pop("daily_targets", {})
    for kpi, figures in result.pop("kpis").items():
        figures.pop("outlook", None)
        yield dict(_cells({**result, "kpi": kpi, **figures, "daily_target": targets.get(kpi)}, ""))


def outlook_rows(body: str) -> Iterator[dict[str, object]]:
    """Yield a row for each KPI and epoch ahead. A result that was stored without an outlook gives none."""
    result = json.loads(body)
    for kpi, figures in result["kpis"].items():
        for lead in figures.get("outlook", ()):
            cells = dict(_cells({"twin": result["twin"], "time": result["time"], "kpi": kpi, **lead}, ""))
            yield {name: cells.get(name) for name in OUTLOOK_COLUMNS}


def write_csv(results: Iterable[str], submodels: Sequence[str], output: TextIO) -> None:
    _write((row for body in results for row in result_rows(body)), result_columns(submodels), output)


def write_outlook_csv(results: Iterable[str], output: TextIO) -> None:
    _write((row for body in results for row in outlook_rows(body)), OUTLOOK_COLUMNS, output)


def _write(rows: Iterable[dict[str, object]], columns: Sequence[str], output: TextIO) -> None:
    writer = csv.DictWriter(output, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _no_formula(cell) for name, cell in row.items()} for row in rows)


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
